"""The symmetry-distinct places for defects: holes for an interstitial, and pairs of two defects."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from .._base.crystals import (
    SYMMETRY_TOLERANCE,
    Floats,
    Symmetry,
    distances,
    integer_triples,
    ions_near,
    symmetry,
)
from ._checks import COINCIDENT
from ._defects import Defect, Interstitial, Vacancy, molecule_at, place

# Holes closer than this (Å) to a larger one, or to their own image, are corners of the same cavity.
_SAME_CAVITY = 0.9
# A hole with less than this share of the largest clearance is a gap between touching ions.
_SMALLEST_SHARE = 0.6
# Two interstitials closer than this (Å) would overlap: no bond in an ionic solid is so short.
_CLOSEST_INTERSTITIALS = 1.5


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
    outer = reach + min(reach, 12.0) + 1.0
    ions = KDTree(ions_near(host, np.zeros((1, 3)), outer).positions)
    points = Voronoi(ions.data).vertices
    points = points[np.abs(points @ np.linalg.inv(group.lattice)).max(axis=1) < 0.501]
    clearance = ions.query(points)[0]
    points = points[np.argsort(-clearance)][np.sort(clearance)[::-1] > _SMALLEST_SHARE * clearance.max()]
    found = []
    # Take the largest hole that is left, and strike out the corners of its cavity and of all equivalent ones.
    while len(points):
        centre = _onto_symmetry_element(group, points[0])
        centre -= group.lattice_part(centre)
        found.append(Void(_central_image(host, group, centre), float(ions.query(centre)[0])))
        images = group.images(np.array([points[0], centre])).reshape(-1, 3)
        points = points[group.mismatch(points[:, None], images).min(axis=1) > _SAME_CAVITY]
    return sorted(found, key=lambda void: -round(void.clearance, 4))


def _onto_symmetry_element(group: Symmetry, point: Floats) -> Floats:
    """Move a point onto the symmetry element that it lies next to, if any."""
    for _ in range(4):
        offsets = group.images(point[None])[:, 0] - point
        offsets -= group.lattice_part(offsets)
        point = point + offsets[np.linalg.norm(offsets, axis=1) < _SAME_CAVITY].mean(axis=0)
    return point


def _central_image(host: Atoms, group: Symmetry, point: Floats) -> tuple[float, float, float]:
    """The equivalent point nearest to the middle of the host's cell, fractional, to six places."""
    middle = host.cell.array.sum(axis=0, keepdims=True) / 2
    images = group.images(point[None])[:, 0]
    images = images - group.lattice_part(images - middle)
    images = (images[:, None] + integer_triples(1) @ group.lattice).reshape(-1, 3)
    length = distances(images, middle)[:, 0]
    scaled = host.cell.scaled_positions(images[length < length.min() + 1e-3])
    x, y, z = scaled[np.lexsort(np.round(scaled, 3).T[::-1])[0]].round(6).tolist()
    return x + 0.0, y + 0.0, z + 0.0


@dataclass(frozen=True)
class Pair:
    """Two defects `separation` (Å) apart, ready to be relaxed as a complex."""

    members: tuple[Defect, Defect]
    separation: float


def distinct_pairs(host: Atoms, first: Defect, second: Defect, distance: float) -> list[Pair]:
    """One of each set of equivalent pairs of two defects out to `distance` (Å), the closest first."""
    group = symmetry(host)
    one, other = place(host, first), place(host, second)
    centre = one.centres[0]
    if not isinstance(first, Interstitial):
        first = replace(first, site=one.removed[0][0], cell=one.removed[0][1])
    candidates = _equivalent_defects(host, group, second, centre, distance + 1e-4)
    both_added = isinstance(first, Interstitial) and isinstance(second, Interstitial)
    alike = [name for name, _ in one.added] == [name for name, _ in other.added]
    points = np.array([point for _, point in candidates]).reshape(-1, 3)
    length = distances(points, centre[None])[:, 0]
    unlisted = length > (_CLOSEST_INTERSTITIALS if both_added else COINCIDENT)
    pairs = []
    for k in np.argsort(length.round(4), kind="stable"):
        if unlisted[k]:
            pairs.append(Pair((first, candidates[k][0]), float(length[k])))
            # An operation that takes one end of this pair to the centre takes the other end to the partner
            # in an equivalent pair. The ends may change places only if the two defects are alike.
            ends = np.array([centre, points[k]])
            for images in (group.images(ends), group.images(ends[::-1]))[: 1 + alike]:
                images = images[group.mismatch(images[:, 0], centre) < 3 * SYMMETRY_TOLERANCE]
                if len(images):
                    landed = centre + images[:, 1] - images[:, 0]
                    unlisted &= distances(points, landed).min(axis=1) > 6 * SYMMETRY_TOLERANCE
    return pairs


def _equivalent_defects(
    host: Atoms, group: Symmetry, defect: Defect, centre: Floats, radius: float
) -> list[tuple[Defect, Floats]]:
    """The defects equivalent to one within a sphere, with their positions."""
    placement = place(host, defect)
    if isinstance(defect, Interstitial):
        holes = Atoms(positions=group.images(placement.centres)[:, 0], cell=group.lattice, pbc=True)
        return [
            (replace(defect, position=tuple(host.cell.scaled_positions(point).round(6) + 0.0)), point)
            for point in ions_near(holes, centre[None], radius).positions
        ]
    (atom, cell), is_molecule = placement.removed[0], isinstance(defect, Vacancy) and defect.molecule
    off_centre = np.linalg.norm(
        host.positions[atom] + np.array(cell) @ host.cell.array - placement.centres[0]
    )
    ions = ions_near(host, centre[None], radius + float(off_centre))
    ions = ions[group.orbit[ions.index] == group.orbit[atom]]
    found: list[tuple[Defect, Floats]] = []
    for index, (i, j, k), site in zip(ions.index.tolist(), ions.cells.tolist(), ions.positions, strict=True):
        point = molecule_at(host, (index, (i, j, k)))[1] if is_molecule else site
        if np.linalg.norm(point - centre) <= radius:
            found.append((replace(defect, site=index, cell=(i, j, k)), point))
    return found
