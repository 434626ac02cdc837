"""A network that completes itself: the lowest untried hops come next, until none that is left can matter.

docs/method/migration.md gives the method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from ase import units

from ..._defects.configuration import Configuration
from ..._hosts.host import Host
from .hop_result import Hop
from .jobs import MigrationJobs
from .joining import ElementaryHop, Levels, elementary_hops, identified, is_among
from .planning.mechanisms import mechanism_along
from .planning.plan import HopPlanner
from .planning.planned_hop import PlannedHop
from .planning.starts import has_antisite, is_point_defect
from .planning.states import StateImage

# A saddle matters unless it lies a margin above those that the defect needs to cross the crystal.
_WIDEST_MARGIN = 0.4  # eV. That slows a hop a hundredfold at 1000 K.
# A soft crystal melts sooner. kT at melting is about 1/80 of the bulk modulus times the volume of an atom.
_MARGIN_OVER_STIFFNESS = 4 / 80

# A minimum on a hop's way is a site of its own if it lies below this share of the hop's highest saddle.
_DEEP_MINIMUM = 0.5
_SHALLOW = 0.25  # Of the margin, which makes it about kT in a hot crystal.
_MOST_HOPS = 200  # A landscape that needs more is that of a glass, and no network would be complete.


def margin_above(level: float, host: Host) -> float:
    """How far in eV a saddle may lie above the `level` at which the defect crosses, and still matter."""
    bulk_modulus = float(host.crystal.primitive.elastic[:3, :3].mean()) * units.GPa
    at_melting = _MARGIN_OVER_STIFFNESS * bulk_modulus * host.spacing**3
    return min(_WIDEST_MARGIN, max(level, at_melting))


@dataclass(frozen=True, eq=False)
class _Untried:
    """A hop's least `barrier` in eV, and what is known of its way, as in `HopBound`."""

    barrier: float
    halfway: Configuration | None = None
    below: Configuration | None = None


@dataclass(frozen=True, eq=False)
class Explored:
    """What an exploration found.

    Attributes:
        hops: The elementary hops, and any other that failed where it may matter.
        left_out: The names of those that cannot matter.
        unfinished: The names of those that may, but were not reached.
    """

    hops: dict[PlannedHop, Hop]
    left_out: list[str]
    unfinished: list[str]


