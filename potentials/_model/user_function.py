"""A pair form that the user writes in Python."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .forms import Array, Derivatives, PairPotential, RadialForm
from .validation import shown

_SAMPLES = np.geomspace(0.0731, 0.9973, 48)  # Fractions of the range. Fingerprints depend on them.
# For a function that never ends. A crystal's density is 0.03 in some published models and over 100 in others.
# These are a tenth apart, so that they meet every piece of a spline. Fingerprints depend on them too.
_DENSITIES = np.array([float(f"{density:.4g}") for density in np.geomspace(1.1e-4, 1.1e4, 194)])
_USUAL_RANGE = 10.0  # Å, over which a function is checked if nothing says where it ends.
_STEP = 1e-5  # Of r, for central differences.
_TOLERANCE = 1e-4  # The relative error that a derivative may have; a slip in a formula gives far more.
_ROUND_OFF = 1e-13  # The relative error of a value that a user's formula gives.
_NEGLIGIBLE = 1e-9  # eV/Å and eV/Å²


@dataclass(frozen=True, repr=False)
class UserFunction(RadialForm):
    """A potential that is written in Python, as three functions of the distance in Å.

    Functions that take arrays are much faster than those that take one number. A model checks the
    derivatives against finite differences when it is built. A result records the potential by its name
    and some of its values. To save it in a file, replace it by a `Tabulated`.

    Attributes:
        value: V(r) in eV.
        derivative: dV/dr in eV/Å.
        second_derivative: d²V/dr² in eV/Å².
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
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


def sample(term: UserFunction, cutoff: float) -> tuple[Array, Array]:
    """The arguments and the values that stand for a function. An embedding energy's `cutoff` is infinite."""
    with np.errstate(all="ignore"):
        if math.isfinite(cutoff):
            r = _sample_radii(term, cutoff)
            return r, term(r)[0]
        densities = term.rmin + _DENSITIES
        return densities, np.array([_value_if_defined(term, density) for density in densities])


def _value_if_defined(term: UserFunction, density: float) -> float:
    """NaN where the function fails, as it may at a density that its crystal never reaches."""
    try:
        return float(_apply(term.value, np.array([density]))[0])
    except (ArithmeticError, LookupError, ValueError):
        return math.nan


def _sample_radii(term: UserFunction, cutoff: float) -> Array:
    """Radii across the range that stand for the function, off the round numbers where pieces join."""
    return term.rmin + (cutoff - term.rmin) * _SAMPLES


def check_derivatives(potential: PairPotential, default_cutoff: float | None = None) -> None:
    """Check each `UserFunction` in a potential, up to its own cutoff or else the `default_cutoff` in Å."""
    for term in potential.terms:
        if isinstance(term, UserFunction):
            _check_function(term, term.cutoff or default_cutoff or term.rmin + _USUAL_RANGE)


def _check_function(term: UserFunction, cutoff: float) -> None:
    """Refuse a derivative that differs from central differences by more than their own error."""
    r = _sample_radii(term, cutoff)
    step = _STEP * r
    with np.errstate(all="ignore"):
        low = term(r - step)
        middle = term(r)
        high = term(r + step)
        for order, name in ((1, "derivative"), (2, "second_derivative")):
            given = middle[order]
            expected = (high[order - 1] - low[order - 1]) / (2 * step)
            rounding = _NEGLIGIBLE + _ROUND_OFF * abs(middle[order - 1]) / step
            wrong = np.flatnonzero(abs(given - expected) > _TOLERANCE * abs(expected) + rounding)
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
