"""Noticing that a run leads nowhere: it has stalled, is pressed against an obstacle, or runs away."""

import math
from copy import deepcopy

from .. import reasons
from ..objective import norm
from ..outcome import Outcome, Stop
from ..problem import Point, Problem
from ..state import MonitorState, ProgressState, RunawayState

# A step that leaves the energy within its noise has made progress if it leaves this share of the gradient.
_PROGRESS = 0.9
# Noisy forces that have come within this factor of the tolerance will soon dip below it, so the run gets
# so many times its usual patience.
NEAR_TOLERANCE = 1.3
_EXTRA_PATIENCE = 5
# A run crosses a plateau if its net move is this share of its path, which a random walk's is not, and if it
# gains this length with each step. Even then it has only so many steps.
_STRAIGHTNESS = 0.7
_SLOWEST_CROSSING = 1e-3
_LONGEST_CROSSING = 200
# After so many steps in a row that an obstacle has shortened, there is no way round it.
_MOST_BLOCKED_STEPS = 12

# The first test for a runaway comes when an atom has moved so many Å more than the structure is wide, when a
# general function's variables have grown by this factor, or after so many steps of the longest length.
_FAR_FOR_ATOMS = 10
_FAR_FOR_FUNCTIONS = 1e10
_FAR_IN_STEPS = 2000
# A fall is unabated if it is still this share as steep at twice the distance.
_UNABATED = 0.99
# Below this value, the squares that a step computes are about to overflow.
_BOTTOMLESS = -1e150
# Forces on atoms that grow by this factor while the energy falls are those of a singularity.
_SINGULAR_GROWTH = 1e6


class ProgressMonitor:
    """Follows the accepted points, keeps the `best`, and raises Stop on a stall or a runaway."""

    def __init__(self, problem: Problem, start: Point, maxstep: float | None) -> None:
        self._problem = problem
        self.best = start
        self._progress = ProgressState(
            lowest_energy=start.f,
            lowest_fmax=start.fmax,
            last_progress_at=start.x,
            gradient_norm=norm(start.g),
        )
        self._runaway = RunawayState(
            origin=start.x,
            next_test_distance=_first_test_distance(problem, start, maxstep),
            tested_energy=start.f,
        )

    def renew(self) -> None:
        """Start counting afresh, for a new run from the same point."""
        self._progress.idle_steps = 0
        self._progress.blocked_steps = 0

    def note(self, point: Point, length: float, noise: float, blocked: bool) -> None:
        """Record an accepted point.

        Args:
            point: The point.
            length: The Euclidean length of the step that led to it.
            noise: That of the energy.
            blocked: Whether an obstacle has shortened the step.
        """
        progress = self._progress
        progress.blocked_steps = progress.blocked_steps + 1 if blocked else 0
        progress.lowest_fmax = min(progress.lowest_fmax, point.fmax)

        gradient_norm = norm(point.g)
        energy_fell = point.f < progress.lowest_energy - noise
        if energy_fell or gradient_norm < norm(self.best.g):
            self.best = point
        if energy_fell or gradient_norm < _PROGRESS * progress.gradient_norm:
            progress.lowest_energy = min(progress.lowest_energy, point.f)
            progress.last_progress_at = point.x
            progress.gradient_norm = gradient_norm
            progress.path_length = 0.0
            progress.idle_steps = 0
        else:
            progress.path_length += length
            progress.idle_steps += 1

    def check(self, point: Point, patience: int, obstacle: Stop | None, fmax: float = 0.0) -> None:
        """Raise Stop if the run should not go on from this point.

        Args:
            point: The current point.
            patience: The number of steps without progress that make a stall.
            obstacle: The collapse or non-finite value that shortened the last step, if any.
            fmax: The run's tolerance.
        """
        if obstacle is not None and self._is_stuck_at(obstacle):
            raise obstacle
        if self._has_stalled(point, patience, fmax):
            raise obstacle or Stop(Outcome.STALLED, reasons.NoProgress(self._progress.idle_steps))
        if self._problem.atomic and point.fmax > _SINGULAR_GROWTH * max(self._progress.lowest_fmax, 1.0):
            raise Stop(Outcome.UNBOUNDED, reasons.ForcesGrow(point.f))
        self._check_runaway(point)

    def state(self) -> MonitorState:
        return deepcopy(MonitorState(self._progress, self._runaway))

    def restore(self, state: MonitorState) -> None:
        self._progress = deepcopy(state.progress)
        self._runaway = deepcopy(state.runaway)

    def _is_stuck_at(self, obstacle: Stop) -> bool:
        if self._progress.blocked_steps < _MOST_BLOCKED_STEPS:
            return False
        # Long steps may leave a function's domain many times while the short ones still get on.
        return self._progress.idle_steps > 0 or obstacle.outcome is Outcome.COLLAPSED

    def _has_stalled(self, point: Point, patience: int, fmax: float) -> bool:
        progress = self._progress
        if fmax <= progress.lowest_fmax < NEAR_TOLERANCE * fmax:
            patience *= _EXTRA_PATIENCE
        if progress.idle_steps < patience:
            return False
        # Below the noise, a march in one direction may still be crossing a plateau.
        net_move = norm(point.x - progress.last_progress_at)
        least_straight_move = _STRAIGHTNESS * progress.path_length
        is_straight = net_move > least_straight_move
        is_moving = least_straight_move > _SLOWEST_CROSSING * progress.idle_steps
        is_crossing_plateau = is_straight and is_moving
        return not is_crossing_plateau or progress.idle_steps >= _LONGEST_CROSSING

    def _check_runaway(self, point: Point) -> None:
        """Far from the start, compare how steeply the energy falls each time that the distance doubles."""
        runaway = self._runaway
        distance = self._problem.length(point.x - runaway.origin)
        if point.f < _BOTTOMLESS:
            raise Stop(Outcome.UNBOUNDED, reasons.EndlessFall(point.f, distance))
        if distance > runaway.next_test_distance:
            fall_per_distance = (runaway.tested_energy - point.f) / (distance - runaway.tested_distance)
            if fall_per_distance >= _UNABATED * runaway.fall_per_distance:
                raise Stop(Outcome.UNBOUNDED, reasons.EndlessFall(point.f, distance))
            runaway.tested_distance = distance
            runaway.tested_energy = point.f
            runaway.fall_per_distance = fall_per_distance
            runaway.next_test_distance = 2 * distance


def _first_test_distance(problem: Problem, start: Point, maxstep: float | None) -> float:
    """The distance from the start beyond which the run is first tested for a runaway."""
    extent = problem.largest(start.x - start.x.mean()) if start.x.size else 0.0
    if problem.atomic:
        distance = _FAR_FOR_ATOMS + extent
    else:
        distance = _FAR_FOR_FUNCTIONS * max(problem.largest(start.x), 1.0)
    longest_step = math.inf if maxstep is None else maxstep
    return min(distance, _FAR_IN_STEPS * longest_step + extent)
