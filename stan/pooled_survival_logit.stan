// Survival on the log-odds scale, with normal effects of site, year, site by year and plot, and covariates.
//
// A cell is a site in a year, and cells run down the columns of a J by K matrix. With one grouping, K is 1
// and the cells' effects are the only ones.
//
// Each effect is a rough posterior mean plus a rough posterior sd times a raw parameter. The rough values come
// from a normal approximation, in which the data give a "guess" with a "weight" (its precision). With weights of
// zero this is the usual non-centred form, sd * raw. With the data's own weights the raw parameters are nearly
// independent standard normals, whether counts are large or small. The Jacobian is exact, so guesses and weights
// affect speed only.
//
// Each sd is the absolute value of a parameter that can pass through zero, which spares the sampler a boundary.
// Chains may settle on either sign, so judge convergence by the transformed parameters, not the raw ones.
functions {
  /**
   * The sums of consecutive runs of a vector.
   *
   * @param first The first element of each run, then one past the end of the last
   */
  vector run_sums(vector values, array[] int first) {
    vector[rows(values) + 1] running = append_row(0, cumulative_sum(values));
    return running[first[2 : size(first)]] - running[first[1 : size(first) - 1]];
  }
}
data {
  int<lower=1> J;                            // sites
  int<lower=1> K;                            // years
  int<lower=0, upper=1> crossed;             // 1 for site and year effects beside those of the cells
  int<lower=0> P;                            // plot effects
  int<lower=0> D;                            // covariates
  int<lower=1> N;                            // binomial counts; plots with the same log odds may be summed
  array[N] int<lower=0> trials;              // individuals at the start
  array[N] int<lower=0> successes;           // those that survived
  array[N] int<lower=1, upper=J * K> cell;   // site + J * (year - 1)
  array[P > 0 ? N : 0] int<lower=1, upper=P> plot; // the plot effect of each count
  matrix[J * K, D] cell_x;                   // each cell's mean covariates
  matrix[N, D] x;                            // each count's covariates, less those of its cell
  real intercept_mean;                       // mean of the normal prior on the intercept
  real<lower=0> intercept_sd;                // its sd
  real<lower=0> coefficient_sd;              // sd of the normal prior on each coefficient
  real<lower=0> effect_scale;                // scale of the half-normal prior on each sd
  // The rest centre and scale the parameters, and affect speed only. Brackets give a value that is always valid.
  vector<lower=0>[1 + 2 * crossed + (P > 0)] sd_unit; // the smallest value of each sd that the data can tell from 0 (1)
  vector[J * K] cell_guess;                  // each cell's log odds, from its own data
  vector<lower=0>[J * K] cell_weight;        // the precision of that guess (0)
  vector[K] year_guess;                      // each year's effect, unshrunk, summing to zero
  real<lower=0> year_weight;                 // the typical precision of those (0)
  vector[P] plot_guess;                      // each plot's effect, unshrunk
  vector<lower=0>[P] plot_weight;            // the precision of that guess (0)
  vector[P > 0 ? N : 0] share;               // each count's share of its cell's weight (0)
  array[P > 0 ? J * K + 1 : 0] int<lower=1, upper=N + 1> first; // each cell's first count, then N + 1; sort by cell
  // Raising the effects of all plots in a cell or site, and lowering its own, leaves the likelihood unchanged.
  // A "run" is such a set of consecutive plots. Their raw parameters are stretched in that direction.
  int<lower=0> B;                            // runs
  array[P] int<lower=1, upper=B> run;        // the run of each plot effect, in order (all 1)
  array[B + 1] int<lower=1, upper=P + 1> run_first; // the first plot effect of each run, then P + 1
  vector[P] shift;                           // the direction and size of the stretch (0)
  vector[D] coefficient_guess;               // the coefficients, roughly
  matrix[D, D] coefficient_root;             // a square root of their covariance (the identity)
}
transformed data {
  if (intercept_sd == 0 || effect_scale == 0 || (D > 0 && coefficient_sd == 0) || min(sd_unit) == 0) {
    reject("intercept_sd, coefficient_sd, effect_scale and sd_unit must be above 0.");
  }
  for (n in 1 : N) {
    if (successes[n] > trials[n]) {
      reject("successes[", n, "] is ", successes[n], ", which is more than its ", trials[n], " trials.");
    }
  }
  if (D > 0) {
    if (is_inf(log_determinant(coefficient_root))) {
      reject("coefficient_root is singular. If in doubt, use the identity matrix.");
    }
  }
  if (P > 0) {
    if (first[1] != 1 || first[J * K + 1] != N + 1 || run_first[1] != 1 || run_first[B + 1] != P + 1) {
      reject("first must run from 1 to N + 1, and run_first from 1 to P + 1.");
    }
    for (n in 1 : N) {
      if (n < first[cell[n]] || n >= first[cell[n] + 1]) {
        reject("first disagrees with cell[", n, "]. Sort the counts by cell, and give each cell's first count.");
      }
    }
    for (p in 1 : P) {
      if (p < run_first[run[p]] || p >= run_first[run[p] + 1]) {
        reject("run_first disagrees with run[", p, "]. The plot effects of a run must be consecutive.");
      }
    }
  }

  int has_plots = P > 0;
  int S = 1 + 2 * crossed + has_plots;
  vector[J] every_site = rep_vector(1, J);
  vector[K] every_year = rep_vector(1, K);
  array[J * K] int site_of;
  array[J * K] int year_of;
  for (k in 1 : K) {
    for (j in 1 : J) {
      site_of[j + J * (k - 1)] = j;
      year_of[j + J * (k - 1)] = k;
    }
  }
}
parameters {
  vector[S] raw_sd;
  real raw_intercept;
  vector[D] raw_coefficient;
  vector[crossed * J] raw_site;
  vector[crossed * K] raw_year;
  vector[J * K] raw_cell;
  vector[P] raw_plot;
}
transformed parameters {
  vector[S] effect_sd = abs(sd_unit .* sinh(raw_sd)); // of the cells, then the sites and years, then the plots
  real intercept;
  vector[D] coefficient;
  vector[J] site_effect = rep_vector(0, J);
  vector[K] year_effect = rep_vector(0, K);
  vector[P] plot_effect;
  vector[J * K] log_odds;   // of each cell, at its mean covariates and with no plot effect
  real effects_density = 0; // the log density of the effects given their sds, with the Jacobian
  {
    // Below, `scale` is an sd with its sign, and a `z` is an effect divided by its scale. A `kept` is the share of an
    // effect's prior variance that remains after the data. `expected` is the sum of a cell's effects so far.
    vector[S] scale = sd_unit .* sinh(raw_sd);
    vector[J * K] guess = cell_guess;
    vector[J * K] expected = rep_vector(0, J * K);
    vector[J * K] kept = inv(1 + square(scale[1]) * cell_weight);
    vector[J * K] weight = cell_weight .* kept;

    // Plots first. Their effects are then taken out of the cells' guesses.
    if (has_plots) {
      vector[P] plot_kept = inv(1 + square(scale[S]) * plot_weight);
      // The stretch is a fixed linear map, so its Jacobian is constant.
      vector[P] shifted = raw_plot + shift .* run_sums(shift .* raw_plot, run_first)[run];
      vector[P] plot_z = scale[S] * plot_kept .* (plot_weight .* plot_guess) + sqrt(plot_kept) .* shifted;
      plot_effect = scale[S] * plot_z;
      effects_density += 0.5 * (sum(log(plot_kept)) - dot_self(plot_z));
      guess -= run_sums(share .* plot_effect[plot], first);
    }
    if (D > 0) {
      coefficient = coefficient_guess + coefficient_root * raw_coefficient;
      expected = cell_x * coefficient;
    }
    if (crossed) {
      // The data tell about the differences between years, but can't tell their mean from the intercept.
      // So only the differences are scaled.
      real year_kept = inv(1 + square(scale[3]) * year_weight);
      real raw_mean = mean(raw_year);
      vector[K] year_z = scale[3] * year_kept * year_weight * year_guess + raw_mean
                         + sqrt(year_kept) * (raw_year - raw_mean);
      year_effect = scale[3] * year_z;
      effects_density += 0.5 * ((K - 1) * log(year_kept) - dot_self(year_z));
      expected += year_effect[year_of];
    }

    // The intercept and the sites. `site_pull` is the weighted sum of what is left unexplained in a site's cells.
    vector[J] site_weight = to_matrix(weight, J, K) * every_year;
    vector[J] site_pull = to_matrix(weight .* (guess - expected), J, K) * every_year;
    vector[J] site_kept = every_site;
    if (crossed) {
      site_kept = inv(1 + square(scale[2]) * site_weight);
    }
    real variance = inv(inv_square(intercept_sd) + dot_product(site_kept, site_weight));
    intercept = variance * (intercept_mean / square(intercept_sd) + dot_product(site_kept, site_pull))
                + sqrt(variance) * raw_intercept;
    effects_density += 0.5 * log(variance);
    if (crossed) {
      vector[J] site_z = scale[2] * site_kept .* (site_pull - intercept * site_weight) + sqrt(site_kept) .* raw_site;
      site_effect = scale[2] * site_z;
      effects_density += 0.5 * (sum(log(site_kept)) - dot_self(site_z));
    }
    expected += (intercept + site_effect)[site_of];

    // Last, each cell's own effect.
    vector[J * K] cell_z = scale[1] * weight .* (guess - expected) + sqrt(kept) .* raw_cell;
    log_odds = expected + scale[1] * cell_z;
    effects_density += 0.5 * (sum(log(kept)) - dot_self(cell_z));
  }
}
model {
  vector[N] eta = log_odds[cell];
  if (D > 0) {
    eta += x * coefficient;
    coefficient ~ normal(0, coefficient_sd);
  }
  if (has_plots) {
    eta += plot_effect[plot];
  }
  intercept ~ normal(intercept_mean, intercept_sd);
  effect_sd ~ normal(0, effect_scale);
  target += sum(log(cosh(raw_sd))) + effects_density; // cosh is the Jacobian of the sinh in effect_sd
  // The binomial likelihood, up to a constant.
  target += dot_product(to_vector(successes), eta) - dot_product(to_vector(trials), log1p_exp(eta));
}
