"""A function at evenly spaced points, as the files of embedded-atom potentials give it."""

import base64
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..forms import Array, Derivatives
from ..table_smoothing import without_noise
from ..term_parameters import TermParameters
from ..validation import cutoff_radius, positive, reals

_LEAST_POINTS = 5


@dataclass(frozen=True, repr=False)
class EvenTable(TermParameters, form="even-table"):
    """f(x) from its `values` at x = 0, `step`, 2·`step`, …, by the cubic pieces that LAMMPS uses.

    The pieces pass through the values after their noise is taken out, so that f″ is that of the function.
    `values` is a list of numbers, or the base64 text of little-endian doubles. It is kept as the text,
    which is exact, and under half as long in a file. Beyond the last point f keeps its last value.
    A function of distance is zero from its `cutoff` in Å on, which by default is the last point.
    """

    step: float
    values: ArrayLike
    cutoff: float | None = None

    def __post_init__(self) -> None:
        values = _as_numbers(self.values)
        if len(values) < _LEAST_POINTS or not np.isfinite(values).all():
            raise ValueError(f"A table needs at least {_LEAST_POINTS} values, and all must be finite.")
        object.__setattr__(self, "values", base64.b64encode(values.astype("<f8").tobytes()).decode())
        object.__setattr__(self, "step", positive(self.step, "A table's step"))
        if self.cutoff is not None:
            object.__setattr__(self, "cutoff", cutoff_radius(self.cutoff, "A table's cutoff"))

    def __repr__(self) -> str:
        return f"<EvenTable of {self._count} values from 0 to {self.end:g}>"

    def __reduce__(self) -> tuple[type["EvenTable"], tuple[object, ...]]:
        return EvenTable, (self.step, self.values, self.cutoff)  # Without the cached pieces.

    @cached_property
    def _count(self) -> int:
        return len(_as_numbers(self.values))

    @property
    def end(self) -> float:
        """The last x."""
        return self.step * (self._count - 1)

    @cached_property
    def zero_from(self) -> float:
        """An x from which on f is zero. Many densities end well before their file's cutoff."""
        used = np.flatnonzero(self.pieces.any(axis=1)).max(initial=0) + 1
        return float(self.step * used) if used < len(self.pieces) else math.inf

    @cached_property
    def pieces(self) -> Array:
        """The `cubic_pieces` whose slopes are differences over five points, or fewer at the ends."""
        f = without_noise(np.arange(self._count, dtype=float), _as_numbers(self.values))
        slopes = np.gradient(f)
        slopes[2:-2] = (f[:-4] - f[4:] + 8 * (f[3:-1] - f[1:-3])) / 12
        return cubic_pieces(f, slopes)

    def __call__(self, x: Array) -> Derivatives:
        """f and its two derivatives at x (p,), with no cutoff applied."""
        place = x / self.step
        piece = np.clip(place, 0, len(self.pieces) - 1).astype(np.intp)
        t = place - piece
        c0, c1, c2, c3 = self.pieces.take(piece, axis=0, mode="clip").T
        c3t = c3 * t
        return (
            c0 + t * (c1 + t * (c2 + c3t)),
            (c1 + t * (2 * c2 + 3 * c3t)) / self.step,
            (2 * c2 + 6 * c3t) / self.step**2,
        )


def cubic_pieces(values: Array, slopes: Array) -> Array:
    """(n, 4) the coefficients of 1, t, t² and t³ from each of n points (t = 0) to the next (t = 1).

    The pieces meet with the given `values` and `slopes` in t. The last one is constant.
    """
    rise = np.diff(values)
    left = slopes[:-1]
    right = slopes[1:]
    pieces = np.column_stack([values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return np.vstack([pieces, [values[-1], 0, 0, 0]])


def _as_numbers(values: object) -> Array:
    if isinstance(values, np.ndarray) and values.dtype == float and values.ndim == 1:
        return values + 0.0  # −0.0 would hash differently from 0.0 in a fingerprint.
    if not isinstance(values, str):
        return np.array(reals(values, "a table's values"))
    try:
        return np.frombuffer(base64.b64decode(values, validate=True), "<f8").astype(float)
    except ValueError:
        raise ValueError("A table's values are not the base64 text of whole doubles.") from None
