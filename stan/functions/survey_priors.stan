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
 * Dirichlet, beta and flat priors are products of powers of linear forms in the rates: a rate, its
 * complement, a stage's mortality. Lognormal priors and smoothness between neighbouring stages are normal
 * in sums of the logs of such forms.
 *
 * @param log_form Log of each form
 * @param power Power of each form
 * @param contrast One row per normal term, already divided by its sd
 * @param centre Mean of each normal term, likewise
 */
real rates_prior(vector log_form, vector power, matrix contrast, vector centre) {
  real lp = dot_product(power, log_form);
  if (rows(centre) > 0) {
    lp -= 0.5 * dot_self(contrast * log_form - centre);
  }
  return lp;
}

/**
 * Log of the share of exp(x) that is left when it is bent smoothly below a ceiling.
 *
 * x + log_squeeze(x, c) maps the real line onto (-infinity, -log(c)), and the log of that map's
 * derivative is log_squeeze(x, c) again.
 *
 * @param x Any real
 * @param inverse_ceiling Reciprocal of the ceiling; 0 for none
 */
real log_squeeze(real x, real inverse_ceiling) {
  return -log1p(exp(x) * inverse_ceiling);
}
