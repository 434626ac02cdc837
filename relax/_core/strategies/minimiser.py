"""What both strategies share: the current point, the history and the loop."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..history import Step
from ..objective import Objective, is_finite, norm
from ..outcome import Outcome, Solution, Stop, Verdict, describe_kinks, explain
from ..problem import ORDINARY_SADDLE, Array, Point, Problem, Settings, check_limits
from .kinks import KinkWatch
from .monitor import ProgressMonitor


class Minimiser(ABC):
    """A run in progress. Making one evaluates the start; `judge` and `advance` then alternate.

    `direction` (n,) and `pivots` are the s and the diagonal of D of the last step. `outcome` is None
    while the run can go on.
    """

    def __init__(self, problem: Problem, x0: Array, settings: Settings) -> None:
        x = np.array(x0, dtype=float).ravel()
        if not np.isfinite(x).all():
            raise ValueError("The starting point holds NaN or infinity: give finite coordinates.")
        self.problem, self.settings = problem, settings
        self.objective = Objective(problem)
        self.history: list[Step] = []
        self.direction: Array | None = None
        self.pivots: Array | None = None
        self.criterion: str | None = None
        self.verdict = Verdict()
        self.outcome: Outcome | None = None
        self._detail = ""
        self._small: bool | None = None
        self._clock = time.perf_counter()
        self.current = Point(x, math.nan, np.full_like(x, math.nan), math.nan)
        try:
            self.current = self.objective.evaluate(x)
            self.objective.check_hazard(x)
            if not is_finite(self.current):
                raise Stop(Outcome.NON_FINITE, "the energy or the gradient is not finite at the start")
        except Stop as stop:
            self.end(stop.outcome, stop.detail)
        self._start_failed = self.outcome is not None
        self.monitor = ProgressMonitor(problem, self.current, settings.maxstep)
        self._kinks = KinkWatch(problem, ridges=settings.order > 0)
        self._unrounded_energy: float | None = None  # at the end of a run that holds kinks
        self._record("start")

    @abstractmethod
    def _judge(self) -> None:
        """Update `verdict`, and end the run or raise Stop if it is over."""

    @abstractmethod
    def _advance(self) -> None:
        """Move `point` and record the step, or end the run or raise Stop."""

    @property
    def holds_kinks(self) -> bool:
        """Whether `current` belongs to the function with some kinks rounded off."""
        return self._kinks.count > 0

    def _forget_function(self) -> None:
        """Drop what no longer holds now that other kinks are rounded off."""
        self.verdict = Verdict()
        self.monitor = ProgressMonitor(self.problem, self.current, self.settings.maxstep)

    def run(self, fmax: float, steps: int | None = None) -> Iterator[Step]:
        """Yield the current record, then one for each step until the run ends."""
        check_limits(fmax, steps)
        self.renew()
        self.judge(fmax)
        yield self.history[-1]
        taken = 0
        while self.outcome is None and (steps is None or taken < steps) and self.advance():
            taken += 1
            self.judge(fmax)
            yield self.history[-1]

    def renew(self) -> None:
        """Let a run that has ended go on, with another tolerance for example."""
        if self.outcome is not None and not self._start_failed:
            self.outcome = self.criterion = self._unrounded_energy = None
            self.monitor.renew()

    def judge(self, fmax: float, small: bool | None = None) -> None:
        """Examine the current point and decide whether the run is over.

        `small` is the caller's own answer to whether the forces are small enough, in place of `fmax`.
        """
        if self.outcome is not None:
            return
        self.objective.tolerance, self._small = fmax, small
        if self._is_frozen():
            self.verdict = Verdict("exact", 0, 0.0)
            self.end(Outcome.CONVERGED, "nothing is free to move")
        else:
            self._attempt(self._revise_kinks_and_judge)
        self._amend()

    def advance(self) -> bool:
        """Take a step from a judged point. If there is none to take, end the run and return False."""
        before = len(self.history)
        self._attempt(self._advance)
        if len(self.history) == before:
            self._amend()
        return len(self.history) > before

    def end(self, outcome: Outcome, detail: str) -> None:
        self.outcome, self._detail = outcome, detail

    def solution(self) -> Solution:
        """The state of the run; one that has not ended counts as having reached its step limit."""
        point, verdict = self.current, self.verdict
        outcome, detail = self.outcome or Outcome.STEP_LIMIT, self._detail
        if self.outcome is None:
            detail = f"the largest force is {point.fmax:.3g} after {len(self.history) - 1} steps"
        if verdict.negative_modes and outcome in (Outcome.STEP_LIMIT, Outcome.STALLED):
            detail += f", and the point has negative curvature in {_directions(verdict)}"
        converged = outcome is Outcome.CONVERGED
        pairs_on_cutoffs = self._kinks.count if converged else 0
        if pairs_on_cutoffs:
            detail += f". {describe_kinks(pairs_on_cutoffs, 'here')}"
        return Solution(
            x=point.x,
            energy=self._energy(),
            gradient=point.g,
            converged=converged,
            outcome=outcome,
            message=explain(outcome, detail),
            verification=verdict.verification,
            threshold=verdict.threshold,
            negative_modes=verdict.negative_modes,
            history=self.history,
            criterion=self.criterion,
            pairs_on_cutoffs=pairs_on_cutoffs,
        )

    def state(self) -> dict[str, Any]:
        """Numbers, arrays and lists of them, from which `restore` continues the run at the same point."""
        return {"energy": self.current.f, "fmax": self.current.fmax, "watch": self.monitor.state()}

    def restore(self, state: dict[str, Any]) -> None:
        if self._is_same_function(state):
            self.monitor.restore(state["watch"])

    def _is_same_function(self, state: dict[str, Any]) -> bool:
        """If it has changed, the saved curvature is still a fair guess, but saved levels would mislead."""
        same_energy = math.isclose(self.current.f, state["energy"], rel_tol=1e-10, abs_tol=1e-10)
        return same_energy and math.isclose(self.current.fmax, state["fmax"], rel_tol=0.5)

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

    def _revise_kinks_and_judge(self) -> None:
        self._revise_kinks()
        self._judge()

    def _revise_kinks(self, has_stalled: bool = False) -> bool:
        """Say whether other kinks are rounded off from now on."""
        has_changed = False
        while self._kinks.revise(
            self.current, is_converged=self._forces_are_small(), has_stalled=has_stalled
        ):
            self.current = self.objective.evaluate(self.current.x)
            self._forget_function()
            has_changed, has_stalled = True, False
            if not self._forces_are_small():  # Otherwise the run may end here, so all must be on their kinks.
                break
        return has_changed

    def _halt(self, stop: Stop) -> None:
        self.end(stop.outcome, stop.detail)

    def _conclude(self, reason: str) -> None:
        """End the run at a stationary point: a minimum, unless it is known to be a saddle."""
        verdict = self.verdict
        if verdict.negative_modes:
            self.end(Outcome.SADDLE, f"{reason}, but the curvature is negative in {_directions(verdict)}")
        elif not self.settings.check_curvature and verdict.threshold is None:
            self.end(Outcome.CONVERGED, f"{reason}; the curvature was not checked")
        elif verdict.threshold is None or (self.problem.atomic and verdict.threshold > ORDINARY_SADDLE):
            doubt = verdict.doubt or "the Hessian is too inexact to rule one out"
            self.verdict = Verdict(doubt=doubt)
            self.end(Outcome.CONVERGED, f"{reason}, but this may be a saddle point: {doubt}")
        else:
            how = "exactly" if verdict.verification == "exact" else "iteratively"
            bound = f"below -{verdict.threshold:.1e}" if verdict.threshold else "negative"
            self.end(Outcome.CONVERGED, f"{reason}, and no curvature is {bound} (verified {how})")

    def _energy(self) -> float:
        return self.current.f if self._unrounded_energy is None else self._unrounded_energy

    def _forces_are_small(self) -> bool:
        return self.current.fmax < self.objective.tolerance if self._small is None else self._small

    def _is_frozen(self) -> bool:
        return self.current.x.size == 0 or (
            self.problem.basis is not None and self.problem.basis.shape[1] == 0
        )

    def _record(self, method: str, **quantities: Any) -> None:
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

    def _amend(self) -> None:
        """Charge the examination of a point to its record."""
        self.history[-1] = replace(
            self.history[-1],
            energy=self._energy(),
            fmax=self.current.fmax,
            negative_modes=self.verdict.negative_modes,
            **self._costs(),
        )

    def _costs(self) -> dict[str, Any]:
        return {
            "evaluations": self.objective.evaluations,
            "hessian_evaluations": self.objective.hessian_evaluations,
            "check_evaluations": self.objective.check_evaluations,
            "seconds": time.perf_counter() - self._clock,
        }


def pivot_summary(pivots: Array | None) -> dict[str, float]:
    """D(LOW) and D(SML) of 1972: the lowest pivot and the one nearest to zero."""
    if pivots is None or pivots.size == 0:
        return {}
    return {"lowest_pivot": float(pivots.min()), "smallest_pivot": float(pivots[np.abs(pivots).argmin()])}


def _directions(verdict: Verdict) -> str:
    count = verdict.negative_modes
    return (
        f"{'at least ' if verdict.verification == 'iterative' else ''}{count} direction{'s' * (count != 1)}"
    )
