/**
 * Abundance at each survey, from n(t + 1) = A n(t).
 *
 * A gap of g steps costs about log2(g) products, through the powers A, A^2, A^4, ...
 *
 * @param A Projection matrix; columns are "from"
 * @param initial Abundance at the first survey
 * @param gap Time steps from each survey to the next
 * @param n_powers How many of the powers to form: 2^n_powers must exceed every gap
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
