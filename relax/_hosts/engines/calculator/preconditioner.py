"""A defect cell's Hessian, guessed from the force constants of the perfect one at no cost in calls."""

from functools import partial

import numpy as np
from ase import Atoms
from scipy.linalg import cho_factor, cho_solve

from ...._adapters.optimizer.bonds import spring_matrix
from ...._base import threads_for
from ...._base.crystals import SiteFinder
from ...._core.problem import Operator
from ....potentials._interface import Array, Indices, find_neighbours

# Lengths are in units of the host's shortest bond.
_ON_SITE = 0.3  # An atom that is further from every site has none of the host's force constants.
_REACH = 1.55
_SHORTEST = 0.6  # Springs get no stiffer below this.
_STIFFENING = 10.0  # A bond's stiffness is k exp(−a (r − 1)). This a suits a Grüneisen parameter of 5/3.
# Compressed bonds are unstable sideways, and so may the host be. Until the matrix is positive definite, each
# try takes a smaller share of that tension, and tethers the atoms by a larger share of their own stiffness.
_TRIES = (1.0, 0.005), (0.5, 0.01), (0.0, 0.02), (0.0, 0.1), (0.0, 0.5)


class HostPreconditioner:
    """v → M⁻¹v for defects in the `perfect` cell of N atoms, which has the `force_constants` (3N, 3N).

    Atoms on sites keep the host's force constants between them. To these is added the difference between
    two networks of springs: one between all atoms where they are, and one between the occupied sites. So
    an added atom is bound by springs alone, and a compressed bond is stiffer than the host's.
    `bond` is the host's shortest, in Å.
    """

    def __init__(self, perfect: Atoms, force_constants: Array) -> None:
        n = len(perfect)
        self._sites, self._cell, self._find = perfect.positions, perfect.cell.array, SiteFinder(perfect)
        self._constants = force_constants.reshape(n, 3, n, 3)
        i, j, bonds = _pairs(self._sites, self._cell, 1.5 * np.cbrt(perfect.cell.volume / n))
        lengths = np.linalg.norm(bonds, axis=1)
        self.bond, shortest = float(lengths.min()), lengths.argmin()
        along = bonds[shortest] / self.bond
        self._typical = float(np.abs(force_constants.diagonal()).mean())
        self._spring = max(-along @ self._constants[i[shortest], :, j[shortest]] @ along, 0.1 * self._typical)

    def __call__(self, x: Array) -> Operator | None:
        positions = x.reshape(-1, 3)
        n = len(positions)
        sites = self._find(positions)
        astray = np.linalg.norm(self._find.offsets(positions, sites), axis=1)
        by_distance = np.argsort(astray)
        seated = by_distance[np.unique(sites[by_distance], return_index=True)[1]]  # One atom to a site.
        seated = seated[astray[seated] < _ON_SITE * self.bond]

        blocks = np.zeros((n, 3, n, 3))
        axes = np.arange(3)
        blocks[np.ix_(seated, axes, seated, axes)] = self._constants[
            np.ix_(sites[seated], axes, sites[seated], axes)
        ]
        # No force arises when all atoms move alike, which sets each atom's own block.
        surplus = blocks.sum(axis=2)
        blocks[np.arange(n), :, np.arange(n)] -= (surplus + surplus.transpose(0, 2, 1)) / 2
        host = blocks.reshape(3 * n, 3 * n) + self._typical * np.tile(np.eye(3), (n, n)) / n

        for tension, tether in _TRIES:
            matrix = host + self._springs(positions, np.arange(n), n, tension)
            matrix -= self._springs(self._sites[sites[seated]], seated, n, tension)
            matrix[np.diag_indices(3 * n)] += tether * self._typical
            try:
                with threads_for(len(matrix)):
                    return partial(cho_solve, cho_factor(matrix, overwrite_a=True), check_finite=False)
            except np.linalg.LinAlgError:
                continue
        return None

    def _springs(self, positions: Array, atoms: Indices, n: int, tension: float) -> Array:
        """(3n, 3n) the Hessian of a pair repulsion between some `atoms` (m,), which are at `positions`."""
        i, j, bonds = _pairs(positions, self._cell, _REACH * self.bond)
        lengths = np.linalg.norm(bonds, axis=1)
        along = (bonds[:, :, None] * bonds[:, None]) / lengths[:, None, None] ** 2
        r = np.maximum(lengths / self.bond, _SHORTEST)
        stiffness = np.exp(_STIFFENING * (1 - r)) - np.exp(_STIFFENING * (1 - _REACH))
        # Across a bond the curvature is φ'/r. The slope φ' is counted from the host's bond length.
        sideways = tension * np.minimum(1 - np.exp(_STIFFENING * (1 - r)), 0.0) / (_STIFFENING * r)
        springs = stiffness[:, None, None] * along + sideways[:, None, None] * (np.eye(3) - along)
        return np.asarray(spring_matrix(n, atoms[i], atoms[j], self._spring * springs).toarray())


def _pairs(positions: Array, cell: Array, reach: float) -> tuple[Indices, Indices, Array]:
    """Each pair of atoms i and j (p,) within `reach` Å in a periodic cell, and the vector (p, 3) between."""
    found = find_neighbours(positions, cell, np.ones(3, bool), reach, np.arange(len(positions)))
    images = positions[found.source] + found.shifts @ cell
    return found.source[found.i], found.source[found.j], images[found.j] - images[found.i]
