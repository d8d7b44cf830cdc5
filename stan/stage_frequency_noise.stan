// The state-space form of stage_frequency_general.stan: the population itself is noisy.
//
// n(t + 1) = e(t) .* (A n(t)), where e(t) is lognormal with mean 1, so A is still the mean matrix. Its log
// is the sum of a shock to the whole population and an independent shock to each stage.
functions {
  #include functions/survey_densities.stan
  #include functions/survey_priors.stan
  #include functions/life_cycle_coordinates.stan
}
data {
  #include functions/stage_frequency/data.stan
  #include functions/stage_frequency/life_cycle_data.stan
  real<lower=0> noise_scale; // scale of the half-normal priors on the shocks' sds
}
transformed data {
  #include functions/stage_frequency/transformed_data.stan
  int T = sum(gap);
  vector[N - 1] span = to_vector(gap);
  // What a shock in each gap, and in each step, adds to the slope of a line through the log totals.
  vector[N - 1] gap_weight;
  vector[T] step_weight;
  {
    vector[N] elapsed = cumulative_sum(append_row(0, span));
    vector[N] centred = elapsed - dot_product(level_weight, elapsed);
    vector[N] leverage = level_weight .* centred / fmax(dot_product(level_weight, square(centred)), 0.25);
    int done = 0;
    for (i in 1 : (N - 1)) {
      gap_weight[i] = sum(leverage[(i + 1) : N]);
      step_weight[(done + 1) : (done + gap[i])] = rep_vector(gap_weight[i], gap[i]);
      done += gap[i];
    }
  }
}
parameters {
  vector[M] fraction; // fixes the probabilities: see move_rates
  vector[R - M] output; // fixes the fecundities: see birth_rates
  #include functions/stage_frequency/parameters.stan
  real<lower=0> shared_noise; // sd of one step's shock to the whole population
  real<lower=0> stage_noise; // sd of one step's shock to a stage
  // A shock to all stages commutes with A, so only its sum over each gap matters.
  vector[N - 1] shared_shock;
  matrix[S, T] stage_shock;
}
transformed parameters {
  #include functions/stage_frequency/declarations.stan
  matrix[S, N] path; // abundance at each survey, over the initial total
  {
    vector[N - 1] log_shared = shared_noise * sqrt(span) .* shared_shock - span * square(shared_noise) / 2;
    matrix[S, T] log_stage = stage_noise * stage_shock - square(stage_noise) / 2;
    // The surveys fix the sum of log(lambda) and the shocks' trend, so the fecundities are set to offset that trend.
    real rough_log_lambda = growth_guess - dot_product(gap_weight, log_shared)
                            - rep_row_vector(1.0 / S, S) * log_stage * step_weight;
    #include functions/stage_frequency/life_cycle.stan
    initial_share = softmax(append_row(initial_ratio, 0));
    vector[N - 1] shared_factor = exp(log_shared);
    matrix[S, T] stage_factor = exp(log_stage);
    vector[S] n = initial_share;
    int t = 0;
    path[ : , 1] = n;
    for (i in 1 : (N - 1)) {
      for (s in 1 : steps[i]) {
        n = stage_factor[ : , t + s] .* (A * n);
      }
      t += gap[i];
      n *= shared_factor[i];
      path[ : , i + 1] = n;
    }
    #include functions/stage_frequency/observe.stan
  }
}
model {
  #include functions/stage_frequency/model.stan
  shared_noise ~ normal(0, noise_scale);
  stage_noise ~ normal(0, noise_scale);
  shared_shock ~ std_normal();
  to_vector(stage_shock) ~ std_normal();
}
