"""A pair form times a function that takes it smoothly to zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .forms import Array, Derivatives, RadialForm, product
from .user_function import UserFunction
from .validation import shown, suggestion


def quintic(r: Array, start: float, end: float) -> Derivatives:
    """S = 1 − 10x³ + 15x⁴ − 6x⁵, with x = (r − start)/(end − start), and its two derivatives in r.

    It falls from 1 to 0, and both derivatives vanish at both ends.
    """
    width = end - start
    x = (r - start) / width
    y = 1 - x
    value = y * y * y * (1 + x * (3 + 6 * x))
    slope = -30 / width * (x * y) ** 2
    curvature = 60 / width**2 * x * y * (x - y)
    return value, slope, curvature


def _septic(r: Array, start: float, end: float) -> Derivatives:
    """S = 1 − 35x⁴ + 84x⁵ − 70x⁶ + 20x⁷, whose third derivative also vanishes at both ends."""
    width = end - start
    x = (r - start) / width
    y = 1 - x
    value = y**4 * (1 + 4 * x + 10 * x**2 + 20 * x**3)
    slope = -140 / width * (x * y) ** 3
    curvature = 420 / width**2 * (x * y) ** 2 * (x - y)
    return value, slope, curvature


def _cosine(r: Array, start: float, end: float) -> Derivatives:
    """S = (1 + cos πx)/2."""
    rate = np.pi / (end - start)
    angle = rate * (r - start)
    return (1 + np.cos(angle)) / 2, -rate * np.sin(angle) / 2, -(rate**2) * np.cos(angle) / 2


def _exponential(r: Array, start: float, end: float) -> Derivatives:
    """S = exp(−1/(end − r)), with lengths in Å. It is below 1 at every distance."""
    y = 1 / (end - r)
    value = np.exp(-y)
    return value, -(y**2) * value, (y**4 - 2 * y**3) * value


SHAPES: dict[str, Callable[[Array, float, float], Derivatives]] = {
    "quintic": quintic,
    "septic": _septic,
    "cosine": _cosine,
    "exponential": _exponential,
}


def apply_taper(potential: Derivatives, r: Array, shape: str, start: float, end: float) -> None:
    """Multiply V and its two derivatives at `r` by a taper, in place, between `start` and `end`."""
    v, dv, d2v = potential
    tail = np.flatnonzero((r > start) & (r < end))
    taper = SHAPES[shape](r[tail], start, end)
    v[tail], dv[tail], d2v[tail] = product((v[tail], dv[tail], d2v[tail]), taper)


@dataclass(frozen=True, repr=False)
class Tapered(RadialForm):
    """A `potential` that a taper takes to zero between `start` and `end`, in Å.

    `shape` is "quintic", "septic", "cosine" or "exponential". The cutoff is `end` unless a shorter one is
    given. A term that tapers all the way to zero is not changed by the model's `cutoff_mode`.
    """

    potential: RadialForm
    shape: str
    start: float
    end: float

    _positive = ("end",)

    def __post_init__(self) -> None:
        if self.cutoff is None:
            object.__setattr__(self, "cutoff", self.end)
        super().__post_init__()
        if not isinstance(self.potential, RadialForm) or isinstance(self.potential, UserFunction | Tapered):
            raise TypeError(f"Tapered needs one analytic form such as Morse, not {shown(self.potential)}.")
        if self.potential.rmin or self.potential.cutoff:
            raise ValueError("Give rmin and cutoff to Tapered, and not to the potential inside it.")
        if not isinstance(self.shape, str) or self.shape not in SHAPES:
            raise ValueError(f"There is no taper {shown(self.shape)}{suggestion(str(self.shape), SHAPES)}")
        if self.start >= self.end:
            raise ValueError(f"A taper's start, {self.start:g}, must lie below its end, {self.end:g}.")
        if self.shape == "exponential" and self.start:
            raise ValueError("The exponential taper acts at every distance, so its start must be 0.")
        if self.cutoff and self.cutoff > self.end:
            raise ValueError(f"The cutoff {self.cutoff:g} Å lies beyond the taper's end at {self.end:g} Å.")

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        result = self.potential._evaluate(r, inverse)
        apply_taper(result, r, self.shape, self.start, self.end)
        for array in result:
            array[r >= self.end] = 0.0
        return result
