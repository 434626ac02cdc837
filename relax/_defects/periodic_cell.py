"""A cluster's relaxed ions within a periodic cell of the host, for viewers and as a start for DFT."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._base.crystals import (
    KINDS,
    SHELL_WIDTH,
    SiteFinder,
    compact_cell,
    distances,
    ion_types,
    shortest_images,
)
from .._hosts.engines.inherited import with_host_arrays
from ..potentials._interface import Array, Indices
from ..structures._interface import (
    LABELS,
    Defect,
    Placement,
    offsets_to_centres,
    place,
    position_of,
    removed_by,
    supercell,
    supercell_matrix,
)
from .embeddings.shape import default_supercell

_GROWTH = 1.08  # In the number of atoms, from one trial of the default cell to the next
_ON_SITE = 1e-4  # Å. An ion starts on its site, but for round-off.


@dataclass(frozen=True, eq=False)
class FreeIons:
    """The free ions of a defect: a cluster in the infinite crystal, or a whole supercell. Lengths are in Å.

    Attributes:
        host: The relaxed host.
        members: Those of the defect.
        centres: (m, 3) where each member is.
        atoms: The free ions as they have relaxed. The last `n_added` are those that the defect adds.
        initial_positions: (N, 3) where they started: the host's ions on their sites.
    """

    host: Atoms
    members: Sequence[Defect]
    centres: Array
    atoms: Atoms
    initial_positions: Array
    n_added: int

    def in_supercell(self, repeats: ArrayLike | None = None) -> Atoms:
        """The defect in the supercell of these `repeats`, by default the smallest that holds the cluster.

        The atoms have the order of `relax_defect`'s supercell. Those that were not free are on their sites.
        """
        if self.atoms.pbc.all():
            return self._own_cell(repeats)
        placement = self._placement()
        n_free = len(self.atoms) - self.n_added
        free_sites = self.initial_positions[:n_free]
        displacements = self.atoms.positions - self.initial_positions
        if repeats is None:
            repeats = _smallest_cell(self.host, placement, free_sites)
        atoms = _with_site_data(supercell(self.host, placement, repeats), self.host, self.n_added)
        n_host = len(atoms) - self.n_added

        # In a small cell several free ions fall on one site. The nearest to the defect counts, as in a
        # Wigner-Seitz cell. On a face of that cell several are as near, and their mean keeps the symmetry.
        site_of_atom = _sites_in_supercell(self.host, atoms.positions[:n_host], repeats)
        site_of_ion = _sites_in_supercell(self.host, free_sites, repeats)
        remoteness = _remoteness(self.host, free_sites, self.centres)
        for atom in np.flatnonzero(np.isin(site_of_atom, site_of_ion)):
            ions = np.flatnonzero(site_of_ion == site_of_atom[atom])
            nearest = ions[remoteness[ions] < remoteness[ions].min() + SHELL_WIDTH]
            atoms.positions[atom] += displacements[nearest].mean(axis=0)
        atoms.positions[n_host:] += displacements[n_free:]
        return atoms

    def _own_cell(self, repeats: ArrayLike | None) -> Atoms:
        cell = self.atoms.cell.array
        if repeats is not None and not np.allclose(supercell_matrix(repeats) @ self.host.cell.array, cell):
            raise ValueError(
                "The defect was relaxed in another supercell; call in_supercell() without one, or relax it "
                "again in the one that you want."
            )
        atoms: Atoms = self.atoms.copy()
        return atoms

    def _placement(self) -> Placement:
        """The defect where it was put, found from the `centres` and not by choosing its sites again."""
        removed = [
            ion
            for member, centre in zip(self.members, self.centres, strict=False)  # "No defect" has a centre.
            for ion in removed_by(self.host, member, centre)
        ]
        n_free = len(self.atoms) - self.n_added
        added = zip(ion_types(self.atoms)[n_free:], self.initial_positions[n_free:], strict=True)
        return Placement("", tuple(removed), tuple(added), self.centres, np.zeros(len(self.centres), int))


def _smallest_cell(host: Atoms, placement: Placement, free_sites: Array) -> ArrayLike:
    """The repeats of the smallest nearly cubic cell in which the cluster does not meet its images.

    No two of its ions then share a site, and no member of a complex is nearer to another's image than to it.
    """
    vacated = [position_of(host, ion) for ion in placement.removed]
    sites = np.vstack([free_sites, *vacated])
    separations = (placement.centres[:, None] - placement.centres).reshape(-1, 3)
    n_cells = math.ceil(len(sites) / len(host))
    while True:
        matrix = supercell_matrix(default_supercell(host, n_cells * len(host)))
        cell = compact_cell(matrix @ host.cell.array)
        shortest = shortest_images(separations, cell)
        shortening = np.linalg.norm(separations, axis=1) - np.linalg.norm(shortest, axis=1)
        n_distinct = len(np.unique(_sites_in_supercell(host, sites, matrix)))
        if n_distinct == len(sites) and shortening.max() < SHELL_WIDTH:
            return supercell_matrix(np.rint(host.cell.scaled_positions(cell)))
        n_cells = math.ceil(n_cells * _GROWTH)


def _sites_in_supercell(host: Atoms, points: Array, repeats: ArrayLike) -> Indices:
    """(n,) the atom of the perfect supercell of which each of the `points` (n, 3) is a periodic image."""
    finder = SiteFinder(supercell(host, place(host, []), repeats))
    atoms = finder(points)
    if (np.abs(finder.offsets(points, atoms)) > _ON_SITE).any():
        raise ValueError("The result's ions did not start on the sites of its host, so it is damaged.")
    return atoms


def _remoteness(host: Atoms, sites: Array, centres: Array) -> Array:
    """(n,) in Å from each of the `sites` to the nearest centre. A molecule's atoms count from its middle."""
    atoms = SiteFinder(host)(sites)
    return np.asarray(distances(sites + offsets_to_centres(host)[atoms], centres).min(axis=1))


def _with_site_data(cell: Atoms, host: Atoms, n_added: int) -> Atoms:
    """A copy with the masses, moments and labels of the host's sites, but nothing of its symmetry."""
    atoms = with_host_arrays(cell, host, n_added)
    atoms.info.clear()
    for name in (KINDS, "spacegroup_kinds"):
        atoms.arrays.pop(name, None)
    atoms.arrays[LABELS][len(atoms) - n_added :] = ""
    return atoms
