"""The functions f(r), r·φ(r) and F(ρ) of one or two kinds of particle, each the sum of a model's entries."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np

from ..._model.embedded_atom.table import EvenTable, cubic_pieces
from ..._model.forms import Array, Derivatives, PairPotential, add
from ..._model.piecewise import Tabulated
from ..._model.radial import CutoffMode, Radial
from ..._sums.interactions import Discontinuity, find_discontinuities

_PIECES = 20_000  # For an analytic function. With these its error is below 1e-12 at the length of a bond.
_TOLERANCE = 1e-9  # The relative error that a piece may have.
_SMALL = 1e-3  # The error of a smaller value is judged against this.


@dataclass(frozen=True)
class Function:
    """The sum of some `parts`. An analytic one ends by the `mode`, at its own or the `default_cutoff`."""

    parts: tuple[PairPotential | EvenTable, ...]
    default_cutoff: float = math.inf
    mode: CutoffMode = "truncate"

    @cached_property
    def _tables(self) -> list[EvenTable]:
        return [part for part in self.parts if isinstance(part, EvenTable)]

    @cached_property
    def _analytic(self) -> Radial | None:
        terms = tuple(term for part in self.parts if isinstance(part, PairPotential) for term in part.terms)
        return Radial(terms, self.default_cutoff, self.mode) if terms else None

    @cached_property
    def cutoff(self) -> float:
        """Where the function ends."""
        ends = [min(table.cutoff or table.end, table.zero_from) for table in self._tables]
        return max([*ends, self._analytic.cutoff if self._analytic else 0.0])

    def __call__(self, x: Array) -> Derivatives:
        """The function and its two derivatives at x (p,), as new arrays."""
        results = [self._analytic(x)] if self._analytic else []
        for table in self._tables:
            f, df, d2f = table(x)
            inside = x < (table.cutoff or table.end)
            results.append((f * inside, df * inside, d2f * inside))
        return reduce(add, results)

    def discontinuities(self) -> list[Discontinuity]:
        """Where a function of distance may jump."""
        breaks = [table.cutoff or table.end for table in self._tables]
        if self._analytic:
            breaks += self._analytic.breaks
        radii = [r for r in (*breaks, self.cutoff) if 0 < r <= self.cutoff]
        return find_discontinuities(lambda r: self(r)[:2], radii)

    def tabulated_range(self) -> tuple[float, float]:
        """The arguments that all its tables cover."""
        # Interpolation leaves a density of either sign near its cutoff, so a table serves a step below zero.
        ranges = [(-table.step, table.cutoff or table.end) for table in self._tables]
        terms = (term for part in self.parts if isinstance(part, PairPotential) for term in part.terms)
        ranges += [(term.r[0], term.cutoff or term.r[-1]) for term in terms if isinstance(term, Tabulated)]
        low = max((start for start, _ in ranges), default=-math.inf)
        high = min((end for _, end in ranges), default=math.inf)
        return low, high

    def even_pieces(self) -> tuple[float, Array]:
        """The step in Å and the (n, 4) `cubic_pieces` of a function of distance, for the compiled loops."""
        if len(self.parts) == len(self._tables) == 1:
            return self._tables[0].step, self._tables[0].pieces
        return _sampled(self)


@lru_cache(maxsize=64)
def _sampled(function: Function) -> tuple[float, Array]:
    """A piece that misses the function, as at a jump, holds NaN. That sends a sum back to NumPy."""
    r, step = np.linspace(0, np.nextafter(function.cutoff, 0), _PIECES + 1, retstep=True)
    with np.errstate(all="ignore"):
        values, slopes, _ = function(r)
        pieces = cubic_pieces(values, step * slopes)
        exact = function(r[:-1] + step / 3)[0]  # A third of the way along each piece.
        error = np.abs(pieces[:-1] @ (1 / 3) ** np.arange(4) - exact)
        holds = error <= _TOLERANCE * (np.abs(exact) + _SMALL)
        pieces[:-1][~holds] = np.nan
    return float(step), pieces
