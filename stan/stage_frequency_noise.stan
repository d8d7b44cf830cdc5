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
    #include functions/stage_frequency/life_cycle.stan
    vector[N - 1] span = to_vector(gap);
    vector[N - 1] shared_factor = exp(shared_noise * sqrt(span) .* shared_shock - span * square(shared_noise) / 2);
    matrix[S, T] stage_factor = exp(stage_noise * stage_shock - square(stage_noise) / 2);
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
