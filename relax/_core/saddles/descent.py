"""Going downhill from a saddle, to a minimum that is known or new."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import dropwhile

import numpy as np

from ..history import Step
from ..objective import Objective, norm
from ..outcome import Solution, Stop
from ..problem import Array, Operator, Point
from ..strategies.robust import Robust
from .flow import steepest_descent
from .minima import KnownMinima
from .starts import sideways

_FIRST_MOVE = 0.1  # Å along the negative mode, for a slope that is well above the saddle's residual force.
# Multiples of it that are tried until the slope is downhill: shorter for a narrow top, longer for a flat one.
_FIRST_MOVE_FACTORS = (1.0, 0.3, 0.1, 2.0)
_ARRIVAL = 0.1  # Å. Within this of a minimum, a descent that is in its well has arrived.
_SHARE_OF_WAY = 0.25  # Neither length is more than this share of the way to the nearest minimum.
_DIP = 1.5  # The factor by which the force falls and rises again, where a descent passes another saddle.
_FAINT = 0.05  # Of the largest force. The minimiser's last steps rise and fall below this.
_TILT = 0.1  # Radians, by which the force is turned to either side to see whether the way forks.


@dataclass(frozen=True, eq=False)
class Descent:
    """One way down from a saddle.

    Attributes:
        points: Those after the saddle and before the minimum.
        minimum: Where it ends.
        failed: The last run, if that did not converge.
    """

    points: list[Point]
    minimum: Point
    failed: Solution | None = None


class Descents:
    """The ways down from one saddle. See docs/method/saddles.md.

    Args:
        minima: Those that are known. Any new one joins them.
        saddle: Its position (n,).
        inverse: An approximation of H⁻¹ there, if one is at hand.
        steepest: Make each way the path of least energy. Otherwise most are a minimiser's steps, which are
            fewer and run above it.
    """

    def __init__(self, minima: KnownMinima, saddle: Array, inverse: Operator | None, steepest: bool) -> None:
        self._minima = minima
        self._problem = minima.problem
        self._saddle = saddle
        self._steepest = steepest
        # Gradients are enough to reach a minimum that is known, and cost far less than Hessians.
        self._gradients_only = replace(self._problem, hessian=None, hessian_operator=None)
        if inverse is not None:
            self._gradients_only = replace(self._gradients_only, preconditioner=lambda x: inverse)

    def along(self, direction: Array) -> list[Descent]:
        """Leave the saddle along a direction (n,). There is one way down, or two if it forks."""
        problem, minima = self._problem, self._minima
        room = _SHARE_OF_WAY * min(minima.distance(self._saddle, minimum.x) for minimum in minima.all)
        reach = min(_ARRIVAL, room)
        run = self._leave(direction * min(_FIRST_MOVE, room) / problem.length(direction))
        start = run.current.x
        quick = self._minimise(run, [], reach, gives_up_at_saddles=True)
        if quick is not None and not quick.failed:
            if not self._steepest:
                return [quick]
            exact = self._follow_force(start, np.zeros_like(start), reach)
            if exact.minimum is quick.minimum and not self._force_dips(exact.points):
                return [exact]

        # Long steps may have crossed into another valley, or the way itself may fork.
        tilt = sideways(problem, start, direction, seed=0)
        tilt *= _TILT / (norm(tilt) or 1.0)
        left = self._follow_force(start, tilt, reach)
        right = self._follow_force(start, -tilt, reach)
        return [left] if left.minimum is right.minimum else [left, right]

    def _cheap_run(self, x: Array) -> Robust:
        settings = replace(self._minima.settings, solver="auto", check_curvature=False)
        return Robust(self._gradients_only, x, settings)

    def _leave(self, s: Array) -> Robust:
        """A run that starts beside the saddle, where the slope along s (n,) is downhill."""
        objective = Objective(self._problem)
        for factor in _FIRST_MOVE_FACTORS:
            run = self._cheap_run(objective.moved(self._saddle, factor * s))
            if run.current.g @ s < 0:
                break
        return run

    def _follow_force(self, start: Array, tilt: Array, reach: float) -> Descent:
        """The path of steepest descent, with a `tilt` (n,) to one side."""
        points: list[Point] = []
        with suppress(Stop):  # The minimiser meets the same obstacle, and names it.
            for point in steepest_descent(self._problem, start, tilt):
                points.append(point)
                if minimum := self._minima.well_at(point, reach):
                    return Descent(points, minimum)
        run = self._cheap_run(points.pop().x if points else start)
        descent = self._minimise(run, points, reach, gives_up_at_saddles=False)
        assert descent is not None
        return descent

    def _minimise(
        self, cheap_run: Robust, points: list[Point], reach: float, *, gives_up_at_saddles: bool
    ) -> Descent | None:
        """Go on from earlier `points`. Returns None if it `gives_up_at_saddles`, and comes near to one."""
        for run, step in self._steps(cheap_run):
            repeats_last_point = run is not cheap_run and step.step == 0
            if not repeats_last_point:
                points.append(run.current)
            if gives_up_at_saddles and (step.negative_modes or self._force_dips(points)):
                return None
            if minimum := self._minima.well_at(run.current, reach):
                return Descent(points, minimum)
        solution = run.solution()
        if not solution.converged:
            return Descent(points, run.current, failed=solution)
        minimum = self._minima.add(run.current)
        is_new = minimum is run.current
        return Descent(points[:-1] if is_new else points, minimum)

    def _steps(self, cheap_run: Robust) -> Iterator[tuple[Robust, Step]]:
        """Those of a cheap run, and then of one that verifies its end."""
        minima = self._minima
        for step in cheap_run.run(minima.fmax, minima.steps):
            yield cheap_run, step
        # It is a new minimum, or a saddle on which a symmetry has held the descent.
        verifying_run = Robust(self._problem, cheap_run.current.x, minima.settings)
        for step in verifying_run.run(minima.fmax, minima.steps):
            yield verifying_run, step

    def _force_dips(self, points: list[Point]) -> bool:
        """Whether the force falls and rises again, as it does where a descent passes another saddle."""

        def is_setting_out(point: Point) -> bool:
            # The straight first move has stretched some bonds, whose forces fall before the others rise.
            return self._problem.length(point.x - points[0].x) < _FIRST_MOVE

        forces = np.array([norm(point.g) for point in dropwhile(is_setting_out, points)])
        largest_before = np.maximum.accumulate(forces)
        largest_after = np.flip(np.maximum.accumulate(np.flip(forces)))
        is_dip = _DIP * forces < np.minimum(largest_before, largest_after)
        is_clear = largest_after > _FAINT * largest_before
        return bool((is_dip & is_clear).any())
