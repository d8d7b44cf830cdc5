/**
 * A variable g that is roughly Gamma(shape, 1) when u is standard normal, for a shape of about 2 or more.
 *
 * @param u The parameters that are sampled
 * @param shape Shape of each
 * @return log g in the first column, and log(d log g / du) in the second
 */
matrix plentiful_log_gamma(vector u, vector shape) {
  vector[rows(u)] log_shape = log(shape);
  return append_col(log_shape + u .* exp(-0.5 * log_shape), -0.5 * log_shape);
}

/**
 * The same for a small shape, where log g has a long left tail and a very short right one.
 *
 * With v = inv_logit(1.7 u)^(1 / shape), g = v (1 - log(1 - v)) follows the gamma's quantile function in both tails.
 *
 * @param u The parameters that are sampled
 * @param shape Shape of each
 * @return log g in the first column, and log(d log g / du) in the second
 */
matrix scarce_log_gamma(vector u, vector shape) {
  vector[rows(u)] log_uniform = log_inv_logit(1.7 * u);
  vector[rows(u)] log_v = log_uniform ./ shape;
  vector[rows(u)] tail_length = -log1m_exp(log_v);
  vector[rows(u)] log_stretch = log1p(tail_length);
  return append_col(log_v + log_stretch,
                    log(1.7) - log(shape) + log_uniform - 1.7 * u + log1p_exp(log_v + tail_length - log_stretch));
}
