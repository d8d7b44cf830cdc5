// seedling_survival.stan, for new seedlings that arrive in bursts. Each census has its own arrival rate, from a gamma
// distribution with mean arrival_rate (L) and shape arrival_shape (k). With that rate summed out, and f for detection,
//
//   new      ~ NegativeBinomial(mean L f, shape k)
//   next old = Binomial(old, survival_old) + Binomial(new, survival_new)
//              + NegativeBinomial(mean (k + new) L (1 - f) survival_new / (k + L f), shape k + new)
//
// The data are those of seedling_survival.stan, and arrival_shape_prior.
functions {
  #include functions/seedling_data.stan
  #include functions/seedling_rates.stan
  #include functions/seedling_sums.stan
  #include functions/seedling_burst_sums.stan
}
data {
  int<lower=1> n; // censuses of one quadrat in one year; identical ones may be given once
  vector<lower=0>[n] weight; // how many censuses each stands for
  array[n] int<lower=0> n_old; // old seedlings; unused where next_old is -1
  array[n] int<lower=0> n_new; // new seedlings seen
  array[n] int<lower=-1> late_new; // further new seedlings found on a revisit, or -1 without one
  array[n] int<lower=-1> next_old; // old seedlings a year later, or -1 if they weren't counted
  array[n] int<lower=-1> from_old; // of those, the flagged survivors of the old, or -1 without flags
  array[n] int<lower=-1> from_new; // and the flagged survivors of the new, or -1 without flags
  real<lower=0, upper=1> known_detection; // the share of new seedlings that a census sees, or 0 to estimate it
  real<lower=0, upper=1> revisit_detection; // the share of the missed seedlings that a revisit finds

  int<lower=1> n_patterns; // distinct combinations of covariates and levels
  array[n] int<lower=1, upper=n_patterns> pattern; // that of each census
  array[3] int<lower=0> n_covariates; // of arrivals, old survival and new survival: the rates 1, 2 and 3
  matrix[n_patterns, sum(n_covariates)] covariates; // centred and scaled, for each rate in turn
  int<lower=0> n_factors; // sets of effects that sum to zero, such as years or quadrats
  array[n_factors] int<lower=1, upper=3> factor_rate; // the rate that each acts on
  array[n_factors] int<lower=2> n_levels; // its number of levels
  array[n_factors, n_patterns] int<lower=1> level; // each pattern's level
  vector<lower=0>[n_factors] known_spread; // the prior sd of its effects, or 0 to estimate it
  // The next two are a rough estimate of each effect from its own data. They affect speed only, and may be 0.
  vector<lower=0>[sum(n_levels)] information; // 1 / variance of the effect's estimate
  vector[sum(n_levels)] estimate; // that estimate

  vector<lower=0>[2] survival_old_prior; // beta
  vector<lower=0>[2] survival_new_prior; // beta
  vector<lower=0>[2] detection_prior; // beta
  vector<lower=0>[2] arrival_rate_prior; // gamma: shape and rate
  real<lower=0> coefficient_prior; // sd of the normal prior on each coefficient
  real<lower=0> spread_prior; // scale of the half-normal prior on each estimated spread
  vector<lower=0>[2] arrival_shape_prior; // lognormal: the median, and the sd of the log
}
transformed data {
  int checked = check_seedling_counts(n_old, n_new, late_new, next_old, from_old, from_new, known_detection,
                                      revisit_detection);
  checked = check_seedling_levels(level, n_levels);
  checked = check_seedling_priors(survival_old_prior, survival_new_prior, detection_prior, arrival_rate_prior,
                                  known_detection, coefficient_prior, spread_prior);
  if (min(arrival_shape_prior) == 0) {
    reject("arrival_shape_prior needs parameters above 0.");
  }

  int estimated = known_detection == 0;
  int n_spreads = 0;
  for (k in 1 : n_factors) {
    n_spreads += known_spread[k] == 0;
  }
  // The share of new seedlings that a census misses. If it is known it may be 0, which has no log, so it is a
  // factor here. If it is estimated, the factor is 1 and the share goes into log_missed.
  real missed = estimated ? 1 : 1 - known_detection;

  vector[n] seen = to_vector(n_new);
  vector[n] late = fmax(to_vector(late_new), 0);
  vector[n] found = seen + late;
  vector[n] revisit = rep_vector(0, n); // times exp(log_missed), the mean number found late
  vector[n] unseen = rep_vector(0, n); // likewise, the mean number never found
  vector[n] counted = rep_vector(0, n); // 1 where there is a next_old
  vector[n] old_flags = fmax(to_vector(from_old), 0);
  vector[n] new_flags = fmax(to_vector(from_new), 0);
  vector[n] log_constant = -lgamma(seen + 1) - lgamma(late + 1);
  // The old and new seedlings whose fates no flag reveals, and `total`, the survivors that flags don't account for.
  vector[n] open_old = to_vector(n_old);
  vector[n] open_new = found;
  array[n] int total = rep_array(0, n);
  array[n] int own_nodes;
  int n_summed = 0;
  for (i in 1 : n) {
    if (late_new[i] >= 0) {
      revisit[i] = missed * revisit_detection;
      log_constant[i] += lmultiply(late[i], revisit[i]);
    }
    if (next_old[i] >= 0) {
      counted[i] = 1;
      unseen[i] = missed - revisit[i];
      total[i] = next_old[i] - max(from_old[i], 0) - max(from_new[i], 0);
    }
    if (from_old[i] >= 0) {
      log_constant[i] += lchoose(n_old[i], from_old[i]);
      open_old[i] = 0;
    }
    if (from_new[i] >= 0) {
      log_constant[i] += lchoose(found[i], from_new[i]);
      open_new[i] = 0;
    }
    own_nodes[i] = count_nodes(total[i], n_new[i] + max(late_new[i], 0));
    n_summed += total[i] > 0;
  }
  vector[n] old_trials = counted .* to_vector(n_old);
  vector[n] new_trials = counted .* found;

  // The censuses with a total above 0, and their nodes, for log_burst_coefficient.
  int n_nodes = sum(own_nodes);
  array[n_summed] int summed;
  vector[n_summed] whole;
  array[n_summed + 1] int first_node = rep_array(n_nodes + 1, n_summed + 1);
  array[n_nodes] int node_census;
  vector[n_nodes] node_position;
  {
    int s = 0;
    int t = 0;
    for (i in 1 : n) {
      if (total[i] > 0) {
        s += 1;
        summed[s] = i;
        whole[s] = own_nodes[i] == total[i];
        first_node[s] = t + 1;
        for (j in 1 : own_nodes[i]) {
          t += 1;
          node_census[t] = s;
          node_position[t] = j;
        }
      }
    }
  }
  array[n_nodes] int nodes = linspaced_int_array(n_nodes, 1, max(n_nodes, 1));
  vector[n_summed] summed_old = open_old[summed];
  vector[n_summed] summed_new = open_new[summed];
  vector[n_summed] summed_total = to_vector(total[summed]);
  int steps = 4; // of Newton's method, in saddle_point
  while (2.0 ^ (steps - 4) < max(total)) {
    steps += 1;
  }
}
parameters {
  // The data tell much about arrival_rate * detection and survival_new / detection, and little about detection itself.
  // So those two are sampled, with a third parameter that moves along the ridge on which both are constant.
  real log_seen_rate; // log(arrival_rate * detection)
  array[estimated] real log_ratio; // log(survival_new / detection)
  real along_ridge; // log(log(survival_new) * log(detection)); with known detection, logit(survival_new)
  real logit_survival_old;
  real<lower=0> arrival_shape; // the smaller, the more the arrivals come in bursts
  vector[sum(n_covariates)] coefficient;
  vector<lower=0>[n_spreads] spread;
  vector[sum(n_levels)] raw_effect;
}
transformed parameters {
  real log_detection;
  real log_survival_new;
  vector[sum(n_levels)] effect;
  real effect_log_prior = 0; // with the Jacobian from raw_effect
  vector[n] log_lik; // of new, late_new, next_old and the flags
  {
    vector[2] logs = from_ridge(log_ratio, along_ridge, known_detection);
    log_detection = logs[1];
    log_survival_new = logs[2];
    vector[n_patterns] log_seen = rep_vector(log_seen_rate, n_patterns);
    vector[n_patterns] logit_old = rep_vector(logit_survival_old, n_patterns);
    vector[n_patterns] logit_new = rep_vector(log_survival_new - log1m_exp(log_survival_new), n_patterns);
    if (n_factors > 0) {
      vector[sum(n_levels) + 1] both = effects_and_log_prior(raw_effect, spread, known_spread, n_levels, information,
                                                             estimate);
      effect = head(both, sum(n_levels));
      effect_log_prior = both[sum(n_levels) + 1];
    }
    log_seen = with_effects(log_seen, 1, coefficient, effect, n_covariates, covariates, factor_rate, n_levels, level);
    logit_old = with_effects(logit_old, 2, coefficient, effect, n_covariates, covariates, factor_rate, n_levels, level);
    logit_new = with_effects(logit_new, 3, coefficient, effect, n_covariates, covariates, factor_rate, n_levels, level);

    // Given a census's own rate, the seedlings seen, those found late and the unseen survivors are Poisson counts.
    // Over the gamma rate they are negative multinomial. First come its terms for the seedlings that were found.
    vector[n_patterns] log_missed = log_seen - log_detection + (estimated ? log1m_exp(log_detection) : 0);
    vector[n_patterns] log_new_death = -log1p_exp(logit_new);
    vector[n] unseen_mean = unseen .* exp(log_missed + logit_new + log_new_death)[pattern];
    vector[n] total_mean = exp(log_seen)[pattern] + revisit .* exp(log_missed)[pattern] + unseen_mean;
    vector[n] shape = arrival_shape + found;
    log_lik = log_constant + lgamma(shape) - lgamma(arrival_shape) - found * log(arrival_shape)
              + seen .* log_seen[pattern] + late .* log_missed[pattern] - shape .* log1p(total_mean / arrival_shape);
    // Then the deaths, the flagged survivors, and the sum over the origins of the other old seedlings.
    log_lik += new_trials .* log_new_death[pattern] - old_trials .* log1p_exp(logit_old)[pattern]
               + old_flags .* logit_old[pattern] + new_flags .* logit_new[pattern];
    if (n_summed > 0) {
      log_lik[summed] += log_burst_coefficient(summed_old, summed_new, summed_total, exp(logit_old)[pattern[summed]],
                                               exp(logit_new)[pattern[summed]],
                                               (unseen_mean ./ (arrival_shape + total_mean))[summed], shape[summed],
                                               whole, node_census, node_position, first_node, nodes, steps);
    }
  }
}
model {
  target += rates_log_prior(log_seen_rate, logit_survival_old, log_survival_new, log_detection, along_ridge, estimated,
                            arrival_rate_prior, survival_old_prior, survival_new_prior, detection_prior);
  arrival_shape ~ lognormal(log(arrival_shape_prior[1]), arrival_shape_prior[2]);
  coefficient ~ normal(0, coefficient_prior);
  spread ~ normal(0, spread_prior);
  target += effect_log_prior;
  target += dot_product(weight, log_lik);
}
generated quantities {
  // With effects, these are the rates of an average year and quadrat.
  real survival_old = inv_logit(logit_survival_old);
  real survival_new = exp(log_survival_new);
  real detection = exp(log_detection);
  real arrival_rate = exp(log_seen_rate - log_detection);
}
