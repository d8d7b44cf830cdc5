// Rates that change with the population's density and with the weather.

/**
 * The factor by which crowding multiplies a rate.
 *
 * @param pressure The strength of crowding times the density
 * @param ricker 1 for Ricker's form, and 0 for that of Beverton and Holt
 */
real crowding_factor(real pressure, int ricker) {
  if (ricker) {
    return exp(-pressure);
  }
  return inv(1 + pressure);
}

/**
 * The factor by which the weather multiplies each stage's survival (rows) in each time step (columns).
 *
 * @param survival Each stage's survival in average weather
 * @param effect What each step's weather adds to the log odds of survival
 */
matrix survival_factors(vector survival, row_vector effect) {
  row_vector[cols(effect)] odds_ratio = exp(effect);
  return rep_matrix(odds_ratio, rows(survival)) ./ (1 + survival * (odds_ratio - 1));
}

/**
 * The share of each stage's survivors (rows) that stay in it, in each time step (columns).
 *
 * A step in which development runs at twice its average pace counts as two steps: the share is squared.
 *
 * @param staying Each stage's share in average weather
 * @param develops 1 for each stage that keeps to the pace, and 0 for one whose share never changes
 * @param pace The pace of development in each step, over that in average weather
 */
matrix staying_shares(vector staying, vector develops, row_vector pace) {
  return exp(rep_matrix(log(staying), cols(pace)) .* (1 + develops * (pace - 1)));
}
