"""The symmetry-distinct pairs of two defects, and the places near a point that a defect can take."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from .._base.crystals import SHELL_WIDTH, Array, Symmetry, distances, ions_near, symmetry
from ._checks import COINCIDENT
from ._defects import Defect, Interstitial, Vacancy, host_ions, molecule_at, place, position_of
from ._voids import LENGTH_DECIMALS, SAME_IMAGE, rounded_fractions

# Two interstitials closer than this (Å) would overlap: no bond in an ionic solid is so short.
CLOSEST_INTERSTITIALS = 1.5
_SAME_PAIR = 2 * SAME_IMAGE  # Both ends of a pair may be misplaced.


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
    candidates = equivalent_defects(host, group, second, centre, distance + SHELL_WIDTH)
    points = np.array([point for _, point in candidates]).reshape(-1, 3)
    length = distances(points, centre[None])[:, 0]
    both_added = isinstance(first, Interstitial) and isinstance(second, Interstitial)
    is_new = length > (CLOSEST_INTERSTITIALS if both_added else COINCIDENT)
    are_alike = [name for name, _ in placed.added] == [name for name, _ in place(host, second).added]
    pairs = []
    for k in np.argsort(length.round(LENGTH_DECIMALS), kind="stable"):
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
    images = images[group.mismatch(images[:, 0], centre) < SAME_IMAGE]
    return np.asarray(centre + images[:, 1] - images[:, 0])


def equivalent_defects(
    host: Atoms, group: Symmetry, defect: Defect, centre: Array, radius: float
) -> list[tuple[Defect, Array]]:
    """The defects equivalent to one within a sphere, with their positions."""
    placement = place(host, defect)
    if isinstance(defect, Interstitial):
        holes = Atoms(positions=group.images(placement.centres)[:, 0], cell=group.lattice, pbc=True)
        return [
            (replace(defect, position=rounded_fractions(host.cell.scaled_positions(point))), point)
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
