"""From the hops to the network, whose nodes are the minima that they pass and whose links are saddles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._base.crystals import direction_indices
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
from .wells import Surroundings, with_lowest_way_out

# How well the ions of two saddles have to agree, in Å, for them to be one.
# With the same ends. The two come from different regions, so each may be off by the usual tolerance.
_SAME_SADDLE_AND_ENDS = 2 * SAME_PLACE
# With different ends. The ways out of a shallow minimum are close together, but distinct.
_SAME_SADDLE = 0.03

_SAME_AT_EDGE = 2 * SAME_PLACE  # Å. A minimum far from the middle of a region is less well relaxed.


@dataclass(frozen=True, eq=False)
class ElementaryHop:
    """The part of a hop that leads over one saddle, from the minimum before it to the one after.

    Each level (2,) is an energy in eV and an entropy in k, above those of the whole hop's start.
    """

    start: StateImage
    end: StateImage
    saddle: Configuration
    start_level: Array
    end_level: Array
    saddle_level: Array
    start_surroundings: Surroundings
    end_surroundings: Surroundings
    saddle_surroundings: Surroundings

    def without_entropies(self) -> "ElementaryHop":
        """The same hop with all entropies zero, for a use that needs none. They may be unknown."""
        start, end, saddle = np.array([self.start_level, self.end_level, self.saddle_level])[:, 0]
        return replace(
            self,
            start_level=np.array([start, 0.0]),
            end_level=np.array([end, 0.0]),
            saddle_level=np.array([saddle, 0.0]),
        )


@dataclass(frozen=True, eq=False)
class Levels:
    """The energies in a network, in eV above its lowest site.

    Attributes:
        of_reached: By the number of each state that the defect reaches.
        crossing: The lowest at which it crosses the crystal in every direction; infinite if it does not.
    """

    of_reached: dict[int, float]
    crossing: float

    @staticmethod
    def of(states: States, hops: list[ElementaryHop], ground: int) -> "Levels":
        """Those that some `hops` reach from the `ground` state."""
        reached, network = _reached_network(states, [hop.without_entropies() for hop in hops], ground)
        energies = dict(zip(reached, network.site_energies.tolist(), strict=True))
        return Levels(energies, network.percolation_barriers()[-1])

    @staticmethod
    def of_hops(states: States, hops: Mapping[PlannedHop, Hop], ground: int) -> "Levels":
        """The same for whole hops."""
        return Levels.of(states, _distinct_elementary_hops(states, hops), ground)

    def of_state(self, state: int) -> float:
        """Infinite if the defect does not reach it."""
        return self.of_reached.get(state, np.inf)


def with_hops(
    result: MigrationResult, states: States, hops: Mapping[PlannedHop, Hop], ground: int | None
) -> MigrationResult:
    """A result with its hops and their notes, and with their network from a `ground` state if there is one.

    A minimum on a hop's way is added to the `states` if it is new.
    """
    hops = without_repeated_routes(states.host, hops)
    notes = list(result.notes)
    for hop in hops.values():
        notes += hop.notes
    if ground is not None:
        sites, network = _join(states, hops, ground)
        result = replace(result, sites=sites, network=network)
        hops = {planned: _with_minima_named(states, planned, hop) for planned, hop in hops.items()}
    without_rate = [
        f"hop {number} ({hop.name})" for number, hop in enumerate(hops.values(), 1) if not has_rate(hop)
    ]
    return replace(
        result,
        hops=tuple(_with_direction(states, hop) for hop in hops.values()),
        missing=(*without_rate, *result.missing),
        notes=tuple(dict.fromkeys(notes)),
    )


def has_rate(hop: Hop) -> bool:
    """Whether a hop has its barriers and its frequencies."""
    return hop.has_barrier and hop.path is not None and bool(np.isfinite(hop.path.entropies).all())


def _with_direction(states: States, hop: Hop) -> Hop:
    if hop.mechanism == "rotation":
        return hop
    return replace(hop, direction=direction_indices(states.host.atoms, np.array(hop.vector)))


def _reached_network(states: States, hops: list[ElementaryHop], ground: int) -> tuple[list[int], Network]:
    """The numbers of the states that the `ground` state reaches, and their network."""
    of_all_states = _network(states, hops)
    is_reached = of_all_states.sites_reached_from(ground)
    network = of_all_states.restricted_to(is_reached).relative_to_lowest_site()
    return np.flatnonzero(is_reached).tolist(), network


def _join(
    states: States, hops: Mapping[PlannedHop, Hop], ground: int
) -> tuple[tuple[DefectSite, ...], Network]:
    """The sites that the `ground` state reaches by the hops that have a rate, and their network."""
    reached, network = _reached_network(states, _distinct_elementary_hops(states, hops), ground)
    sites = []
    for number, energy in zip(reached, network.site_energies, strict=True):
        state = states[number]
        fractions = states.host.given_cell.scaled_positions(state.position)
        sites.append(DefectSite(state.name, float(energy), state.n_variants, tuple(fractions.tolist())))
    return tuple(sites), network


def _distinct_elementary_hops(states: States, hops: Mapping[PlannedHop, Hop]) -> list[ElementaryHop]:
    """Each saddle once, however many hops pass it: a long hop may only string short ones together."""
    paths = {
        planned: hop.path
        for planned, hop in hops.items()
        if hop.path is not None and has_rate(hop) and hop.mechanism != "exchange"
    }
    # A saddle is best computed by the hop with the fewest saddles, whose region is centred on it.
    simplest_first = sorted(paths, key=lambda planned: len(paths[planned].saddles))
    distinct: list[ElementaryHop] = []
    for planned in simplest_first:
        for hop in elementary_hops(states, planned, paths[planned]):
            leads_nowhere = states.are_same(hop.start, hop.end)
            if not leads_nowhere and not is_among(states, hop, distinct):
                distinct.append(hop)
    return distinct


def is_among(states: States, hop: ElementaryHop, known: list[ElementaryHop]) -> bool:
    """Whether a hop's saddle is equivalent to that of a `known` one."""
    return any(_operations_onto(states, hop, other, _SAME_SADDLE_AND_ENDS) for other in known)


