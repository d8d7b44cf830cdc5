/**
 * Covariates and random effects, as a formula such as "rain + (1 | year)" gives them.
 *
 * A factor is one random effect of one rate. Its effects add up to 0, so an intercept is the rate in the average of
 * the levels that were studied. A new level's effect is normal, with the variance spread^2 * (1 + 1 / n_levels).
 *
 * Each factor is sampled as n_levels - 1 raw values, scaled to have a posterior sd near 1 whether its levels have few
 * data or many. `information` is roughly 1 / (the squared standard error of one level's effect) without pooling.
 * It changes only the speed of sampling, never the posterior.
 */

/** The prior sd of each factor's raw values. */
vector raw_effect_sd(vector spread, vector information) {
  return sqrt(1 + information .* square(spread));
}

/** Every factor's effects, end to end. */
vector level_effects(vector raw, vector spread, vector information, array[] int n_levels) {
  vector[size(n_levels)] step_size = spread ./ raw_effect_sd(spread, information);
  vector[sum(n_levels)] effect;
  for (f in 1 : size(n_levels)) {
    int n = n_levels[f];
    int last = sum(n_levels[1 : f]);
    vector[n - 1] own = step_size[f] * segment(raw, last - n - f + 2, n - 1);
    // This reflection keeps lengths and angles, so all levels are treated alike.
    real total = sum(own);
    effect[last - n + 1 : last - 1] = own - total / (n - sqrt(n));
    effect[last] = total / sqrt(n);
  }
  return effect;
}

/**
 * The prior of the raw values.
 *
 * @param correlated The factors whose effects are correlated, level by level. They must have the same levels.
 * @param correlation_root The Cholesky factor of their correlation matrix
 */
real raw_effects_lpdf(vector raw, vector spread, vector information, array[] int n_levels, array[] int correlated,
                      matrix correlation_root) {
  vector[size(n_levels)] raw_sd = raw_effect_sd(spread, information);
  real log_density = 0;
  for (f in 1 : size(n_levels)) {
    log_density += normal_lpdf(segment(raw, sum(n_levels[1 : f]) - n_levels[f] - f + 2, n_levels[f] - 1) | 0, raw_sd[f]);
  }
  if (size(correlated) > 1) {
    int n = n_levels[correlated[1]] - 1;
    matrix[size(correlated), n] standard;
    for (i in 1 : size(correlated)) {
      int f = correlated[i];
      standard[i] = segment(raw, sum(n_levels[1 : f]) - n - f + 1, n)' / raw_sd[f];
    }
    // The multivariate normal density, over the independent one that was counted above.
    log_density += 0.5 * (dot_self(to_vector(standard)) - dot_self(to_vector(mdivide_left_tri_low(correlation_root, standard))))
                   - n * sum(log(diagonal(correlation_root)));
  }
  return log_density;
}

/** What the covariates and random effects add to the intercept of one rate, in each row. */
vector added_effects(int rate, array[] int n_covariates, matrix covariates, vector coefficient,
                     array[] int factor_rate, array[] int n_levels, array[,] int level, vector effect) {
  vector[rows(covariates)] total = rep_vector(0, rows(covariates));
  if (n_covariates[rate] > 0) {
    int last = sum(n_covariates[1 : rate]);
    int first = last - n_covariates[rate] + 1;
    total = covariates[ : , first : last] * coefficient[first : last];
  }
  for (f in 1 : size(n_levels)) {
    if (factor_rate[f] == rate) {
      vector[n_levels[f]] own = segment(effect, sum(n_levels[1 : f]) - n_levels[f] + 1, n_levels[f]);
      total += own[level[f]];
    }
  }
  return total;
}
