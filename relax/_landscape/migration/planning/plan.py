"""The symmetry-distinct hops between a defect's states, and how long the longest should be."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ...._base.crystals import SYMMETRY_TOLERANCE, distances
from ...._defects.points import SAME_PLACE, Points, SymmetryOperation
from ...._hosts.host import Host
from ....potentials._interface import Array
from ..links import Links, crossing_thresholds
from .mechanisms import Mechanism, is_blocked, knock_on_mechanisms, shortest_mechanism
from .planned_hop import HopEnd, PlannedHop
from .states import DISTANCE_DECIMALS, StateImage, States

# The default distance over the least that crosses the crystal, since the shortest hops need not be the
# easiest. A vacancy's stops just short of the second neighbours in bcc. An interstitial has far more hops.
_VACANCY_MARGIN = 1.15
_INTERSTITIAL_MARGIN = 1.05
_SEARCH_GROWTH = 1.5  # Of the sphere in which that least distance is sought. It affects only the time taken.

# In mean spacings between ions:
_LONGEST_HOP = 6.0  # Far beyond any one jump. The number of hops grows as the cube of the distance.
_LONGEST_KNOCK_ON = 2.5  # Two nearest-neighbour distances, for a collinear knock-on.

_DISTANCE_SLACK = SYMMETRY_TOLERANCE / 10  # Å. A distance that the user copies from a table includes its hop.


def default_distance(states: States) -> float:
    """A distance in Å at which hops take the first state across the crystal in every direction."""
    margin = _VACANCY_MARGIN if states.is_vacancy else _INTERSTITIAL_MARGIN
    radius = states.host.spacing
    while True:
        radius *= _SEARCH_GROWTH
        links, lengths = _links_within(states, radius)
        _, _, in_three_dimensions = crossing_thresholds(links, lengths, through=0)
        if np.isfinite(in_three_dimensions):
            return margin * in_three_dimensions


def _links_within(states: States, radius: float) -> tuple[Links, Array]:
    """The links between all states that are within `radius` Å of each other, and their lengths (m,)."""
    links = []
    lengths = []
    for number in range(len(states)):
        start = states.original(number)
        for end in states.images_near(start.position, radius):
            equivalent, _ = states.links(start, end).distinct()
            links.append(equivalent)
            lengths += [round(start.distance_to(end), DISTANCE_DECIMALS)] * len(equivalent)
    return Links.concatenated(links), np.array(lengths)


def check_distance(host: Host, distance: float) -> None:
    """Refuse a `distance` in Å that no single hop covers."""
    longest = _LONGEST_HOP * host.spacing
    if distance > longest:
        raise ValueError(
            f"A defect covers {distance:g} Å in several hops, not in one; give a max_distance of at most "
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

    def plan(self) -> tuple[list[PlannedHop], list[PlannedHop]]:
        """The hops from every state that the defect can reach, and those that an ion in the way rules out."""
        hops = []
        blocked = []
        waiting = [0]
        done: list[int] = []
        while waiting:
            state = waiting.pop(0)
            for hop in self._hops_from(state, skipped_ends=done):
                if is_blocked(self.states.host, hop.moving, hop.distance):
                    blocked.append(hop)
                    continue
                hops.append(hop)
                reached = hop.end.image.state
                if len(self.fixed) == 0 and reached != state and reached not in waiting:
                    waiting.append(reached)
            done.append(state)
        if not hops:
            raise ValueError(
                f"The defect has no hop of up to {self.max_distance:g} Å; give a larger max_distance, or "
                "leave it out."
            )
        return hops, blocked

    def _hops_from(self, state: int, skipped_ends: Collection[int]) -> Iterator[PlannedHop]:
        """The distinct hops from one state. Those to the `skipped_ends` were listed from the other side."""
        start = self.states.original(state)
        covered: list[_Destination] = []
        for end in self.states.images_near(start.position, self._search_radius):
            if end.state in skipped_ends or self.states.are_same(start, end):
                continue
            for mechanism in self._mechanisms(start, end):
                destination = _Destination(end, mechanism.waypoint)
                if self._is_among(destination, covered):
                    continue
                equivalent, symmetries = self._orbit(start, destination)
                covered += equivalent
                yield PlannedHop(
                    start=self._hop_end(start),
                    end=self._hop_end(end),
                    mechanism=mechanism.name,
                    multiplicity=len(equivalent),
                    separations=self._separations(start, end),
                    moving=mechanism.moving,
                    symmetries=symmetries,
                )

    @property
    def _reach(self) -> float:
        return self.max_distance + _DISTANCE_SLACK

    @property
    def _search_radius(self) -> float:
        if self.any_knock_on and not self.states.is_vacancy:
            return max(self._reach, _LONGEST_KNOCK_ON * self.states.host.spacing)
        return self._reach

    def _mechanisms(self, start: StateImage, end: StateImage) -> list[Mechanism]:
        """The ways between two states that leave the fixed members alone."""
        mechanisms = []
        if start.distance_to(end) <= self._reach:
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
