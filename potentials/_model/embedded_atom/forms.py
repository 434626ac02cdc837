"""The analytic forms that densities and embedding energies need, beyond those of pairs."""

import math
from dataclasses import dataclass

import numpy as np

from ..forms import Array, Derivatives, RadialForm, power


@dataclass(frozen=True, repr=False)
class PowerLaw(RadialForm):
    """xⁿ·(A + B·ln x), for any n. The usual embedding energy −G√ρ is PowerLaw(−G, 0.5)."""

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
        v, rate = self.A * np.exp(-self.B * (r - self.r0) ** 2), -2 * self.B * (r - self.r0)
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

        result, y = power(self.C, self.n, inverse), self.steepness * (r - self.r0)
        near = np.flatnonzero(y < 7)  # Beyond, the damping is 1 to the last digit.
        slope = self.steepness / math.sqrt(math.pi) * np.exp(-(y[near] ** 2))
        damping = erfc(-y[near]) / 2, slope, -2 * self.steepness * y[near] * slope
        damped = product(power(self.C, self.n, inverse[near]), damping)
        for array, part in zip(result, damped, strict=True):
            array[near] = part
        return result


def product(f: Derivatives, g: Derivatives) -> Derivatives:
    """The product of two functions, with its two derivatives."""
    return f[0] * g[0], f[1] * g[0] + f[0] * g[1], f[2] * g[0] + 2 * f[1] * g[1] + f[0] * g[2]


def _rising(n: float, x: Array, inverse: Array) -> Derivatives:
    """xⁿ."""
    v = x**n
    return v, n * v * inverse, n * (n - 1) * v * inverse**2
