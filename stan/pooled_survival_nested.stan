// Years nested in sites. The sites' mean survivals come from a beta distribution with a mode and a
// concentration, and each year's rate from a beta distribution about its site's mean. The years' rates
// are integrated out. Given a draw, that of a year with y successes and f failures at a site of mean m is
// Beta(year_concentration * m + y, year_concentration * (1 - m) + f).
functions {
  #include functions/concentration.stan
}
data {
  int<lower=1> J;                         // sites
  int<lower=1> G;                         // site-years with trials
  array[G] int<lower=1, upper=J> site;    // the site of each
  vector<lower=0>[G] successes;           // its total of successes
  vector<lower=0>[G] failures;            // its total of failures
  vector<lower=0>[2] mode_prior;          // shapes of the beta prior on the mode
  int<lower=0, upper=1> is_gamma;         // the priors on concentrations are gamma (1) or lognormal (0)
  vector<lower=0>[2] concentration_prior; // for concentration - 2 and for year_concentration
  // The rest centre and scale the parameters. They affect speed only, and may all be 0.
  real<lower=0> stretch;                  // see log_concentration
  vector[J] site_guess;                   // each site's log odds, from its own data
  vector<lower=0>[J] site_weight;         // the precision of that guess
}
transformed data {
  if (min(append_row(mode_prior, concentration_prior)) == 0) {
    reject("mode_prior and concentration_prior must be above 0.");
  }
}
parameters {
  real probit_mode;
  real raw_concentration;
  real raw_year_concentration;
  vector[J] raw_site;
}
transformed parameters {
  real mode = Phi(probit_mode);
  real concentration = 2 + exp(log_concentration(raw_concentration, stretch));
  real year_concentration = exp(log_concentration(raw_year_concentration, 0));
  vector[2] shape = 1 + (concentration - 2) * [mode, 1 - mode]';
  // Each site's log odds is a rough posterior mean plus a rough posterior sd times raw_site. Those come from a
  // normal approximation that combines the site's own guess with the beta distribution of all sites.
  vector[J] site_variance = inv(site_weight + prod(shape) / concentration);
  vector[J] site_log_odds = site_variance
                            .* (site_weight .* site_guess + log(shape[1] / shape[2]) * prod(shape) / concentration)
                            + sqrt(site_variance) .* raw_site;
}
model {
  vector[J] log_mean = log_inv_logit(site_log_odds);
  vector[J] log_rest = log_mean - site_log_odds; // log(1 - mean)
  vector[J] a = year_concentration * exp(log_mean);
  vector[J] b = year_concentration * exp(log_rest);

  target += mode_prior_density(probit_mode, mode_prior);
  target += concentration_prior_density(raw_concentration, stretch, is_gamma, concentration_prior);
  target += concentration_prior_density(raw_year_concentration, 0, is_gamma, concentration_prior);
  // The beta density of the sites' means, with the Jacobians of inv_logit and of raw_site.
  target += shape[1] * sum(log_mean) + shape[2] * sum(log_rest) - J * lbeta(shape[1], shape[2])
            + 0.5 * sum(log(site_variance));
  // The beta-binomial likelihood.
  target += sum(lgamma(a[site] + successes)) + sum(lgamma(b[site] + failures))
            - sum(lgamma(year_concentration + (successes + failures)))
            - sum((lgamma(a) + lgamma(b))[site]) + G * lgamma(year_concentration);
}
