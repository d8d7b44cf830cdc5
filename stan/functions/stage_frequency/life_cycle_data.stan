// A life cycle of any shape. `rate` holds the M probabilities of moving, then the fecundities.

int<lower=0, upper=R> M; // probabilities to estimate
array[S * S] int<lower=1, upper=M + 1> move_source; // each cell's probability, column by column; M + 1 for none
array[S * S] int<lower=1, upper=R - M + 1> birth_source; // each cell's fecundity; R - M + 1 for none
matrix<lower=0, upper=1>[S, S] fixed_moves; // probabilities that are known
matrix<lower=0>[S, S] fixed_births; // fecundities that are known
array[M, S] int<lower=0> uses; // how many of each stage's moves have each probability

// These shape the sampler's coordinates, never the posterior.
vector<lower=0>[S] newborn; // 1 for each stage in which individuals are born
matrix<lower=0>[R - M, S] parents; // 1 for each stage that has each fecundity
int<lower=0> doublings; // see discounted_life; 0 samples the fecundities as they are
