/**
 * A change of variables that brings two modes of a posterior closer, so that the sampler often passes between them.
 *
 * A plane divides the modes. Points on its near side stay where they are, points on its far side move by `shift`,
 * and the change between the two is smooth. A short step across the plane therefore reaches the far mode. The
 * Jacobian keeps the posterior exact. The map is one to one if dot_product(normal, shift) is not negative.
 *
 * @param point The parameters as they are sampled
 * @param normal Normal of the plane; the longer it is, the more sudden the change
 * @param plane Value of dot_product(normal, point) on the plane
 * @param shift How far the points well beyond the plane are moved
 * @return The new point, then the log Jacobian
 */
vector shortcut(vector point, vector normal, real plane, vector shift) {
  real beyond = inv_logit(dot_product(normal, point) - plane);
  return append_row(point + beyond * shift, log1p(dot_product(normal, shift) * beyond * (1 - beyond)));
}
