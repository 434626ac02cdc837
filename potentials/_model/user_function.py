"""A pair form that the user writes in Python."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .forms import Array, Derivatives, RadialForm
from .validation import shown


@dataclass(frozen=True, repr=False)
class UserFunction(RadialForm):
    """V(r) in eV with dV/dr and d²V/dr², as three functions of the distance in Å.

    Functions that take arrays are much faster than those that take one number. A model checks
    the derivatives against finite differences when it is built.
    """

    value: Callable[[Any], Any]
    derivative: Callable[[Any], Any]
    second_derivative: Callable[[Any], Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("value", "derivative", "second_derivative"):
            if not callable(function := getattr(self, name)):
                raise TypeError(f"UserFunction's {name} must be a function of r, not {shown(function)}.")

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        return _apply(self.value, r), _apply(self.derivative, r), _apply(self.second_derivative, r)


def sample_radii(term: UserFunction, cutoff: float) -> Array:
    """Radii across the range that stand for the function, off the round numbers where pieces join."""
    return term.rmin + (cutoff - term.rmin) * np.geomspace(0.0731, 0.9973, 48)


def check_derivatives(term: UserFunction, cutoff: float) -> None:
    """Refuse a derivative that differs from central differences by more than 1e-4 and their rounding."""
    r = sample_radii(term, cutoff)
    step = 1e-5 * r
    with np.errstate(all="ignore"):
        low, middle, high = term(r - step), term(r), term(r + step)
        for order, name in ((1, "derivative"), (2, "second_derivative")):
            given, expected = middle[order], (high[order - 1] - low[order - 1]) / (2 * step)
            rounding = 1e-9 + 1e-13 * abs(middle[order - 1]) / step
            wrong = np.flatnonzero(abs(given - expected) > 1e-4 * abs(expected) + rounding)
            # One miss may be a join or a zero crossing.
            if wrong.size > 1:
                k = wrong[wrong.size // 2]
                raise ValueError(
                    f"UserFunction's {name} is {given[k]:.6g} at r = {r[k]:.4g} Å, "
                    f"but finite differences give {expected[k]:.6g}; correct it."
                )


def _apply(function: Callable[[Any], Any], r: Array) -> Array:
    """Return function(r) as a new array, also if it takes single numbers only or returns a constant."""
    try:
        result = function(r.copy())
    except (TypeError, ValueError):
        result = [function(x) for x in r.tolist()]
    return np.array(np.broadcast_to(result, r.shape), dtype=float)
