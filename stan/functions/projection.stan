/**
 * A square matrix with each rate in its entries, and zeros elsewhere.
 *
 * @param rate The rates
 * @param source For each entry, column by column, the number of its rate; one more than the last for none
 * @param S Number of stages
 */
matrix place_rates(vector rate, array[] int source, int S) {
  return to_matrix(append_row(rate, 0)[source], S, S);
}

/**
 * How many of the powers A, A^2, A^4, ... it takes to cover the longest gap between surveys.
 */
int powers_needed(array[] int gap) {
  int n_powers = 1;
  while (2 ^ n_powers <= max(gap)) {
    n_powers += 1;
  }
  return n_powers;
}

/**
 * Abundance at each survey, from n(t + 1) = A n(t).
 *
 * A gap of g steps costs about log2(g) products, through the powers A, A^2, A^4, ...
 *
 * @param A Projection matrix; columns are "from"
 * @param initial Abundance at the first survey
 * @param gap Time steps from each survey to the next
 * @param n_powers How many of the powers to form: 2^n_powers must exceed every gap (see powers_needed)
 * @return One column per survey
 */
matrix project(matrix A, vector initial, array[] int gap, int n_powers) {
  int S = rows(A);
  array[n_powers] matrix[S, S] power;
  matrix[S, size(gap) + 1] abundance;
  vector[S] n = initial;
  power[1] = A;
  for (b in 2 : n_powers) {
    power[b] = power[b - 1] * power[b - 1];
  }
  abundance[ : , 1] = n;
  for (i in 1 : size(gap)) {
    int left = gap[i];
    for (b in 1 : n_powers) {
      if (left % 2 == 1) {
        n = power[b] * n;
      }
      left = left %/% 2;
    }
    abundance[ : , i + 1] = n;
  }
  return abundance;
}

/**
 * Abundance at each survey, when every time step multiplies the projection by random factors.
 *
 * @param A Projection matrix; columns are "from"
 * @param initial Abundance at the first survey
 * @param gap Time steps from each survey to the next
 * @param stage_factor The factor of each stage (rows) in each time step (columns)
 * @param shared_factor The factor of the whole population over each gap
 * @return One column per survey
 */
matrix project_with_shocks(matrix A, vector initial, array[] int gap, matrix stage_factor, vector shared_factor) {
  matrix[rows(A), size(gap) + 1] abundance;
  vector[rows(A)] n = initial;
  int done = 0;
  abundance[ : , 1] = n;
  for (i in 1 : size(gap)) {
    for (t in 1 : gap[i]) {
      n = stage_factor[ : , done + t] .* (A * n);
    }
    done += gap[i];
    n *= shared_factor[i];
    abundance[ : , i + 1] = n;
  }
  return abundance;
}
