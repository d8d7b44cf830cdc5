// clonal_plant.stan, for flower heads that scatter more than Poisson counts. Each flowering ramet's rate is multiplied
// by a gamma variable with mean 1 and sd heads_dispersion. With that summed out, and N for its attempts,
//
//   heads - 1 ~ NegativeBinomial(mean exp(heads_intercept + heads_slope size + heads_cost N),
//                                shape 1 / heads_dispersion^2)
//
// The data are those of clonal_plant.stan, which explains them, with heads_dispersion_prior and without `truncated`.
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

  int<lower=0> D;                               // degree of those polynomials; 0 without stand-ins
  vector[S] slope_guess;                        // the slope at which the weights equal `times`
  matrix[G, D] times_terms;                     // coefficients of the powers 1 to D of (slope - slope_guess)

  int<lower=1, upper=R> H;                      // flowering ramets with a size and a head count
  array[H] int<lower=1, upper=R> heads_record;  // their records
  array[H] int<lower=1, upper=S> heads_site;    // their sites
  vector[H] heads_size;                         // log size, less the site's mean
  vector<lower=1>[H] heads;                     // flower heads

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
  real<lower=0> heads_dispersion_prior;         // half-normal: scale
  vector[2] crowding_prior;                     // normal
  vector<lower=0>[2] detection_prior;           // beta
}
transformed data {
  int checked = check_ramet_priors({growth_intercept_sd, growth_slope_prior[2], growth_cost_prior[2],
                                    heads_intercept_prior[2], heads_slope_prior[2], heads_cost_prior[2],
                                    crowding_prior[2], min(growth_variance_prior), min(detection_prior),
                                    heads_dispersion_prior}, costs, theta, log_prior);
  checked = check_ramet_records(growth_record, heads_record, records, log_scale, times_terms);
  checked = check_site_years(K, crowded, times, evidence, ramets, records, tied, total, known_total, flagged, unflagged,
                             radius, points, nodes);

  int grows = G > 0;
  int slopes = site_slopes ? S : 1;
  real least_slope = heads_slope_positive ? 0 : negative_infinity();
  array[G] int growth_group = site_slopes ? growth_site : rep_array(1, G);
  array[H] int heads_group = site_slopes ? heads_site : rep_array(1, H);
  array[R] int head_term = position_in(heads_record, R);
  vector[K] attempts = linspaced_vector(K, 0, K - 1);
  vector[H] extra_heads = heads - 1;
}
parameters {
  // Growth and heads_level are as in clonal_plant.stan. The data tell far more about the whole extra scatter in heads
  // than about how much of it attempts cause. So heads_dispersion and sqrt(theta) * heads_cost are sampled in polar
  // coordinates.
  vector[grows * S] growth_level;
  vector[grows * slopes] growth_slope;
  vector<lower=0>[grows] total_variance;
  vector<lower=-1, upper=1>[grows * costs] correlation;
  vector[S] heads_level;
  vector<lower=least_slope>[slopes] heads_slope;
  real<lower=0> heads_scatter;                                // the radius
  vector<lower=-pi() / 2, upper=pi() / 2>[costs] heads_angle; // 0 where attempts cause none of it
  vector[crowded] crowding;
  vector<lower=0, upper=1>[F] detection;
}
transformed parameters {
  // The sum of a vector of length 0 or 1 is its value, or 0 for a part that is left out.
  vector[grows * costs] growth_cost = correlation * sqrt(sum(total_variance) / theta);
  vector[grows] growth_variance = total_variance * (1 - sum(square(correlation)));
  vector[grows * S] growth_intercept = growth_level - theta * sum(growth_cost);
  vector[costs] heads_cost = sin(heads_angle) * (heads_scatter / sqrt(theta));
  real heads_dispersion = cos(sum(heads_angle)) * heads_scatter;
  vector[S] heads_intercept = heads_level - theta * expm1(sum(heads_cost));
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
    // With y extra heads and a mean of m, log L(n) = log_ways + y log(m / shape) - (y + shape) log(1 + m / shape).
    // The first two terms are linear in n. lbeta stays accurate at a large shape, where a difference of lgammas fails.
    real c2 = sum(heads_cost);
    real shape = inv_square(heads_dispersion);
    vector[H] log_ways = -lbeta(extra_heads + 1, shape) - log(extra_heads + shape);
    vector[H] log_ratio = heads_intercept[heads_site] + heads_slope[heads_group] .* heads_size - log(shape);
    matrix[K, H] last_term = log1p(exp(c2 * attempts) * exp(log_ratio)') .* rep_matrix((extra_heads + shape)', K);
    matrix[K, R] weight = exp(record_log_weights(residual, sum(growth_variance), sum(growth_cost),
                                                 log_ways + extra_heads .* log_ratio, extra_heads, rep_vector(0, H), c2,
                                                 growth_record, heads_record, log_prior, pattern, log_scale)
                              - append_col(last_term, rep_vector(0, K))[:, head_term]);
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
  target += normal_lpdf(heads_intercept | heads_intercept_prior[1], heads_intercept_prior[2]);
  target += normal_lpdf(heads_slope | heads_slope_prior[1], heads_slope_prior[2]);
  target += normal_lpdf(heads_dispersion | 0, heads_dispersion_prior);
  if (costs) {
    target += normal_lpdf(heads_cost | heads_cost_prior[1], heads_cost_prior[2]);
    target += log(heads_scatter);  // the Jacobian from polar coordinates
  }
  if (crowded) {
    target += normal_lpdf(crowding | crowding_prior[1], crowding_prior[2]);
  }
  if (F > 0) {
    target += beta_lpdf(detection | detection_prior[1], detection_prior[2]);
  }
}
