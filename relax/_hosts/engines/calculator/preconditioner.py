"""A defect cell's Hessian, guessed from the force constants of the perfect one at no cost in calls."""

from dataclasses import replace
from functools import partial

import numpy as np
from ase import Atoms

from ...._adapters.spring_network import SpringNetwork, stiffening
from ...._base import cholesky, solve_with
from ...._base.crystals import SiteFinder
from ...._core.problem import Operator
from ....potentials._interface import Array, Indices

_PERIODIC = np.ones(3, bool)
_LONGEST_BOND = 1.5  # In mean spacings between atoms. The shortest bond of any crystal is within this.
_SOFTEST_BOND = 0.1  # Of an atom's own force constant: the least stiffness that the host's bond is given.

# These lengths are in units of the host's shortest bond.
_ON_SITE = 0.3  # An atom that is further from every site has none of the host's force constants.
_REACH = 1.55  # It takes in the second neighbours of a close-packed or rock-salt crystal.
_SHORTEST = 0.6  # Springs get no stiffer below this.

# These springs stand for the change of one bond with its length, which is steeper than the `DECAY` from one
# shell of neighbours to the next. It suits a Grüneisen parameter of 5/3. An interstitial in 108 sites of
# copper takes half as many force calls again with `DECAY`, and nearly twice as many with the bond model.
_DECAY = 10.0
# Compressed bonds are unstable sideways, and so may the host be. Until the matrix is positive definite, each
# try takes a smaller share of that tension, and tethers the atoms by a larger share of their own stiffness.
_TENSIONS_AND_TETHERS = ((1.0, 0.005), (0.5, 0.01), (0.0, 0.02), (0.0, 0.1), (0.0, 0.5))


class HostPreconditioner:
    """v → M⁻¹v for defects in the `perfect` cell of N atoms, which has the `force_constants` (3N, 3N).

    Atoms on sites keep the host's force constants between them. To these is added the difference between
    two networks of springs: one between all atoms where they are, and one between the occupied sites. So
    an added atom is bound by springs alone, and a compressed bond is stiffer than the host's.

    Attributes:
        bond: The host's shortest bond, in Å.
    """

    def __init__(self, perfect: Atoms, force_constants: Array) -> None:
        n_sites = len(perfect)
        self._sites = perfect.positions
        self._cell = perfect.cell.array
        self._finder = SiteFinder(perfect)
        self._constants = force_constants.reshape(n_sites, 3, n_sites, 3)
        self._atom_stiffness = float(np.abs(force_constants.diagonal()).mean())

        spacing = np.cbrt(perfect.cell.volume / n_sites)
        bonds = SpringNetwork.within(_LONGEST_BOND * spacing, self._sites, self._cell, _PERIODIC)
        shortest = bonds.lengths.argmin()
        self.bond = float(bonds.lengths[shortest])
        direction = bonds.vectors[shortest] / self.bond
        block = self._constants[bonds.first[shortest], :, bonds.second[shortest]]
        self._bond_stiffness = max(-direction @ block @ direction, _SOFTEST_BOND * self._atom_stiffness)

    def __call__(self, x: Array) -> Operator | None:
        """The inverse at the flat positions `x`, or None if no positive definite guess is found."""
        positions = x.reshape(-1, 3)
        n_atoms = len(positions)
        on_sites, sites = self._occupation(positions)
        host = self._host_hessian(n_atoms, on_sites, sites)
        actual_bonds = self._bonds(positions, np.arange(n_atoms), n_atoms)
        perfect_bonds = self._bonds(self._sites[sites], on_sites, n_atoms)
        for tension, tether in _TENSIONS_AND_TETHERS:
            matrix = host + self._springs(actual_bonds, tension)
            matrix -= self._springs(perfect_bonds, tension)
            matrix[np.diag_indices(3 * n_atoms)] += tether * self._atom_stiffness
            factor = cholesky(matrix.T)  # The transpose is the same matrix in LAPACK's order.
            if factor is not None:
                return partial(solve_with, factor)
        return None

    def _occupation(self, positions: Array) -> tuple[Indices, Indices]:
        """The atoms (m,) that are on sites, and those sites (m,). Of two at one site, the nearer is on it."""
        sites = self._finder(positions)
        distances = np.linalg.norm(self._finder.offsets(positions, sites), axis=1)
        by_distance = np.argsort(distances)
        _, first_at_site = np.unique(sites[by_distance], return_index=True)
        nearest = by_distance[first_at_site]
        on_sites = nearest[distances[nearest] < _ON_SITE * self.bond]
        return on_sites, sites[on_sites]

    def _host_hessian(self, n_atoms: int, on_sites: Indices, sites: Indices) -> Array:
        """(3n, 3n) the host's force constants between the atoms `on_sites`, with stiff translations."""
        blocks = np.zeros((n_atoms, 3, n_atoms, 3))
        axes = np.arange(3)
        blocks[np.ix_(on_sites, axes, on_sites, axes)] = self._constants[np.ix_(sites, axes, sites, axes)]
        # No force arises when all atoms move alike, which sets each atom's own block.
        surplus = blocks.sum(axis=2)
        atoms = np.arange(n_atoms)
        blocks[atoms, :, atoms] -= (surplus + surplus.transpose(0, 2, 1)) / 2
        on_translations = np.tile(np.eye(3), (n_atoms, n_atoms)) / n_atoms
        return blocks.reshape(3 * n_atoms, 3 * n_atoms) + self._atom_stiffness * on_translations

    def _bonds(self, positions: Array, atoms: Indices, n_atoms: int) -> SpringNetwork:
        """Those between some `atoms` (m,) out of `n_atoms`, if they were at `positions` (m, 3)."""
        bonds = SpringNetwork.within(_REACH * self.bond, positions, self._cell, _PERIODIC)
        return replace(bonds, n_atoms=n_atoms, first=atoms[bonds.first], second=atoms[bonds.second])

    def _springs(self, bonds: SpringNetwork, tension: float) -> Array:
        """(3n, 3n) the Hessian of a pair repulsion φ(r), with a share `tension` of its curvature sideways."""
        r = np.maximum(bonds.lengths / self.bond, _SHORTEST)
        along = stiffening(r, _DECAY) - stiffening(_REACH, _DECAY)
        # Across a bond the curvature is φ'/r. The slope φ' is counted from the host's bond length.
        slope = np.minimum(1 - stiffening(r, _DECAY), 0.0) / _DECAY
        hessian = bonds.hessian(self._bond_stiffness * along, self._bond_stiffness * tension * slope / r)
        return np.asarray(hessian.toarray())
