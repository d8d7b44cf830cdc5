// The parameters that every stage-frequency program has, beside those of its matrix.

real level; // mean log abundance over the surveys, centred and scaled
vector[S - 1] initial_ratio; // log of each stage's initial abundance over the last stage's
array[clumped] real log_clumping;
array[overdispersed] real log_concentration;
array[measured] real log_density_sd;
