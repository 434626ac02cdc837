"""Newton's step with the third derivatives that the step before has revealed.

After a step s, H − H₀ is the third derivative T[s], and the gradients give T[s, s]. Write the next step as
u = αs + r. All of T[u, u] is then known but for T[r, r], and successive steps are nearly parallel. So the
gradient at u is close to g + Hu + α(H − H₀)u + α²(g₀ − g + H₀s), which costs no evaluation. This is the
idea of Schnabel and Chow's tensor methods (SIAM J. Optim. 1, 293, 1991), with the earlier Hessian added.
"""

from ..problem import Array, Operator, Point
from .paths import Measure, StraightPath

_PASSES = 2
# The size of the correction, in the norm of H and relative to Newton's step, ...
_LARGEST = 0.3  # ... beyond which the expansion is not trusted,
_SETTLED = 0.01  # ... and below which another pass changes nothing.


def corrected(
    newton: StraightPath, point: Point, solve: Operator, before: Point, product: Operator, measure: Measure
) -> StraightPath:
    """Correct the `newton` step from `point`. `solve` applies H⁻¹, and `product` the H₀ of `before`."""
    g, s = point.g, point.x - before.x
    misfit = product(s) + before.g - g
    stiffness = s.dot(g - before.g - misfit)  # sᵀHs
    if not stiffness > 0:
        return newton
    u: Array = newton.s
    image = -g  # Hu
    for _ in range(_PASSES):
        alpha = image.dot(s) / stiffness
        bend = alpha * (image - product(u) + alpha * misfit)
        change = solve(bend)
        size = change.dot(bend) / -newton.slope
        if not size < _LARGEST**2:
            return newton
        u, image = newton.s - change, -g - bend
        if size < _SETTLED**2:
            break
    return StraightPath(u, float(g.dot(u)), measure(u), curvature=float(u.dot(image)))
