"""The sites of an infinite crystal."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from ase import Atoms

from ..._base.crystals import SHELL_WIDTH, SiteFinder, distances, integer_triples, ions_near
from .._model import ForceField
from .._model.forms import Array
from .._sums.arrays import Complex, Indices
from .._sums.long_range import Split, choose_split
from .._system.particles import Particles

# The harmonic response subtracts lattice sums from each other, so they are tighter than a calculator's.
_ACCURACY = 1e-9
_ON_A_FACE = 1e-6  # Of the cell. An ion that round-off puts just outside a face stays there.

_Matrices = TypeVar("_Matrices", Array, Complex)


def row_keys(rows: Indices) -> Indices:
    """(m,) one whole number for each of (m, c) rows of integers, the same only for equal rows."""
    shifted = rows - rows.min(axis=0)
    return np.asarray(np.ravel_multi_index(tuple(shifted.T), tuple(shifted.max(axis=0) + 1)))


def distinct_rows(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct ones of (m, c) rows of integers, in rising order, and the place (m,) of each row there."""
    _, first, place = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    return rows[first], place


def take_blocks(matrices: _Matrices, which: Indices, rows: Indices, columns: Indices) -> _Matrices:
    """(…, 3, 3) the blocks of `matrices` (d, 3n, 3n) between two particles, for indices that broadcast."""
    n = matrices.shape[1] // 3
    return matrices.reshape(-1, n, 3, n, 3)[which, rows, :, columns, :]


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
        own_keys, other_keys = np.split(row_keys(np.column_stack([both.index, both.cells])), [len(self)])
        is_kept = ~np.isin(own_keys, other_keys)
        return Sites(self.index[is_kept], self.cells[is_kept])


NO_SITES = Sites(np.zeros(0, int), np.zeros((0, 3), int))


class Lattice:
    """A crystal of atoms of the types `symbols` under a `model`, in a compact `cell` (3, 3).

    Attributes:
        x: (n, 3) the cores and then the shells in Å, each ion moved into the cell.
        inverse: (3, 3) takes Cartesian positions to fractional ones.
        volume: That of the cell, in Å³.
        heights: (3,) the distances between the cell's opposite faces, in Å.
        spacing: The cube root of the volume per ion, in Å.
    """

    def __init__(self, model: ForceField, symbols: list[str], x: Array, cell: Array) -> None:
        self.model = model
        self.symbols = symbols
        self.cell = cell
        self.particles = Particles(model, symbols)
        self.inverse: Array = np.linalg.inv(cell).astype(float)
        to_own_cell = np.floor(x @ self.inverse + _ON_A_FACE) @ cell
        self.x: Array = x - to_own_cell[self.particles.owner]
        self.volume = abs(float(np.linalg.det(cell)))
        self.heights: Array = 1 / np.linalg.norm(self.inverse, axis=0)
        self.spacing = float(np.cbrt(self.volume / len(symbols)))
        self._cores = Atoms(positions=self.x[: len(symbols)], cell=cell, pbc=True)

    def split(self, radius: float = 0.0, accuracy: float = _ACCURACY) -> Split:
        """An Ewald split for the lattice sums, whose real part reaches at least `radius` Å."""
        largest_charge = float(np.abs(self.particles.charges).max())
        cutoff = max(self.particles.terms.cutoff, radius)
        return choose_split(accuracy, largest_charge, len(self.x) / self.volume, cutoff)

    def positions(self, sites: Sites) -> Array:
        """(m, 3) in Å. An ion is where its core is."""
        return np.asarray(self.x[sites.index] + sites.cells @ self.cell)

    def locate(self, positions: Array) -> Sites:
        """The ions at `positions` (m, 3)."""
        index = SiteFinder(self._cores)(positions)
        return Sites(index, np.rint((positions - self.x[index]) @ self.inverse).astype(int))

    def ions_near(self, centres: Array, radius: float) -> Sites:
        """The ions within `radius` Å of any of the `centres` (m, 3)."""
        ions = ions_near(self._cores, centres, radius)
        return Sites(ions.index, ions.cells)

    def nearest_ions(self, points: Array) -> Sites:
        """The ions nearest to each of the `points` (m, 3), each ion once. Equally near ones all count."""
        radius = 2 * self.spacing
        while True:
            ions = self.ions_near(points, radius)
            to_points = distances(self.positions(ions), points)
            reach = to_points.min(axis=0, initial=np.inf) + SHELL_WIDTH
            if (reach <= radius).all():
                is_nearest = (to_points <= reach).any(axis=1)
                return Sites(ions.index[is_nearest], ions.cells[is_nearest])
            radius *= 2

    @cached_property
    def like_distance(self) -> float:
        """The least distance in Å between two ions of one species."""
        cores = self._cores.positions
        names = np.array(self.symbols)
        within_cell = (cores[:, None] - cores)[names[:, None] == names]
        lengths = distances(within_cell, integer_triples(1) @ self.cell)
        return float(lengths[lengths > 0].min())

    def particles_of(self, ions: Sites) -> Sites:
        """The cores of `ions`, and then their shells."""
        shell_of_atom = np.full(len(self.symbols), -1)
        shell_of_atom[self.particles.shell_owner] = np.arange(len(self.symbols), len(self.x))
        shells = shell_of_atom[ions.index]
        has_shell = shells >= 0
        return ions + Sites(shells[has_shell], ions.cells[has_shell])

    def names(self, ions: Sites) -> list[str]:
        """The types of `ions`."""
        return [self.symbols[atom] for atom in ions.index.tolist()]

    def populate(self, kept: Sites, symbols: list[str], positions: Array) -> tuple[list[str], Array]:
        """The types and particle positions of the ions `kept`, followed by new ions with central shells."""
        kept_cores, kept_shells = np.split(self.positions(self.particles_of(kept)), [len(kept)])
        has_shell = np.array([symbol in self.model.shells for symbol in symbols], bool)
        x = np.vstack([kept_cores, positions, kept_shells, positions[has_shell]])
        return self.names(kept) + symbols, x
