"""The stages of a migration: relax the starts, plan the hops between their states, compute and join those."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..._base import JobProgress, Note, NoteKind
from ..._defects.placement import place_in
from ..._defects.relaxation import relax
from ..._defects.results.defect import DefectResult
from ..._defects.setup import Setup
from ..._jobs import Runner
from ..._records.provenance import HopSettings
from ...structures import Interstitial, Vacancy
from ...structures._interface import Placement
from .folder import MigrationFolder
from .hop_result import Hop
from .joining import with_hops
from .planning.plan import HopPlanner, default_distance
from .planning.planned_hop import PlannedHop
from .planning.routes import unequal_twins
from .planning.starts import Start, find_states, fixed_members, starts_like
from .planning.subgroup import Subgroup
from .result import MigrationResult
from .solving.placement import hop_placement
from .solving.solver import HopSolver

_STATE_TOLERANCE = 1.0  # eV. A state gives only its structure, for which any size that holds it will do.

# How far an ion may move as the end of a hop relaxes, in mean spacings between ions.
# From a state that was relaxed: no further than would take it off its site.
_MOVE_FROM_MINIMUM = 0.25
# From one that was not, or that a fixed defect disturbs: less than halfway to the next site.
_MOVE_FROM_GUESS = 0.45

BLOCKED_HOP = NoteKind("blocked hop", "The hop {hop} leads through an ion, and is left out.")
_START_DID_NOT_RELAX = NoteKind("start did not relax", "The {start} did not relax. {reason}")


@dataclass(frozen=True, eq=False)
class MigrationStages:
    """Runs the jobs of one migration.

    Attributes:
        of_states, of_hops: How the starts are relaxed, and how the hops are computed.
        mobile, fixed: The member of the defect that hops, and those that stay.
        settings: The user's `max_distance` and `vibrating`.
        executor, folder, bar: As in `Runner`.
    """

    of_states: Setup
    of_hops: Setup
    mobile: Start
    fixed: Placement | None
    settings: HopSettings
    executor: Any
    folder: MigrationFolder | None
    bar: JobProgress

    def complete(self, blank: MigrationResult) -> MigrationResult:
        """A result that has no hops yet, with its hops, sites and network, and with further notes."""
        host = self.of_hops.host
        group = Subgroup(host.atoms, self.of_hops.embedding.kept_operations())
        starts = starts_like(host, self.mobile, group)
        relaxed, failures = self._relax_starts(starts)
        states, notes = find_states(host, starts, relaxed, group)

        max_distance = self.settings.max_distance or default_distance(states)
        planner = HopPlanner(
            states,
            max_distance,
            any_knock_on=self.settings.max_distance is None,
            fixed=fixed_members(self.fixed),
        )
        planned, blocked = planner.plan()
        ends_are_minima = self.fixed is None and len(relaxed) == len(starts)
        hops = self._compute_hops(planned, ends_are_minima)
        hops |= self._compute_hops(unequal_twins(host, group, hops, planner.fixed), ends_are_minima)

        notes += self._notes_on(failures)
        notes += [BLOCKED_HOP(hop=hop.name) for hop in blocked]
        # Any other start that failed was taken as it stood, so only these can have cost a state.
        lost_voids = [start for start in failures if isinstance(start, Interstitial) and start != self.mobile]
        result = replace(
            blank,
            max_distance=max_distance,
            missing=tuple(f"the {self._name_of(start)}" for start in lost_voids),
            notes=(*blank.notes, *notes),
        )
        return with_hops(result, states, hops, is_alone=self.fixed is None)

    def _relax_starts(self, starts: Sequence[Start]) -> tuple[dict[Start, DefectResult], dict[Start, str]]:
        """The results of the starts that converged, and the reason for each that did not."""
        if self.fixed is not None and isinstance(self.mobile, Vacancy):
            # A fixed defect may hold a vacancy on a site that it would leave in the perfect crystal.
            return {}, {}

        def make_task() -> Callable[[Start], dict[str, Any]]:
            placements = [place_in(self.of_states.host, start) for start in starts]
            embedding = self.of_states.embedding.prepared(placements, margin=0.0)
            setup = replace(self.of_states, embedding=embedding.with_tolerance(_STATE_TOLERANCE))
            return partial(_relax_start, setup)

        runner: Runner[Any, Any] = Runner(self.executor, DefectResult.from_dict, self.folder, self.bar)
        runner.run(starts, make_task)
        relaxed = {run.job: run.result for run in runner.finished if run.result.converged}
        reasons = {run.job: run.result.message for run in runner.finished} | dict(runner.crashed)
        return relaxed, {start: reasons[start] for start in starts if start not in relaxed}

    def _compute_hops(self, planned: Sequence[PlannedHop], ends_are_minima: bool) -> dict[PlannedHop, Hop]:
        """The result of each hop, in order. One whose job raised an error has that as its message."""
        host = self.of_hops.host
        largest_move = host.spacing * (_MOVE_FROM_MINIMUM if ends_are_minima else _MOVE_FROM_GUESS)

        def make_task() -> Callable[[PlannedHop], dict[str, Any]]:
            placements = [hop_placement(host, hop, self.fixed) for hop in planned]
            setup = replace(self.of_hops, embedding=self.of_hops.embedding.prepared(placements, margin=0.0))
            return partial(_solve_hop, HopSolver(setup, self.fixed, largest_move, self.settings.vibrating))

        runner: Runner[Any, Any] = Runner(self.executor, Hop.from_dict, self.folder, self.bar)
        runner.run(planned, make_task)
        results = {run.job: run.result for run in runner.finished}
        results |= {hop: hop.with_outcome("error", reason) for hop, reason in runner.crashed}
        return {hop: results[hop] for hop in planned}

    def _notes_on(self, failures: Mapping[Start, str]) -> list[Note]:
        return [
            _START_DID_NOT_RELAX(start=self._name_of(start), reason=reason)
            for start, reason in failures.items()
        ]

    def _name_of(self, start: Start) -> str:
        name = place_in(self.of_states.host, start).name
        return f"{name} at {start.position}" if isinstance(start, Interstitial) else name


def _relax_start(setup: Setup, start: Start) -> dict[str, Any]:
    """A worker's task."""
    return relax(setup, start).to_dict()


def _solve_hop(solver: HopSolver, planned: PlannedHop) -> dict[str, Any]:
    """A worker's task."""
    return solver.solve(planned).to_dict()
