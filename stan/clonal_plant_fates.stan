// The competing hazards of death and flowering in a clonal plant (Metcalf et al. 2009).
//
// The log odds of each against staying alive are linear in log size. Fates don't involve the attempts at new ramets,
// so their posterior is independent of that of clonal_plant.stan.
data {
  int<lower=1> S;                       // sites
  int<lower=0, upper=1> site_slopes;    // whether each site has its own slopes (model II)
  int<lower=1> N;                       // distinct pairs of site and size
  array[N] int<lower=1, upper=S> site;  // the site of each
  vector[N] log_size;                   // log size, less the site's mean
  vector<lower=1>[N] ramets;            // ramet-years with a known fate
  vector<lower=0>[N] died;              // how many of them died
  vector<lower=0>[N] flowered;          // and how many flowered
  vector[2] intercept_prior;            // normal: mean and sd; if anchored, for each difference from the first site
  vector[2] slope_prior;                // normal: mean and sd
  int<lower=0, upper=1> anchored;       // whether the first site's hazards have a Dirichlet prior
  vector<lower=0>[3] anchor_prior;      // its weights on death, flowering and staying alive
}
transformed data {
  if (intercept_prior[2] <= 0 || slope_prior[2] <= 0 || (anchored && min(anchor_prior) == 0)) {
    reject("The sds of intercept_prior and slope_prior, and the weights of anchor_prior, must be above 0.");
  }
  for (n in 1:N) {
    if (died[n] + flowered[n] > ramets[n]) {
      reject("died[", n, "] and flowered[", n, "] add up to more than the ", ramets[n], " ramets.");
    }
  }

  int slopes = site_slopes ? S : 1;
  array[N] int group = site_slopes ? site : rep_array(1, N);
}
parameters {
  vector[S] death_intercept;
  vector[slopes] death_slope;
  vector[S] flowering_intercept;
  vector[slopes] flowering_slope;
}
model {
  vector[N] death = death_intercept[site] + death_slope[group] .* log_size;
  vector[N] flowering = flowering_intercept[site] + flowering_slope[group] .* log_size;
  // The multinomial likelihood, up to a constant.
  target += dot_product(died, death) + dot_product(flowered, flowering)
            - dot_product(ramets, log(1 + exp(death) + exp(flowering)));
  target += normal_lpdf(append_row(death_slope, flowering_slope) | slope_prior[1], slope_prior[2]);
  if (anchored) {
    // The Jacobian from log odds to hazards adds 1 to each exponent of the Dirichlet density.
    target += dot_product(anchor_prior, log_softmax([death_intercept[1], flowering_intercept[1], 0]'));
    if (S > 1) {
      target += normal_lpdf(death_intercept[2:S] - death_intercept[1] | intercept_prior[1], intercept_prior[2]);
      target += normal_lpdf(flowering_intercept[2:S] - flowering_intercept[1] | intercept_prior[1], intercept_prior[2]);
    }
  } else {
    target += normal_lpdf(append_row(death_intercept, flowering_intercept) | intercept_prior[1], intercept_prior[2]);
  }
}
