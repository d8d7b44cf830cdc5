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
 * The rest of a negative binomial log likelihood, which involves only the clumping.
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

// In the functions below, a parameter that only some models have is an array: of one element, or empty without it.

/**
 * The part of the counts' log likelihood that involves the mean. record_terms gives the rest.
 *
 * @param count Individuals found
 * @param units Sampling units searched
 * @param log_mean Log of the expected number on one unit
 * @param log_clumping Log of the negative binomial's k; empty for Poisson counts
 * @return One term per count
 */
vector count_terms(vector count, vector units, vector log_mean, array[] real log_clumping) {
  if (size(log_clumping) > 0) {
    return clumped_kernel(count, units, log_mean, exp(log_clumping[1]));
  }
  return count .* log_mean - units .* exp(log_mean);
}

/**
 * The part of the counts' log likelihood that doesn't involve the mean.
 *
 * @param record Individuals found on one sampling unit, or on several together
 * @param units Sampling units that each record covers
 * @param log_clumping Log of the negative binomial's k; empty for Poisson counts
 * @return One term per record
 */
vector record_terms(vector record, vector units, array[] real log_clumping) {
  if (size(log_clumping) > 0) {
    return clumped_coefficient(record, units * exp(log_clumping[1]));
  }
  return record .* log(units) - lgamma(record + 1);
}

/**
 * Log likelihood of measured densities, which are lognormal with the projection as their mean.
 *
 * @param log_density Logs of the densities that were measured
 * @param log_mean Log of the mean of each
 * @param log_limit Logs of the detection limits, for the densities that were too low to measure
 * @param log_trace_mean Log of the mean of each of those
 * @param log_sd Log of the sd of a log density; empty if there are no densities
 * @return One term per measured density, then one for each that was too low
 */
vector density_terms(vector log_density, vector log_mean, vector log_limit, vector log_trace_mean,
                     array[] real log_sd) {
  int n = rows(log_density);
  vector[n + rows(log_limit)] terms;
  if (size(log_sd) > 0) {
    real sigma = exp(log_sd[1]);
    vector[n] log_median = log_mean - square(sigma) / 2;
    vector[rows(log_limit)] log_trace_median = log_trace_mean - square(sigma) / 2;
    for (i in 1 : n) {
      terms[i] = normal_lpdf(log_density[i] | log_median[i], sigma) - log_density[i];
    }
    for (i in 1 : rows(log_limit)) {
      terms[n + i] = normal_lcdf(log_limit[i] | log_trace_median[i], sigma);
    }
  }
  return terms;
}

/**
 * Log likelihood of the stage samples.
 *
 * @param staged One row per sample, one column per class
 * @param orderings log_orderings(staged), which is constant
 * @param log_abundance One column per sample: the log abundance of each class, then of all together
 * @param log_concentration Log of the Dirichlet-multinomial's concentration; empty for multinomial samples
 * @return One term per sample
 */
vector sample_terms(matrix staged, vector orderings, matrix log_abundance, array[] real log_concentration) {
  int C = cols(staged);
  if (rows(staged) == 0) {
    return orderings;
  }
  matrix[rows(staged), C] log_share = (log_abundance[1 : C] - rep_matrix(log_abundance[C + 1], C))';
  if (size(log_concentration) > 0) {
    return orderings + overdispersed_kernel(staged, exp(log_share), exp(log_concentration[1]));
  }
  return orderings + (staged .* log_share) * rep_vector(1, C);
}
