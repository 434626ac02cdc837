"""The robust strategy: examine the curvature, choose a path, search along it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..objective import Objective, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import Array, Problem, Settings
from ..solvers.base import Solver
from ..solvers.dense import DenseSolver
from ..solvers.iterative import IterativeSolver
from ..solvers.paths import StepPath
from .line_search import Accepted, LineSearch
from .minimiser import Minimiser, pivot_summary

# Measured on defect cells: with more variables than this, products beat a factorisation.
DENSE_SIZE = 700


def choose_solver(problem: Problem, n: int, settings: Settings) -> str:
    """Resolve "auto" to "dense" where that is best, and refuse a dense Hessian that cannot fit."""
    size = n if problem.basis is None else problem.basis.shape[1]
    solver = "dense" if settings.strategy == "classic" else settings.solver
    if solver == "auto" and problem.hessian is not None:
        # A basis may leave few variables of a Hessian that is large to assemble.
        cheap = size <= DENSE_SIZE and n <= 4 * DENSE_SIZE
        solver = "dense" if cheap or problem.hessian_operator is None else "auto"
    if solver == "dense" and problem.require_dense is not None:
        problem.require_dense(size if problem.hessian is None else n)
    return solver


class Robust(Minimiser):
    """Ends only where the force is small and no curvature is negative, or with a named cause.

    `make_solver` replaces the built-in solvers.
    """

    def __init__(
        self,
        problem: Problem,
        x0: Array,
        settings: Settings,
        make_solver: Callable[[Objective], Solver] | None = None,
    ) -> None:
        solver = choose_solver(problem, len(x0), settings)
        super().__init__(problem, x0, settings)
        if make_solver is not None:
            self.solver = make_solver(self.objective)
        elif solver == "dense":
            self.solver = DenseSolver(self.objective, reuse=settings.solver == "auto")
        else:
            self.solver = IterativeSolver(self.objective)
        maxstep = math.inf if settings.maxstep is None else settings.maxstep
        self._search = LineSearch(self.objective, maxstep)
        self._largest_radius = maxstep if problem.atomic else math.inf
        self._radius = self._largest_radius
        self._obstacle: Stop | None = None  # the collapse or NaN that shortened the last step
        self._recheck_below = math.inf  # the force below which a failed verification is worth repeating
        self._lowest_stall = math.inf  # the lowest energy at which a stall has been examined

    def state(self) -> dict[str, Any]:
        search = self._search
        return super().state() | {
            "source": self.solver.state(),
            "radius": self._radius,
            "gate": self._recheck_below,
            "search": [search.measured_noise, search.bias, search.first_energy, search.first_force],
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.solver.restore(state["source"])
        if not self._is_same_function(state):
            return
        self._radius, self._recheck_below = (
            min(float(state["radius"]), self._largest_radius),
            float(state["gate"]),
        )
        search = self._search
        search.measured_noise, search.bias, search.first_energy, search.first_force = state["search"]

    def _judge(self) -> None:
        point = self.current
        small = self._forces_are_small()
        if small and not self.settings.check_curvature:
            self.verdict = Verdict()
            self._conclude(self._force_in_words())
            return
        self.verdict = self.solver.examine(point, final=small and point.fmax < self._recheck_below)
        # A verification that was due and found nothing either way leaves the curvature unknown.
        negative = self.verdict.negative_modes
        if small and (negative == 0 or (negative is None and point.fmax < self._recheck_below)):
            self._conclude(self._force_in_words())
        else:
            self.monitor.check(point, self.solver.patience, self._obstacle, self.objective.tolerance)

    def _forget_function(self) -> None:
        super()._forget_function()
        self.solver.forget_function()
        self._radius = self._largest_radius

    def _advance(self) -> None:
        step = self._find_step()
        if step is None:
            return
        old, solver = self.current, self.solver
        move, new = step.move, step.point
        if self.verdict.verification == "iterative" and self.problem.atomic:
            # Residual forces bend soft modes by about force / Å: relax well below that before checking.
            self._recheck_below = 0.1 * abs(move.curvature) / float(move.s @ move.s)
            self._recheck_below = max(self._recheck_below, 10 * solver.check.noise if solver.check else 0.0)
        quantities = {
            "negative_pivots": self.verdict.negative_modes,
            "gradient_curvature": solver.gradient_curvature,
            **pivot_summary(solver.pivots),
        }
        self.current, self.verdict, self._obstacle = new, Verdict(), step.obstacle
        self.direction, self.pivots = move.s / step.factor, solver.pivots
        length = norm(new.x - old.x)
        self._record(
            move.method,
            trials=1,
            interpolations=step.trials - 1,
            previous_energy=old.f,
            slope=float(old.g.dot(self.direction)),
            curvature=move.curvature / step.factor**2,
            direction_norm=norm(self.direction),
            step_length=length,
            step_factor=step.factor,
            **quantities,
        )
        solver.learn(old, new, move)
        self.monitor.note(new, length, self._search.noise(old), step.obstacle is not None)
        self._resize(step)

    def _find_step(self) -> Accepted | None:
        point = self.current
        try:
            path = self.solver.path(point, self._radius)
            return self._search(point, path, self._first_radius(path))
        except Stop as stop:
            if stop.outcome is Outcome.STALLED and self.solver.forget():
                self.verdict = self.solver.examine(point, final=False)
                return self._find_step()
            if stop.outcome is not Outcome.STALLED:
                raise
            if self._revise_kinks(has_stalled=True):
                self._judge()
                return None if self.outcome else self._find_step()
            if self._stalls_on_saddle():
                return self._find_step()
            self._end_stall(stop)
            return None

    def _first_radius(self, path: StepPath) -> float:
        """Until a step has shown how far the model holds, the size of x stands in where one is needed."""
        if self._radius < math.inf or not (self.verdict.negative_modes or path(1.0).method == "curvature"):
            return self._radius
        return 1.0 if self.problem.atomic else max(self.solver.measure(self.current.x), 1.0)

    def _resize(self, step: Accepted) -> None:
        """Adapt the trust radius to the ratio of the step's gain to the model's."""
        length = step.move.length
        if self.problem.atomic and not self.solver.keeps_radius:
            return
        if step.ratio < 0.25:
            self._radius = 0.5 * length
        elif step.trials > 1 and step.ratio < 0.75:
            self._radius = length
        elif step.trials > 1 or self._radius == math.inf:
            self._radius = 2 * length
        elif step.ratio > 0.75:
            self._radius = max(self._radius, 2 * length)
        self._radius = min(self._radius, self._largest_radius)

    def _halt(self, stop: Stop) -> None:
        if stop.outcome is Outcome.STALLED:
            if self.monitor.best is not self.current:
                self.current, self.verdict = self.monitor.best, Verdict()
            try:
                if self._stalls_on_saddle():
                    self.monitor.renew()
                else:
                    self._end_stall(stop)
                return
            except Stop as other:
                stop = other
        super()._halt(stop)

    def _stalls_on_saddle(self) -> bool:
        """Verify a point at which the run has stalled, and say whether that opens a new way down."""
        if self.verdict.negative_modes is not None or not self.settings.check_curvature:
            return False
        self.verdict = self.solver.examine(self.current, final=True)
        lower = self.current.f < self._lowest_stall - self._search.noise(self.current)
        self._lowest_stall = min(self._lowest_stall, self.current.f)
        return bool(self.verdict.negative_modes) and lower

    def _end_stall(self, stop: Stop) -> None:
        point = self.current
        if self.verdict.negative_modes and (bound := self.solver.is_slight(point)) is not None:
            # The energy does not bear this curvature out, so the Hessian is less accurate than it seemed.
            self.verdict = replace(self.verdict, negative_modes=0, threshold=bound)
        elif self.verdict.negative_modes and self.solver.check and self.solver.check.noise:
            self.verdict = Verdict(
                doubt="the forces show a way down, but through their noise no step finds it"
            )
        if self._forces_are_small():
            self._conclude(self._force_in_words())
        else:
            self.end(Outcome.STALLED, f"{stop.detail}; {self._force_in_words()}")

    def _force_in_words(self) -> str:
        bias = self._search.bias
        caveat = (
            f" (forces differ from the slope of the energy by {bias:.1g})" if bias > self.current.fmax else ""
        )
        return f"the largest force is {self.current.fmax:.3g}{caveat}"
