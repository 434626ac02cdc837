"""Cells, periodic images and distances. Lengths are in Å, and the rows of a cell are its vectors."""

from typing import Any, TypeAlias

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]

SHELL_WIDTH = 1e-4
"""Distances that differ by less than this (Å) are equal. A relaxed host is a hundred times more exact."""

# The product of a cell's three lengths over its volume. It is √2 for the primitive cell of fcc, which is the
# most that a reduced cell can have.
_MOST_SKEW = 1.5
_OFF_LATTICE = 0.5  # Å. A turned cell vector is either on a supercell's lattice, or a host's vector off it.


def reducing_matrix(cell: Array) -> Indices:
    """A unimodular matrix U (3, 3) such that U @ cell is a basis that is not much skewed."""
    if np.linalg.norm(cell, axis=1).prod() < _MOST_SKEW * abs(np.linalg.det(cell)):
        return np.eye(3, dtype=np.int64)
    from ase.geometry import minkowski_reduce

    return np.asarray(minkowski_reduce(cell)[1], dtype=np.int64)


def compact_cell(cell: Array) -> Array:
    """A cell (3, 3) of the same lattice whose vectors are short and not much skewed."""
    return reducing_matrix(cell) @ cell


def integer_triples(reach: int | NDArray[np.integer[Any]]) -> Indices:
    """All integer triples n with |n_k| ≤ reach_k, shape (m, 3)."""
    reach = np.broadcast_to(reach, 3)
    return np.asarray(np.indices(tuple(2 * reach + 1)).reshape(3, -1).T - reach, dtype=np.int64)


def central_images(vectors: Array, cell: Array) -> Array:
    """The periodic images of `vectors` (…, 3) in the cell that is centred on the origin.

    In a compact cell that is the shortest image of any vector which is close to a lattice vector.
    """
    return np.asarray(vectors - np.rint(vectors @ np.linalg.inv(cell)) @ cell)


def shortest_images(vectors: Array, cell: Array) -> Array:
    """The shortest periodic image of each of (m, 3) vectors.

    ASE's find_mic takes ten times as long, which is a fifth of relaxing a large cell of a metal.
    """
    from ase.geometry import minkowski_reduce

    cell = np.asarray(minkowski_reduce(cell)[0])
    central = central_images(vectors, cell)
    shifts = integer_triples(1) @ cell
    # A shift s changes the squared length of v by 2 v·s + s², and within the cell |2 v·s| ≤ Σ_k |a_k·s|.
    # So only some can shorten a vector. In a rectangular cell, that leaves the shift of zero.
    most_gain = np.abs(shifts @ cell.T).sum(axis=1)
    shifts = shifts[most_gain >= (1 + 1e-12) * np.square(shifts).sum(axis=1)]
    growth = central @ (2 * shifts.T)
    growth += np.square(shifts).sum(axis=1)
    return np.asarray(central + shifts[growth.argmin(axis=1)])


def distances(points: Array, others: Array) -> Array:
    """All distances (n, m) between points (n, 3) and others (m, 3)."""
    offsets = points[:, None] - others
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets)))


def shell_numbers(values: Array) -> Indices:
    """For each distance (n,), the number of its shell of equal distances, from 0 for the shortest."""
    order = np.argsort(values)
    starts_a_shell = np.diff(values[order]) > SHELL_WIDTH
    numbers = np.zeros(len(values), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(starts_a_shell)
    return numbers


class SiteFinder:
    """Finds the nearest of the `atoms` of a periodic cell to points that are close to one."""

    def __init__(self, atoms: Atoms) -> None:
        from scipy.spatial import cKDTree

        self._positions = atoms.positions
        self._cell = compact_cell(atoms.cell.array)
        self._inverse = np.linalg.inv(self._cell)
        self._tree = cKDTree(self._fractions(atoms.positions), boxsize=1.0)

    def _fractions(self, points: Array) -> Array:
        return np.asarray(points @ self._inverse % 1.0 % 1.0)  # Once may round up to 1.

    def __call__(self, points: Array) -> Indices:
        """(…,) the atom at each of the `points` (…, 3)."""
        return np.asarray(self._tree.query(self._fractions(points))[1])

    def offsets(self, points: Array, sites: NDArray[np.integer[Any]]) -> Array:
        """(n, 3) to the points from the nearest images of their `sites` (n,)."""
        return central_images(points - self._positions[sites], self._cell)


def keeps_lattice(rotations: Array, cell: Array) -> NDArray[np.bool_]:
    """(..., k) whether each of the `rotations` (k, 3, 3) turns a supercell (..., 3, 3) into itself."""
    cell = cell[..., None, :, :]
    turned = cell @ rotations.transpose(0, 2, 1)
    nearest_lattice_vectors = np.rint(turned @ np.linalg.inv(cell)) @ cell
    misfits = np.linalg.norm(turned - nearest_lattice_vectors, axis=-1)
    return np.asarray(misfits.max(axis=-1) < _OFF_LATTICE)
