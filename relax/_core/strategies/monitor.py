"""Noticing that a run leads nowhere."""

import math
from typing import Any

from ..objective import norm
from ..outcome import Outcome, Stop
from ..problem import Point, Problem

_MOST_IDLE = 200
_MOST_BLOCKED = 12


class ProgressMonitor:
    """Follows the accepted points, keeps the `best`, and raises Stop on a stall or a runaway."""

    def __init__(self, problem: Problem, start: Point, maxstep: float | None) -> None:
        self._problem = problem
        self.best = start
        # These attributes are stored in restart files under their names.
        self._origin = start.x
        # Beyond this distance from the origin, the run is tested for an energy that falls without end.
        extent = problem.largest(start.x - start.x.mean()) if start.x.size else 0.0
        self._reach = 10 + extent if problem.atomic else 1e10 * max(problem.largest(start.x), 1.0)
        self._reach = min(self._reach, 2000 * (maxstep or math.inf) + extent)
        self._milestone = [0.0, start.f, math.inf]  # distance, energy, and the fall per distance up to there
        self._level, self._least_force = start.f, norm(start.g)  # the energy and |g| at the last progress
        self._gentlest = start.fmax  # the least fmax so far
        self._last_progress, self._travelled = start.x, 0.0  # where that was, and the path's length since
        self._idle = self._blocked = 0  # steps in a row without progress, and shortened by an obstacle

    def renew(self) -> None:
        """Start counting afresh, for a new run from the same point."""
        self._idle = self._blocked = 0

    def note(self, point: Point, length: float, noise: float, blocked: bool) -> None:
        """Record an accepted point, reached by a step of the given Euclidean length."""
        force = norm(point.g)
        self._blocked = self._blocked + 1 if blocked else 0
        self._gentlest = min(self._gentlest, point.fmax)
        fell = point.f < self._level - noise
        if fell or force < norm(self.best.g):
            self.best = point
        if fell or force < 0.9 * self._least_force:
            self._level, self._least_force = min(self._level, point.f), force
            self._last_progress, self._travelled, self._idle = point.x, 0.0, 0
        else:
            self._idle += 1
            self._travelled += length

    def check(self, point: Point, patience: int, obstacle: Stop | None, fmax: float = 0.0) -> None:
        """Raise Stop after `patience` idle steps, against a lasting obstacle, or on an endless fall."""
        if obstacle is not None and self._blocked >= _MOST_BLOCKED and self._idle_or_collapsing(obstacle):
            raise obstacle
        if fmax <= self._gentlest < 1.3 * fmax:
            patience *= 5  # Noisy forces that have come this near to the tolerance will soon dip below it.
        if self._idle >= patience:
            # Below the noise, a march in one direction may still be crossing a plateau.
            marching = norm(point.x - self._last_progress) > 0.7 * self._travelled > 1e-3 * self._idle
            if not marching or self._idle >= _MOST_IDLE:
                raise obstacle or Stop(Outcome.STALLED, f"{self._idle} steps have brought no progress")
        if self._problem.atomic and point.fmax > 1e6 * max(self._gentlest, 1.0):
            raise Stop(
                Outcome.UNBOUNDED, f"the energy has fallen to {point.f:.6g} and the forces keep growing"
            )
        distance = self._problem.length(point.x - self._origin)
        if distance > self._reach or point.f < -1e150:
            before, energy, rate = self._milestone
            fall = (energy - point.f) / (distance - before or 1.0)
            if fall >= 0.99 * rate or point.f < -1e150:
                detail = (
                    f"the energy is down to {point.f:.6g} at a distance of {distance:.3g} and falls unabated"
                )
                raise Stop(Outcome.UNBOUNDED, detail)
            self._milestone, self._reach = [distance, point.f, fall], 2 * distance

    def _idle_or_collapsing(self, obstacle: Stop) -> bool:
        # Long steps may leave a function's domain many times while the short ones still get on.
        return self._idle > 0 or obstacle.outcome is Outcome.COLLAPSED

    def state(self) -> dict[str, Any]:
        names = "origin reach milestone level least_force gentlest last_progress travelled idle blocked"
        return {name: getattr(self, f"_{name}") for name in names.split()}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.state():
            setattr(self, f"_{name}", state[name])
