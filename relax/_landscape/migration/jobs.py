"""The jobs of a migration, which run on workers and are kept in its folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..._base import JobProgress
from ..._defects.placement import place_in
from ..._defects.relaxation import relax
from ..._defects.results.defect import DefectResult
from ..._defects.setup import Setup
from ..._jobs import Runner
from ...structures._interface import Placement
from ..search import lowest_state
from .folder import MigrationFolder
from .hop_result import Hop
from .planning.planned_hop import PlannedHop
from .planning.routes import unequal_twins
from .planning.starts import Start, fixed_members
from .planning.subgroup import Subgroup
from .solving.bound import Bounding, HopBound, bound_hop
from .solving.placement import hop_placement
from .solving.solver import HopSolver

_STATE_TOLERANCE = 1.0  # eV. A state gives only its structure, for which any size that holds it will do.

# How far an ion may move as the end of a hop relaxes, in mean spacings between ions.
# From a state that was relaxed: no further than would take it off its site.
_MOVE_FROM_MINIMUM = 0.25
# From one that was not, or that a fixed defect disturbs: less than halfway to the next site.
_MOVE_FROM_GUESS = 0.45


@dataclass(frozen=True, eq=False)
class MigrationJobs:
    """Relaxes starts, and bounds and computes hops, in batches.

    Attributes:
        of_states, of_hops: How the starts are relaxed, and how the hops are computed.
        group: The operations under which two hops have the same barrier.
        fixed: The members of the defect that stay.
        vibrating: As in `migration`.
        executor, folder, bar: As in `Runner`.
        ends_are_minima: Whether the states between which the hops are planned have been relaxed.
    """

    of_states: Setup
    of_hops: Setup
    group: Subgroup
    fixed: Placement | None
    vibrating: int | None
    executor: Any
    folder: MigrationFolder | None
    bar: JobProgress
    ends_are_minima: bool = False

    def relaxed(self, starts: Sequence[Start]) -> tuple[dict[Start, DefectResult], dict[Start, str]]:
        """The results of the starts that converged, and the reason for each that did not."""

        runner: Runner[Any, Any] = Runner(self.executor, DefectResult.from_dict, self.folder, self.bar)
        runner.run(starts, lambda: partial(_relax_start, self._setup_for(starts)))
        relaxed = {run.job: run.result for run in runner.finished if run.result.converged}
        reasons = {run.job: run.result.message for run in runner.finished} | dict(runner.crashed)
        return relaxed, {start: reasons[start] for start in starts if start not in relaxed}

    def lowest_state(self, relaxed: Mapping[Start, DefectResult]) -> DefectResult:
        """The result of a search that goes on from some `relaxed` starts."""
        runner: Runner[Any, Any] = Runner(self.executor, DefectResult.from_dict, self.folder, self.bar)
        return lowest_state(self._setup_for(list(relaxed)), list(relaxed.values()), runner)

    def bounds(self, planned: Sequence[PlannedHop]) -> dict[PlannedHop, HopBound]:
        """The least barrier of each hop, in order. One whose job raised an error has none."""
        runner: Runner[Any, Any] = Runner(self.executor, HopBound.from_dict, self.folder, self.bar)
        runner.run(
            [Bounding(hop) for hop in planned],
            lambda: partial(_bound_hop, self._prepared_for(planned), self.fixed),
        )
        bounds = {run.job.hop: run.result for run in runner.finished}
        return {hop: bounds.get(hop, HopBound()) for hop in planned}

    def hops(self, planned: Sequence[PlannedHop]) -> dict[PlannedHop, Hop]:
        """The result of each hop in order, and then those of its twins in a supercell of low symmetry."""
        hops = self._solved(planned)
        return hops | self._solved(
            unequal_twins(self.of_hops.host, self.group, hops, fixed_members(self.fixed))
        )

    def _solved(self, planned: Sequence[PlannedHop]) -> dict[PlannedHop, Hop]:
        """A hop whose job raised an error has that as its message."""
        spacings = _MOVE_FROM_MINIMUM if self.ends_are_minima else _MOVE_FROM_GUESS
        largest_move = spacings * self.of_hops.host.spacing

        def make_task() -> Callable[[PlannedHop], dict[str, Any]]:
            solver = HopSolver(self._prepared_for(planned), self.fixed, largest_move, self.vibrating)
            return partial(_solve_hop, solver)

        runner: Runner[Any, Any] = Runner(self.executor, Hop.from_dict, self.folder, self.bar)
        runner.run(planned, make_task)
        results = {run.job: run.result for run in runner.finished}
        results |= {hop: hop.with_outcome("error", reason) for hop, reason in runner.crashed}
        return {hop: results[hop] for hop in planned}

    def _setup_for(self, starts: Sequence[Start]) -> Setup:
        placements = [place_in(self.of_states.host, start) for start in starts]
        embedding = self.of_states.embedding.prepared(placements, margin=0.0)
        return replace(self.of_states, embedding=embedding.with_tolerance(_STATE_TOLERANCE))

    def _prepared_for(self, planned: Sequence[PlannedHop]) -> Setup:
        placements = [hop_placement(self.of_hops.host, hop, self.fixed) for hop in planned]
        return replace(self.of_hops, embedding=self.of_hops.embedding.prepared(placements, margin=0.0))


def _relax_start(setup: Setup, start: Start) -> dict[str, Any]:
    """A worker's task."""
    return relax(setup, start).to_dict()


def _bound_hop(setup: Setup, fixed: Placement | None, job: Bounding) -> dict[str, Any]:
    """A worker's task."""
    return bound_hop(setup, fixed, job.hop).to_dict()


def _solve_hop(solver: HopSolver, planned: PlannedHop) -> dict[str, Any]:
    """A worker's task."""
    return solver.solve(planned).to_dict()
