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

# By the order of the derivative: the usual step as a share of |x|, and a relative error that needs no search.
# Steps are powers of two, so that x ± h is exact.
_USUAL_STEP = {1: 2.0**-14, 2: 2.0**-13}
_GOOD_ERROR = {1: 1e-10, 2: 1e-6}
_NEGLIGIBLE_ERROR = {order: error / 100 for order, error in _GOOD_ERROR.items()}  # Here a search stops.
_USABLE_ERROR = 1e-3
_HOPELESS_ERROR = 0.1  # Such a stencil is no better than one of the usual step.
_ERROR_GROWTH = 4  # A step is chosen again when its error has grown by this factor.
_CONTRADICTION = 100  # Two slopes that differ by so many times the error of one cannot both be right.
_TRUNCATION_POWER = 1.5  # See `_stencil`.

# A search tries so many steps each way, in this ratio, which spans 12 powers of ten.
_MOST_TRIALS = 14
_STEP_RATIO = 8.0
_LONG_STEP = 64  # In usual steps. A longer one may reach across a feature of the function.
_SHORTEST_STEP = 4  # In units of the last digit of x.
_SMALLEST_SCALE = 1e-250  # Of x. The steps for a smaller one would underflow.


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

    @property
    def second_difference(self) -> Array:
        """F(x + h) + F(x − h) − 2F(x)."""
        _, b, c, _ = self.changes
        return b + c

    def slope(self) -> Array:
        """F′ = (8(c − b) − (d − a))/12h, or at the edge of F's domain a formula with fewer points."""
        a, b, c, d = self.changes
        with np.errstate(all="ignore"):
            formulas = ((8 * (c - b) - (d - a)) / 12, (c - b) / 2, c, -b)
            for change in formulas:
                if np.isfinite(change).all():
                    return change / self.h
            return c / self.h

    def hides_kink(self, usual: "_Stencil") -> bool:
        """A long step lowers the absolute error that noise causes. Across a kink, that error stays."""
        return self.h > _LONG_STEP * usual.h and self.absolute_error > usual.absolute_error / 2

    def contradicts(self, other: "_Stencil") -> bool:
        """Whether the other's slope lies far outside the error of this one."""
        if not self.usable:
            return False
        return bool(np.abs(self.slope() - other.slope()).max() > _CONTRADICTION * self.absolute_error)


