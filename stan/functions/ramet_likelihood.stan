// The likelihood of clonal_plant.stan. The top of that file explains it, and its data block says what the arguments
// of the same names are.

/**
 * Each record's position in a list of some of the records, or one past the list's end if it isn't there.
 */
array[] int position_in(array[] int listed, int R) {
  array[R] int position = rep_array(size(listed) + 1, R);
  for (i in 1:size(listed)) {
    position[listed[i]] = i;
  }
  return position;
}

/**
 * The ramets that each record stands for at the present slope. Only the stand-ins' differ from `times`.
 *
 * @param departure For each survivor, its slope less slope_guess
 */
vector record_counts(vector departure, data vector times, data matrix times_terms, array[] int growth_record) {
  int D = cols(times_terms);
  vector[rows(departure)] extra = rep_vector(0, rows(departure));
  for (d in 1:D) {
    extra = (extra + times_terms[:, D + 1 - d]) .* departure;  // Horner's rule
  }
  return times + append_row(extra, 0)[position_in(growth_record, rows(times))];
}

/**
 * The log of Poisson(n) L(n), less log_scale, with a row for each n and a column for each record.
 *
 * For growth (normal) and heads (Poisson) alike, log L(n) has the form a + b n + c n^2 - rate exp(c2 n). With each
 * record's a, b, c and rate, one matrix product gives log L(n) for every record and every n.
 *
 * @param residual Each survivor's next log size, less that expected without attempts
 * @param variance The variance of growth; unused without survivors
 * @param c1 The cost of an attempt on growth
 * @param heads_a The a of each flowering ramet
 * @param extra_heads Its Poisson count, so that b is extra_heads * c2
 * @param rate Its Poisson rate without attempts
 * @param c2 The cost of an attempt on heads
 */
matrix record_log_weights(vector residual, real variance, real c1, vector heads_a, data vector extra_heads, vector rate,
                          real c2, array[] int growth_record, array[] int heads_record, data matrix log_prior,
                          array[] int pattern, data vector log_scale) {
  int K = rows(log_prior);
  int R = size(pattern);
  int G = size(growth_record);
  vector[K] attempts = linspaced_vector(K, 0, K - 1);
  array[R] int term = position_in(append_array(growth_record, heads_record), R);
  vector[R] survivor = append_row(rep_vector(1, G), 0)[position_in(growth_record, R)];
  vector[G] growth_a;
  vector[G] growth_b;
  real growth_c = 0;
  if (G > 0) {
    growth_a = square(residual) * (-0.5 / variance) - 0.5 * log(2 * pi() * variance);
    growth_b = residual * (c1 / variance);
    growth_c = -0.5 * square(c1) / variance;
  }
  vector[R] a = append_row(growth_a, append_row(heads_a, 0))[term] - log_scale;
  vector[R] b = append_row(growth_b, append_row(extra_heads * c2, 0))[term];
  matrix[K, 5] basis = append_col(append_col(append_col(rep_vector(1, K), attempts), log_prior[:, 1]),
                                  append_col(growth_c * square(attempts), -exp(c2 * attempts)));
  matrix[R, 5] terms = append_col(append_col(a, b), append_col(append_col(rep_vector(1, R), survivor),
                                                               append_row(rate, 0)[position_in(heads_record, R)]));
  matrix[K, R] log_weight = basis * terms';
  if (cols(log_prior) > 1) {
    // How each record's log prior on N differs from the plain Poisson's.
    log_weight += (log_prior - rep_matrix(log_prior[:, 1], cols(log_prior)))[:, pattern];
  }
  return log_weight;
}

/**
 * The log likelihood of each site-year, with every ramet's attempts and successes summed out.
 *
 * @param weight Poisson(n) L(n), divided by exp(log_scale), with a row for each n and a column for each record
 * @param count The ramets that each record stands for
 */
