/**
 * Log likelihood of every species under every group, up to a term that has no parameter.
 *
 * It is linear in the counts, so one matrix product gives them all.
 *
 * @param tally One row a species: its count in each cell, its recruits, and its trees
 * @param log_share Log probability of each cell within its multinomial; one column a group
 * @param log_fecundity Log recruits per tree of each group
 * @return One row a group and one column a species
 */
matrix species_log_lik(matrix tally, matrix log_share, row_vector log_fecundity) {
  return (tally * append_row(log_share, append_row(log_fecundity, -exp(log_fecundity))))';
}

/**
 * Log likelihood of all species, with each one's group summed out under equal weights.
 *
 * @param log_lik One row a group and one column a species
 * @return The sum over species of the log of the mean likelihood
 */
real equal_mixture(matrix log_lik) {
  vector[cols(log_lik)] each;
  for (s in 1 : cols(log_lik)) {
    each[s] = log_sum_exp(log_lik[ : , s]);
  }
  return sum(each) - cols(log_lik) * log(rows(log_lik));
}
