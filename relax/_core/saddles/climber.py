"""The search for a saddle with exactly one negative mode."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import reasons
from ..objective import is_finite, norm
from ..outcome import Outcome, Solution, Stop, Verdict
from ..problem import ORDINARY_SADDLE, Array, Point, Problem, Settings
from ..solvers import TrialStep
from ..state import ClimbState, RunState
from ..strategies.line_search import LineSearch
from ..strategies.minimiser import Minimiser
from ..strategies.monitor import NEAR_TOLERANCE
from ..strategies.robust import choose_solver
from .ascent import Ascent, ClimbingStep, SaddleModes
from .dense import DenseModel
from .learnt import LearntModel
from .model import SaddleModel

DEFAULT_MAXSTEP = 0.2
"""Å."""

# The error of a step's predicted change of slope, relative to the sizes of its rises and falls. The radius
_GOOD = 0.35  # grows below this,
_POOR = 0.6  # shrinks above this if the forces grew too,
_BAD = 2.0  # and above this the step is then rejected.
_TURNED_BACK = -0.7  # The cosine with the step before, below which the search swings about its goal.
_LEAST_RADIUS = 0.1  # Of maxstep. Below it the errors are the model's, which only further steps can mend.
_SHORTEST_REJECTED = 1.1  # In least radii. A shorter step would only be proposed again.
_FAULTS_RADIUS = 0.3  # Of the radius. A poor step that is shorter says nothing against the radius.
_RETREAT = 0.3  # The share of a step that is tried after it has met a collapse or NaN.
_MOST_TRIALS = 12  # For one step. By then the radius has reached its floor, or fallen a millionfold.
_MOST_MEASUREMENTS = 12  # Rounds of products for one step among kinks, which then comes near to Newton's.

# The distance to the top of the parabola along the negative mode, in Å, ...
_AT_TOP = 2e-3  # ... that is taken on trust,
_NEAR_TOP = 0.07  # ... and that is accepted if the slope is seen to turn.
_OVERSHOOT = 3  # That is tested at so many times the distance,
_LEAST_OVERSHOOT = 0.03  # and at least this far away, in Å, to stand out from noise.

# When to give up.
_LONG_STEP = 0.25  # Of maxstep. Such a step is still exploring, and need not lower the forces.
_MOST_LONG_STEPS = 150  # At the default length they cross any likely barrier many times.
_SPARE_LONG_STEPS = 60  # Between two minima, beyond those that lead from one to the other and back.
_PROGRESS = 0.9  # A short step has got on if it leaves less than this share of the lowest force.
_MOST_IDLE_STEPS = 25  # Short steps in a row that have not.
_EXTRA_PATIENCE = 3  # Noisy forces that are `NEAR_TOLERANCE` get so many times as many.
_MOST_BLOCKED_STEPS = 8  # Steps in a row that a collapse or NaN has shortened.


@dataclass
class _Headway:
    """What tells whether the search is getting anywhere.

    A `ProgressMonitor` cannot, since it takes a fall of the energy for progress, and a climb seeks none.
    """

    long_steps: int = 0
    lowest_fmax: float = math.inf  # Since the last long step.
    idle_steps: int = 0
    blocked_steps: int = 0

    def note(self, fmax: float, *, was_long: bool, was_blocked: bool) -> None:
        """Count a step that has led to this largest force."""
        self.blocked_steps = self.blocked_steps + 1 if was_blocked else 0
        if was_long:
            self.long_steps += 1
        if was_long or fmax < _PROGRESS * self.lowest_fmax:
            self.lowest_fmax = fmax
            self.idle_steps = 0
        else:
            self.idle_steps += 1

    def has_stalled(self, tolerance: float) -> bool:
        is_near = self.lowest_fmax < NEAR_TOLERANCE * tolerance
        return self.idle_steps >= _MOST_IDLE_STEPS * (_EXTRA_PATIENCE if is_near else 1)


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
        self.model: SaddleModel
        if solver == "dense":
            self.model = DenseModel(self.objective, self._heading)
        else:
            self.model = LearntModel(self.objective, self._heading, len(x0))
        self._maxstep = settings.maxstep or DEFAULT_MAXSTEP
        self._radius = self._maxstep
        self._most_long_steps = _MOST_LONG_STEPS
        if heading is not None:  # The saddle is of no use if it is much further off than the two minima.
            self._most_long_steps = _SPARE_LONG_STEPS + 2 * math.ceil(problem.length(heading) / self._maxstep)
        self._line_search = LineSearch(self.objective, self._maxstep)  # Only to test forces against energies.
        self._headway = _Headway()
        self._stays_in_plane = heading is not None
        self._was_mispredicted = False  # Whether the model failed to predict the last step.
        self._obstacle: Stop | None = None  # The collapse or NaN that shortened the last step.
        self._climbed: Array | None = None  # The unit vector along which the last step climbed.
        self._mode: Array | None = None  # The negative mode, once it has been verified here.
        self._checked_point: Point | None = None
        self._checked_verdict: Verdict | None = None

    def renew(self) -> None:
        if self.outcome is not None:
            self._headway = _Headway(lowest_fmax=self._headway.lowest_fmax)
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
            was_mispredicted=self._was_mispredicted,
            long_steps=self._headway.long_steps,
            lowest_fmax=self._headway.lowest_fmax,
            idle_steps=self._headway.idle_steps,
            curvature=self.model.state(),
        )

    def restore(self, state: RunState) -> None:
        if not isinstance(state, ClimbState) or not self.model.restore(state.curvature):
            return
        self.direction = state.last_step
        self._climbed = state.last_uphill_direction
        if self._is_same_function(state):
            self._radius = min(state.trust_radius, self._maxstep)
            self._was_mispredicted = state.was_mispredicted
            self._headway = _Headway(state.long_steps, state.lowest_fmax, state.idle_steps)

    def _is_frozen(self) -> bool:
        return False  # A frozen system is at a minimum, but has no saddle. `_judge` says so.

    def _forget_function(self) -> None:
        super()._forget_function()
        self.model.forget_function(self._climbed)
        self._headway.lowest_fmax = math.inf
        self._headway.idle_steps = 0

    # Judging a point

    def _judge(self) -> None:
        point = self.current
        forces_are_small = self._forces_are_small()
        force = reasons.LargestForce(point.fmax)
        if forces_are_small and not self.settings.check_curvature:
            self.end(Outcome.CONVERGED, reasons.NotChecked(force))
            return
        if super()._is_frozen() or not self.model.modes(point).values.size:
            raise Stop(Outcome.NO_SADDLE, "no move that is allowed changes the forces")
        self.verdict = self.model.count(point)
        verdict = self._verified_once() if forces_are_small else None
        if verdict is not None:
            self.verdict = verdict
            if verdict.negative_modes in (1, None):
                self._end_on_saddle(force)
                return
        headway = self._headway
        if self._obstacle is not None and headway.blocked_steps >= _MOST_BLOCKED_STEPS:
            raise self._obstacle
        if headway.long_steps >= self._most_long_steps:
            raise Stop(Outcome.NO_SADDLE, f"{headway.long_steps} long steps have led to none; {force}")
        if headway.has_stalled(self.objective.tolerance):
            outcome = Outcome.NO_SADDLE if forces_are_small else Outcome.STALLED
            raise Stop(outcome, reasons.Stalled(reasons.NoProgress(headway.idle_steps), force))

    def _verified_once(self) -> Verdict | None:
        if self._checked_point is not self.current:
            self._checked_verdict = self._verify()
            self._checked_point = self.current
        return self._checked_verdict

    def _verify(self) -> Verdict | None:
        """The count of negative modes here, or None unless the mode to be climbed proves negative."""
        point = self.current
        self._stays_in_plane = False
        self.model.refine(point, self._tangent, doubtful=False)
        modes = self.model.modes(point)
        index = self._mode_to_climb(modes)
        if index is None and self._heading is not None and self._crosses_plane_at_top(modes):
            index = 0
        if index is None:
            return None
        mode = modes.vectors[:, index]
        if not self._is_near_top(mode, modes.values[index]):
            return None
        verdict = self.model.check(point, mode).verdict
        if verdict.negative_modes == 0:
            return None
        self._mode = mode
        return verdict

    def _crosses_plane_at_top(self, modes: SaddleModes) -> bool:
        """Whether the one negative mode is what the search climbs, however far it is from the heading.

        That is so where the path bends sharply. No step would lead away from such a saddle.
        """
        return modes.negative_count == 1 and self._ascent(modes).curvature < 0

    def _is_near_top(self, mode: Array, curvature: float) -> bool:
        """Whether the energy has a maximum close by along a unit vector (n,).

        The tail of a broken bond also has small forces and a negative curvature, but it rises for ever.
        """
        point = self.current
        size = self.problem.length(mode)
        slope = float(point.g @ mode)
        distance = size * abs(slope / curvature)
        if distance <= _AT_TOP:
            return True
        if not distance < _NEAR_TOP:
            return False
        past_top = math.copysign(max(_OVERSHOOT * distance, _LEAST_OVERSHOOT) / size, slope) * mode
        _, gradient = self.objective.probe(point.x, past_top, checking=True)
        return bool(gradient @ past_top < 0)

    def _end_on_saddle(self, force: reasons.LargestForce) -> None:
        verdict = self.verdict
        if verdict.threshold is None or (self.problem.atomic and verdict.threshold > ORDINARY_SADDLE):
            doubt = verdict.doubt or "the Hessian is too inexact to rule that out"
            self.verdict = Verdict(doubt=doubt)
            self.end(Outcome.CONVERGED, f"{force}, and one mode is negative, but more may be: {doubt}")
        else:
            how = "exactly" if verdict.verification == "exact" else "iteratively"
            others = f"no other curvature is below -{verdict.threshold:.1e}"
            self.end(Outcome.CONVERGED, f"{force}, one mode is negative, and {others} (verified {how})")

    # Proposing a step

    def _mode_to_climb(self, modes: SaddleModes) -> int | None:
        """The number of a negative mode, if there is one that suits. Of several, the last climbed is kept."""
        if self._heading is not None:
            return modes.unstable(self._heading)
        index = modes.unstable(self._climbed)
        return modes.unstable(None) if index is None else index

    def _ascent(self, modes: SaddleModes) -> Ascent:
        index = None if self._stays_in_plane else self._mode_to_climb(modes)
        if index is None and self._heading is not None:
            normal = self._heading @ modes.vectors
        else:
            normal = np.zeros_like(modes.values)
            normal[0 if index is None else index] = 1.0
        return Ascent(modes, normal, self.current.g, self.problem.length)

    def _tangent(self, modes: SaddleModes) -> Array:
        return self._ascent(modes).tangent

    def _model_step(self, climb: bool = True) -> ClimbingStep:
        return self._ascent(self.model.modes(self.current)).step(self._radius, climb)

    def _propose(self) -> ClimbingStep:
        if self._stays_in_plane:
            step = self._model_step(climb=False)
            if step.move.limited:
                return step
            self._stays_in_plane = False
        self.model.refine(self.current, self._tangent, self._was_mispredicted)
        step = self._model_step()
        if not self.holds_kinks:
            return step
        # Among kinks a model is never left to learn for long, and a poor step crosses more of them.
        for _ in range(_MOST_MEASUREMENTS):
            tangent_was_new = self.model.measure_along(step.tangent)
            move_was_new = self.model.measure_along(step.move.s)
            if not (tangent_was_new or move_was_new):
                break
            step = self._model_step()
        return step

    # Taking it

    def _advance(self) -> None:
        old = self.current
        self._obstacle = None
        for trials in range(1, _MOST_TRIALS + 1):
            step = self._propose()
            try:
                new = self._trial(step.move.s)
            except Stop as stop:
                if stop.outcome not in (Outcome.COLLAPSED, Outcome.NON_FINITE):
                    raise
                self._obstacle = stop
                self._radius = _RETREAT * step.move.length
                continue
            is_accepted = self._appraise(new, step)
            # A step too far along a second negative mode would make the model forget that mode.
            if is_accepted or step.move.method != "curvature":
                self.model.learn(old, new, step.tangent)
            if is_accepted:
                self._climbed = step.tangent / norm(step.tangent)
                self._accept(new, step.move, trials)
                return
        raise self._obstacle or Stop(Outcome.STALLED, "no step changes the forces as predicted")

    def _trial(self, s: Array) -> Point:
        point = self.current
        x = self.objective.moved(point.x, self.objective.safe_share(point.x, s) * s)
        if np.array_equal(x, point.x):
            raise Stop(Outcome.STALLED, f"no step lowers the forces; the largest is {point.fmax:.3g}")
        trial = self.objective.evaluate(x)
        self.objective.require_response(point, trial)
        if not is_finite(trial):
            raise Stop(Outcome.NON_FINITE, reasons.NotFinite("on the way to a saddle"))
        self.objective.check_hazard(x)
        self._line_search.audit(point, trial)
        return trial

    def _appraise(self, new: Point, step: ClimbingStep) -> bool:
        """Adapt the radius, and say whether to accept a trial.

        No function falls all the way to a saddle, so a step is judged by how well it was predicted.
        """
        old, move = self.current, step.move
        s = new.x - old.x
        predicted = move.curvature * (norm(s) / norm(move.s)) ** 2
        measured = float((new.g - old.g) @ s)
        error = (measured - predicted) / (step.energy_scale or 1.0)  # Positive if the surface is stiffer.
        forces_grew = norm(new.g) > norm(old.g)
        self._was_mispredicted = forces_grew and abs(error) > _GOOD

        least_radius = _LEAST_RADIUS * self._maxstep
        can_be_shortened = move.length >= _SHORTEST_REJECTED * least_radius
        is_rejected = forces_grew and error >= _BAD and can_be_shortened
        last = self.direction
        turned_back = last is not None and s @ last < _TURNED_BACK * norm(s) * norm(last)
        is_poor = turned_back or (forces_grew and abs(error) > _POOR)
        if is_rejected or (is_poor and move.length > _FAULTS_RADIUS * self._radius):
            self._radius = max(move.length / 2, least_radius)
        elif abs(error) < _GOOD:
            self._radius = min(max(self._radius, 2 * move.length), self._maxstep)
        return not is_rejected

    def _accept(self, new: Point, move: TrialStep, trials: int) -> None:
        old = self.current
        s = new.x - old.x
        self.current = new
        self.direction = s
        self.verdict = Verdict()
        self._mode = None
        was_long = move.length > _LONG_STEP * self._maxstep
        self._headway.note(new.fmax, was_long=was_long, was_blocked=self._obstacle is not None)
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
