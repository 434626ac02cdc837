"""A step towards a saddle: uphill along one direction, and downhill in a plane across it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base import Modes
from ..free_coordinates import asymmetric
from ..objective import norm
from ..problem import Array
from ..solvers.paths import CurvedPath, Measure, TrialStep

# The least cosine between the line that joins two minima and a mode that can belong to their saddle.
_ALIGNED = 0.3
_BENDING = 8.0  # 1/Å: the curvature that a force causes, per unit of force.
_NO_SLOPE = 1e-6  # As a share of the slope that the curvature makes over one step.
# A mode of the plane follows the tangent by at most the inverse of this, lest the tangent turn into it.
_LEAST_STIFFNESS = 0.2
# The share of the radius for the climb while the plane is far from relaxed, and the slope only a guess.
_CAUTIOUS_CLIMB = 0.3


@dataclass(frozen=True, eq=False)
class SaddleModes(Modes):
    """A quadratic model in a subspace, with orthonormal modes in ascending order.

    Attributes:
        threshold: A curvature counts as negative below minus this.
        measured: Whether they were measured at this point. If not, all negative curvatures but one are
            taken for errors of the model.
    """

    threshold: float
    measured: bool = True

    @property
    def negative_count(self) -> int:
        """The number of negative modes, which come first."""
        return int((self.values < -self.threshold).sum())

    def unstable(self, heading: Array | None) -> int | None:
        """The negative mode that lies along the unit vector `heading`, or without one the lowest, if any."""
        negative = self.vectors[:, self.values < -self.threshold]
        if not negative.size:
            return None
        if heading is None:
            return 0
        cosines = np.abs(heading @ negative)
        return int(cosines.argmax()) if cosines.max() > _ALIGNED else None


@dataclass(frozen=True, eq=False)
class ClimbingStep:
    """A step towards a saddle.

    Attributes:
        move: The step itself.
        tangent: The direction (n,) in which it climbs.
        energy_scale: The sum of the sizes of the model's rises and falls along it, which may cancel.
    """

    move: TrialStep
    tangent: Array
    energy_scale: float


class Ascent:
    """The steps s = w + a·t from a point with the gradient g (n,). See docs/method/saddles.md.

    The plane is that of the moves Vc with `normal`·c = 0, for the modes V and a `normal` (k,). Within it, w
    is the minimiser's step, which also leaves any further negative mode. The tangent t crosses the plane
    without changing the forces within it, and a = -g·t / |tᵀHt|, with its sign turned uphill.
    If the plane is stable and tᵀHt < 0, s is Newton's step.

    Attributes:
        tangent: t (n,), of unit size in the `measure`.
        curvature: tᵀHt.
    """

    def __init__(self, modes: SaddleModes, normal: Array, g: Array, measure: Measure) -> None:
        self._modes = modes
        self._g = g
        self._measure = measure
        normal = normal / norm(normal)
        plane = _modes_of_plane(modes.values, normal)

        coupling = plane.vectors.T @ (modes.values * normal)
        least = np.maximum(_LEAST_STIFFNESS * np.abs(coupling), modes.threshold)
        mixture = normal - plane.vectors @ (coupling / np.maximum(np.abs(plane.values), least))
        tangent = modes.vectors @ mixture
        size = measure(tangent)
        self.tangent: Array = tangent / size
        self.curvature = float(modes.values @ mixture**2) / size**2
        self._slope = float(g @ self.tangent)

        # Forces that have yet to relax bend every soft mode, whose curvature is then not to be trusted.
        unrelaxed = g - self._slope * self.tangent / norm(self.tangent) ** 2
        self._bending = _BENDING * measure(unrelaxed)
        moves = modes.vectors @ plane.vectors
        floors = self._bending * np.array([measure(move) for move in moves.T]) ** 2
        is_unstable = (plane.values < -np.maximum(floors, modes.threshold)) & modes.measured
        trusted = np.where(is_unstable, plane.values, np.maximum(np.abs(plane.values), floors))
        self._descent = CurvedPath(Modes(trusted, moves), g, modes.threshold, measure)
        self._plane_is_stable = not is_unstable.any()

    def step(self, radius: float, climb: bool = True) -> ClimbingStep:
        """The step within a radius. Unless it is to `climb`, it stays within the plane."""
        down = self._descent(radius)
        wanted = self._distance_to_top(radius) if climb else 0.0
        reach = _CAUTIOUS_CLIMB * radius if down.limited else radius
        across = min(max(wanted, -reach), reach)
        s = down.s + across * self.tangent
        length = self._measure(s)
        t = min(1.0, radius / length) if length else 1.0

        if not self._plane_is_stable:
            method = "curvature"
        elif climb and self.curvature >= 0:
            method = "climb"
        else:
            method = "newton"
        quadratic_terms = self._modes.values * (t * s @ self._modes.vectors) ** 2
        linear_terms = t * (abs(across * self._slope) + abs(float(self._g @ down.s)))
        is_limited = down.limited or abs(wanted) > reach
        move = TrialStep(t * s, t * length, float(quadratic_terms.sum()), is_limited, method)
        return ClimbingStep(move, self.tangent, float(np.abs(quadratic_terms).sum()) + linear_terms)

    def _distance_to_top(self, radius: float) -> float:
        """Along the tangent, with its sign. It is infinite in a hollow."""
        if self.curvature < self._bending:
            return self._slope / max(-self.curvature, self._bending)
        has_slope = abs(self._slope) > _NO_SLOPE * self.curvature * radius
        # At the very bottom, either side will do.
        side = self._slope if has_slope else self.tangent @ asymmetric(len(self.tangent))
        return math.copysign(math.inf, side)


def _modes_of_plane(values: Array, normal: Array) -> Modes:
    """The modes (k, k − 1) of the matrix diag(`values`) at right angles to a unit vector (k,)."""
    plane = np.linalg.qr(normal[:, None], "complete").Q[:, 1:]
    stiffness, rotation = np.linalg.eigh(plane.T @ (values[:, None] * plane))
    return Modes(stiffness, plane @ rotation)
