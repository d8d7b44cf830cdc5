/**
 * The part of a negative binomial log likelihood that involves the mean.
 *
 * @param count Individuals found
 * @param units Sampling units searched
 * @param log_mean Log of the expected number on one unit
 * @param k Clumping on one unit: the variance there is mean + mean^2 / k
 * @return One term per count
 */
vector clumped_kernel(vector count, vector units, vector log_mean, real k) {
  vector[rows(count)] log_ratio = log_mean - log(k);
  return count .* log_ratio - (count + units * k) .* log1p_exp(log_ratio);
}

/**
 * The rest of it, which involves only the clumping.
 *
 * @param count Individuals found
 * @param shape Units searched times the clumping on one unit
 * @return One term per count
 */
vector clumped_coefficient(vector count, vector shape) {
  return lgamma(count + shape) - lgamma(shape) - lgamma(count + 1);
}

/**
 * Log of the number of orders in which each stage sample could have been collected.
 *
 * @param staged One row per sample, one column per class
 * @return One term per sample
 */
vector log_orderings(matrix staged) {
  vector[cols(staged)] ones = rep_vector(1, cols(staged));
  return lgamma(staged * ones + 1) - lgamma(staged + 1) * ones;
}

/**
 * Dirichlet-multinomial log likelihood of each stage sample, without log_orderings.
 *
 * @param staged One row per sample, one column per class
 * @param share Expected share of each class, in the same layout
 * @param concentration Sum of the Dirichlet's parameters: the multinomial is its limit at infinity
 * @return One term per sample
 */
vector overdispersed_kernel(matrix staged, matrix share, real concentration) {
  vector[cols(staged)] ones = rep_vector(1, cols(staged));
  matrix[rows(staged), cols(staged)] alpha = concentration * share;
  return (lgamma(staged + alpha) - lgamma(alpha)) * ones
         + lgamma(concentration) - lgamma(staged * ones + concentration);
}
