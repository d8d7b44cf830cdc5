// The model of stage_frequency_general.stan, with rates that fall with density, follow the weather, or both.
//
// n(t + 1) = e(t) .* (U(t) n(t) + F(t) n(t)). The rates that are estimated are those at low density and in average
// weather. e(t) is 1, or else the process noise of stage_frequency_noise.stan.
functions {
  #include functions/data_checks.stan
  #include functions/survey_checks.stan
  #include functions/projection.stan
  #include functions/survey_densities.stan
  #include functions/survey_priors.stan
  #include functions/survey_level.stan
  #include functions/life_cycle_coordinates.stan
  #include functions/usher_coordinates.stan
  #include functions/varying_rates.stan
}
data {
  int<lower=0, upper=1> prior_only; // 1 ignores every observation
  int<lower=2> S; // stages
  int<lower=1> C; // classes that the surveys tell apart; a class is one stage, or several counted together
  matrix<lower=0, upper=1>[C + 1, S] seen; // 1 for each stage in each class; the last row is for all classes together
  int<lower=2> N; // surveys
  array[N - 1] int<lower=1> gap; // time steps from each survey to the next

  // Counts. A "cell" is a class, or the total, at one survey. Its number is class + (C + 1) * (survey - 1).
  int<lower=0> N_count; // cells that were counted
  array[N_count] int<lower=1, upper=(C + 1) * N> count_cell; // the cell of each count
  vector<lower=0>[N_count] count; // individuals found, over all sampling units
  vector<lower=0>[N_count] count_units; // sampling units searched
  int<lower=0, upper=1> clumped; // counts are negative binomial (1) or Poisson (0)

  // The same counts in the finest detail that is known, which informs the clumping. A "record" is the count on one
  // sampling unit where those were kept, and otherwise a copy of a cell's count. Equal records may be given once.
  int<lower=0> N_record; // records
  vector<lower=0>[N_record] record; // individuals found
  vector<lower=0>[N_record] record_units; // sampling units that the record covers
  vector<lower=0>[N_record] record_times; // how often the record occurred

  // Measured densities, for surveys that have no counts.
  int<lower=0> N_density; // cells with a density above zero
  array[N_density] int<lower=1, upper=(C + 1) * N> density_cell; // the cell of each
  vector[N_density] log_density; // log of the density
  int<lower=0> N_trace; // cells whose density was too low to measure
  array[N_trace] int<lower=1, upper=(C + 1) * N> trace_cell; // the cell of each
  vector[N_trace] log_limit; // log of the detection limit

  // Samples of individuals that were sorted into classes.
  int<lower=0> N_sample; // samples
  array[N_sample] int<lower=1, upper=N> sample_survey; // the survey of each
  matrix<lower=0>[N_sample, C] staged; // its individuals of each class
  int<lower=0, upper=1> overdispersed; // samples are Dirichlet-multinomial (1) or multinomial (0)

  // Priors. A "form" is a weighted sum of the rates plus a constant, such as a stage's mortality: see rates_prior.
  int<lower=1> R; // vital rates to estimate
  int<lower=1> N_form; // forms
  matrix[N_form, R] form; // each form's weights on the rates
  vector[N_form] form_offset; // its constant
  vector[N_form] form_power; // its exponent in the prior density
  vector<lower=0>[N_form] form_marked; // where the form is the chance of a fate, marked individuals that met it
  int<lower=0> N_normal; // normal priors on weighted sums of the forms' logs
  matrix[N_normal, N_form] contrast; // the weights of each sum, divided by its prior sd
  vector[N_normal] contrast_centre; // its prior mean, divided by its prior sd
  real<lower=0> inverse_max_fecundity; // 1 / the upper limit of a fecundity; 0 for none
  real<lower=0> inverse_max_initial; // 1 / the upper limit of a stage's initial density; 0 for none
  vector[4] initial_prior; // on the initial total density: see log_scale_prior
  vector[4] clumping_prior; // likewise, on the negative binomial's k
  vector[4] concentration_prior; // likewise, on the Dirichlet-multinomial's concentration
  vector[4] density_sd_prior; // likewise, on the sd of a log density

  // Rough estimates that centre and scale the parameters. They change the sampler's speed, never the posterior.
  vector<lower=0>[N] level_weight; // weight of each survey in the mean log abundance; sums to 1
  real level_guess; // that mean
  real growth_guess; // log(lambda)
  real<lower=0> level_variance; // variance of the mean log abundance, apart from what clumping adds
  real<lower=0> clumping_variance; // what clumping adds to it when k is 1

  // The life cycle. The rates are the M probabilities of moving, then the fecundities.
  int<lower=0, upper=R> M; // probabilities to estimate
  array[S * S] int<lower=1, upper=M + 1> move_source; // the probability in each entry of A, by column; M + 1 for none
  array[S * S] int<lower=1, upper=R - M + 1> birth_source; // the fecundity in each entry; R - M + 1 for none
  matrix<lower=0, upper=1>[S, S] fixed_moves; // probabilities that are known
  matrix<lower=0>[S, S] fixed_births; // fecundities that are known
  array[M, S] int<lower=0> uses; // how many of each stage's moves have each probability

  // These say how the fecundities are sampled (see log_exposures). They too leave the posterior as it is.
  vector<lower=0>[S] newborn; // 1 for each stage in which individuals are born
  matrix<lower=0>[R - M, S] parents; // 1 for each stage that has each fecundity
  int<lower=0> doublings; // a newborn is followed for 2^doublings steps; 0 samples the fecundities unscaled
  // An Usher life cycle, with its rates in the order P, G, F, is often sampled faster through usher_rates.
  int<lower=0, upper=1> usher; // 1 does so, and leaves the posterior as it is
  real<lower=0> growth_scale; // sd of log(lambda), divided by that of the mean log abundance

  // Crowding. A rate is multiplied by exp(-c D) or 1 / (1 + c D), where D is the density of the crowding stages.
  int<lower=0, upper=1> crowded_births; // 1 if births fall with D
  int<lower=0, upper=1> crowded_survival; // 1 if survival does, with a strength c of its own
  int<lower=0, upper=1> ricker; // 1 for the first form, and 0 for the second
  vector<lower=0, upper=1>[S] crowding_by; // 1 for each stage that counts towards D
  vector<lower=0, upper=1>[S] crowding_on; // 1 for each stage whose survival falls
  vector[4] crowding_prior; // on each c: see log_scale_prior

  // Weather. Row t is for the step that begins t - 1 steps after the first survey.
  int<lower=0, upper=1> has_weather; // 0 ignores the rest of this part
  int<lower=0> K; // coefficients
  matrix[sum(gap), K] covariates; // each is centred and scaled
  matrix<lower=0, upper=1>[K, 3] acts_on; // 1 for what each changes: log pace, log births or log odds of survival
  vector<lower=0>[sum(gap)] degree_days; // over their mean; they multiply the pace of development. All 1 for none
  vector<lower=0, upper=1>[S] develops; // 1 for each stage whose survivors can both stay and move on
  real<lower=0> weather_scale; // sd of each coefficient's normal prior

  // Process noise.
  int<lower=0, upper=1> noisy; // 1 if there is any
  real<lower=0> noise_scale; // scale of the half-normal priors on the shocks' sds
  vector[sum(gap)] step_weight; // what a unit shock in each step adds to the observed growth; affects only the speed
}
transformed data {
  int checked = check_classes(seen);
  checked *= check_records(count, count_units, record, record_units, record_times);
  checked *= check_scale_priors(initial_prior, clumping_prior, concentration_prior, density_sd_prior);
  checked *= check_level(level_weight, level_variance, clumping_variance, clumped);
  checked *= check_life_cycle(move_source, birth_source, fixed_moves, uses, parents, newborn);
  if (usher && (R != 2 * S || M != R - 1 || max(fixed_moves + fixed_births) > 0 || growth_scale == 0)) {
    reject("usher = 1 needs an Usher life cycle with no fixed or shared rates, and a growth_scale above 0.");
  }
  if (crowded_births + crowded_survival > 0 && max(crowding_by) == 0) {
    reject("crowding_by must have a 1 for at least one stage.");
  }

  // Without observations nothing is projected, since a projection under a vague prior would overflow.
  array[N - 1] int steps = prior_only ? rep_array(0, N - 1) : gap;
  int T = sum(gap);
  int n_strengths = crowded_births + crowded_survival;
  int measured = N_density + N_trace > 0;
  vector[N_sample] orderings = log_orderings(staged);
  vector[N_form] power = form_power + (1 - prior_only) * form_marked;
  vector[S] spare = 1 - (rep_row_vector(1, S) * fixed_moves)'; // what the known moves leave of each stage
  vector[S] spared = 1 - crowding_on;
}
parameters {
  vector[M] fraction; // sets the probabilities of moving: see move_rates, or the surplus and position of usher_rates
  vector[R - M] output; // sets the fecundities: see birth_rates. With usher, it is log(lambda), centred and scaled
  real level; // mean log abundance over the surveys, centred and scaled
  vector[S - 1] initial_ratio; // log of each stage's initial abundance over the last stage's
  array[clumped] real log_clumping;
  array[overdispersed] real log_concentration;
  array[measured] real log_density_sd;
  // Log of c times the initial total, for births and then survival. That product alone sets the shape of the
  // population's path, so its level can be sampled apart from the shape.
  vector[n_strengths] log_pressure;
  vector[K] coefficient; // for one sd of each covariate
  vector<lower=0>[2 * noisy] noise; // sds of one step's shock to the whole population, and to a stage
  row_vector[T * noisy] shared_shock; // standardised
  matrix[S, T * noisy] stage_shock;
}
transformed parameters {
  vector[R] rate;
  real log_initial_total;
  vector[N_count] count_log_lik; // with record_log_lik, the log likelihood of the counts
  vector[N_record] record_log_lik;
  vector[N_density + N_trace] density_log_lik;
  vector[N_sample] sample_log_lik;
  vector[S] initial_share;
  real log_jacobian = 0; // of the change from the parameters to the rates, initial shares and log initial total
  real spread = level_sd(level_variance, clumping_variance, log_clumping);
  matrix[S, N] path; // abundance at each survey, over the initial total
  {
    // The shocks. What their trend leaves of the observed growth is a guess at log(lambda).
    matrix[S, T * noisy] shock;
    real rough_log_lambda = growth_guess;
    if (noisy) {
      matrix[S, T] log_shock = rep_matrix(noise[1] * shared_shock, S) + noise[2] * stage_shock - dot_self(noise) / 2;
      shock = exp(log_shock);
      rough_log_lambda -= rep_row_vector(1.0 / S, S) * log_shock * step_weight;
    }

    // The moves and births at low density and in average weather. Each function's last result is its log Jacobian.
    matrix[S, S] U;
    if (usher) {
      real log_lambda = rough_log_lambda + growth_scale * spread * output[1];
      vector[R + 1] mapped = usher_rates(log_lambda, head(fraction, S - 1), tail(fraction, S), inverse_max_fecundity);
      rate = head(mapped, R);
      U = place_rates(head(rate, M), move_source, S);
      log_jacobian += mapped[R + 1] + log(spread);
    } else {
      vector[M + 1] moves = move_rates(fraction, spare, uses);
      U = fixed_moves + place_rates(head(moves, M), move_source, S);
      vector[R - M] log_exposure = log_exposures(U, newborn, parents, rough_log_lambda, doublings);
      vector[R - M + 1] births = birth_rates(output, log_exposure, inverse_max_fecundity);
      rate = append_row(head(moves, M), head(births, R - M));
      log_jacobian += moves[M + 1] + births[R - M + 1];
    }
    matrix[S, S] F = fixed_births + place_rates(tail(rate, R - M), birth_source, S);

    // What each step's weather makes of them.
    matrix[S, S * has_weather] onward; // the moves to other stages
    matrix[S, T * has_weather] stay; // each stage's chance of staying
    matrix[S, T * has_weather] onward_factor; // multiplies its other moves
    vector[T * has_weather] birth_factor;
    if (has_weather) {
      matrix[T, 3] effect = rep_matrix(0, T, 3);
      if (K > 0) {
        effect = covariates * diag_pre_multiply(coefficient, acts_on);
      }
      vector[S] survival = (rep_row_vector(1, S) * U)';
      // A stage that doesn't develop gets a stand-in of one half, which cancels below.
      vector[S] staying = (develops .* diagonal(U) + (1 - develops)) ./ (develops .* survival + 2 * (1 - develops));
      matrix[S, T] share = staying_shares(staying, develops, (degree_days .* exp(effect[ : , 1]))');
      matrix[S, T] surviving = survival_factors(survival, effect[ : , 3]');
      onward = U - diag_matrix(diagonal(U));
      stay = diag_pre_multiply(diagonal(U) ./ staying, surviving .* share);
      onward_factor = diag_pre_multiply(inv(1 - staying), surviving .* (1 - share));
      birth_factor = exp(effect[ : , 2]);
    }

    // The projection.
    vector[n_strengths] pressure = exp(log_pressure);
    initial_share = softmax(append_row(initial_ratio, 0));
    vector[S] n = initial_share;
    int done = 0;
    path[ : , 1] = n;
    for (i in 1 : (N - 1)) {
      for (t in (done + 1) : (done + steps[i])) {
        vector[S] born = F * n;
        if (crowded_births) {
          born *= crowding_factor(pressure[1] * dot_product(crowding_by, n), ricker);
        }
        if (crowded_survival) {
          real left = crowding_factor(pressure[n_strengths] * dot_product(crowding_by, n), ricker);
          n = n .* (spared + crowding_on * left);
        }
        if (has_weather) {
          n = stay[ : , t] .* n + onward * (onward_factor[ : , t] .* n) + birth_factor[t] * born;
        } else {
          n = U * n + born;
        }
        if (noisy) {
          n = shock[ : , t] .* n;
        }
      }
      done += steps[i];
      path[ : , i + 1] = n;
    }

    // The initial total. The surveys tell far more about the mean log abundance, so that is what is sampled.
    matrix[C + 1, N] log_path = log(seen * path);
    real unlimited = level_guess + spread * level - log_path[C + 1] * level_weight;
    real squeeze = initial_squeeze(unlimited, initial_share, inverse_max_initial);
    log_initial_total = unlimited + squeeze;
    log_jacobian += log(spread) + squeeze + sum(log(initial_share));

    // The observations.
    vector[(C + 1) * N] log_mean = to_vector(log_path) + log_initial_total;
    count_log_lik = count_terms(count, count_units, log_mean[count_cell], log_clumping);
    record_log_lik = record_times .* record_terms(record, record_units, log_clumping);
    density_log_lik = density_terms(log_density, log_mean[density_cell], log_limit, log_mean[trace_cell],
                                    log_density_sd);
    sample_log_lik = sample_terms(staged, orderings, log_path[ : , sample_survey], log_concentration);
  }
}
model {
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
  for (k in 1 : n_strengths) {
    target += log_scale_prior(log_pressure[k] - log_initial_total, crowding_prior);
  }
  if (K > 0) {
    coefficient ~ normal(0, weather_scale);
  }
  if (noisy) {
    noise ~ normal(0, noise_scale);
    shared_shock ~ std_normal();
    to_vector(stage_shock) ~ std_normal();
  }
}
generated quantities {
  // The projection matrix at low density and in average weather.
  matrix[S, S] A = fixed_moves + place_rates(head(rate, M), move_source, S) + fixed_births
                   + place_rates(tail(rate, R - M), birth_source, S);
  vector[S] initial = exp(log_initial_total) * initial_share; // each stage's density at the first survey
  vector[n_strengths] crowding = exp(log_pressure - log_initial_total); // c, for births and then survival
}
