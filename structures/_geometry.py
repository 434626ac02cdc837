"""Ions of the infinite crystal near given points, whatever the shape of the cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

SHELL_WIDTH = 1e-4
"""Distances that differ by less than this (Å) are equal. A relaxed host is a hundred times more exact."""

_MIN_AXIS_LENGTH = 0.3  # Å. An ion nearer than this to the origin or to an axis cannot orient a frame.
_SAME_SCORE = 1e-5  # Far above the error of a relaxed host, and far below what tells unlike choices apart.


@dataclass(frozen=True, eq=False)
class Ions:
    """Host ions: atom `index` (n,) moved by the translation `cells` (n, 3) lies at `positions` (n, 3), Å."""

    index: Integers
    cells: Integers
    positions: Floats

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Integers | NDArray[np.bool_]) -> "Ions":
        return Ions(self.index[rows], self.cells[rows], self.positions[rows])


def _reducing_matrix(cell: Floats) -> Integers:
    """A unimodular matrix U such that U @ cell is a basis of the same lattice that is not much skewed."""
    if np.linalg.norm(cell, axis=1).prod() < 1.5 * abs(np.linalg.det(cell)):
        return np.eye(3, dtype=np.int64)
    from ase.geometry import minkowski_reduce

    return np.asarray(minkowski_reduce(cell)[1], dtype=np.int64)


def compact_cell(cell: Floats) -> Floats:
    """A cell (3, 3) of the same lattice whose vectors are short and not much skewed."""
    return _reducing_matrix(cell) @ cell


def integer_triples(reach: int | Integers) -> Integers:
    """All integer triples n with |n_k| ≤ reach_k, shape (m, 3)."""
    reach = np.broadcast_to(reach, 3)
    return np.asarray(np.indices(tuple(2 * reach + 1)).reshape(3, -1).T - reach, dtype=np.int64)


def shortest_images(vectors: Floats, cell: Floats) -> Floats:
    """The shortest periodic image of each of (m, 3) vectors.

    ASE's find_mic takes ten times as long, which is a fifth of relaxing a large cell of a metal.
    """
    from ase.geometry import minkowski_reduce

    cell = np.asarray(minkowski_reduce(cell)[0])
    inside, shifts = vectors - np.rint(vectors @ np.linalg.inv(cell)) @ cell, integer_triples(1) @ cell
    # Only these can shorten a vector inside the cell. In a rectangular one, that leaves the shift of zero.
    shifts = shifts[np.abs(shifts @ cell.T).sum(axis=1) >= (1 + 1e-12) * np.square(shifts).sum(axis=1)]
    growth = inside @ (2 * shifts.T)
    growth += np.square(shifts).sum(axis=1)
    return np.asarray(inside + shifts[growth.argmin(axis=1)])


def distances(points: Floats, others: Floats) -> Floats:
    """All distances (n, m) between points (n, 3) and others (m, 3)."""
    offsets = points[:, None] - others
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets)))


def unique_ions(host: Atoms, index: Integers, cells: Integers) -> Ions:
    """The given ions, each once, ordered by atom and then by translation."""
    rows = np.column_stack([index, cells])
    rows = rows[np.lexsort(rows.T[::-1])]
    rows = rows[np.diff(rows, axis=0, prepend=np.full((1, 4), -1)).any(axis=1)]
    return Ions(rows[:, 0], rows[:, 1:], host.positions[rows[:, 0]] + rows[:, 1:] @ host.cell.array)


def ions_near(host: Atoms, centres: Floats, radius: float) -> Ions:
    """The ions within `radius` of any of the `centres` (m, 3)."""
    to_compact = _reducing_matrix(host.cell.array)
    cell = to_compact @ host.cell.array
    inverse = np.linalg.inv(cell)
    # Each atom is first brought within half a cell of the centre, so the sphere needs half a cell more.
    steps = integer_triples(np.floor(radius * np.linalg.norm(inverse, axis=0) + 0.5 + 1e-9).astype(np.int64))
    index, cells = [], []
    for centre in centres:
        home = -np.rint((host.positions - centre) @ inverse).astype(np.int64)
        atom, step = np.nonzero(distances(host.positions - centre + home @ cell, -steps @ cell) <= radius)
        index.append(atom)
        cells.append((home[atom] + steps[step]) @ to_compact)
    return unique_ions(host, np.concatenate(index), np.concatenate(cells))


def nearest_ions(
    host: Atoms, centres: Floats, count: int, wanted: Callable[[Ions], NDArray[np.bool_]]
) -> Ions:
    """All `wanted` ions out to some distance from the centres: the nearest `count` and 0.5 Å more."""
    # Start a little beyond the sphere that holds `count` ions at the host's mean density.
    radius = float(np.cbrt(3 * count * host.cell.volume / (4 * np.pi * len(host)))) + 1.0
    while True:
        ions = ions_near(host, centres, radius)
        ions = ions[wanted(ions)]
        if np.count_nonzero(distances(ions.positions, centres).min(axis=1) < radius - 0.5) >= count:
            return ions
        radius *= 1.3


def shell_numbers(values: Floats) -> Integers:
    """For each distance (n,), the number of its shell of equal distances, from 0 for the shortest."""
    order = np.argsort(values)
    numbers = np.zeros(len(values), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > SHELL_WIDTH)
    return numbers


def break_tie(host: Atoms, centres: Floats, added_numbers: Integers, tied: Floats, count: int) -> Integers:
    """Choose `count` of the positions `tied` (n, 3), spread out around the `centres` (m, 3).

    Only the geometry decides, so another cell, origin, orientation or order of atoms leads to the same
    choice or to its image under a symmetry of the defect. `added_numbers` (m,) are the atomic numbers put on
    the centres, 0 for none, which tell unlike centres apart.
    """
    origin = centres.mean(axis=0)
    local = (tied - origin) @ _own_axes(host, centres, added_numbers).T
    # Ions near a chosen one cost more, which spreads them out. A slight, arbitrary slope settles exact ties.
    cost = 1e-2 * local @ np.array([0.8147, 0.3571, 0.1269])
    separation = distances(local, local)
    chosen = []
    for _ in range(count):
        best = _first_least(cost)
        chosen.append(best)
        cost += 10 / (1 + separation[best])
        cost[best] = np.inf
    return np.array(chosen, dtype=np.int64)


def _first_least(values: Floats) -> int:
    """The place of the first of the least `values`. Round-off must not choose among equal ones."""
    return int(np.argmax(values <= values.min() + _SAME_SCORE))


def _own_axes(host: Atoms, centres: Floats, added_numbers: Integers) -> Floats:
    """Orthonormal axes (3, 3) that the surroundings of a defect single out, up to its symmetry.

    Every frame R spanned by two of the nearest ions is scored with Σ_j w_j sin(q·R r_j + φ) over the nearest
    60 ions and the centres, with a weight w for each element. The constants q and φ are arbitrary, so frames
    score the same only if the surroundings look the same from them.
    """
    origin = centres.mean(axis=0)
    ions = nearest_ions(host, origin[None], 60, lambda found: np.ones(len(found), dtype=bool))
    offsets = ions.positions - origin
    length = np.linalg.norm(offsets, axis=1)
    shell = shell_numbers(length)
    frames = []
    apart = length > _MIN_AXIS_LENGTH
    for first in np.flatnonzero(apart & (shell == shell[apart].min())):
        x = offsets[first] / length[first]
        across = offsets - np.outer(offsets @ x, x)
        width = np.linalg.norm(across, axis=1)
        usable = width > _MIN_AXIS_LENGTH
        if not usable.any():  # A lone chain of atoms: every frame around it is as good.
            return np.eye(3)
        second = usable & (shell == shell[usable].min())
        y = across[second] / width[second, None]
        z = np.cross(x, y)
        frames += [np.stack([np.broadcast_to(x, y.shape), y, hand * z], axis=1) for hand in (1, -1)]
    axes = np.concatenate(frames)
    inside = shell <= np.sort(shell)[59]
    points = np.vstack([offsets[inside], centres - origin])
    weights = np.sqrt(np.concatenate([host.numbers[ions.index[inside]], 200 + 50 * added_numbers]))
    phase = np.array([0.7071, 0.4339, 0.2618]) @ axes @ points.T
    return np.asarray(axes[_first_least(-np.sin(phase + 0.9) @ weights)])
