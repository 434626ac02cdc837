"""The analytic forms that densities and embedding energies need, beyond those of pairs."""

import math
from dataclasses import dataclass

import numpy as np

from ..forms import Array, Derivatives, RadialForm, power, product

_UNDAMPED = 7.0  # From this argument on, erf is 1 to the last digit.


@dataclass(frozen=True, repr=False)
class PowerLaw(RadialForm):
    """f(x) = xⁿ·(A + B·ln x), of a distance or a density x.

    The usual embedding energy −G√ρ is `PowerLaw(-G, 0.5)`.

    Attributes:
        A: The factor of xⁿ.
        n: The exponent, which may be any number.
        B: The factor of xⁿ·ln x.
        cutoff: The x at which it ends. For a distance, that is by default the model's cutoff.
        rmin: The x below which it is zero.
    """

    A: float
    n: float
    B: float = 0.0

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        factor = self.A + self.B * np.log(r), self.B * inverse, -self.B * inverse**2
        return product(_rising(self.n, r, inverse), factor)


@dataclass(frozen=True, repr=False)
class Exponential(RadialForm):
    """A·rⁿ·exp(−B(r − r0))."""

    A: float
    B: float
    r0: float = 0.0
    n: float = 0.0

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        v = self.A * np.exp(-self.B * (r - self.r0))
        return product(_rising(self.n, r, inverse), (v, -self.B * v, self.B**2 * v))


@dataclass(frozen=True, repr=False)
class Gaussian(RadialForm):
    """A·rⁿ·exp(−B(r − r0)²)."""

    A: float
    B: float
    r0: float = 0.0
    n: float = 0.0

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        v = self.A * np.exp(-self.B * (r - self.r0) ** 2)
        rate = -2 * self.B * (r - self.r0)
        return product(_rising(self.n, r, inverse), (v, rate * v, (rate**2 - 2 * self.B) * v))


@dataclass(frozen=True, repr=False)
class DampedPower(RadialForm):
    """C/rⁿ·(1 + erf(steepness·(r − r0)))/2, an inverse power that fades out below r0."""

    C: float
    n: float
    steepness: float
    r0: float

    _positive = ("n", "steepness")

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        from scipy.special import erfc

        result = power(self.C, self.n, inverse)
        y = self.steepness * (r - self.r0)
        near = np.flatnonzero(y < _UNDAMPED)
        slope = self.steepness / math.sqrt(math.pi) * np.exp(-(y[near] ** 2))
        damping = erfc(-y[near]) / 2, slope, -2 * self.steepness * y[near] * slope
        damped = product(power(self.C, self.n, inverse[near]), damping)
        for array, part in zip(result, damped, strict=True):
            array[near] = part
        return result


def _rising(n: float, x: Array, inverse: Array) -> Derivatives:
    """xⁿ."""
    v = x**n
    return v, n * v * inverse, n * (n - 1) * v * inverse**2