class Exploration:
    """Goes on from every site that the defect reaches at an energy that matters.

    A *site* is a state from which hops are sought: one that a start or a hop ends in, or a deep minimum on a
    hop's way.

    Args:
        planner: Lists the hops between states, out to the longest that is considered.
        short_distance: A hop up to so many Å long is searched for even if it cannot be bounded.
        seeds: States that the network has to join. It starts from the first.
        jobs: Bounds and computes hops.
    """

    def __init__(
        self, planner: HopPlanner, short_distance: float, seeds: Sequence[int], jobs: MigrationJobs
    ) -> None:
        self._planner = planner
        self._states = planner.states
        self._short_distance = short_distance
        self._seeds = seeds
        self._jobs = jobs
        self._sites = set(range(len(self._states)))
        self._explored: set[int] = set()
        self._planned_pairs: set[frozenset[int]] = set()
        self._untried: dict[PlannedHop, _Untried] = {}
        self._unbounded: list[PlannedHop] = []
        self._computed: dict[PlannedHop, Hop] = {}
        self._listed: set[PlannedHop] = set()
        self._known: list[ElementaryHop] = []  # The saddles of the listed hops
        self._met: list[ElementaryHop] = []  # Those of other paths, which have become hops of their own
        self._steps: dict[PlannedHop, list[ElementaryHop]] = {}  # Of each of those other paths
        self._levels = Levels.of(self._states, [], seeds[0])

    def run(self) -> Explored:
        """Explore the sites and try the hops below the ceiling, until there are none."""
        while len(self._computed) < _MOST_HOPS:
            ceiling = self._ceiling()
            sites = [site for site in self._unexplored if self._levels.of_state(site) < ceiling]
            hops = [hop for hop in self._untried if self._height(hop) < ceiling]
            if hops:
                self._try(hops)
            elif sites:
                self._explore(min(sites, key=self._levels.of_state))
            else:
                break
        return self._outcome()

    @property
    def _unexplored(self) -> list[int]:
        return [site for site in sorted(self._sites - self._explored) if not self._is_fleeting(site)]

    @property
    def _crossing(self) -> float:
        """The energy at which the network so far crosses the crystal; infinite until it joins the seeds."""
        joins_seeds = all(seed in self._levels.of_reached for seed in self._seeds)
        return self._levels.crossing if joins_seeds else math.inf

    def _is_fleeting(self, state: int) -> bool:
        """Whether a state is higher than the defect needs to go, and too shallow to hold it.

        Any search from there only falls back. Its saddles are met on the paths between the other sites.
        """
        if not self._crossing < self._levels.of_state(state) < math.inf:
            return False
        ways_out = [
            float(step.saddle_level[0] - level[0])
            for step in self._known
            for end, level in ((step.start, step.start_level), (step.end, step.end_level))
            if end.state == state
        ]
        return min(ways_out) < _SHALLOW * margin_above(self._crossing, self._states.host)

    def _height(self, hop: PlannedHop) -> float:
        """The least energy of an untried hop's saddle, in eV above the lowest site."""
        is_short = hop.distance <= self._short_distance
        has_failures = any(not self._computed[each].has_barrier for each in self._listed)
        if has_failures and self._crossing == math.inf and not is_short:
            return math.inf  # A long hop must not stand in for a short one that failed.
        return self._levels.of_state(hop.start.image.state) + self._untried[hop].barrier

    def _ceiling(self) -> float:
        """The energy below which a saddle matters, whatever the untried hops turn out to be."""
        level = min(
            [
                self._crossing,
                *map(self._height, self._untried),
                *map(self._levels.of_state, self._unexplored),
            ]
        )
        return level + margin_above(level, self._states.host)

    def _explore(self, site: int) -> None:
        """Plan and bound the hops from a site to all others."""
        lasting = [other for other in self._sites if not self._is_fleeting(other)]
        ends = [other for other in lasting if frozenset((site, other)) not in self._planned_pairs]
        self._planned_pairs.update(frozenset((site, other)) for other in ends)
        self._explored.add(site)
        planned, _ = self._planner.hops_from(site, ends)
        planned = [hop for hop in planned if not self._planner.passes_over(hop, lasting)]
        onward = [hop for hop in planned if hop.mechanism != "rotation"]
        if onward and not self._computed and self._states.is_vacancy:
            # Whatever its barrier, the hop of the nearest neighbour is the one that users look for.
            planned.remove(onward[0])
            self._compute(onward[:1])

        for hop, bound in self._jobs.bounds(planned).items():
            if bound.energy is not None:
                self._untried[hop] = _Untried(bound.energy, *bound.configurations(self._states.host, hop))
            elif hop.distance <= self._short_distance:
                self._untried[hop] = _Untried(0.0)
            else:
                self._unbounded.append(hop)

    def _try(self, hops: Sequence[PlannedHop]) -> None:
        """Compute the shorter of some hops. Those may show that the longer only string them together."""
        shortest = min(hop.distance for hop in hops)
        batch = [hop for hop in hops if hop.distance <= max(shortest, self._short_distance)]
        worth_a_search = [hop for hop in batch if not self._leads_over_known_ground(hop)]
        for hop in batch:
            del self._untried[hop]
        self._compute(worth_a_search)

    def _leads_over_known_ground(self, hop: PlannedHop) -> bool:
        """Whether the lowest point halfway along a hop is a known saddle, or in the well of another site."""
        way = self._untried[hop]
        image = None if way.below is None else self._states.find(way.below)
        if image is not None and self._is_other_site(image, hop):
            return True
        halfway = way.halfway
        group = self._states.group.kept
        return halfway is not None and any(
            halfway.is_equivalent_to(step.saddle, group) for step in self._known
        )

    def _is_other_site(self, image: StateImage, hop: PlannedHop) -> bool:
        is_site = image.state in self._sites and not self._is_fleeting(image.state)
        return is_site and not hop.ends_in(self._states, image)

    def _compute(self, planned: Sequence[PlannedHop]) -> None:
        """Search for some hops, list those that are new and elementary, and follow up the other paths."""
        hops = self._jobs.hops(planned)
        self._computed |= hops
        others = []
        for each in sorted(hops, key=lambda each: len(hops[each].saddles)):
            hop = hops[each]
            if hop.outcome == "elsewhere" or (hop.has_barrier and self._stops_at_a_site(each, hop)):
                others.append(each)
            else:
                self._list_if_new(each, hop)
        self._levels = Levels.of(self._states, self._known, self._seeds[0])
        for each in others:
            self._follow_up(each, hops[each])

    def _stops_at_a_site(self, planned: PlannedHop, hop: Hop) -> bool:
        """Whether a minimum on a hop's way is a site, or deep enough to become one."""
        assert hop.path is not None
        start_level = self._levels.of_state(planned.start.image.state)
        top = start_level + hop.path.highest_saddle.energy
        minima = hop.path.minima_on_the_way
        if any(start_level + minimum.energy < _DEEP_MINIMUM * top for minimum in minima):
            return True
        images = identified(self._states, planned, hop.path, minima)
        return any(self._is_other_site(image, planned) for image in images)

    def _list_if_new(self, planned: PlannedHop, hop: Hop) -> None:
        """List a hop that failed, or that has a saddle which no listed one has."""
        if not hop.has_barrier:
            self._listed.add(planned)
            return
        assert hop.path is not None
        for step in elementary_hops(self._states, planned, hop.path):
            if self._is_new(step):
                self._known.append(step)
                self._listed.add(planned)
        self._sites.add(planned.end.image.state)

    def _is_new(self, step: ElementaryHop) -> bool:
        return not self._states.are_same(step.start, step.end) and not is_among(
            self._states, step, self._known
        )

    def _follow_up(self, planned: PlannedHop, hop: Hop) -> None:
        """Make a hop of its own of each new saddle on a path that is long, or that leads elsewhere."""
        path = hop.path
        assert path is not None
        minima = [planned.configuration_at(self._states.host, path, minimum) for minimum in path.minima]
        leaves_an_antisite = any(map(has_antisite, minima))
        if leaves_an_antisite and self._states.is_vacancy:
            return  # That takes an exchange, which is sought apart from the network.
        if leaves_an_antisite or not all(map(is_point_defect, minima)):
            self._listed.add(planned)  # It is no longer the same defect, and cannot be followed.
            return
        images = identified(self._states, planned, path, path.minima)
        self._steps[planned] = elementary_hops(self._states, planned, path, images)
        for number, step in enumerate(self._steps[planned]):
            if not self._is_new(step) or is_among(self._states, step, self._met):
                continue
            self._met.append(step)
            first, second = number, number + 1
            if self._levels.of_state(step.end.state) < math.inf == self._levels.of_state(step.start.state):
                first, second = second, first
            before, after = path.minima[first], path.minima[second]
            mechanism = mechanism_along(
                self._states, images[first], images[second], path.frame(before.frame), path.frame(after.frame)
            )
            found = replace(
                self._planner.hop(images[first], images[second], mechanism), saddle_guess=step.saddle
            )
            self._untried[found] = _Untried(path.saddles[number].energy - before.energy, step.saddle)

    def _outcome(self) -> Explored:
        ceiling = self._ceiling()
        unfinished = [hop for hop in self._untried if self._height(hop) < ceiling]
        left_out = [hop for hop in (*self._untried, *self._unbounded) if hop not in unfinished]
        # A path stays on the list if one of its saddles matters, and could not be had in any other way.
        for planned, steps in self._steps.items():
            if not unfinished and any(self._top(step) < ceiling and self._is_new(step) for step in steps):
                self._listed.add(planned)
        listed = [planned for planned in self._computed if planned in self._listed]
        listed.sort(key=lambda hop: (hop.start.image.state, np.round(hop.distance, 3)))
        return Explored(
            hops={planned: self._computed[planned] for planned in listed},
            left_out=[hop.name for hop in left_out],
            unfinished=[hop.name for hop in unfinished],
        )

    def _top(self, step: ElementaryHop) -> float:
        """The energy of a saddle above the lowest site; infinite if neither of its ends is reached."""
        ends = (step.start, step.start_level), (step.end, step.end_level)
        return min(
            self._levels.of_state(end.state) + float(step.saddle_level[0] - level[0]) for end, level in ends
        )
