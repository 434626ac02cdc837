"""Every term's sums of finite range, in a periodic cell or an isolated group of particles."""

import math

import numpy as np
from numpy.typing import NDArray

from .._compiled.backend import pair_finder, sum_pairs
from .._model.forms import Array
from .._sums.arrays import Indices, longest, most_closing
from .._sums.contributions import SiteSum
from .._sums.long_range import Split
from .._sums.neighbourhood import Neighbourhood
from .._sums.neighbours import Neighbours, find_neighbours, periodic_images
from .._sums.pair_sum import PairSum
from .._sums.pairs import PairList
from .._terms.term import Term
from .particles import Particles

SKIN = 1.0  # Å, by which a list of pairs reaches beyond its cutoff.
_FEW = 10  # Checking the pairs of over one particle in so many is no quicker than a new list.


class CellSums:
    """The energy of `particles` but for the smooth parts of an Ewald split, on lists kept between calls."""

    def __init__(self, particles: Particles, pbc: NDArray[np.bool_]) -> None:
        self._particles = particles
        self._pbc = pbc
        self._pairs: _PairSums | None = None
        self._bound: dict[Term, BoundTerm] = {}

    def at(
        self, x: Array, cell: Array, split: Split | None, backend: str, skin: float = SKIN
    ) -> list[SiteSum]:
        """The sums with the particles at `x` (n, 3), the `PairSum` between ions first.

        Without a `split`, long-range potentials act directly. A new list reaches `skin` Å beyond its cutoff.
        """
        if self._pairs is None or self._pairs.split != split or not self._pairs.listing.holds(x, cell):
            self._pairs = None  # Frees the old list before the new one is made.
            self._pairs = _PairSums(self._particles, x, cell, self._pbc, split, skin, backend)
        for term in self._particles.terms.many_body:
            bound = self._bound.get(term)
            still_holds = bound and (term.bonded or bound.listing.holds(x, cell))
            if not still_holds:
                self._bound[term] = BoundTerm(term, self._particles, x, cell, self._pbc, skin, backend)
        return [*self._pairs.at(x, cell, backend), *(bound.at(x, cell) for bound in self._bound.values())]

    def relist(self, x: Array, cell: Array, backend: str) -> None:
        """Take the bonds and angles that the particles have at `x` (n, 3)."""
        for term in self._particles.terms.bonded:
            self._bound[term] = BoundTerm(term, self._particles, x, cell, self._pbc, 0.0, backend)

    def without_pair_list(self) -> "CellSums":
        """The same sums with the same bonds, to be used with another split."""
        other = CellSums(self._particles, self._pbc)
        other._bound = dict(self._bound)
        return other


class _Listing:
    """Where the particles were when their neighbours were listed out to `cutoff` + `skin`, in Å."""

    def __init__(self, x: Array, cell: Array, pbc: NDArray[np.bool_], cutoff: float, skin: float) -> None:
        self._x = x
        self._cell = cell
        self._pbc = pbc
        self._cutoff = cutoff
        self._skin = skin

    def holds(self, x: Array, cell: Array) -> bool:
        """Whether no pair outside the list can have come within the cutoff."""
        if math.isinf(self._cutoff) or not len(x):
            return True
        listed_x = self._x
        reach = self._cutoff + self._skin
        change = cell[self._pbc] - self._cell[self._pbc]
        if change.any():
            deformation = np.eye(3) + np.linalg.pinv(self._cell[self._pbc]) @ change
            listed_x = listed_x @ deformation
            reach *= np.linalg.svd(deformation, compute_uv=False)[-1]  # The most that any length has shrunk.
        moves = x - listed_x
        moves -= np.einsum("ia->a", moves) / len(x)  # A common translation changes no distance.
        slack = reach - self._cutoff
        if most_closing(moves) < slack:
            return True
        # Beside a defect only a few particles move so far, and their pairs can be checked one by one.
        # Listing all anew would add about a tenth to relaxing the dumbbell in iron of `benchmarks.speed`.
        lengths = np.linalg.norm(moves, axis=1)
        far_movers = np.flatnonzero(lengths + lengths.max() >= slack)
        if slack <= 0 or len(far_movers) > len(x) // _FEW:
            return False
        return self._lists_pairs_among(far_movers, x, cell)

    def _lists_pairs_among(self, particles: Indices, x: Array, cell: Array) -> bool:
        """Whether the list has all pairs of some `particles` that are now within the cutoff."""
        found = find_neighbours(x[particles], cell, self._pbc, self._cutoff)
        listed_x = self._x[particles][found.source] + found.shifts @ self._cell
        return longest(listed_x[found.i] - listed_x[found.j]) < self._cutoff + self._skin


