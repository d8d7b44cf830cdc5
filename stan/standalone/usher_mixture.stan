// Mortier et al. (2013): a mixture of K Usher matrix models over the tree species of a forest.
//
// Between two censuses a tree of size class l stays there, moves up or dies, with probabilities p[l], q[l] and m[l].
// A tree is in class l with probability d[l], and has f recruits. Each group has its own p, q, m, d and f, and each
// species is in each group with prior probability 1 / K. The species' groups are summed out (equation 5).
//
// One run can't do everything:
//
// - K is fixed. To choose it, run each K and compare the means of log_evidence, after adding the log of your prior on
//   K (the paper's Poisson(1) adds -lgamma(K + 1)). It understates the evidence where memberships are uncertain, so
//   it leans to few groups. log_lik gives a second opinion, by leave-one-out over species.
// - Groups have no names, so chains may swap them. Use the generated quantities, in which every draw's groups are
//   numbered by decreasing growth. Two groups of like growth can still swap there, which blends their rates.
// - The posterior has a mode for each good way to group the species, and the sampler can seldom move a common species
//   from one group to another. Every chain starts at one good grouping, found below, so a good R-hat doesn't show that
//   there is no other. `pydemog fit usher-mixture` searches for them all, and gives P(K).
functions {
  // A "tally" is a row of counts for a species or a group: the trees that stayed in each class, that moved up from each
  // but the last, that died in each, and that were in each at first; then the recruits, and all trees.

  /**
   * The log probability of some counts in a given order, with their Dirichlet probabilities integrated out.
   */
  real dirichlet_evidence(row_vector counts, real concentration) {
    int n = cols(counts);
    return sum(lgamma(counts + concentration)) - n * lgamma(concentration)
           - lgamma(sum(counts) + n * concentration) + lgamma(n * concentration);
  }

  /**
   * The log probability of one group's tally with its rates integrated out, less the terms that no grouping changes.
   */
  real group_evidence(row_vector tally, int L, real alpha, real beta, vector f_prior) {
    real shape = f_prior[1] + tally[4 * L];
    real total = f_prior[1] * log(f_prior[2]) - lgamma(f_prior[1])
                 + lgamma(shape) - shape * log(f_prior[2] + tally[4 * L + 1]);
    for (l in 1 : (L - 1)) {
      total += dirichlet_evidence([tally[l], tally[L + l], tally[2 * L - 1 + l]], beta);
    }
    return total + dirichlet_evidence([tally[L], tally[3 * L - 1]], beta)
           + dirichlet_evidence(segment(tally, 3 * L, L), alpha);
  }

  /**
   * The tallies of K groups at which to start. Each species begins as a group, and the two groups that are most alike
   * are merged until K are left.
   */
  matrix starting_groups(matrix tally, int K, int L, real alpha, real beta, vector f_prior) {
    int S = rows(tally);
    matrix[S, cols(tally)] groups = tally;
    vector[S] alone;
    matrix[S, S] gain = rep_matrix(negative_infinity(), S, S);  // in evidence, from merging groups i < j
    for (j in 1 : S) {
      alone[j] = group_evidence(groups[j], L, alpha, beta, f_prior);
      for (i in 1 : (j - 1)) {
        gain[i, j] = group_evidence(groups[i] + groups[j], L, alpha, beta, f_prior) - alone[i] - alone[j];
      }
    }
    for (merger in 1 : (S - K)) {
      vector[S] best_gain;
      for (i in 1 : S) {
        best_gain[i] = max(gain[i]);
      }
      int kept = sort_indices_desc(best_gain)[1];
      // Only whole variables are sorted: given a slice, CmdStan 2.39 sorts freed memory.
      row_vector[S] own_gain = gain[kept];
      int gone = sort_indices_desc(own_gain)[1];
      groups[kept] += groups[gone];
      groups[gone] *= 0;
      alone[kept] = group_evidence(groups[kept], L, alpha, beta, f_prior);
      gain[gone] = rep_row_vector(negative_infinity(), S);
      gain[ : , gone] = rep_vector(negative_infinity(), S);
      for (i in 1 : S) {
        if (i != kept && sum(groups[i]) > 0) {
          gain[min(i, kept), max(i, kept)] = group_evidence(groups[i] + groups[kept], L, alpha, beta, f_prior)
                                             - alone[i] - alone[kept];
        }
      }
    }
    vector[S] trees = groups[ : , cols(tally)];
    array[S] int order = sort_indices_desc(trees);
    return groups[order[1 : K]];
  }

  /**
   * The dominant right eigenvector of a matrix, summing to 1, from a very high power of it.
   */
  vector dominant_vector(matrix U) {
    matrix[rows(U), rows(U)] power = add_diag(U, 1);  // this has the same eigenvectors, and can't cycle
    for (i in 1 : 30) {
      power = power * power;
      power /= sum(power);
    }
    return power * rep_vector(1, rows(U));
  }
}
data {
  int<lower=1> S;                       // species
  int<lower=2> L;                       // size classes
  int<lower=1, upper=S> K;              // groups
  array[S, L] int<lower=0> stayed;      // trees that stayed in each class
  array[S, L - 1] int<lower=0> moved;   // trees that moved up from it
  array[S, L] int<lower=0> died;        // trees that died in it
  array[S] int<lower=0> recruits;
  vector<lower=0>[L - 1] width;         // of each class but the last, which gives growth its unit
  // d ~ Dirichlet(alpha, ..., alpha) and (p, q, m) ~ Dirichlet(beta, beta, beta). alpha and beta are lognormal, with
  // this median and sd of the log. An sd of 0 fixes them: the paper's priors are [1, 0].
  vector<lower=0>[2] alpha_prior;
  vector<lower=0>[2] beta_prior;
  vector<lower=0>[2] f_prior;           // the shape and rate of a gamma
}
transformed data {
  if (min([alpha_prior[1], beta_prior[1], min(f_prior), min(width)]) == 0) {
    reject("width, f_prior and the medians in alpha_prior and beta_prior must be above 0.");
  }
  matrix[S, 3 * L - 1] fates = append_col(append_col(to_matrix(stayed), to_matrix(moved)), to_matrix(died));
  matrix[S, L] first = to_matrix(stayed) + append_col(to_matrix(moved), rep_vector(0, S)) + to_matrix(died);
  vector[S] trees = first * rep_vector(1, L);
  matrix[S, 4 * L + 1] tally = append_col(append_col(fates, first), append_col(to_vector(recruits), trees));
  vector[S] log_constant;  // the part of equation 3 that has no parameter
  for (s in 1 : S) {
    if (trees[s] == 0) {
      reject("Species ", s, " has no trees at the first census. Leave it out.");
    }
    log_constant[s] = lgamma(trees[s] + 1) - sum(lgamma(fates[s] + 1))
                      + recruits[s] * log(trees[s]) - lgamma(recruits[s] + 1);
  }

  // The starting groups centre and scale the parameters, which leaves the posterior as it is. Each probability is
  // sampled as log odds, whose centre and scale come from the trees for it and against it.
  matrix[K, 4 * L + 1] start = starting_groups(tally, K, L, alpha_prior[1], beta_prior[1], f_prior);
  matrix[K, L] start_stayed = start[ : , 1 : L] + 0.5;
  matrix[K, L - 1] start_moved = start[ : , (L + 1) : (2 * L - 1)] + 0.5;
  matrix[K, L] start_lived = start_stayed + append_col(start_moved, rep_vector(0, K));
  matrix[K, L] start_died = start[ : , (2 * L) : (3 * L - 1)] + 0.5;
  matrix[K, L] start_first = start[ : , (3 * L) : (4 * L - 1)] + 0.5;
  matrix[K, L - 1] start_larger;
  for (l in 1 : (L - 1)) {
    start_larger[ : , l] = start_first[ : , (l + 1) : L] * rep_vector(1, L - l);
  }
  matrix[K, 3 * L - 2] trees_for = append_col(append_col(start_died, start_moved), start_first[ : , 1 : (L - 1)]);
  matrix[K, 3 * L - 2] against = append_col(append_col(start_lived, start_stayed[ : , 1 : (L - 1)]), start_larger);
  matrix[K, 3 * L - 2] odds_centre = log(trees_for ./ against);
  matrix[K, 3 * L - 2] odds_scale = sqrt(1 ./ trees_for + 1 ./ against);
  vector[K] f_centre = log((start[ : , 4 * L] + 0.5) ./ start[ : , 4 * L + 1]);
  vector[K] f_scale = inv_sqrt(start[ : , 4 * L] + 0.5);
}
parameters {
  // For each group and class, the log odds of dying; of moving up, for a survivor; and of being in the class, for a
  // tree that is in no smaller one.
  matrix[K, 3 * L - 2] raw_odds;
  vector[K] raw_f;
  real raw_alpha;
  real raw_beta;
}
transformed parameters {
  real alpha = alpha_prior[1] * exp(alpha_prior[2] * raw_alpha);
  real beta = beta_prior[1] * exp(beta_prior[2] * raw_beta);
  // The logs of the rates, with the groups in the sampler's order.
  matrix[K, L] log_p;
  matrix[K, L - 1] log_q;
  matrix[K, L] log_m;
  matrix[K, L] log_d;
  vector[K] log_f = f_centre + f_scale .* raw_f;
  {
    matrix[K, 3 * L - 2] log_odds = odds_centre + odds_scale .* raw_odds;
    matrix[K, 3 * L - 2] log_yes = log_inv_logit(log_odds);
    matrix[K, 3 * L - 2] log_no = log_yes - log_odds;
    vector[K] log_larger = rep_vector(0, K);
    log_m = log_yes[ : , 1 : L];
    log_q = log_no[ : , 1 : (L - 1)] + log_yes[ : , (L + 1) : (2 * L - 1)];
    log_p = log_no[ : , 1 : L] + append_col(log_no[ : , (L + 1) : (2 * L - 1)], rep_vector(0, K));
    for (l in 1 : (L - 1)) {
      log_d[ : , l] = log_larger + log_yes[ : , 2 * L - 1 + l];
      log_larger += log_no[ : , 2 * L - 1 + l];
    }
    log_d[ : , L] = log_larger;
  }

  // Equation 3, for each species in each group. Its log is a sum of counts times log rates, less f times the trees.
  matrix[S, K] log_lik_in_group = rep_matrix(log_constant, K)
                                  + tally * append_col(append_col(append_col(log_p, log_q), append_col(log_m, log_d)),
                                                       append_col(log_f, -exp(log_f)))';
  // Equation 5.
  vector[S] log_lik;
  for (s in 1 : S) {
    log_lik[s] = log_sum_exp(log_lik_in_group[s]) - log(K);
  }
}
model {
  raw_alpha ~ std_normal();
  raw_beta ~ std_normal();
  // The Dirichlet and gamma priors. The Jacobian from log odds, or from log f, adds 1 to each exponent.
  target += beta * (sum(log_p) + sum(log_q) + sum(log_m))
            + K * ((L - 1) * lgamma(3 * beta) + lgamma(2 * beta) - (3 * L - 1) * lgamma(beta));
  target += alpha * sum(log_d) + K * (lgamma(L * alpha) - L * lgamma(alpha));
  target += f_prior[1] * sum(log_f) - f_prior[2] * sum(exp(log_f));
  target += sum(log_lik);
}
generated quantities {
  // The groups are numbered by decreasing growth.
  matrix[K, L] p;
  matrix[K, L - 1] q;
  matrix[K, L] m;
  matrix[K, L] d;
  vector[K] f;
  vector[K] growth;                     // of the average tree, in the unit of `width`
  vector[K] mortality;
  vector[K] turnover;
  array[K] matrix[L, L] A;              // the Usher matrix, which is U in equation 2
  vector[K] lambda;
  array[K] vector[L] w;                 // the stable size distribution
  array[K] vector[L] v;                 // reproductive values, scaled so that v . w = 1
  array[K] matrix[L, L] sensitivity;
  array[K] matrix[L, L] elasticity;
  matrix[S, K] membership;              // the probability that a species is in a group
  array[S] int group;                   // a draw of its group
  real log_evidence;                    // log p(data, these groups | K, alpha, beta), under any numbering of them
  array[S] int moved_rep;               // trees of all classes that move up, in a new census
  array[S] int died_rep;
  array[S] int recruits_rep;
  {
    vector[K] unsorted = (exp(log_q) .* exp(log_d[ : , 1 : (L - 1)])) * width;
    array[K] int order = sort_indices_desc(unsorted);
    growth = unsorted[order];
    p = exp(log_p[order]);
    q = exp(log_q[order]);
    m = exp(log_m[order]);
    d = exp(log_d[order]);
    f = exp(log_f[order]);
    for (s in 1 : S) {
      membership[s] = softmax(log_lik_in_group[s, order]')';
    }
  }
  mortality = rows_dot_product(m, d);
  turnover = (mortality + f) / 2;

  for (k in 1 : K) {
    A[k] = diag_matrix(p[k]');
    for (l in 1 : (L - 1)) {
      A[k, l + 1, l] = q[k, l];
    }
    A[k, 1] += f[k];
    w[k] = dominant_vector(A[k]);
    v[k] = dominant_vector(A[k]');
    v[k] /= dot_product(v[k], w[k]);
    lambda[k] = sum(A[k] * w[k]);
    sensitivity[k] = v[k] * w[k]';
    elasticity[k] = sensitivity[k] .* A[k] / lambda[k];
  }

  {
    matrix[K, 4 * L + 1] group_tally = rep_matrix(0, K, 4 * L + 1);
    int empty = 0;
    for (s in 1 : S) {
      int k = categorical_rng(membership[s]');
      group[s] = k;
      group_tally[k] += tally[s];
      moved_rep[s] = 0;
      died_rep[s] = 0;
      recruits_rep[s] = poisson_rng(fmax(f[k] * trees[s], 1e-300));
      for (l in 1 : L) {
        int present = stayed[s, l] + died[s, l] + (l < L ? moved[s, l] : 0);
        int deaths = binomial_rng(present, m[k, l]);
        died_rep[s] += deaths;
        if (l < L) {
          moved_rep[s] += binomial_rng(present - deaths, q[k, l] / (p[k, l] + q[k, l]));
        }
      }
    }
    log_evidence = sum(log_constant) - S * log(K);
    for (k in 1 : K) {
      log_evidence += group_evidence(group_tally[k], L, alpha, beta, f_prior);
      empty += sum(group_tally[k]) == 0;
    }
    log_evidence += lgamma(K + 1) - lgamma(empty + 1);
  }
}
