// The transformed parameters that every stage-frequency program fills in.

vector[R] rate;
real log_initial_total;
vector[N_count] count_log_lik;
vector[N_record] record_log_lik;
vector[N_density + N_trace] density_log_lik;
vector[N_sample] sample_log_lik;
vector[S] initial_share;
// From the sampler's coordinates to the rates, the initial shares and the log initial total.
real log_jacobian = 0;
// Level and growth are known less well the more clumped the counts are. Scaling by this removes the funnel.
real spread = sqrt(level_variance + (clumped ? clumping_variance * exp(-log_clumping[1]) : 0));
