"""Which atom of a periodic cell a point belongs to."""

import numpy as np
from ase import Atoms
from scipy.spatial import cKDTree

from ...potentials._interface import Array, Indices
from ...structures._interface import compact_cell


class SiteFinder:
    """Finds the nearest of the `atoms` of a periodic cell to points that are close to one."""

    def __init__(self, atoms: Atoms) -> None:
        self._positions, self._cell = atoms.positions, compact_cell(atoms.cell.array)
        self._inverse = np.linalg.inv(self._cell)
        self._tree = cKDTree(self._wrapped(atoms.positions), boxsize=1.0)

    def _wrapped(self, points: Array) -> Array:
        return np.asarray(points @ self._inverse % 1.0 % 1.0)  # Once may round up to 1.

    def __call__(self, points: Array) -> Indices:
        return np.asarray(self._tree.query(self._wrapped(points))[1])

    def offsets(self, points: Array, sites: Indices) -> Array:
        """(n, 3) to the points from the nearest images of their `sites` (n,)."""
        offsets = points - self._positions[sites]
        return np.asarray(offsets - np.rint(offsets @ self._inverse) @ self._cell)
