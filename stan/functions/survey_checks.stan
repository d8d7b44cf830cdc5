// The checks that the stage-frequency programs make of their data, whose names the arguments have.
// Each rejects, or returns 1: the embedded engine can't call a void function on data.
// Include data_checks.stan first.

/**
 * Rejects classes that don't add up to their total.
 */
int check_classes(matrix seen) {
  int C = rows(seen) - 1;
  row_vector[cols(seen)] together = rep_row_vector(1, C) * seen[1 : C];
  if (max(seen .* (1 - seen)) > 0 || min(seen * rep_vector(1, cols(seen))) == 0) {
    reject("seen must hold only 0 and 1, with at least one stage in every class.");
  }
  if (max(abs(seen[C + 1] - together)) > 0) {
    reject("The last row of seen must be the sum of the others, which is ", together, ".");
  }
  return 1;
}

/**
 * Rejects records that aren't the same counts as `count`.
 */
int check_records(vector count, vector count_units, vector record, vector record_units, vector record_times) {
  real individuals = sum(record_times .* record);
  real units = sum(record_times .* record_units);
  if (min(append_row(append_row(count_units, record_units), 1)) == 0) {
    reject("count_units and record_units must be above 0. Leave out a count for which nothing was searched.");
  }
  if (differ(individuals, sum(count)) || differ(units, sum(count_units))) {
    reject("The records hold ", individuals, " individuals on ", units, " units, but the counts hold ", sum(count),
           " on ", sum(count_units), ". Without counts on single units, give record = count, ",
           "record_units = count_units and record_times = 1.");
  }
  // With as many records as counts, no count has been divided, so the records must be copies.
  if (!differ(sum(record_times), rows(count))) {
    if (differ(sum(record_times .* square(record)), sum(square(count)))
        || differ(sum(record_times .* record .* record_units), sum(count .* count_units))) {
      reject("There is one record for each count, so record and record_units must be copies of count and count_units.");
    }
  }
  return 1;
}

/**
 * Rejects a negative rate or sd in any of the priors that log_scale_prior takes.
 */
int check_scale_priors(vector initial, vector clumping, vector concentration, vector density_sd) {
  matrix[4, 4] priors = append_col(append_col(initial, clumping), append_col(concentration, density_sd));
  if (min(priors[2]) < 0 || min(priors[4]) < 0) {
    reject("Elements 2 and 4 of initial_prior, clumping_prior, concentration_prior and density_sd_prior ",
           "are a rate and 1 / sd, so they can't be negative.");
  }
  return 1;
}

/**
 * Rejects rough estimates that can't centre and scale the level.
 */
int check_level(vector level_weight, real level_variance, real clumping_variance, int clumped) {
  if (abs(sum(level_weight) - 1) > 0.01) {
    reject("level_weight sums to ", sum(level_weight), ", and must sum to 1.");
  }
  if (level_variance + clumped * clumping_variance == 0) {
    reject("level_variance must be above 0. If in doubt, use 0.01.");
  }
  return 1;
}

/**
 * Rejects a life cycle whose parts disagree.
 */
int check_life_cycle(array[] int move_source, array[] int birth_source, matrix fixed_moves, array[,] int uses,
                     matrix parents, vector newborn) {
  int S = rows(fixed_moves);
  int M = size(uses);
  int B = rows(parents);
  row_vector[S] spare = 1 - rep_row_vector(1, S) * fixed_moves;
  // `uses` and `parents` as the sources give them, with a last row for the entries that have no rate.
  matrix[M + 1, S] moves = rep_matrix(0, M + 1, S);
  matrix[B + 1, S] births = rep_matrix(0, B + 1, S);
  for (j in 1 : S) {
    for (i in 1 : S) {
      int entry = i + S * (j - 1);
      moves[move_source[entry], j] += 1;
      births[birth_source[entry], j] = 1;
      if (birth_source[entry] <= B && newborn[i] == 0) {
        reject("birth_source has births into stage ", i, ", but newborn[", i, "] is 0.");
      }
    }
    if (spare[j] < -1e-8 || (spare[j] <= 0 && moves[M + 1, j] < S)) {
      reject("The fixed_moves from stage ", j, " sum to ", 1 - spare[j], ". They can't exceed 1, ",
             "and must leave room for any move that is estimated.");
    }
  }
  for (m in 1 : M) {
    if (max(moves[m]) == 0) {
      reject("Probability ", m, " is in no entry of move_source.");
    }
    if (max(abs(moves[m] - to_row_vector(uses[m]))) > 0) {
      reject("uses[", m, "] disagrees with move_source, by which it is ", moves[m], ".");
    }
  }
  for (b in 1 : B) {
    if (max(births[b]) == 0) {
      reject("Fecundity ", b, " is in no entry of birth_source.");
    }
    if (max(abs(births[b] - parents[b])) > 0) {
      reject("parents[", b, "] disagrees with birth_source, by which it is ", births[b], ".");
    }
  }
  return 1;
}
