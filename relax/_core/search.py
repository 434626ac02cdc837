"""Accepting a step: by the energy where it can be trusted, and by the gradients below its noise."""

import math
from dataclasses import dataclass

import numpy as np

from .objective import Objective, is_finite
from .outcome import Outcome, Stop
from .paths import Move, Path
from .problem import Array, Point

_ARMIJO = 1e-4
_MOST_TRIALS = 40


@dataclass(frozen=True, eq=False)
class Accepted:
    """A step that was taken, the ratio of its gain to the model's, and what it cost.

    `obstacle` is the collapse or non-finite value that a longer trial met, if any.
    """

    point: Point
    move: Move
    ratio: float
    trials: int
    factor: float
    obstacle: Stop | None


class LineSearch:
    """Shortens a step along its path until it is good, and learns how noisy the energy is."""

    def __init__(self, objective: Objective, maxstep: float) -> None:
        self._objective, self._problem, self._maxstep = objective, objective.problem, maxstep
        self.measured_noise = 0.0
        self.biased = False  # the forces are known to be slightly inconsistent with the energy
        self.first = self.lowest = math.nan

    def round_off(self, point: Point) -> float:
        """The error of an energy computed in double precision; a sum over atoms may cancel to nothing."""
        if self._problem.atomic:
            return 1e-13 * (abs(point.f) + point.x.size)
        return 1e-14 * abs(point.f)

    def noise(self, point: Point) -> float:
        return max(self.round_off(point), self.measured_noise)

    def __call__(self, point: Point, path: Path, radius: float) -> Accepted:
        """Raises Stop, with the reason, if there is no good step."""
        if math.isnan(self.first):
            self.first = self.lowest = point.f
        obstacle: Stop | None = None
        full = math.nan
        quiet = 0
        for trials in range(1, _MOST_TRIALS + 1):
            move = self._safe(point, path(radius), first=trials == 1)
            full = move.length if trials == 1 else full
            slope = float(point.g @ move.s)
            predicted = slope + move.curvature / 2
            quiet += -predicted < self.round_off(point)
            if not predicted < 0 or quiet > 3:
                break
            try:
                trial = self._trial(point, move.s)
                if trial is None:
                    break
                gain = self._gain(point, trial, move.s, predicted)
                if gain is not None:
                    self._objective.check_hazard(trial.x)
                    self.lowest = min(self.lowest, trial.f)
                    return Accepted(trial, move, gain / predicted, trials, move.length / full, obstacle)
                radius = move.length * _shrinkage(trial.f - point.f, slope, float(trial.g @ move.s))
            except Stop as stop:
                if stop.outcome is Outcome.INCONSISTENT:
                    raise
                obstacle, radius = stop, 0.3 * move.length
        raise obstacle or Stop(Outcome.STALLED, "no step lowers the energy or the forces any further")

    def _safe(self, point: Point, move: Move, first: bool) -> Move:
        t = 1.0
        if not self._problem.atomic and (length := self._problem.length(move.s)) > self._maxstep:
            t = self._maxstep / length
        # Later trials are shorter, and asking again would make the calculator return to this point.
        if first and self._problem.safe_step is not None and move.length > 0:
            fraction = self._problem.safe_step(point.x, t * move.s)
            # Pressed against a barrier, the trial goes over it so that the collapse is seen and named.
            t *= fraction if fraction > 0.02 else 1.0
        return (
            move if t == 1 else Move(t * move.s, t * move.length, t * t * move.curvature, True, move.method)
        )

    def _trial(self, point: Point, s: Array) -> Point | None:
        """The point at the end of s, or None if it has been evaluated before."""
        x = self._objective.moved(point.x, s)
        if not self._objective.is_new(x):
            return None
        trial = self._objective.point(x)
        if not is_finite(trial):
            raise Stop(Outcome.NON_FINITE, "the energy or the gradient is not finite on the way downhill")
        return trial

    def _gain(self, point: Point, trial: Point, s: Array, predicted: float) -> float | None:
        """The change of energy if the step is good, else None."""
        change, noise = trial.f - point.f, self.noise(point)
        if change <= _ARMIJO * predicted and change < -noise:
            return change
        # The trapezoid rule on the slopes stays accurate when the energy's own change is lost in noise.
        integral = float((point.g + trial.g) @ s) / 2
        if integral > _ARMIJO * predicted:
            return None
        if change <= noise or (self.biased and self._is_tolerable(trial)):
            return integral
        return integral if self._blames_energy(point, trial, s, integral) else None

    def _is_tolerable(self, trial: Point) -> bool:
        return trial.f - self.lowest <= 0.01 * (self.first - self.lowest)

    def _blames_energy(self, point: Point, trial: Point, s: Array, integral: float) -> bool:
        """The slopes say downhill and the energy says not: find out whether to follow the slopes.

        If the slope is linear along the step, the gap is no mere error of the trapezoid rule. A gap that
        shrinks smoothly with the step means wrong forces; one that does not is noise or a jump at a cutoff.
        """
        gap = trial.f - point.f - integral
        energies = np.array([point.f, trial.f])
        if np.abs(energies).max() < 1e38 and np.array_equal(energies, energies.astype(np.float32)):
            spacing = float(np.spacing(np.float32(np.abs(energies).max())))
            if gap <= 4 * spacing:
                self.measured_noise = max(self.measured_noise, 4 * spacing)
                return True
        middle = self._trial(point, s / 2)
        if middle is None:
            return False
        bend = float((point.g + trial.g - 2 * middle.g) @ s)
        if abs(bend) > 0.5 * gap:
            return False

        def gap_at(inner: Point, t: float) -> float:
            return inner.f - point.f - t * float((point.g + inner.g) @ s) / 2

        t = min(max(1e-4, 100 * self.round_off(point) / gap), 0.05)
        near = self._trial(point, t * s)
        # The parabola through the gaps at 0, ½ and 1.
        expected = t * (4 * gap_at(middle, 0.5) - gap) + t * t * (2 * gap - 4 * gap_at(middle, 0.5))
        if near is not None and near.f != point.f and abs(gap_at(near, t) - expected) < 0.3 * abs(expected):
            self.biased = self._is_tolerable(trial)
            if self.biased:
                return True
            raise Stop(
                Outcome.INCONSISTENT,
                f"over a short step the gradient predicts a change of {near.f - point.f - gap_at(near, t):.3g}, "
                f"but the energy changes by {near.f - point.f:.3g}",
            )
        limit = 1e-6 * abs(point.f) + 0.01 * (
            point.x.size if self._problem.atomic else self.first - self.lowest
        )
        if gap > limit and trial.f != point.f:
            return False
        self.measured_noise = max(self.measured_noise, 2 * gap)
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
