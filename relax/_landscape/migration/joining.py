"""From the hops to the network, whose nodes are the minima that they pass and whose links are saddles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._base import NoteKind
from ..._defects.configuration import Configuration
from ..._defects.points import SAME_PLACE
from ...potentials._interface import Array
from .hop_result import Hop, HopPath, StationaryPoint
from .links import Links
from .network import Network
from .planning.planned_hop import PlannedHop
from .planning.routes import without_repeated_routes
from .planning.states import StateImage, States
from .result import DefectSite, MigrationResult

# How well the ions of two saddles have to agree, in Å, for them to be one.
# With the same ends. The two come from different regions, so each may be off by the usual tolerance.
_SAME_SADDLE_AND_ENDS = 2 * SAME_PLACE
# With different ends. The ways out of a shallow minimum are close together, but distinct.
_SAME_SADDLE = 0.03

_LOWEST_SITE_UNEXPLORED = NoteKind(
    "lowest site unexplored",
    "The lowest site, {site}, was only met on the way, and may have other hops; start the defect from its "
    "position.",
)


@dataclass(frozen=True, eq=False)
class _ElementaryHop:
    """The part of a hop that leads over one saddle, from the minimum before it to the one after.

    Each level (2,) is an energy in eV and an entropy in k, above those of the whole hop's start.
    """

    start: StateImage
    end: StateImage
    saddle: Configuration
    start_level: Array
    end_level: Array
    saddle_level: Array


def with_hops(
    result: MigrationResult, states: States, hops: Mapping[PlannedHop, Hop], is_alone: bool
) -> MigrationResult:
    """A result with its hops and their notes, and their network if the defect `is_alone` in the crystal.

    A minimum on a hop's way is added to the `states` if it is new.
    """
    hops = without_repeated_routes(states.host, hops)
    notes = list(result.notes)
    for hop in hops.values():
        notes += hop.notes
    if is_alone:
        explored = {state.name for state in states.found}
        sites, network = _join(states, hops)
        result = replace(result, sites=sites, network=network)
        hops = {planned: _with_minima_named(states, planned, hop) for planned, hop in hops.items()}
        lowest = min(sites, key=lambda site: site.energy)
        if lowest.name not in explored:
            notes.append(_LOWEST_SITE_UNEXPLORED(site=lowest.name))
    without_rate = [
        f"hop {number} ({hop.name})" for number, hop in enumerate(hops.values(), 1) if not _has_rate(hop)
    ]
    return replace(
        result,
        hops=tuple(hops.values()),
        missing=(*without_rate, *result.missing),
        notes=tuple(dict.fromkeys(notes)),
    )


def _has_rate(hop: Hop) -> bool:
    return hop.has_barrier and hop.path is not None and bool(np.isfinite(hop.path.entropies).all())


def _join(states: States, hops: Mapping[PlannedHop, Hop]) -> tuple[tuple[DefectSite, ...], Network]:
    """The sites that the first state reaches by the hops that have a rate, and their network."""
    of_all_states = _network(states, _distinct_elementary_hops(states, hops))
    is_reached = of_all_states.sites_reached_from(0)
    network = of_all_states.restricted_to(is_reached).relative_to_lowest_site()

    sites = []
    for number, energy in zip(np.flatnonzero(is_reached).tolist(), network.site_energies, strict=True):
        state = states[number]
        fractions = states.host.atoms.cell.scaled_positions(state.position)
        sites.append(DefectSite(state.name, float(energy), state.n_variants, tuple(fractions.tolist())))
    return tuple(sites), network


def _distinct_elementary_hops(states: States, hops: Mapping[PlannedHop, Hop]) -> list[_ElementaryHop]:
    """Each saddle once, however many hops pass it: a long hop may only string short ones together."""
    paths = {planned: hop.path for planned, hop in hops.items() if hop.path is not None and _has_rate(hop)}
    # A saddle is best computed by the hop with the fewest saddles, whose region is centred on it.
    simplest_first = sorted(paths, key=lambda planned: len(paths[planned].saddles))
    distinct: list[_ElementaryHop] = []
    for planned in simplest_first:
        for hop in _elementary_hops(states, planned, paths[planned]):
            is_known = any(_operations_onto(states, hop, known, _SAME_SADDLE_AND_ENDS) for known in distinct)
            leads_nowhere = states.are_same(hop.start, hop.end)
            if not is_known and not leads_nowhere:
                distinct.append(hop)
    return distinct


def _elementary_hops(states: States, planned: PlannedHop, path: HopPath) -> list[_ElementaryHop]:
    minima = path.minima
    on_the_way = _identified(states, planned, path, path.minima_on_the_way)
    images = [planned.start.image, *on_the_way, planned.end.image]
    return [
        _ElementaryHop(
            start=images[k],
            end=images[k + 1],
            saddle=planned.configuration_at(states.host, path, saddle),
            start_level=_level(minima[k]),
            end_level=_level(minima[k + 1]),
            saddle_level=_level(saddle),
        )
        for k, saddle in enumerate(path.saddles)
    ]


def _level(point: StationaryPoint) -> Array:
    return np.array([point.energy, point.entropy])


def _identified(
    states: States, planned: PlannedHop, path: HopPath, minima: list[StationaryPoint]
) -> list[StateImage]:
    """Which image of which state each of some `minima` of a path is."""
    return [states.identify(planned.configuration_at(states.host, path, minimum)) for minimum in minima]


def _operations_onto(
    states: States, one: _ElementaryHop, other: _ElementaryHop, tolerance: float
) -> set[int]:
    """The numbers of the operations that take one hop's saddle into the other's.

    Where the ends fit too, in either direction, the saddles need only agree to `tolerance` Å. But they need
    not fit: the way down may fork, so that one saddle serves several pairs of ends. Those share its rate.
    """
    of_saddle_alone = one.saddle.operations_onto(other.saddle, states.group.kept, _SAME_SADDLE)
    numbers = {operation.number for operation in of_saddle_alone}
    for start_target, end_target in (other.start, other.end), (other.end, other.start):
        for operation in states.operations_between(one.start, start_target):
            ends_fit = states.are_same(states.moved(one.end, operation), end_target)
            if ends_fit and one.saddle.moved(operation).coincides_with(other.saddle, tolerance):
                numbers.add(operation.number)
    return numbers


def _network(states: States, hops: list[_ElementaryHop]) -> Network:
    """That of all the states, with a saddle for each hop. Its zero of energy is arbitrary."""
    links = []
    link_saddle: list[int] = []
    link_count: list[float] = []
    for number, hop in enumerate(hops):
        equivalent, counts = states.links(hop.start, hop.end).distinct()
        # The operations of the group make each image of a saddle as often as they leave it unchanged.
        n_own_operations = len(_operations_onto(states, hop, hop, SAME_PLACE))
        links.append(equivalent)
        link_saddle += [number] * len(equivalent)
        link_count += (counts / n_own_operations).tolist()

    site_levels, saddle_levels = _balanced_levels(len(states), hops)
    site_energies, site_entropies = site_levels.T
    saddle_energies, saddle_entropies = saddle_levels.T
    return Network(
        lattice=states.group.kept.lattice,
        site_energies=site_energies,
        site_entropies=site_entropies,
        saddle_energies=saddle_energies,
        saddle_entropies=saddle_entropies,
        node_site=states.node_states,
        links=Links.concatenated(links),
        link_saddle=np.array(link_saddle, dtype=np.int64),
        link_count=np.array(link_count),
    )


def _balanced_levels(n_states: int, hops: list[_ElementaryHop]) -> tuple[Array, Array]:
    """One level for each state (n, 2) and for each saddle (m, 2), which restores detailed balance.

    Each hop has its own region, so two that join the same states agree only nearly on their difference. The
    states' levels are the least-squares fit to all differences.
    """
    incidence = np.zeros((len(hops), n_states))
    rises = np.zeros((len(hops), 2))
    for row, hop in enumerate(hops):
        incidence[row, hop.end.state] += 1
        incidence[row, hop.start.state] -= 1
        rises[row] = hop.end_level - hop.start_level
    site_levels = np.asarray(np.linalg.lstsq(incidence, rises, rcond=None)[0])

    saddle_levels = np.zeros((len(hops), 2))
    for row, hop in enumerate(hops):
        start_shift = site_levels[hop.start.state] - hop.start_level
        end_shift = site_levels[hop.end.state] - hop.end_level
        saddle_levels[row] = hop.saddle_level + (start_shift + end_shift) / 2
    return site_levels, saddle_levels


def _with_minima_named(states: States, planned: PlannedHop, hop: Hop) -> Hop:
    """The hop with the names of the minima on its way, or of the state that it leads to instead."""
    if hop.path is None:
        return hop
    if hop.has_barrier:
        on_the_way = _identified(states, planned, hop.path, hop.path.minima_on_the_way)
        return replace(hop, via=tuple(states[image.state].name for image in on_the_way))

    minima = _identified(states, planned, hop.path, hop.path.minima)
    first = minima[0]
    last = minima[-1]
    leaves_its_start = states.are_same(first, planned.start.image) and not states.are_same(last, first)
    if hop.outcome != "elsewhere" or not leaves_its_start:
        return hop
    if states.are_same(last, planned.end.image):
        where = "the end, but with other ions exchanged"
    else:
        where = f"{states[last.state].name}, {planned.start.image.distance_to(last):.3f} Å from the start"
    return replace(hop, message=f"The defect reaches {where}. {hop.message}")
