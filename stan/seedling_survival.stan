// Seedling survival from yearly counts of old and new seedlings in quadrats (Lavine, Beckage and Clark 2000).
//
//   new      ~ Poisson(arrival_rate * detection)
//   next old = Binomial(old, survival_old) + Binomial(new, survival_new)
//              + Poisson(arrival_rate * (1 - detection) * survival_new)
//
// A detection of 1 is the paper's first model. Flags reveal a binomial's outcome, and a revisit finds some of the
// seedlings that the census missed. Without effects, set n_patterns to 1 and the other sizes to 0.
functions {
  #include functions/seedling_data.stan
  #include functions/seedling_rates.stan
  #include functions/seedling_sums.stan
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
}
transformed data {
  int checked = check_seedling_counts(n_old, n_new, late_new, next_old, from_old, from_new, known_detection,
                                      revisit_detection);
  checked = check_seedling_levels(level, n_levels);
  checked = check_seedling_priors(survival_old_prior, survival_new_prior, detection_prior, arrival_rate_prior,
                                  known_detection, coefficient_prior, spread_prior);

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
  vector[n] revisit = rep_vector(0, n); // times exp(log_missed), the mean number found late
  vector[n] unseen = rep_vector(0, n); // likewise, the mean number never found
  vector[n] old_trials = rep_vector(0, n);
  vector[n] new_trials = rep_vector(0, n);
  vector[n] old_flags = fmax(to_vector(from_old), 0);
  vector[n] new_flags = fmax(to_vector(from_new), 0);
  vector[n] log_constant = -lgamma(seen + 1) - lgamma(late + 1);
  // The old and new seedlings whose fates no flag reveals, and `total`, the survivors that flags don't account for.
  array[n] int open_old = rep_array(0, n);
  array[n] int open_new = rep_array(0, n);
  array[n] int total = rep_array(0, n);
  int most_summed = 20; // totals up to this are summed term by term, and larger ones go to log_coefficient
  int n_small = 0;
  int n_large = 0;
  int n_terms = 0;
  for (i in 1 : n) {
    int found = n_new[i] + max(late_new[i], 0);
    if (late_new[i] >= 0) {
      revisit[i] = missed * revisit_detection;
      log_constant[i] += lmultiply(late[i], revisit[i]);
    }
    if (next_old[i] >= 0) {
      unseen[i] = missed - revisit[i];
      old_trials[i] = n_old[i];
      new_trials[i] = found;
      total[i] = next_old[i] - max(from_old[i], 0) - max(from_new[i], 0);
      if (from_old[i] >= 0) {
        log_constant[i] += lchoose(n_old[i], from_old[i]);
      } else {
        open_old[i] = n_old[i];
      }
      if (from_new[i] >= 0) {
        log_constant[i] += lchoose(found, from_new[i]);
      } else {
        open_new[i] = found;
      }
    }
    if (total[i] > most_summed) {
      n_large += 1;
    } else if (total[i] > 0) {
      n_small += 1;
      n_terms += count_splits(open_old[i], open_new[i], total[i], unseen[i] > 0);
    }
  }

  // One term for each split of a small total into x old, y new and z unseen survivors.
  array[n_small] int small;
  array[n_large] int large;
  array[n_small + 1] int first_term = rep_array(n_terms + 1, n_small + 1);
  array[n_terms] int term_pattern;
  vector[n_terms] term_old;
  vector[n_terms] term_new;
  vector[n_terms] term_unseen;
  vector[n_terms] term_weight;
  {
    int s = 0;
    int l = 0;
    int t = 0;
    for (i in 1 : n) {
      if (total[i] > most_summed) {
        l += 1;
        large[l] = i;
      } else if (total[i] > 0) {
        s += 1;
        small[s] = i;
        first_term[s] = t + 1;
        for (x in 0 : min(open_old[i], total[i])) {
          for (y in (unseen[i] > 0 ? 0 : total[i] - x) : min(open_new[i], total[i] - x)) {
            int z = total[i] - x - y;
            t += 1;
            term_pattern[t] = pattern[i];
            term_old[t] = x;
            term_new[t] = y;
            term_unseen[t] = z;
            term_weight[t] = exp(lchoose(open_old[i], x) + lchoose(open_new[i], y) - lgamma(z + 1)) * unseen[i] ^ z;
          }
        }
      }
    }
  }
  array[n_terms] int terms = linspaced_int_array(n_terms, 1, max(n_terms, 1));
  vector[n_large] large_old = to_vector(open_old[large]);
  vector[n_large] large_new = to_vector(open_new[large]);
  vector[n_large] large_total = to_vector(total[large]);
  int steps = 4; // of Newton's method, in log_coefficient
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

    // The log likelihood: first the terms that every census has, then revisits, flags, and the sum over the
    // unknown origins of next year's old seedlings (see seedling_sums.stan).
    vector[n_patterns] log_missed = log_seen - log_detection + (estimated ? log1m_exp(log_detection) : 0);
    vector[n_patterns] log_new_death = -log1p_exp(logit_new);
    vector[n_patterns] log_unseen = log_missed + logit_new + log_new_death;
    vector[n_patterns] unseen_rate = exp(log_unseen);
    log_lik = log_constant + seen .* log_seen[pattern] - exp(log_seen)[pattern] - unseen .* unseen_rate[pattern]
              - old_trials .* log1p_exp(logit_old)[pattern] + new_trials .* log_new_death[pattern];
    if (max(late_new) >= 0) {
      log_lik += late .* log_missed[pattern] - revisit .* exp(log_missed)[pattern];
    }
    if (max(from_old) > 0 || max(from_new) > 0) {
      log_lik += old_flags .* logit_old[pattern] + new_flags .* logit_new[pattern];
    }
    if (n_small > 0) {
      vector[n_terms] powers = exp(term_old .* logit_old[term_pattern] + term_new .* logit_new[term_pattern]
                                   + term_unseen .* log_unseen[term_pattern]);
      log_lik[small] += log(csr_matrix_times_vector(n_small, n_terms, term_weight, terms, first_term, powers));
    }
    if (n_large > 0) {
      log_lik[large] += log_coefficient(large_old, large_new, large_total, exp(logit_old)[pattern[large]],
                                        exp(logit_new)[pattern[large]], unseen[large] .* unseen_rate[pattern[large]],
                                        steps);
    }
  }
}
model {
  target += rates_log_prior(log_seen_rate, logit_survival_old, log_survival_new, log_detection, along_ridge, estimated,
                            arrival_rate_prior, survival_old_prior, survival_new_prior, detection_prior);
  coefficient ~ normal(0, coefficient_prior);
  spread ~ normal(0, spread_prior);
  target += effect_log_prior;
  target += dot_product(weight, log_lik);
}
