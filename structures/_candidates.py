"""The symmetry-distinct places for defects: holes for an interstitial, and pairs of two defects."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from .._base.crystals import (
    SHELL_WIDTH,
    SYMMETRY_TOLERANCE,
    Array,
    Symmetry,
    distances,
    integer_triples,
    ions_near,
    symmetry,
)
from ._checks import COINCIDENT
from ._defects import Defect, Interstitial, Vacancy, host_ions, molecule_at, place, position_of

# Holes closer than this (Å) to a larger one, or to their own image, are corners of the same cavity.
_SAME_CAVITY = 0.9
# A hole with less than this share of the largest clearance is a gap between touching ions.
_SMALLEST_SHARE = 0.6
# Two interstitials closer than this (Å) would overlap: no bond in an ionic solid is so short.
_CLOSEST_INTERSTITIALS = 1.5
# Ions are listed this far (Å) beyond the primitive cell at most. No hole in a solid is larger.
_LARGEST_HOLE = 12.0
_HOLE_MARGIN = 1.0  # Å, added to that
_HALF_CELL = 0.501  # A little over half, so that a hole on a face of the cell is kept.
_CENTRING_ROUNDS = 4  # Each may bring another symmetry element into reach: a plane, an axis, then a point.
_EQUALLY_CENTRAL = 1e-3  # Å
_FRACTION_DECIMALS = 6
_LENGTH_DECIMALS = 4  # Of Å, in sorting, so that round-off does not order equal lengths.
# An operation of a space group misplaces an ion by a few times the tolerance with which it was found, and
# the two ends of a pair by twice that.
_SAME_END = 3 * SYMMETRY_TOLERANCE
_SAME_PAIR = 2 * _SAME_END


@dataclass(frozen=True)
class Void:
    """A hole at a fractional `position`, `clearance` (Å) from the nearest ion."""

    position: tuple[float, float, float]
    clearance: float


def voids(host: Atoms) -> list[Void]:
    """The symmetry-distinct holes, largest first: the vertices of the ions' Voronoi cells, one per cavity."""
    from scipy.spatial import KDTree, Voronoi

    group = symmetry(host)
    # Every point has a lattice image within `reach` of the origin.
    reach = np.linalg.norm(integer_triples(1) @ group.lattice, axis=1).max() / 2
    outer = reach + min(reach, _LARGEST_HOLE) + _HOLE_MARGIN
    ions = KDTree(ions_near(host, np.zeros((1, 3)), outer).positions)
    points = Voronoi(ions.data).vertices
    points = points[np.abs(points @ np.linalg.inv(group.lattice)).max(axis=1) < _HALF_CELL]
    clearance = ions.query(points)[0]
    largest_first = np.argsort(-clearance)
    is_roomy = clearance[largest_first] > _SMALLEST_SHARE * clearance.max()
    points = points[largest_first[is_roomy]]
    found = []
    # Take the largest hole that is left, and strike out the corners of its cavity and of all equivalent ones.
    while len(points):
        centre = _onto_symmetry_element(group, points[0])
        centre -= group.lattice_part(centre)
        found.append(Void(_central_image(host, group, centre), float(ions.query(centre)[0])))
        images = group.images(np.array([points[0], centre])).reshape(-1, 3)
        points = points[group.mismatch(points[:, None], images).min(axis=1) > _SAME_CAVITY]
    return sorted(found, key=lambda void: -round(void.clearance, _LENGTH_DECIMALS))


def _onto_symmetry_element(group: Symmetry, point: Array) -> Array:
    """Move a point onto the symmetry element that it lies next to, if any."""
    for _ in range(_CENTRING_ROUNDS):
        offsets = group.images(point[None])[:, 0] - point
        offsets -= group.lattice_part(offsets)
        point = point + offsets[np.linalg.norm(offsets, axis=1) < _SAME_CAVITY].mean(axis=0)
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
    return _rounded(first)


def _rounded(fractions: Array) -> tuple[float, float, float]:
    x, y, z = (fractions.round(_FRACTION_DECIMALS) + 0.0).tolist()  # Adding zero turns −0 into 0.
    return x, y, z


@dataclass(frozen=True)
class Pair:
    """Two defects `separation` (Å) apart, ready to be relaxed as a complex."""

    members: tuple[Defect, Defect]
    separation: float


def distinct_pairs(host: Atoms, first: Defect, second: Defect, distance: float) -> list[Pair]:
    """One of each set of equivalent pairs of two defects out to `distance` (Å), the closest first."""
    group = symmetry(host)
    placed = place(host, first)
    centre = placed.centres[0]
    if not isinstance(first, Interstitial):
        atom, cell = placed.removed[0]
        first = replace(first, site=atom, cell=cell)
    candidates = _equivalent_defects(host, group, second, centre, distance + SHELL_WIDTH)
    points = np.array([point for _, point in candidates]).reshape(-1, 3)
    length = distances(points, centre[None])[:, 0]
    both_added = isinstance(first, Interstitial) and isinstance(second, Interstitial)
    is_new = length > (_CLOSEST_INTERSTITIALS if both_added else COINCIDENT)
    are_alike = [name for name, _ in placed.added] == [name for name, _ in place(host, second).added]
    pairs = []
    for k in np.argsort(length.round(_LENGTH_DECIMALS), kind="stable"):
        if not is_new[k]:
            continue
        partner, point = candidates[k]
        pairs.append(Pair((first, partner), float(length[k])))
        equivalent = _partners_like(group, centre, centre, point)
        if are_alike:  # The ends may then change places.
            equivalent = np.vstack([equivalent, _partners_like(group, centre, point, centre)])
        is_new &= (distances(points, equivalent) > _SAME_PAIR).all(axis=1)
    return pairs


def _partners_like(group: Symmetry, centre: Array, one_end: Array, other_end: Array) -> Array:
    """(k, 3) where a pair's `other_end` goes under each operation that takes `one_end` to the `centre`."""
    images = group.images(np.array([one_end, other_end]))
    images = images[group.mismatch(images[:, 0], centre) < _SAME_END]
    return np.asarray(centre + images[:, 1] - images[:, 0])


def _equivalent_defects(
    host: Atoms, group: Symmetry, defect: Defect, centre: Array, radius: float
) -> list[tuple[Defect, Array]]:
    """The defects equivalent to one within a sphere, with their positions."""
    placement = place(host, defect)
    if isinstance(defect, Interstitial):
        holes = Atoms(positions=group.images(placement.centres)[:, 0], cell=group.lattice, pbc=True)
        return [
            (replace(defect, position=_rounded(host.cell.scaled_positions(point))), point)
            for point in ions_near(holes, centre[None], radius).positions
        ]
    named = placement.removed[0]
    # The atom by which a molecule is named may lie outside the sphere that holds its centre.
    off_centre = float(np.linalg.norm(position_of(host, named) - placement.centres[0]))
    ions = ions_near(host, centre[None], radius + off_centre)
    ions = ions[group.orbit[ions.index] == group.orbit[named[0]]]
    is_molecule = isinstance(defect, Vacancy) and defect.molecule
    found: list[tuple[Defect, Array]] = []
    for (atom, cell), site in zip(host_ions(ions), ions.positions, strict=True):
        point = molecule_at(host, (atom, cell))[1] if is_molecule else site
        if np.linalg.norm(point - centre) <= radius:
            found.append((replace(defect, site=atom, cell=cell), point))
    return found
