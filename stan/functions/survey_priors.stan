/**
 * Unnormalised log prior density of log(x), for a positive x.
 *
 * A gamma has (shape, rate, 0, 0), a lognormal (0, 0, mean, 1 / sd), and a flat prior on x (1, 0, 0, 0).
 *
 * @param log_x Log of the quantity
 * @param prior Power of x, rate, mean of log(x), and the reciprocal of its sd
 */
real log_scale_prior(real log_x, vector prior) {
  return prior[1] * log_x - prior[2] * exp(log_x) - 0.5 * square((log_x - prior[3]) * prior[4]);
}

/**
 * Unnormalised log prior density of the vital rates.
 *
 * A "form" is a weighted sum of the rates plus a constant: a rate p, its complement 1 - p, or a stage's
 * mortality. Dirichlet, beta and flat priors are products of powers of forms: Beta(a, b) is
 * p^(a - 1) (1 - p)^(b - 1). Lognormal priors, and smoothness between neighbouring stages, are normal priors
 * on weighted sums of the forms' logs.
 *
 * @param log_form Log of each form
 * @param power Power of each form
 * @param contrast One row of weights per normal prior, divided by its sd
 * @param centre Mean of each normal prior, divided by its sd
 */
real rates_prior(vector log_form, vector power, matrix contrast, vector centre) {
  real lp = dot_product(power, log_form);
  if (rows(centre) > 0) {
    lp -= 0.5 * dot_self(contrast * log_form - centre);
  }
  return lp;
}

/**
 * What to add to x so that exp(x) stays below a ceiling. It is almost 0 when exp(x) is far below it.
 *
 * x + log_squeeze(x, c) maps the real line smoothly onto (-infinity, -log(c)). The log Jacobian of that
 * map is also log_squeeze(x, c).
 *
 * @param x Any real
 * @param inverse_ceiling Reciprocal of the ceiling; 0 for none
 */
real log_squeeze(real x, real inverse_ceiling) {
  return -log1p(exp(x) * inverse_ceiling);
}
