"""The names of the places between the host's sites, such as "the octahedral site"."""

from collections import Counter
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._base.crystals import Array
from ..points import SAME_PLACE, Points

_RING = np.radians(60 * np.arange(6))
_HEXAGON = np.column_stack([np.cos(_RING), np.sin(_RING), np.zeros(6)])
_CUBE = np.array(list(product((1.0, -1.0), repeat=3)))
# The corners of each shape. A hole with two shapes takes the first: that of fluorite is a cube of anions
# within an octahedron of cations, and is called octahedral.
_SHAPES = {
    "tetrahedral": _CUBE[_CUBE.prod(axis=1) > 0],
    "octahedral": np.vstack([np.eye(3), -np.eye(3)]),
    "cubic": _CUBE,
    "hexagonal": _HEXAGON,
    "trigonal": _HEXAGON[::2],
}
# The limits admit the holes of bcc, which are as far from regular as any that still have these names.
_ANGLE_TOLERANCE = 20.0  # Degrees. Its tetrahedron has angles of 127° for 109.5°.
_FURTHEST_CORNER = 1.5  # Over the distance to the nearest site. Its octahedron has √2.
_CLEAR_OF_NEXT = 1.1  # The next site is at least so many times further than the last corner.
# An ion's distance from the middle of a hole, over that of the corners: it is at the site, or near it.
_AT_SITE = 0.15
_NEAR_SITE = 0.4
_ROOMY = ("tetrahedral", "octahedral")  # Almost any point is near some triangle or rough cube.
_FIRST_SHELL = 1.2  # Neighbours are within so many times the distance to the nearest.


@dataclass(frozen=True, eq=False)
class Hole:
    """A polyhedron of sites around an ion, which is `offset` (3,) Å from its middle."""

    shape: str
    corners: Points
    offset: Array

    @property
    def eccentricity(self) -> float:
        """The ion's offset over the mean distance of the corners from the middle."""
        arms = self.corners.positions - self.corners.positions.mean(axis=0)
        return float(np.linalg.norm(self.offset) / np.linalg.norm(arms, axis=1).mean())

    @property
    def is_centred(self) -> bool:
        """Whether the ion is at the site, and not only near it."""
        return self.eccentricity < _AT_SITE


def hole_around(ion_type: str, position: Array, sites: Points) -> Hole | None:
    """The hole that an ion is most nearly in the middle of, among all `sites` or those of one type."""
    sites = sites.nearest_first(position)
    furthest = _FURTHEST_CORNER * np.linalg.norm(sites.positions[0] - position) / (1 - _NEAR_SITE)
    unlike_first = sorted(set(sites.types.tolist()), key=lambda name: (name == ion_type, name))
    lattices = [sites, *(sites[sites.types == name] for name in unlike_first)]
    holes: list[Hole] = []
    for (shape, ideal), lattice in product(_SHAPES.items(), lattices):
        corners = lattice[: len(ideal)]
        is_in_reach = len(lattice) > len(ideal) and corners.distances_to(position[None]).max() < furthest
        if is_in_reach and _is_hole(corners, ideal, lattice[len(ideal) :], sites):
            hole = Hole(shape, corners, position - corners.positions.mean(axis=0))
            if not any(np.linalg.norm(hole.offset - known.offset) < SAME_PLACE for known in holes):
                holes.append(hole)
    near = [hole for hole in holes if hole.eccentricity < (_NEAR_SITE if hole.shape in _ROOMY else _AT_SITE)]
    return min(near, key=lambda hole: max(hole.eccentricity, _AT_SITE), default=None)


def first_shell(position: Array, ions: Points) -> Points:
    """The nearest neighbours of a point among the `ions`."""
    lengths = ions.distances_to(position[None])
    return ions[lengths < _FIRST_SHELL * lengths.min(initial=np.inf)]


def counted_types(points: Points) -> str:
    """Such as "2 Al and 4 Ni"."""
    counts = Counter(points.types.tolist())
    return " and ".join(f"{count} {name}" for name, count in sorted(counts.items()))


def _is_hole(corners: Points, ideal: Array, others: Points, all_sites: Points) -> bool:
    """Whether the `corners` have the `ideal` shape, with no site inside and none of the `others` as close."""
    middle = corners.positions.mean(axis=0, keepdims=True)
    radius = corners.distances_to(middle).max()
    is_empty = radius < _FURTHEST_CORNER * all_sites.distances_to(middle).min()
    is_whole_shell = others.distances_to(middle).min() > _CLEAR_OF_NEXT * radius
    if not (is_empty and is_whole_shell):
        return False
    return bool(np.abs(_angles(corners.positions - middle) - _angles(ideal)).max() < _ANGLE_TOLERANCE)


def _angles(arms: Array) -> Array:
    """In degrees and in rising order, those between every two of some vectors (n, 3)."""
    units = arms / np.linalg.norm(arms, axis=1, keepdims=True)
    cosines = (units @ units.T)[np.triu_indices(len(arms), 1)]
    return np.asarray(np.sort(np.degrees(np.arccos(cosines.clip(-1, 1)))))
