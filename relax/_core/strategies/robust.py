"""The robust strategy: examine the curvature, choose a path, search along it."""

import math
from collections.abc import Callable
from dataclasses import replace

from .. import reasons
from ..objective import Objective, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import Array, Problem, Settings
from ..solvers.base import Solver
from ..solvers.dense import DenseSolver
from ..solvers.iterative import IterativeSolver
from ..solvers.paths import StepPath, TrialStep
from ..state import RobustState, RunState
from .line_search import Accepted, LineSearch
from .minimiser import Minimiser, free_variables, pivot_summary

# Measured on defect cells: with more free variables than this, products beat a factorisation.
DENSE_SIZE = 700
# A basis may leave few variables of a Hessian that is large to assemble, so all of them have a limit too.
_ASSEMBLED_SIZE = 4 * DENSE_SIZE

# The trust radius shrinks if a step gains less than the first share of what the model predicted, and grows if
# it gains more than the second. These are the textbook values.
_POOR_GAIN = 0.25
_GOOD_GAIN = 0.75
_SHRINK = 0.5
_GROW = 2

# Residual forces bend soft modes by about force / Å. So after a verification has found a negative mode, the
# next waits until the forces are below that curvature times this length, in Å. Noisy forces may never get
# there, so they need only come below this multiple of their noise.
_RECHECK_LENGTH = 0.1
_RECHECK_IN_NOISE = 10