def elementary_hops(
    states: States, planned: PlannedHop, path: HopPath, images: list[StateImage] | None = None
) -> list[ElementaryHop]:
    """One for each saddle of a path. The `images` of its minima are needed if it leads elsewhere."""
    minima = path.minima
    if images is None:
        on_the_way = identified(states, planned, path, path.minima_on_the_way)
        images = [planned.start.image, *on_the_way, planned.end.image]
    return [
        ElementaryHop(
            start=images[k],
            end=images[k + 1],
            saddle=planned.configuration_at(states.host, path, saddle),
            start_level=_level(minima[k]),
            end_level=_level(minima[k + 1]),
            saddle_level=_level(saddle),
            start_surroundings=minima[k].surroundings,
            end_surroundings=minima[k + 1].surroundings,
            saddle_surroundings=saddle.surroundings,
        )
        for k, saddle in enumerate(path.saddles)
    ]


def _level(point: StationaryPoint) -> Array:
    return np.array([point.energy, point.entropy])


def identified(
    states: States, planned: PlannedHop, path: HopPath, minima: list[StationaryPoint]
) -> list[StateImage]:
    """Which image of which state each of some `minima` of a path is."""
    images = []
    for minimum in minima:
        configuration = planned.configuration_at(states.host, path, minimum)
        image = states.find(configuration)
        if image is None:
            image = states.find(configuration, _SAME_AT_EDGE)
            # The ends are in the middle of the region, so a minimum that only resembles one is another.
            if image is None or planned.ends_in(states, image):
                image = states.identify(configuration)
        images.append(image)
    return images


def _operations_onto(states: States, one: ElementaryHop, other: ElementaryHop, tolerance: float) -> set[int]:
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


def _network(states: States, hops: list[ElementaryHop]) -> Network:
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
    seen_of_state: list[list[Surroundings]] = [[] for _ in range(len(states))]
    for hop in hops:
        seen_of_state[hop.start.state].append(hop.start_surroundings)
        seen_of_state[hop.end.state].append(hop.end_surroundings)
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
        site_surroundings=tuple(map(with_lowest_way_out, seen_of_state)),
        saddle_surroundings=tuple(hop.saddle_surroundings for hop in hops),
    )


def _balanced_levels(n_states: int, hops: list[ElementaryHop]) -> tuple[Array, Array]:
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
    if hop.path is None or hop.mechanism == "exchange":
        return hop
    if hop.has_barrier:
        on_the_way = identified(states, planned, hop.path, hop.path.minima_on_the_way)
        return replace(hop, via=tuple(states[image.state].name for image in on_the_way))

    minima = identified(states, planned, hop.path, hop.path.minima)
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
