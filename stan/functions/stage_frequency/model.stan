// The priors and the likelihood that every stage-frequency program has.

target += log_jacobian;
target += rates_prior(log(form * rate + form_offset), power, contrast, contrast_centre);
target += log_scale_prior(log_initial_total, initial_prior);
if (clumped) {
  target += log_scale_prior(log_clumping[1], clumping_prior);
}
if (overdispersed) {
  target += log_scale_prior(log_concentration[1], concentration_prior);
}
if (measured) {
  target += log_scale_prior(log_density_sd[1], density_sd_prior);
}
if (!prior_only) {
  target += sum(count_log_lik) + sum(record_log_lik) + sum(density_log_lik) + sum(sample_log_lik);
}
