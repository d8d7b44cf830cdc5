/**
 * The log of a concentration, from the unbounded parameter that is sampled in its place.
 *
 * A gamma prior of small shape gives the log a left tail hundreds of units long. With a positive
 * stretch, a few units of t cover that tail. Elsewhere the log is almost equal to t.
 * The result stays below 21, a concentration of about 1e9. Far beyond that, differences of lgamma
 * are all rounding error, which could trap a chain.
 *
 * @param t The parameter
 * @param stretch Zero or more
 */
real log_concentration(real t, real stretch) {
  return t - stretch * log1p_exp(-2 * t - 5) - log1p_exp(t - 21);
}

/**
 * The log prior density of that parameter, up to a constant, with its Jacobian.
 *
 * @param t The parameter
 * @param stretch As for log_concentration
 * @param is_gamma 1 if the concentration has a gamma prior, 0 if lognormal
 * @param prior Shape and rate of the gamma, or median and log-scale sd of the lognormal
 */
real concentration_prior_density(real t, real stretch, int is_gamma, vector prior) {
  real u = log_concentration(t, stretch);
  real log_slope = log(inv_logit(21 - t) + 2 * stretch * inv_logit(-2 * t - 5));
  if (is_gamma) {
    return prior[1] * u - prior[2] * exp(u) + log_slope;
  }
  return -0.5 * square((u - log(prior[1])) / prior[2]) + log_slope;
}

/**
 * The log prior density of the probit of a mode, up to a constant, with its Jacobian.
 *
 * @param z The probit
 * @param prior Shapes of the beta prior on the mode
 */
real mode_prior_density(real z, vector prior) {
  // The small constant keeps a tail that underflows from giving an infinite density.
  return (prior[1] - 1) * log(erfc(-z / sqrt2()) + 1e-300) + (prior[2] - 1) * log(erfc(z / sqrt2()) + 1e-300)
         - 0.5 * square(z);
}

/**
 * The sum of times[i] * log(Gamma(value[i] + shape) / Gamma(shape)).
 *
 * A beta-binomial log likelihood is three such sums, in which equal counts share a term.
 *
 * @param value Distinct counts
 * @param times How often each occurs
 * @param shape A positive number
 */
real log_rising_sum(vector value, vector times, real shape) {
  return dot_product(times, lgamma(value + shape)) - sum(times) * lgamma(shape);
}
