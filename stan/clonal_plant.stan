// Growth, flower heads and clonal reproduction of a clonal plant (Metcalf et al. 2009).
//
// Each year a ramet attempts N ~ Poisson(theta) new ramets, of which M ~ Binomial(N, pi) establish. Attempts cost it
// growth or flower heads, and L(N) is the likelihood of its growth or heads given N. Usually neither N nor M is seen.
// The data have only m, the total of new ramets at the site that year, and a flag on ramets seen to have made one.
//
// The likelihood of a site-year sums over every way to divide m among its ramets. Generating functions do that sum.
// With G(u) = sum over n of Poisson(n) L(n) u^n, the coefficient of z^M in G(1 - pi + pi z) is a ramet's chance of its
// data and M new ramets. The likelihood is therefore the coefficient of z^m in the product, over the ramets, of
//
//   G(1 - pi + pi z) + ratio * G(1 - pi).
//
// The second term reweights M = 0 for the flag. `ratio` is -1 for a flagged ramet, which rules M = 0 out. For an
// unflagged one it is detection / (1 - detection), or 0 if the flag's absence tells nothing. The coefficient is found
// as an integral round a circle in the complex plane: see log_coefficient.
//
// Death and flowering are in clonal_plant_fates.stan.
functions {
  #include functions/data_checks.stan
  #include functions/ramet_totals.stan
}
data {
  int<lower=1> S;                               // sites
  int<lower=1> T;                               // site-years
  int<lower=1> K;                               // attempts are summed from 0 to K - 1
  real<lower=0> theta;                          // mean attempts of a ramet
  int<lower=0, upper=1> costs;                  // whether attempts affect growth and heads
  int<lower=0, upper=1> crowded;                // whether the data tell about establishment and crowding
  int<lower=0, upper=1> site_slopes;            // whether each site has its own slopes (model II)
  int<lower=0, upper=1> truncated;              // heads: 0 shifted Poisson, 1 zero-truncated Poisson

  // A record is one ramet in one year, or several with the same data. Records are sorted by site-year.
  int<lower=T> R;                               // records
  vector[R] times;                              // ramets that each record stands for
  int<lower=1> P;                               // patterns of what is known of N and M; in the first, nothing is
  matrix[K, P] log_prior;                       // log of Poisson(n), times choose(n, M) if M is known; -1e6 for log 0
  array[R] int<lower=1, upper=P> pattern;       // each record's pattern
  vector[R] log_scale;                          // rough log likelihood, against underflow; equal in a set of stand-ins
  int<lower=0> F;                               // detection probabilities to estimate; 0 to condition on the flags
  array[R] int<lower=1, upper=3 + F> evidence;  // 1 flagged, 2 nothing known, 3 M known, 3 + f unflagged (detection f)

  int<lower=0, upper=R> G;                      // survivors with both sizes
  array[G] int<lower=1, upper=R> growth_record; // their records
  array[G] int<lower=1, upper=S> growth_site;   // their sites
  vector[G] growth_size;                        // log size, less the site's mean
  vector[G] next_size;                          // log size a year later

  // An optional shortcut. A survivor's log factor in the product is a smooth function of one number,
  // next_size - slope * growth_size. The sum over a site-year's survivors can therefore be interpolated from a few
  // artificial records, the "stand-ins". They have a growth_size of 0, and their `times` are the interpolation
  // weights, which are polynomials in the slope.
  int<lower=0> D;                               // degree of those polynomials; 0 without stand-ins
  vector[S] slope_guess;                        // the slope at which the weights equal `times`
  matrix[G, D] times_terms;                     // coefficients of the powers 1 to D of (slope - slope_guess)

  int<lower=0, upper=R> H;                      // flowering ramets with a size and a head count
  array[H] int<lower=1, upper=R> heads_record;  // their records
  array[H] int<lower=1, upper=S> heads_site;    // their sites
  vector[H] heads_size;                         // log size, less the site's mean
  vector<lower=1>[H] heads;                     // flower heads

  // Site-years. A record is "tied" if its M is unknown but counts towards a known total. Tied records come first.
  vector<lower=1>[T] ramets;                    // ramets present in each site-year
  array[T] int<lower=1> records;                // its records
  array[T] int<lower=0> tied;                   // how many of them are tied
  array[T] int<lower=0> total;                  // new ramets of the tied records
  vector<lower=0>[T] known_total;               // new ramets of the records with known M
  matrix<lower=0>[T, F] flagged;                // flagged ramets, for each detection probability
  matrix<lower=0>[T, F] unflagged;              // unflagged ramets that may have made a ramet
  vector<lower=0>[T] radius;                    // pi times the radius of the circle; best near the saddle point
  array[T] int<lower=2> points;                 // points on that circle, an even number
  array[T] int<lower=0> nodes;                  // how many of them are evaluated; 0 where no record is tied

  vector[S] growth_intercept_mean;              // normal prior on each site's growth intercept: mean
  real<lower=0> growth_intercept_sd;            // and sd
  vector[2] growth_slope_prior;                 // normal: mean and sd
  vector[2] growth_cost_prior;                  // normal
  vector<lower=0>[2] growth_variance_prior;     // inverse gamma: shape and scale
  vector[2] heads_intercept_prior;              // normal
  vector[2] heads_slope_prior;                  // normal
  int<lower=0, upper=1> heads_slope_positive;   // whether that prior is cut off at 0
  vector[2] heads_cost_prior;                   // normal
  vector[2] crowding_prior;                     // normal
  vector<lower=0>[2] detection_prior;           // beta
}
transformed data {
  if (min([growth_intercept_sd, growth_slope_prior[2], growth_cost_prior[2], heads_intercept_prior[2],
           heads_slope_prior[2], heads_cost_prior[2], crowding_prior[2], min(growth_variance_prior),
           min(detection_prior)]) <= 0) {
    reject("The sds of the normal priors, and the parameters of the inverse gamma and the beta, must be above 0.");
  }
  if (costs) {
    if (theta == 0) {
      reject("theta must be above 0 if attempts have costs.");
    }
    for (n in 1:K) {
      if (abs(exp(log_prior[n, 1]) - exp(poisson_lpmf(n - 1 | theta))) > 1e-5) {
        reject("The first column of log_prior must be the log of Poisson(n) with the mean theta, ", theta, ".");
      }
    }
  }
  if (has_repeats(append_array(growth_record, heads_record))) {
    reject("A record may be in growth_record or in heads_record, and only once.");
  }
  if (sum(records) != R) {
    reject("records sums to ", sum(records), ", but R is ", R, ".");
  }
  if (!crowded && sum(total) + sum(known_total) > 0) {
    reject("There are new ramets, so crowded must be 1.");
  }
  for (d in 1:D) {
    // The weights of a set of stand-ins add up to the same number at every slope.
    vector[G] scaled = times_terms[:, d] .* log_scale[growth_record];
    if (abs(sum(scaled)) > 1e-4 * (1 + sum(abs(scaled)))) {
      reject("log_scale must be equal in a set of stand-ins, and each column of their times_terms must sum to 0.");
    }
  }
  for (t in 1:T) {
    int first = sum(head(records, t)) - records[t] + 1;
    real present = sum(segment(times, first, records[t]));
    real sprouted = 0;  // flagged ramets among the tied records
    if (abs(present - ramets[t]) > 0.1) {
      reject("ramets[", t, "] is ", ramets[t], ", but the records of that site-year stand for ", present, ".");
    }
    if (tied[t] > records[t] || (tied[t] == 0 && total[t] > 0)) {
      reject("tied[", t, "] must be at most records[", t, "], and above 0 if total[", t, "] is.");
    }
    if (tied[t] > 0 && (radius[t] == 0 || points[t] % 2 == 1 || nodes[t] == 0 || 2 * nodes[t] > points[t])) {
      reject("Site-year ", t, " needs a radius above 0, an even number of points, and from 1 to points / 2 nodes.");
    }
    for (r in first:(first + tied[t] - 1)) {
      if (evidence[r] == 3) {
        reject("Record ", r, " has a known M, so it can't be tied. Put the tied records of a site-year first.");
      }
      sprouted += (evidence[r] == 1) * times[r];
    }
    if (tied[t] > 0 && (total[t] < sprouted - 0.1 || total[t] > (K - 1) * ramets[t])) {
      reject("total[", t, "] is ", total[t], ". It must be at least the ", sprouted,
             " flagged ramets, and at most K - 1 for each ramet.");
    }
    if (F > 0) {
      if (sum(flagged[t]) + sum(unflagged[t]) > ramets[t]) {
        reject("flagged[", t, "] and unflagged[", t, "] add up to more than the ", ramets[t], " ramets.");
      }
    }
  }

  int grows = G > 0;
  int flowers = H > 0;
  int slopes = site_slopes ? S : 1;
  int J = sum(nodes);
  real least_slope = heads_slope_positive ? 0 : negative_infinity();
  array[G] int growth_group = site_slopes ? growth_site : rep_array(1, G);
  array[H] int heads_group = site_slopes ? heads_site : rep_array(1, H);
  vector[K] attempts = linspaced_vector(K, 0, K - 1);
  vector[H] extra_heads = heads - (1 - truncated);
  vector[H] log_factorial = lgamma(extra_heads + 1);
  // How each record's log prior on N differs from the plain Poisson's.
  matrix[K, R] log_departure = (log_prior - rep_matrix(log_prior[:, 1], P))[:, pattern];
  row_vector[R] unknown = append_col([1, 1, 0], rep_row_vector(1, F))[evidence];  // 0 where M is known

  // Each record's position in a list of the survivors, then the flowering ramets, then one entry for all others.
  array[R] int term = rep_array(G + H + 1, R);
  array[R] int head_term = rep_array(H + 1, R);
  matrix[R, 2] kinds = rep_matrix([1, 0], R);  // a column of ones, and a column that is 1 for survivors
  for (g in 1:G) {
    term[growth_record[g]] = g;
    kinds[growth_record[g], 2] = 1;
  }
  for (h in 1:H) {
    term[heads_record[h]] = G + h;
    head_term[heads_record[h]] = h;
  }

  // Where the records and nodes of each site-year end, after a leading 0.
  array[T + 1] int record_end = cumulative_sum(append_array({0}, records));
  array[T + 1] int node_end = cumulative_sum(append_array({0}, nodes));
  array[J] int node_year;
  array[T + 2 * J] int power_row;  // the rows of `powers` that each site-year uses, in turn
  vector[J] angle;
  vector[T] scale_total;
  for (t in 1:T) {
    power_row[t + 2 * node_end[t]] = t;
    for (j in 1:nodes[t]) {
      power_row[t + 2 * node_end[t] + j] = T + node_end[t] + j;
      power_row[t + 2 * node_end[t] + nodes[t] + j] = T + J + node_end[t] + j;
      node_year[node_end[t] + j] = t;
      angle[node_end[t] + j] = (2 * j - 1) * pi() / points[t];
    }
    scale_total[t] = dot_product(segment(log_scale, record_end[t] + 1, records[t]),
                                 segment(times, record_end[t] + 1, records[t]));
  }
}
parameters {
  // The data tell far more about the mean and variance of growth, averaged over N, than about the cost of an attempt.
  // So those averages are sampled, and the paper's parameters are derived from them. The same goes for heads.
  vector[grows * S] growth_level;                             // growth_intercept + theta * growth_cost
  vector[grows * slopes] growth_slope;
  vector<lower=0>[grows] total_variance;                      // growth_variance + theta * growth_cost^2
  vector<lower=-1, upper=1>[grows * costs] correlation;       // between N and growth
  vector[flowers * S] heads_level;                            // heads_intercept + log E exp(heads_cost * N)
  vector<lower=least_slope>[flowers * slopes] heads_slope;
  vector[flowers * costs] heads_cost;
  vector[crowded] crowding;
  vector<lower=0, upper=1>[F] detection;
}
transformed parameters {
  // The sum of a vector of length 0 or 1 is its value, or 0 for a part that is left out.
  vector[grows * costs] growth_cost = correlation * sqrt(sum(total_variance) / theta);
  vector[grows] growth_variance = total_variance * (1 - sum(square(correlation)));
  vector[grows * S] growth_intercept = growth_level - theta * sum(growth_cost);
  vector[flowers * S] heads_intercept = heads_level - theta * expm1(sum(heads_cost));
  vector[T] log_lik;
  {
    real c1 = sum(growth_cost);
    real c2 = sum(heads_cost);
    vector[T] log_odds = -sum(crowding) - log(ramets);  // of establishment
    vector[T] log_failure = log1m_inv_logit(log_odds);
    row_vector[R] ratio = append_col([-1, 0, 1], (detection ./ (1 - detection))')[evidence];
    matrix[T + 2 * J, K] powers;  // u^n for u = 1 - pi, then its real and imaginary parts for u = 1 - pi + pi z
    matrix[K, R] weight;          // Poisson(n) L(n), divided by exp(log_scale)

    // For growth (normal) and heads (Poisson) alike, log L(n) has the form a + b n + c n^2 - rate exp(c2 n).
    // Find each record's a, b, c and rate. One matrix product then gives log L(n) for every record and every n.
    vector[G] growth_a;
    vector[G] growth_b;
    real growth_c = 0;
    vector[G] extra_times = rep_vector(0, G);
    vector[R] count;
    vector[H] heads_a;
    vector[H] rate;
    if (grows) {
      real variance = growth_variance[1];
      vector[G] residual = next_size - growth_intercept[growth_site] - growth_slope[growth_group] .* growth_size;
      growth_a = square(residual) * (-0.5 / variance) - 0.5 * log(2 * pi() * variance);
      growth_b = residual * (c1 / variance);
      growth_c = -0.5 * square(c1) / variance;
    }
    // The stand-ins' weights at the present slope, by Horner's rule.
    if (D > 0) {
      vector[G] departure = growth_slope[growth_group] - slope_guess[growth_site];
      for (d in 1:D) {
        extra_times = (extra_times + times_terms[:, D + 1 - d]) .* departure;
      }
    }
    count = times + append_row(extra_times, rep_vector(0, H + 1))[term];
    if (flowers) {
      vector[H] log_rate = heads_intercept[heads_site] + heads_slope[heads_group] .* heads_size;
      heads_a = extra_heads .* log_rate - log_factorial;
      rate = exp(log_rate);
    }
    {
      vector[R] a = append_row(growth_a, append_row(heads_a, 0))[term] - log_scale;
      vector[R] b = append_row(growth_b, append_row(extra_heads * c2, 0))[term];
      matrix[K, 5] basis = append_col(append_col(append_col(rep_vector(1, K), attempts), log_prior[:, 1]),
                                      append_col(growth_c * square(attempts), -exp(c2 * attempts)));
      matrix[R, 5] terms = append_col(append_col(a, b), append_col(kinds, append_row(rate, 0)[head_term]));
      matrix[K, R] log_weight = basis * terms';
      weight = P > 1 ? exp(log_weight + log_departure) : exp(log_weight);
    }
    // A zero-truncated Poisson is divided by its chance of at least one head.
    if (flowers && truncated) {
      weight = weight ./ append_col(-expm1(-exp(c2 * attempts) * rate'), rep_vector(1, K))[:, head_term];
    }
    // The powers of u, so that `powers * weight` evaluates each record's G(u).
    if (J > 0) {
      vector[J] re = exp(log_failure)[node_year] + radius[node_year] .* cos(angle);
      vector[J] im = radius[node_year] .* sin(angle);
      powers = append_row(exp(log_failure * attempts'), complex_powers(re, im, K));
    } else {
      powers = exp(log_failure * attempts');
    }

    for (t in 1:T) {
      int first = record_end[t] + 1;
      int loose = records[t] - tied[t];
      real value = scale_total[t] + known_total[t] * log_odds[t];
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
  }
}
model {
  target += sum(log_lik);
  if (grows) {
    target += normal_lpdf(growth_intercept | growth_intercept_mean, growth_intercept_sd);
    target += normal_lpdf(growth_slope | growth_slope_prior[1], growth_slope_prior[2]);
    target += inv_gamma_lpdf(growth_variance | growth_variance_prior[1], growth_variance_prior[2]);
  }
  if (grows && costs) {
    target += normal_lpdf(growth_cost | growth_cost_prior[1], growth_cost_prior[2]);
    // The Jacobian from (total_variance, correlation) to (growth_variance, growth_cost).
    target += 0.5 * log(total_variance[1] / theta);
  }
  if (flowers) {
    target += normal_lpdf(heads_intercept | heads_intercept_prior[1], heads_intercept_prior[2]);
    target += normal_lpdf(heads_slope | heads_slope_prior[1], heads_slope_prior[2]);
  }
  if (flowers && costs) {
    target += normal_lpdf(heads_cost | heads_cost_prior[1], heads_cost_prior[2]);
  }
  if (crowded) {
    target += normal_lpdf(crowding | crowding_prior[1], crowding_prior[2]);
  }
  if (F > 0) {
    target += beta_lpdf(detection | detection_prior[1], detection_prior[2]);
  }
}
