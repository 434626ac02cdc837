"""A phase, described by how it differs from the more symmetric crystal that it comes from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from ase import Atoms

from ..._base.crystals import Array, Indices, SiteFinder
from ..engines.inherited import repeated
from .cells import compact_supercell, smallest_supercell

EXACT = 1e-4  # Å. A crystal that has relaxed within its symmetry keeps it to far less than this.


def moved_to(atoms: Atoms, other: Atoms) -> Atoms:
    """A copy of `atoms` with the cell and the positions of the `other`."""
    moved: Atoms = atoms.copy()
    moved.cell = other.cell
    moved.positions = other.positions
    return moved


@dataclass(frozen=True, eq=False)
class Distortion:
    """A crystal of N atoms at (r + u)·F, for the sites r of its parent.

    Attributes:
        sites: A cell of the parent, in which the distortion repeats.
        moves: (N, 3) u in Å.
        stretch: (3, 3) F, which is symmetric.
    """

    sites: Atoms
    moves: Array
    stretch: Array

    @classmethod
    def between(cls, sites: Atoms, atoms: Atoms) -> Self:
        """That which has made `atoms` of the `sites`, apart from any turn or shift of the whole crystal."""
        deformation = np.linalg.solve(sites.cell.array, atoms.cell.array)
        moves = atoms.positions @ np.linalg.inv(deformation) - sites.positions
        axes, stretches, _ = np.linalg.svd(deformation)
        return cls(sites, moves - moves.mean(axis=0), (axes * stretches) @ axes.T)

    def atoms(self) -> Atoms:
        """The distorted crystal, with the arrays of its sites."""
        atoms: Atoms = self.sites.copy()
        atoms.positions = (self.sites.positions + self.moves) @ self.stretch
        atoms.cell = self.sites.cell.array @ self.stretch
        return atoms

    @cached_property
    def _finder(self) -> SiteFinder:
        return SiteFinder(self.sites)

    def on(self, sites: Atoms) -> Self:
        """The same crystal in another cell of the parent, in which it must repeat too."""
        return replace(self, sites=sites, moves=self.moves[self._finder(sites.positions)])

    def image(self, rotation: Array, translation: Array) -> Self:
        """Another domain of this phase: its image under the parent's operation r → Rr + t."""
        sites: Atoms = self.sites.copy()
        sites.positions = self.sites.positions @ rotation.T + translation
        sites.cell = self.sites.cell.array @ rotation.T
        stretch = rotation @ self.stretch @ rotation.T
        return replace(self, sites=sites, moves=self.moves @ rotation.T, stretch=stretch)

    def is_kept_by(self, rotation: Array, translation: Array, tolerance: float) -> bool:
        """Whether the parent's operation r → Rr + t is one of this crystal's too, to a `tolerance` in Å."""
        images = self._finder(self.sites.positions @ rotation.T + translation)
        misfits = self.moves[images] - self.moves @ rotation.T
        bond_length = np.cbrt(self.sites.cell.volume / len(self.sites))
        misfit_of_bonds = bond_length * (rotation @ self.stretch @ rotation.T - self.stretch)
        return bool(max(np.abs(misfits).max(), np.abs(misfit_of_bonds).max()) < tolerance)

    def supercell_of(self, crystal: Atoms) -> Indices:
        """(3, 3) the smallest supercell of any cell of the parent in which this distortion repeats."""
        cell = crystal.cell.array
        matrix = smallest_supercell(lambda row: self.is_kept_by(np.eye(3), row @ cell, EXACT))
        return compact_supercell(matrix, crystal)

    def in_smallest_supercell(self, crystal: Atoms) -> Self:
        """The same crystal in the `supercell_of` a cell of the parent."""
        return self.on(repeated(crystal, self.supercell_of(crystal)))
