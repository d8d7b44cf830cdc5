// From `path`, the abundance at each survey when the initial total is 1, to the log likelihood of each
// observation. Adds to `log_jacobian`, and sets `log_initial_total` and the four `*_log_lik` vectors.
{
  matrix[C + 1, N] log_path = log(seen * path);
  // The data fix the abundance in mid-series far better than at the start, so that is what is sampled.
  real unbounded = level_guess + spread * level - log_path[C + 1] * level_weight;
  real squeeze = inverse_max_initial > 0 ? log_squeeze(unbounded, max(initial_share) * inverse_max_initial) : 0;
  log_initial_total = unbounded + squeeze;
  log_jacobian += log(spread) + squeeze + sum(log(initial_share));

  vector[(C + 1) * N] log_mean = to_vector(log_path) + log_initial_total;
  if (clumped) {
    real k = exp(log_clumping[1]);
    count_log_lik = clumped_kernel(count, count_units, log_mean[count_cell], k);
    record_log_lik = record_times .* clumped_coefficient(record, record_units * k);
  } else if (N_count > 0) {
    count_log_lik = count .* log_mean[count_cell] - count_units .* exp(log_mean[count_cell]);
    record_log_lik = record_times .* (record .* log(record_units) - lgamma(record + 1));
  }
  if (measured) {
    // Lognormal, with the projection as its mean.
    real sigma = exp(log_density_sd[1]);
    vector[(C + 1) * N] log_median = log_mean - square(sigma) / 2;
    for (i in 1 : N_density) {
      density_log_lik[i] = normal_lpdf(log_density[i] | log_median[density_cell[i]], sigma) - log_density[i];
    }
    for (i in 1 : N_trace) {
      density_log_lik[N_density + i] = normal_lcdf(log_limit[i] | log_median[trace_cell[i]], sigma);
    }
  }
  if (N_sample > 0) {
    matrix[N_sample, C] log_share = (log_path[1 : C, sample_survey] - rep_matrix(log_path[C + 1, sample_survey], C))';
    if (overdispersed) {
      sample_log_lik = orderings + overdispersed_kernel(staged, exp(log_share), exp(log_concentration[1]));
    } else {
      sample_log_lik = orderings + (staged .* log_share) * rep_vector(1, C);
    }
  }
}
