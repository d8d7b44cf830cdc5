// Partial pooling of survival: each group's rate comes from one beta distribution, given by its mode and
// concentration. The rates are integrated out. Given a draw, that of a group with y successes and f
// failures is Beta(shape[1] + y, shape[2] + f).
functions {
  #include functions/concentration.stan
}
data {
  // Groups with equal totals share a term of the likelihood, so the totals are given as frequency tables.
  int<lower=0> N_success;                    // distinct totals of successes among the groups
  vector<lower=0>[N_success] success;        // those totals
  vector<lower=0>[N_success] success_groups; // the number of groups with each
  int<lower=0> N_failure;                    // distinct totals of failures
  vector<lower=0>[N_failure] failure;        // those totals
  vector<lower=0>[N_failure] failure_groups; // the number of groups with each
  int<lower=0> N_trial;                      // distinct totals of trials
  vector<lower=0>[N_trial] trial;            // those totals
  vector<lower=0>[N_trial] trial_groups;     // the number of groups with each
  vector<lower=0>[2] mode_prior;             // shapes of the beta prior on the mode
  int<lower=0, upper=1> is_gamma;            // the prior on concentration - 2 is gamma (1) or lognormal (0)
  vector<lower=0>[2] concentration_prior;    // its shape and rate, or its median and log-scale sd
  real<lower=0> stretch;                     // see log_concentration; affects speed only, and may be 0
}
transformed data {
  if (min(append_row(mode_prior, concentration_prior)) == 0) {
    reject("mode_prior and concentration_prior must be above 0.");
  }
  {
    real outcomes = sum(success .* success_groups) + sum(failure .* failure_groups);
    real trials = sum(trial .* trial_groups);
    // A total of 0 adds nothing to the likelihood, so its groups may be listed or left out.
    real with_successes = sum(fmin(ceil(success), 1) .* success_groups);
    real with_failures = sum(fmin(ceil(failure), 1) .* failure_groups);
    real with_trials = sum(fmin(ceil(trial), 1) .* trial_groups);
    if (abs(outcomes - trials) > 0.5) {
      reject("The groups have ", outcomes, " successes and failures, but ", trials, " trials.");
    }
    if (with_trials < fmax(with_successes, with_failures) || with_trials > with_successes + with_failures) {
      reject(with_trials, " groups have trials, so there can't be ", with_successes, " with successes and ",
             with_failures, " with failures.");
    }
  }
}
parameters {
  real probit_mode;
  real raw_concentration;
}
transformed parameters {
  real mode = Phi(probit_mode);
  real concentration = 2 + exp(log_concentration(raw_concentration, stretch));
  vector[2] shape = 1 + (concentration - 2) * [mode, 1 - mode]';
}
model {
  target += mode_prior_density(probit_mode, mode_prior);
  target += concentration_prior_density(raw_concentration, stretch, is_gamma, concentration_prior);
  // The beta-binomial likelihood, up to a constant.
  target += log_rising_sum(success, success_groups, shape[1]) + log_rising_sum(failure, failure_groups, shape[2])
            - log_rising_sum(trial, trial_groups, concentration);
}
