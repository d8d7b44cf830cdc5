/**
 * The rates of an Usher matrix, from its growth rate, its stable stage and the flow into each stage.
 *
 * Surveys determine lambda and the stable stage distribution w well, and the single rates poorly. The rates
 * are therefore strongly correlated, and it is much faster to sample lambda, w and the inflows. With inflow[i]
 * the number that enter stage i in one step, row i of A w = lambda w reads inflow[i] = (lambda - P[i]) w[i].
 *
 * A growing population needs w[i] > (lambda - 1) * sum(w[(i + 1):S]), or stage i could not supply the
 * later ones even if none died; `surplus` is the log of the excess. Each inflow then lies in an interval,
 * which only a limit on fecundity can leave empty.
 *
 * @param log_lambda Log of the dominant eigenvalue
 * @param surplus One real for each stage but the last
 * @param position Probit of each inflow's place in its interval
 * @param inverse_max_fecundity Reciprocal of the upper limit on F; 0 for none
 * @return P[1:S], G[1:(S - 1)] and F, then the log Jacobian of the whole map, up to a constant
 */
vector usher_rates(real log_lambda, vector surplus, vector position, real inverse_max_fecundity) {
  int S = rows(position);
  real lambda = exp(log_lambda);
  vector[S - 1] excess = exp(surplus);
  vector[S - 1] ratio = fmax(lambda - 1, 0) + excess;
  // The stable stage distribution, from the last stage back. `ratio` is each stage over all later ones together.
  vector[S] w;
  real later = 1;
  w[S] = 1;
  for (j in 1 : (S - 1)) {
    w[S - j] = later * ratio[S - j];
    later += w[S - j];
  }

  // The limits of each inflow. P[i] >= 0 requires inflow[i] <= lambda w[i]. Mortality can't be negative either,
  // which requires inflow[i] >= inflow[i + 1] + gain[i], where `gain` is the stage's increase in one step.
  vector[S] gain = (lambda - 1) * w;
  vector[S] most = lambda * w;
  if (inverse_max_fecundity > 0) {
    most[1] = fmin(most[1], 1 / inverse_max_fecundity);
  }
  for (i in 2 : S) {
    most[i] = fmin(most[i], most[i - 1] - gain[i - 1]);
  }
  // Place each inflow between its limits, from the last stage back.
  vector[S] place = Phi(position);
  vector[S] width;
  vector[S] inflow;
  real onward = 0;
  for (j in 0 : (S - 1)) {
    real least = fmax(onward + gain[S - j], 0);
    width[S - j] = most[S - j] - least;
    onward = least + width[S - j] * place[S - j];
    inflow[S - j] = onward;
  }

  vector[S] turnover = inflow ./ w; // lambda - P
  vector[S] forward = append_row(inflow[2 : S] ./ w[1 : (S - 1)], inflow[1]); // G, then F
  real log_jacobian = log_lambda + log(sum(inv(turnover))) + sum(log(excess ./ ratio))
                      + sum(log(forward .* width ./ w)) - dot_self(position) / 2;
  return append_row(append_row(lambda - turnover, forward), log_jacobian);
}
