/**
 * Shorten the valley between two modes, so that the sampler crosses it often.
 *
 * Points beyond a plane are carried along `shift`, smoothly. The sampler therefore sees the far mode
 * next to the near one, and the valley's floor raised by the Jacobian. The map is one to one if
 * dot_product(normal, shift) is not negative.
 *
 * @param point The sampler's coordinates
 * @param normal Normal of the plane; the longer it is, the more sudden the change
 * @param plane Value of dot_product(normal, point) on the plane
 * @param shift How far the points well beyond the plane are carried
 * @return The new point, then the log Jacobian
 */
vector shortcut(vector point, vector normal, real plane, vector shift) {
  real beyond = inv_logit(dot_product(normal, point) - plane);
  return append_row(point + beyond * shift, log1p(dot_product(normal, shift) * beyond * (1 - beyond)));
}
