"""What the minimiser and the climber may ask about the Hessian at a point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from ..._base import Modes
from ..free_coordinates import FreeCoordinates
from ..objective import Objective
from ..outcome import Verdict
from ..problem import Array, Point
from .preconditioner import Preconditioner


@dataclass(frozen=True, eq=False)
class Measurement:
    """The Hessian along a unit vector v.

    Attributes:
        direction: v (n,).
        image: Hv (n,).
        curvature: vᵀHv.
        error: A bound on the error of the curvature.
    """

    direction: Array
    image: Array
    curvature: float
    error: float


@dataclass(frozen=True, eq=False)
class Check:
    """What a search for negative curvature has found.

    Attributes:
        point: Where it was made.
        verdict: The count of negative modes, or why there is none.
        downhill: Modes of which the lowest is negative, if the search has produced one.
        resolution: The size of a negative curvature that an error of the Hessian may explain.
        noise: The standard deviation of one component of the gradient, if it was large enough to matter.
    """

    point: Point
    verdict: Verdict
    downhill: Modes | None = None
    resolution: float = 0.0
    noise: float = 0.0

    def slight_bound(self) -> float | None:
        """Twice the size of the negative curvature that was found, if that is within the resolution."""
        if self.downhill is None:
            return None
        size = -float(self.downhill.values[0])
        return 2 * size if size <= self.resolution else None


class Curvature(ABC):
    """The Hessian H at a `point`, for steps within the `free` coordinates.

    A check leaves out what the constraints forbid, and the rigid motions that prove to cost nothing.
    A `preconditioner` makes it cheaper, and has no say in its verdict.
    """

    verification: str
    """How its verdicts are reached: "exact" or "iterative"."""

    def __init__(self, objective: Objective, point: Point, free: FreeCoordinates) -> None:
        self.objective = objective
        self.problem = objective.problem
        self.point = point
        self.free = free

    @abstractmethod
    def product(self, v: Array) -> Array:
        """Hv (n,) within the free coordinates, precisely enough for a step."""

    @abstractmethod
    def along(self, v: Array) -> Measurement:
        """H along a unit vector (n,), precisely enough to tell the sign of the curvature if that can be."""

    @abstractmethod
    def check_minimum(self, preconditioner: Preconditioner) -> Check:
        """Look for negative curvature in any direction."""

    @abstractmethod
    def check_plane(self, normal: Array, preconditioner: Preconditioner) -> Check:
        """Look for negative curvature at right angles to a vector (n,)."""

    def check_saddle(self, v: Array, preconditioner: Preconditioner) -> Check:
        """Count the negative modes, given a unit vector (n,) near the first. `downhill` has a second one.

        vᵀHv < 0 shows that there is at least one. If no curvature is negative within some plane, there is
        at most one (Cauchy's interlacing theorem). The plane is the one at right angles to Hv: a negative
        curvature within it then proves a second mode, however far v is from an eigenvector.

        A count of 0 means only that the curvature along v is not known to be negative.
        """
        first = self.along(v)
        if first.curvature > -first.error:
            return Check(self.point, Verdict(self.verification, 0, first.error))
        check = self.check_plane(self._normal(first), preconditioner)
        others = check.verdict.negative_modes
        if others is None:
            return check
        return replace(check, verdict=replace(check.verdict, negative_modes=others + 1))

    def _normal(self, first: Measurement) -> Array:
        """That (n,) of the plane in which to look for a second negative mode."""
        return first.image
