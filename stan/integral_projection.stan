// One vital rate of an integral projection model, as a regression on size with covariates and random effects.
// The rates share no parameters, so run this once for each: survival, growth, flowering, offspring, establishment
// and recruits' sizes. Draw d of every run then gives draw d of the kernel. See docs/integral-projection.md.
functions {
  #include functions/effects.stan

  /** Each column's mean (row 1) and sd (row 2) over the observations. A column with two values gets their step. */
  matrix centres_and_scales(matrix x, vector weight) {
    matrix[2, cols(x)] result;
    for (k in 1 : cols(x)) {
      vector[rows(x)] column = x[ : , k];
      real centre = dot_product(weight, column) / sum(weight);
      real between = max((column - min(column)) .* (max(column) - column));
      result[1, k] = centre;
      result[2, k] = between > 0 ? sqrt(dot_product(weight, square(column - centre)) / sum(weight))
                                 : max(column) - min(column);
    }
    return result;
  }

  matrix standardised(matrix x, matrix scales) {
    matrix[rows(x), cols(x)] result;
    for (k in 1 : cols(x)) {
      result[ : , k] = (x[ : , k] - scales[1, k]) / scales[2, k];
    }
    return result;
  }

  /** The number of different values in a sorted vector. */
  int count_distinct(vector sorted) {
    int n = rows(sorted) > 0;
    for (i in 2 : rows(sorted)) {
      n += sorted[i] > sorted[i - 1];
    }
    return n;
  }
}
data {
  // 1: yes or no, with a logit link. 2: Poisson, 3: negative binomial, and 4: totals, whose variance is
  // mean * (1 + 1 / shape), all with a log link. 5: normal. 6: Student's t.
  int<lower=1, upper=6> family;
  int<lower=1> C; // cells. Observations that share all covariates and levels may share a cell, which saves time.
  int<lower=C> N; // observations
  array[N] int<lower=1, upper=C> cell; // of each observation
  vector[N] y; // 0 or 1, a count, or a size
  vector<lower=0>[C] supply; // multiplies a count's mean: the fruits that recruits came from, or else 1
  int<lower=0> K; // covariates, size among them
  matrix[C, K] covariates; // in their own units
  int<lower=0, upper=(family >= 5 ? 500 : 0)> K_sd; // covariates of the log of a size's residual sd
  matrix[C, K_sd] sd_covariates; // in their own units
  int<lower=0> n_factors; // random effects, such as (1 | year)
  array[n_factors] int<lower=2> n_levels; // of each
  array[n_factors, C] int<lower=1> level; // of each cell
  vector[2] intercept_prior; // mean and sd of the normal prior on the intercept, at the covariates' means
  real<lower=0> coefficient_prior; // sd of each coefficient's normal prior, for one sd of its covariate
  real<lower=0> spread_prior; // scale of the half-normal prior on each random effect's sd
  vector[2] scatter_prior; // mean and sd of the normal prior on the log of the shape or of the residual sd
  real<lower=0> sd_coefficient_prior; // as coefficient_prior, for sd_covariates
  vector[2] tails_prior; // mean and sd of the normal prior on log(degrees of freedom - 2)
  int<lower=0, upper=1> prior_only; // 1 ignores the observations
}
transformed data {
  // Most likelihoods need only each cell's number of observations, their sum, and their squares about its mean.
  vector[C] number = rep_vector(0, C);
  vector[C] total = rep_vector(0, C);
  vector[C] squares = rep_vector(0, C);
  for (n in 1 : N) {
    number[cell[n]] += 1;
    total[cell[n]] += y[n];
  }
  if (min(number) == 0) {
    reject("Every cell needs an observation.");
  }
  if (family <= 4 && (min(y) < 0 || (family == 1 && max(y) > 1))) {
    reject("y must be 0 or 1 in family 1, and 0 or more in families 2 to 4.");
  }
  vector[C] cell_mean = total ./ number;
  if (family == 5) {
    for (n in 1 : N) {
      squares[cell[n]] += square(y[n] - cell_mean[cell[n]]);
    }
  }
  vector[C] log_supply = log(supply);

  // The negative binomial also needs how often each count occurs.
  vector[family == 3 ? N : 0] sorted;
  if (family == 3) {
    sorted = sort_asc(y);
  }
  int V = count_distinct(sorted);
  vector[V] value;
  vector[V] times = rep_vector(0, V);
  {
    int v = 0;
    for (n in 1 : rows(sorted)) {
      v += n == 1 ? 1 : sorted[n] > sorted[n - 1];
      value[v] = sorted[n];
      times[v] += 1;
    }
  }

  matrix[2, K] scales = centres_and_scales(covariates, number);
  matrix[2, K_sd] sd_scales = centres_and_scales(sd_covariates, number);
  matrix[C, K] x = standardised(covariates, scales);
  matrix[C, K_sd] x_sd = standardised(sd_covariates, sd_scales);

  real mean_y = mean(y);
  vector[n_factors] per_level = (1.0 - prior_only) * N ./ to_vector(n_levels);
  array[0] int uncorrelated;
}
parameters {
  real intercept; // at the covariates' means, in an average year and site
  vector[K] coefficient; // for one sd of each covariate
  vector<lower=0>[n_factors] spread;
  vector[sum(n_levels) - n_factors] raw_effect;
  vector[family >= 3] log_scatter; // of the shape, or of the residual sd
  vector[K_sd] sd_coefficient;
  vector[family == 6] log_tails;
}
transformed parameters {
  vector[n_factors] information; // sets the scale on which the effects are sampled
  vector[sum(n_levels)] effect;
  if (n_factors > 0) {
    if (family == 1) {
      information = per_level * mean_y * (1 - mean_y);
    } else if (family == 2) {
      information = per_level * mean_y;
    } else if (family <= 4) {
      information = per_level * mean_y / (1 + (family == 3 ? mean_y : 1) * exp(-log_scatter[1]));
    } else {
      information = per_level * exp(-2 * log_scatter[1]);
    }
    effect = level_effects(raw_effect, spread, information, n_levels);
  }
}
model {
  intercept ~ normal(intercept_prior[1], intercept_prior[2]);
  coefficient ~ normal(0, coefficient_prior);
  log_scatter ~ normal(scatter_prior[1], scatter_prior[2]);
  sd_coefficient ~ normal(0, sd_coefficient_prior);
  log_tails ~ normal(tails_prior[1], tails_prior[2]);
  if (n_factors > 0) {
    spread ~ normal(0, spread_prior);
    raw_effect ~ raw_effects(spread, information, n_levels, uncorrelated, identity_matrix(0));
  }
  if (!prior_only) {
    vector[C] eta = intercept + log_supply;
    if (K > 0) {
      eta += x * coefficient;
    }
    for (f in 1 : n_factors) {
      vector[n_levels[f]] own = segment(effect, sum(n_levels[1 : f]) - n_levels[f] + 1, n_levels[f]);
      eta += own[level[f]];
    }

    // Each log likelihood leaves out the terms that hold no parameter.
    if (family == 1) {
      target += dot_product(total, eta) - dot_product(number, log1p_exp(eta));
    } else if (family == 2) {
      target += dot_product(total, eta) - dot_product(number, exp(eta));
    } else if (family == 3) {
      real shape = exp(log_scatter[1]);
      vector[C] log_odds = eta - log_scatter[1];
      target += dot_product(times, lgamma(value + shape)) - N * lgamma(shape) + dot_product(total, log_odds)
                - dot_product(total + shape * number, log1p_exp(log_odds));
    } else if (family == 4) {
      vector[N] shape = exp(eta[cell] + log_scatter[1]);
      target += sum(lgamma(y + shape) - lgamma(shape)) - sum(shape) * log1p_exp(-log_scatter[1])
                - sum(y) * log1p_exp(log_scatter[1]);
    } else if (K_sd == 0) {
      if (family == 5) {
        target += -N * log_scatter[1]
                  - 0.5 * exp(-2 * log_scatter[1]) * (sum(squares) + dot_product(number, square(cell_mean - eta)));
      } else {
        y ~ student_t(2 + exp(log_tails[1]), eta[cell], exp(log_scatter[1]));
      }
    } else {
      vector[C] log_sd = log_scatter[1] + x_sd * sd_coefficient;
      if (family == 5) {
        target += -dot_product(number, log_sd)
                  - 0.5 * dot_product(exp(-2 * log_sd), squares + number .* square(cell_mean - eta));
      } else {
        vector[C] sigma = exp(log_sd);
        y ~ student_t(2 + exp(log_tails[1]), eta[cell], sigma[cell]);
      }
    }
  }
}
generated quantities {
  // The chance, count or size at the covariates' means, in an average year and site.
  real average = family == 1 ? inv_logit(intercept) : family <= 4 ? exp(intercept) : intercept;
  // The line in the covariates' own units.
  vector[K] slope = coefficient ./ scales[2]';
  real intercept_at_zero = intercept - dot_product(scales[1], slope);
  vector[family >= 3] scatter = exp(log_scatter); // the shape, or the residual sd at the covariates' means
  vector[family == 6] degrees_of_freedom = 2 + exp(log_tails);
}
