"""A step towards a saddle: uphill along one direction, and downhill in a plane across it."""

import math
from dataclasses import dataclass

import numpy as np

from ..free_coordinates import asymmetric
from ..objective import norm
from ..problem import Array
from ..solvers.paths import Curve, Measure, TrialStep

# The least cosine between the line that joins two minima and a mode that can belong to their saddle.
_ALIGNED = 0.3
_BENDING = 8.0  # 1/Å: the curvature that a force causes, per unit of force
_NO_SLOPE = 1e-6  # as a share of the slope that the curvature makes over one step


@dataclass(frozen=True, eq=False)
class Modes:
    """A quadratic model in a subspace: orthonormal `moves` V (n, k), with VᵀHV = diag(`values`) ascending.

    A curvature counts as negative below -`threshold`. Unless they were `measured` at this point, all
    negative curvatures but one are taken for errors of the model.
    """

    values: Array
    moves: Array
    threshold: float
    measured: bool = True

    def unstable(self, heading: Array | None) -> int | None:
        """The negative mode that lies along the unit vector `heading`, or without one the lowest, if any."""
        negative = self.moves[:, self.values < -self.threshold]
        if not negative.size:
            return None
        if heading is None:
            return 0
        cosines = np.abs(heading @ negative)
        return int(cosines.argmax()) if cosines.max() > _ALIGNED else None


class Ascent:
    """The steps s = w + a·t. See "Climbing" in docs/method/saddles.md.

    The plane is that of the moves Vc with `normal`·c = 0, for a `normal` (k,). Within it, w is the
    minimiser's step, which also leaves any further negative mode. The `tangent` t (n,) crosses the plane
    without changing the forces within it, and a = -g·t / |tᵀHt|, with its sign turned uphill.
    If the plane is stable and tᵀHt < 0, s is Newton's step.
    """

    def __init__(self, modes: Modes, normal: Array, g: Array, measure: Measure) -> None:
        values, normal = modes.values, normal / norm(normal)
        plane = np.linalg.qr(normal[:, None], "complete")[0][:, 1:]
        stiffness, rotation = np.linalg.eigh(plane.T @ (values[:, None] * plane))
        plane = plane @ rotation
        # The plane's softest modes follow less than fully, lest the tangent turn into one of them.
        coupling = plane.T @ (values * normal)
        floor = np.maximum(0.2 * np.abs(coupling), modes.threshold)
        mixture = normal - plane @ (coupling / np.maximum(np.abs(stiffness), floor))
        tangent = modes.moves @ mixture
        size = measure(tangent)
        self.tangent: Array = tangent / size
        self.curvature = float(values @ mixture**2) / size**2
        self._slope, self._measure = float(g @ self.tangent), measure
        # Forces that have yet to relax bend every soft mode, whose curvature is then not to be trusted.
        self._bending = _BENDING * measure(g - self._slope * self.tangent / norm(self.tangent) ** 2)
        moves = modes.moves @ plane
        floors = self._bending * np.array([measure(move) for move in moves.T]) ** 2
        unstable = (stiffness < -np.maximum(floors, modes.threshold)) & modes.measured
        trusted = np.where(unstable, stiffness, np.maximum(np.abs(stiffness), floors))
        self._descent = Curve(trusted, moves, g, modes.threshold, measure)
        self._is_stable, self._modes, self._g = not unstable.any(), modes, g

    def __call__(self, radius: float, climb: bool = True) -> tuple[TrialStep, float]:
        """The step, and the sum of the sizes of the model's rises and falls along it."""
        down, slope, curvature = self._descent(radius), self._slope, self.curvature
        if not climb:
            across = 0.0
        elif curvature < 0:
            across = slope / max(-curvature, self._bending)
        elif curvature < self._bending:
            across = slope / self._bending
        else:
            # In a hollow, either side will do.
            sloping = abs(slope) > _NO_SLOPE * curvature * radius
            side = slope if sloping else self.tangent @ asymmetric(len(self.tangent))
            across = math.copysign(math.inf, side)
        # The slope along the tangent is only a guess while the plane is far from relaxed.
        reach = 0.3 * radius if down.limited else radius
        limited = down.limited or abs(across) > reach
        across = min(max(across, -reach), reach)
        s = down.s + across * self.tangent
        length = self._measure(s)
        t = min(1.0, radius / length) if length else 1.0
        method = "curvature" if not self._is_stable else "climb" if climb and curvature >= 0 else "newton"
        parts = self._modes.values * (t * s @ self._modes.moves) ** 2
        size = float(np.abs(parts).sum()) + t * (abs(across * slope) + abs(float(self._g @ down.s)))
        return TrialStep(t * s, t * length, float(parts.sum()), limited, method), size
