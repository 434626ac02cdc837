"""The dispersion summed to infinity: E = −Σ Cᵢⱼ/r⁶ over all pairs of particles on different ions.

Ewald's sum needs products qᵢqⱼ, so C is taken apart into its eigenvectors, each with a sum of its own.
With x = α²r², the split is 1/r⁶ = (α⁶/2) ∫ t² exp(−xt) dt: smooth from t = 0 to 1, and near from there on.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc, gammainc

from .._model.bonded.molecules import Dispersion
from .._model.forms import Array, Derivatives, add
from .._model.kinds import Kind, terms_between
from .term import Term

_NEGLIGIBLE = 1e-12  # An eigenvalue of C, relative to the largest.


def _inverse_sixth(s: Array, coefficient: float) -> Derivatives:
    """coefficient/r⁶, as a `Kernel` gives it."""
    v = coefficient / s**3
    return v, -6 * v / s, 48 * v / s**2


@dataclass(frozen=True)
class DispersionPotential:
    """−sign/r⁶ as a `LongRange` potential, with the `charges` of some `kinds`."""

    kinds: tuple[Kind, ...]
    charges: tuple[float, ...]
    sign: float

    def charge(self, kind: Kind) -> float:
        return self.charges[self.kinds.index(kind)] if kind in self.kinds else 0.0

    def whole(self, s: Array, strength: float) -> Derivatives:
        return _inverse_sixth(s, -self.sign * strength)

    def near(self, s: Array, strength: float, alpha: float) -> Derivatives:
        x = alpha**2 * s
        decay = np.exp(-x)
        integrals = [decay / x]  # Of tⁿ exp(−xt), by parts.
        for n in range(1, 5):
            integrals.append((decay + n * integrals[-1]) / x)
        return self._from_integrals(integrals[2:], strength, alpha)

    def smooth(self, s: Array, strength: float, alpha: float) -> Derivatives:
        x = np.maximum(alpha**2 * s, 1e-20)  # A shell may lie on its core.
        integrals = [math.factorial(n) * gammainc(n + 1, x) / x ** (n + 1) for n in (2, 3, 4)]
        return self._from_integrals(integrals, strength, alpha)

    def _from_integrals(self, integrals: list[Array], strength: float, alpha: float) -> Derivatives:
        """The kernel, from the integrals of t², t³ and t⁴ times exp(−xt)."""
        scale = -self.sign * strength * alpha**6 / 2
        rate = -2 * alpha**2
        return scale * integrals[0], scale * rate * integrals[1], scale * rate**2 * integrals[2]

    def transform(self, squares: Array, alpha: float) -> Derivatives:
        """ŵ = ŵ(0)·((1 − 2b²)·exp(−b²) + 2√π·b³·erfc(b)), with b = k/2α."""
        b = np.sqrt(squares) / (2 * alpha)
        at_origin = self.uniform(alpha)
        per_square = 1 / (4 * alpha**2)
        gaussian = np.exp(-(b**2))
        tail = math.sqrt(math.pi) * erfc(b)
        return (
            at_origin * ((1 - 2 * b**2) * gaussian + 2 * b**3 * tail),
            at_origin * 3 * (b * tail - gaussian) * per_square,
            at_origin * 1.5 * tail / b * per_square**2,
        )

    def uniform(self, alpha: float) -> float:
        return -self.sign * math.pi * math.sqrt(math.pi) * alpha**3 / 3


@dataclass(frozen=True)
class _BelowMinimum:
    """A `Kernel` that cancels each of some `rows` at distances below its rmin."""

    rows: tuple[Dispersion, ...]

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(row.rmin for row in self.rows)

    @property
    def cutoff(self) -> float:
        return max(self.breaks)

    def __call__(self, s: Array) -> Derivatives:
        total = np.zeros(len(s)), np.zeros(len(s)), np.zeros(len(s))
        for row in self.rows:
            v, a, b = _inverse_sixth(s, row.C)
            below = np.sqrt(s) < row.rmin
            add(total, (v * below, a * below, b * below))
        return total


class DispersionTerm(Term):
    def _between(self, first: Kind, second: Kind) -> list[Dispersion]:
        return terms_between(self.model, Dispersion, first, second)

    def between_ions(self, first: Kind, second: Kind) -> _BelowMinimum | None:
        rows = tuple(row for row in self._between(first, second) if row.rmin)
        return _BelowMinimum(rows) if rows else None

    def long_range(self) -> list[DispersionPotential]:
        if not self.model.terms_of(Dispersion):
            return []
        kinds = tuple(a for a in self.kinds if any(self._between(a, b) for b in self.kinds))
        coefficients = [[sum(row.C for row in self._between(a, b)) for b in kinds] for a in kinds]
        values, vectors = np.linalg.eigh(np.reshape(coefficients, (len(kinds), len(kinds))))
        return [
            DispersionPotential(kinds, tuple(math.sqrt(abs(value)) * vector), math.copysign(1, value))
            for value, vector in zip(values, vectors.T, strict=True)
            if abs(value) > _NEGLIGIBLE * np.abs(values).max()
        ]
