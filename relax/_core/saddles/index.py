"""Verifying that exactly one mode is negative.

A vector v with vᵀHv < 0 shows that there is at least one. If no curvature is negative within some
hyperplane, there is at most one (Cauchy's interlacing theorem), and that is the test of a minimum. The
hyperplane is the one at right angles to Hv: a negative curvature within it then proves a second negative
mode, however far v is from an eigenvector.
"""

import zlib
from copy import copy
from dataclasses import dataclass, replace

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Point
from ..solvers.differences import GradientDifferences
from ..solvers.factorisation import Factorisation
from ..solvers.hessian import Hessian
from ..solvers.verification import Check, Preconditioner, Verification, exact_products


@dataclass(frozen=True, eq=False)
class SaddleOrder:
    """The verdict, and a `second` direction (n,) of negative curvature if there is one.

    A count of 0 means only that the curvature along v is not known to be negative.
    """

    verdict: Verdict
    second: Array | None = None


def index_by_factors(hessian: Hessian, point: Point, v: Array) -> SaddleOrder | None:
    """From a dense Hessian; None if that is too inexact."""
    image = hessian.product(v)
    if hessian.rough:
        return None
    if v @ image > -max(hessian.resolution, hessian.free.leak):
        return SaddleOrder(Verdict("exact", 0, hessian.resolution))
    across = copy(hessian)
    across.free = hessian.free.without(image[:, None])
    factorisation = Factorisation(across, None)
    if factorisation.is_blurred:
        return None
    if factorisation.definite or not factorisation.verdict.negative_modes:
        return SaddleOrder(_one_more(factorisation.verdict))
    if across.exceeds(-hessian.resolution):
        # Round-off or noise may explain so slight a curvature, and no step could follow it.
        return SaddleOrder(Verdict("exact", 1, hessian.resolution))
    second = factorisation.curve(0 * point.g, norm, 0.0)(1.0).s
    return SaddleOrder(_one_more(factorisation.verdict), second)


def index_by_products(
    objective: Objective, point: Point, free: FreeCoordinates, v: Array, preconditioner: Preconditioner
) -> SaddleOrder:
    """From the problem's own Hessian-vector products."""
    product, scale, _ = exact_products(objective, point, free, v)
    image, threshold = product(v), 1e-5 * max(scale, 1.0)
    if v @ image > -threshold:
        return SaddleOrder(Verdict("iterative", 0, threshold))
    return _across(_verification(objective, point, image, preconditioner).by_products())


def index_by_gradients(
    objective: Objective, point: Point, free: FreeCoordinates, v: Array, preconditioner: Preconditioner
) -> SaddleOrder:
    """From differences of gradients, as precisely as their noise allows."""
    whole = FreeCoordinates.at(objective.problem, point.x)
    differences = GradientDifferences(
        objective, point, whole, whole.project(asymmetric(point.x.size)), checking=True
    )
    image = differences.product(v)
    curvature, error = float(v @ image), 3 * differences.product_error()
    if error > 0.1 * abs(curvature):
        walk = differences.walk(v, differences.sigmas, abs(curvature) / 2)
        image, curvature, error = walk.image, walk.curvature, walk.error
    if curvature > -error:
        return SaddleOrder(Verdict("iterative", 0, error))
    # Noise in the many components of Hv would tilt the plane more than an error in v does.
    normal = v if differences.product_error() > abs(curvature) else free.project(image)
    return _across(_verification(objective, point, normal, preconditioner).by_gradients(differences))


def _verification(
    objective: Objective, point: Point, normal: Array, preconditioner: Preconditioner
) -> Verification:
    """The search within all that the constraints allow at right angles to `normal`."""
    plane = FreeCoordinates.at(objective.problem, point.x).without(normal[:, None])
    # Its random start must be a new one. Of two equal modes, the climb takes the one in the usual seeded
    # vector, which therefore has no part along the other.
    return Verification(objective, point, plane, preconditioner, seed=zlib.crc32(point.x.tobytes()))


def _across(check: Check) -> SaddleOrder:
    second = None if check.modes is None else check.modes[:, 0]
    return SaddleOrder(_one_more(check.verdict), second)


def _one_more(verdict: Verdict) -> Verdict:
    count = verdict.negative_modes
    return verdict if count is None else replace(verdict, negative_modes=count + 1)
