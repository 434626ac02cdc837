"""Which ion holds which site, and which ions and sites are left over. A molecule counts as one."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, covalent_radii

from ..._base.crystals import Array, Indices, SiteFinder, distances, element_of
from ...structures._interface import formula_of, molecule_numbers, offsets_to_centres
from ..configuration import Configuration, mean_spacing
from ..points import SAME_PLACE, Points

SITE_REACH = 0.6
"""An ion further from a site, in mean spacings between ions, is most of the way to another."""

# In Å. The atoms of a molecule hold their sites from further away, since a turn moves them by a bond or so.
_MOLECULAR_SITE_REACH = 2.0
_LONGEST_BOND = 1.65  # Å. The bonds of SO₄ and PO₄ are shorter, and the contacts between ions are longer.
_BOND_MARGIN = 0.45  # Å, over the sum of two covalent radii. Two H or He that only share a hole are further.

# A small atom that a vacancy traps, as carbon in iron, stays next to its own hole, about 0.5 spacings from
# the vacant site. It is an interstitial there, whereas lithium that is as far off-centre is a substituent.
_SMALL_ATOM = 0.8  # Å, a covalent radius: H, He, C, N, O, F and Ne have less.
_SMALL_ATOM_REACH = 0.42  # In mean spacings


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The misplaced ions of a configuration, shared out among its vacated sites.

    Attributes:
        displaced: Ions that are off a site of their own type, and still hold it.
        held_sites: The site of each of those.
        substituents: Ions that hold a site of another type.
        replaced_sites: The site of each of those.
        interstitials: Ions that hold no site.
        empty_sites: Sites that no ion holds.
    """

    displaced: Points
    held_sites: Points
    substituents: Points
    replaced_sites: Points
    interstitials: Points
    empty_sites: Points

    @staticmethod
    def of(host: Atoms, configuration: Configuration) -> "Occupancy":
        """Each site goes to the nearest ion of its own type within reach, or else to the nearest other."""
        ions, sites = configuration.misplaced_ions, configuration.vacated_sites
        reach = SITE_REACH * mean_spacing(host)
        is_molecular = molecule_numbers(host)[SiteFinder(host)(sites.positions)] >= 0
        reaches = np.where(is_molecular, max(reach, _MOLECULAR_SITE_REACH), reach)
        gaps = distances(ions.positions, sites.positions)
        may_hold = (ions.types[:, None] == sites.types) & (gaps < reaches)
        holders, held = _closest_pairs(np.where(may_hold, gaps, np.inf))

        spare_sites = _joined_by_molecule(host, _all_but(sites, held))
        spare_ions = _joined_by_bonds(_all_but(ions, holders), spare_sites, configuration.site_radius)
        gaps = distances(spare_ions.positions, spare_sites.positions)
        is_small = _covalent_radii(spare_ions) < _SMALL_ATOM
        reaches = np.where(is_small, _SMALL_ATOM_REACH * mean_spacing(host), reach)
        substituents, replaced = _closest_pairs(np.where(gaps < reaches[:, None], gaps, np.inf))
        return Occupancy(
            displaced=ions[holders],
            held_sites=sites[held],
            substituents=spare_ions[substituents],
            replaced_sites=spare_sites[replaced],
            interstitials=_all_but(spare_ions, substituents),
            empty_sites=_all_but(spare_sites, replaced),
        )


def _closest_pairs(gaps: Array) -> tuple[Indices, Indices]:
    """The rows and columns of the smallest finite `gaps` (n, m), with no row or column twice."""
    rows: list[int] = []
    columns: list[int] = []
    candidates = np.argwhere(np.isfinite(gaps))
    for row, column in candidates[np.argsort(gaps[np.isfinite(gaps)], kind="stable")].tolist():
        if row not in rows and column not in columns:
            rows.append(row)
            columns.append(column)
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _all_but(points: Points, rows: Indices) -> Points:
    return points[~np.isin(np.arange(len(points)), rows)]


def _covalent_radii(ions: Points) -> Array:
    """(n,) in Å. That of a molecule is infinite."""
    elements = map(element_of, ions.types.tolist())
    return np.array([covalent_radii[atomic_numbers[element]] if element else np.inf for element in elements])


def _joined_by_bonds(ions: Points, sites: Points, site_radius: float) -> Points:
    """The ions, with each set of bonded ones as one point that is named by its formula.

    Two that are each on one of the `sites` stay apart, as boron and nitrogen next to each other in diamond.
    """
    radii = _covalent_radii(ions)
    longest = np.minimum(radii[:, None] + radii + _BOND_MARGIN, _LONGEST_BOND)
    is_bonded = distances(ions.positions, ions.positions) < longest
    is_on = distances(ions.positions, sites.positions) < site_radius
    has_site = is_on.any(axis=1)
    share_a_site = is_on @ is_on.T
    is_bonded &= share_a_site | ~np.outer(has_site, has_site)
    groups = np.arange(len(ions))
    for first, second in np.argwhere(is_bonded):
        groups[groups == groups[second]] = groups[first]
    return _joined(ions, groups)


def _joined_by_molecule(host: Atoms, sites: Points) -> Points:
    """The sites, with those that make up a whole molecule of the host as one point."""
    atoms = SiteFinder(host)(sites.positions)
    numbers = molecule_numbers(host)
    centres = sites.positions + offsets_to_centres(host)[atoms]
    groups = np.arange(len(sites))
    for row, number in enumerate(numbers[atoms]):
        is_close = np.linalg.norm(centres - centres[row], axis=1) < SAME_PLACE
        fellows = np.flatnonzero(is_close & (numbers[atoms] == number))
        if number >= 0 and len(fellows) == np.count_nonzero(numbers == number):
            groups[row] = fellows[0]
    return _joined(sites, groups)


def _joined(points: Points, groups: Indices) -> Points:
    """One point in the middle of those that have the same number among the `groups` (n,)."""
    sets = [points[groups == group] for group in np.unique(groups)]
    names = [one.types[0] if len(one) == 1 else formula_of(one.types.tolist()) for one in sets]
    middles = [one.positions.mean(axis=0) for one in sets]
    return Points(np.array(names, dtype=str), np.reshape(middles, (-1, 3)))
