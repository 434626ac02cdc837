"""A close look at the values around a point whose curvature has come from their differences alone.

Those differences lengthen their steps until noise and round-off no longer matter, and may then reach across
a saddle. Here the steps are as short as they can be.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._core.problem import Array
from .differences import EPS

# The noise is measured from so many values in a row. A difference of this order leaves nothing of a smooth
# function over such short steps.
_SAMPLES = 16
_ORDER = 6
_SHARES = 4.0 ** np.arange(-12, 1)  # The steps that are tried, as shares of the variables' ranges.

# Round-off is at most this share of the value, or of what the weakest variable does to it over its range.
_ROUND_OFF_OF_VALUE = 20 * EPS
_ROUND_OFF_OF_EFFECT = 1e-12
# The sizes that a term has in a formula that is written without units.
_SMALLEST_ORDINARY_TERM = 1e-4
_LARGEST_ORDINARY_TERM = 1e4
# Terms that cancel leave this share of their size, and are believed up to that share of the weakest effect.
_ROUND_OFF_OF_TERMS = 4 * EPS
_CANCELLATION_OF_EFFECT = 1e-8

# Second differences, in standard deviations of a value. The first is large enough to measure a curvature, and
# the second to show its sign.
_CLEAR = 300.0
_SIGNIFICANT = 15.0
_SLIGHT = 1e-3  # Of the curvature along the axes. The floor of a bent valley may have as much of either sign.
_MOST_COUPLED = 30  # With more variables, only the axes are looked along: their pairs cost n² values.


def oblique(n: int) -> Array:
    """A direction (n,) along no axis or diagonal, with components from 0.5 to 1. It is the same each time."""
    return np.random.default_rng(0).uniform(0.5, 1.0, n)


class CloseLook:
    """The `noise` of a function near x (n,), a standard deviation, and what can be seen through it.

    The function gives a number or a vector. The `start` (n,) of the search helps to tell the units of x.
    """

    def __init__(self, function: Callable[[Array], Array], x: Array, start: Array) -> None:
        self._function = function
        self._x = x
        self._value = function(x)
        # A variable's range is its own size, but not more than 1 unless the search has moved it so far.
        size = np.where(start == 0, 1.0, np.maximum(np.abs(x), np.abs(start)))
        size_gained = np.minimum(np.abs(x), np.abs(x - start))
        self._ranges = np.maximum(np.minimum(size, 1.0), size_gained)
        self._direction = oblique(len(x))
        self._samples = self._sample()
        # The weights of a difference multiply the variance by the sum of their squares.
        variance = (np.diff(self._samples, _ORDER, axis=0) ** 2).mean() / math.comb(2 * _ORDER, _ORDER)
        self.noise = math.sqrt(variance)

    def is_noisy(self) -> bool:
        """Whether there is more noise than the round-off of double precision.

        It hides any hollow that is shallower than itself, however steep, so nothing rules out a saddle then.
        """
        if self.noise <= _ROUND_OFF_OF_VALUE * np.abs(self._value).max():
            return False
        effect = self._weakest_effect(self._ranges)
        if self.noise <= _ROUND_OFF_OF_EFFECT * effect:
            return False
        return not (self._ordinary_terms_cancel() or self._large_terms_cancel(effect))

    def curves_down(self) -> bool:
        """Whether a scalar function is concave in some direction, over the shortest steps that show."""
        error = max(self.noise, EPS * abs(float(self._value)))
        steps = np.array([self._shortest_step(axis, _CLEAR * error) for axis in np.eye(len(self._x))])
        along_axes = np.array([self._bend(step) for step in steps])
        if (along_axes < -_SIGNIFICANT * error).any():
            return True
        is_curved = along_axes > _CLEAR * error
        if not 1 < is_curved.sum() <= _MOST_COUPLED:
            return False
        # Over these steps each second difference is the same, and that of their sum shows how two couple.
        bend = along_axes[is_curved].max()
        steps = steps[is_curved] * np.sqrt(bend / along_axes[is_curved, None])
        couplings = np.eye(len(steps))
        for i, j in zip(*np.tril_indices(len(steps), -1), strict=True):
            couplings[i, j] = self._bend(steps[i] + steps[j]) / (2 * bend) - 1
        _, mixtures = np.linalg.eigh(couplings, "L")
        softest = mixtures[:, 0] @ steps
        return self._bend(softest) < -max(_SIGNIFICANT * error, _SLIGHT * bend)

    def _ordinary_terms_cancel(self) -> bool:
        """Whether the noise is the round-off of terms such as those of 1 − cos x.

        A small start hides how large they are, so here each variable has a range of at least 1.
        """
        if not _SMALLEST_ORDINARY_TERM * EPS <= self.noise <= _LARGEST_ORDINARY_TERM * EPS:
            return False
        return self.noise <= _ROUND_OFF_OF_EFFECT * self._weakest_effect(np.maximum(self._ranges, 1.0))

    def _large_terms_cancel(self, effect: float) -> bool:
        """Whether the noise is the round-off of terms such as those of x² − 2000x + 10⁶, at x = 1000.

        The value at the origin shows how large they are. What is left of them lacks its last binary digits,
        but away from x it still has more than single precision.
        """
        terms = np.abs(self._change(-self._x)).max()
        could_be_round_off = self.noise <= _ROUND_OFF_OF_TERMS * terms
        is_harmless = self.noise <= _CANCELLATION_OF_EFFECT * effect
        if not (could_be_round_off and is_harmless):
            return False
        # The last digit that rounding has left is not much below the noise that it causes.
        last_digit = 2.0 ** math.floor(math.log2(self.noise / 4))
        lacks_digits = not (self._samples % last_digit).any()
        away = self._value + self._change(self._step(self._direction / 2))
        with np.errstate(over="ignore"):
            is_single = np.array_equal(away, away.astype(np.float32))
        return lacks_digits and not is_single

    def _sample(self) -> Array:
        """Evenly spaced changes (samples, m), as close together as they can be without repeating."""
        samples = np.zeros((_SAMPLES, 1))
        for share in _SHARES:
            row = self._row_of_changes(self._step(share * self._direction))
            if row is None:
                break
            samples = row
            differs_from_last = np.diff(samples, axis=0).any(axis=1)
            if differs_from_last.mean() > 0.5:  # Most do.
                break
        return samples

    def _row_of_changes(self, step: Array) -> Array | None:
        """The changes (samples, m) at multiples of a step; None if both sides leave the function's domain.

        They lie to one side of x, since the higher derivatives may jump there.
        """
        for sign in (1, -1):
            row = np.array([self._change(sign * k * step) for k in range(1, _SAMPLES + 1)])
            if np.isfinite(row).all():
                return row.reshape(_SAMPLES, -1)
        return None

    def _shortest_step(self, axis: Array, bend: float) -> Array:
        """The shortest along an axis whose second difference exceeds `bend`, or else the longest."""
        for share in _SHARES:
            step = self._step(share * axis)
            if abs(self._bend(step)) > bend:
                break
        return step

    def _step(self, shares: Array) -> Array:
        """These shares of the ranges, rounded up so that adding them to x is exact."""
        last_digits = np.spacing(np.abs(self._x) + self._ranges)
        return np.asarray(np.ceil(shares * self._ranges / last_digits) * last_digits)

    def _bend(self, step: Array) -> float:
        """The second difference, or 0 at the edge of the function's domain."""
        bend = float(self._change(step) + self._change(-step))
        return bend if math.isfinite(bend) else 0.0

    def _weakest_effect(self, ranges: Array) -> float:
        """The least change of the value across one variable's range, of those that change it at all."""
        effects = [self._effect(step) for step in np.diag(ranges / 2)]
        return min((effect for effect in effects if effect > 0), default=0.0)

    def _effect(self, step: Array) -> float:
        """The larger change of the value, of those a step forward and a step back."""
        changes = np.abs([self._change(step), self._change(-step)])
        return float(changes[np.isfinite(changes)].max(initial=0.0))

    def _change(self, step: Array) -> Array:
        """F(x + step) − F(x), which is NaN outside the function's domain."""
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            return self._function(self._x + step) - self._value
        return np.full_like(self._value, math.nan)
