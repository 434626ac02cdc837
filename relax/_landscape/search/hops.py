"""Starts in which an ion has gone to another place. Each function yields the likeliest first."""

from collections.abc import Iterator

import numpy as np

from ..._defects.points import Points
from ...potentials._interface import Array
from .arrangement import Arrangement
from .terrain import each, point

# In mean spacings between ions:
LONGEST_HOP = 2.1  # It reaches the second shell of cations in most oxides.
_SHORT_HOP = 1.3  # The nearest neighbours
_SHARED_SITE = 0.6  # Both ions of a dumbbell are nearer than this to their site.
_HALF_DUMBBELL = 0.42  # Of the distance that its two ions have in the perfect crystal, or of the next.
_LONGEST_DUMBBELL = 1.15  # In spacings, for ions that never touch in the perfect crystal.
_LEAST_ROOM = 0.5  # Of `Arrangement.room_at`. With less, another ion is in the way.
_AT_BOND_CENTRE = 1.05  # The bonds that are nearly the shortest of a site


def split_vacancies(bare: Arrangement) -> Iterator[Arrangement]:
    """An ion halfway to a vacancy.

    Those of the missing type come first. Without charges, a cation vacancy's anions would take every turn.
    """
    ways = _ways_into_vacancies(bare)
    for ion, vacancy in sorted(ways, key=lambda way: way[0].types[0] != way[1].types[0]):
        yield from _if_there_is_room(bare.without(ion), ion, (ion + vacancy).positions.mean(axis=0))


def vacancy_jumps(bare: Arrangement) -> Iterator[Arrangement]:
    """An ion in a vacancy, which so moves to another site."""
    for ion, vacancy in _ways_into_vacancies(bare):
        yield bare.with_moved(ion, vacancy.positions)


def exchanges(bare: Arrangement) -> Iterator[Arrangement]:
    """A misplaced ion and a neighbour of another type in each other's places."""
    for name, position in each(bare.placed):
        is_on_site = bare.vacated.distances_to(position[None]).min(initial=np.inf) == 0
        reach = LONGEST_HOP if is_on_site else _SHORT_HOP  # An interstitial kicks out a nearest neighbour.
        for other, place in each(bare.ions_near(position[None], reach)):
            if other != name and bare.terrain.may_replace(name, other):
                pair = point(name, position) + point(other, place)
                yield bare.with_moved(pair, pair.positions[::-1])


def interstitial_jumps(bare: Arrangement, random: np.random.Generator) -> Iterator[Arrangement]:
    """A misplaced ion in a void nearby."""
    ways = []
    for ion, rest in _each_taken_out(bare):
        ways += [(rest, ion, void) for void in bare.terrain.voids_near(ion.positions, _SHORT_HOP)]
    for number in random.permutation(len(ways)):
        yield from _if_there_is_room(*ways[number])


def turned_dumbbells(bare: Arrangement, random: np.random.Generator) -> Iterator[Arrangement]:
    """A misplaced ion that shares a site nearby with its ion, in any direction."""
    terrain = bare.terrain
    ways = []
    for ion, rest in _each_taken_out(bare):
        name = str(ion.types[0])
        on_sites = rest.ions_near(ion.positions, _SHORT_HOP).without(rest.placed.positions)
        for other, site in each(on_sites):
            if terrain.may_replace(name, other):
                ways += [(rest, name, point(other, site), direction) for direction in terrain.directions]
    for number in random.permutation(len(ways)):
        yield _dumbbell(*ways[number])


def lone_forms(perfect: Arrangement, change: dict[str, int]) -> dict[str, list[Arrangement]]:
    """By their moves, the forms of one vacancy, substituent or interstitial all over a `perfect` crystal."""
    terrain = perfect.terrain
    gained = [name for name, count in change.items() for _ in range(count)]
    lost = [name for name, count in change.items() for _ in range(-count)]
    if len(gained) > 1 or len(lost) > 1 or not change:
        return {}
    sites = terrain.movable(terrain.distinct_sites)
    if lost:
        forms = []
        for name, site in each(sites[sites.types == lost[0]]):
            vacancy = perfect.without(point(name, site))
            forms.append(vacancy.with_added(point(gained[0], site)) if gained else vacancy)
        return {"other site": forms}

    added = gained[0]
    dumbbells = []
    for name, site in each(sites):
        if terrain.may_replace(added, name):
            dumbbells += _roomiest_dumbbells(perfect, added, point(name, site))
    return {
        "interstitial site": [perfect.with_added(point(added, void)) for void in terrain.distinct_voids],
        "dumbbell": dumbbells,
        "bond centre": [perfect.with_added(point(added, at)) for at in _bond_centres(perfect)],
    }


