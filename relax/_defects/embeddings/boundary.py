"""The geometry of a defect's surroundings: the images and the drift of a supercell, or neither."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._base.crystals import SiteFinder, distances, keeps_lattice, shortest_images
from ...potentials._interface import Array, Indices


class Boundary(Protocol):
    """What lies beyond the free ions. Lengths are in Å."""

    @property
    def shortest_period(self) -> float:
        """The distance from a defect to its nearest image, or infinity if it has none."""

    def around(self, points: Array, centres: Array) -> Array:
        """(n, 3) the image of each of the `points` (n, 3) that is nearest to any of the `centres` (k, 3)."""

    def distances(self, points: Array, centres: Array) -> Array:
        """(n,) from each of the `points` (n, 3) to the nearest image of any of the `centres` (k, 3)."""

    def drift(self, moves: Array) -> Array:
        """(..., 1, 3) the part of the free ions' `moves` (..., N, 3) that only shifts them as a whole."""

    def nearest(self, points: Array, sites: Array) -> tuple[Array, Indices]:
        """For `points` (..., 3) next to some `sites` (n, 3) or their images: how far from which, (...)."""

    def is_kept_by(self, rotations: Array) -> NDArray[np.bool_]:
        """(m,) whether each of the `rotations` (m, 3, 3) takes the defect's images into each other."""


class OpenBoundary:
    """That of a cluster, which has no images and is held in place by the crystal around it."""

    shortest_period = math.inf

    def around(self, points: Array, centres: Array) -> Array:
        return points

    def distances(self, points: Array, centres: Array) -> Array:
        return np.asarray(distances(points, centres).min(axis=1))

    def drift(self, moves: Array) -> Array:
        return np.zeros((*moves.shape[:-2], 1, 3))

    def nearest(self, points: Array, sites: Array) -> tuple[Array, Indices]:
        gaps, indices = KDTree(sites).query(points)
        return np.asarray(gaps), np.asarray(indices)

    def is_kept_by(self, rotations: Array) -> NDArray[np.bool_]:
        return np.ones(len(rotations), dtype=bool)


@dataclass(frozen=True, eq=False)
class PeriodicBoundary:
    """That of a supercell with the vectors `cell` (3, 3)."""

    cell: Array

    @property
    def shortest_period(self) -> float:
        return float(np.linalg.norm(minkowski_reduce(self.cell)[0], axis=1).min())

    def around(self, points: Array, centres: Array) -> Array:
        offsets = self._offsets(points, centres)
        nearest = np.linalg.norm(offsets, axis=2).argmin(axis=1)
        return np.asarray(centres[nearest] + offsets[np.arange(len(points)), nearest])

    def distances(self, points: Array, centres: Array) -> Array:
        return np.asarray(np.linalg.norm(self._offsets(points, centres), axis=2).min(axis=1))

    def drift(self, moves: Array) -> Array:
        return np.asarray(moves.mean(axis=-2, keepdims=True))

    def nearest(self, points: Array, sites: Array) -> tuple[Array, Indices]:
        finder = SiteFinder(Atoms(positions=sites, cell=self.cell))
        indices = finder(points)
        return np.linalg.norm(finder.offsets(points, indices), axis=-1), indices

    def is_kept_by(self, rotations: Array) -> NDArray[np.bool_]:
        return keeps_lattice(rotations, self.cell)

    def _offsets(self, points: Array, centres: Array) -> Array:
        """(n, k, 3) from each centre to the nearest image of each point."""
        offsets = points[:, None] - centres
        return shortest_images(offsets.reshape(-1, 3), self.cell).reshape(offsets.shape)


def boundary_of(atoms: Atoms) -> Boundary:
    """That of the free ions of a result, whatever their embedding was."""
    return PeriodicBoundary(atoms.cell.array) if atoms.pbc.any() else OpenBoundary()