class NumericalDerivatives:
    """The derivatives of `function`, which maps x (n,) to a scalar or a vector (m,)."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        # For each order and variable, the step that was last chosen and its error then.
        self._chosen: dict[tuple[int, int], tuple[float, float]] = {}
        self.rough = False  # Whether noise or a kink has spoilt any stencil of the last derivative.

    def first(self, x: Array, value: Array) -> tuple[Array, Array]:
        """The gradient (n,) or Jacobian (m, n) at x, where F is `value`, and the relative errors (n,)."""
        stencils = self._stencils(x, value, order=1)
        slopes = np.stack([stencil.slope() for stencil in stencils], axis=-1)
        errors = np.array([stencil.error for stencil in stencils])
        return slopes, errors

    def second(self, x: Array, value: Array, weights: Array | float = 1.0) -> Array:
        """The Hessian H (n, n) of f = Σ weights · F.

        The second difference D(s) = f(x + s) + f(x − s) − 2f(x) is sᵀHs. For the steps sᵢ = hᵢeᵢ, then,
        hᵢ²Hᵢᵢ = D(sᵢ) and 2hᵢhⱼHᵢⱼ = D(sᵢ + sⱼ) − D(sᵢ) − D(sⱼ).
        """
        stencils = self._stencils(x, value, order=2)
        h = np.array([s.h for s in stencils])
        steps = np.diag(h)
        with np.errstate(all="ignore"):
            scaled = np.diag([np.sum(weights * s.second_difference) for s in stencils])  # hᵢhⱼHᵢⱼ
            for i, j in zip(*np.tril_indices(len(x), -1), strict=True):
                both = sum(self._change(x + k * (steps[i] + steps[j]), value) for k in (-1, 1))
                scaled[i, j] = (np.sum(weights * both) - scaled[i, i] - scaled[j, j]) / 2
                scaled[j, i] = scaled[i, j]
            return np.asarray(scaled / h / h[:, None])

    def _stencils(self, x: Array, value: Array, order: int) -> list[_Stencil]:
        stencils = [self._choose(x, value, i, order) for i in range(len(x))]
        self.rough = any(not s.usable and s.largest_change > 0 for s in stencils)
        return stencils

    def _choose(self, x: Array, value: Array, i: int, order: int) -> _Stencil:
        """The stencil of variable i: with the last step until its error grows, and then with the best one."""
        shortest = _SHORTEST_STEP * float(np.spacing(abs(x[i])))

        @cache
        def stencil(h: float) -> _Stencil:
            return self._stencil(x, value, i, max(h, shortest), order)

        usual = _usual_step(x[i], order)
        magnitude = float(np.abs(value).max())
        h, last_error = self._chosen.get((order, i), (usual, 0.0))
        if h > _LONG_STEP * usual:
            long = stencil(h)
            is_needless = long.largest_change > magnitude
            if is_needless or long.hides_kink(stencil(usual)) or stencil(usual).contradicts(long):
                h = usual
                last_error = 0.0
        kept = stencil(h)
        tolerated_error = max(_GOOD_ERROR[order], min(_ERROR_GROWTH * last_error, _USABLE_ERROR))
        if kept.error < tolerated_error:
            return kept
        best = kept if kept.usable else _search(stencil, usual, order, magnitude)
        best = _refined(best, stencil, order)
        self._chosen[order, i] = (best.h, best.error)
        return best

    def _stencil(self, x: Array, value: Array, i: int, h: float, order: int) -> _Stencil:
        """Sample F along variable i, and estimate the error from the differences Δᵏ ∝ hᵏ dᵏF/dxᵏ.

        Δ⁴ holds the noise, and the truncation error of a second derivative. The slope's formula cancels Δ³
        and errs by about the square of its relative size; a lower power leaves a margin.
        """
        step = np.zeros_like(x)
        step[i] = h
        with np.errstate(all="ignore"):
            changes = [self._change(x + k * step, value) for k in (-2, -1, 1, 2)]
            a, b, c, d = changes
            first = c - b
            second = c + b
            third = d - 2 * c + 2 * b - a
            fourth = d - 4 * c - 4 * b + a
            signal = np.abs(second).max() + (np.abs(first).max() if order == 1 else 0.0)
            error = float((np.abs(fourth).max() + EPS * np.abs(value).max()) / signal)
            if order == 1:
                error += float((np.abs(third).max() / signal) ** _TRUNCATION_POWER)
            absolute_error = float(error * signal / h / h ** (order - 1))
        return _Stencil(h, changes, _infinite_if_nan(error), _infinite_if_nan(absolute_error))

    def _change(self, x: Array, value: Array) -> Array:
        """F(x) − value at a point of our own choosing, which may lie outside the function's domain."""
        try:
            return self._function(x) - value
        except (ArithmeticError, ValueError):
            return np.full_like(value, math.nan)


def _infinite_if_nan(error: float) -> float:
    return math.inf if math.isnan(error) else error


def _usual_step(x: float, order: int) -> float:
    """That for a variable of this size, or for a size of 1 if it is zero."""
    scale = max(abs(x), _SMALLEST_SCALE) if x else 1.0
    return _USUAL_STEP[order] * 2.0 ** round(math.log2(scale))


def _refined(best: _Stencil, stencil: Callable[[float], _Stencil], order: int) -> _Stencil:
    """Lengthen the step, and then shorten it, for as long as that halves the error."""
    for ratio in (_STEP_RATIO, 1 / _STEP_RATIO):
        while best.usable and best.error > _NEGLIGIBLE_ERROR[order]:
            trial = stencil(best.h * ratio)
            if trial.error >= best.error / 2:
                break
            best = trial
    return best


def _search(stencil: Callable[[float], _Stencil], usual: float, order: int, magnitude: float) -> _Stencil:
    """The first usable stencil among steps ever shorter and ever longer than the `usual` one.

    A large error does not tell whether the step is too short or too long. `magnitude` is that of F.
    """
    # A tiny x is more often a rounded zero than a quantity in tiny units, so try the step for x = 1 too.
    is_tiny = usual < _USUAL_STEP[order] ** 2
    default = stencil(_USUAL_STEP[order] if is_tiny else usual)
    tried = [stencil(usual), default]
    may_lengthen = True
    for k in range(1, _MOST_TRIALS + 1):
        for trial in tried:
            if trial.usable:
                return trial
        tried.append(stencil(usual / _STEP_RATIO**k))
        if may_lengthen:
            longer = stencil(usual * _STEP_RATIO**k)
            if not longer.hides_kink(stencil(usual)):
                tried.append(longer)
            # Stop where F's domain ends (NaN), or F has changed by its own size and still shows no curvature.
            may_lengthen = longer.largest_change <= (magnitude if order == 2 else math.inf)
    best = min(tried, key=lambda trial: trial.error)
    # With no usable step, F has a kink, or no such derivative to measure.
    return best if best.error < _HOPELESS_ERROR else default
