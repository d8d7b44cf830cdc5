// Metcalf, Stephens, Rees, Louda and Keeler (2009): the life history of a clonal thistle, in its model I.
//
// Each site has its own intercepts. For a ramet of log size y, measured from its site's mean, in one year:
//
//   fate Z            log odds against staying alive: beta_h1 + beta_h2 y of death, beta_g1 + beta_g2 y of flowering
//   attempts N        ~ Poisson(theta)                                   at making new ramets
//   next log size     ~ normal(gamma0 + gamma1 y + c1 N, sqrt(sigma2))   equation 2
//   flower heads W    ~ 1 + Poisson(exp(eta0 + eta1 y + c2 N))           equation 3
//   new ramets M      ~ binomial(N, 1 / (1 + exp(delta) R))              equation 5, among the site's R ramets
//   seedlings b       ~ Poisson(lambda_Se * the site's flower heads)
//
// Nobody sees N or M. The data have m, the sum of M over a site-year, and a flag V on ramets that were seen to make one.
// The paper imputes N and M; here they are summed out, in summed_over_ramets.
//
// Few flowering ramets, or few flags, can leave the sign of a cost (c1, c2) in doubt. The chains start at the likelier
// sign of c2, and may not visit the other. `pydemog fit clonal-plant` looks for both, and is much faster.
functions {
  /**
   * For each number of attempts N (rows) and each ramet (columns), the log probability of N and of the ramet's growth
   * or flower heads.
   *
   * @param log_poisson Log probability of N = 0, 1, ...
   * @param size_next Size a year later; 0 for none
   * @param W Flower heads; 0 for none
   * @param growth Mean log size a year later, without attempts
   * @param heads Log of the mean of W - 1, without attempts
   */
  matrix attempts_and_data(vector log_poisson, vector size_next, array[] int W, vector growth, vector heads,
                           real c1, real c2, real sigma2) {
    int K = rows(log_poisson);
    vector[K] N = linspaced_vector(K, 0, K - 1);
    vector[K] growth_cost = c1 * N;
    vector[K] heads_cost = c2 * N;
    vector[K] normal_constant = log_poisson - 0.5 * log(2 * pi() * sigma2);
    real half_precision = 0.5 / sigma2;
    matrix[K, size(W)] log_joint;
    for (i in 1 : size(W)) {
      if (size_next[i] > 0) {
        log_joint[ : , i] = normal_constant - half_precision * square(log(size_next[i]) - growth[i] - growth_cost);
      } else if (W[i] > 0) {
        vector[K] eta = heads[i] + heads_cost;
        log_joint[ : , i] = log_poisson - lgamma(W[i]) + (W[i] - 1) * eta - exp(eta);
      } else {
        log_joint[ : , i] = log_poisson;
      }
    }
    return log_joint;
  }

  /**
   * The log probability that independent counts add up to m, summed over every way in which they can.
   *
   * Write each count's probabilities as a polynomial, chance[1] + chance[2] z + chance[3] z^2 + ... The sum is then the
   * coefficient of z^m in the product of the polynomials, which is the mean of product(z) / z^m round a circle in the
   * complex plane. That is several times as fast as multiplying them out.
   *
   * @param chance A column for each count: its probabilities of 0, 1, 2, ..., which need not sum to 1
   * @param times How many counts each column stands for
   * @param least The least possible total
   */
  real log_chance_of_total(matrix chance, vector times, int m, int least) {
    int K = rows(chance);
    row_vector[K] M = linspaced_row_vector(K, 0, K - 1);
    // Any radius will do, but few points are needed if weighting each count by radius^M makes m the typical total.
    // Two steps of Newton's method find that radius.
    real log_radius = 0;
    for (i in 1 : 2) {
      row_vector[K] weight = exp(log_radius * M);
      matrix[3, cols(chance)] moments = append_row(weight, append_row(weight .* M, weight .* square(M))) * chance;
      row_vector[cols(chance)] means = moments[2] ./ moments[1];
      real expected = means * times - least;
      real spread = (moments[3] ./ moments[1] - square(means)) * times;
      log_radius += log((m - least + 0.5) / expected) * expected / spread;
    }
    // J points on the upper half of the circle, which mirrors the lower half.
    int J = 4;
    while (J < 4 + 3 * sqrt(m - least + 1)) {
      J += 1;
    }
    vector[J] angle = (linspaced_vector(J, 1, J) - 0.5) * pi() / J;
    matrix[J, K] radius_power = rep_matrix(exp(log_radius * M), J);
    matrix[J, cols(chance)] re = (cos(angle * M) .* radius_power) * chance;
    matrix[J, cols(chance)] im = (sin(angle * M) .* radius_power) * chance;
    // In a product of complex numbers the log lengths add up, and so do the angles.
    vector[J] log_length = log(hypot(re, im)) * times - m * log_radius;
    vector[J] phase = atan2(im, re) * times - m * angle;
    return log_length[1] + log(dot_product(exp(log_length - log_length[1]), cos(phase)) / J);
  }

  /**
   * The log likelihood of one site-year's growth, heads, flags and new ramets, with every N and M summed out.
   *
   * @param log_joint The result of attempts_and_data
   * @param times How many ramets each of its columns stands for
   * @param log_odds Log odds that an attempt succeeds
   * @param V The flags
   * @param if_parent Probability of each ramet's flag, or lack of one, if it made a new ramet
   * @param m New ramets in all; -1 if they weren't counted
   */
  real summed_over_ramets(matrix log_joint, array[] int times, real log_odds, array[] int V, vector if_parent, int m) {
    int K = rows(log_joint);
    int n = cols(log_joint);
    vector[n] ramets = to_vector(times);
    int flags = 0;
    vector[n] log_scale;  // what is taken out of each column, so that it doesn't underflow
    matrix[K, n] attempts;
    matrix[K, K] successes = rep_matrix(0, K, K);  // binomial(M | N)
    for (i in 1 : n) {
      flags += V[i] * times[i];
      log_scale[i] = max(log_joint[ : , i]);
      attempts[ : , i] = exp(log_joint[ : , i] - log_scale[i]);
    }
    for (N in 0 : (K - 1)) {
      for (M in 0 : N) {
        successes[M + 1, N + 1] = exp(binomial_logit_lpmf(M | N, log_odds));
      }
    }

    // Sum over N, which leaves each ramet's chance of its data together with M = 0, 1, 2, ...
    matrix[K, n] made = successes * attempts;
    // A ramet with M = 0 is never flagged. Every other M has the factor if_parent, so that goes into the scale.
    made[1] = made[1] .* (1 - to_row_vector(V)) ./ if_parent';
    log_scale += log(if_parent);

    // Sum over M.
    if (m < 0) {
      return dot_product(ramets, log_scale) + log(rep_row_vector(1, K) * made) * ramets;
    }
    return dot_product(ramets, log_scale) + log_chance_of_total(made, ramets, m, flags);
  }

  /**
   * The intercept, slope and residual variance of a rough regression, through the points whose `use` is 1.
   */
  vector rough_line(vector x, vector y, vector use) {
    real n = sum(use) + 1e-9;
    real mean_x = dot_product(use, x) / n;
    real mean_y = dot_product(use, y) / n;
    real slope = dot_product(use, (x - mean_x) .* y) / (dot_product(use, square(x - mean_x)) + 0.1);
    real intercept = mean_y - slope * mean_x;
    return [intercept, slope, (dot_product(use, square(y - intercept - slope * x)) + 0.1) / (n + 1)]';
  }
}
data {
  int<lower=1> S;                               // sites
  int<lower=1> T;                               // site-years
  array[T] int<lower=1, upper=S> site;          // the site of each
  array[T] int<lower=1> R;                      // ramets present
  array[T] int<lower=-1> m;                     // new ramets found a year later; -1 if they weren't counted
  array[T] int<lower=-1> b;                     // likewise, seedlings

  // Every ramet present, site-year by site-year.
  vector<lower=0>[sum(R)] size_now;             // its size, not logged; 0 if unknown
  array[sum(R)] int<lower=0, upper=3> Z;        // its fate: 0 stayed alive, 1 died, 2 flowered, 3 unknown
  vector<lower=0>[sum(R)] size_next;            // its size a year later; 0 if it has none, or that is unknown
  array[sum(R)] int<lower=0> W;                 // its flower heads; 0 if it has none, or they weren't counted
  array[sum(R)] int<lower=0, upper=1> V;        // 1 if it was seen to have made a ramet

  real<lower=0> theta;                          // mean attempts of a ramet
  // With 0, a ramet without a flag is one that nothing is known about, as in the paper. That exaggerates the costs if
  // most parents get flagged. With 1, the chance that a parent gets flagged is estimated for each fate.
  int<lower=0, upper=1> estimate_detection;
  // Normal priors, each a mean and an sd.
  vector[2] beta1_prior;                        // on beta_h1 and beta_g1
  vector[2] beta2_prior;                        // on beta_h2 and beta_g2
  array[S] vector[2] gamma0_prior;
  vector[2] gamma1_prior;
  vector[2] c1_prior;
  vector[2] eta0_prior;
  vector[2] eta1_prior;
  vector[2] c2_prior;
  vector[2] delta_prior;
  vector<lower=0>[2] sigma2_prior;              // the shape and scale of an inverse gamma
  vector<lower=0>[2] lambda_Se_prior;           // the shape and rate of a gamma
  vector<lower=0>[2] detection_prior;           // the two shapes of a beta
}
transformed data {
  int I = sum(R);
  if (min([beta1_prior[2], beta2_prior[2], min(gamma0_prior[ : , 2]), gamma1_prior[2], c1_prior[2], eta0_prior[2],
           eta1_prior[2], c2_prior[2], delta_prior[2], min(sigma2_prior), min(lambda_Se_prior),
           min(detection_prior), theta]) <= 0) {
    reject("theta, the sds of the normal priors, and the parameters of the other priors must be above 0.");
  }
  for (i in 1 : I) {
    if (size_next[i] > 0 && (Z[i] == 1 || Z[i] == 2)) {
      reject("Ramet ", i, " has a size_next, but Z says that it died or flowered. In this model flowering kills.");
    }
    if (W[i] > 0 && Z[i] != 2) {
      reject("Ramet ", i, " has flower heads in W, so its Z must be 2.");
    }
  }

  // N is summed from 0 to K - 1. More attempts have a prior probability below 1e-7.
  int K = 2;
  while (gamma_p(K, theta) > 1e-7) {
    K += 1;
  }
  vector[K] log_poisson;
  for (N in 0 : (K - 1)) {
    log_poisson[N + 1] = poisson_lpmf(N | theta);
  }

  array[T] int last = cumulative_sum(R);  // each site-year's last ramet
  array[T] int first;
  array[T] int searched;                  // 1 if flags were looked for, and their detection is estimated
  vector[T] all_heads;                    // 0 if a flowering ramet's heads weren't counted
  array[I] int site_of;
  for (t in 1 : T) {
    first[t] = last[t] - R[t] + 1;
    int flags = sum(V[first[t] : last[t]]);
    if (m[t] >= 0 && (m[t] < flags || m[t] > (K - 1) * R[t])) {
      reject("m[", t, "] is ", m[t], ". It must be at least the ", flags, " flagged ramets, and at most ", K - 1,
             " for each ramet at this theta.");
    }
    searched[t] = estimate_detection && (m[t] >= 0 || flags > 0);
    all_heads[t] = sum(W[first[t] : last[t]]);
    for (i in first[t] : last[t]) {
      site_of[i] = site[t];
      all_heads[t] *= Z[i] != 2 || W[i] > 0;
    }
  }
  if (max(m) < 0) {
    reject("No site-year has a count of new ramets in m, so nothing is known of the attempts.");
  }

  // Log size, less its site's mean. A ramet of unknown size counts only towards R and m.
  vector[I] sized = ceil(fmin(size_now, 1));
  vector[I] y = log(size_now + (1 - sized));
  vector[S] mean_log_size = rep_vector(0, S);
  vector[S] sizes = rep_vector(0, S);
  vector[I] known_next = size_next .* sized;
  array[I] int known_W;
  array[I] int fate_number;
  matrix[I, 3] fate = rep_matrix(0, I, 3);  // 1 under stayed alive, died or flowered
  for (i in 1 : I) {
    mean_log_size[site_of[i]] += y[i];
    sizes[site_of[i]] += sized[i];
    known_W[i] = size_now[i] > 0 ? W[i] : 0;
    fate_number[i] = Z[i] + 1;
    if (Z[i] < 3) {
      fate[i, Z[i] + 1] = sized[i];
    }
  }
  if (min(sizes) == 0) {
    reject("Each of the ", S, " sites needs a ramet with a size.");
  }
  mean_log_size ./= sizes;
  y -= mean_log_size[site_of];
  vector[I] fated = fate * rep_vector(1, 3);
  int detections = estimate_detection * max(3, max(fate_number));

  // Ramets with neither growth nor heads are alike if they share a site-year, a fate and a flag, so one stands for all.
  array[I] int kept = rep_array(0, I);         // the ramets that stand for themselves, or for others too
  array[I] int times = rep_array(0, I);        // how many each of those stands for
  array[T + 1] int end = rep_array(0, T + 1);  // where each site-year's part of `kept` ends, after a 0
  for (t in 1 : T) {
    array[4, 2] int place = rep_array(0, 4, 2);  // in `kept`, by fate and flag
    int n = end[t];
    for (i in first[t] : last[t]) {
      int measured = known_next[i] > 0 || known_W[i] > 0;
      if (!measured && place[Z[i] + 1, V[i] + 1] > 0) {
        times[place[Z[i] + 1, V[i] + 1]] += 1;
      } else {
        n += 1;
        kept[n] = i;
        times[n] = 1;
        if (!measured) {
          place[Z[i] + 1, V[i] + 1] = n;
        }
      }
    }
    end[t + 1] = n;
  }

  // Rough estimates, which centre the parameters and leave the posterior as it is.
  vector[I] grown = ceil(fmin(known_next, 1));
  vector[I] headed = fmin(to_vector(known_W), 1);
  vector[3] growth_guess = rough_line(y, log(known_next + (1 - grown)), grown);
  // The ramets with the most heads tell the most about them, so sizes are measured from theirs.
  real flowering_size = dot_product(to_vector(known_W), y) / (sum(known_W) + 1e-9);
  vector[3] heads_guess = rough_line(y - flowering_size, log(fmax(to_vector(known_W) - 1, 0.5)), headed);
  real lambda_Se_guess = (sum(fmax(to_vector(b), 0)) + 1) / (sum(all_heads) + 1);
  real delta_guess = 0;
  real c2_guess = 0;
  {
    vector[T] counted = fmin(to_vector(m) + 1, 1);
    real success = fmin((dot_product(counted, to_vector(m)) + 1) / (theta * dot_product(counted, to_vector(R))), 0.9);
    delta_guess = -logit(success) - dot_product(counted, log(to_vector(R))) / sum(counted);
    // Scatter in heads tells the size of c2 and flags tell its sign, so either sign can be a mode. Try both.
    real best = negative_infinity();
    for (trial in -4 : 4) {
      real c2 = 0.15 * trial / sqrt(theta);
      vector[I] heads = heads_guess[1] - theta * c2 + heads_guess[2] * (y - flowering_size);
      real height = normal_lpdf(c2 | c2_prior[1], c2_prior[2]);
      for (i in 1 : I) {
        if (known_W[i] > 0) {
          height += summed_over_ramets(attempts_and_data(log_poisson, [0]', {W[i]}, [0]', [heads[i]]', 0, c2, 1),
                                       {1}, logit(success), {V[i]}, [estimate_detection ? 0.5 : 1]', -1);
        }
      }
      if (height > best) {
        best = height;
        c2_guess = c2;
      }
    }
  }
}
parameters {
  vector<multiplier=0.2>[S] beta_h1;
  real<multiplier=0.2> beta_h2;
  vector<multiplier=0.2>[S] beta_g1;
  real<multiplier=0.2> beta_g2;
  // The data fix growth and heads at the average N far better than at N = 0, so those levels are sampled.
  vector<offset=growth_guess[1], multiplier=0.05>[S] growth_level;    // gamma0 + c1 * theta
  real<offset=growth_guess[2], multiplier=0.05> gamma1;
  real<multiplier=0.05> c1;
  real<offset=log(growth_guess[3]), multiplier=0.1> log_sigma2;
  vector<offset=heads_guess[1], multiplier=0.1>[S] heads_level;       // eta0 + c2 * theta + eta1 * flowering_size
  real<offset=heads_guess[2], multiplier=0.1> eta1;
  real<offset=c2_guess, multiplier=0.05> c2;
  real<offset=delta_guess, multiplier=0.1> delta;
  real<offset=log(lambda_Se_guess), multiplier=0.1> log_lambda_Se;
  vector<multiplier=0.3>[detections] logit_detection;
}
transformed parameters {
  vector[S] gamma0 = growth_level - c1 * theta;
  vector[S] eta0 = heads_level - c2 * theta - eta1 * flowering_size;
  real sigma2 = exp(log_sigma2);
  real lambda_Se = exp(log_lambda_Se);
  vector[detections] detection = inv_logit(logit_detection);  // for Z = 0, 1, 2 and any 3
  vector[T] log_lik;
  {
    // The fates (equation 1).
    vector[I] death = beta_h1[site_of] + beta_h2 * y;
    vector[I] flowering = beta_g1[site_of] + beta_g2 * y;
    vector[I] log_fate = fate[ : , 2] .* death + fate[ : , 3] .* flowering
                         - fated .* log1p(exp(death) + exp(flowering));
    for (t in 1 : T) {
      int n = end[t + 1] - end[t];
      array[n] int here = segment(kept, end[t] + 1, n);
      matrix[K, n] log_joint = attempts_and_data(log_poisson, known_next[here], known_W[here],
                                                 gamma0[site[t]] + gamma1 * y[here], eta0[site[t]] + eta1 * y[here],
                                                 c1, c2, sigma2);
      vector[n] if_parent = rep_vector(1, n);
      if (searched[t]) {
        for (i in 1 : n) {
          if_parent[i] = V[here[i]] ? detection[fate_number[here[i]]] : 1 - detection[fate_number[here[i]]];
        }
      }
      log_lik[t] = sum(log_fate[first[t] : last[t]])
                   + summed_over_ramets(log_joint, segment(times, end[t] + 1, n), -delta - log(R[t]), V[here],
                                        if_parent, m[t]);
      // Seedlings where no heads were counted are left out.
      if (b[t] >= 0 && all_heads[t] > 0) {
        log_lik[t] += poisson_lpmf(b[t] | lambda_Se * all_heads[t]);
      }
    }
  }
}
model {
  target += normal_lpdf(append_row(beta_h1, beta_g1) | beta1_prior[1], beta1_prior[2]);
  target += normal_lpdf([beta_h2, beta_g2] | beta2_prior[1], beta2_prior[2]);
  target += normal_lpdf(gamma0 | gamma0_prior[ : , 1], gamma0_prior[ : , 2]);
  target += normal_lpdf(gamma1 | gamma1_prior[1], gamma1_prior[2]);
  target += normal_lpdf(c1 | c1_prior[1], c1_prior[2]);
  target += normal_lpdf(eta0 | eta0_prior[1], eta0_prior[2]);
  target += normal_lpdf(eta1 | eta1_prior[1], eta1_prior[2]);
  target += normal_lpdf(c2 | c2_prior[1], c2_prior[2]);
  target += normal_lpdf(delta | delta_prior[1], delta_prior[2]);
  // The second term of each is the Jacobian from its log, or its log odds.
  target += inv_gamma_lpdf(sigma2 | sigma2_prior[1], sigma2_prior[2]) + log_sigma2;
  target += gamma_lpdf(lambda_Se | lambda_Se_prior[1], lambda_Se_prior[2]) + log_lambda_Se;
  if (estimate_detection) {
    target += beta_lpdf(detection | detection_prior[1], detection_prior[2]) + sum(log(detection .* (1 - detection)));
  }
  target += sum(log_lik);
}
generated quantities {
  vector[S] h0 = exp(beta_h1) ./ (1 + exp(beta_h1) + exp(beta_g1));  // the chance of death at the site's mean log size
  vector[S] g0 = exp(beta_g1) ./ (1 + exp(beta_h1) + exp(beta_g1));  // and of flowering
  vector[T] establishment = inv_logit(-delta - log(to_vector(R)));   // pi in equation 5

  // Each site-year again, from the observed sizes: sums over the ramets whose fate, growth or heads are known.
  array[T] int deaths_rep = rep_array(0, T);
  array[T] int flowering_rep = rep_array(0, T);
  vector[T] log_size_next_rep = rep_vector(0, T);
  array[T] int W_rep = rep_array(0, T);
  array[T] int m_rep = rep_array(0, T);
  array[T] int b_rep = rep_array(0, T);
  for (t in 1 : T) {
    int s = site[t];
    for (i in first[t] : last[t]) {
      int N = poisson_rng(theta);
      m_rep[t] += binomial_rng(N, establishment[t]);
      if (fated[i] > 0) {
        int z = categorical_logit_rng([0, beta_h1[s] + beta_h2 * y[i], beta_g1[s] + beta_g2 * y[i]]') - 1;
        deaths_rep[t] += z == 1;
        flowering_rep[t] += z == 2;
      }
      if (known_next[i] > 0) {
        log_size_next_rep[t] += normal_rng(gamma0[s] + gamma1 * y[i] + c1 * N, sqrt(sigma2));
      }
      if (known_W[i] > 0) {
        // The limit keeps a draw far out in the priors from overflowing an integer.
        W_rep[t] += 1 + poisson_log_rng(fmin(eta0[s] + eta1 * y[i] + c2 * N, 14));
      }
    }
    if (all_heads[t] > 0) {
      b_rep[t] = poisson_rng(lambda_Se * all_heads[t]);
    }
  }
}