vector site_year_log_lik(matrix weight, vector count, real crowding, vector detection, data vector times,
                         data vector log_scale, array[] int evidence, data vector ramets, array[] int records,
                         array[] int tied, array[] int total, data vector known_total, data matrix flagged,
                         data matrix unflagged, data vector radius, array[] int points, array[] int nodes) {
  int K = rows(weight);
  int R = cols(weight);
  int T = size(records);
  int F = rows(detection);
  int J = sum(nodes);
  // Where the records and nodes of each site-year end, after a leading 0.
  array[T + 1] int record_end = cumulative_sum(append_array({0}, records));
  array[T + 1] int node_end = cumulative_sum(append_array({0}, nodes));
  array[J] int node_year;
  array[J] int node_number;  // 1, 3, 5, ... within a site-year
  array[T + 2 * J] int power_row;  // the rows of `powers` that each site-year uses, in turn
  for (t in 1:T) {
    power_row[t + 2 * node_end[t]] = t;
    for (j in 1:nodes[t]) {
      power_row[t + 2 * node_end[t] + j] = T + node_end[t] + j;
      power_row[t + 2 * node_end[t] + nodes[t] + j] = T + J + node_end[t] + j;
      node_year[node_end[t] + j] = t;
      node_number[node_end[t] + j] = 2 * j - 1;
    }
  }
  vector[J] angle;
  row_vector[K] attempts = linspaced_row_vector(K, 0, K - 1);
  row_vector[R] unknown = append_col([1, 1, 0], rep_row_vector(1, F))[evidence];  // 0 where M is known
  row_vector[R] ratio = append_col([-1, 0, 1], (detection ./ (1 - detection))')[evidence];
  vector[T] log_odds = -crowding - log(ramets);  // of establishment
  vector[T] log_failure = log1m_inv_logit(log_odds);
  vector[T] log_lik;

  // u^n for u = 1 - pi, then its real and imaginary parts for u = 1 - pi + pi z, so that `powers * weight` evaluates
  // each record's G(u).
  matrix[T + 2 * J, K] powers;
  if (J > 0) {
    angle = to_vector(node_number) * pi() ./ to_vector(points[node_year]);
    vector[J] re = exp(log_failure)[node_year] + radius[node_year] .* cos(angle);
    vector[J] im = radius[node_year] .* sin(angle);
    powers = append_row(exp(log_failure * attempts), complex_powers(re, im, K));
  } else {
    powers = exp(log_failure * attempts);
  }

  for (t in 1:T) {
    int first = record_end[t] + 1;
    int loose = records[t] - tied[t];
    real value = dot_product(segment(log_scale, first, records[t]), segment(times, first, records[t]))
                 + known_total[t] * log_odds[t];
    if (tied[t] > 0) {
      int n = nodes[t];
      // G(1 - pi), then the real and the imaginary parts of G at the nodes.
      matrix[1 + 2 * n, tied[t]] g = powers[segment(power_row, t + 2 * node_end[t], 1 + 2 * n)]
                                     * weight[:, first:(first + tied[t] - 1)];
      matrix[n, tied[t]] re = g[2:(n + 1)] + rep_matrix(g[1] .* segment(ratio, first, tied[t]), n);
      matrix[n, tied[t]] im = g[(n + 2):(2 * n + 1)];
      value += log_coefficient(re, im, segment(count, first, tied[t]), segment(angle, node_end[t] + 1, n),
                               points[t], total[t])
               + total[t] * (log_odds[t] + log_failure[t] - log(radius[t]));
    }
    // Records that aren't tied to a total are independent of each other.
    if (loose > 0) {
      int start = first + tied[t];
      // G(1 - pi) and G(1).
      matrix[2, loose] g = append_row(powers[t], rep_row_vector(1, K)) * weight[:, start:record_end[t + 1]];
      value += log(g[1] .* segment(ratio, start, loose) + g[2] .* segment(unknown, start, loose))
               * segment(count, start, loose);
    }
    log_lik[t] = value;
  }
  if (F > 0) {
    log_lik += flagged * log(detection) + unflagged * log1m(detection);
  }
  return log_lik;
}
