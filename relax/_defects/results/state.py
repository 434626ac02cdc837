"""The state in which a relaxation ended, read from what its result stores."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms

from ..._base import Note
from ..._base.crystals import shortest_images, symmetry
from ..._records.enlargement import Enlargement
from ...potentials._interface import Array
from ...structures._interface import offsets_to_centres
from ..configuration import Configuration, mean_spacing
from ..description import Description, Occupancy, change_of_identity, describe, features_of, has_large_moves
from ..points import Points

# In mean spacings between ions: how far one ion may be from itself at another size. The smallest supercells
# forbid a charged vacancy's neighbours to move out, which they do by about 0.1.
_SAME_STATE = 0.12
_FRACTION_DECIMALS = 6  # Round-off must not show in a table.


@dataclass(frozen=True, eq=False)
class EndState:
    """Where the ions of a defect have gone. Each property is worked out when it is first needed.

    Attributes:
        host: The relaxed perfect crystal.
        atoms: The free ions or the supercell, relaxed. The last `n_added` are those that the defect adds.
        start: (N, 3) in Å, where they started.
        centres: (m, 3) in Å, where the defect's members were put.
        removed: The types of the ions that the defect removes.
    """

    host: Atoms
    atoms: Atoms
    start: Array
    centres: Array
    n_added: int
    removed: Sequence[str]

    @cached_property
    def configuration(self) -> Configuration:
        return self._configuration_of(self.atoms)

    @cached_property
    def description(self) -> Description:
        return describe(self.host, self.configuration)

    @property
    def empty_sites(self) -> Array:
        """(m, 3) in Å, the sites that no ion holds. Those of a whole molecule count as one."""
        return Occupancy.of(self.host, self.configuration).empty_sites.positions

    def fractional_positions(self, enlargement: Enlargement | None) -> tuple[tuple[float, float, float], ...]:
        """Where each elementary defect is, in the given cell, of which the host's may be an `enlargement`."""
        positions = np.reshape([feature.position for feature in self.description.features], (-1, 3))
        fractions = self.host.cell.scaled_positions(positions)
        if enlargement is not None:
            fractions = enlargement.given_position(fractions)
        return tuple((x, y, z) for x, y, z in (fractions.round(_FRACTION_DECIMALS) + 0.0).tolist())

    @cached_property
    def change(self) -> Note | None:
        """A note if an ion has changed its site, or a complex its form."""
        if not has_large_moves(self.host, self.atoms.positions - self.start):
            return None
        unrelaxed: Atoms = self.atoms.copy()
        unrelaxed.positions = self.start
        before = features_of(self.host, self._configuration_of(unrelaxed))
        return change_of_identity(self.host, before, self.description, self.atoms, self.start, self.n_added)

    def is_same_as(self, other: "EndState") -> bool:
        """Whether the same defect ended in this state at another size, or in an equivalent one."""
        tolerance = _SAME_STATE * mean_spacing(self.host)
        return self.configuration.is_equivalent_to(other.configuration, symmetry(self.host), tolerance)

    def _configuration_of(self, atoms: Atoms) -> Configuration:
        near = self.centres.mean(axis=0)
        found = Configuration.of(self.host, atoms, self._region_sites, near)
        if found.is_perfect or not atoms.pbc.any():
            return found
        # A defect that has wandered to a face of its supercell is seen in pieces, unless the view follows it.
        pieces = (found.vacated_sites + found.misplaced_ions).positions
        offsets = pieces - pieces[0]
        joined = shortest_images(offsets, atoms.cell.array)
        if np.allclose(joined, offsets):
            return found
        return Configuration.of(self.host, atoms, self._region_sites, pieces[0] + joined.mean(axis=0))

    @cached_property
    def _region_sites(self) -> Array:
        """(m, 3) the sites of the free and the removed ions.

        The removed ones are the nearest to the centres that are not free. That holds for a molecule too,
        even in an old file that does not record the host's molecules.
        """
        free_sites = self.start[: len(self.start) - self.n_added]
        if self.atoms.pbc.any():  # A supercell has no crystal around it.
            return free_sites
        sites = [free_sites]
        reach = np.linalg.norm(offsets_to_centres(self.host), axis=1).max() + mean_spacing(self.host)
        candidates = Points.near(self.host, self.centres, reach).without(free_sites)
        for name, count in Counter(self.removed).items():
            alike = candidates[candidates.types == name]
            sites.append(alike.positions[np.argsort(alike.distances_to(self.centres))[:count]])
        return np.vstack(sites)
