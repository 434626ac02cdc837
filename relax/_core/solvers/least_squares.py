"""The minimiser's steps for a sum of squares: Levenberg-Marquardt, and the full Hessian to verify the end."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base import Modes
from ..objective import Objective, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import ROUND_OFF, Array, Point
from .base import Solver
from .paths import CurvedPath, StepPath, TrialStep

_PERFECT_FIT = 10  # Residuals within so many times their round-off count as zero.
_NOT_ZERO = 1e-100  # The least curvature of JᵀJ. Its noise has been left out, so no more is needed.
_LEAST_FIRST_STEP = 1e-2  # As a share of the residuals, for parameters that start from zero.
_SLIGHT = 1e-2  # The error that second differences of the model may leave in a curvature, where JᵀJ has 1.
# The full Hessian takes over after a step that ...
_SLOW_FALL = 0.8  # ... left more than this share of the sum of squares,
_MATTERS = 0.2  # ... along which the remainder was more than this share of JᵀJ,
_EXPLAINED = 0.2  # ... and explained the change of slope that JᵀJ missed, but for this share.


class SingularValues(NamedTuple):
    """U (m, k), σ (k,) and Vᵀ (k, n) of a matrix U diag(σ) Vᵀ."""

    u: Array
    sigma: Array
    vt: Array


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The residuals and their derivatives at one point, for f = r·r / 2.

    Attributes:
        residuals: r (m,).
        jacobian: J (m, n).
        errors: The relative errors (n,) of J's columns.
        round_off: The error of |r|.
        remainder: Computes Σ rᵢ∇²rᵢ (n, n), the part of the Hessian that JᵀJ lacks.
    """

    residuals: Array
    jacobian: Array
    errors: Array
    round_off: float
    remainder: Callable[[], Array]

    @cached_property
    def lengths(self) -> Array:
        """The norms (n,) of J's columns, which do not overflow as their squares might."""
        return np.asarray(np.hypot.reduce(self.jacobian, axis=0, initial=0.0))

    @cached_property
    def svd(self) -> SingularValues:
        """That of J with unit columns, less the directions that are only noise."""
        u, sigma, vt = np.linalg.svd(self.jacobian / _ones_for_zeros(self.lengths), full_matrices=False)
        is_signal = sigma > np.linalg.norm(vt * self.errors, axis=1)
        return SingularValues(u[:, is_signal], sigma[is_signal], vt[is_signal])

    @cached_property
    def offset(self) -> float:
        """The share of |r| that a Gauss-Newton step could remove (Bates and Watts's relative offset)."""
        removable = norm(self.residuals @ self.svd.u)
        return (removable - self.round_off) / norm(self.residuals) if removable > self.round_off else 0.0

    def covariance(self) -> Array | None:
        """(JᵀJ)⁻¹ (n, n), or None if the data do not determine every parameter."""
        _, sigma, vt = self.svd
        if len(sigma) < len(self.lengths):
            return None
        root = vt / sigma[:, None] / self.lengths
        return root.T @ root


class _FullHessian(NamedTuple):
    """The modes at a point, with the curvatures that they have for unit columns of J, and their error."""

    point: Point
    modes: Modes
    threshold: float


