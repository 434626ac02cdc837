"""The short-range potential between two kinds of particle, with its cutoffs applied."""

from functools import reduce
from typing import Literal, TypeAlias, get_args

import numpy as np

from .forms import Array, Derivatives, RadialForm, add, add_terms
from .piecewise import knots_of
from .tapered import Tapered, apply_taper

CutoffMode: TypeAlias = Literal["taper", "shift", "truncate"]
CUTOFF_MODES = get_args(CutoffMode)
TAPER_START = 0.9  # As a fraction of the cutoff.


class _Range:
    """The terms that share a range, and so one mask, shift or taper."""

    def __init__(self, terms: tuple[RadialForm, ...], rmin: float, cutoff: float, mode: CutoffMode) -> None:
        self.terms = terms
        self.rmin = rmin
        self.cutoff = cutoff
        self.shift = sum(float(term(cutoff)[0]) for term in terms) if mode == "shift" else 0.0
        self.taper_start = TAPER_START * cutoff if mode == "taper" else None
        knots = [knot for term in terms for knot in _knots(term)]
        self.breaks = {r for r in (rmin, cutoff, self.taper_start, *knots) if r and rmin <= r <= cutoff}

    def evaluate(self, r: Array, inverse: Array) -> Derivatives:
        outside = r >= self.cutoff
        if self.rmin:
            outside |= r < self.rmin
        if not outside.any():
            return self._inside(r, inverse)
        inside = np.flatnonzero(~outside)
        result = np.zeros_like(r), np.zeros_like(r), np.zeros_like(r)
        for array, part in zip(result, self._inside(r[inside], inverse[inside]), strict=True):
            array[inside] = part
        return result

    def _inside(self, r: Array, inverse: Array) -> Derivatives:
        v, dv, d2v = add_terms(self.terms, r, inverse)
        if self.shift:
            v -= self.shift
        if self.taper_start is not None:
            apply_taper((v, dv, d2v), r, "quintic", self.taper_start, self.cutoff)
        return v, dv, d2v


def _knots(term: RadialForm) -> tuple[float, ...]:
    """The radii in Å at which a term, or the taper on it, passes from one piece to the next."""
    return (term.start, *knots_of(term.potential)) if isinstance(term, Tapered) else knots_of(term)


class Radial:
    """A sum of terms, each cut off at its own radius or else at `cutoff`.

    Attributes:
        cutoff: The longest range, in Å. The potential is zero from there on.
        breaks: The sorted radii at which it is not smooth, `cutoff` being the last.
    """

    def __init__(self, terms: tuple[RadialForm, ...], cutoff: float, mode: CutoffMode) -> None:
        groups: dict[tuple[float, float, CutoffMode], list[RadialForm]] = {}
        for term in terms:
            ends_at_zero = isinstance(term, Tapered) and term.cutoff == term.end
            ending: CutoffMode = "truncate" if ends_at_zero else mode
            groups.setdefault((term.rmin, term.cutoff or cutoff, ending), []).append(term)
        self._ranges = [_Range(tuple(group), *extent) for extent, group in groups.items()]
        self.breaks = tuple(sorted({r for part in self._ranges for r in part.breaks}))
        self.cutoff = self.breaks[-1]

    def __call__(self, r: Array) -> Derivatives:
        """Return V, dV/dr and d²V/dr² in eV and Å as new arrays shaped like `r`, which must be positive."""
        radii = np.asarray(r, dtype=float)
        flat = radii.ravel()
        inverse = 1 / flat
        v, dv, d2v = reduce(add, (part.evaluate(flat, inverse) for part in self._ranges))
        return v.reshape(radii.shape), dv.reshape(radii.shape), d2v.reshape(radii.shape)
