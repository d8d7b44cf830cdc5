// Lavine, Beckage and Clark (2000), Modelling seedling mortality: the model of its section 4.
//
// Quadrat i has O[i, j] old seedlings in year j. New ones arrive at the rate lambda, and the census finds each with
// probability f_New, which makes N[i, j]. No seedling is flagged, so next year's old seedlings are the sum of three
// numbers that nobody sees:
//
//   X ~ binomial(O[i, j], p_Old)                 old seedlings that survive
//   Y ~ binomial(N[i, j], p_New)                 new ones that were found, and survive
//   Z ~ Poisson(lambda * (1 - f_New) * p_New)    new ones that were missed, and survive
//
// and N[i, j] ~ Poisson(lambda * f_New). The two Poissons are what is left of the paper's true number of new
// seedlings, once that is summed out. X, Y and Z are summed out below, at a cost that grows with the square of a count.
//
// A small study can have two modes, with either age surviving better. Run four chains or more, and check R-hat.
functions {
  /**
   * The log probability that X + Y + Z is next_old: equation 4, with the missed seedlings added.
   *
   * @param missed The mean of Z
   */
  real survivors_lpmf(int next_old, int n_old, int n_new, real p_Old, real p_New, real missed) {
    vector[min(n_old, next_old) + 1] given_x;
    for (x in 0 : min(n_old, next_old)) {
      vector[min(n_new, next_old - x) + 1] given_y;
      for (y in 0 : min(n_new, next_old - x)) {
        given_y[y + 1] = binomial_lpmf(y | n_new, p_New) + poisson_lpmf(next_old - x - y | missed);
      }
      given_x[x + 1] = binomial_lpmf(x | n_old, p_Old) + log_sum_exp(given_y);
    }
    return log_sum_exp(given_x);
  }
}
data {
  int<lower=1> Q;                   // quadrats
  int<lower=2> T;                   // years
  array[Q, T] int<lower=-1> O;      // old seedlings; -1 where they weren't counted
  array[Q, T] int<lower=-1> N;      // new seedlings found; -1 where they weren't counted
  vector<lower=0>[2] p_Old_prior;   // the two shapes of a beta
  vector<lower=0>[2] p_New_prior;   // likewise
  vector<lower=0>[2] f_New_prior;   // likewise
  vector<lower=0>[2] lambda_prior;  // the shape and rate of a gamma
}
transformed data {
  if (min([min(p_Old_prior), min(p_New_prior), min(f_New_prior), min(lambda_prior)]) == 0) {
    reject("p_Old_prior, p_New_prior, f_New_prior and lambda_prior must be above 0.");
  }
  array[Q, T] int followed = rep_array(0, Q, T);  // 1 if both counts are known, and next year's old seedlings too
  for (i in 1 : Q) {
    for (j in 1 : (T - 1)) {
      followed[i, j] = O[i, j] >= 0 && N[i, j] >= 0 && O[i, j + 1] >= 0;
    }
  }
  if (sum(to_array_1d(followed)) == 0) {
    reject("No quadrat was counted in two years running, so the counts say nothing of survival.");
  }
}
parameters {
  real<lower=0, upper=1> p_Old;
  real<lower=0, upper=1> p_New;
  real<lower=0, upper=1> f_New;
  real<lower=0> seen_rate;  // lambda * f_New, which the counts fix far better than lambda
}
transformed parameters {
  real lambda = seen_rate / f_New;
  matrix[Q, T] log_lik = rep_matrix(0, Q, T);  // of N[i, j] and O[i, j + 1]
  {
    real missed = lambda * (1 - f_New) * p_New;
    for (i in 1 : Q) {
      for (j in 1 : T) {
        if (N[i, j] >= 0) {
          log_lik[i, j] = poisson_lpmf(N[i, j] | seen_rate);
        }
        if (followed[i, j]) {
          log_lik[i, j] += survivors_lpmf(O[i, j + 1] | O[i, j], N[i, j], p_Old, p_New, missed);
        }
      }
    }
  }
}
model {
  p_Old ~ beta(p_Old_prior[1], p_Old_prior[2]);
  p_New ~ beta(p_New_prior[1], p_New_prior[2]);
  f_New ~ beta(f_New_prior[1], f_New_prior[2]);
  target += gamma_lpdf(lambda | lambda_prior[1], lambda_prior[2]);
  target += -log(f_New);  // the Jacobian from seen_rate to lambda
  target += sum(log_lik);
}
generated quantities {
  real recruitment_rate = lambda * p_New;  // seedlings a quadrat that arrive and live to be old
  // New counts, each drawn from the observed counts of the year before; -1 where there is none to predict.
  array[Q, T] int N_rep = rep_array(-1, Q, T);
  array[Q, T] int O_rep = rep_array(-1, Q, T);
  for (i in 1 : Q) {
    for (j in 1 : T) {
      if (N[i, j] >= 0) {
        N_rep[i, j] = poisson_rng(seen_rate);
      }
      if (followed[i, j]) {
        O_rep[i, j + 1] = binomial_rng(O[i, j], p_Old) + binomial_rng(N[i, j], p_New)
                          + poisson_rng(recruitment_rate * (1 - f_New));
      }
    }
  }
}
