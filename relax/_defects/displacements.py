"""How the particles around a defect have moved, in a form that outlives their region or supercell."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..potentials._interface import Array
from ..structures._interface import Placement, shortest_images
from .embeddings import EmbeddedDefect

_SAME_SITE = 1e-6  # Å


@dataclass(frozen=True, eq=False)
class Displacements:
    """The `moves` (n, 3) in Å of particles from their `sites` (n, 3).

    The free ions' `n_ions` cores come first, then their shells up to `n_particles`, then any outer ions. A
    supercell's sites are the images nearest to `centre` (3,), the middle of the defect. `outer_push` is that
    of `EmbeddedDefect`.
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
        moves, centre = x.reshape(-1, 3) - defect.system.start, placement.centres.mean(axis=0)
        return cls(
            _sites(defect, centre),
            moves,
            len(defect.atoms),
            len(defect.system.owner),
            centre,
            defect.outer_push(x),
        )

    def start_in(self, defect: EmbeddedDefect) -> Array:
        """(m, 3) to start the same defect at another size: each particle that both have keeps its move."""
        return defect.system.start + self._moves_of(_sites(defect, self.centre))

    def largest_difference(self, larger: "Displacements") -> float:
        """How far in Å any free ion of a `larger` size has gone from where it is here."""
        differences = larger.moves - self._moves_of(larger.sites)
        return float(np.linalg.norm(differences[: larger.n_ions], axis=1).max())

    def _moves_of(self, sites: Array) -> Array:
        """(m, 3) for the particles on some `sites` (m, 3); zero for those that are not known here."""
        gap, match = KDTree(_told_apart(self.sites)).query(
            _told_apart(sites), distance_upper_bound=_SAME_SITE
        )
        moves, shared = np.zeros(sites.shape), np.isfinite(gap)
        moves[shared] = self.moves[match[shared]]
        return moves

    def far_ends(self, length: float) -> Array:
        """(k, 3) where the free ions that moved further than `length` Å started, and where they ended."""
        sites, moves = self.sites[: self.n_ions], self.moves[: self.n_ions]
        far = np.linalg.norm(moves, axis=1) > length
        return np.vstack([sites[far] + moves[far], sites[far]])


def _sites(defect: EmbeddedDefect, centre: Array) -> Array:
    start, owner = defect.system.start, defect.system.owner
    if not defect.atoms.pbc.any():
        return start
    cores = start[: len(defect.atoms)] - centre
    return np.asarray(start + (shortest_images(cores, defect.atoms.cell.array) - cores)[owner])


def _told_apart(sites: Array) -> Array:
    """(n, 4): the sites, with a fourth coordinate of 1 for a shell that lies on its core and else 0."""
    on_its_core = np.zeros(len(sites))
    on_its_core[KDTree(sites).query_pairs(_SAME_SITE, output_type="ndarray").max(axis=1, initial=0)] = 1
    return np.column_stack([sites, on_its_core])
