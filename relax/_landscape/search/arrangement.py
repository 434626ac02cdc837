"""A defect as the sites that it vacates and the ions that it places, in which any ion can be moved."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from ..._base.crystals import distances, ion_types, ions_near
from ..._defects.configuration import SAME_CENTRE, Configuration, removed_sites
from ..._defects.points import SAME_PLACE, Points
from ...potentials._interface import Array
from ...structures import Interstitial, Substitution, Vacancy
from ...structures._interface import Defect, place, removed_by
from .terrain import Terrain, each, point

NO_POINTS = Points(np.array([], dtype=str), np.zeros((0, 3)))

# In mean spacings between ions:
_DISPLACED = 0.1  # An ion that has relaxed by less finds its way back from its site.
_ON_SITE = 0.25  # As in a `Configuration`.
_CONTACT_REACH = 2.0  # It holds all that an ion could touch.
# No start has two ions closer than this share of their distance in the perfect crystal. That spares steps,
# and the collapse of a Buckingham potential.
_LEAST_CONTACT = 0.72
_PUSHES = 3  # An ion that is pushed away may come too near to another.
_EXACTLY = 1e-3  # Å
_DECIMALS = 4  # Of fractional positions, so that round-off does not change a stored result's key.


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The crystal of a `terrain`, without the ions of the `vacated` sites and with the `placed` ones.

    The members of the defect that have anchored ions are `kept` as the user gave them.
    """

    terrain: Terrain
    vacated: Points = NO_POINTS
    placed: Points = NO_POINTS
    kept: tuple[Defect, ...] = ()

    @staticmethod
    def of_members(terrain: Terrain, members: Sequence[Defect]) -> "Arrangement":
        """A defect as it starts."""
        host = terrain.host.atoms
        whole = place(host, members)
        vacated = _vacated_by(terrain, members)
        placed = Points.added_by(whole)
        kept = []
        for member, centre in zip(members, whole.centres, strict=True):
            exact = _with_exact_site(terrain, member, centre)
            removed, added = _vacated_by(terrain, [exact]), _added_by(exact, centre)
            if terrain.anchored & {*removed.types.tolist(), *added.types.tolist()}:
                kept.append(exact)
                vacated = vacated.without(removed.positions)
                placed = placed.without(added.positions)
        return Arrangement(terrain, vacated, placed, tuple(kept))

    def relaxed_to(self, found: Configuration) -> "Arrangement | None":
        """What this start has become, with the ions of the core that are well off their sites.

        It is None if those ions and sites do not add up, as when a defect has spread all over its cell.
        """
        terrain = self.terrain
        core = terrain.movable(found.core)
        sites = terrain.sites_near(np.vstack([core.positions, found.centre]), _CONTACT_REACH)
        misfits, own_sites = core.nearest(sites)
        is_displaced = misfits > _DISPLACED * terrain.spacing
        left_sites = sites[own_sites[is_displaced & (misfits <= found.site_radius)]]
        vacated = terrain.movable(found.vacated_sites) + left_sites
        placed = core[is_displaced]
        for member, centre in zip(self.kept, self._kept_centres, strict=True):
            if isinstance(member, Substitution):  # One of its two types may be movable.
                vacated = vacated.without(centre[None])
                is_its_ion = placed.distances_to(centre[None]) < found.site_radius
                placed = placed[~is_its_ion]
        relaxed = replace(self, vacated=vacated, placed=placed)
        return relaxed if relaxed.change == self.change else None

    @property
    def change(self) -> dict[str, int]:
        """The ions gained of each type, without those of the `kept` members. A loss is negative."""
        counts = Counter(self.placed.types.tolist())
        counts.subtract(self.vacated.types.tolist())
        return {name: count for name, count in counts.items() if count}

    def members(self) -> tuple[Defect, ...]:
        """The defect that starts like this."""
        cell = self.terrain.host.atoms.cell
        found = list(self.kept)
        for _, site in each(self.vacated):
            atom, translation = _host_ion(self.terrain, site)
            on_site = self.placed[self.placed.distances_to(site[None]) < _EXACTLY]
            if len(on_site):
                found.append(Substitution(atom, str(on_site.types[0]), translation))
            else:
                found.append(Vacancy(atom, translation))
        between_sites = self.placed[self.placed.distances_to(self.vacated.positions) >= _EXACTLY]
        for name, position in each(between_sites):
            found.append(Interstitial(name, cell.scaled_positions(position).round(_DECIMALS) + 0.0))
        return tuple(found)

    @property
    def name(self) -> str:
        """That of its net defect, such as "Al1 vacancy" whether or not the vacancy has split."""
        bare = net = self.settled()
        for name, position in each(bare.placed.without(bare.vacated.positions)):
            ion = point(name, position)
            sites = net.vacated[net.vacated.types == name].without(net.placed.positions)
            is_last_pair = len(net.centres) == 2  # Nothing would be left of a Frenkel pair.
            if len(sites) and not is_last_pair:
                net = net.with_moved(ion, sites.positions[[sites.distances_to(ion.positions).argmin()]])
        return place(self.terrain.host.atoms, net.members()).name

    # Looking at it

    @cached_property
    def _kept_centres(self) -> Array:
        return place(self.terrain.host.atoms, self.kept).centres if self.kept else np.zeros((0, 3))

    @cached_property
    def _features(self) -> Points:
        """All that sets it apart from the perfect crystal."""
        names = [f"{type(member).__name__} {getattr(member, 'symbol', '')}" for member in self.kept]
        kept = Points(np.array(names, dtype=str), self._kept_centres)
        return self.placed + Points(np.full(len(self.vacated), "vacated"), self.vacated.positions) + kept

    @property
    def centres(self) -> Array:
        """(m, 3) in Å, the places where it differs from the perfect crystal."""
        return self._features.positions

    @property
    def widest_gap(self) -> float:
        """In spacings, the distance between its two parts that are furthest apart; 0 if it is one point."""
        if len(self.centres) < 2:
            return 0.0
        # A distance of zero would count as no link at all.
        links = minimum_spanning_tree(distances(self.centres, self.centres) + _EXACTLY)
        return float(links.max()) / self.terrain.spacing

    def ions_near(self, centres: Array, reach: float) -> Points:
        """The movable ions within `reach` spacings of any of the `centres` (m, 3), the nearest first."""
        on_sites = self.terrain.sites_near(centres, reach).without(self.vacated.positions)
        ions = self.terrain.movable(self.placed + on_sites.without(self._kept_centres))
        separations = ions.distances_to(centres)
        nearest_first = np.argsort(separations.round(2), kind="stable")
        return ions[nearest_first[separations[nearest_first] <= reach * self.terrain.spacing]]

    def is_equivalent_to(self, other: "Arrangement") -> bool:
        """Whether a symmetry operation of the host turns this one into the `other`."""
        ours, theirs = self._features, other._features
        if len(ours) != len(theirs) or np.abs(self._radii - other._radii).max(initial=0.0) > SAME_PLACE:
            return False
        if not len(ours):
            return True
        group = self.terrain.group
        images = group.images(ours.positions)
        offsets = theirs.positions.mean(axis=0) - images.mean(axis=1)
        shifts = group.lattice_part(offsets)
        is_centred = np.linalg.norm(offsets - shifts, axis=1) < SAME_CENTRE
        are_alike = ours.types[:, None] == theirs.types
        for image in (images + shifts[:, None])[is_centred]:
            matches = are_alike & (distances(image, theirs.positions) < SAME_PLACE)
            if matches.any(axis=0).all() and matches.any(axis=1).all():
                return True
        return False

    @cached_property
    def _radii(self) -> Array:
        """The rising distances of the centres from their mean, which no symmetry operation changes."""
        if not len(self.centres):
            return np.zeros(0)
        return np.sort(np.linalg.norm(self.centres - self.centres.mean(axis=0), axis=1))

    # Changing it

    def without(self, ions: Points) -> "Arrangement":
        """With some of its ions taken out, whether they were placed or on their sites."""
        from_sites = ions.without(self.placed.positions)
        return replace(self, vacated=self.vacated + from_sites, placed=self.placed.without(ions.positions))

    def with_added(self, ions: Points) -> "Arrangement":
        """With further ions. One that fills a vacated site of its type is the host's again."""
        return replace(self, placed=self.placed + ions).settled(_EXACTLY / self.terrain.spacing)

    def with_moved(self, ions: Points, destinations: Array) -> "Arrangement":
        """With some of its ions at other places (n, 3)."""
        return self.without(ions).with_added(Points(ions.types, destinations))

    def settled(self, reach: float = _ON_SITE) -> "Arrangement":
        """With each ion that is within `reach` spacings of a vacated site put on it.

        By default that leaves the bare defect, without the relaxation of its neighbours.
        """
        if not len(self.placed):
            return self
        positions = self.placed.positions.copy()
        is_home = np.zeros(len(self.placed), dtype=bool)
        is_refilled = np.zeros(len(self.vacated), dtype=bool)
        for number, (name, site) in enumerate(each(self.vacated)):
            separations = self.placed.distances_to(site[None])
            ion = separations.argmin()
            if separations[ion] < reach * self.terrain.spacing:
                positions[ion] = site
                is_home[ion] = is_refilled[number] = self.placed.types[ion] == name
        placed = Points(self.placed.types, positions)
        return replace(self, vacated=self.vacated[~is_refilled], placed=placed[~is_home])

    def room_at(self, ion_type: str, position: Array) -> float:
        """The least distance of a further ion from any other, as a share of that in the perfect crystal."""
        around = self.ions_near(position[None], _CONTACT_REACH)
        shares = around.distances_to(position[None]) / self.terrain.contacts(ion_type, around)
        return float(shares.min(initial=np.inf))

    def with_room(self) -> "Arrangement":
        """With the ions that are too near to a placed one pushed away from it."""
        if not len(self.placed):
            return self
        ions = self.ions_near(self.placed.positions, _CONTACT_REACH)
        contacts = {name: self.terrain.contacts(name, ions) for name in set(ions.types.tolist())}
        least = _LEAST_CONTACT * np.array([contacts[name] for name in ions.types.tolist()])
        np.fill_diagonal(least, 0.0)
        positions = ions.positions.copy()
        for _ in range(_PUSHES):
            separations = np.maximum(distances(positions, positions), _EXACTLY)
            # Each of two ions takes half of their overlap.
            stretches = np.maximum(least / separations - 1, 0.0) / 2
            positions += np.einsum("ij,ijk->ik", stretches, positions[:, None] - positions)
        is_pushed = np.linalg.norm(positions - ions.positions, axis=1) > _EXACTLY
        return self.with_moved(ions[is_pushed], positions[is_pushed])


def _host_ion(terrain: Terrain, site: Array) -> tuple[int, tuple[int, int, int]]:
    """The atom and the lattice translation of a site (3,)."""
    found = ions_near(terrain.host.atoms, site[None], SAME_PLACE)
    i, j, k = found.cells[0].tolist()
    return int(found.index[0]), (i, j, k)


def _with_exact_site(terrain: Terrain, member: Defect, centre: Array) -> Defect:
    """A member that stays at its `centre` (3,), whatever the other members are."""
    if isinstance(member, Interstitial):
        return member
    atom, translation = removed_by(terrain.host.atoms, member, centre)[0]
    return replace(member, site=atom, cell=translation)


def _vacated_by(terrain: Terrain, members: Sequence[Defect]) -> Points:
    host = terrain.host.atoms
    placement = place(host, members)
    types = np.array(ion_types(host))[[atom for atom, _ in placement.removed]]
    return Points(types, removed_sites(host, placement))


def _added_by(member: Defect, centre: Array) -> Points:
    if isinstance(member, Vacancy):
        return NO_POINTS
    if isinstance(member, Interstitial) and member.molecule:
        return sum((point(name, centre + offset) for name, *offset in member.molecule), NO_POINTS)
    return point(member.symbol, centre)
