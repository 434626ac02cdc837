"""Ions of the infinite crystal near given points, whatever the shape of the cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from .geometry import Array, Indices, distances, integer_triples, reducing_matrix

_MARGIN = 0.5  # Å beyond the last ion that was asked for, so that its whole shell is there.
_GROWTH = 1.3  # Of the radius from one try to the next, which about doubles the number of ions.


@dataclass(frozen=True, eq=False)
class Ions:
    """Host ions: atom `index` (n,) moved by the translation `cells` (n, 3) lies at `positions` (n, 3), Å."""

    index: Indices
    cells: Indices
    positions: Array

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Indices | NDArray[np.bool_]) -> "Ions":
        return Ions(self.index[rows], self.cells[rows], self.positions[rows])


def unique_ions(host: Atoms, index: Indices, cells: Indices) -> Ions:
    """The given ions, each once, ordered by atom and then by translation."""
    rows = np.column_stack([index, cells])
    rows = rows[np.lexsort(rows.T[::-1])]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    index = rows[is_new, 0]
    cells = rows[is_new, 1:]
    return Ions(index, cells, host.positions[index] + cells @ host.cell.array)


def ions_near(host: Atoms, centres: Array, radius: float) -> Ions:
    """The ions within `radius` Å of any of the `centres` (m, 3)."""
    to_compact = reducing_matrix(host.cell.array)
    cell = to_compact @ host.cell.array
    inverse = np.linalg.inv(cell)
    # Each atom is first brought within half a cell of the centre, so the sphere needs half a cell more.
    reach = radius * np.linalg.norm(inverse, axis=0) + 0.5
    steps = integer_triples(np.floor(reach + 1e-9).astype(np.int64))
    index = []
    cells = []
    for centre in centres:
        offsets = host.positions - centre
        to_centre = -np.rint(offsets @ inverse).astype(np.int64)
        atom, step = np.nonzero(distances(offsets + to_centre @ cell, -steps @ cell) <= radius)
        index.append(atom)
        cells.append((to_centre[atom] + steps[step]) @ to_compact)
    return unique_ions(host, np.concatenate(index), np.concatenate(cells))


def nearest_ions(
    host: Atoms, centres: Array, count: int, wanted: Callable[[Ions], NDArray[np.bool_]]
) -> Ions:
    """All `wanted` ions out to some distance from the centres: the nearest `count` and 0.5 Å more."""
    # Start a little beyond the sphere that holds `count` ions at the host's mean density.
    radius = float(np.cbrt(3 * count * host.cell.volume / (4 * np.pi * len(host)))) + 2 * _MARGIN
    while True:
        ions = ions_near(host, centres, radius)
        ions = ions[wanted(ions)]
        from_centres = distances(ions.positions, centres).min(axis=1)
        if np.count_nonzero(from_centres < radius - _MARGIN) >= count:
            return ions
        radius *= _GROWTH
