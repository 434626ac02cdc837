"""The stages of a migration: relax the starts, compute the hops between their states, and join those."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..._base import Note, NoteKind
from ..._defects.placement import place_in
from ..._defects.results.defect import DefectResult
from ..._records.provenance import HopSettings
from ...structures import Interstitial, Vacancy
from .exploring import Exploration, margin_above
from .hop_result import Hop
from .jobs import MigrationJobs
from .joining import Levels, has_rate, with_hops
from .planning.chosen import chosen_hops
from .planning.exchanges import antisite_exchanges, solute_exchanges
from .planning.plan import HopPlanner, long_distance, short_distance
from .planning.planned_hop import PlannedHop
from .planning.starts import Start, find_states, fixed_members, lowest_mobile_state, starts_like
from .planning.states import States
from .result import MigrationResult

# In eV above the lowest state, as the starts give their energies:
_AS_LOW = 0.02  # A start that is this low is as good a ground state, and the user's own comes first.
_LOW = 0.4  # States up to here hold a share of the defects that counts, in a hot crystal.

BLOCKED_HOP = NoteKind("blocked hop", "The hop {hop} leads through an ion, and is left out.")
_START_DID_NOT_RELAX = NoteKind("start did not relax", "The {start} did not relax. {reason}")
_LOWEST_SITE_UNEXPLORED = NoteKind(
    "lowest site unexplored",
    "The lowest site, {site}, was only met on the way, and may have other hops; leave max_distance out to "
    "go on from there.",
)
_UNFINISHED_NETWORK = NoteKind(
    "unfinished network", "The defect has too many states to explore, and {count} hops are left untried."
)
_LACKS_LOWER_HOP = NoteKind(
    "lacks a lower hop",
    "There is no diffusivity, since the network lacks the hop {hop}, which is lower than those that cross "
    "the crystal. {reason}",
)
_LEAVES_AN_ANTISITE = "It leaves an antisite behind, so the vacancy does not move on its own."
_HAS_NO_FREQUENCY = "Its attempt frequency is not known."
_ONE_HOP = "One chosen hop gives no diffusivity; for the whole network, do not say where the defect hops to."


@dataclass(frozen=True, eq=False)
class MigrationStages:
    """Runs one migration.

    Attributes:
        jobs: Relaxes starts and computes hops.
        mobile: The member of the defect that hops.
        settings: The user's choice of hops.
    """

    jobs: MigrationJobs
    mobile: Start
    settings: HopSettings

    def complete(self, blank: MigrationResult) -> MigrationResult:
        """A result that has no hops yet, with its hops, sites and network, and with further notes."""
        host = self.jobs.of_hops.host
        starts = starts_like(host, self.mobile, self.jobs.group)
        relaxed: dict[Start, DefectResult] = {}
        failures: dict[Start, str] = {}
        # A fixed defect may hold a vacancy on a site that it would leave in the perfect crystal.
        if self.jobs.fixed is None or not isinstance(self.mobile, Vacancy):
            relaxed, failures = self.jobs.relaxed(starts)
        lowest: DefectResult | None = None
        of_search: list[Note] = []
        if self.settings.search and relaxed:
            lowest, of_search = lowest_mobile_state(self.jobs.lowest_state(relaxed))
        states, energies, notes = find_states(host, starts, relaxed, lowest, self.jobs.group)

        # Any other start that failed was taken as it stood, so only these can have cost a state.
        lost_voids = [start for start in failures if isinstance(start, Interstitial) and start != self.mobile]
        result = replace(
            blank,
            missing=tuple(f"the {self._name_of(start)}" for start in lost_voids),
            notes=(*blank.notes, *of_search, *notes, *self._notes_on(failures)),
        )
        jobs = replace(self.jobs, ends_are_minima=self.jobs.fixed is None and len(relaxed) == len(starts))
        if self.settings.to is not None:
            return self._chosen_hop(result, jobs, states)
        if self.jobs.fixed is not None:
            return self._beside_fixed(result, jobs, states)
        return self._alone(result, jobs, states, energies)

    def _chosen_hop(self, result: MigrationResult, jobs: MigrationJobs, states: States) -> MigrationResult:
        """Each way to the place that the user has named."""
        assert self.settings.to is not None
        planned = chosen_hops(states, fixed_members(jobs.fixed), self.settings.to)
        if planned[0].mechanism == "exchange":
            jobs = replace(jobs, ends_are_minima=False)
        result = replace(result, max_distance=max(hop.distance for hop in planned), refusal=_ONE_HOP)
        return with_hops(result, states, jobs.hops(planned), ground=None)

    def _beside_fixed(self, result: MigrationResult, jobs: MigrationJobs, states: States) -> MigrationResult:
        """The hops from where the defect is. They form no network."""
        result, hops = self._all_within_reach(result, jobs, states, ground=0)
        lowest = min((hop.barrier for hop in hops.values() if hop.has_barrier), default=math.inf)
        hops |= self._antisite_exchanges(jobs, states, Levels({0: 0.0}, lowest), result.max_distance)
        return with_hops(result, states, hops, ground=None)

    def _alone(
        self, result: MigrationResult, jobs: MigrationJobs, states: States, energies: Mapping[int, float]
    ) -> MigrationResult:
        """The network that the ground state reaches, out to the user's distance or until it is complete."""
        ground = _states_up_to(_AS_LOW, energies)[0]
        n_of_starts = len(states)
        if self.settings.max_distance is None:
            result, hops = self._explored(result, jobs, states, ground, _states_up_to(_LOW, energies))
        else:
            result, hops = self._all_within_reach(result, jobs, states, ground)
        levels = Levels.of_hops(states, hops, ground)
        hops |= self._antisite_exchanges(jobs, states, levels, result.max_distance)
        result = with_hops(result, states, hops, ground)

        lowest = min(levels.of_reached, key=levels.of_state)
        if lowest >= n_of_starts and self.settings.max_distance is not None:
            result = replace(result, notes=(*result.notes, _LOWEST_SITE_UNEXPLORED(site=states[lowest].name)))
        lack = _lower_hop_lacking(hops, levels)
        if lack is None:
            return result
        return replace(result, network=None, refusal=str(lack), notes=(*result.notes, lack))

    def _explored(
        self, result: MigrationResult, jobs: MigrationJobs, states: States, ground: int, low_states: list[int]
    ) -> tuple[MigrationResult, dict[PlannedHop, Hop]]:
        """The elementary hops that matter, and the result with what was left out."""
        reach = long_distance(states, low_states)
        planner = HopPlanner(states, reach, any_knock_on=True, fixed=fixed_members(None))
        # Each sublattice of a vacancy may conduct on its own, so all that hold it have to be joined.
        seeds = low_states if states.is_vacancy else [ground]
        explored = Exploration(planner, short_distance(states), seeds, jobs).run()
        longest = max([reach, *(hop.distance for hop in explored.hops)])  # A knock-on may go further.
        result = replace(result, max_distance=longest, left_out=tuple(explored.left_out))
        if explored.unfinished:
            result = replace(
                result,
                missing=(*result.missing, *(f"the untried hop {name}" for name in explored.unfinished)),
                notes=(*result.notes, _UNFINISHED_NETWORK(count=len(explored.unfinished))),
            )
        return result, explored.hops

    def _all_within_reach(
        self, result: MigrationResult, jobs: MigrationJobs, states: States, ground: int
    ) -> tuple[MigrationResult, dict[PlannedHop, Hop]]:
        """Every hop out to one distance, and the result with that distance and a note on each blocked hop."""
        reach = self.settings.max_distance or short_distance(states)
        fixed = fixed_members(jobs.fixed)
        planner = HopPlanner(states, reach, any_knock_on=self.settings.max_distance is None, fixed=fixed)
        planned, blocked = planner.plan(ground)
        planned += solute_exchanges(states, fixed, planner.reach)
        if not planned and not antisite_exchanges(states, 0, fixed, planner.reach):
            raise ValueError(
                f"The defect has no hop of up to {reach:g} Å; give a larger max_distance, or leave it out."
            )
        notes = (*result.notes, *(BLOCKED_HOP(hop=hop.name) for hop in blocked))
        return replace(result, max_distance=reach, notes=notes), jobs.hops(planned)

    def _antisite_exchanges(
        self, jobs: MigrationJobs, states: States, levels: Levels, reach: float
    ) -> dict[PlannedHop, Hop]:
        """The hops of unlike neighbours into a vacancy that may matter, and end in a minimum."""
        fixed = fixed_members(jobs.fixed)
        planned = [
            hop for state in levels.of_reached for hop in antisite_exchanges(states, state, fixed, reach)
        ]
        if not planned:
            return {}
        jobs = replace(jobs, ends_are_minima=False)
        ceiling = levels.crossing + margin_above(levels.crossing, states.host)
        low_enough = [
            hop
            for hop, bound in jobs.bounds(planned).items()
            if bound.energy is not None and levels.of_state(hop.start.image.state) + bound.energy < ceiling
        ]
        return {each: hop for each, hop in jobs.hops(low_enough).items() if hop.outcome != "no minimum"}

    def _notes_on(self, failures: Mapping[Start, str]) -> list[Note]:
        return [
            _START_DID_NOT_RELAX(start=self._name_of(start), reason=reason)
            for start, reason in failures.items()
        ]

    def _name_of(self, start: Start) -> str:
        name = place_in(self.jobs.of_states.host, start).name
        return f"{name} at {start.position}" if isinstance(start, Interstitial) else name


def _states_up_to(height: float, energies: Mapping[int, float]) -> list[int]:
    """Those that lie at most `height` eV above the lowest, in order; the first if none has an energy."""
    return [state for state, energy in energies.items() if energy <= min(energies.values()) + height] or [0]


def _lower_hop_lacking(hops: Mapping[PlannedHop, Hop], levels: Levels) -> Note | None:
    """A note on a hop that is no part of the network, if it is lower than those that cross the crystal."""
    for planned, hop in hops.items():
        is_exchange = hop.mechanism == "exchange"
        if not hop.has_barrier or (has_rate(hop) and not is_exchange):
            continue
        if levels.of_state(planned.start.image.state) + hop.barrier < levels.crossing:
            reason = _LEAVES_AN_ANTISITE if is_exchange else _HAS_NO_FREQUENCY
            return _LACKS_LOWER_HOP(hop=hop.name, reason=reason)
    return None
