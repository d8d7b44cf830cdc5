// Partial pooling of survival over sites and years: equation 6 of the appendix on binomial pooling.
//
// In plot i, at site j in year k, y[i] of n[i] seedlings survive.
//
//   y[i]    ~ binomial(n[i], p[j, k])
//   p[j, k] ~ beta(omega * (kappa - 2) + 1, (1 - omega) * (kappa - 2) + 1)    mode omega, concentration kappa
//
// Each p is integrated out, which leaves a beta-binomial, and is drawn afterwards from its exact posterior.
// With K = 1 this is equation 5, which pools over sites alone.
//
// The appendix's gamma(0.01, 0.01) prior has over 90% of its mass below kappa = 2.01. With few site-years that makes
// a second mode, which this program samples badly. The example has a lognormal prior.
data {
  int<lower=1> J;                        // sites
  int<lower=1> K;                        // years
  int<lower=1> N;                        // counts, each of one plot in one year
  array[N] int<lower=1, upper=J> site;
  array[N] int<lower=1, upper=K> year;
  array[N] int<lower=0> n;               // seedlings
  array[N] int<lower=0> y;               // those that survived
  vector<lower=0>[2] omega_prior;        // the two shapes of a beta
  int<lower=0, upper=1> kappa_is_gamma;  // the prior on kappa - 2 is gamma (1) or lognormal (0)
  vector<lower=0>[2] kappa_prior;        // the gamma's shape and rate, or the lognormal's median and sd of the log
}
transformed data {
  if (min(append_row(omega_prior, kappa_prior)) == 0) {
    reject("omega_prior and kappa_prior must be above 0.");
  }
  // The plots of a site-year share their p, so only their sums matter.
  matrix[J, K] survived = rep_matrix(0, J, K);
  matrix[J, K] died = rep_matrix(0, J, K);
  matrix[J, K] log_choices = rep_matrix(0, J, K);
  for (i in 1 : N) {
    if (y[i] > n[i]) {
      reject("y[", i, "] is ", y[i], ", which is more than the ", n[i], " seedlings in n[", i, "].");
    }
    survived[site[i], year[i]] += y[i];
    died[site[i], year[i]] += n[i] - y[i];
    log_choices[site[i], year[i]] += lchoose(n[i], y[i]);
  }
}
parameters {
  // The counts fix the beta's mean far better than its mode, so the mean, mu, is sampled. The limit on kappa keeps
  // the mode between 0 and 1.
  real<lower=0, upper=1> mu;
  real<lower=1 / fmin(mu, 1 - mu)> kappa;
}
transformed parameters {
  real omega = (mu * kappa - 1) / (kappa - 2);
  real a = omega * (kappa - 2) + 1;
  real b = (1 - omega) * (kappa - 2) + 1;
  matrix[J, K] log_lik;  // of all the plots of a site-year
  for (j in 1 : J) {
    for (k in 1 : K) {
      log_lik[j, k] = log_choices[j, k] + lbeta(a + survived[j, k], b + died[j, k]) - lbeta(a, b);
    }
  }
}
model {
  target += beta_lpdf(omega | omega_prior[1], omega_prior[2]);
  target += log(kappa / (kappa - 2));  // the Jacobian from mu to omega
  if (kappa_is_gamma) {
    target += gamma_lpdf(kappa - 2 | kappa_prior[1], kappa_prior[2]);
  } else {
    target += lognormal_lpdf(kappa - 2 | log(kappa_prior[1]), kappa_prior[2]);
  }
  // Far beyond this limit the likelihood is all rounding error, which could trap a chain during warm-up.
  target += kappa < 1e9 ? sum(log_lik) : negative_infinity();
}
generated quantities {
  matrix[J, K] p;                // survival; that of a site-year with no seedlings comes from the beta alone
  real p_new = beta_rng(a, b);   // survival in another site-year
  array[N] int y_rep;
  for (j in 1 : J) {
    for (k in 1 : K) {
      p[j, k] = beta_rng(a + survived[j, k], b + died[j, k]);
    }
  }
  for (i in 1 : N) {
    y_rep[i] = binomial_rng(n[i], p[site[i], year[i]]);
  }
}
