"""Pair forms that are joined from pieces, with a continuous second derivative."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .forms import Array, Derivatives, RadialForm, exponential, horner, power
from .table_smoothing import without_noise


@dataclass(frozen=True, repr=False)
class FourRangeBuckingham(RadialForm):
    """A·exp(−r/rho) below r1, a quintic up to r2, a cubic up to r3 and −C/r⁶ beyond.

    Value, slope and curvature are continuous, and the slope is zero at r2.

    Attributes:
        A: The strength of the repulsion, in eV.
        rho: Its decay length, in Å.
        C: The strength of the dispersion, in eV·Å⁶.
        r1: Where the repulsion ends, in Å.
        r2: The place of the minimum, in Å.
        r3: Where the dispersion begins, in Å.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    A: float
    rho: float
    C: float
    r1: float
    r2: float
    r3: float

    _positive = ("rho", "r1")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.r1 < self.r2 < self.r3:
            raise ValueError(
                f"FourRangeBuckingham's knots must increase, but are {self.r1:g}, {self.r2:g}, {self.r3:g}."
            )

    @cached_property
    def _joins(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The quintic and the cubic in r − r2. They share c₀ and c₂, and c₁ is zero."""

        def fit(powers: tuple[int, ...], x: float, target: Array) -> list[float]:
            """The coefficients of three powers whose sum has the target value, slope and curvature at x."""
            k = np.array(powers, dtype=float)
            rows = [x**k, k * x ** (k - 1), k * (k - 1) * x ** (k - 2)]
            return [float(c) for c in np.linalg.solve(rows, target.ravel())]

        inner, outer = np.array([self.r1]), np.array([self.r3])
        c0, c2, c3 = fit((0, 2, 3), self.r3 - self.r2, np.array(power(-self.C, 6, 1 / outer)))
        shared = (c0, 0.0, c2)
        remainder = np.subtract(exponential(self.A, self.rho, inner), horner(shared, inner - self.r2))
        quintic = (*shared, *fit((3, 4, 5), self.r1 - self.r2, remainder))
        cubic = (*shared, c3)
        return quintic, cubic

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        result = power(-self.C, 6, inverse)
        near = np.flatnonzero(r < self.r3)
        if near.size:
            r_near = r[near]
            quintic, cubic = (horner(coefficients, r_near - self.r2) for coefficients in self._joins)
            joined = np.where(r_near < self.r2, quintic, cubic)
            pieces = np.where(r_near < self.r1, exponential(self.A, self.rho, r_near), joined)
            for array, piece in zip(result, pieces, strict=True):
                array[near] = piece
        return result


@dataclass(frozen=True, repr=False)
class Tabulated(RadialForm):
    """A cubic spline (not-a-knot) through a table of energies.

    Their noise, such as round-off, is taken out first, so that it does not enter the curvature. Below the
    first distance the potential continues as the parabola with the same value, slope and curvature.

    Attributes:
        r: At least four increasing distances, in Å.
        energies: The energy at each, in eV.
        cutoff: Where it ends, in Å. By default that is the last distance, and it may not be longer.
        rmin: The distance in Å below which it is zero.
    """

    r: tuple[float, ...]
    energies: tuple[float, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.r) != len(self.energies) or len(self.r) < 4:
            raise ValueError(
                "A table needs one energy for each of at least 4 radii, "
                f"but has {len(self.r)} radii and {len(self.energies)} energies."
            )
        if self.r[0] < 0 or np.any(np.diff(self.r) <= 0):
            raise ValueError("A table's radii must increase strictly and must not be negative.")
        if self.cutoff is None:
            object.__setattr__(self, "cutoff", self.r[-1])
            super().__post_init__()
        elif self.cutoff > self.r[-1]:
            raise ValueError(
                f"The cutoff {self.cutoff:g} Å lies beyond the table's end at {self.r[-1]:g} Å; shorten it."
            )

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(self.r, without_noise(np.array(self.r), np.array(self.energies)))
        # Put a piece before the first: the same parabola, expanded about a point 1 Å further in.
        below = self.r[0] - 1.0
        _, c2, c1, c0 = spline.c[:, 0]
        spline.extend(np.array([[0.0], [c2], [c1 - 2 * c2], [c0 - c1 + c2]]), np.array([below]))
        return spline

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        # One search for the piece serves all three derivatives. Three calls of the spline would add a fifth
        # to relaxing a tabulated oxide's supercell in NumPy.
        knots = self._spline.x
        piece = np.searchsorted(knots[1:-1], r, side="right")
        x = r - knots[piece]
        c3, c2, c1, c0 = self._spline.c.take(piece, axis=1)
        c3x = c3 * x
        return c0 + x * (c1 + x * (c2 + c3x)), c1 + x * (2 * c2 + 3 * c3x), 2 * c2 + 6 * c3x


def knots_of(term: RadialForm) -> tuple[float, ...]:
    """The radii in Å at which a term passes from one piece to the next."""
    if isinstance(term, FourRangeBuckingham):
        return term.r1, term.r2, term.r3
    return term.r if isinstance(term, Tabulated) else ()
