"""The elementary defects in a configuration: vacancies, substitutions, interstitials and split forms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms

from ..._base.crystals import (
    SAME_DIRECTION,
    Array,
    SiteFinder,
    direction_indices,
    direction_text,
    element_of,
    ion_types,
    symmetry,
    tilt_from,
)
from ...structures._interface import LABELS, labelled
from ..configuration import Configuration, mean_spacing
from ..points import SAME_PLACE, Points
from .holes import counted_types, first_shell, hole_around
from .occupancy import Occupancy

# Two ions share a site, or two sites an ion, if the nearer is at least this share of the other's distance,
_EVENLY_SHARED = 0.6
# and they are on opposite sides: at over 100°. Those of silicon's dumbbell are at about 120°.
_OPPOSITE = np.cos(np.radians(100))
_IN_LINE = np.cos(np.radians(160))
# An ion is midway between two sites if the nearer is at this share of the other's distance. It is 1 for a
# crowdion, and about 0.7 for either atom of the dumbbell along the same row.
_MIDWAY = 0.85
_MOST_COVALENT_BONDS = 4  # Between two atoms with no more neighbours lies a bond, and not a packed row.
_LARGEST_TILT = 15.0  # Degrees from the direction that names a dumbbell. [221] is just further from [111].
_COVALENT_BOND = 1.3  # Å. An interstitial so close to one ion is bonded to it, as a proton is to an oxygen.
# The rest are in mean spacings between ions.
_LONGEST_ARM = 1.2  # From the ion of a split vacancy to its two sites: no more than a bond
_OFF_CENTRE = 0.1  # A substituent on a site of low symmetry settles by less.
_LARGE_BREATHING = 0.15  # Of a vacancy's neighbours. Charge alone pushes those in an oxide by about 0.1.
_SURROUNDINGS = 3.0  # It holds the corners of any hole, and the sites next to them.

_FEWEST_SITES = 20  # In the surroundings, which in a dense crystal have about 110.
_HCP_SPACE_GROUP = 194


@dataclass(frozen=True, eq=False)
class Feature:
    """An elementary defect.

    Attributes:
        kind: "substitution", "vacancy", "split vacancy" or "interstitial", which includes dumbbells.
        species: The type of the ion that is there, or for a vacancy of the one that is missing.
        position: (3,) in Å, its site or its middle.
        name: Such as "Fe [110] dumbbell".
        detail: What follows the name if the defect is alone, such as " between 6 O".
    """

    kind: str
    species: str
    position: Array
    name: str
    detail: str = ""


def features_of(host: Atoms, configuration: Configuration) -> list[Feature]:
    """The substitutions, then the vacancies, then the interstitials, each in the order of their names."""
    return _FeatureFinder(host, configuration).features()


def direction_of(host: Atoms, vector: Array) -> str:
    """Such as "[110]"."""
    return direction_text(direction_indices(host, vector))


class _FeatureFinder:
    """Finds the split forms first. Each takes its ions and sites out of those that are left to name."""

    def __init__(self, host: Atoms, configuration: Configuration) -> None:
        self._host = host
        self._ions = configuration.ions
        self._spacing = mean_spacing(host)
        self._occupancy = Occupancy.of(host, configuration)
        self._empty_sites = self._occupancy.empty_sites
        self._interstitials = self._occupancy.interstitials
        self._substituents = self._occupancy.substituents
        self._holders = self._occupancy.displaced + self._occupancy.substituents
        self._held_sites = self._occupancy.held_sites + self._occupancy.replaced_sites

    def features(self) -> list[Feature]:
        split_vacancies = self._split_vacancies()
        dumbbells = self._dumbbells()
        groups = [
            [self._substitution(ion) for ion in self._substituents.each()],
            split_vacancies + [self._vacancy(site) for site in self._empty_sites.each()],
            dumbbells + [self._interstitial(ion) for ion in self._interstitials.each()],
        ]
        return [feature for group in groups for feature in sorted(group, key=lambda feature: feature.name)]

    def _split_vacancies(self) -> list[Feature]:
        """An ion halfway between two sites that are otherwise empty."""
        found = []
        for ion in (self._interstitials + self._holders).each():
            position = ion.positions[0]
            sites = (self._empty_sites + self._site_held_by(ion)).nearest_first(position)
            arms = sites.positions - position
            lengths = np.linalg.norm(arms, axis=1)
            n_close = np.count_nonzero(lengths < _LONGEST_ARM * self._spacing)
            has_third_site = n_close > 2 and lengths[1] > _MIDWAY * lengths[2]
            if n_close < 2 or has_third_site or not _is_shared(arms[0], arms[1]):
                continue
            ends = sites[:2]
            if ends.types[0] != ends.types[1] or len(self._site_held_by(ion).without(ends.positions)):
                continue
            name = f"{self._site_names(ends)} split vacancy along {self._direction(arms[0] - arms[1])}"
            if ion.types[0] != ends.types[0]:
                name = f"{ion.types[0]} in the {name}"
            found.append(Feature("split vacancy", ends.types[0], ends.positions.mean(axis=0), name))
            self._empty_sites = self._empty_sites.without(ends.positions)
            self._take(ion)
        return found

    def _dumbbells(self) -> list[Feature]:
        """Two ions, or more, that share one site."""
        found = []
        for holder, site in zip(self._holders.each(), self._held_sites.each(), strict=True):
            centre = site.positions[0]
            sharers = holder
            for ion in self._interstitials.each():
                is_balanced = _is_shared(holder.positions[0] - centre, ion.positions[0] - centre)
                if is_balanced and self._is_drawn_to(ion.positions[0], centre):
                    sharers += ion
            if len(sharers) > 1:
                found.append(
                    Feature("interstitial", sharers.types[-1], centre, *self._sharing(sharers, site))
                )
                self._take(sharers)
        return found

    def _sharing(self, ions: Points, site: Points) -> tuple[str, str]:
        """The name and the detail of the ions that share a site."""
        site_name = self._site_names(site)
        if len(ions) > 2:
            return f"{counted_types(ions)} sharing one {site_name} site", ""
        species = "-".join(sorted(set(ions.types.tolist()), key=lambda name: (name != site.types[0], name)))
        axis = ions.positions[0] - ions.positions[1]
        indices = direction_indices(self._host, axis, within=_LARGEST_TILT)
        name = f"{species} {direction_text(indices)} dumbbell"
        if species != site_name:
            name += f" on {site_name}"
        tilt = tilt_from(self._host, indices, axis)
        return name, f", tilted by {tilt:.0f}°" if tilt > SAME_DIRECTION else ""

    def _is_drawn_to(self, position: Array, site: Array) -> bool:
        """Whether a point is clearly nearer to this `site` than to any other."""
        others = self._sites_around(position).without(site[None])
        return bool(np.linalg.norm(position - site) < _MIDWAY * others.distances_to(position[None]).min())

    def _substitution(self, ion: Points) -> Feature:
        site = self._site_held_by(ion)
        species = str(ion.types[0])
        name = f"{species} on {self._site_names(site)}"
        if element_of(species) in set(self._host.symbols) - {element_of(site.types[0])}:
            name = f"{species} antisite on {self._site_names(site)}"
        offset = ion.positions[0] - site.positions[0]
        length = np.linalg.norm(offset)
        detail = ""
        if length > _OFF_CENTRE * self._spacing:
            detail = f", off-centre by {length:.2f} Å along {self._direction(offset)}"
        return Feature("substitution", species, site.positions[0], name, detail)

    def _vacancy(self, site: Points) -> Feature:
        centre = site.positions[0]
        neighbours = first_shell(centre, self._sites_around(centre).without(site.positions))
        relaxed = neighbours.snapped(self._ions, self._spacing)
        breathing = np.mean(relaxed.distances_to(site.positions) - neighbours.distances_to(site.positions))
        detail = ""
        if abs(breathing) > _LARGE_BREATHING * self._spacing:
            way = "drawn in" if breathing < 0 else "pushed out"
            detail = f" with its neighbours {way} by {abs(breathing):.2f} Å"
        elif len(displaced := self._occupancy.displaced):
            moves = np.linalg.norm(displaced.positions - self._occupancy.held_sites.positions, axis=1)
            detail = f" with ions displaced by up to {moves.max():.1f} Å"
        return Feature("vacancy", site.types[0], centre, f"{self._site_names(site)} vacancy", detail)

    def _interstitial(self, ion: Points) -> Feature:
        species, position = str(ion.types[0]), ion.positions[0]
        sites = self._sites_around(position)
        if name := self._on_a_row(species, position, sites):
            return Feature("interstitial", species, position, name)
        name = f"{species} interstitial"
        is_molecule = not element_of(species)  # Its nearest ions are its own.
        neighbours = first_shell(position, self._ions.without(ion.positions))
        is_bonded = len(neighbours) == 1 and neighbours.distances_to(ion.positions)[0] < _COVALENT_BOND
        if is_bonded and not is_molecule:
            return Feature("interstitial", species, position, f"{name} bonded to {neighbours.types[0]}")
        hole = hole_around(species, position, sites)
        if hole is None:
            detail = "" if is_molecule or not len(neighbours) else f" next to {counted_types(neighbours)}"
            return Feature("interstitial", species, position, name, detail)
        shape = hole.shape
        if shape == "trigonal" and self._is_hexagonal_close_packed:
            shape = _basal_shape(position - hole.offset, sites)
        name += f" {'at' if hole.is_centred else 'near'} the {shape} site"
        detail = f" between {counted_types(hole.corners)}" if len(set(sites.types)) > 1 else ""
        if not hole.is_centred:
            detail += (
                f", off-centre by {np.linalg.norm(hole.offset):.2f} Å along {self._direction(hole.offset)}"
            )
        return Feature("interstitial", species, position, name, detail)

    def _on_a_row(self, species: str, position: Array, sites: Points) -> str | None:
        """The name of an ion that lies midway between two neighbouring sites, if it does."""
        one, other, third = sites.positions[:3] - position
        lengths = np.linalg.norm([one, other, third], axis=1)
        is_midway = lengths[0] > _MIDWAY * lengths[1] and _cosine(one, other) < _IN_LINE
        if not is_midway or lengths[1] > _MIDWAY * lengths[2]:
            return None
        rest = sites[1:]
        neighbours = first_shell(sites.positions[0], rest[rest.types == sites.types[1]])
        shortest = neighbours.distances_to(sites.positions[:1]).min()
        if np.linalg.norm(one - other) > shortest + SAME_PLACE:  # As across the octahedral site of bcc
            return None
        direction = self._direction(one - other)
        if len(neighbours) <= _MOST_COVALENT_BONDS:
            return f"{species} interstitial at the bond centre along {direction}"
        return f"{species} {direction} crowdion" if sites.types[0] == sites.types[1] else None

    def _take(self, ions: Points) -> None:
        """Leave these ions out of the features that are still to be found."""
        self._interstitials = self._interstitials.without(ions.positions)
        self._substituents = self._substituents.without(ions.positions)
        is_left = self._holders.distances_to(ions.positions) > SAME_PLACE
        self._holders = self._holders[is_left]
        self._held_sites = self._held_sites[is_left]

    def _site_held_by(self, ion: Points) -> Points:
        """Its one site, or none."""
        return self._held_sites[self._holders.distances_to(ion.positions) < SAME_PLACE]

    def _sites_around(self, position: Array) -> Points:
        radius = _SURROUNDINGS * self._spacing
        while len(sites := Points.near(self._host, position[None], radius)) < _FEWEST_SITES:
            radius *= 2  # The point is in a pore, or in the vacuum above a slab.
        return sites.nearest_first(position)

    def _direction(self, vector: Array) -> str:
        return direction_of(self._host, vector)

    def _site_names(self, sites: Points) -> str:
        """Such as "O", or "O1" if the host has several sites of that type, or "O1-O2" for two such."""
        atoms = SiteFinder(self._host)(sites.positions)
        is_ion = sites.distances_to(self._sites_around(sites.positions[0]).positions) < SAME_PLACE
        is_ion &= np.array(ion_types(self._host))[atoms] == sites.types
        names = np.where(is_ion, self._names_of_atoms[atoms], sites.types)  # A molecule has its formula.
        return "-".join(sorted(set(names.tolist())))

    @property
    def _is_hexagonal_close_packed(self) -> bool:
        group = symmetry(self._host)
        n_primitive_atoms = round(abs(np.linalg.det(group.lattice)) / self._spacing**3)
        return group.number == _HCP_SPACE_GROUP and n_primitive_atoms == 2

    @cached_property
    def _names_of_atoms(self) -> np.typing.NDArray[np.str_]:
        types = np.array(ion_types(self._host))
        orbit = symmetry(self._host, either_spin=True).orbit
        with_several = [name for name in set(types) if len(set(orbit[types == name])) > 1]
        if not with_several:
            return types
        return np.where(np.isin(types, with_several), labelled(self._host).arrays[LABELS][orbit], types)


def _basal_shape(middle: Array, sites: Points) -> str:
    """The name of a triangle of hcp. One in the basal plane is the face between two like holes."""
    fourth, fifth = sites.nearest_first(middle).positions[3:5] - middle
    if np.linalg.norm(fifth) - np.linalg.norm(fourth) > SAME_PLACE:  # The plane of the triangle is no mirror.
        return "trigonal"
    return "basal tetrahedral" if _cosine(fourth, fifth) < _IN_LINE else "basal octahedral"


def _cosine(one: Array, other: Array) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other)))


def _is_shared(one: Array, other: Array) -> bool:
    """Whether the ends of two vectors (3,) lie on opposite sides of their origin, about equally far."""
    shorter, longer = sorted(np.linalg.norm([one, other], axis=1))
    return bool(shorter > _EVENLY_SHARED * longer) and _cosine(one, other) < _OPPOSITE
