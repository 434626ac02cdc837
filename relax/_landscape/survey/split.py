"""Split interstitials: two atoms that share one site, as a metal's own interstitials mostly do."""

from itertools import product
from typing import TypeAlias

import numpy as np
from ase import Atoms

from ..._base.crystals import SYMMETRY_TOLERANCE, conventional_cell, distances, ion_types, ions_near, symmetry
from ...potentials._interface import Array
from ...structures import Interstitial, Vacancy
from ...structures._interface import Defect

Direction: TypeAlias = tuple[int, ...]

# The 13 directions [uvw] of a cell's edges and diagonals, the simplest first.
_DIRECTIONS = sorted(
    (uvw for uvw in product((1, 0, -1), repeat=3) if uvw > (0, 0, 0)), key=lambda uvw: np.count_nonzero(uvw)
)
_HALF_LENGTHS = np.linspace(0.25, 0.45, 21)  # In units of the distance to the nearest neighbour.
_PARALLEL = 0.999  # The cosine of 2.6°. Distinct directions of a cell are much further apart.
_SAME_SITE = 3 * SYMMETRY_TOLERANCE  # Å. A site and its image may each be off by the tolerance.
_DECIMALS = 5  # Of fractional positions, so that round-off does not change a stored result's key.
_REACH = 3  # In mean spacings between ions. It holds all that either atom could touch.


def split_interstitials(host: Atoms, site: int, added: str) -> dict[str, tuple[Defect, ...]]:
    """The distinct ways for an `added` atom to share the site of an atom, by their direction [uvw].

    The directions are the crystal's axes of rotation, in its standard cell: [100], [110] and [111] if it is
    cubic. A crystal with fewer than three axes has the edges of that cell too.
    """
    group = symmetry(host)
    centre = host.positions[site]
    own = ion_types(host)[site]
    cell = conventional_cell(host)
    units = {uvw: uvw @ cell / np.linalg.norm(uvw @ cell) for uvw in _DIRECTIONS}
    keeps_site = group.mismatch(group.images(centre[None])[:, 0], centre) < _SAME_SITE
    of_site = group.rotations[keeps_site]

    found: dict[str, tuple[Defect, ...]] = {}
    covered = np.empty((0, 3))
    for uvw, sign in product(_axes(group.rotations, units), (1, -1)):
        unit = sign * units[uvw]
        if (covered @ unit > _PARALLEL).any():
            continue
        covered = np.vstack([covered, of_site @ unit])
        if added == own:  # The two ends can change places only if they are alike.
            covered = np.vstack([covered, -of_site @ unit])
        half = _half_length(host, centre, unit) * unit
        ends = host.cell.scaled_positions(np.array([centre + half, centre - half]))
        ahead, behind = (ends.round(_DECIMALS) + 0.0).tolist()
        name = f"[{''.join(str(sign * index) for index in uvw)}]"
        found[name] = Vacancy(site), Interstitial(own, behind), Interstitial(added, ahead)
    return found


def _axes(rotations: Array, units: dict[Direction, Array]) -> list[Direction]:
    """Those of the directions, given with their unit vectors, about which one of the rotations turns."""
    proper = rotations * np.linalg.det(rotations)[:, None, None]
    turns = proper[np.trace(proper, axis1=1, axis2=2).round() < 3]  # Only the identity has the trace 3.
    axes = [uvw for uvw, unit in units.items() if (turns @ unit @ unit > _PARALLEL).any()]
    edges = _DIRECTIONS[:3]
    return axes if len(axes) >= 3 else list(dict.fromkeys(edges + axes))


def _half_length(host: Atoms, centre: Array, unit: Array) -> float:
    """How far in Å the two atoms go from their site, so that their shortest bond is as long as it can be."""
    reach = _REACH * np.cbrt(host.cell.volume / len(host))
    around = ions_near(host, centre[None], reach).positions - centre
    around = around[np.linalg.norm(around, axis=1) > SYMMETRY_TOLERANCE]
    halves = _HALF_LENGTHS * np.linalg.norm(around, axis=1).min()
    to_others = distances(halves[:, None] * unit, np.vstack([around, -around])).min(axis=1)
    return float(halves[np.minimum(2 * halves, to_others).argmax()])