def choose_solver(problem: Problem, n: int, settings: Settings) -> str:
    """Resolve "auto" to "dense" where that is best, and refuse a dense Hessian that cannot fit."""
    free = free_variables(problem, n)
    solver = "dense" if settings.strategy == "classic" else settings.solver
    if solver == "auto" and problem.hessian is not None:
        is_small = free <= DENSE_SIZE and n <= _ASSEMBLED_SIZE
        if is_small or problem.hessian_operator is None:
            solver = "dense"
    if solver == "dense" and problem.require_dense is not None:
        # Differences are taken only along the free variables.
        problem.require_dense(free if problem.hessian is None else n)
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
        # A general function's radius is in scaled variables, so the line search applies its `maxstep`.
        self._largest_radius = maxstep if problem.atomic else math.inf
        self._radius = self._largest_radius
        self._obstacle: Stop | None = None  # The collapse or NaN that shortened the last step.
        self._verify_below = math.inf  # The force below which a failed verification is worth repeating.
        self._lowest_stall = math.inf  # The lowest energy at which a stall has been examined.

    def state(self) -> RobustState:
        return RobustState(
            energy=self.current.f,
            fmax=self.current.fmax,
            trust_radius=self._radius,
            verify_below_fmax=self._verify_below,
            monitor=self.monitor.state(),
            line_search=replace(self._search.state),
            curvature=self.solver.state(),
        )

    def restore(self, state: RunState) -> None:
        if not isinstance(state, RobustState):
            return
        has_same_solver = self.solver.restore(state.curvature)
        if has_same_solver and self._is_same_function(state):
            self._radius = min(state.trust_radius, self._largest_radius)
            self._verify_below = state.verify_below_fmax
            self.monitor.restore(state.monitor)
            self._search.state = replace(state.line_search)

    def _forget_function(self) -> None:
        super()._forget_function()
        self.solver.forget_function()
        self._radius = self._largest_radius

    def _judge(self) -> None:
        point = self.current
        forces_are_small = self._forces_are_small()
        if forces_are_small and not self.settings.check_curvature:
            self.verdict = Verdict()
            self._end_at_stationary_point(self._largest_force())
            return
        must_verify = forces_are_small and point.fmax < self._verify_below
        self.verdict = self.solver.examine(point, final=must_verify)
        is_minimum = forces_are_small and self.verdict.negative_modes == 0
        cannot_be_verified = must_verify and self.verdict.negative_modes is None
        if is_minimum or cannot_be_verified:
            self._end_at_stationary_point(self._largest_force())
        else:
            self.monitor.check(point, self.solver.patience, self._obstacle, self.objective.tolerance)

    def _advance(self) -> None:
        step = self._find_step()
        if step is None:
            return
        old, new = self.current, step.point
        if self.verdict.verification == "iterative" and self.problem.atomic:
            self._postpone_verification(step.move)
        negative_modes = self.verdict.negative_modes
        length = norm(new.x - old.x)

        self.current = new
        self.verdict = Verdict()
        self.direction = step.move.s / step.factor
        self.pivots = self.solver.pivots
        self._obstacle = step.obstacle
        self._record(
            step.move.method,
            trials=1,
            interpolations=step.trials - 1,
            negative_pivots=negative_modes,
            previous_energy=old.f,
            slope=float(old.g.dot(self.direction)),
            curvature=step.move.curvature / step.factor**2,
            gradient_curvature=self.solver.gradient_curvature,
            direction_norm=norm(self.direction),
            step_length=length,
            step_factor=step.factor,
            **pivot_summary(self.pivots),
        )

        self.solver.learn(old, new, step.move)
        self.monitor.note(new, length, self._search.noise(old), blocked=step.obstacle is not None)
        self._adapt_radius(step)

    def _postpone_verification(self, move: TrialStep) -> None:
        """After a step down the negative mode that a costly verification has found."""
        bending_force = _RECHECK_LENGTH * abs(move.curvature) / float(move.s @ move.s)
        self._verify_below = max(bending_force, _RECHECK_IN_NOISE * self._force_noise())

    def _force_noise(self) -> float:
        """As the last iterative verification has measured it."""
        return 0.0 if self.solver.check is None else self.solver.check.noise

    def _find_step(self) -> Accepted | None:
        """A good step, or None if the run has ended for want of one."""
        while True:
            try:
                path = self.solver.path(self.current, self._radius)
                return self._search(self.current, path, self._first_radius(path))
            except Stop as stop:
                if stop.outcome is not Outcome.STALLED:
                    raise
                self._try_remedies(stop)
            if self.outcome is not None:
                return None

    def _try_remedies(self, stall: Stop) -> None:
        """No step is good. Blame a stale curvature, else a kink, else a saddle; or else end the run."""
        if self.solver.forget():
            self.verdict = self.solver.examine(self.current, final=False)
        elif self._revise_kinks(has_stalled=True):
            self._judge()
        elif not self._stalls_on_saddle():
            self._end_stall(stall)

    def _first_radius(self, path: StepPath) -> float:
        """The radius for the first trial. It is infinite until a step has shown how far the model holds.

        A step along negative curvature has no length of its own, so the size of x stands in for that one.
        """
        if self._radius < math.inf:
            return self._radius
        follows_negative_curvature = self.verdict.negative_modes or path(1.0).method == "curvature"
        if not follows_negative_curvature:
            return self._radius
        return 1.0 if self.problem.atomic else max(self.solver.measure(self.current.x), 1.0)

    def _adapt_radius(self, step: Accepted) -> None:
        """Adapt the trust radius to the ratio of the step's gain to the model's."""
        if self.problem.atomic and not self.solver.keeps_radius:
            return
        length = step.move.length
        was_shortened = step.trials > 1
        if step.ratio < _POOR_GAIN:
            self._radius = _SHRINK * length
        elif was_shortened and step.ratio < _GOOD_GAIN:
            self._radius = length
        elif was_shortened or self._radius == math.inf:
            self._radius = _GROW * length
        elif step.ratio > _GOOD_GAIN:
            self._radius = max(self._radius, _GROW * length)
        self._radius = min(self._radius, self._largest_radius)

    def _halt(self, stop: Stop) -> None:
        """After steps without progress, return to the best point, and go on if that is a saddle."""
        if stop.outcome is not Outcome.STALLED:
            super()._halt(stop)
            return
        if self.monitor.best is not self.current:
            self.current = self.monitor.best
            self.verdict = Verdict()
        try:
            if self._stalls_on_saddle():
                self.monitor.renew()
            else:
                self._end_stall(stop)
        except Stop as failed_verification:
            super()._halt(failed_verification)

    def _stalls_on_saddle(self) -> bool:
        """Verify a point at which the run has stalled, and say whether that opens a new way down."""
        if self.verdict.negative_modes is not None or not self.settings.check_curvature:
            return False
        point = self.current
        self.verdict = self.solver.examine(point, final=True)
        is_below_earlier_stalls = point.f < self._lowest_stall - self._search.noise(point)
        self._lowest_stall = min(self._lowest_stall, point.f)
        return bool(self.verdict.negative_modes) and is_below_earlier_stalls

    def _end_stall(self, stall: Stop) -> None:
        if self.verdict.negative_modes:
            self._doubt_negative_modes()
        if self._forces_are_small():
            self._end_at_stationary_point(self._largest_force())
        else:
            self.end(Outcome.STALLED, reasons.Stalled(stall.reason, self._largest_force()))

    def _doubt_negative_modes(self) -> None:
        """No step has borne the negative curvature out, so it may be an error of the Hessian, or noise."""
        slight_curvature = self.solver.is_slight(self.current)
        if slight_curvature is not None:
            self.verdict = replace(self.verdict, negative_modes=0, threshold=slight_curvature)
        elif self._force_noise():
            self.verdict = Verdict(doubt=reasons.WayDownLostInNoise())

    def _largest_force(self) -> reasons.LargestForce:
        return reasons.LargestForce(self.current.fmax, self._search.state.force_error)
