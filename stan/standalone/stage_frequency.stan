// Gross, Craig and Hutchison (2002), Bayesian estimation of a demographic matrix model from stage-frequency data.
//
// In one day an individual of stage i stays there with probability P[i], or grows into the next stage with
// probability G[i]. One of the last stage has F offspring. With these rates in the matrix A (equation 1),
//
//   n(t + 1) = A n(t)                                          individuals of each stage on one unit (a stem)
//   total    ~ negative binomial(units * sum(n), units * k)    equation 3
//   staged   ~ multinomial(n / sum(n))                         equation 4
//
// The priors are the paper's: flat on P, G, F and n(1), and gamma on the clumping parameter k.
//
// Fast and slow development can fit the same surveys, so the posterior may have two modes. Run four chains or more,
// and check R-hat for P, G and F as well as for lambda.
functions {
  /**
   * The stable stage distribution w, as multiples of the last stage.
   *
   * In a growing population each stage must exceed (lambda - 1) times all later ones together, or it couldn't supply
   * them even if none died. `surplus` is the excess, again as a multiple of the later stages.
   */
  vector stable_stages(real lambda, vector surplus) {
    int S = rows(surplus) + 1;
    vector[S] w = rep_vector(1, S);
    real later = 1;
    for (back in 1 : (S - 1)) {
      int i = S - back;
      w[i] = later * (fmax(lambda - 1, 0) + surplus[i]);
      later += w[i];
    }
    return w;
  }

  /**
   * The number that enter each stage in a day, by birth or growth, when the population is w.
   *
   * Row i of A w = lambda w reads inflow[i] = (lambda - P[i]) w[i]. No probability may be negative, and F has a limit,
   * which leaves an interval for each inflow. `place`, from 0 to 1, says where in its interval each lies.
   *
   * @return A column of the inflows, and a column of the widths of their intervals
   */
  matrix inflows(real lambda, vector w, vector place, real max_fecundity) {
    int S = rows(w);
    vector[S] gain = (lambda - 1) * w;
    vector[S] most = lambda * w;
    vector[S] inflow;
    vector[S] width;
    real onward = 0;
    most[1] = fmin(most[1], max_fecundity);
    for (i in 2 : S) {
      most[i] = fmin(most[i], most[i - 1] - gain[i - 1]);
    }
    for (back in 0 : (S - 1)) {
      int i = S - back;
      real least = fmax(onward + gain[i], 0);
      width[i] = most[i] - least;
      inflow[i] = least + width[i] * place[i];
      onward = inflow[i];
    }
    return append_col(inflow, width);
  }
}
data {
  int<lower=2> S;                   // stages
  int<lower=2> N;                   // surveys
  array[N] int day;                 // the day of each, in rising order
  vector<lower=0>[N] units;         // sampling units (stems) searched; 0 if there was no count
  array[N] int<lower=0> total;      // individuals found on all of them together
  array[N, S] int<lower=0> staged;  // a separate sample, sorted into stages; all 0 if there was none
  real<lower=0> max_fecundity;      // F ~ uniform(0, max_fecundity)
  real<lower=0> max_initial;        // each stage of n(1) ~ uniform(0, max_initial)
  real<lower=0> clumping_shape;     // k ~ gamma(clumping_shape, clumping_rate)
  real<lower=0> clumping_rate;
}
transformed data {
  if (min([max_fecundity, max_initial, clumping_shape, clumping_rate]) == 0) {
    reject("max_fecundity, max_initial, clumping_shape and clumping_rate must be above 0.");
  }
  for (i in 2 : N) {
    if (day[i] <= day[i - 1]) {
      reject("day[", i, "] is ", day[i], ", after day ", day[i - 1], ". Give one survey a day, in order.");
    }
  }
  for (i in 1 : N) {
    if (units[i] == 0 && total[i] > 0) {
      reject("total[", i, "] is ", total[i], ", but units[", i, "] is 0.");
    }
  }
  if (sum(total) == 0) {
    reject("Every total is 0, so the surveys show no population.");
  }

  // Rough estimates, which centre and scale the parameters and leave the posterior as it is.
  // The first are from a weighted regression of log density on the day.
  vector[N] log_density = rep_vector(0, N);
  vector[N] weight = rep_vector(0, N);
  vector[N] per_unit = rep_vector(0, N);
  for (i in 1 : N) {
    if (units[i] > 0) {
      log_density[i] = log((total[i] + 0.5) / units[i]);
      weight[i] = 1 / (1 / (total[i] + 0.5) + 0.02);
      per_unit[i] = 1 / units[i];
    }
  }
  weight /= sum(weight);
  vector[N] time = to_vector(day) - dot_product(weight, to_vector(day));
  real time_sd = sqrt(fmax(dot_product(weight, square(time)), 0.25));
  real level_guess = dot_product(weight, log_density);
  real log_lambda_guess = dot_product(weight, time .* log_density) / square(time_sd);
  real poisson_variance = 0.001 + 1.0 / sum(total);  // of the mean log density
  real clumping_variance = dot_product(square(weight), per_unit);  // what clumping adds to that when k is 1
  vector[S] first_sample = to_vector(staged[1]) + 1;
  vector[S - 1] initial_guess = log(head(first_sample, S - 1) / first_sample[S]);
}
parameters {
  // Surveys tell much about lambda, w and the mean density, and little about any one rate. So the sampler moves in
  // those quantities, and the paper's parameters follow from them.
  real growth;                                          // log(lambda), centred and scaled
  vector[S - 1] log_surplus;                            // sets w: see stable_stages
  vector[S] probit_place;                               // sets the rest of A: see inflows
  real level;                                           // mean log density over the surveys, centred and scaled
  vector<offset=initial_guess>[S - 1] initial_ratio;    // log of each stage of n(1) over the last stage
  real<lower=0> k;
}
transformed parameters {
  real lambda;        // the dominant eigenvalue of A
  vector[S] w;        // the stable stage distribution
  vector[S] P;
  vector[S - 1] G;
  real F;
  matrix[S, S] A = rep_matrix(0, S, S);
  matrix[S, N] n;     // density of each stage at each survey
  real log_jacobian;  // of the change from the parameters to P, G, F and n(1), up to a constant
  vector[N] log_lik = rep_vector(0, N);
  {
    // The matrix. The more clumped the counts are, the less they tell, so k enters the scale.
    real scale = sqrt(poisson_variance + clumping_variance / k);
    lambda = exp(log_lambda_guess + growth * scale / time_sd);
    vector[S - 1] surplus = exp(log_surplus);
    vector[S] stable = stable_stages(lambda, surplus);
    matrix[S, 2] flow = inflows(lambda, stable, Phi(probit_place), max_fecundity);
    w = stable / sum(stable);
    P = lambda - flow[ : , 1] ./ stable;
    G = flow[2 : S, 1] ./ stable[1 : (S - 1)];
    F = flow[1, 1];
    for (i in 1 : S) {
      A[i, i] = P[i];
    }
    for (i in 1 : (S - 1)) {
      A[i + 1, i] = G[i];
    }
    A[1, S] = F;
    log_jacobian = log(scale * lambda * F * sum(1 / (lambda - P))) + sum(log(G)) + sum(log(flow[ : , 2] ./ stable))
                   + sum(log(surplus ./ (fmax(lambda - 1, 0) + surplus))) - dot_self(probit_place) / 2;

    // The projection, from one individual in all.
    vector[S] state = softmax(append_row(initial_ratio, 0));
    n[ : , 1] = state;
    for (i in 2 : N) {
      for (t in 1 : (day[i] - day[i - 1])) {
        state = A * state;
      }
      n[ : , i] = state;
    }
    // The initial total that gives the mean log density. It is squeezed, if need be, to stay below its limit.
    real unlimited = exp(level_guess + level * scale - log(rep_row_vector(1, S) * n) * weight);
    real squeeze = 1 / (1 + unlimited * max(n[ : , 1]) / max_initial);
    n *= unlimited * squeeze;
    log_jacobian += log(scale * squeeze) + sum(log(n[ : , 1]));
  }

  // Equation 5.
  for (i in 1 : N) {
    real mu = sum(n[ : , i]);
    if (units[i] > 0) {
      log_lik[i] += neg_binomial_2_lpmf(total[i] | units[i] * mu, units[i] * k);
    }
    log_lik[i] += multinomial_lpmf(staged[i] | n[ : , i] / mu);
  }
}
model {
  target += log_jacobian;  // with this, the priors on P, G, F and n(1) are flat
  k ~ gamma(clumping_shape, clumping_rate);
  target += sum(log_lik);
}
generated quantities {
  vector[S] v;               // reproductive values, scaled so that v . w = 1
  matrix[S, S] sensitivity;  // of lambda to each entry of A (equation 2)
  matrix[S, S] elasticity;
  array[N] int total_rep = rep_array(0, N);
  array[N, S] int staged_rep;

  // Column i of v' A = lambda v' gives each reproductive value from the one before.
  v[1] = 1;
  for (i in 1 : (S - 1)) {
    v[i + 1] = v[i] * (lambda - P[i]) / G[i];
  }
  v /= dot_product(v, w);
  sensitivity = v * w';
  elasticity = sensitivity .* A / lambda;

  for (i in 1 : N) {
    real mu = sum(n[ : , i]);
    if (units[i] > 0) {
      // A negative binomial is a Poisson with a gamma mean. Stan can't draw a count above about 1e9.
      real expected = gamma_rng(units[i] * k, k / mu);
      total_rep[i] = poisson_rng(fmin(fmax(expected, 1e-300), 1e9));
    }
    // A multinomial is a binomial for each stage in turn.
    int left = sum(staged[i]);
    for (s in 1 : S) {
      staged_rep[i, s] = binomial_rng(left, n[s, i] / sum(n[s : S, i]));
      left -= staged_rep[i, s];
    }
  }
}