class LeastSquaresSolver(Solver):
    """Steps on JᵀJ through the SVD of J, so that the condition number is not squared.

    The full Hessian takes over where JᵀJ is not enough: in the slow last phase of a fit with large residuals,
    and at a stationary point, which JᵀJ would call a minimum even if it is a saddle.
    """

    def __init__(self, objective: Objective, linearise: Callable[[Array], Linearisation]) -> None:
        super().__init__(objective)
        self._linearise = linearise
        self._scaling: Array | None = None
        self._is_slow = False
        self._full: _FullHessian | None = None

    def examine(self, point: Point, final: bool) -> Verdict:
        if not final:
            return Verdict()
        linear = self._linearise(point.x)
        if norm(linear.residuals) <= _PERFECT_FIT * linear.round_off:
            return Verdict("exact", 0, 0.0)  # No sum of squares is below zero.
        full = self._full_hessian(point)
        return Verdict("exact", int((full.modes.values < -full.threshold).sum()), full.threshold)

    def path(self, point: Point, radius: float) -> StepPath:
        linear = self._linearise(point.x)
        is_first = self._scaling is None
        # Moré's scaling never shrinks, which keeps a parameter whose effect fades from running away.
        self._scaling = linear.lengths if self._scaling is None else np.maximum(linear.lengths, self._scaling)
        was_checked = self._full is not None and self._full.point is point
        if self._is_slow or was_checked:
            full = self._full_hessian(point)
            lowest = full.modes.values[0]
            leaves_saddle = lowest < -full.threshold and not self._is_slow
            if lowest > full.threshold or leaves_saddle:
                return CurvedPath(full.modes, point.g, full.threshold, self.measure)
        path = CurvedPath(_gauss_newton_modes(linear, self._scaling), point.g, _NOT_ZERO, self.measure)
        if not is_first:
            return path
        # From a poor guess, the whole first step tends to land on a plateau where a parameter has no effect.
        limit = max(self.measure(point.x), _LEAST_FIRST_STEP * norm(linear.residuals))
        return lambda radius: path(min(radius, limit))

    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        # As in NL2SOL, use the model that would have predicted this step better. In a curved valley neither
        # does, and there JᵀJ is several times faster.
        before = self._linearise(old.x)
        after = self._linearise(new.x)
        image = before.jacobian @ move.s
        gauss_newton = float(image @ image)
        remainder = float(before.residuals @ (after.jacobian @ move.s - image))
        missed = float((new.g - old.g) @ move.s) - gauss_newton
        self._is_slow = (
            new.f > _SLOW_FALL * old.f
            and abs(remainder) > _MATTERS * gauss_newton
            and abs(missed - remainder) < _EXPLAINED * abs(missed)
        )

    def forget(self) -> bool:
        was_slow = self._is_slow
        self._is_slow = False
        return was_slow

    def measure(self, s: Array) -> float:
        return norm(s if self._scaling is None else _ones_for_zeros(self._scaling) * s)

    def is_slight(self, point: Point) -> float | None:
        lowest = float(self._full_hessian(point).modes.values[0])
        return -2 * lowest if lowest > -_SLIGHT else None

    def _full_hessian(self, point: Point) -> _FullHessian:
        if self._full is not None and self._full.point is point:
            return self._full
        self.objective.hessian_evaluations += 1
        linear = self._linearise(point.x)
        scaling = _ones_for_zeros(linear.lengths)
        jacobian = linear.jacobian / scaling
        remainder = linear.remainder() / scaling / scaling[:, None]
        if not np.isfinite(remainder).all():
            raise Stop(Outcome.NON_FINITE, "the model is not finite right beside the parameters reached")
        values, vectors = np.linalg.eigh(jacobian.T @ jacobian + (remainder + remainder.T) / 2)
        # The remainder comes from differences of J, which keep half of its digits.
        remainder_error = math.sqrt(linear.errors.max()) * float(np.abs(remainder).max())
        threshold = ROUND_OFF * len(values) + remainder_error
        self._full = _FullHessian(point, Modes(values, vectors / scaling[:, None]), threshold)
        return self._full


def _gauss_newton_modes(linear: Linearisation, scaling: Array) -> Modes:
    """Those of JᵀJ, orthonormal in the parameters times their `scaling` (n,)."""
    _, sigma, vt = linear.svd
    if not sigma.size:
        raise Stop(Outcome.STALLED, "no parameter has any effect on the model")
    scaling = _ones_for_zeros(scaling)
    _, sigma, vt = np.linalg.svd(sigma[:, None] * vt * (linear.lengths / scaling), full_matrices=False)
    return Modes(sigma**2, (vt / scaling).T)


def _ones_for_zeros(scaling: Array) -> Array:
    """A scaling (n,) by which one can divide, although some parameter has no effect."""
    return np.where(scaling > 0, scaling, 1.0)
