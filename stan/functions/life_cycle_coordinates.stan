// The rates of any life cycle, from unbounded parameters. Include survey_priors.stan first.

/**
 * Probabilities of moving, by stick-breaking, so that those from one stage sum to less than 1.
 *
 * Each probability is a fraction of the room that the earlier ones leave in its stage. One that several stages
 * share has the least room of any of them.
 *
 * @param fraction Probit of each fraction
 * @param spare For each stage, 1 minus its fixed probabilities
 * @param uses How many of each stage's moves (columns) have each probability (rows)
 * @return The probabilities, then the log Jacobian, up to a constant
 */
vector move_rates(vector fraction, vector spare, array[,] int uses) {
  int M = rows(fraction);
  if (M == 0) {
    return rep_vector(0, 1);
  }
  vector[M] part = Phi(fraction);
  vector[M] room;
  vector[rows(spare)] left = spare;
  for (m in 1 : M) {
    int found = 0;
    for (j in 1 : rows(spare)) {
      if (uses[m, j] > 0) {
        room[m] = found ? fmin(room[m], left[j] / uses[m, j]) : left[j] / uses[m, j];
        found = 1;
      }
    }
    for (j in 1 : rows(spare)) {
      if (uses[m, j] > 0) {
        left[j] -= uses[m, j] * room[m] * part[m];
      }
    }
  }
  return append_row(room .* part, sum(log(room)) - dot_self(fraction) / 2);
}

/**
 * Time steps that a newborn spends in each stage, with step t discounted by growth^t.
 *
 * @param U Moves of living individuals
 * @param newborn Stages in which individuals are born
 * @param growth The growth rate by which later steps are discounted
 * @param doublings The sum runs over 2^doublings steps, which keeps it finite whatever the growth rate
 */
vector discounted_life(matrix U, vector newborn, real growth, int doublings) {
  matrix[rows(U), rows(U)] power = U / growth;
  vector[rows(U)] life = newborn / growth;
  for (b in 1 : doublings) {
    life += power * life;
    if (b < doublings) {
      power = power * power;
    }
  }
  return life;
}

/**
 * For each fecundity, the log of the discounted time that a newborn will spend in the stages that have it.
 *
 * @param U Moves of living individuals
 * @param newborn Stages in which individuals are born
 * @param parents 1 for each stage (columns) that has each fecundity (rows)
 * @param log_lambda A guess at log(lambda), by which later steps are discounted
 * @param doublings As for discounted_life; with 0, every result is 0
 */
vector log_exposures(matrix U, vector newborn, matrix parents, real log_lambda, int doublings) {
  if (doublings == 0 || rows(parents) == 0) {
    return rep_vector(0, rows(parents));
  }
  // The constant keeps this finite for a parent that no newborn can become.
  return log(parents * discounted_life(U, newborn, exp(log_lambda), doublings) + 1e-12);
}

/**
 * Fecundities, from a newborn's discounted lifetime number of offspring and each fecundity's share of it.
 *
 * By the Euler-Lotka equation that number is 1 when it is discounted by lambda. The surveys determine lambda
 * well, so the number is near 1 whatever the other rates are. That makes it easier to sample than a fecundity.
 *
 * @param output Log of that number, then the log of each later fecundity's share over the first one's
 * @param log_exposure The result of log_exposures
 * @param inverse_max_fecundity Reciprocal of the upper limit on each; 0 for none
 * @return The fecundities, then the log Jacobian
 */
vector birth_rates(vector output, vector log_exposure, real inverse_max_fecundity) {
  int B = rows(output);
  if (B == 0) {
    return rep_vector(0, 1);
  }
  vector[B] log_rate = output[1] - log_exposure;
  real log_jacobian = 0;
  if (B > 1) {
    log_rate += log_softmax(append_row(0, output[2 : B]));
  }
  if (inverse_max_fecundity > 0) {
    for (b in 1 : B) {
      real squeeze = log_squeeze(log_rate[b], inverse_max_fecundity);
      log_rate[b] += squeeze;
      log_jacobian += squeeze;
    }
  }
  return append_row(exp(log_rate), log_jacobian + sum(log_rate));
}
