"""The symmetry-distinct hops between a defect's states, and how long the longest should be."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...._base.crystals import SYMMETRY_TOLERANCE, distances
from ...._defects.points import SAME_PLACE, Points, SymmetryOperation
from ...._hosts.host import Host
from ....potentials._interface import Array
from ..links import Links, crossing_thresholds
from .mechanisms import Mechanism, detour, is_blocked, knock_on_mechanisms, shortest_mechanism
from .planned_hop import HopEnd, PlannedHop
from .states import DISTANCE_DECIMALS, StateImage, States

# The short distance over the least that crosses the crystal, since the shortest hops need not be the
# easiest. A vacancy's stops just short of the second neighbours in bcc. An interstitial has far more hops.
_VACANCY_MARGIN = 1.15
_INTERSTITIAL_MARGIN = 1.05
# The long distance over the same. It takes in the second neighbours of every close-packed or cubic lattice.
_LONG_MARGIN = 1.5
_SEARCH_GROWTH = 1.5  # Of the sphere in which that least distance is sought. It affects only the time taken.

# In mean spacings between ions:
_LONGEST_HOP = 6.0  # Far beyond any one jump. The number of hops grows as the cube of the distance.
_LONGEST_KNOCK_ON = 2.5  # Two nearest-neighbour distances, for a collinear knock-on.

# A state lies in the line of a hop if the way through it is hardly longer, and neither of its legs is tiny.
_IN_LINE = 1.1
_SHORTEST_LEG = 0.25

_DISTANCE_SLACK = SYMMETRY_TOLERANCE / 10  # Å. A distance that the user copies from a table includes its hop.


def short_distance(states: States) -> float:
    """A distance in Å at which hops take the first state across the crystal in every direction."""
    margin = _VACANCY_MARGIN if states.is_vacancy else _INTERSTITIAL_MARGIN
    return margin * _crossing_distance(states, _plain_or_all(states))


def long_distance(states: States, low_states: Sequence[int]) -> float:
    """The distance in Å out to which a network that completes itself considers hops.

    An interstitial may pass by all but its `low_states`, so those set the scale.
    """
    if states.is_vacancy:
        return _LONG_MARGIN * _crossing_distance(states, _plain_or_all(states))
    wanted = _LONG_MARGIN * _crossing_distance(states, low_states)
    return max(short_distance(states), min(wanted, _LONGEST_KNOCK_ON * states.host.spacing))


def _plain_or_all(states: States) -> list[int]:
    """The states, less split vacancies if there are others. Those lie halfway along the hops."""
    numbers = range(len(states))
    return [n for n in numbers if not (states.is_vacancy and states[n].is_split)] or list(numbers)


def _crossing_distance(states: States, among: Sequence[int]) -> float:
    """The least length in Å of hops `among` some states that take the first of them in every direction."""
    first_node = int(np.argmax(states.node_states == among[0]))
    radius = states.host.spacing
    while True:
        radius *= _SEARCH_GROWTH
        links, lengths = _links_within(states, among, radius)
        _, _, in_three_dimensions = crossing_thresholds(links, lengths, through=first_node)
        if np.isfinite(in_three_dimensions):
            return in_three_dimensions


def _links_within(states: States, among: Sequence[int], radius: float) -> tuple[Links, Array]:
    """The links `among` some states that are within `radius` Å of each other, and their lengths (m,)."""
    links = []
    lengths = []
    for number in among:
        start = states.original(number)
        for end in states.images_near(start.position, radius):
            if end.state in among:
                equivalent, _ = states.links(start, end).distinct()
                links.append(equivalent)
                lengths += [round(start.distance_to(end), DISTANCE_DECIMALS)] * len(equivalent)
    return Links.concatenated(links), np.array(lengths)


def check_distance(host: Host, distance: float, advice: str) -> None:
    """Refuse a `distance` in Å that no single hop covers."""
    longest = _LONGEST_HOP * host.spacing
    if distance > longest:
        raise ValueError(
            f"A defect covers {distance:g} Å in several hops, not in one; {advice} of at most "
            f"{np.floor(longest):g} Å."
        )


@dataclass(frozen=True, eq=False)
class _Destination:
    """What tells one hop from the others of the same start: its `end`, and its mechanism's `waypoint`."""

    end: StateImage
    waypoint: Array


