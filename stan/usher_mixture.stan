// A mixture of K matrix models over species, with each species' group summed out (Mortier et al. 2013).
//
// A group has one multinomial for the fates of each class, optionally one for the class of a tree at the first
// census, and a Poisson number of recruits. A "cell" is one outcome of one multinomial.
//
// The probabilities of a multinomial have a Dirichlet prior, and are sampled as gamma variables divided by their
// sum. Each gamma variable, and each fecundity, is a function of a parameter that is roughly standard normal in the
// posterior: see gamma_coordinates.stan. That function depends on the last four data, which are rough guesses at the
// groups' totals. Any guesses give the same posterior.
functions {
  #include functions/data_checks.stan
  #include functions/gamma_coordinates.stan
  #include functions/usher_mixture.stan
}
data {
  int<lower=1> S;                                // species
  int<lower=1> K;                                // groups
  int<lower=2> C;                                // cells of all the multinomials
  int<lower=1> B;                                // multinomials
  array[C] int<lower=1, upper=B> block;          // the multinomial of each cell
  array[B] int<lower=1, upper=2> kind;           // 1: the fates of a class; 2: the classes at the first census
  matrix<lower=0>[S, C] count;                   // trees of each species in each cell
  vector<lower=0>[S] recruits;                   // recruits of each species
  vector<lower=0>[S] trees;                      // trees of each species at the first census
  vector[2] concentration_log_median;            // lognormal prior of each kind's Dirichlet concentration
  vector<lower=0>[2] concentration_log_sd;       // its log-scale sd; 0 fixes the concentration
  real<lower=0> fecundity_shape;                 // gamma prior of recruits per tree
  real<lower=0> fecundity_rate;                  // its rate
  matrix<lower=0>[C + 1, K] guide_count;         // about how many trees each group has in each cell, then its recruits
  row_vector<lower=0>[K] guide_trees;            // about how many trees each group has at the first census
  int<lower=0, upper=(C + 1) * K> n_scarce;      // elements of guide_count that, with the prior, are below about 2
  array[(C + 1) * K] int<lower=1> scarce_first;  // the positions in to_vector(guide_count), those elements first
}
transformed data {
  int N = (C + 1) * K;
  if (fecundity_shape == 0 || fecundity_rate == 0) {
    reject("fecundity_shape and fecundity_rate must be above 0.");
  }
  if (max(scarce_first) > N || has_repeats(scarce_first)) {
    reject("scarce_first must hold each number from 1 to ", N, " once.");
  }

  matrix[S, C + 2] tally = append_col(count, append_col(recruits, trees));
  matrix[B, C] in_block = rep_matrix(0, B, C);
  // The elements of guide_count are sorted with the scarce ones first, and `unsorted` restores their order.
  array[N] int prior_of;  // each sorted element's prior: 1 or 2 for that concentration, 3 for fecundity_shape
  array[N] int unsorted;
  vector[N] sorted_guide = to_vector(guide_count)[scarce_first];
  for (c in 1 : C) {
    in_block[block[c], c] = 1;
  }
  for (n in 1 : N) {
    int c = (scarce_first[n] - 1) % (C + 1) + 1;
    prior_of[n] = c > C ? 3 : kind[block[c]];
    unsorted[scarce_first[n]] = n;
  }
  array[C] int cell_kind = kind[block];
  vector[B] block_size = in_block * rep_vector(1, C);
  matrix[B, K] guide_total = in_block * guide_count[1 : C];

  if (min(block_size) == 0) {
    reject("block must give each of the ", B, " multinomials at least one cell.");
  }
  {
    // Every tree of the first census has one fate, and one class if the classes are modelled.
    vector[S] with_fate = count * (2 - to_vector(cell_kind));
    vector[S] with_class = count * (to_vector(cell_kind) - 1);
    for (s in 1 : S) {
      if (differ(with_fate[s], trees[s])) {
        reject("trees[", s, "] is ", trees[s], ", but count has the fates of ", with_fate[s], ".");
      }
      if (max(kind) == 2 && differ(with_class[s], trees[s])) {
        reject("trees[", s, "] is ", trees[s], ", but count has the first classes of ", with_class[s], ".");
      }
      if (recruits[s] > 0 && trees[s] == 0) {
        reject("Species ", s, " has recruits but no trees. Set its recruits to 0.");
      }
    }
  }
}
parameters {
  vector[2] concentration_raw;
  vector[n_scarce] scarce;         // the gamma variables of small shape: see scarce_log_gamma
  vector[N - n_scarce] plentiful;  // the others: see plentiful_log_gamma
}
transformed parameters {
  vector[2] concentration = exp(concentration_log_median + concentration_log_sd .* concentration_raw);
  matrix[C, K] log_share;       // log probability of each cell within its multinomial
  row_vector[K] log_fecundity;  // log recruits per tree
  real log_coordinates;         // the log Jacobian, plus the log density of the gamma variables' sums
  {
    vector[N] shape = append_row(concentration, fecundity_shape)[prior_of] + sorted_guide;
    matrix[N, 2] mapped = append_row(scarce_log_gamma(scarce, head(shape, n_scarce)),
                                     plentiful_log_gamma(plentiful, tail(shape, N - n_scarce)));
    matrix[C + 1, K] log_gamma = to_matrix(col(mapped, 1)[unsorted], C + 1, K);
    // The small constant keeps a sum from underflowing to zero.
    matrix[B, K] total = in_block * exp(log_gamma[1 : C]) + 1e-300;
    matrix[B, K] log_total = log(total);
    // The model doesn't involve the sums, so each gets a gamma density of its own to keep the posterior proper.
    matrix[B, K] total_shape = guide_total + rep_matrix(block_size .* concentration[kind], K);
    log_share = log_gamma[1 : C] - in_block' * log_total;
    log_fecundity = log_gamma[C + 1] - log(fecundity_rate + guide_trees);
    log_coordinates = sum(col(mapped, 2)) + sum(total_shape .* log_total - total - lgamma(total_shape));
  }
}
model {
  target += log_coordinates;
  concentration_raw ~ std_normal();
  // The Dirichlet and gamma priors, as densities of log shares and of log fecundity.
  target += sum(concentration[cell_kind]' * log_share)
            + K * (sum(lgamma(block_size .* concentration[kind])) - sum(lgamma(concentration[cell_kind])));
  target += sum(fecundity_shape * log_fecundity - fecundity_rate * exp(log_fecundity));
  target += equal_mixture(species_log_lik(tally, log_share, log_fecundity));
}
