"""Interactions as piecewise polynomials in s = r², which one compiled loop evaluates for every form.

The leading bits of s name its bin, so bins widen in proportion to s and a look-up takes no root.
A row ends at each break of the interaction, so a cutoff is as sharp as it is in NumPy. A row that
does not reproduce the interaction holds NaN, which sends the whole sum back to NumPy.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .._model.forms import Array
from .._sums.arrays import Indices, Mask
from .._sums.interactions import Interaction
from .energy_loop import FIRST_BIN, SHIFT, Tables

_DEGREE = 7  # Its eight coefficients are two quads.
# In t, which runs from −1 to 1 along a row:
_NODES = np.sin(np.pi * np.arange(-3, 4) / _DEGREE)  # Chebyshev's, where dφ/ds is interpolated.
_CENTRE = 3  # The node at zero.
_CHECKS = np.array([-0.9999, 0.9999])  # Where the interpolation is at its worst.
_FIT = np.linalg.inv(polyvander(_NODES, _DEGREE - 1))
_POWERS = np.arange(1, _DEGREE + 1)[:, None]
# The relative errors that a row may have. Each derivative costs digits, and the Hessian needs the fewest.
_VALUE_TOLERANCE, _SLOPE_TOLERANCE, _CURVATURE_TOLERANCE = 1e-11, 1e-10, 1e-7
_SMALL = 0.01  # In eV and Å. The error of a smaller value is judged against this.
_SLIVER = 0.003  # Of s. A narrower row would be all round-off.


@dataclass(frozen=True)
class _InteractionTable:
    """One interaction's part of the `Tables`. Its last row holds for all s beyond the others."""

    first_rows: Indices
    ends: Array
    centres: Array
    coefficients: Array


def _square(r: Array) -> Array:
    """The least s whose rounded root is not below r. At most three doubles share a root."""
    s = r * r
    for _ in range(3):
        lower = np.nextafter(s, 0)
        s = np.where(np.sqrt(lower) >= r, lower, s)
    return s


def _edges(breaks: Array) -> tuple[Array, Array]:
    """The lower ends of the bins and the ends of the rows, in s, as far as the last of the `breaks`."""
    last_bin = max(int(breaks[-1].view(np.int64)) >> SHIFT, FIRST_BIN) + 1
    bins = (np.arange(FIRST_BIN, last_bin + 1) << SHIFT).view(np.float64)
    bins[0] = 0.0
    # A bin's edge gives way to a break beside it.
    is_beside = np.searchsorted(breaks, bins * (1 - _SLIVER)) != np.searchsorted(breaks, bins * (1 + _SLIVER))
    return bins, np.union1d(bins[~is_beside & (bins < breaks[-1])], breaks)


def _fit(interaction: Interaction, centre: Array, half: Array) -> Array:
    """(rows, 8) coefficients of φ in s − centre, within ±`half`; NaN for a row that misses the interaction.

    dφ/ds = a/2 is interpolated in t = (s − centre)/half, and integrated from φ at the centre.
    """
    s = centre + half * np.concatenate([_NODES, _CHECKS])[:, None]
    with np.errstate(all="ignore"):
        v, a, b = (values.reshape(s.shape) for values in interaction(s.ravel()))
        slope = _FIT @ (a[: len(_NODES)] - a[_CENTRE]) / 2
        slope[0] = a[_CENTRE] / 2

        powers_of_t = polyvander(_CHECKS, _DEGREE)
        fitted_v = v[_CENTRE] + powers_of_t[:, 1:] @ (half * slope / _POWERS)
        fitted_a = 2 * powers_of_t[:, :-1] @ slope
        fitted_b = 4 * powers_of_t[:, :-2] @ (slope[1:] * _POWERS[:-1]) / half
        holds = _agree(fitted_v, v, _VALUE_TOLERANCE)
        holds &= _agree(fitted_a, a, _SLOPE_TOLERANCE)
        holds &= _agree(fitted_b, b, _CURVATURE_TOLERANCE)
        coefficients = np.vstack([v[_CENTRE], slope / _POWERS / half ** (_POWERS - 1)])
    return np.where(holds, coefficients, np.nan).T


def _agree(fitted: Array, exact: Array, tolerance: float) -> Mask:
    """(rows,) whether the values `fitted` at the checks match those `exact`, at the nodes and the checks."""
    error = np.abs(fitted - exact[len(_NODES) :]).max(axis=0)
    return np.asarray(error <= tolerance * (np.abs(exact).max(axis=0) + _SMALL))


@lru_cache(maxsize=256)
def _tabulate(interaction: Interaction, reach: float) -> _InteractionTable:
    """Fit an interaction out to `reach` Å."""
    breaks = sorted({reach, *(r for r in interaction.breaks if r < reach)})
    bins, edges = _edges(_square(np.array(breaks)))
    centres = (edges[1:] + edges[:-1]) / 2
    beyond = np.full(_DEGREE + 1, 0.0 if interaction.cutoff <= reach else math.nan)
    return _InteractionTable(
        first_rows=np.searchsorted(edges[1:], bins, side="right"),
        ends=np.append(edges[1:], math.nan),  # No s compares above NaN, so the search for a row stops there.
        centres=np.append(centres, 0.0),
        coefficients=np.vstack([_fit(interaction, centres, np.diff(edges) / 2), beyond]),
    )


def tabulate_all(interactions: tuple[Interaction, ...], far: float) -> Tables:
    """The tables of a list's groups, laid out for the loop. One without a cutoff ends at `far` Å."""
    tables: dict[Interaction, _InteractionTable] = {}
    offsets: dict[Interaction, int] = {}
    n_rows = 1  # Row 0 is all zero.
    for each in dict.fromkeys(interactions):
        tables[each] = _tabulate(each, each.cutoff if each.cutoff < math.inf else far)
        offsets[each] = n_rows
        n_rows += len(tables[each].ends)

    bins = np.arange(max(len(table.first_rows) for table in tables.values()))
    first_rows = [offsets[each] + tables[each].first_rows.take(bins, mode="clip") for each in interactions]
    return Tables(
        first_rows=np.array(first_rows, np.uint32),
        ends=np.concatenate([[0.0], *(table.ends for table in tables.values())]),
        centres=np.concatenate([[0.0], *(table.centres for table in tables.values())]),
        coefficients=np.vstack(
            [np.zeros(_DEGREE + 1), *(table.coefficients for table in tables.values())]
        ).copy("C"),
    )
