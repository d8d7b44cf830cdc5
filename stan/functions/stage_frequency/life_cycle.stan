// From `fraction`, `output` and `rough_log_lambda` to `rate` and the projection matrix `A`. Adds to `log_jacobian`.

matrix[S, S] A = fixed_moves;
if (M > 0) {
  vector[M + 1] moves = move_rates(fraction, 1 - (rep_row_vector(1, S) * fixed_moves)', uses);
  rate[1 : M] = moves[1 : M];
  log_jacobian += moves[M + 1];
  A += to_matrix(append_row(moves[1 : M], 0)[move_source], S, S);
}
if (R > M) {
  vector[R - M] log_exposure = rep_vector(0, R - M);
  if (doublings > 0) {
    // The constant keeps this finite for a parent that no newborn can become.
    log_exposure = log(parents * discounted_life(A, newborn, exp(rough_log_lambda), doublings) + 1e-12);
  }
  vector[R - M + 1] births = birth_rates(output, log_exposure, inverse_max_fecundity);
  rate[(M + 1) : R] = births[1 : (R - M)];
  log_jacobian += births[R - M + 1];
  A += to_matrix(append_row(births[1 : (R - M)], 0)[birth_source], S, S);
}
A += fixed_births;
