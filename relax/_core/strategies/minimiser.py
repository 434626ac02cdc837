"""What every strategy shares: the current point, the history and the loop."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .. import reasons
from ..history import Step
from ..objective import Objective, is_finite, norm
from ..outcome import Outcome, Solution, Stop, Verdict
from ..problem import ORDINARY_SADDLE, Array, Point, Problem, Settings, check_limits
from ..reasons import Reason
from ..state import RunState
from .kinks import KinkWatch
from .monitor import ProgressMonitor

# A saved state belongs to the present function if the energy repeats to round-off, and the largest force
# roughly: near a minimum it is mostly noise.
_SAME_ENERGY = 1e-10
_SAME_FMAX = 0.5


class Minimiser(ABC):
    """A run in progress. Making one evaluates the start; `judge` and `advance` then alternate.

    Attributes:
        current: The last point that was accepted.
        verdict: What is known of the curvature there.
        outcome: None while the run can go on.
        history: One record for each step, the start included.
        direction: The direction s (n,) of the last step.
        pivots: The diagonal of D in the factorisation H = LDLᵀ behind that step, if there was one.
        criterion: The test of 1972 that has ended a classic run.
    """

    def __init__(self, problem: Problem, x0: Array, settings: Settings) -> None:
        x = np.array(x0, dtype=float).ravel()
        if not np.isfinite(x).all():
            raise ValueError("The starting point holds NaN or infinity: give finite coordinates.")
        self.problem = problem
        self.settings = settings
        self.objective = Objective(problem)
        self.history: list[Step] = []
        self.direction: Array | None = None
        self.pivots: Array | None = None
        self.criterion: str | None = None
        self.verdict = Verdict()
        self.outcome: Outcome | None = None
        self._reason: Reason | str = ""
        self._caller_says_small: bool | None = None
        self._start_time = time.perf_counter()

        self.current = Point(x, math.nan, np.full_like(x, math.nan), math.nan)
        try:
            self.current = self.objective.evaluate(x)
            self.objective.check_hazard(x)
            if not is_finite(self.current):
                raise Stop(Outcome.NON_FINITE, reasons.NotFinite("at the start"))
        except Stop as stop:
            self.end(stop.outcome, stop.reason)
        self._start_failed = self.outcome is not None

        self.monitor = ProgressMonitor(problem, self.current, settings.maxstep)
        self._kinks = KinkWatch(problem, ridges=settings.order > 0)
        self._unrounded_energy: float | None = None  # The true energy at the end of a run that holds kinks.
        self._record("start")

    @abstractmethod
    def _judge(self) -> None:
        """Update `verdict`, and end the run or raise Stop if it is over."""

    @abstractmethod
    def _advance(self) -> None:
        """Move `current` and record the step, or end the run or raise Stop."""

    @abstractmethod
    def state(self) -> RunState:
        """What the run has learnt, from which `restore` continues it at the same point."""

    @abstractmethod
    def restore(self, state: RunState) -> None:
        """Continue the run that left this state here. That of another strategy or solver is ignored."""

    @property
    def holds_kinks(self) -> bool:
        """Whether `current` belongs to the function with some kinks rounded off."""
        return self._kinks.count > 0

    def run(self, fmax: float, steps: int | None = None) -> Iterator[Step]:
        """Yield the current record, then one for each step until the run ends."""
        check_limits(fmax, steps)
        step_limit = math.inf if steps is None else steps
        self.renew()
        self.judge(fmax)
        yield self.history[-1]
        taken = 0
        while self.outcome is None and taken < step_limit:
            if not self.advance():
                return
            taken += 1
            self.judge(fmax)
            yield self.history[-1]

    def renew(self) -> None:
        """Let a run that has ended go on, with another tolerance for example."""
        if self.outcome is None or self._start_failed:
            return
        self.outcome = None
        self.criterion = None
        self._unrounded_energy = None
        self.monitor.renew()

    def judge(self, fmax: float, small: bool | None = None) -> None:
        """Examine the current point and decide whether the run is over.

        `small` is the caller's own answer to whether the forces are small enough, in place of `fmax`.
        """
        if self.outcome is not None:
            return
        self.objective.tolerance = fmax
        self._caller_says_small = small
        if self._is_frozen():
            self.verdict = Verdict("exact", negative_modes=0, threshold=0.0)
            self.end(Outcome.CONVERGED, "nothing is free to move")
        else:
            self._attempt(self._revise_kinks_and_judge)
        self._update_last_record()

    def advance(self) -> bool:
        """Take a step from a judged point. If there is none to take, end the run and return False."""
        records_before = len(self.history)
        self._attempt(self._advance)
        has_moved = len(self.history) > records_before
        if not has_moved:
            self._update_last_record()
        return has_moved

    def end(self, outcome: Outcome, reason: Reason | str) -> None:
        """End the run at the current point."""
        self.outcome = outcome
        self._reason = reason

    def solution(self) -> Solution:
        """The state of the run; one that has not ended counts as having reached its step limit."""
        outcome = self.outcome or Outcome.STEP_LIMIT
        reason = self._reason
        if self.outcome is None:
            reason = reasons.OutOfSteps(self.current.fmax, steps=len(self.history) - 1)
        if self.verdict.negative_modes and outcome in (Outcome.STEP_LIMIT, Outcome.STALLED):
            reason = self._with_negative_modes(reason, is_stationary=False)
        pairs_on_cutoffs = self._kinks.count if outcome is Outcome.CONVERGED else 0
        if pairs_on_cutoffs:
            reason = reasons.OnCutoffs(reason, pairs_on_cutoffs)
        return Solution(
            x=self.current.x,
            energy=self._true_energy(),
            gradient=self.current.g,
            outcome=outcome,
            reason=reason,
            verification=self.verdict.verification,
            threshold=self.verdict.threshold,
            negative_modes=self.verdict.negative_modes,
            history=self.history,
            criterion=self.criterion,
            pairs_on_cutoffs=pairs_on_cutoffs,
        )

    def _is_same_function(self, state: RunState) -> bool:
        """If it has changed, the saved curvature is still a fair guess, but saved energies would mislead."""
        same_energy = math.isclose(self.current.f, state.energy, rel_tol=_SAME_ENERGY, abs_tol=_SAME_ENERGY)
        same_force = math.isclose(self.current.fmax, state.fmax, rel_tol=_SAME_FMAX)
        return same_energy and same_force

    def _attempt(self, work: Callable[[], None]) -> None:
        """Judge or advance, with the kinks that have caught the run rounded off."""
        with self._kinks.holding():
            try:
                work()
            except Stop as stop:
                self._halt(stop)
        if self.outcome is not None and self.holds_kinks:
            with suppress(Stop):  # Only a run that has failed can end where there is no energy.
                self._unrounded_energy = self.objective.evaluate(self.current.x).f

    def _halt(self, stop: Stop) -> None:
        """Act on a Stop that a step has raised."""
        self.end(stop.outcome, stop.reason)

    def _revise_kinks_and_judge(self) -> None:
        self._revise_kinks()
        self._judge()

    def _revise_kinks(self, has_stalled: bool = False) -> bool:
        """Hold the kinks that have caught the run and release the others. Say if the function has changed."""
        has_changed = False
        while self._kinks.revise(
            self.current, is_converged=self._forces_are_small(), has_stalled=has_stalled
        ):
            self.current = self.objective.evaluate(self.current.x)
            self._forget_function()
            has_changed = True
            has_stalled = False
            # With small forces the run may end here, so revise until every held pair is on its kink.
            if not self._forces_are_small():
                break
        return has_changed

    def _forget_function(self) -> None:
        """Drop what no longer holds now that other kinks are rounded off."""
        self.verdict = Verdict()
        self.monitor = ProgressMonitor(self.problem, self.current, self.settings.maxstep)

    def _end_at_stationary_point(self, reason: Reason) -> None:
        """End the run on a minimum, unless the point is known to be a saddle."""
        verdict = self.verdict
        threshold = verdict.threshold
        if verdict.negative_modes:
            self.end(Outcome.SADDLE, self._with_negative_modes(reason, is_stationary=True))
        elif threshold is None and not self.settings.check_curvature:
            self.end(Outcome.CONVERGED, reasons.NotChecked(reason))
        elif threshold is None or (self.problem.atomic and threshold > ORDINARY_SADDLE):
            doubt = verdict.doubt or "the Hessian is too inexact to rule one out"
            self.verdict = Verdict(doubt=doubt)
            self.end(Outcome.CONVERGED, reasons.MaybeSaddle(reason, doubt))
        else:
            is_exact = verdict.verification == "exact"
            self.end(Outcome.CONVERGED, reasons.Verified(reason, threshold, is_exact))

    def _with_negative_modes(self, reason: Reason | str, is_stationary: bool) -> Reason:
        assert self.verdict.negative_modes is not None
        is_lower_bound = self.verdict.verification == "iterative"
        return reasons.NegativeCurvature(reason, self.verdict.negative_modes, is_lower_bound, is_stationary)

    def _true_energy(self) -> float:
        return self.current.f if self._unrounded_energy is None else self._unrounded_energy

    def _forces_are_small(self) -> bool:
        if self._caller_says_small is not None:
            return self._caller_says_small
        return self.current.fmax < self.objective.tolerance

    def _is_frozen(self) -> bool:
        """Whether no variable is free to move."""
        return free_variables(self.problem, self.current.x.size) == 0

    def _record(self, method: str, **quantities: Any) -> None:
        """Add the record of a step that has reached `current`. The `quantities` are fields of a `Step`."""
        point = self.current
        self.history.append(
            Step(
                step=len(self.history),
                energy=point.f,
                fmax=point.fmax,
                method=method,
                gradient_norm=norm(point.g),
                **self._costs(),
                **quantities,
            )
        )

    def _update_last_record(self) -> None:
        """Add what the examination of the current point has found, and what it has cost."""
        self.history[-1] = replace(
            self.history[-1],
            energy=self._true_energy(),
            fmax=self.current.fmax,
            negative_modes=self.verdict.negative_modes,
            **self._costs(),
        )

    def _costs(self) -> dict[str, Any]:
        return {
            "evaluations": self.objective.evaluations,
            "hessian_evaluations": self.objective.hessian_evaluations,
            "check_evaluations": self.objective.check_evaluations,
            "seconds": time.perf_counter() - self._start_time,
        }


def free_variables(problem: Problem, n: int) -> int:
    """How many of its n variables the problem's basis leaves."""
    return n if problem.basis is None else int(problem.basis.shape[1])


def pivot_summary(pivots: Array | None) -> dict[str, float]:
    """D(LOW) and D(SML) of 1972: the lowest pivot and the one nearest to zero."""
    if pivots is None or pivots.size == 0:
        return {}
    nearest_to_zero = pivots[np.abs(pivots).argmin()]
    return {"lowest_pivot": float(pivots.min()), "smallest_pivot": float(nearest_to_zero)}
