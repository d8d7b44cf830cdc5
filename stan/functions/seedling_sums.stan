// The number of old seedlings at the next census is a sum of two binomials and a Poisson. Its probability is
// (1 - p_old)^old (1 - p_new)^new exp(-mu) times the coefficient of z^total in
//
//   G(z) = (1 + a z)^old (1 + b z)^new exp(mu z),
//
// where a and b are the odds of survival. These functions find that coefficient, term by term where the total is
// small, and from G on a circle where it isn't.

/**
 * The number of ways to split a total among old, new and unseen seedlings.
 *
 * @param unseen Whether any can be unseen
 */
int count_splits(int n_old, int n_new, int total, int unseen) {
  int count = 0;
  for (x in 0 : min(n_old, total)) {
    count += unseen ? min(n_new, total - x) + 1 : total - x <= n_new;
  }
  return count;
}

/**
 * The saddle point of G(z) / z^total, as 1 / z - c: where the count's mean, tilted by z, equals the total.
 *
 * The reciprocal of that mean is concave in 1 / z, so Newton's method converges from a lower bound.
 *
 * @param c 0 for Poisson unseen survivors. Otherwise their factor in G is (1 - c z)^(-mu / c)
 * @param steps Newton steps: 4 + log2 of the largest count is enough
 */
vector saddle_point(data vector n_old, data vector n_new, data vector total, vector a, vector b, vector mu, vector c,
                    data int steps) {
  int n = rows(total);
  // Aiming just below the total keeps s positive when every seedling survived.
  vector[n] aim = total - 0.25;
  vector[n] s = fmax(mu ./ aim, fmax(fmin(a, b) .* ((n_old + n_new) ./ aim - 1),
                                     fmax(a .* (n_old ./ aim - 1), b .* (n_new ./ aim - 1))) - c);
  vector[n] old_weight = n_old .* a;
  vector[n] new_weight = n_new .* b;
  vector[n] old_offset = a + c;
  vector[n] new_offset = b + c;
  for (i in 1 : steps) {
    vector[n] old_sum = old_offset + s;
    vector[n] new_sum = new_offset + s;
    vector[n] by_old = old_weight ./ old_sum;
    vector[n] by_new = new_weight ./ new_sum;
    vector[n] by_unseen = mu ./ s;
    vector[n] expected = by_old + by_new + by_unseen;
    s += expected .* (expected ./ aim - 1) ./ (by_old ./ old_sum + by_new ./ new_sum + by_unseen ./ s);
  }
  return s;
}

/**
 * Log of the coefficient of z^total in G(z), for each element.
 *
 * The coefficient is an integral round a circle. On the circle through the saddle point the integrand is the
 * characteristic function of a count whose mean is the total, so nothing underflows however far the total lies
 * in a tail. It is at most exp(-v (1 - cos(angle))) in size, with v the count's variance, so spacing the
 * trapezoid rule's nodes by 1 / sqrt(v) makes 16 of them enough for a relative error below 1e-10.
 *
 * @param total At least 1, and at most n_old + n_new where mu is 0
 * @param steps Newton steps towards the saddle point: 4 + log2 of the largest count is enough
 */
vector log_coefficient(data vector n_old, data vector n_new, data vector total, vector a, vector b, vector mu,
                       data int steps) {
  int n = rows(total);
  vector[n] s = saddle_point(n_old, n_new, total, a, b, mu, rep_vector(0, n), steps);
  // On that circle the survivals are p = a / (a + s) and b / (b + s), and the Poisson mean is m.
  // For each survival, `lean` is 2 p - 1 and `spread` is 4 p (1 - p).
  vector[n] old_lean = (a - s) ./ (a + s);
  vector[n] new_lean = (b - s) ./ (b + s);
  vector[n] old_spread = 4 * a .* s ./ square(a + s);
  vector[n] new_spread = 4 * b .* s ./ square(b + s);
  vector[n] m = mu ./ s;
  // The node at angle 0, and 16 on each side, cover a circle of 33 nodes. On a finer circle the rest are negligible.
  vector[n] nodes = fmax(33, 8.5 + 7 * sqrt(0.25 * (n_old .* old_spread + n_new .* new_spread) + m));
  vector[n] half_spacing = pi() ./ nodes;
  vector[n] drift = (n_old + n_new - 2 * total) .* half_spacing;
  vector[n] twice_m = 2 * m;
  vector[n] integral = rep_vector(0.5, n);
  for (j in 1 : 16) {
    // The integrand's size and phase at node j, written with the tangent of half its angle.
    vector[n] t = tan(j * half_spacing);
    vector[n] half_sine = t ./ (1 + square(t));
    vector[n] haversine = t .* half_sine;
    vector[n] log_size = (0.5 * n_old) .* log1m(old_spread .* haversine)
                         + (0.5 * n_new) .* log1m(new_spread .* haversine) - twice_m .* haversine;
    vector[n] phase = j * drift + n_old .* atan(old_lean .* t) + n_new .* atan(new_lean .* t) + twice_m .* half_sine;
    integral += exp(log_size) .* cos(phase);
  }
  return n_old .* log1p(a ./ s) + n_new .* log1p(b ./ s) + m + total .* log(s) + log(2 * integral ./ nodes);
}
