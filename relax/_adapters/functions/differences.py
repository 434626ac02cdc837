"""Derivatives by central differences, with a step for each variable that is found by trial.

A step in proportion to |x| fails for a peak at 10⁹ of width 1, for a variable near zero and for a function in
single precision. It then gives a wrong derivative, and so a wrong minimum, without any sign of trouble. Here
every five-point stencil measures its own error, and the step is chosen again when that has grown.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._core.problem import Array

EPS = float(np.finfo(float).eps)
# By the order of the derivative: the usual step as a fraction of |x|, and an error that needs no search.
_USUAL_STEP = {1: 2.0**-14, 2: 2.0**-13}
_GOOD_ERROR = {1: 1e-10, 2: 1e-6}
_USABLE_ERROR = 1e-3
_STEP_RATIO, _MAX_TRIALS = 8.0, 14  # Steps are powers of two, so that x ± h is exact.
_LONG_STEP = 64  # In usual steps. A longer one may reach across a feature of the function.


@dataclass(frozen=True, eq=False)
class _Stencil:
    """The `changes` F(x + kh) − F(x) along one variable, called a, b, c, d for k = −2, −1, 1, 2.

    `error` is the derivative's relative error, and `absolute_error` is in the derivative's units.
    """

    h: float
    changes: list[Array]
    error: float
    absolute_error: float

    @property
    def usable(self) -> bool:
        return self.error < _USABLE_ERROR

    @property
    def largest_change(self) -> float:
        return float(np.abs(self.changes).max())

    def slope(self) -> Array:
        """F′ = (8(c − b) − (d − a))/12h, or at the edge of F's domain a formula with fewer points."""
        a, b, c, d = self.changes
        with np.errstate(all="ignore"):
            formulas = ((8 * (c - b) - (d - a)) / 12, (c - b) / 2, c, -b)
            return next((change for change in formulas if np.isfinite(change).all()), c) / self.h

    def hides_kink(self, usual: "_Stencil") -> bool:
        """A long step lowers the absolute error that noise causes. Across a kink, that error stays."""
        return self.h > _LONG_STEP * usual.h and self.absolute_error > usual.absolute_error / 2

    def contradicts(self, other: "_Stencil") -> bool:
        """Whether the other's slope lies far outside the error of this one."""
        return self.usable and bool(np.abs(self.slope() - other.slope()).max() > 100 * self.absolute_error)


