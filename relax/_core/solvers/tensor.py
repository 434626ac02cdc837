"""Newton's step with the third derivatives that the step before has revealed.

After a step s, H − H₀ is the third derivative T[s], and the gradients give T[s, s]. Write the next step as
u = αs + r. All of T[u, u] is then known but for T[r, r], and successive steps are nearly parallel. So the
gradient at u is close to g + Hu + α(H − H₀)u + α²(g₀ − g + H₀s), which costs no evaluation. This is the
idea of Schnabel and Chow's tensor methods (SIAM J. Optim. 1, 293, 1991), with the earlier Hessian added.
It saves a vacancy in zirconia one of its five or six Newton steps.
"""

from ..problem import Array, Operator, Point
from .paths import Measure, StraightPath

_PASSES = 2  # Of the fixed-point iteration for u, each of which costs one solution with the factor.
# The size of the correction, in the norm of H and relative to Newton's step, ...
_LARGEST = 0.3  # ... beyond which the expansion is not trusted,
_SETTLED = 0.01  # ... and below which another pass changes nothing.


def with_third_derivatives(
    newton: StraightPath,
    point: Point,
    solve: Operator,
    previous: Point,
    previous_product: Operator,
    measure: Measure,
) -> StraightPath:
    """The `newton` step from `point`, corrected. `solve` applies H⁻¹, and `previous_product` H₀."""
    g = point.g
    s = point.x - previous.x
    misfit = previous_product(s) + previous.g - g
    stiffness = s.dot(g - previous.g - misfit)  # sᵀHs
    if not stiffness > 0:
        return newton
    u: Array = newton.s
    image = -g  # Hu
    for _ in range(_PASSES):
        alpha = image.dot(s) / stiffness
        anharmonic = alpha * (image - previous_product(u) + alpha * misfit)
        correction = solve(anharmonic)
        squared_size = correction.dot(anharmonic) / newton.curvature
        if not squared_size < _LARGEST**2:
            return newton
        u = newton.s - correction
        image = -g - anharmonic
        if squared_size < _SETTLED**2:
            break
    return StraightPath(u, slope=float(g.dot(u)), curvature=float(u.dot(image)), length=measure(u))
