"""How the particles around a defect have moved, in a form that outlives their region or supercell."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ...potentials._interface import Array
from ...structures._interface import Placement
from .embedded import EmbeddedDefect

# In mean spacings between ions. An ion that moves further is as much a centre of strain as the defect is.
FAR_MOVE = 0.3
_SAME_SITE = 1e-6  # Å. Two sizes put a site in one place, but for round-off.


@dataclass(frozen=True, eq=False)
class Displacements:
    """The moves of n particles: the free ions' cores, then their shells, then any outer ions.

    Attributes:
        sites: (n, 3) in Å, where they started. In a supercell, the images nearest to the `centre`.
        moves: (n, 3) in Å, from there.
        n_ions: The number of free ions.
        n_particles: The number of their cores and shells.
        centre: (3,) in Å, the middle of the defect.
        outer_push: The longest move of an outer ion, in mean spacings between ions.
    """

    sites: Array
    moves: Array
    n_ions: int
    n_particles: int
    centre: Array
    outer_push: float

    @classmethod
    def of(cls, defect: EmbeddedDefect, placement: Placement, x: Array) -> Self:
        """Those at the flat positions `x`."""
        centre = placement.centres.mean(axis=0)
        return cls(
            sites=_sites_around(defect, centre),
            moves=x.reshape(-1, 3) - defect.system.start,
            n_ions=len(defect.atoms),
            n_particles=len(defect.system.owner),
            centre=centre,
            outer_push=defect.outer_push(x),
        )

    def start_in(self, defect: EmbeddedDefect) -> Array:
        """(m, 3) to start the same defect at another size: each particle that both have keeps its move."""
        return defect.system.start + self._moves_of(_sites_around(defect, self.centre))

    def largest_difference(self, larger: "Displacements") -> float:
        """How far in Å any free ion of a `larger` size has gone from where it is here."""
        differences = larger.moves - self._moves_of(larger.sites)
        return float(np.linalg.norm(differences[: larger.n_ions], axis=1).max())

    def far_ends(self, length: float) -> Array:
        """(k, 3) where the free ions that moved further than `length` Å ended, and where they started."""
        sites = self.sites[: self.n_ions]
        moves = self.moves[: self.n_ions]
        is_far = np.linalg.norm(moves, axis=1) > length
        return np.vstack([sites[is_far] + moves[is_far], sites[is_far]])

    def _moves_of(self, sites: Array) -> Array:
        """(m, 3) for the particles on some `sites` (m, 3); zero for those that are not known here."""
        known = KDTree(_with_shell_marks(self.sites))
        gaps, matches = known.query(_with_shell_marks(sites), distance_upper_bound=_SAME_SITE)
        is_known = np.isfinite(gaps)
        moves = np.zeros(sites.shape)
        moves[is_known] = self.moves[matches[is_known]]
        return moves


def _sites_around(defect: EmbeddedDefect, centre: Array) -> Array:
    """(n, 3) the start of each particle, with each free ion in its image nearest to the `centre` (3,)."""
    sites = defect.system.start.copy()
    cores = sites[: len(defect.atoms)]
    shifts = defect.boundary.around(cores, centre[None]) - cores
    owner = defect.system.owner
    sites[: len(owner)] += shifts[owner]  # A shell goes with its core.
    return sites


def _with_shell_marks(sites: Array) -> Array:
    """(n, 4): the sites, with a fourth coordinate of 1 for a shell that lies on its core and else 0."""
    coincident = KDTree(sites).query_pairs(_SAME_SITE, output_type="ndarray")
    marks = np.zeros(len(sites))
    marks[coincident[:, 1]] = 1  # The later of each pair is the shell.
    return np.column_stack([sites, marks])
