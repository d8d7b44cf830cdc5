// For rejecting data that contradict themselves.

/**
 * Whether two numbers differ by more than rounding to six digits can explain.
 */
int differ(real a, real b) {
  return abs(a - b) > 1e-5 * fmax(abs(a), abs(b)) + 1e-9;
}

/**
 * Whether any number occurs twice.
 */
int has_repeats(array[] int numbers) {
  int n = size(numbers);
  if (n < 2) {
    return 0;
  }
  vector[n] sorted = to_vector(sort_asc(numbers));
  return min(tail(sorted, n - 1) - head(sorted, n - 1)) == 0;
}
