"""Curvature for a sum of squares: Levenberg-Marquardt steps, and the full Hessian to verify the end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..objective import Objective, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import Array, Point
from .base import Solver
from .paths import Curve, StepPath, TrialStep


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Residuals r (m,) and their Jacobian J (m, n) at one point, for f = r·r / 2.

    `errors` (n,) are the relative errors of J's columns, and `round_off` the error of |r|. `remainder`
    computes Σ rᵢ∇²rᵢ (n, n), the part of the Hessian that JᵀJ lacks.
    """

    residuals: Array
    jacobian: Array
    errors: Array
    round_off: float
    remainder: Callable[[], Array]

    @cached_property
    def lengths(self) -> Array:
        """The norms (n,) of J's columns."""
        return np.asarray(np.hypot.reduce(self.jacobian, axis=0, initial=0.0))

    @cached_property
    def svd(self) -> tuple[Array, Array, Array]:
        """U (m, k), σ (k,) and Vᵀ (k, n) of J with unit columns, less the directions that are only noise."""
        unit = self.jacobian / np.where(self.lengths > 0, self.lengths, 1.0)
        u, sigma, vt = np.linalg.svd(unit, full_matrices=False)
        kept = sigma > np.linalg.norm(vt * self.errors, axis=1)
        return u[:, kept], sigma[kept], vt[kept]

    @cached_property
    def offset(self) -> float:
        """The share of |r| that a Gauss-Newton step could remove (Bates and Watts's relative offset)."""
        removable = norm(self.residuals @ self.svd[0])
        return (removable - self.round_off) / norm(self.residuals) if removable > self.round_off else 0.0

    def covariance(self) -> Array | None:
        """(JᵀJ)⁻¹, or None if the data do not determine every parameter."""
        _, sigma, vt = self.svd
        if len(sigma) < len(self.lengths):
            return None
        root = vt / sigma[:, None] / self.lengths
        return root.T @ root


class LeastSquaresSolver(Solver):
    """Steps on JᵀJ through the SVD of J, so that the condition number is not squared.

    The full Hessian takes over where JᵀJ is not enough: in the slow last phase of a fit with large residuals,
    and at a stationary point, which JᵀJ would call a minimum even if it is a saddle.
    """

    def __init__(self, objective: Objective, linearise: Callable[[Array], Linearisation]) -> None:
        super().__init__(objective)
        self._linearise = linearise
        self._scaling: Array | None = None
        self._slow = False
        self._full: tuple[Point, Array, Array, float] | None = None

    def examine(self, point: Point, final: bool) -> Verdict:
        if not final:
            return Verdict()
        linear = self._linearise(point.x)
        if norm(linear.residuals) <= 10 * linear.round_off:
            return Verdict("exact", 0, 0.0)  # No sum of squares is below zero.
        values, _, threshold = self._spectrum(point)
        return Verdict("exact", int((values < -threshold).sum()), threshold)

    def path(self, point: Point, radius: float) -> StepPath:
        linear = self._linearise(point.x)
        first = self._scaling is None
        # Moré's scaling never shrinks, which keeps a parameter whose effect fades from running away.
        self._scaling = scaling = np.maximum(linear.lengths, 0.0 if self._scaling is None else self._scaling)
        if self._slow or (self._full is not None and self._full[0] is point):
            values, modes, threshold = self._spectrum(point)
            if values[0] > threshold or (values[0] < -threshold and not self._slow):
                return Curve(values, modes, point.g, threshold, self.measure)
        _, sigma, vt = linear.svd
        if not sigma.size:
            raise Stop(Outcome.STALLED, "no parameter has any effect on the model")
        scaling = np.where(scaling > 0, scaling, 1.0)
        _, sigma, vt = np.linalg.svd(sigma[:, None] * vt * (linear.lengths / scaling), full_matrices=False)
        curve = Curve(sigma**2, (vt / scaling).T, point.g, 1e-100, self.measure)
        # From a poor guess, the whole first step tends to land on a plateau where a parameter has no effect.
        limit = max(self.measure(point.x), 1e-2 * norm(linear.residuals)) if first else np.inf
        return lambda radius: curve(min(radius, limit))

    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        # As in NL2SOL, use the model that would have predicted this step better. In a curved valley neither
        # does, and there JᵀJ is several times faster.
        before, after = self._linearise(old.x), self._linearise(new.x)
        image = before.jacobian @ move.s
        remainder = float(before.residuals @ (after.jacobian @ move.s - image))
        unexplained = float((new.g - old.g) @ move.s - image @ image)
        matters = abs(remainder) > 0.2 * float(image @ image) and new.f > 0.8 * old.f
        self._slow = matters and abs(unexplained - remainder) < 0.2 * abs(unexplained)

    def forget(self) -> bool:
        slow, self._slow = self._slow, False
        return slow

    def measure(self, s: Array) -> float:
        return norm(s if self._scaling is None else np.where(self._scaling > 0, self._scaling, 1.0) * s)

    def is_slight(self, point: Point) -> float | None:
        lowest = float(self._spectrum(point)[0][0])
        return -2 * lowest if lowest > -1e-2 else None

    def _spectrum(self, point: Point) -> tuple[Array, Array, float]:
        """The full Hessian's curvatures (n,) and modes (n, n) for unit columns of J, and their error."""
        if self._full is None or self._full[0] is not point:
            self.objective.hessian_evaluations += 1
            linear = self._linearise(point.x)
            scaling = np.where(linear.lengths > 0, linear.lengths, 1.0)
            unit = linear.jacobian / scaling
            remainder = linear.remainder() / scaling / scaling[:, None]
            if not np.isfinite(remainder).all():
                raise Stop(Outcome.NON_FINITE, "the model is not finite right beside the parameters reached")
            values, modes = np.linalg.eigh(unit.T @ unit + (remainder + remainder.T) / 2)
            threshold = 1e-14 * len(values) + float(linear.errors.max()) ** 0.5 * float(
                np.abs(remainder).max()
            )
            self._full = (point, values, modes / scaling[:, None], threshold)
        return self._full[1:]