class NumericalDerivatives:
    """The derivatives of `function`, which maps x (n,) to a scalar or a vector (m,)."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._chosen: dict[tuple[int, int], tuple[float, float]] = {}  # (order, variable): step and error
        self.rough = False  # whether any stencil of the last derivative was spoilt by noise or a kink

    def first(self, x: Array, value: Array) -> tuple[Array, Array]:
        """The gradient (n,) or Jacobian (m, n) at x, where F is `value`, and the relative errors (n,)."""
        stencils = self._stencils(x, value, order=1)
        return np.stack([s.slope() for s in stencils], axis=-1), np.array([s.error for s in stencils])

    def second(self, x: Array, value: Array, weights: Array | float = 1.0) -> Array:
        """The Hessian H (n, n) of f = Σ weights · F.

        The second difference D(s) = f(x + s) + f(x − s) − 2f(x) is sᵀHs. For the steps sᵢ = hᵢeᵢ, then,
        hᵢ²Hᵢᵢ = D(sᵢ) and 2hᵢhⱼHᵢⱼ = D(sᵢ + sⱼ) − D(sᵢ) − D(sⱼ).
        """
        stencils = self._stencils(x, value, order=2)
        h = np.array([s.h for s in stencils])
        steps = np.diag(h)
        with np.errstate(all="ignore"):
            scaled = np.diag([np.sum(weights * (s.changes[1] + s.changes[2])) for s in stencils])  # hᵢhⱼHᵢⱼ
            for i, j in zip(*np.tril_indices(len(x), -1), strict=True):
                both = sum(self._change(x + k * (steps[i] + steps[j]), value) for k in (-1, 1))
                scaled[i, j] = scaled[j, i] = (np.sum(weights * both) - scaled[i, i] - scaled[j, j]) / 2
            return np.asarray(scaled / h / h[:, None])

    def _stencils(self, x: Array, value: Array, order: int) -> list[_Stencil]:
        stencils = [self._choose(x, value, i, order) for i in range(len(x))]
        self.rough = any(not s.usable and s.largest_change > 0 for s in stencils)
        return stencils

    def _choose(self, x: Array, value: Array, i: int, order: int) -> _Stencil:
        """The stencil of variable i: with the last step until its error grows, and then with the best one."""
        shortest = 4 * float(np.spacing(abs(x[i])))
        stencil = cache(lambda h: self._stencil(x, value, i, max(h, shortest), order))
        usual = _USUAL_STEP[order] * 2.0 ** round(math.log2(max(abs(x[i]) or 1.0, 1e-250)))
        h, last_error = self._chosen.get((order, i), (usual, 0.0))
        magnitude = float(np.abs(value).max())
        if h > _LONG_STEP * usual and (
            stencil(h).largest_change > magnitude
            or stencil(h).hides_kink(stencil(usual))
            or stencil(usual).contradicts(stencil(h))
        ):
            h, last_error = usual, 0.0  # The long step is no longer needed, or no longer safe.
        if stencil(h).error < max(_GOOD_ERROR[order], min(4 * last_error, _USABLE_ERROR)):
            return stencil(h)
        best = stencil(h) if stencil(h).usable else _search(stencil, usual, order, magnitude)
        # Lengthen the step, and then shorten it, for as long as that halves the error.
        negligible = _GOOD_ERROR[order] / 100
        for ratio in (_STEP_RATIO, 1 / _STEP_RATIO):
            while best.usable and best.error > negligible and stencil(best.h * ratio).error < best.error / 2:
                best = stencil(best.h * ratio)
        self._chosen[order, i] = (best.h, best.error)
        return best

    def _stencil(self, x: Array, value: Array, i: int, h: float, order: int) -> _Stencil:
        """Sample F along variable i, and estimate the error from the differences Δᵏ ∝ hᵏ dᵏF/dxᵏ.

        Δ⁴ holds the noise, and the truncation error of a second derivative. The slope's formula cancels Δ³
        and errs by about the square of its relative size; the power 1.5 leaves a margin.
        """
        step = np.zeros_like(x)
        step[i] = h
        with np.errstate(all="ignore"):
            a, b, c, d = changes = [self._change(x + k * step, value) for k in (-2, -1, 1, 2)]
            first, second, third, fourth = c - b, c + b, d - 2 * c + 2 * b - a, d - 4 * c - 4 * b + a
            signal = np.abs(second).max() + (np.abs(first).max() if order == 1 else 0.0)
            error = float((np.abs(fourth).max() + EPS * np.abs(value).max()) / signal)
            if order == 1:
                error += float((np.abs(third).max() / signal) ** 1.5)
            absolute_error = float(error * signal / h / h ** (order - 1))
        return _Stencil(h, changes, *(math.inf if math.isnan(e) else e for e in (error, absolute_error)))

    def _change(self, x: Array, value: Array) -> Array:
        """F(x) − value at a point of our own choosing, which may lie outside the function's domain."""
        try:
            return self._function(x) - value
        except (ArithmeticError, ValueError):
            return np.full_like(value, math.nan)


def _search(stencil: Callable[[float], _Stencil], usual: float, order: int, magnitude: float) -> _Stencil:
    """The first usable stencil among steps ever shorter and ever longer than the `usual` one.

    A large error does not tell whether the step is too short or too long. `magnitude` is that of F.
    """
    # A tiny x is more often a rounded zero than a quantity in tiny units, so try the step for x = 1 too.
    default = stencil(_USUAL_STEP[order] if usual < _USUAL_STEP[order] ** 2 else usual)
    tried = [stencil(usual), default]
    may_lengthen = True
    for k in range(1, _MAX_TRIALS + 1):
        if usable := [trial for trial in tried if trial.usable]:
            return usable[0]
        tried.append(stencil(usual / _STEP_RATIO**k))
        if may_lengthen:
            longer = stencil(usual * _STEP_RATIO**k)
            if not longer.hides_kink(stencil(usual)):
                tried.append(longer)
            # Stop where F's domain ends (NaN), or F has changed by its own size and still shows no curvature.
            may_lengthen = longer.largest_change <= (magnitude if order == 2 else math.inf)
    best = min(tried, key=lambda trial: trial.error)
    return best if best.error < 0.1 else default  # F has a kink, or no such derivative to measure.
