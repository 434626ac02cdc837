"""The sites of an infinite crystal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.crystals import integer_triples
from .._model import ForceField
from .._model.forms import Array
from .._sums.arrays import Indices
from .._sums.long_range import Split, choose_split
from .._system.particles import Particles

# The harmonic response subtracts lattice sums from each other, so they are tighter than a calculator's.
_ACCURACY = 1e-9
_ON_A_FACE = 1e-6  # Of the cell. An ion that round-off puts just outside a face stays there.
_SAME_DISTANCE = 1e-4  # Å. A relaxed host is a hundred times more exact.


@dataclass(frozen=True, eq=False)
class Sites:
    """Ions or particles of a lattice: number `index` (m,) of its cell, moved by the whole `cells` (m, 3)."""

    index: Indices
    cells: Indices

    def __len__(self) -> int:
        return len(self.index)

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(np.concatenate([self.index, other.index]), np.vstack([self.cells, other.cells]))

    def without(self, other: "Sites") -> "Sites":
        """Those that are not among `other`."""
        if not len(other):
            return self
        both = self + other
        # Each site as one number.
        columns = np.vstack([both.index, both.cells.T])
        columns -= columns.min(axis=1, keepdims=True, initial=0)
        keys = np.ravel_multi_index(tuple(columns), tuple(columns.max(axis=1, initial=0) + 1))
        keep = ~np.isin(keys[: len(self)], keys[len(self) :])
        return Sites(self.index[keep], self.cells[keep])


NO_SITES = Sites(np.zeros(0, int), np.zeros((0, 3), int))


class Lattice:
    """A crystal of atoms `symbols`, whose cores and then shells lie at `x` (n, 3) in a compact `cell`."""

    def __init__(self, model: ForceField, symbols: list[str], x: Array, cell: Array) -> None:
        self.model, self.symbols, self.cell = model, symbols, cell
        self.particles = Particles(model, symbols)
        self.inverse: Array = np.linalg.inv(cell).astype(float)
        self.x: Array = x - (np.floor(x @ self.inverse + _ON_A_FACE) @ cell)[self.particles.owner]
        self.volume = abs(float(np.linalg.det(cell)))
        self.heights: Array = 1 / np.linalg.norm(self.inverse, axis=0)
        self.spacing = float(np.cbrt(self.volume / len(symbols)))

    def split(self, radius: float = 0.0, accuracy: float = _ACCURACY) -> Split:
        """An Ewald split for the lattice sums, whose real part reaches at least `radius` Å."""
        largest, cutoff = (
            float(np.abs(self.particles.charges).max()),
            max(self.particles.terms.cutoff, radius),
        )
        return choose_split(accuracy, largest, len(self.x) / self.volume, cutoff)

    def positions(self, sites: Sites) -> Array:
        """(m, 3) in Å. An ion is where its core is."""
        return np.asarray(self.x[sites.index] + sites.cells @ self.cell)

    def locate(self, positions: Array) -> Sites:
        """The ions at `positions` (m, 3)."""
        fractions = positions @ self.inverse
        index, least = np.zeros(len(positions), int), np.full(len(positions), np.inf)
        cores = self.x[: len(self.symbols)] @ self.inverse
        for atom, core in enumerate(cores):
            misfit = np.abs(fractions - core - np.rint(fractions - core)).max(axis=1)
            index[misfit < least] = atom
            least = np.minimum(least, misfit)
        return Sites(index, np.rint(fractions - cores[index]).astype(int))

    def ions_near(self, centres: Array, radius: float) -> Sites:
        """The ions within `radius` of any of the `centres` (m, 3)."""
        found = NO_SITES
        steps = integer_triples(np.ceil(radius / self.heights).astype(int))
        for centre in centres:
            cells = steps + np.floor(centre @ self.inverse).astype(int)
            d = (cells @ self.cell - centre)[:, None] + self.x[: len(self.symbols)]
            cell, atom = np.nonzero(np.einsum("lia,lia->li", d, d) <= radius**2)
            found += Sites(atom, cells[cell]).without(found)
        return found

    def nearest_ions(self, points: Array) -> Sites:
        """The ions nearest to each of the `points` (m, 3), each ion once. Equally near ones all count."""
        radius = 2 * self.spacing
        while True:
            ions = self.ions_near(points, radius)
            distances = np.linalg.norm(self.positions(ions)[:, None] - points, axis=2)
            reach = distances.min(axis=0, initial=np.inf) + _SAME_DISTANCE
            if (reach <= radius).all():
                nearest = (distances <= reach).any(axis=1)
                return Sites(ions.index[nearest], ions.cells[nearest])
            radius *= 2

    @cached_property
    def like_distance(self) -> float:
        """The least distance in Å between two ions of one species."""
        cores, names = self.x[: len(self.symbols)], np.array(self.symbols)
        d = cores[:, None] - cores
        d = d[names[:, None] == names][:, None] + integer_triples(1) @ self.cell
        distances = np.linalg.norm(d, axis=2)
        return float(distances[distances > 0].min())

    def particles_of(self, ions: Sites) -> Sites:
        """The cores of `ions`, and then their shells."""
        shell = np.full(len(self.symbols), -1)
        shell[self.particles.shell_owner] = np.arange(len(self.symbols), len(self.x))
        polarisable = shell[ions.index] >= 0
        return ions + Sites(shell[ions.index][polarisable], ions.cells[polarisable])

    def names(self, ions: Sites) -> list[str]:
        """The chemical symbols of `ions`."""
        return [self.symbols[atom] for atom in ions.index.tolist()]

    def populate(self, kept: Sites, symbols: list[str], positions: Array) -> tuple[list[str], Array]:
        """The symbols and particle positions of the ions `kept`, followed by new ions with central shells."""
        host, shelled = self.positions(self.particles_of(kept)), [s in self.model.shells for s in symbols]
        x = np.vstack([host[: len(kept)], positions, host[len(kept) :], positions[np.array(shelled, bool)]])
        return self.names(kept) + symbols, x
