"""The symmetry-distinct places for an interstitial: the voids, and the special positions that have room."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from .._base.crystals import (
    SYMMETRY_TOLERANCE,
    Array,
    Symmetry,
    distances,
    integer_triples,
    ions_near,
    symmetry,
)

# Holes closer than this (Å) to a larger one, or to their own image, are corners of the same cavity.
_SAME_CAVITY = 0.9
# A hole with less than this share of the largest clearance is a gap between touching ions.
_SMALLEST_SHARE = 0.6
# A point that can slide along its axis or plane counts as a site that is nearer than this share of the
# largest clearance. In fcc that joins the triangular window to the tetrahedral hole behind it.
_SLIDES_INTO = 1 / 3
# Ions are listed this far (Å) beyond the primitive cell at most. No hole in a solid is larger.
_LARGEST_HOLE = 12.0
_HOLE_MARGIN = 1.0  # Å, added to that
_HALF_CELL = 0.501  # A little over half, so that a hole on a face of the cell is kept.
_MOST_CORNERS = 16  # Of a hole, as far as they are looked at. No ring of ions has so many.
_CENTRING_ROUNDS = 4  # Each may bring another symmetry element into reach: a plane, an axis, then a point.
_EQUALLY_CENTRAL = 1e-3  # Å
_FRACTION_DECIMALS = 6
LENGTH_DECIMALS = 4  # Of Å, in sorting, so that round-off does not order equal lengths.
# An operation of a space group misplaces a point by a few times the tolerance with which it was found.
SAME_IMAGE = 3 * SYMMETRY_TOLERANCE
_SAME_SITE = 0.1  # Å. No relaxation would tell two starts apart that are closer.


@dataclass(frozen=True)
class Void:
    """A hole at a fractional `position`, `clearance` (Å) from the nearest ion."""

    position: tuple[float, float, float]
    clearance: float


def voids(host: Atoms) -> list[Void]:
    """The symmetry-distinct holes, largest first: the vertices of the ions' Voronoi cells, one per cavity."""
    from scipy.spatial import KDTree, Voronoi

    group = symmetry(host)
    ions = KDTree(_ions_around_cell(host, group))
    points = Voronoi(ions.data).vertices
    points = points[_is_in_cell(group, points)]
    lengths, nearest = ions.query(points, k=_MOST_CORNERS)
    is_enclosed = ~_are_coplanar(ions.data[nearest], lengths < lengths[:, :1] + SYMMETRY_TOLERANCE)
    points, clearance = points[is_enclosed], lengths[is_enclosed, 0]
    largest_first = np.argsort(-clearance)
    is_roomy = clearance[largest_first] > _SMALLEST_SHARE * clearance.max()
    points = points[largest_first[is_roomy]]
    found = []
    # Take the largest hole that is left, and strike out the corners of its cavity and of all equivalent ones.
    while len(points):
        centre = _onto_symmetry_element(group, points[0], _SAME_CAVITY)
        centre -= group.lattice_part(centre)
        found.append(Void(_central_image(host, group, centre), float(ions.query(centre)[0])))
        images = group.images(np.array([points[0], centre])).reshape(-1, 3)
        points = points[group.mismatch(points[:, None], images).min(axis=1) > _SAME_CAVITY]
    return sorted(found, key=lambda void: -round(void.clearance, LENGTH_DECIMALS))


