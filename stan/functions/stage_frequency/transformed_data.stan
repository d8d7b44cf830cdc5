// What every stage-frequency program derives from its data.

// With no observations to fit, time stands still: a projection under a vague prior would overflow.
array[N - 1] int steps = prior_only ? rep_array(0, N - 1) : gap;
int n_powers = 1;
while (2 ^ n_powers <= max(steps)) {
  n_powers += 1;
}
int measured = N_density + N_trace > 0;
vector[N_sample] orderings = log_orderings(staged);
vector[N_form] power = form_power + (1 - prior_only) * form_marked;
