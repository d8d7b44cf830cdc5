// Checks of the data of clonal_plant.stan, whose data block says what each argument is. Each returns 1 or rejects.

/**
 * Check the priors.
 *
 * @param positive The priors' sds, shapes and scales
 */
int check_ramet_priors(array[] real positive, int costs, real theta, matrix log_prior) {
  if (min(positive) <= 0) {
    reject("The sds of the normal priors, and the parameters of the inverse gamma and the beta, must be above 0.");
  }
  if (costs) {
    if (theta == 0) {
      reject("theta must be above 0 if attempts have costs.");
    }
    for (n in 1:rows(log_prior)) {
      if (abs(exp(log_prior[n, 1]) - exp(poisson_lpmf(n - 1 | theta))) > 1e-5) {
        reject("The first column of log_prior must be the log of Poisson(n) with the mean theta, ", theta, ".");
      }
    }
  }
  return 1;
}

/**
 * Check the records, and the stand-ins among them.
 */
int check_ramet_records(array[] int growth_record, array[] int heads_record, array[] int records, vector log_scale,
                        matrix times_terms) {
  if (has_repeats(append_array(growth_record, heads_record))) {
    reject("A record may be in growth_record or in heads_record, and only once.");
  }
  if (sum(records) != rows(log_scale)) {
    reject("records sums to ", sum(records), ", but R is ", rows(log_scale), ".");
  }
  for (d in 1:cols(times_terms)) {
    // The weights of a set of stand-ins add up to the same number at every slope.
    vector[rows(times_terms)] scaled = times_terms[:, d] .* log_scale[growth_record];
    if (abs(sum(scaled)) > 1e-4 * (1 + sum(abs(scaled)))) {
      reject("log_scale must be equal in a set of stand-ins, and each column of their times_terms must sum to 0.");
    }
  }
  return 1;
}

/**
 * Check each site-year against its records.
 */
int check_site_years(int K, int crowded, vector times, array[] int evidence, vector ramets, array[] int records,
                     array[] int tied, array[] int total, vector known_total, matrix flagged, matrix unflagged,
                     vector radius, array[] int points, array[] int nodes) {
  if (!crowded && sum(total) + sum(known_total) > 0) {
    reject("There are new ramets, so crowded must be 1.");
  }
  for (t in 1:size(records)) {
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
    if (cols(flagged) > 0) {
      if (sum(flagged[t]) + sum(unflagged[t]) > ramets[t]) {
        reject("flagged[", t, "] and unflagged[", t, "] add up to more than the ", ramets[t], " ramets.");
      }
    }
  }
  return 1;
}
