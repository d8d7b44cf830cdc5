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
  // s is 1 / radius. The reciprocal of the mean is concave in s, so Newton's method climbs from a lower bound.
  // Aiming just below the total keeps s positive when every seedling survived.
  vector[n] aim = total - 0.25;
  vector[n] s = fmax(fmax(mu ./ aim, fmin(a, b) .* ((n_old + n_new) ./ aim - 1)),
                     fmax(a .* (n_old ./ aim - 1), b .* (n_new ./ aim - 1)));
  for (i in 1 : steps) {
    vector[n] by_old = n_old .* a ./ (a + s);
    vector[n] by_new = n_new .* b ./ (b + s);
    vector[n] by_unseen = mu ./ s;
    vector[n] expected = by_old + by_new + by_unseen;
    s += expected .* (expected ./ aim - 1) ./ (by_old ./ (a + s) + by_new ./ (b + s) + by_unseen ./ s);
  }
  vector[n] p = a ./ (a + s);
  vector[n] q = b ./ (b + s);
  vector[n] m = mu ./ s;
  vector[n] p_variance = p .* s ./ (a + s);
  vector[n] q_variance = q .* s ./ (b + s);
  // 33 nodes close the circle. With more, those that are left out are negligible.
  vector[n] nodes = fmax(33, 8.5 + 7 * sqrt(n_old .* p_variance + n_new .* q_variance + m));
  vector[n] spacing = 2 * pi() ./ nodes;
  vector[n] sine_step = sin(spacing);
  vector[n] versine_step = 2 * square(sin(spacing / 2));
  vector[n] sine = sine_step;
  vector[n] versine = versine_step; // 1 - cos(angle), which keeps its digits at small angles
  vector[n] integral = rep_vector(0.5, n);
  for (j in 1 : 16) {
    vector[n] log_size = 0.5 * (n_old .* log1m(2 * p_variance .* versine) + n_new .* log1m(2 * q_variance .* versine))
                         - m .* versine;
    vector[n] phase = n_old .* atan2(p .* sine, 1 - p .* versine) + n_new .* atan2(q .* sine, 1 - q .* versine)
                      + m .* sine - j * total .* spacing;
    vector[n] cosine = 1 - versine;
    integral += exp(log_size) .* cos(phase);
    versine += cosine .* versine_step + sine .* sine_step;
    sine += cosine .* sine_step - sine .* versine_step;
  }
  return n_old .* log1p(a ./ s) + n_new .* log1p(b ./ s) + m + total .* log(s) + log(2 * integral ./ nodes);
}
