"""Accepting a step: by the energy where it can be trusted, and by the gradients below its noise.

Along a step s, a slope is g·s. The trapezoid rule on the slopes at its two ends gives the change of energy
that the gradients predict. The *gap* is the actual change less that one. See "Accepting a step" in
docs/method/minimiser.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import reasons
from ..objective import Objective, is_finite, norm
from ..outcome import Outcome, Stop
from ..problem import Array, Point
from ..solvers.paths import StepPath, TrialStep
from ..state import LineSearchState

# A step must gain this share of what the model predicts (Armijo's condition, with the textbook constant).
_ARMIJO = 1e-4
_MOST_TRIALS = 40
_MOST_FUTILE_TRIALS = 3  # Those that repeat a point, or whose gain would be lost in round-off.
# The next trial's length, as a share of a rejected one's. The cubic chooses within a range, so that the
# search neither crawls nor throws the step away. The last serves where there is no cubic.
_LEAST_SHRINKAGE = 0.1
_MOST_SHRINKAGE = 0.6
_BLIND_SHRINKAGE = 0.3

# The relative round-off of a sum over many atoms, and of a general function.
_ROUND_OFF_OF_ATOMS = 1e-13
_ROUND_OFF_OF_FUNCTION = 1e-14
_LAST_DIGITS_OF_X = 1e-13  # A step that is this share of x changes only its last three digits.
_LARGEST_FLOAT32 = 1e38
_FLOAT32_ROUND_OFF = 4  # In units of the last digit, for a difference of two sums.
# The largest gap that is believed to be noise or a jump at a cutoff: so many eV for each coordinate, or for a
# general function this share of its fall so far. Single precision adds its share of the value.
_CREDIBLE_NOISE = 0.01
_SINGLE_PRECISION = 1e-6

# How far the gradient may differ from the slope of the value and still be followed. For atoms that is in
# eV/Å, as from an incomplete basis set, which other optimizers never notice. For a general function it is a
# share of the first gradient.
_FORCE_ERROR = 0.02
_GRADIENT_ERROR = 1e-4
_FORCE_ERROR_MARGIN = 3  # The next step may show so many times the largest error of a force so far.
# Anharmonicity alone makes gaps of up to these multiples of the summed sizes of the two slopes: in a climb,
# and in a full Newton step that goes down by more than it should. Only larger ones are worth examining.
_ANHARMONIC_GAP_OF_CLIMB = 0.4
_ANHARMONIC_GAP_OF_NEWTON = 3
# The slope is linear along a step if its second difference is below this share of the gap.
_LINEAR_SLOPE = 0.5
# The trial that tells noise from wrong forces goes such a share of the step that its own gap would be so many
# times the round-off, within these limits. Wrong forces predict that gap to within the last share.
_CLEAR_OF_ROUND_OFF = 100
_SHORTEST_SHARE = 1e-4
_LONGEST_SHARE = 0.05
_SMOOTH_GAP = 0.3


@dataclass(frozen=True, eq=False)
class Accepted:
    """A step that was taken.

    Attributes:
        point: Where it ended.
        move: The step itself.
        ratio: Its change of energy over that which the model predicted.
        trials: The number of steps that were tried, this one included.
        factor: Its length over that of the first.
        obstacle: The collapse or non-finite value that a longer trial met, if any.
    """

    point: Point
    move: TrialStep
    ratio: float
    trials: int
    factor: float
    obstacle: Stop | None


class LineSearch:
    """Shortens a step along its path until it is good. Its `state` has the errors that it meets."""

    def __init__(self, objective: Objective, maxstep: float) -> None:
        self._objective = objective
        self._problem = objective.problem
        self._maxstep = maxstep
        self.state = LineSearchState()

    def noise(self, point: Point) -> float:
        """The change of energy near a point that means nothing."""
        return max(self._round_off(point), self.state.energy_noise)

    def __call__(self, point: Point, path: StepPath, radius: float) -> Accepted:
        """The first good step on a path, within a radius. Raises Stop, with the reason, if there is none."""
        if math.isnan(self.state.first_energy):
            self.state.first_energy = point.f
            self.state.first_gradient_norm = norm(point.g)
        obstacle: Stop | None = None
        futile_trials = 0
        for trials in range(1, _MOST_TRIALS + 1):
            move = self._limited(point, path(radius), is_first=trials == 1)
            if trials == 1:
                full_length = move.length
            slope = float(point.g.dot(move.s))
            predicted = slope + move.curvature / 2
            if -predicted < self._round_off(point):
                futile_trials += 1
            if not predicted < 0 or futile_trials > _MOST_FUTILE_TRIALS:
                break
            try:
                trial = self._trial(point, move.s)
                if trial is None:  # It was rejected before, or is lost in the last digit of x.
                    futile_trials += 1
                    radius = _BLIND_SHRINKAGE * move.length
                    continue
                change = self._accepted_change(point, trial, move, predicted)
                if change is not None:
                    self._objective.check_hazard(trial.x)
                    factor = move.length / full_length
                    return Accepted(trial, move, change / predicted, trials, factor, obstacle)
                radius = move.length * _shrinkage(trial.f - point.f, slope, float(trial.g @ move.s))
            except Stop as stop:
                if stop.outcome is Outcome.INCONSISTENT:
                    raise
                obstacle = stop
                radius = _BLIND_SHRINKAGE * move.length
        raise obstacle or Stop(Outcome.STALLED, reasons.NoGoodStep())

    def audit(self, point: Point, trial: Point) -> None:
        """For a step that need not go downhill: raise Stop if the slopes along it contradict the energy."""
        s = trial.x - point.x
        start_slope = float(point.g @ s)
        end_slope = float(trial.g @ s)
        gap = trial.f - point.f - (start_slope + end_slope) / 2
        force_error = max(self._slope_tolerance(), _FORCE_ERROR_MARGIN * self.state.force_error)
        from_errors = self.noise(point) + force_error * norm(s)
        from_anharmonicity = _ANHARMONIC_GAP_OF_CLIMB * (abs(start_slope) + abs(end_slope))
        if abs(gap) > from_errors + from_anharmonicity:
            self._examine_gap(point, trial, s, gap)

    def _round_off(self, point: Point) -> float:
        """The error of an energy computed in double precision."""
        if self._problem.atomic:
            # The terms of a sum over atoms may cancel to nothing, so each coordinate counts as 1 eV.
            return _ROUND_OFF_OF_ATOMS * (abs(point.f) + point.x.size)
        return _ROUND_OFF_OF_FUNCTION * abs(point.f)

    def _slope_tolerance(self) -> float:
        if self._problem.slope_tolerance is not None:
            return self._problem.slope_tolerance
        if self._problem.atomic:
            return _FORCE_ERROR
        return _GRADIENT_ERROR * self.state.first_gradient_norm

    def _limited(self, point: Point, move: TrialStep, is_first: bool) -> TrialStep:
        """The move, shortened to `maxstep` and so that it jumps no barrier."""
        share = 1.0
        if not self._problem.atomic:  # For atoms, the radius is never above `maxstep`.
            length = self._problem.length(move.s)
            if length > self._maxstep:
                share = self._maxstep / length
        # Later trials are shorter, and asking again would make the calculator return to this point.
        if is_first:
            share *= self._objective.safe_share(point.x, share * move.s)
        if share == 1:
            return move
        curvature = share * share * move.curvature
        return TrialStep(share * move.s, share * move.length, curvature, limited=True, method=move.method)

    def _trial(self, point: Point, s: Array) -> Point | None:
        """The point at the end of s, or None if it has been evaluated before."""
        x = self._objective.moved(point.x, s)
        if not self._objective.is_new(x):
            return None
        trial = self._objective.evaluate(x)
        self._objective.require_response(point, trial)
        if not is_finite(trial):
            raise Stop(Outcome.NON_FINITE, reasons.NotFinite("on the way downhill"))
        return trial

    def _accepted_change(self, point: Point, trial: Point, move: TrialStep, predicted: float) -> float | None:
        """The best measure of the change of energy if the step is good, and else None."""
        s = move.s
        noise = self.noise(point)
        start_slope = float(point.g.dot(s))
        end_slope = float(trial.g.dot(s))
        by_energy = trial.f - point.f
        by_slopes = (start_slope + end_slope) / 2  # This stays accurate when the other is lost in noise.
        gap = by_energy - by_slopes
        required = _ARMIJO * predicted

        if by_energy <= required and by_energy < -noise:
            # The step is good. But wrong forces can also vanish where the energy is still falling steeply.
            unexplained_fall = -gap - noise - self._slope_tolerance() * norm(s)
            is_suspect = unexplained_fall > _ANHARMONIC_GAP_OF_NEWTON * (abs(start_slope) + abs(end_slope))
            if is_suspect and move.method == "newton" and not move.limited:
                self._examine_gap(point, trial, s, gap)
            return by_energy

        if by_slopes > required:
            # Both speak against the step. But nothing can judge one in the last digits of x, so that is
            # taken. If such steps go on, the run has stalled.
            is_too_short_to_judge = by_energy <= noise and norm(s) < _LAST_DIGITS_OF_X * norm(point.x)
            return predicted if is_too_short_to_judge else None

        # The slopes say that the step is good, and the energy does not.
        known_errors = noise + _FORCE_ERROR_MARGIN * self.state.force_error * norm(s)
        if by_energy <= known_errors or self._examine_gap(point, trial, s, gap):
            return by_slopes
        return None

    def _examine_gap(self, point: Point, trial: Point, s: Array, gap: float) -> bool:
        """Find the cause of a step's gap and note its size. Say whether the slopes are the better guide.

        They are if the cause is noise in the energy, a jump at a cutoff, or a slight error of the forces.
        Raises Stop if the forces are plainly wrong.
        """
        float32_error = _float32_error(point.f, trial.f)
        if float32_error is not None and abs(gap) <= float32_error:
            self._note_noise(float32_error)
            return True

        middle = self._trial(point, s / 2)
        if middle is None:
            return False
        slope_bend = (point.g + trial.g - 2 * middle.g) @ s
        if abs(slope_bend) > _LINEAR_SLOPE * abs(gap):
            return False  # The gap may be a mere error of the trapezoid rule.

        if self._finds_force_error(point, middle, s, gap):
            return True
        if abs(gap) > self._largest_credible_noise(point) and trial.f != point.f:
            return False
        self._note_noise(2 * abs(gap))  # The next two energies may err in opposite directions.
        return True

    def _finds_force_error(self, point: Point, middle: Point, s: Array, gap: float) -> bool:
        """Whether the gap shrinks smoothly with the step, as that from wrong forces does and noise does not.

        A slight error is noted. A large one raises Stop.
        """
        t = _CLEAR_OF_ROUND_OFF * self._round_off(point) / abs(gap)
        t = min(max(_SHORTEST_SHARE, t), _LONGEST_SHARE)
        near = self._trial(point, t * s)
        if near is None or near.f == point.f:
            return False
        # The gap at t, from the parabola through those at 0, ½ and 1.
        middle_gap = middle.f - point.f - float((point.g + middle.g) @ s) / 4
        smooth_gap = t * (4 * middle_gap - gap) + t * t * (2 * gap - 4 * middle_gap)
        by_energy = near.f - point.f
        by_slopes = t * float((point.g + near.g) @ s) / 2
        is_smooth = abs(by_energy - by_slopes - smooth_gap) < _SMOOTH_GAP * abs(smooth_gap)
        if not is_smooth:
            return False

        force_error = abs(gap) / norm(s)
        if force_error > self._slope_tolerance():
            length = t * norm(s)
            raise Stop(Outcome.INCONSISTENT, reasons.SlopesDisagree(by_slopes / length, by_energy / length))
        self.state.force_error = max(self.state.force_error, force_error)
        return True

    def _largest_credible_noise(self, point: Point) -> float:
        scale = point.x.size if self._problem.atomic else self.state.first_energy - point.f
        return _CREDIBLE_NOISE * scale + _SINGLE_PRECISION * abs(point.f)

    def _note_noise(self, noise: float) -> None:
        self.state.energy_noise = max(self.state.energy_noise, noise)


def _float32_error(first: float, second: float) -> float | None:
    """The round-off in the difference of two energies if both have only single precision, and else None."""
    energies = np.array([first, second])
    largest = np.abs(energies).max()
    if largest < _LARGEST_FLOAT32 and np.array_equal(energies, energies.astype(np.float32)):
        return _FLOAT32_ROUND_OFF * float(np.spacing(np.float32(largest)))
    return None


def _shrinkage(change: float, start_slope: float, end_slope: float) -> float:
    """The share of a rejected step to try next."""
    t = cubic_minimum(change, start_slope, end_slope)
    if not math.isfinite(t):
        return _BLIND_SHRINKAGE
    return min(max(t, _LEAST_SHRINKAGE), _MOST_SHRINKAGE)


def cubic_minimum(change: float, start_slope: float, end_slope: float) -> float:
    """Davidon's minimum of the cubic with this change from 0 to 1 and these slopes; NaN if it has none."""
    z = -3 * change + start_slope + end_slope
    discriminant = z * z - start_slope * end_slope
    if not discriminant >= 0:
        return math.nan
    w = math.sqrt(discriminant)
    denominator = end_slope - start_slope + 2 * w
    if denominator == 0:
        return math.nan
    return 1 - (end_slope + w - z) / denominator
