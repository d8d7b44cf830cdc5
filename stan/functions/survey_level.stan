// The "level" is the mean log abundance over the surveys. It is sampled in place of the initial abundance.
// Include survey_priors.stan first.

/**
 * Rough posterior sd of the level.
 *
 * The more clumped the counts are, the less they tell about the level and the growth rate. Scaling those by this
 * sd spares the sampler a funnel.
 *
 * @param level_variance The level's variance without clumping
 * @param clumping_variance What clumping adds to it when k is 1
 * @param log_clumping Log of the negative binomial's k; empty without clumping
 */
real level_sd(real level_variance, real clumping_variance, array[] real log_clumping) {
  if (size(log_clumping) > 0) {
    return sqrt(level_variance + clumping_variance * exp(-log_clumping[1]));
  }
  return sqrt(level_variance);
}

/**
 * What to add to a log initial total so that no stage exceeds the upper limit on its initial density.
 *
 * It is also the log Jacobian of that change: see log_squeeze.
 *
 * @param log_total Log of the initial total, before the limit
 * @param share Each stage's share of the total
 * @param inverse_max_initial Reciprocal of the limit; 0 for none
 */
real initial_squeeze(real log_total, vector share, real inverse_max_initial) {
  if (inverse_max_initial > 0) {
    return log_squeeze(log_total, max(share) * inverse_max_initial);
  }
  return 0;
}