class _PairSums:
    """The kernels of all terms, on one list of the pairs between ions and one of those within ions."""

    def __init__(
        self,
        particles: Particles,
        x: Array,
        cell: Array,
        pbc: NDArray[np.bool_],
        split: Split | None,
        skin: float,
        backend: str,
    ) -> None:
        terms = particles.terms
        cutoff = terms.pair_range(split)
        # A metal's pairs are all in its many-body term. The list is then empty, and holds for good.
        self.split = split
        self.listing = _Listing(x, cell, pbc, cutoff or math.inf, skin)
        if cutoff:
            found = find_neighbours(
                x, cell, pbc, cutoff + skin, particles.owner, pair_finder(backend, cutoff)
            )
        else:
            no_sites = np.zeros(0, np.int32)
            found = Neighbours(source=np.arange(len(x)), shifts=np.zeros_like(x), i=no_sites, j=no_sites)
        self._source = found.source
        self._shifts = found.shifts
        self._between = PairList(
            terms.between_ions(split),
            particles.kinds,
            particles.kind[found.source],
            found.i,
            found.j,
            n_moving=len(x),
            source=found.source if pbc.any() and cutoff else None,
        )
        self._within = particles.core_shell_pairs(split)

    def at(self, x: Array, cell: Array, backend: str) -> list[PairSum]:
        between = sum_pairs(self._between, x.take(self._source, axis=0) + self._shifts @ cell, backend)
        return [between, sum_pairs(self._within, x, backend)] if self._within else [between]


class BoundTerm:
    """A many-body term, whose centres are the particles and whose other sites are their images."""

    def __init__(
        self,
        term: Term,
        particles: Particles,
        x: Array,
        cell: Array,
        pbc: NDArray[np.bool_],
        skin: float,
        backend: str,
    ) -> None:
        skin = 0.0 if term.bonded else skin
        self.listing = _Listing(x, cell, pbc, term.reach, skin)
        source, shifts = periodic_images(x, cell, pbc, term.reach + skin, particles.owner, half=False)
        ion = np.arange(len(source))
        if len(particles.shell_owner):
            images = np.column_stack([particles.owner[source], shifts])
            ion = np.unique(images, axis=0, return_inverse=True)[1]
        kind = particles.kind[source]
        positions = x[source] + shifts @ cell
        self._sum = term.bind(
            Neighbourhood(
                kinds=particles.kinds,
                kind=kind,
                ion=ion.ravel(),
                x=positions,
                n_centres=len(x),
                skin=skin,
                source=source,
                n_moving=len(x),
                backend=backend,
            )
        )
        self._source = source
        self._shifts = shifts
        self._pbc = pbc
        self._fractions = x @ np.linalg.pinv(cell[pbc]) if term.bonded else None

    def at(self, x: Array, cell: Array) -> SiteSum:
        if self._fractions is not None:
            # A particle that was wrapped into the cell since the last call keeps its bonds.
            fractions = x @ np.linalg.pinv(cell[self._pbc])
            self._shifts[:, self._pbc] -= np.rint(fractions - self._fractions)[self._source]
            self._fractions = fractions
        return self._sum(x.take(self._source, axis=0) + self._shifts @ cell)
