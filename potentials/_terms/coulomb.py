"""The Coulomb energy: E = Σ C·qᵢqⱼ/r over all pairs of particles on different ions."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import erf, erfc

from .._model.forms import Array, Derivatives
from .._model.kinds import Kind
from .term import Term

COULOMB = 14.399645  # C = e²/4πε₀ in eV·Å, with the digits that LAMMPS uses.

# erf(x)/x as a power series in x², to round-off for x < 1, and the series of its a and b.
_ERF = np.array([2 / math.sqrt(math.pi) * (-1) ** n / math.factorial(n) / (2 * n + 1) for n in range(22)])
_ERF_SERIES = np.transpose([np.pad(polynomial.polyder(_ERF, m, scl=2), (0, m)) for m in range(3)])


@dataclass(frozen=True)
class CoulombPotential:
    """C/r = C·erfc(αr)/r + C·erf(αr)/r, as a `LongRange` potential."""

    def charge(self, kind: Kind) -> float:
        return kind.charge

    def whole(self, s: Array, strength: float) -> Derivatives:
        v = COULOMB * strength / np.sqrt(s)
        minus_inverse = -1 / s
        a = v * minus_inverse
        return v, a, 3 * a * minus_inverse

    def near(self, s: Array, strength: float, alpha: float) -> Derivatives:
        r = np.sqrt(s)
        scale = COULOMB * strength
        return _with_derivatives(scale / r * erfc(alpha * r), s, scale, alpha)

    def smooth(self, s: Array, strength: float, alpha: float) -> Derivatives:
        scale = COULOMB * strength
        # Below αr = 1 the closed form loses its digits, and then divides by zero, so a series takes over.
        limit = alpha**-2
        clamped = np.maximum(s, limit)
        r = np.sqrt(clamped)
        v, a, b = _with_derivatives(scale / r * erf(alpha * r), clamped, -scale, alpha)
        close = np.flatnonzero(s < limit)
        powers = np.vander(alpha**2 * s[close], len(_ERF), increasing=True)
        series = scale * alpha ** np.array([1, 3, 5]) * (powers @ _ERF_SERIES)
        v[close], a[close], b[close] = series.T
        return v, a, b

    def transform(self, squares: Array, alpha: float) -> Derivatives:
        inverse = 1 / squares
        w = 4 * np.pi * COULOMB * np.exp(-squares / (4 * alpha**2)) * inverse
        decay = 1 / (4 * alpha**2) + inverse  # −d(ln ŵ)/dk²
        return w, -w * decay, w * (decay**2 + inverse**2)

    def uniform(self, alpha: float) -> float:
        """What is left of ŵ(0) once a uniform background has neutralised the cell."""
        return -math.pi * COULOMB / alpha**2


def _with_derivatives(v: Array, s: Array, scale: float, alpha: float) -> Derivatives:
    """(v, a, b) for v = scale·erfc(αr)/r plus any multiple of 1/r."""
    gaussian = np.exp(-(alpha**2) * s)
    minus_inverse = -1 / s
    gaussian *= 2 * alpha * scale / math.sqrt(math.pi)
    a = (v + gaussian) * minus_inverse
    return v, a, (3 * a - 2 * alpha**2 * gaussian) * minus_inverse


class CoulombTerm(Term):
    def long_range(self) -> list[CoulombPotential]:
        return [CoulombPotential()]