def _ways_into_vacancies(bare: Arrangement) -> list[tuple[Points, Points]]:
    """Each ion that could fill a vacancy, with that vacancy, the shortest way first."""
    ways = []
    for name, site in each(bare.vacated):
        if bare.room_at(name, site) > _LEAST_ROOM:  # The site of a dumbbell or a substituent is not empty.
            for other, position in each(bare.ions_near(site[None], LONGEST_HOP)):
                if bare.terrain.may_replace(other, name):
                    ways.append((point(other, position), point(name, site)))
    return sorted(ways, key=lambda way: way[0].distances_to(way[1].positions).round(2).item())


def _if_there_is_room(rest: Arrangement, ion: Points, position: Array) -> Iterator[Arrangement]:
    if rest.room_at(str(ion.types[0]), position) > _LEAST_ROOM:
        yield rest.with_added(Points(ion.types, position[None]))


def _each_taken_out(bare: Arrangement) -> Iterator[tuple[Points, Arrangement]]:
    """Each misplaced ion, and the defect without it. An ion that shared a site with it gets that site."""
    reach = _SHARED_SITE * bare.terrain.spacing
    for name, position in each(bare.placed):
        ion = point(name, position)
        rest = bare.without(ion)
        for _, site in each(rest.vacated[rest.vacated.distances_to(ion.positions) < reach]):
            partners = rest.placed[rest.placed.distances_to(site[None]) < reach]
            if len(partners) == 1:
                rest = rest.with_moved(partners, site[None])
        yield ion, rest


def _dumbbell(rest: Arrangement, added: str, partner: Points, direction: Array) -> Arrangement:
    """An `added` ion ahead of a site in a `direction` (3,), and the `partner` from that site behind it."""
    ahead, behind = _ends_of_dumbbell(rest, added, partner, direction)
    return rest.with_moved(partner, behind[None]).with_added(point(added, ahead))


def _ends_of_dumbbell(
    rest: Arrangement, added: str, partner: Points, direction: Array
) -> tuple[Array, Array]:
    contact = min(rest.terrain.contacts(added, partner)[0], _LONGEST_DUMBBELL * rest.terrain.spacing)
    half = _HALF_DUMBBELL * contact * direction
    return partner.positions[0] + half, partner.positions[0] - half


def _roomiest_dumbbells(perfect: Arrangement, added: str, partner: Points) -> list[Arrangement]:
    """Those on one site in every direction, by falling room."""
    vacancy = perfect.without(partner)

    def room(direction: Array) -> float:
        ahead, behind = _ends_of_dumbbell(perfect, added, partner, direction)
        return round(min(vacancy.room_at(added, ahead), vacancy.room_at(str(partner.types[0]), behind)), 2)

    directions = sorted(perfect.terrain.directions, key=room, reverse=True)
    return [_dumbbell(perfect, added, partner, direction) for direction in directions]


def _bond_centres(perfect: Arrangement) -> list[Array]:
    """The middles of each site's shortest bonds. They have no room, but oxygen in silicon makes its own.

    No ion fits between a cation and an anion.
    """
    terrain = perfect.terrain
    centres = []
    for name, site in each(terrain.movable(terrain.distinct_sites)):
        around = perfect.without(point(name, site)).ions_near(site[None], LONGEST_HOP)
        lengths = around.distances_to(site[None])
        for other, position in each(around[lengths < _AT_BOND_CENTRE * lengths.min(initial=np.inf)]):
            if terrain.may_replace(name, other):
                centres.append((site + position) / 2)
    return centres
