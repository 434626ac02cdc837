"""Where the ions around a relaxed defect are, in a form that does not depend on the embedding."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from ase.geometry import find_mic
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._hosts.host import Host
from ...potentials._interface import Array, Indices
from ...structures._interface import distances, ion_types, ions_near

SAME_PLACE = 0.15
"""Ions agree if they are this close, in Å. Different regions relax a little differently."""

# In mean spacings between ions. An ion is astray, or a site empty, if the nearest site or ion of its type is
# farther than _ASTRAY. Two arrangements are compared within _CORE of those.
_ASTRAY, _CORE = 0.25, 1.3
_WEIGHED = (0.2, 0.6)  # The range of such misfits over which their weight in a defect's centre grows.
_UNLIKE = 1e3  # Å. Ions of different types count as this far apart.


@dataclass(frozen=True, eq=False)
class Points:
    """Ions or sites: their `types` (n,) and `positions` (n, 3) in Å."""

    types: NDArray[np.str_]
    positions: Array

    @staticmethod
    def of(atoms: Atoms) -> "Points":
        return Points(np.array(ion_types(atoms), dtype=str), atoms.positions)

    @staticmethod
    def near(crystal: Atoms, centres: Array, radius: float) -> "Points":
        """Those of a periodic structure within `radius` of any of the `centres` (m, 3)."""
        ions = ions_near(crystal, centres, radius)
        return Points(Points.of(crystal).types[ions.index], ions.positions)

    def __len__(self) -> int:
        return len(self.types)

    def __getitem__(self, rows: Indices | NDArray[np.bool_] | slice) -> "Points":
        return Points(self.types[rows], self.positions[rows])

    def __add__(self, other: "Points") -> "Points":
        return Points(np.concatenate([self.types, other.types]), np.vstack([self.positions, other.positions]))

    def moved(self, rotation: Array, shift: Array) -> "Points":
        return Points(self.types, self.positions @ rotation.T + shift)

    def without(self, positions: Array) -> "Points":
        """Those that are not at any of the `positions` (m, 3)."""
        return self[distances(self.positions, positions).min(axis=1, initial=np.inf) > SAME_PLACE]

    def nearest(self, others: "Points") -> tuple[Array, Indices]:
        """For each point, the distance to the nearest of the `others` of its type, and which that is."""
        both = self + others
        # The type becomes a fourth coordinate, so that one tree serves for all types.
        points = np.column_stack([both.positions, _UNLIKE * np.unique(both.types, return_inverse=True)[1]])
        distance, index = KDTree(points[len(self) :]).query(points[: len(self)])
        return distance, index

    def snapped(self, others: "Points", reach: float) -> "Points":
        """Each point, moved onto the nearest of the `others` of its type if that is within `reach` Å."""
        if not len(others):
            return self
        distance, index = self.nearest(others)
        return Points(
            self.types, np.where(distance[:, None] <= reach, others.positions[index], self.positions)
        )


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The `ions` around a defect, and among them those `astray` and those in its `core`.

    The `empty` sites have no ion of their type within `slack` Å; the emptiest is first, and `holes` says how
    far away the nearest is. `centre` (3,) changes smoothly with the ions, unlike those lists.
    """

    ions: Points
    core: Points
    astray: Points
    empty: Points
    holes: Array
    centre: Array
    slack: float

    def moved(self, rotation: Array, shift: Array) -> "Arrangement":
        """The image under x → rotation @ x + shift."""
        parts = {
            name: part.moved(rotation, shift) for name, part in vars(self).items() if type(part) is Points
        }
        return replace(self, **parts, centre=rotation @ self.centre + shift)  # type: ignore[arg-type]

    def agrees(self, other: "Arrangement", tolerance: float = SAME_PLACE) -> bool:
        """Whether each ion in the core of either has its like at the same place in the other."""
        pairs = (self, other), (other, self)
        return all((one.core.nearest(two.ions)[0] < tolerance).all() for one, two in pairs)

    def occupants(self, sites: Points) -> Points:
        """The ion on each of the `sites`. Where none is known, one is put there."""
        return sites.snapped(self.ions, self.slack)


def arrangement(host: Host, atoms: Atoms, replaced: Array, near: Array) -> Arrangement:
    """The arrangement around the point `near` (3,) in a supercell or a cluster.

    The free ions `atoms` of a cluster take the place of the host's ions on the sites `replaced` (m, 3).
    """
    slack, margin = _ASTRAY * host.spacing, 2 * _CORE * host.spacing
    if atoms.pbc.any():
        reach = float(find_mic(atoms.positions - near, atoms.cell)[1].max())
        sites, ions = (Points.near(each, near[None], reach + margin) for each in (host.atoms, atoms))
        # A supercell is free to drift as a whole.
        misfit, site = ions.nearest(sites)
        ions = ions.moved(
            np.eye(3), np.mean((sites.positions[site] - ions.positions)[misfit < slack], axis=0)
        )
    else:
        reach = float(distances(np.vstack([atoms.positions, replaced]), near[None]).max())
        sites = Points.near(host.atoms, near[None], reach + margin)
        ions = Points.of(atoms) + sites.without(replaced)

    def misfits(points: Points, others: Points) -> Array:
        """Zero for the points beyond the reach, and for those in the periodic images of a supercell."""
        distance = np.linalg.norm(points.positions - near, axis=1)
        limit = find_mic(points.positions - near, atoms.cell)[1] if atoms.pbc.any() else reach
        return np.where(distance <= limit + 1e-6, points.nearest(others)[0], 0.0)

    off_site, holes = misfits(ions, sites), misfits(sites, ions)
    emptiest = np.argsort(-holes, kind="stable")[: np.count_nonzero(holes > slack)]
    astray, empty = ions[off_site > slack], sites[emptiest]
    weights = (np.clip(np.concatenate([off_site, holes]) / host.spacing, *_WEIGHED) - _WEIGHED[0]) ** 2
    centre = np.average((ions + sites).positions, axis=0, weights=weights) if weights.any() else near
    to_flaws = distances(ions.positions, (astray + empty).positions).min(axis=1, initial=np.inf)
    return Arrangement(
        ions, ions[to_flaws < _CORE * host.spacing], astray, empty, holes[emptiest], centre, slack
    )
