/**
 * Probabilities of moving, each a fraction of what the earlier ones leave of its stage.
 *
 * @param fraction Probit of each fraction
 * @param spare For each stage, 1 minus its fixed probabilities
 * @param uses How many of each stage's moves (columns) have each probability (rows)
 * @return The probabilities, then the log Jacobian, up to a constant
 */
vector move_rates(vector fraction, vector spare, array[,] int uses) {
  int M = rows(fraction);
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
 * @param growth The discount
 * @param doublings The sum runs over 2^doublings steps, which keeps it finite whatever the discount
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
 * Fecundities, from a newborn's discounted lifetime output and each fecundity's share of it.
 *
 * By the Euler-Lotka equation that output is 1 when lambda equals the discount. The surveys fix lambda
 * tightly, so they fix the output whatever the other rates are.
 *
 * @param output Log of the output, then the log of each later share over the first
 * @param log_exposure Log of the discounted time for which each fecundity applies
 * @param inverse_max_fecundity Reciprocal of the upper limit on each; 0 for none
 * @return The fecundities, then the log Jacobian
 */
vector birth_rates(vector output, vector log_exposure, real inverse_max_fecundity) {
  int B = rows(output);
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
