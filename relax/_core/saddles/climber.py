"""The search for a saddle with exactly one negative mode."""

import math
from dataclasses import replace

import numpy as np

from ..objective import is_finite, norm
from ..outcome import Outcome, Solution, Stop, Verdict
from ..problem import ORDINARY_SADDLE, Array, Point, Problem, Settings
from ..solvers.paths import TrialStep
from ..state import ClimbState, RunState
from ..strategies.line_search import LineSearch
from ..strategies.minimiser import Minimiser
from ..strategies.robust import choose_solver
from .ascent import Ascent, ClimbingStep, SaddleModes
from .dense import DenseModel
from .learnt import LearntModel
from .model import SaddleModel

DEFAULT_MAXSTEP = 0.2
# Errors of a step's predicted change of slope, relative to the sizes of its rises and falls.
_GOOD, _POOR, _BAD = 0.35, 0.6, 2.0
_AT_TOP, _NEAR_TOP = 2e-3, 0.07  # Å
_MOST_TRIALS = 12
_MOST_MEASUREMENTS = 12  # rounds of products for one step; they then come near to Newton's step
_MOST_IDLE = 25  # short steps in a row that do not lower the forces
_MOST_STRIDES = 150  # long steps in all; at the default length they cross any likely barrier many times
_MOST_BLOCKED = 8


