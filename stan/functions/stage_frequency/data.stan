// The data that every stage-frequency program takes.

int<lower=0, upper=1> prior_only; // 1 ignores every observation
int<lower=2> S; // stages
int<lower=1> C; // classes that the surveys tell apart
matrix<lower=0, upper=1>[C + 1, S] seen; // which stages make up each class; the last row is their total
int<lower=2> N; // surveys
array[N - 1] int<lower=1> gap; // time steps from each survey to the next

// A "cell" is a class, or the total, at one survey: class + (C + 1) * (survey - 1).
int<lower=0> N_count; // cells that were counted
array[N_count] int<lower=1, upper=(C + 1) * N> count_cell; // where each count belongs
vector<lower=0>[N_count] count; // individuals found, over all units
vector<lower=0>[N_count] count_units; // units searched
int<lower=0, upper=1> clumped; // counts are negative binomial (1) or Poisson (0)

// The same counts as they were written down: one record for each, or a tally of the counts on single units.
int<lower=0> N_record; // distinct records
vector<lower=0>[N_record] record; // individuals found
vector<lower=0>[N_record] record_units; // units that the record covers
vector<lower=0>[N_record] record_times; // how often it occurred

int<lower=0> N_density; // cells with a measured density above zero
array[N_density] int<lower=1, upper=(C + 1) * N> density_cell; // where each belongs
vector[N_density] log_density; // log of the density
int<lower=0> N_trace; // cells whose density was too low to measure
array[N_trace] int<lower=1, upper=(C + 1) * N> trace_cell; // where each belongs
vector[N_trace] log_limit; // log of the density that it lies below

int<lower=0> N_sample; // stage samples
array[N_sample] int<lower=1, upper=N> sample_survey; // survey of each
matrix<lower=0>[N_sample, C] staged; // individuals of each class in it
int<lower=0, upper=1> overdispersed; // samples are Dirichlet-multinomial (1) or multinomial (0)

int<lower=1> R; // vital rates to estimate
int<lower=1> N_form; // linear forms in the rates: see rates_prior
matrix[N_form, R] form; // coefficients of each form
vector[N_form] form_offset; // its constant term
vector[N_form] form_power; // its power in the prior
vector<lower=0>[N_form] form_marked; // marked individuals that met the fate whose probability it is
int<lower=0> N_normal; // normal terms in the prior
matrix[N_normal, N_form] contrast; // each term's weights on the log forms, over its sd
vector[N_normal] contrast_centre; // its mean, over its sd
real<lower=0> inverse_max_fecundity; // 1 / the upper limit of a fecundity; 0 for none
real<lower=0> inverse_max_initial; // 1 / the upper limit of a stage's initial density; 0 for none
vector[4] initial_prior; // on the initial total: see log_scale_prior
vector[4] clumping_prior; // likewise, on k
vector[4] concentration_prior; // likewise, on the Dirichlet-multinomial's concentration
vector[4] density_sd_prior; // likewise, on the sd of a log density

// These place and scale the sampler's coordinates. They change its speed, never the posterior.
vector<lower=0>[N] level_weight; // weight of each survey in the mean log abundance; sums to 1
real level_guess; // rough value of that mean
real growth_guess; // rough value of log(lambda)
real<lower=0> level_variance; // rough variance of that mean, apart from what clumping adds
real<lower=0> clumping_variance; // what clumping adds to it, times k
