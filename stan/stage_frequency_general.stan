// A projection matrix of any life cycle, from surveys of abundance and stage structure.
//
// The model is that of stage_frequency.stan, with any pattern of moves and births, and with rates that
// may be fixed or shared between cells.
functions {
  #include functions/projection.stan
  #include functions/survey_densities.stan
  #include functions/survey_priors.stan
  #include functions/life_cycle_coordinates.stan
}
data {
  #include functions/stage_frequency/data.stan
  #include functions/stage_frequency/life_cycle_data.stan
}
transformed data {
  #include functions/stage_frequency/transformed_data.stan
}
parameters {
  vector[M] fraction; // fixes the probabilities: see move_rates
  vector[R - M] output; // fixes the fecundities: see birth_rates
  #include functions/stage_frequency/parameters.stan
}
transformed parameters {
  #include functions/stage_frequency/declarations.stan
  {
    real rough_log_lambda = growth_guess;
    #include functions/stage_frequency/life_cycle.stan
    initial_share = softmax(append_row(initial_ratio, 0));
    matrix[S, N] path = project(A, initial_share, steps, n_powers);
    #include functions/stage_frequency/observe.stan
  }
}
model {
  #include functions/stage_frequency/model.stan
}
