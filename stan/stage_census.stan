// Projection matrices for every year and site from marked individuals, partly pooled.
//
// An environment is one site over one step, from a census to the next. Its matrix is made of four rates:
//   1 survival       log odds, for each stage
//   2 growth         a survivor's move; its effects raise the log odds of moving up, and lower those of moving down
//   3 fecundity      log of the offspring (or fruits) of one parent, for each stage of parents
//   4 establishment  log of the recruits from one fruit, or from one parent if fruits aren't counted
// Matrices are indexed [to, from].
functions {
  #include functions/effects.stan

  /** The negative binomial log probability of totals, less the terms that don't depend on their means. */
  matrix negative_binomial_kernel(matrix total, matrix shape, matrix log_mean_over_shape) {
    return total .* log_mean_over_shape - (total + shape) .* log1p_exp(log_mean_over_shape);
  }

  /** A draw of each rate that is known from elsewhere: beta for probabilities, and otherwise gamma. */
  matrix known_rates_rng(matrix means, matrix sds, int are_probabilities) {
    matrix[rows(means), cols(means)] drawn = means;
    for (j in 1 : cols(means)) {
      for (k in 1 : rows(means)) {
        real m = means[k, j];
        real v = square(sds[k, j]);
        if (v > 0 && are_probabilities) {
          drawn[k, j] = beta_rng(m * (m * (1 - m) / v - 1), (1 - m) * (m * (1 - m) / v - 1));
        } else if (v > 0) {
          drawn[k, j] = gamma_rng(square(m) / v, m / v);
        }
      }
      if (are_probabilities) {
        drawn[ : , j] = drawn[ : , j] / fmax(1, sum(drawn[ : , j]));
      }
    }
    return drawn;
  }

  /** The dominant eigenvalue, by repeated squaring. Adding the identity makes a periodic matrix settle too. */
  real dominant_eigenvalue(matrix A) {
    matrix[rows(A), rows(A)] power = add_diag(A, 1);
    for (i in 1 : 30) {
      power = power * power;
      power /= sum(power);
    }
    return sum(A * power);
  }
}
data {
  int<lower=1> S; // stages
  int<lower=1> G; // environments
  vector<lower=0>[G] weight; // of each in the mean matrix; they add up to 1
  array[G] int<lower=1> rate_set; // environments with one number share intercepts; all 1 for partial pooling
  int<lower=0, upper=1> after_breeding; // 1 if the census follows breeding, so that parents must first survive

  int<lower=1> M; // moves to estimate; staying is a move
  array[M] int<lower=1, upper=S> move_from; // the stage that each starts in
  array[M] int<lower=1, upper=S> move_to; // and ends in
  row_vector<lower=-1, upper=1>[M] direction; // 1 for up, -1 for down, 0 for neither
  matrix<lower=0>[G, M] moved; // individuals that made each move
  matrix<lower=0>[G, S] died; // and that died, from each stage

  // A gap is a run of censuses at which an individual's stage isn't known. Gaps that end alike share their rows.
  int<lower=0> H; // rows, each for one step of a gap; those with fewer steps to follow come first
  array[H] int<lower=1, upper=G> gap_environment; // of the step
  matrix<lower=0, upper=1>[H, S] gap_stages; // 1 for each stage that the individual may be in after it
  array[H] int<lower=0, upper=2> gap_death; // if it died in this step: 0 impossible, 1 that was recorded, 2 it wasn't
  array[H] int<lower=0, upper=H> gap_next; // the row of the following step; 0 for none
  matrix<lower=0>[H, S] gap_count; // individuals whose gap starts at this row, from each stage

  int<lower=0, upper=S> P; // stages whose offspring (or fruits) are counted
  array[P] int<lower=1, upper=S> parent_stage; // which they are
  matrix<lower=0>[G, P] parents; // individuals whose offspring were counted
  matrix<lower=0>[G, P] offspring; // their total
  int<lower=0> B; // kinds of record with some offspring
  vector<lower=0>[B] brood_parents; // the parents in such a record; 1 unless it is a total
  vector<lower=0>[B] brood_size; // and their offspring
  matrix<lower=0>[G, B] broods; // how many records there are of each kind

  int<lower=0, upper=G> R; // environments whose recruits, of unknown parents, were counted
  array[R] int<lower=1, upper=G> recruit_environment; // which they are
  vector<lower=0>[R] recruits; // new individuals at the end of the step
  vector<lower=0>[R] supply; // the fruits, or the parents, that they are put down to; above 0
  vector<lower=0>[R] from_bank; // recruits expected from unseen stages
  vector<lower=0>[S] recruit_stages; // all recruits by stage, plus the prior's weight; 0 where none can enter
  row_vector<lower=0, upper=1>[S] makes_recruits; // 1 for the stages that they are put down to

  array[2] matrix<lower=0>[S, S] known_moves; // means, then sds, of the probabilities that are known from elsewhere
  array[2] matrix<lower=0>[S, S] known_births; // likewise for births per parent
  array[2] vector<lower=0>[S] known_entry; // likewise for what one counted offspring adds to each stage
  matrix<lower=0, upper=1>[S, S] enters; // 1 where known_entry applies to a parent's offspring

  // The formulas have a row for each environment and stage: all environments for stage 1, then for stage 2.
  array[4] int<lower=0> n_covariates; // of each rate
  matrix[G * S, sum(n_covariates)] covariates; // centred and scaled; each rate's columns in turn
  int<lower=0> n_factors; // random effects, such as the years' on survival
  array[n_factors] int<lower=1, upper=4> factor_rate; // the rate that each acts on
  array[n_factors] int<lower=2> n_levels; // of each
  array[n_factors, G * S] int<lower=1> level; // of each row
  int<lower=0> n_correlated; // factors whose effects are correlated
  array[n_correlated] int<lower=1, upper=n_factors> correlated; // which they are

  vector<lower=0>[2] survival_prior; // a and b of the beta prior on each stage's survival
  real<lower=0> moves_prior; // the weight of each move in the Dirichlet prior on a stage's moves
  vector[2] fecundity_prior; // mean and sd of the normal prior on log fecundity and log establishment
  vector[2] shape_prior; // likewise for the log of each negative binomial's shape
  real<lower=0> coefficient_prior; // sd of each coefficient's normal prior
  real<lower=0> spread_prior; // scale of the half-normal prior on each random effect's sd
  real<lower=0> correlation_prior; // shape of the LKJ prior on the correlations
  int<lower=0, upper=1> prior_only; // 1 ignores the observations
}
transformed data {
  int n_sets = max(rate_set);
  int has_broods = P > 0;
  int has_recruits = R > 0;
  matrix[M, S] leaves = rep_matrix(0, M, S); // sums moves by the stage that they start in
  for (m in 1 : M) {
    leaves[m, move_from[m]] = 1;
  }
  row_vector[M] all_moved = rep_row_vector(1, G) * moved;
  matrix[G, S] survived = moved * leaves;
  matrix[G, S] at_risk = survived + died;
  matrix[G, M] directions = rep_matrix(direction, G);

  // Each stage's commonest move has log odds 0, and the others' are parameters.
  array[S] int commonest = rep_array(0, S);
  row_vector[S] no_moves = rep_row_vector(1, S);
  int n_odds = M;
  for (m in 1 : M) {
    int j = move_from[m];
    if (commonest[j] == 0) {
      commonest[j] = m;
      no_moves[j] = 0;
      n_odds -= 1;
    } else if (all_moved[m] > all_moved[commonest[j]]) {
      commonest[j] = m;
    }
  }
  matrix[n_odds, M] odds_of_move = rep_matrix(0, n_odds, M);
  {
    int i = 0;
    for (m in 1 : M) {
      if (commonest[move_from[m]] != m) {
        i += 1;
        odds_of_move[i, m] = 1;
      }
    }
  }

  // Rows of gaps that have equally many steps to follow are computed together.
  array[H] int steps_left;
  array[H] int following; // gap_next, with H + 1 for none
  vector[H] death_recorded;
  vector[H] death_unrecorded;
  matrix[G, H] gap_in_environment = rep_matrix(0, G, H);
  int longest = 0;
  for (h in 1 : H) {
    steps_left[h] = gap_next[h] == 0 ? 1 : steps_left[gap_next[h]] + 1;
    if (steps_left[h] < longest) {
      reject("Rows of gaps with fewer steps to follow must come first, but row ", h, " doesn't.");
    }
    longest = steps_left[h];
    following[h] = gap_next[h] == 0 ? H + 1 : gap_next[h];
    death_recorded[h] = gap_death[h] == 1;
    death_unrecorded[h] = gap_death[h] == 2;
    gap_in_environment[gap_environment[h], h] = 1;
  }
  array[longest + 1] int rows_before = rep_array(0, longest + 1);
  for (h in 1 : H) {
    rows_before[steps_left[h] + 1] = h;
  }
  matrix[H, S] starts_no_gap;
  for (h in 1 : H) {
    for (j in 1 : S) {
      starts_no_gap[h, j] = gap_count[h, j] == 0;
    }
  }
  int some_unrecorded = sum(death_unrecorded) > 0;
  int estimate_recording = some_unrecorded && sum(died) + sum(death_recorded) > 0;
  // The probability that the known moves leave to the estimated ones.
  row_vector[S] spare = (1 - rep_row_vector(1, S) * known_moves[1]) .* (1 - no_moves);

  // Without pooling, a stage that was empty has no survivors, as in a matrix of raw counts.
  matrix[G, S] followed = at_risk;
  for (h in 1 : H) {
    followed[gap_environment[h]] += gap_count[h];
  }
  matrix[n_sets, S] has_rates = rep_matrix(n_sets == 1 || prior_only, n_sets, S);
  for (g in 1 : G) {
    for (j in 1 : S) {
      if (followed[g, j] > 0) {
        has_rates[rate_set[g], j] = 1;
      }
    }
  }

  // Rough information on each rate, which sets the scale on which its effects are sampled.
  row_vector[S] n_survived = rep_row_vector(1, G) * survived + 0.01;
  row_vector[S] n_died = rep_row_vector(1, G) * (died + gap_in_environment * diag_pre_multiply(death_unrecorded, gap_count));
  real survival_information = sum(n_survived .* n_died ./ (n_survived + n_died));
  real growth_information = sum((all_moved .* square(direction)) * leaves
                                - square((all_moved .* direction) * leaves) ./ n_survived);
  row_vector[P] n_offspring = rep_row_vector(1, G) * offspring;
  row_vector[P] mean_brood = n_offspring ./ (rep_row_vector(1, G) * parents + 0.01);
  vector[R] relative_supply = supply * R / fmax(sum(supply), 1e-12);
  vector[n_factors] share_of_level = (1 - prior_only) ./ to_vector(n_levels);
}
parameters {
  matrix[n_sets, S] survival_intercept;
  matrix[n_sets, n_odds] move_intercept;
  matrix[n_sets, P] fecundity_intercept;
  matrix[n_sets, has_recruits] establishment_intercept;
  vector[has_broods] log_offspring_shape; // for one parent
  vector[has_recruits] log_recruit_shape; // for an environment with the mean supply
  vector[estimate_recording] recording_log_odds; // that a death is recorded as one
  vector[sum(n_covariates)] coefficient;
  vector<lower=0>[n_factors] spread;
  vector[sum(n_levels) - n_factors] raw_effect;
  cholesky_factor_corr[max(n_correlated, 1)] correlation_root;
}
transformed parameters {
  vector[n_factors] information;
  vector[sum(n_levels)] effect;
  matrix[n_sets, M] move_log_odds = rep_matrix(0, n_sets, M);
  vector[G] log_lik;
  {
    vector[4] by_rate = [survival_information, growth_information, 0, 0]';
    if (has_broods) {
      by_rate[3] = sum(n_offspring ./ (1 + mean_brood * exp(-log_offspring_shape[1])));
    }
    if (has_recruits) {
      by_rate[4] = sum(recruits) / (1 + mean(recruits) * exp(-log_recruit_shape[1]));
    }
    if (n_factors > 0) {
      information = by_rate[factor_rate] .* share_of_level;
      effect = level_effects(raw_effect, spread, information, n_levels);
    }
    if (n_odds > 0) {
      move_log_odds = move_intercept * odds_of_move;
    }

    // Fates that were seen.
    matrix[G, S] log_odds = survival_intercept[rate_set]
        + to_matrix(added_effects(1, n_covariates, covariates, coefficient, factor_rate, n_levels, level, effect), G, S);
    matrix[G, S] growth
        = to_matrix(added_effects(2, n_covariates, covariates, coefficient, factor_rate, n_levels, level, effect), G, S);
    matrix[G, M] log_weight = move_log_odds[rate_set] + directions .* growth[ : , move_from];
    matrix[G, M] move_weight = exp(log_weight);
    matrix[G, S] all_weight = move_weight * leaves + rep_matrix(no_moves, G);
    log_lik = (moved .* log_weight) * rep_vector(1, M)
              + (survived .* (log_odds - log(all_weight)) - at_risk .* log1p_exp(log_odds)) * rep_vector(1, S);

    // Gaps: chance[h, j] is that of the rest of the record, for an individual in stage j before the step of row h.
    if (H > 0) {
      real recording = estimate_recording ? inv_logit(recording_log_odds[1]) : 1.0 - some_unrecorded;
      matrix[G, S] alive = inv_logit(log_odds);
      matrix[G, S] per_weight = rep_matrix(spare, G) .* alive ./ all_weight;
      matrix[G, S] dying = rep_matrix(spare, G) .* (1 - alive)
                           + rep_matrix(1 - spare - rep_row_vector(1, S) * known_moves[1], G);
      vector[H] if_dead = recording * death_recorded + (1 - recording) * death_unrecorded;
      matrix[H + 1, S] chance = rep_matrix(1, H + 1, S);
      for (depth in 1 : longest) {
        int a = rows_before[depth] + 1;
        int b = rows_before[depth + 1];
        array[b - a + 1] int g = gap_environment[a : b];
        matrix[b - a + 1, S] later = gap_stages[a : b] .* chance[following[a : b]];
        chance[a : b] = per_weight[g] .* ((move_weight[g] .* later[ : , move_to]) * leaves)
                        + later * known_moves[1] + diag_pre_multiply(if_dead[a : b], dying[g]);
      }
      log_lik += gap_in_environment * ((gap_count .* log(chance[1 : H] + starts_no_gap)) * rep_vector(1, S));
      if (estimate_recording) {
        log_lik += log(recording) * (died * rep_vector(1, S));
      }
    }

    // Each parent's offspring are negative binomial. Only the terms without the mean need the separate records.
    if (has_broods) {
      real shape = exp(log_offspring_shape[1]);
      matrix[G, S] added
          = to_matrix(added_effects(3, n_covariates, covariates, coefficient, factor_rate, n_levels, level, effect), G, S);
      matrix[G, P] log_mean = fecundity_intercept[rate_set] + added[ : , parent_stage];
      log_lik += negative_binomial_kernel(offspring, shape * parents, log_mean - log_offspring_shape[1]) * rep_vector(1, P);
      if (B > 0) {
        log_lik += broods * (lgamma(brood_size + shape * brood_parents) - lgamma(shape * brood_parents)
                             - lgamma(brood_size + 1));
      }
    }
    if (has_recruits) {
      vector[G * S] added = added_effects(4, n_covariates, covariates, coefficient, factor_rate, n_levels, level, effect);
      vector[R] expected = from_bank
          + supply .* exp(establishment_intercept[rate_set[recruit_environment], 1] + added[recruit_environment]);
      vector[R] shape = exp(log_recruit_shape[1]) * relative_supply;
      log_lik[recruit_environment] = log_lik[recruit_environment]
          + to_vector(negative_binomial_kernel(to_matrix(recruits), to_matrix(shape), to_matrix(log(expected ./ shape))))
          + lgamma(recruits + shape) - lgamma(shape) - lgamma(recruits + 1);
    }
  }
}
model {
  // The beta and Dirichlet priors, as densities of log odds.
  target += survival_prior[1] * sum(survival_intercept) - sum(survival_prior) * sum(log1p_exp(survival_intercept));
  target += moves_prior * sum(move_log_odds - log((exp(move_log_odds) * leaves) * leaves'));
  if (has_broods) {
    to_vector(fecundity_intercept) ~ normal(fecundity_prior[1], fecundity_prior[2]);
    log_offspring_shape ~ normal(shape_prior[1], shape_prior[2]);
  }
  if (has_recruits) {
    to_vector(establishment_intercept) ~ normal(fecundity_prior[1], fecundity_prior[2]);
    log_recruit_shape ~ normal(shape_prior[1], shape_prior[2]);
  }
  recording_log_odds ~ logistic(0, 1);
  coefficient ~ normal(0, coefficient_prior);
  if (n_factors > 0) {
    spread ~ normal(0, spread_prior);
    raw_effect ~ raw_effects(spread, information, n_levels, correlated, correlation_root);
  }
  if (n_correlated > 1) {
    correlation_root ~ lkj_corr_cholesky(correlation_prior);
  }
  if (!prior_only) {
    target += sum(log_lik);
  }
}
generated quantities {
  matrix[S, S] stated_moves = known_rates_rng(known_moves[1], known_moves[2], 1);
  matrix[S, S] stated_births = known_rates_rng(known_births[1], known_births[2], 0);
  vector[S] entry = to_vector(known_rates_rng(to_matrix(known_entry[1]), to_matrix(known_entry[2]), 0));
  vector[S] recruit_share = rep_vector(0, S); // of each stage among the recruits
  matrix[S, S] A = rep_matrix(0, S, S); // the mean matrix
  real lambda; // its growth rate
  if (has_recruits) {
    recruit_share = to_vector(known_rates_rng(to_matrix(recruit_stages), to_matrix(sqrt(recruit_stages)), 0));
    recruit_share /= sum(recruit_share);
  }
  {
    array[4] matrix[G, S] added;
    for (rate in 1 : 4) {
      added[rate] = to_matrix(added_effects(rate, n_covariates, covariates, coefficient, factor_rate, n_levels, level, effect), G, S);
    }
    matrix[G, M] move_weight = exp(move_log_odds[rate_set] + directions .* added[2][ : , move_from]);
    matrix[G, S] per_weight = has_rates[rate_set] .* inv_logit(survival_intercept[rate_set] + added[1])
                              ./ (move_weight * leaves + rep_matrix(no_moves, G))
                              .* rep_matrix(1 - rep_row_vector(1, S) * stated_moves, G);
    matrix[G, M] move_rate = move_weight .* per_weight[ : , move_from];
    matrix[G, S] counted = rep_matrix(1, G, S); // offspring of one parent, or the parent itself
    vector[G] establishment = rep_vector(0, G);
    if (has_broods) {
      counted[ : , parent_stage] = exp(fecundity_intercept[rate_set] + added[3][ : , parent_stage]);
    }
    if (has_recruits) {
      establishment = exp(establishment_intercept[rate_set, 1] + added[4][ : , 1]);
    }
    matrix[S, M] arrives = rep_matrix(0, S, M);
    for (m in 1 : M) {
      arrives[move_to[m], m] = 1;
    }
    matrix[S, S] survival = stated_moves + diag_post_multiply(arrives, weight' * move_rate) * leaves;
    if (after_breeding) {
      for (g in 1 : G) {
        A += weight[g] * diag_post_multiply(diag_pre_multiply(entry, enters) + establishment[g] * recruit_share * makes_recruits, counted[g])
             * (stated_moves + diag_post_multiply(arrives, move_rate[g]) * leaves);
      }
    } else {
      A = diag_post_multiply(diag_pre_multiply(entry, enters), weight' * counted)
          + recruit_share * (makes_recruits .* ((weight .* establishment)' * counted));
    }
    A += survival + stated_births;
  }
  lambda = dominant_eigenvalue(A);
}
