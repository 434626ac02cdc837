"""Accepting a step: by the energy where it can be trusted, and by the gradients below its noise."""

import math
from dataclasses import dataclass

import numpy as np

from ..objective import Objective, is_finite, norm
from ..outcome import Outcome, Stop
from ..problem import Array, Point
from ..solvers.paths import StepPath, TrialStep

_ARMIJO = 1e-4
_MOST_TRIALS = 40
_FORCE_ERROR = 0.02  # eV/Å; as from an incomplete basis set, which other optimizers never notice


@dataclass(frozen=True, eq=False)
class Accepted:
    """A step that was taken, the ratio of its gain to the model's, and what it cost.

    `obstacle` is the collapse or non-finite value that a longer trial met, if any.
    """

    point: Point
    move: TrialStep
    ratio: float
    trials: int
    factor: float
    obstacle: Stop | None


class LineSearch:
    """Shortens a step along its path until it is good, and learns how noisy the energy is."""

    def __init__(self, objective: Objective, maxstep: float) -> None:
        self._objective, self._problem, self._maxstep = objective, objective.problem, maxstep
        self.measured_noise = 0.0
        self.bias = 0.0  # the largest tolerated difference between a force and the slope of the energy
        self.first_energy = self.first_force = math.nan  # they set the scales of a general function

    def round_off(self, point: Point) -> float:
        """The error of an energy computed in double precision; a sum over atoms may cancel to nothing."""
        if self._problem.atomic:
            return 1e-13 * (abs(point.f) + point.x.size)
        return 1e-14 * abs(point.f)

    def noise(self, point: Point) -> float:
        return max(self.round_off(point), self.measured_noise)

    def __call__(self, point: Point, path: StepPath, radius: float) -> Accepted:
        """Raises Stop, with the reason, if there is no good step."""
        if math.isnan(self.first_energy):
            self.first_energy, self.first_force = point.f, norm(point.g)
        obstacle: Stop | None = None
        full = math.nan
        futile = 0  # trials whose gain would be lost in round-off
        for trials in range(1, _MOST_TRIALS + 1):
            move = self._safe(point, path(radius), first=trials == 1)
            full = move.length if trials == 1 else full
            slope = float(point.g.dot(move.s))
            predicted = slope + move.curvature / 2
            futile += -predicted < self.round_off(point)
            if not predicted < 0 or futile > 3:
                break
            try:
                trial = self._trial(point, move.s)
                if trial is None:  # rejected before, or lost in the last digit of x
                    futile, radius = futile + 1, 0.3 * move.length
                    continue
                gain = self._gain(point, trial, move, predicted)
                if gain is not None:
                    self._objective.check_hazard(trial.x)
                    return Accepted(trial, move, gain / predicted, trials, move.length / full, obstacle)
                radius = move.length * _shrinkage(trial.f - point.f, slope, float(trial.g @ move.s))
            except Stop as stop:
                if stop.outcome is Outcome.INCONSISTENT:
                    raise
                obstacle, radius = stop, 0.3 * move.length
        raise obstacle or Stop(Outcome.STALLED, "no step lowers the energy or the forces any further")

    def audit(self, point: Point, trial: Point) -> None:
        """For a step that need not go downhill: raise Stop if the slopes along it contradict the energy."""
        s = trial.x - point.x
        start, end = float(point.g @ s), float(trial.g @ s)
        gap = trial.f - point.f - (start + end) / 2
        allowed = self.noise(point) + max(self._slope_tolerance(), 3 * self.bias) * norm(s)
        if abs(gap) > allowed + 0.4 * (abs(start) + abs(end)):
            self._is_unreliable(point, trial, s, gap)

    def _safe(self, point: Point, move: TrialStep, first: bool) -> TrialStep:
        """The move, shortened to `maxstep` and so that it jumps no barrier."""
        t = 1.0
        if not self._problem.atomic and (length := self._problem.length(move.s)) > self._maxstep:
            t = self._maxstep / length
        # Later trials are shorter, and asking again would make the calculator return to this point.
        if first and self._problem.safe_step is not None and move.length > 0:
            fraction = self._problem.safe_step(point.x, t * move.s)
            # Pressed against a barrier, the trial goes over it so that the collapse is seen and named.
            t *= fraction if fraction > 0.02 else 1.0
        return (
            move
            if t == 1
            else TrialStep(t * move.s, t * move.length, t * t * move.curvature, True, move.method)
        )

    def _trial(self, point: Point, s: Array) -> Point | None:
        """The point at the end of s, or None if it has been evaluated before."""
        x = self._objective.moved(point.x, s)
        if not self._objective.is_new(x):
            return None
        trial = self._objective.evaluate(x)
        self._objective.require_response(point, trial)
        if not is_finite(trial):
            raise Stop(Outcome.NON_FINITE, "the energy or the gradient is not finite on the way downhill")
        return trial

    def _gain(self, point: Point, trial: Point, move: TrialStep, predicted: float) -> float | None:
        """The change of energy if the step is good, else None."""
        s, change, noise = move.s, trial.f - point.f, self.noise(point)
        start, end = float(point.g.dot(s)), float(trial.g.dot(s))
        # The trapezoid rule on the slopes stays accurate when the energy's own change is lost in noise.
        integral = (start + end) / 2
        if change <= _ARMIJO * predicted and change < -noise:
            # Wrong forces can also vanish where the energy is still falling steeply.
            excess = integral - change - noise - self._slope_tolerance() * norm(s)
            if excess > 3 * (abs(start) + abs(end)) and move.method == "newton" and not move.limited:
                self._is_unreliable(point, trial, s, change - integral)
            return change
        if integral > _ARMIJO * predicted:
            # Nothing can judge a step in the last digits of x. If such steps go on, the run has stalled.
            return predicted if change <= noise and norm(s) < 1e-13 * norm(point.x) else None
        if change <= noise + 3 * self.bias * norm(s) or self._is_unreliable(
            point, trial, s, change - integral
        ):
            return integral
        return None

    def _slope_tolerance(self) -> float:
        if self._problem.slope_tolerance is not None:
            return self._problem.slope_tolerance
        return _FORCE_ERROR if self._problem.atomic else 1e-4 * self.first_force

    def _is_unreliable(self, point: Point, trial: Point, s: Array, gap: float) -> bool:
        """The energy's change misses the integral of the slopes by `gap`: are the slopes the better guide?

        If the slope is linear along the step, the gap is no mere error of the trapezoid rule. A gap that
        shrinks smoothly with the step means wrong forces; one that does not is noise or a jump at a cutoff.
        """
        energies = np.array([point.f, trial.f])
        if np.abs(energies).max() < 1e38 and np.array_equal(energies, energies.astype(np.float32)):
            spacing = float(np.spacing(np.float32(np.abs(energies).max())))
            if abs(gap) <= 4 * spacing:
                self.measured_noise = max(self.measured_noise, 4 * spacing)
                return True
        middle = self._trial(point, s / 2)
        if middle is None or abs((point.g + trial.g - 2 * middle.g) @ s) > 0.5 * abs(gap):
            return False
        t = min(max(1e-4, 100 * self.round_off(point) / abs(gap)), 0.05)
        near = self._trial(point, t * s)
        if near is not None and near.f != point.f:
            half_gap = middle.f - point.f - float((point.g + middle.g) @ s) / 4
            # The parabola through the gaps at 0, ½ and 1.
            expected = t * (4 * half_gap - gap) + t * t * (2 * gap - 4 * half_gap)
            change, integral = near.f - point.f, t * float((point.g + near.g) @ s) / 2
            if abs(change - integral - expected) < 0.3 * abs(expected):
                return self._tolerate(abs(gap) / norm(s), integral / (t * norm(s)), change / (t * norm(s)))
        limit = 0.01 * (point.x.size if self._problem.atomic else self.first_energy - point.f) + 1e-6 * abs(
            point.f
        )
        if abs(gap) > limit and trial.f != point.f:
            return False
        self.measured_noise = max(self.measured_noise, 2 * abs(gap))
        return True

    def _tolerate(self, error: float, claimed: float, actual: float) -> bool:
        if error > self._slope_tolerance():
            detail = f"the slope along a step is {claimed:.3g} by the gradient and {actual:.3g} by the energy"
            raise Stop(Outcome.INCONSISTENT, detail)
        self.bias = max(self.bias, error)
        return True


def _shrinkage(change: float, start: float, end: float) -> float:
    """Where Davidon's cubic through both values and slopes has its minimum, kept within [0.1, 0.6]."""
    t = cubic_minimum(change, start, end)
    return min(max(t, 0.1), 0.6) if math.isfinite(t) else 0.3


def cubic_minimum(change: float, start: float, end: float) -> float:
    """The minimum of the cubic on [0, 1] with the given change and end slopes; NaN if it has none."""
    z = -3 * change + start + end
    square = z * z - start * end
    if not square >= 0 or (denominator := end - start + 2 * math.sqrt(square)) == 0:
        return math.nan
    return 1 - (end + math.sqrt(square) - z) / denominator
