// For rejecting seedling data that contradict themselves. The arguments are named as in the programs' data blocks.
// Each function returns 1, because the embedded engine can't call one that returns nothing.

/**
 * Reject counts that no rates could produce.
 */
int check_seedling_counts(array[] int n_old, array[] int n_new, array[] int late_new, array[] int next_old,
                          array[] int from_old, array[] int from_new, real known_detection, real revisit_detection) {
  for (i in 1 : size(n_old)) {
    int found = n_new[i] + max(late_new[i], 0);
    int all_found = known_detection == 1 || (late_new[i] >= 0 && revisit_detection == 1);
    int most = (from_old[i] >= 0 ? from_old[i] : n_old[i]) + (from_new[i] >= 0 ? from_new[i] : found);
    if (from_old[i] > n_old[i] || from_new[i] > found) {
      reject("from_old[", i, "] or from_new[", i, "] is more than the seedlings that there were to flag.");
    }
    if (next_old[i] < 0 && max(from_old[i], from_new[i]) >= 0) {
      reject("next_old[", i, "] wasn't counted, so from_old and from_new must be -1 there too.");
    }
    if (late_new[i] > 0 && (known_detection == 1 || revisit_detection == 0)) {
      reject("late_new[", i, "] is above 0, which needs known_detection below 1 and revisit_detection above 0.");
    }
    if (next_old[i] >= 0
        && (next_old[i] < max(from_old[i], 0) + max(from_new[i], 0) || (all_found && next_old[i] > most))) {
      reject("next_old[", i, "] is impossible. Check the flags, or let some new seedlings go unseen.");
    }
  }
  return 1;
}

/**
 * Reject a level that its factor doesn't have.
 */
int check_seedling_levels(array[,] int level, array[] int n_levels) {
  for (k in 1 : size(n_levels)) {
    if (max(level[k]) > n_levels[k]) {
      reject("level[", k, "] goes up to ", max(level[k]), ", but n_levels[", k, "] is ", n_levels[k], ".");
    }
  }
  return 1;
}

/**
 * Reject priors that aren't distributions.
 */
int check_seedling_priors(vector survival_old_prior, vector survival_new_prior, vector detection_prior,
                          vector arrival_rate_prior, real known_detection, real coefficient_prior, real spread_prior) {
  if (min(append_row(append_row(survival_old_prior, survival_new_prior), arrival_rate_prior)) == 0
      || (known_detection == 0 && min(detection_prior) == 0)) {
    reject("The beta and gamma priors need parameters above 0.");
  }
  if (coefficient_prior == 0 || spread_prior == 0) {
    reject("coefficient_prior and spread_prior must be above 0, even without effects.");
  }
  return 1;
}
