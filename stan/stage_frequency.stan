// An Usher matrix from surveys of abundance and stage structure (Gross, Craig and Hutchison 2002).
//
// Each stage stays (P) or grows into the next (G), and the last one reproduces (F). `rate` holds
// P[1:S], G[1:(S - 1)] and F, so R = 2 S. stage_frequency_general.stan takes any other life cycle.
functions {
  #include functions/projection.stan
  #include functions/shortcut.stan
  #include functions/survey_densities.stan
  #include functions/survey_priors.stan
  #include functions/usher_coordinates.stan
}
data {
  #include functions/stage_frequency/data.stan
  real<lower=0> growth_scale; // rough sd of log(lambda), over that of the mean log abundance
  int<lower=0, upper=1> two_modes; // 1 takes a shortcut between two modes
  vector[two_modes * (3 * S - 1)] valley_normal; // see shortcut; the point is growth, surplus, position, initial_ratio
  vector[two_modes] valley_plane; // likewise
  vector[two_modes * (3 * S - 1)] valley_shift; // likewise
}
transformed data {
  #include functions/stage_frequency/transformed_data.stan
  if (dot_product(valley_normal, valley_shift) < 0) {
    reject("valley_shift must not point against valley_normal");
  }
  // Where each cell of A, column by column, finds its value in [rate, 0].
  array[S * S] int source = rep_array(R + 1, S * S);
  for (i in 1 : S) {
    source[i + S * (i - 1)] = i;
    source[i < S ? i + 1 + S * (i - 1) : 1 + S * (S - 1)] = S + i;
  }
}
parameters {
  real growth; // log(lambda), centred and scaled
  vector[S - 1] surplus; // fixes the stable stage: see usher_rates
  vector[S] position; // fixes the rest of the matrix
  #include functions/stage_frequency/parameters.stan
}
transformed parameters {
  #include functions/stage_frequency/declarations.stan
  {
    vector[3 * S - 1] point = append_row(append_row(growth, surplus), append_row(position, initial_ratio));
    if (two_modes) {
      vector[3 * S] moved = shortcut(point, valley_normal, valley_plane[1], valley_shift);
      point = moved[1 : (3 * S - 1)];
      log_jacobian += moved[3 * S];
    }
    initial_share = softmax(append_row(point[(2 * S + 1) : (3 * S - 1)], 0));
    vector[R + 1] mapped = usher_rates(growth_guess + growth_scale * spread * point[1], point[2 : S],
                                       point[(S + 1) : (2 * S)], inverse_max_fecundity);
    rate = mapped[1 : R];
    log_jacobian += mapped[R + 1] + log(spread);
    matrix[S, N] path = project(to_matrix(append_row(rate, 0)[source], S, S), initial_share, steps, n_powers);
    #include functions/stage_frequency/observe.stan
  }
}
model {
  #include functions/stage_frequency/model.stan
}
