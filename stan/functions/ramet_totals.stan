/**
 * Powers of complex numbers.
 *
 * @param re Real parts
 * @param im Imaginary parts
 * @param K Number of powers, from the zeroth
 * @return A column for each power: the real parts, and below them the imaginary parts
 */
matrix complex_powers(vector re, vector im, int K) {
  int J = rows(re);
  matrix[2 * J, K] powers;
  vector[J] x = rep_vector(1, J);
  vector[J] y = rep_vector(0, J);
  for (k in 1:K) {
    vector[J] next_x = x .* re - y .* im;
    powers[:, k] = append_row(x, y);
    y = x .* im + y .* re;
    x = next_x;
  }
  return powers;
}

/**
 * One coefficient of a product of polynomials with positive coefficients, by the midpoint rule on the unit circle.
 *
 * By Cauchy's formula, the coefficient of z^degree is the mean of product(z) / z^degree round the circle. Points
 * below the real axis mirror those above it, and the product is negligible far from z = 1. So only the first
 * few points above the axis, the "nodes", are evaluated.
 *
 * @param re Real part of each polynomial (column) at each node (row)
 * @param im Imaginary part
 * @param times How often each polynomial occurs in the product
 * @param angle Angle of each node: pi / points, 3 pi / points, ...
 * @param points Number of points on the whole circle, even
 * @param degree The power whose coefficient is wanted
 * @return The log of the coefficient
 */
real log_coefficient(matrix re, matrix im, vector times, vector angle, int points, int degree) {
  matrix[rows(re), cols(re)] modulus = sqrt(square(re) + square(im));
  vector[rows(re)] log_modulus = log(modulus) * times;
  // The half-angle form of atan2(im, re), which is several times as fast.
  vector[rows(re)] phase = 2 * (atan(im ./ (modulus + re)) * times) - degree * angle;
  return log_modulus[1] + log(dot_product(exp(log_modulus - log_modulus[1]), cos(phase)) * 2 / points);
}
