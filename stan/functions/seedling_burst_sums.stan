// With arrivals in bursts, the unseen survivors are negative binomial, and the function G of seedling_sums.stan is
//
//   G(z) = (1 + a z)^old (1 + b z)^new (1 - c z)^(-r).
//
// Its coefficient of z^total is again an integral round a circle, found by the trapezoid rule. With M nodes the rule
// gives that coefficient plus those at total - M, total + M and so on. There are two ways to make those negligible:
//   - If r is large, the count is nearly normal. On the circle through the saddle point it is enough for M to be 11
//     of its sds, and only the 24 nodes on each side of angle 0 matter.
//   - Otherwise the count can have a long upper tail. Then all of 2 total + 1 nodes are used, which leaves nothing at
//     total - M, on a circle that is just small enough to damp the rest by exp(-23) (Abate and Whitt 1992).

/**
 * The nodes on each side of angle 0 that are used for one census.
 *
 * @param found The new seedlings that were seen, which r exceeds
 */
int count_nodes(int total, int found) {
  return found >= 20 ? min(total, 24) : total;
}

/**
 * Log of the coefficient of z^total in G(z), for each census, with an error near 1e-10.
 *
 * @param total At least 1, and at most n_old + n_new where c is 0
 * @param whole 1 where every node of the circle is used, and otherwise 0
 * @param census The census of each node. Those of one census are consecutive
 * @param position Each node's position on its circle, from 1
 * @param first_node Each census's first node, and then one more than the last node
 * @param nodes 1, 2, and so on to the number of nodes
 * @param steps As for saddle_point
 */
vector log_burst_coefficient(data vector n_old, data vector n_new, data vector total, vector a, vector b, vector c,
                             vector r, data vector whole, array[] int census, data vector position,
                             array[] int first_node, array[] int nodes, data int steps) {
  int n = rows(total);
  int n_nodes = size(nodes);
  // s is 1 / radius, and `gap` is s - c.
  vector[n] gap = saddle_point(n_old, n_new, total, a, b, r .* c, c, steps);
  gap += (gap + c) .* (whole .* expm1(23 ./ (2 * total + 1)));
  vector[n] s = gap + c;
  // On that circle the survivals are p = a / (a + s) and b / (b + s), and the unseen survivors' mean is r m.
  // For each survival, `lean` is 2 p - 1 and `spread` is 4 p (1 - p).
  vector[n] old_lean = (a - s) ./ (a + s);
  vector[n] new_lean = (b - s) ./ (b + s);
  vector[n] old_spread = 4 * a .* s ./ square(a + s);
  vector[n] new_spread = 4 * b .* s ./ square(b + s);
  vector[n] m = c ./ gap;
  vector[n] unseen_spread = 4 * m .* (1 + m);
  vector[n] count_sd = 0.5 * sqrt(n_old .* old_spread + n_new .* new_spread + r .* unseen_spread);
  vector[n] circle = whole .* (2 * total + 1) + (1 - whole) .* fmax(49, 10 + 11 * count_sd); // M

  // The integrand's size and phase at each node, written with the tangent of half its angle.
  vector[n_nodes] half_angle = position .* (pi() ./ circle)[census];
  vector[n_nodes] t = tan(half_angle);
  vector[n_nodes] half_sine = t ./ (1 + square(t));
  vector[n_nodes] haversine = t .* half_sine;
  vector[n_nodes] node_r = r[census];
  vector[n_nodes] twice_m = (2 * m)[census];
  vector[n_nodes] log_size = 0.5 * (n_old[census] .* log1m(old_spread[census] .* haversine)
                                    + n_new[census] .* log1m(new_spread[census] .* haversine)
                                    - node_r .* log1p(unseen_spread[census] .* haversine));
  vector[n_nodes] phase = (n_old + n_new - 2 * total)[census] .* half_angle
                          + n_old[census] .* atan(old_lean[census] .* t) + n_new[census] .* atan(new_lean[census] .* t)
                          + node_r .* atan(twice_m .* half_sine ./ (1 + twice_m .* haversine));
  vector[n] integral = 1 + csr_matrix_times_vector(n, n_nodes, rep_vector(2, n_nodes), nodes, first_node,
                                                   exp(log_size) .* cos(phase));
  return n_old .* log1p(a ./ s) + n_new .* log1p(b ./ s) + r .* log1p(m) + total .* log(s) + log(integral ./ circle);
}
