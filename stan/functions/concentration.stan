/**
 * The log of a concentration, from the coordinate in which it is sampled.
 *
 * A gamma prior of small shape spreads the log over hundreds of units below zero. A positive
 * stretch folds that tail into a few units of the coordinate, and leaves the rest almost as it is.
 *
 * @param t The coordinate
 * @param stretch Zero or more; with zero the result is t
 */
real log_concentration(real t, real stretch) {
  return t - stretch * square(log1p_exp(-t - 1));
}

/**
 * The prior density of that coordinate, up to a constant, with its Jacobian.
 *
 * @param t The coordinate
 * @param stretch As for log_concentration
 * @param is_gamma 1 if the concentration has a gamma prior, 0 if lognormal
 * @param prior Shape and rate of the gamma, or median and log-scale sd of the lognormal
 */
real concentration_prior_density(real t, real stretch, int is_gamma, vector prior) {
  real u = log_concentration(t, stretch);
  real log_slope = log1p(2 * stretch * log1p_exp(-t - 1) * inv_logit(-t - 1));
  if (is_gamma) {
    return prior[1] * u - prior[2] * exp(u) + log_slope;
  }
  return -0.5 * square((u - log(prior[1])) / prior[2]) + log_slope;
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
