"""The hops in which an unlike atom fills a vacancy: a solute, or a neighbour from another sublattice."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._base.crystals import distances, ions_near
from ...._defects.configuration import Configuration
from ...._defects.placement import place_in
from ...._defects.points import SAME_PLACE, Points, SymmetryOperation
from ...._hosts.host import Host
from ....potentials._interface import Array
from ....structures import Vacancy
from ....structures._interface import LABELS
from .mechanisms import MovingIons, is_blocked
from .planned_hop import HopEnd, PlannedHop
from .starts import unrelaxed_configuration
from .states import DISTANCE_DECIMALS, StateImage, States

_FIRST_SHELL = 1.2  # The neighbours that may hop lie within this multiple of the distance of the nearest.
_NEIGHBOUR_SEARCH = 2.5  # In mean spacings between ions. It reaches the nearest cations of any dense oxide.
_NO_STATE = -1  # The end of an exchange is a complex, and so none of the vacancy's states.


def solute_exchanges(states: States, fixed: Points, reach: float) -> list[PlannedHop]:
    """The distinct hops in which a solute on the vacancy's own sublattice, within `reach` Å, fills it."""
    if not _is_plain_vacancy(states, 0):
        return []
    sites, occupants = _neighbours(states, 0, fixed, reach)
    own_type = _vacant_site(states, 0).types[0]
    is_solute = (sites.types == own_type) & (occupants.types != own_type)
    return list(_distinct_exchanges(states, 0, fixed, sites[is_solute], occupants[is_solute]))


def antisite_exchanges(states: States, state: int, fixed: Points, reach: float) -> list[PlannedHop]:
    """The distinct hops in which a nearest neighbour from another sublattice fills the vacancy of a `state`.

    A cation never takes an anion's site, nor the reverse.
    """
    if not _is_plain_vacancy(states, state):
        return []
    host = states.host
    vacant = _vacant_site(states, state)
    sites, occupants = _neighbours(states, state, fixed, _NEIGHBOUR_SEARCH * host.spacing)
    charge = host.engine.species.charge
    own_charge = charge(vacant.types.tolist())
    may_hop = np.array([charge([name]) * own_charge >= 0 for name in sites.types.tolist()], dtype=bool)
    lengths = sites.distances_to(vacant.positions)
    is_near = lengths <= min(reach, _FIRST_SHELL * lengths[may_hop].min(initial=np.inf))
    chosen = may_hop & is_near & (sites.types != vacant.types[0])
    return list(_distinct_exchanges(states, state, fixed, sites[chosen], occupants[chosen]))


def exchange_with(states: States, state: int, fixed: Points, position: Array) -> list[PlannedHop]:
    """The hop in which the atom on the site at `position` (3,) fills the vacancy; none for a like atom."""
    if not _is_plain_vacancy(states, state):
        return []
    vacant = _vacant_site(states, state)
    reach = float(np.linalg.norm(position - vacant.positions[0])) + SAME_PLACE
    sites, occupants = _neighbours(states, state, fixed, reach)
    is_unlike = (sites.types != vacant.types[0]) | (occupants.types != vacant.types[0])
    chosen = is_unlike & (sites.distances_to(position[None]) < SAME_PLACE)
    return list(_distinct_exchanges(states, state, fixed, sites[chosen], occupants[chosen]))


def _is_plain_vacancy(states: States, state: int) -> bool:
    return states.is_vacancy and not states[state].is_split


def _vacant_site(states: States, state: int) -> Points:
    return states[state].configuration.vacated_sites[:1]


def _neighbours(states: States, state: int, fixed: Points, radius: float) -> tuple[Points, Points]:
    """The occupied sites within `radius` Å of a vacancy, the nearest first, and the atom on each."""
    centre = _vacant_site(states, state).positions
    empty = np.vstack([centre, fixed.positions[fixed.types == ""]])
    sites = Points.near(states.host.atoms, centre, radius).without(empty)
    sites = sites[np.argsort(sites.distances_to(centre).round(DISTANCE_DECIMALS), kind="stable")]
    types = sites.types.tolist()
    for site, member in np.argwhere(distances(sites.positions, fixed.positions) < SAME_PLACE):
        types[site] = fixed.types[member]
    return sites, Points(np.array(types, dtype=str), sites.positions)


def _distinct_exchanges(
    states: States, state: int, fixed: Points, sites: Points, occupants: Points
) -> Iterator[PlannedHop]:
    """One hop for each set of equivalent `sites`, whose `occupants` fill the vacancy."""
    start = states.original(state)
    operations = [each for each in states.operations_between(start, start) if fixed.is_kept_by(each)]
    covered = np.zeros((0, 3))
    for number in range(len(sites)):
        site = sites[number : number + 1]
        if len(site.without(covered)) == 0:
            continue
        images = np.array([operation.apply(site.positions[0]) for operation in operations])
        covered = np.vstack([covered, images])
        stays = distances(images, site.positions)[:, 0] < SAME_PLACE
        keeping = [operation for operation, is_kept in zip(operations, stays, strict=True) if is_kept]
        hop = _exchange(states, state, fixed, site, occupants[number : number + 1], keeping)
        if not is_blocked(states.host, hop.moving, hop.distance):
            yield replace(hop, multiplicity=len(operations) // len(keeping))


def _exchange(
    states: States, state: int, fixed: Points, site: Points, atom: Points, keeping: list[SymmetryOperation]
) -> PlannedHop:
    """The hop of the `atom` from its `site` into the vacancy, which the operations `keeping` leave alone."""
    vacant = _vacant_site(states, state)
    start = HopEnd(states[state].name, states.original(state), states[state].configuration)
    label, configuration = _vacancy_on(states.host, site)
    end = HopEnd(label, StateImage(_NO_STATE, states.group.identity, site.positions[0]), configuration)
    moving = MovingIons(vacant + site, before=atom, after=Points(atom.types, vacant.positions))

    staying = fixed.without(site.positions)
    reversing = [
        operation
        for operation in start.configuration.operations_onto(configuration, states.group.kept)
        if moving.sites.is_kept_by(operation) and staying.is_kept_by(operation)
    ]
    separations: tuple[float, ...] = ()
    if len(fixed) > 0:
        afterwards = fixed if len(staying) == len(fixed) else staying + moving.after
        separations = (
            float(vacant.distances_to(fixed.positions)[0]),
            float(site.distances_to(afterwards.positions)[0]),
        )
    return PlannedHop(
        start=start,
        end=end,
        mechanism="exchange",
        multiplicity=1,
        separations=separations,
        moving=moving,
        symmetries=keeping + reversing,
    )


def _vacancy_on(host: Host, site: Points) -> tuple[str, Configuration]:
    """The label of a site, and an unrelaxed vacancy on it."""
    found = ions_near(host.atoms, site.positions, SAME_PLACE)
    atom = int(found.index[0])
    placement = place_in(host, Vacancy(atom, tuple(found.cells[0].tolist())))
    return str(host.atoms.arrays[LABELS][atom]), unrelaxed_configuration(host, placement)
