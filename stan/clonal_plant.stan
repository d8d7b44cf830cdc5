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
// Death and flowering are in clonal_plant_fates.stan, and negative binomial heads in clonal_plant_overdispersed.stan.
functions {
  #include functions/data_checks.stan
  #include functions/ramet_data.stan
  #include functions/ramet_totals.stan
  #include functions/ramet_likelihood.stan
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
  int checked = check_ramet_priors({growth_intercept_sd, growth_slope_prior[2], growth_cost_prior[2],
                                    heads_intercept_prior[2], heads_slope_prior[2], heads_cost_prior[2],
                                    crowding_prior[2], min(growth_variance_prior), min(detection_prior)},
                                   costs, theta, log_prior);
  checked = check_ramet_records(growth_record, heads_record, records, log_scale, times_terms);
  checked = check_site_years(K, crowded, times, evidence, ramets, records, tied, total, known_total, flagged, unflagged,
                             radius, points, nodes);

  int grows = G > 0;
  int flowers = H > 0;
  int slopes = site_slopes ? S : 1;
  real least_slope = heads_slope_positive ? 0 : negative_infinity();
  array[G] int growth_group = site_slopes ? growth_site : rep_array(1, G);
  array[H] int heads_group = site_slopes ? heads_site : rep_array(1, H);
  array[R] int head_term = position_in(heads_record, R);
  vector[K] attempts = linspaced_vector(K, 0, K - 1);
  vector[H] extra_heads = heads - (1 - truncated);
  vector[H] log_factorial = lgamma(extra_heads + 1);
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
    vector[G] residual;
    vector[R] count = times;
    if (grows) {
      residual = next_size - growth_intercept[growth_site] - growth_slope[growth_group] .* growth_size;
    }
    if (D > 0) {
      count = record_counts(growth_slope[growth_group] - slope_guess[growth_site], times, times_terms, growth_record);
    }
    real c2 = sum(heads_cost);
    vector[H] heads_a;
    vector[H] rate;
    if (flowers) {
      vector[H] log_rate = heads_intercept[heads_site] + heads_slope[heads_group] .* heads_size;
      heads_a = extra_heads .* log_rate - log_factorial;
      rate = exp(log_rate);
    }
    matrix[K, R] weight = exp(record_log_weights(residual, sum(growth_variance), sum(growth_cost), heads_a, extra_heads,
                                                 rate, c2, growth_record, heads_record, log_prior, pattern, log_scale));
    // A zero-truncated Poisson is divided by its chance of at least one head.
    if (flowers && truncated) {
      weight = weight ./ append_col(-expm1(-exp(c2 * attempts) * rate'), rep_vector(1, K))[:, head_term];
    }
    log_lik = site_year_log_lik(weight, count, sum(crowding), detection, times, log_scale, evidence, ramets, records,
                                tied, total, known_total, flagged, unflagged, radius, points, nodes);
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