def _are_coplanar(ions: Array, is_nearest: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(n,) whether, of each set of `ions` (n, k, 3), those marked as nearest (n, k) lie in one plane.

    Such a ring of ions has no vertex of its own. Noise in their positions puts one anywhere along its axis.
    """
    edges = (ions - ions[:, :1]) * is_nearest[..., None]
    return np.asarray(np.linalg.svd(edges, compute_uv=False)[:, -1] < SYMMETRY_TOLERANCE)


def interstitial_sites(host: Atoms) -> list[Void]:
    """The symmetry-distinct places for an interstitial: the `voids`, then the special positions with room.

    Each of the two lists has its largest first. The octahedral site of bcc is on the second: it lies midway
    between two ions, and so is no Voronoi vertex.
    """
    holes = voids(host)
    return holes + sorted(_special_positions(host, holes), key=_largest_first)


def _special_positions(host: Atoms, holes: list[Void]) -> list[Void]:
    """The distinct points on symmetry elements that have room and are none of the `holes`.

    Every point that the symmetry fixes is listed. Along an axis or a plane, those are listed at which the
    clearance is stationary. All of these lie midway between their two, three or four nearest ions.
    """
    from scipy.spatial import KDTree

    group = symmetry(host)
    ions = KDTree(_ions_around_cell(host, group))
    points, radii = _centres_between(ions.data)
    is_in_cell = _is_in_cell(group, points)
    points, radii = points[is_in_cell], radii[is_in_cell]
    clearance = ions.query(points)[0]
    largest = holes[0].clearance
    is_between_nearest = clearance > radii - SYMMETRY_TOLERANCE
    points = points[is_between_nearest & (clearance > _SMALLEST_SHARE * largest)]

    special = []
    for point in _on_symmetry_elements(group, points):
        void = Void(_central_image(host, group, point), float(ions.query(point)[0]))
        special.append((_free_directions(group, point), void))
    found: list[Void] = []
    for n_free, void in sorted(special, key=lambda entry: (entry[0], _largest_first(entry[1]))):
        listed = host.cell.cartesian_positions([known.position for known in holes + found])
        gap = group.mismatch(group.images(listed), host.cell.cartesian_positions(void.position)).min()
        if gap > (_SLIDES_INTO * largest if n_free else _SAME_SITE):
            found.append(void)
    return found


def _largest_first(void: Void) -> tuple[float, tuple[float, float, float]]:
    return -round(void.clearance, LENGTH_DECIMALS), void.position


def _ions_around_cell(host: Atoms, group: Symmetry) -> Array:
    """(n, 3) all ions that can border a hole in the primitive cell that is centred on the origin."""
    # Every point has a lattice image within `reach` of the origin.
    reach = np.linalg.norm(integer_triples(1) @ group.lattice, axis=1).max() / 2
    outer = reach + min(reach, _LARGEST_HOLE) + _HOLE_MARGIN
    return ions_near(host, np.zeros((1, 3)), outer).positions


def _is_in_cell(group: Symmetry, points: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(points @ np.linalg.inv(group.lattice)).max(axis=1) < _HALF_CELL)


def _centres_between(ions: Array) -> tuple[Array, Array]:
    """The centres (n, 3) and radii (n,) of the smallest spheres through 2, 3 or 4 neighbouring `ions`."""
    from scipy.spatial import Delaunay

    tetrahedra = np.sort(Delaunay(ions).simplices, axis=1)
    centres, radii = [], []
    for n_corners in (2, 3, 4):
        choices = list(combinations(range(4), n_corners))
        corners = ions[np.unique(tetrahedra[:, choices].reshape(-1, n_corners), axis=0)]
        edges = corners[:, 1:] - corners[:, :1]
        # From the first corner, the centre is at the shortest x for which e·x = e²/2 along every edge e.
        offsets = (np.linalg.pinv(edges) @ (np.square(edges).sum(axis=2, keepdims=True) / 2))[..., 0]
        centres.append(corners[:, 0] + offsets)
        radii.append(np.linalg.norm(offsets, axis=1))
    return np.concatenate(centres), np.concatenate(radii)


def _on_symmetry_elements(group: Symmetry, points: Array) -> list[Array]:
    """One of each set of equivalent `points` that an operation keeps in place, set exactly on its element."""
    n_keeping = (group.mismatch(group.images(points), points) < _SAME_SITE).sum(axis=0)
    points = points[n_keeping > 1]
    found = []
    while len(points):
        point = _onto_symmetry_element(group, points[0], _SAME_SITE)
        found.append(point - group.lattice_part(point))
        images = group.images(points[:1])[:, 0]
        points = points[group.mismatch(points[:, None], images).min(axis=1) > SAME_IMAGE]
    return found


def _free_directions(group: Symmetry, point: Array) -> int:
    """The dimension of the symmetry element that holds a point: 0 for a point, 1 an axis and 2 a plane."""
    keeps_point = group.mismatch(group.images(point[None])[:, 0], point) < SAME_IMAGE
    # The mean of the rotations projects onto the directions that all of them keep.
    return round(float(np.trace(group.rotations[keeps_point].mean(axis=0))))


def _onto_symmetry_element(group: Symmetry, point: Array, reach: float) -> Array:
    """Move a point to the middle of its images within `reach` (Å), and so onto any symmetry element there."""
    for _ in range(_CENTRING_ROUNDS):
        offsets = group.images(point[None])[:, 0] - point
        offsets -= group.lattice_part(offsets)
        point = point + offsets[np.linalg.norm(offsets, axis=1) < reach].mean(axis=0)
    return point


def _central_image(host: Atoms, group: Symmetry, point: Array) -> tuple[float, float, float]:
    """The equivalent point nearest to the middle of the host's cell, fractional, to six places."""
    middle = host.cell.array.sum(axis=0, keepdims=True) / 2
    images = group.images(point[None])[:, 0]
    images = images - group.lattice_part(images - middle)
    images = (images[:, None] + integer_triples(1) @ group.lattice).reshape(-1, 3)
    length = distances(images, middle)[:, 0]
    scaled = host.cell.scaled_positions(images[length < length.min() + _EQUALLY_CENTRAL])
    # Of those that are equally near, the one with the least x, then y, then z.
    first = min(scaled, key=lambda fractions: tuple(fractions.round(3)))
    return rounded_fractions(first)


def rounded_fractions(fractions: Array) -> tuple[float, float, float]:
    x, y, z = (fractions.round(_FRACTION_DECIMALS) + 0.0).tolist()  # Adding zero turns −0 into 0.
    return x, y, z