@dataclass(frozen=True, eq=False)
class HopPlanner:
    """Lists the distinct hops between some `states`.

    Attributes:
        states: The defect's distinct states. It starts in the first.
        max_distance: The longest hop in Å.
        any_knock_on: Whether an interstitial may knock on a nearest neighbour even beyond that distance.
        fixed: The members of the defect that stay. Beside any, only the hops from the first state are listed.
    """

    states: States
    max_distance: float
    any_knock_on: bool
    fixed: Points

    def plan(self, ground: int) -> tuple[list[PlannedHop], list[PlannedHop]]:
        """The hops from every state that the first or the `ground` state reaches, and the blocked ones."""
        hops = []
        blocked = []
        waiting = list(dict.fromkeys([0, ground]))
        not_done = set(range(len(self.states)))
        while waiting:
            state = waiting.pop(0)
            from_state, blocked_from_state = self.hops_from(state, not_done)
            hops += from_state
            blocked += blocked_from_state
            not_done.remove(state)
            for hop in from_state:
                reached = hop.end.image.state
                if len(self.fixed) == 0 and reached in not_done and reached not in waiting:
                    waiting.append(reached)
        return hops, blocked

    def hops_from(self, state: int, ends: Collection[int]) -> tuple[list[PlannedHop], list[PlannedHop]]:
        """The distinct hops from a state to the states `ends`, the shortest first, and the blocked ones."""
        start = self.states.original(state)
        nearby = self.states.images_near(start.position, self._search_radius)
        return self.hops_between(start, [end for end in nearby if end.state in ends])

    def hops_between(
        self, start: StateImage, ends: Sequence[StateImage]
    ) -> tuple[list[PlannedHop], list[PlannedHop]]:
        """The distinct hops to some `ends`, and those that no path past an ion in the way can make."""
        hops = []
        blocked = []
        for hop in self._distinct_hops(start, ends):
            if not is_blocked(self.states.host, hop.moving, hop.distance):
                hops.append(hop)
            elif (bent := detour(self.states.host, hop.moving, hop.distance)) is not None:
                hops.append(replace(hop, detour=bent))
            else:
                blocked.append(hop)
        return hops, blocked

    def hop(self, start: StateImage, end: StateImage, mechanism: Mechanism) -> PlannedHop:
        """The hop between two images by a given mechanism."""
        equivalent, symmetries = self._orbit(start, _Destination(end, mechanism.waypoint))
        return PlannedHop(
            start=self._hop_end(start),
            end=self._hop_end(end),
            mechanism=mechanism.name,
            multiplicity=len(equivalent),
            separations=self._separations(start, end),
            moving=mechanism.moving,
            symmetries=symmetries,
        )

    def passes_over(self, hop: PlannedHop, states: Collection[int]) -> bool:
        """Whether one of some `states` lies in the line of a direct hop, which it parts into two."""
        if hop.mechanism != "direct":
            return False
        for image in self.states.images_near(hop.middle, hop.distance / 2):
            legs = image.distance_to(hop.start.image), image.distance_to(hop.end.image)
            is_in_line = sum(legs) < _IN_LINE * hop.distance and min(legs) > _SHORTEST_LEG * hop.distance
            if is_in_line and image.state in states:
                return True
        return False

    def _distinct_hops(self, start: StateImage, ends: Sequence[StateImage]) -> Iterator[PlannedHop]:
        # By mechanism, since a collinear knock-on has the same waypoint as the direct hop.
        covered: dict[str, list[_Destination]] = defaultdict(list)
        for end in ends:
            if self.states.are_same(start, end):
                continue
            for mechanism in self._mechanisms(start, end):
                destination = _Destination(end, mechanism.waypoint)
                if not self._is_among(destination, covered[mechanism.name]):
                    equivalent, _ = self._orbit(start, destination)
                    covered[mechanism.name] += equivalent
                    yield self.hop(start, end, mechanism)

    @property
    def reach(self) -> float:
        """The longest hop in Å, with room for round-off."""
        return self.max_distance + _DISTANCE_SLACK

    @property
    def _search_radius(self) -> float:
        if self.any_knock_on and not self.states.is_vacancy:
            return max(self.reach, _LONGEST_KNOCK_ON * self.states.host.spacing)
        return self.reach

    def _mechanisms(self, start: StateImage, end: StateImage) -> list[Mechanism]:
        """The ways between two states that leave the fixed members alone."""
        mechanisms = []
        if start.distance_to(end) <= self.reach:
            mechanisms.append(shortest_mechanism(self.states, start, end))
        mechanisms += knock_on_mechanisms(self.states, start, end)
        return [
            mechanism
            for mechanism in mechanisms
            if (mechanism.moving.sites.distances_to(self.fixed.positions) > SAME_PLACE).all()
        ]

    def _orbit(
        self, start: StateImage, destination: _Destination
    ) -> tuple[list[_Destination], list[SymmetryOperation]]:
        """The hops from the `start` that are equivalent to one, and the operations that keep or reverse it.

        Each operation that takes either end of the hop to the start gives an equivalent hop from there.
        """
        equivalent: list[_Destination] = []
        symmetries = []
        for near_end, far_end in (start, destination.end), (destination.end, start):
            for operation in self.states.operations_between(near_end, start):
                if not self.fixed.is_kept_by(operation):
                    continue
                image = _Destination(
                    self.states.moved(far_end, operation), operation.apply(destination.waypoint)
                )
                if self._is_among(image, [destination]):
                    symmetries.append(operation)
                if not self._is_among(image, equivalent):
                    equivalent.append(image)
        return equivalent, symmetries

    def _is_among(self, destination: _Destination, others: list[_Destination]) -> bool:
        return any(
            self.states.are_same(destination.end, other.end)
            and np.linalg.norm(destination.waypoint - other.waypoint) < SAME_PLACE
            for other in others
        )

    def _hop_end(self, image: StateImage) -> HopEnd:
        return HopEnd(self.states[image.state].name, image, self.states.configuration_of(image))

    def _separations(self, start: StateImage, end: StateImage) -> tuple[float, ...]:
        """The distances in Å of both ends from the nearest fixed member, if there is one."""
        if len(self.fixed) == 0:
            return ()
        to_members = distances(np.array([start.position, end.position]), self.fixed.positions)
        return tuple(to_members.min(axis=1).tolist())