class Climber(Minimiser):
    """Ends only where the force is small and exactly one mode is negative, or with a named cause.

    Without a `heading` it climbs the lowest mode. A heading (n,) points from one minimum to another: the
    search first relaxes in the plane at right angles to it, and then climbs the negative mode that lies
    along it or, while there is none, across that plane.
    """

    def __init__(self, problem: Problem, x0: Array, settings: Settings, heading: Array | None = None) -> None:
        solver = choose_solver(problem, len(x0), settings)
        super().__init__(problem, x0, settings)
        self._heading = None if heading is None else heading / norm(heading)
        self.model: SaddleModel = (
            DenseModel(self.objective, self._heading)
            if solver == "dense"
            else LearntModel(self.objective, self._heading, len(x0))
        )
        self._maxstep = self._radius = settings.maxstep or DEFAULT_MAXSTEP
        self._most_strides = _MOST_STRIDES
        if heading is not None:  # The saddle is of no use if it is much further off than the two minima.
            self._most_strides = 60 + 2 * math.ceil(problem.length(heading) / self._maxstep)
        self._search = LineSearch(self.objective, self._maxstep)
        self._in_plane = heading is not None
        self._doubtful = False  # whether the model failed to predict the last step
        self._least_force = math.inf  # since the last long step
        self._idle = self._strides = self._blocked = 0
        self._obstacle: Stop | None = None  # the collapse or NaN that shortened the last step
        self._climbed: Array | None = None  # the direction of the last step's climb
        self._mode: Array | None = None
        self._checked: tuple[Point, Verdict | None] | None = None

    def renew(self) -> None:
        if self.outcome is not None:
            self._idle = self._strides = self._blocked = 0
        super().renew()

    def solution(self) -> Solution:
        return replace(super().solution(), mode=self._mode)

    def state(self) -> ClimbState:
        return ClimbState(
            energy=self.current.f,
            fmax=self.current.fmax,
            trust_radius=self._radius,
            last_step=self.direction,
            last_uphill_direction=self._climbed,
            was_mispredicted=self._doubtful,
            long_steps=self._strides,
            lowest_fmax=self._least_force,
            idle_steps=self._idle,
            curvature=self.model.state(),
        )

    def restore(self, state: RunState) -> None:
        if not isinstance(state, ClimbState) or not self.model.restore(state.curvature):
            return
        self.direction = state.last_step
        self._climbed = state.last_uphill_direction
        if self._is_same_function(state):
            self._radius = min(state.trust_radius, self._maxstep)
            self._doubtful = state.was_mispredicted
            self._strides = state.long_steps
            self._least_force = state.lowest_fmax
            self._idle = state.idle_steps

    def _is_frozen(self) -> bool:
        return False  # `_judge` says that there is no saddle then.

    def _forget_function(self) -> None:
        super()._forget_function()
        self.model.forget_function(self._climbed)
        self._least_force, self._idle = math.inf, 0

    def _judge(self) -> None:
        point, small = self.current, self._forces_are_small()
        force = f"the largest force is {point.fmax:.3g}"
        if small and not self.settings.check_curvature:
            self.end(Outcome.CONVERGED, f"{force}; the curvature was not checked")
            return
        if super()._is_frozen() or not self.model.modes(point).values.size:
            raise Stop(Outcome.NO_SADDLE, "no move that is allowed changes the forces")
        self.verdict = self.model.count(point)
        if small and (verdict := self._verify()) is not None:
            self.verdict = verdict
            if verdict.negative_modes in (1, None):
                self._conclude(force)
                return
        if self._obstacle is not None and self._blocked >= _MOST_BLOCKED:
            raise self._obstacle
        if self._strides >= self._most_strides:
            raise Stop(Outcome.NO_SADDLE, f"{self._strides} long steps have led to none; {force}")
        # Noisy forces that have come near to the tolerance will soon dip below it.
        if self._idle >= _MOST_IDLE * (3 if self._least_force < 1.3 * self.objective.tolerance else 1):
            outcome = Outcome.NO_SADDLE if small else Outcome.STALLED
            raise Stop(outcome, f"{self._idle} steps have brought no progress; {force}")

    def _verify(self) -> Verdict | None:
        """The count of negative modes here, or None unless the mode to be climbed proves negative."""
        point = self.current
        if self._checked is not None and self._checked[0] is point:
            return self._checked[1]
        self._in_plane, verdict = False, None
        self.model.refine(point, self._tangent, doubtful=False)
        modes = self.model.modes(point)
        which = self._unstable(modes)
        if which is None and self._heading is not None and self._crosses_plane_at_top(modes):
            which = modes.unstable(None)
        if which is not None and self._is_near_top(mode := modes.vectors[:, which], modes.values[which]):
            index = self.model.check(point, mode)
            if index.verdict.negative_modes != 0:
                verdict, self._mode = index.verdict, mode
        self._checked = point, verdict
        return verdict

    def _crosses_plane_at_top(self, modes: SaddleModes) -> bool:
        """Whether the one negative mode is what the search climbs, however far it is from the heading.

        That is so where the path bends sharply. No step would lead away from such a saddle.
        """
        has_one = np.count_nonzero(modes.values < -modes.threshold) == 1
        return bool(has_one and self._ascent(modes).curvature < 0)

    def _is_near_top(self, mode: Array, curvature: float) -> bool:
        """Whether the energy has a maximum close by along a unit vector.

        The tail of a broken bond also has small forces and a negative curvature, but it rises for ever.
        """
        point, size = self.current, self.problem.length(mode)
        slope = float(point.g @ mode)
        distance = size * abs(slope / curvature)
        if not _AT_TOP < distance < _NEAR_TOP:
            return distance <= _AT_TOP
        beyond = math.copysign(max(3 * distance, 0.03) / size, slope) * mode
        return bool(self.objective.probe(point.x, beyond, checking=True)[1] @ beyond < 0)

    def _conclude(self, reason: str) -> None:
        verdict = self.verdict
        if verdict.threshold is None or (self.problem.atomic and verdict.threshold > ORDINARY_SADDLE):
            doubt = verdict.doubt or "the Hessian is too inexact to rule that out"
            self.verdict = Verdict(doubt=doubt)
            self.end(Outcome.CONVERGED, f"{reason}, and one mode is negative, but more may be: {doubt}")
        else:
            how = "exactly" if verdict.verification == "exact" else "iteratively"
            others = f"no other curvature is below -{verdict.threshold:.1e}"
            self.end(Outcome.CONVERGED, f"{reason}, one mode is negative, and {others} (verified {how})")

    def _unstable(self, modes: SaddleModes) -> int | None:
        """The negative mode to climb. Of several, the one last climbed is kept."""
        if self._heading is not None:
            return modes.unstable(self._heading)
        which = modes.unstable(self._climbed)
        return modes.unstable(None) if which is None else which

    def _ascent(self, modes: SaddleModes) -> Ascent:
        which = None if self._in_plane else self._unstable(modes)
        if which is None and self._heading is not None:
            normal = self._heading @ modes.vectors
        else:
            normal = np.eye(len(modes.values))[which or 0]
        return Ascent(modes, normal, self.current.g, self.problem.length)

    def _tangent(self, modes: SaddleModes) -> Array:
        return self._ascent(modes).tangent

    def _propose(self) -> ClimbingStep:
        """A step, the size of the changes of energy that it should bring, and the direction it climbs."""
        point = self.current
        if self._in_plane:
            ascent = self._ascent(self.model.modes(point))
            step = ascent.step(self._radius, climb=False)
            if step.move.limited:
                return step
            self._in_plane = False
        self.model.refine(point, self._tangent, self._doubtful)
        ascent = self._ascent(self.model.modes(point))
        # Among kinks a model is never left to learn for long, and a poor step crosses more of them.
        for _ in range(_MOST_MEASUREMENTS if self.holds_kinks else 0):
            changes = [
                self.model.measure_along(v) for v in (ascent.tangent, ascent.step(self._radius).move.s)
            ]
            if not any(changes):
                break
            ascent = self._ascent(self.model.modes(point))
        return ascent.step(self._radius)

    def _advance(self) -> None:
        old, self._obstacle = self.current, None
        for trials in range(1, _MOST_TRIALS + 1):
            step = self._propose()
            move, size, tangent = step.move, step.energy_scale, step.tangent
            try:
                new = self._trial(move.s)
            except Stop as stop:
                if stop.outcome not in (Outcome.COLLAPSED, Outcome.NON_FINITE):
                    raise
                self._obstacle, self._radius = stop, 0.3 * move.length
                continue
            is_good = self._appraise(new, move, size)
            # A step too far along a second negative mode would make the model forget that mode.
            if is_good or move.method != "curvature":
                self.model.learn(old, new, tangent)
            if is_good:
                self._climbed = tangent / norm(tangent)
                self._accept(new, move, trials)
                return
        raise self._obstacle or Stop(Outcome.STALLED, "no step changes the forces as predicted")

    def _appraise(self, new: Point, move: TrialStep, size: float) -> bool:
        """Adapt the radius, and say whether to accept a trial.

        No function falls all the way to a saddle, so a step is judged by how well it was predicted.
        """
        old, s, last = self.current, new.x - self.current.x, self.direction
        predicted = move.curvature * (norm(s) / norm(move.s)) ** 2
        excess = (float((new.g - old.g) @ s) - predicted) / (size or 1.0)
        grew, least = norm(new.g) > norm(old.g), 0.1 * self._maxstep
        is_good = excess < _BAD or not grew or move.length < 1.1 * least
        self._doubtful = grew and abs(excess) > _GOOD
        turned_back = last is not None and s @ last < -0.7 * norm(s) * norm(last)
        is_poor = turned_back or (grew and abs(excess) > _POOR)
        if not is_good or (is_poor and move.length > 0.3 * self._radius):
            self._radius = max(0.5 * move.length, least)
        elif abs(excess) < _GOOD:
            self._radius = min(max(self._radius, 2 * move.length), self._maxstep)
        return is_good

    def _trial(self, s: Array) -> Point:
        point = self.current
        if self.problem.safe_step is not None and s.any():
            # Pressed against a barrier, the trial goes over it so that the collapse is seen and named.
            fraction = self.problem.safe_step(point.x, s)
            s = fraction * s if fraction > 0.02 else s
        x = self.objective.moved(point.x, s)
        if np.array_equal(x, point.x):
            raise Stop(Outcome.STALLED, f"no step lowers the forces; the largest is {point.fmax:.3g}")
        trial = self.objective.evaluate(x)
        self.objective.require_response(point, trial)
        if not is_finite(trial):
            raise Stop(Outcome.NON_FINITE, "the energy or the gradient is not finite on the way to a saddle")
        self.objective.check_hazard(x)
        self._search.audit(point, trial)
        return trial

    def _accept(self, new: Point, move: TrialStep, trials: int) -> None:
        old, s = self.current, new.x - self.current.x
        self.current, self.verdict, self.direction, self._mode = new, Verdict(), s, None
        self._blocked = self._blocked + 1 if self._obstacle else 0
        if move.length > 0.25 * self._maxstep:
            self._strides, self._least_force = self._strides + 1, math.inf
        if new.fmax < 0.9 * self._least_force:
            self._least_force, self._idle = new.fmax, 0
        else:
            self._idle += 1
        self._record(
            move.method,
            trials=1,
            interpolations=trials - 1,
            previous_energy=old.f,
            slope=float(old.g @ s),
            curvature=move.curvature,
            direction_norm=norm(s),
            step_length=norm(s),
            step_factor=1.0,
        )
