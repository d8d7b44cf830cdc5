// From the sampled parameters of the seedling programs to the rates of each census, and to their priors.

/**
 * The logs of detection and of survival_new, by solving the definitions of log_ratio and along_ridge.
 */
vector from_ridge(array[] real log_ratio, real along_ridge, data real known_detection) {
  vector[2] logs;
  if (known_detection == 0) {
    real tilt = asinh(0.5 * log_ratio[1] * exp(-0.5 * along_ridge));
    logs[1] = -exp(0.5 * along_ridge + tilt);
    logs[2] = -exp(0.5 * along_ridge - tilt);
  } else {
    logs[1] = log(known_detection);
    logs[2] = log_inv_logit(along_ridge);
  }
  return logs;
}

/**
 * The beta and gamma priors of the average rates, with the Jacobian from the sampled parameters.
 *
 * @param estimated Whether detection is
 */
real rates_log_prior(real log_seen_rate, real logit_old, real log_new, real log_detection, real along_ridge,
                     data int estimated, data vector arrival_prior, data vector old_prior, data vector new_prior,
                     data vector detection_prior) {
  real log_arrival_rate = log_seen_rate - log_detection;
  real total = arrival_prior[1] * log_arrival_rate - arrival_prior[2] * exp(log_arrival_rate);
  total += old_prior[1] * log_inv_logit(logit_old) + old_prior[2] * log1m_inv_logit(logit_old);
  total += new_prior[1] * log_new + (new_prior[2] - estimated) * log1m_exp(log_new);
  if (estimated) {
    total += detection_prior[1] * log_detection + (detection_prior[2] - 1) * log1m_exp(log_detection);
    total += along_ridge - log(-log_detection - log_new); // from (log_ratio, along_ridge) to the two logs
  }
  return total;
}

/**
 * The effects of every factor, and in a last element their log prior with the Jacobian from raw_effect.
 *
 * Each effect is a rough posterior mean plus a rough posterior sd (`width`) times raw_effect. With that, weak and
 * strong data both sample well.
 */
vector effects_and_log_prior(vector raw_effect, vector spread, data vector known_spread, array[] int n_levels,
                             data vector information, data vector estimate) {
  vector[rows(raw_effect)] effect;
  real log_prior = 0;
  int start = 1;
  int j = 0;
  for (k in 1 : size(n_levels)) {
    int m = n_levels[k];
    real sigma = known_spread[k];
    if (known_spread[k] == 0) {
      j += 1;
      sigma = spread[j];
    }
    vector[m] width = inv_sqrt(inv_square(sigma) + segment(information, start, m));
    vector[m] noise = width .* segment(raw_effect, start, m);
    vector[m] free = noise + square(width) .* segment(information, start, m) .* segment(estimate, start, m);
    vector[m] centred = free - mean(free);
    // Centring removes the sum of `noise` from the model, so that sum gets a normal density of its own to keep the
    // posterior proper.
    log_prior += -0.5 * dot_self(centred) / square(sigma) - (m - 1) * log(sigma) + sum(log(width))
                 + normal_lpdf(sum(noise) | 0, sqrt(dot_self(width)));
    effect[start : start + m - 1] = centred;
    start += m;
  }
  return append_row(effect, log_prior);
}

/**
 * One rate's log or log-odds for each pattern: its intercept, plus its covariates and its factors.
 *
 * @param rate 1 for arrivals, 2 for old survival and 3 for new survival
 */
vector with_effects(vector intercept, data int rate, vector coefficient, vector effect, array[] int n_covariates,
                    data matrix covariates, array[] int factor_rate, array[] int n_levels, array[,] int level) {
  vector[rows(intercept)] total = intercept;
  int last = sum(n_covariates[1 : rate]);
  int first = last - n_covariates[rate] + 1;
  if (last >= first) {
    total += covariates[ : , first : last] * coefficient[first : last];
  }
  int start = 1;
  for (k in 1 : size(n_levels)) {
    if (factor_rate[k] == rate) {
      total += segment(effect, start, n_levels[k])[level[k]];
    }
    start += n_levels[k];
  }
  return total;
}
