"""Split interstitials: two atoms that share one site, as a metal's own interstitials mostly do."""

from itertools import product

import numpy as np
from ase import Atoms

from ...potentials._interface import Array
from ...structures import Interstitial, Vacancy
from ...structures._interface import (
    SYMMETRY_TOLERANCE,
    Defect,
    conventional_cell,
    distances,
    ion_types,
    ions_near,
    symmetry,
)

# The 13 directions [uvw] of a cell's edges and diagonals, the simplest first.
_DIRECTIONS = sorted(
    (uvw for uvw in product((1, 0, -1), repeat=3) if uvw > (0, 0, 0)), key=lambda uvw: np.count_nonzero(uvw)
)
_HALF_LENGTHS = np.linspace(0.25, 0.45, 21)  # In units of the distance to the nearest neighbour.


def split_interstitials(host: Atoms, site: int, added: str) -> dict[str, tuple[Defect, ...]]:
    """The distinct ways for an `added` atom to share the site of an atom, by their direction [uvw].

    The directions are the crystal's axes of rotation, in its standard cell: [100], [110] and [111] if it is
    cubic. A crystal with fewer than three axes has the edges of that cell too.
    """
    group, cell, centre = symmetry(host), conventional_cell(host), host.positions[site]
    own = ion_types(host)[site]
    proper = group.rotations * np.linalg.det(group.rotations)[:, None, None]
    turns = proper[np.trace(proper, axis1=1, axis2=2) < 2.5]
    units = {uvw: uvw @ cell / np.linalg.norm(uvw @ cell) for uvw in _DIRECTIONS}
    axes = [uvw for uvw, unit in units.items() if (turns @ unit @ unit > 0.999).any()]
    if len(axes) < 3:
        axes = list(dict.fromkeys([*_DIRECTIONS[:3], *axes]))
    of_site = group.rotations[
        group.mismatch(group.images(centre[None])[:, 0], centre) < 3 * SYMMETRY_TOLERANCE
    ]
    found: dict[str, tuple[Defect, ...]] = {}
    covered = np.empty((0, 3))
    for uvw, sign in product(axes, (1, -1)):
        unit = sign * units[uvw]
        if (covered @ unit > 0.999).any():
            continue
        # The two ends can change places only if they are alike.
        covered = np.vstack([covered, of_site @ unit, *([-of_site @ unit] if added == own else [])])
        half = _half_length(host, centre, unit) * unit
        ahead, behind = (
            host.cell.scaled_positions(np.array([centre + half, centre - half])).round(5) + 0.0
        ).tolist()
        name = f"[{''.join(str(sign * index) for index in uvw)}]"
        found[name] = Vacancy(site), Interstitial(own, behind), Interstitial(added, ahead)
    return found


def _half_length(host: Atoms, centre: Array, unit: Array) -> float:
    """How far in Å the two atoms go from their site, so that their shortest bond is as long as it can be."""
    reach = 3 * np.cbrt(host.cell.volume / len(host))
    around = ions_near(host, centre[None], reach).positions - centre
    around = around[np.linalg.norm(around, axis=1) > SYMMETRY_TOLERANCE]
    halves = _HALF_LENGTHS * np.linalg.norm(around, axis=1).min()
    to_others = distances(halves[:, None] * unit, np.vstack([around, -around])).min(axis=1)
    return float(halves[np.minimum(2 * halves, to_others).argmax()])
