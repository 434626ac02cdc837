"""Going downhill from a saddle, and recognising the minimum at which that ends."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import dropwhile
from typing import TypeAlias

import numpy as np

from ..free_coordinates import FreeCoordinates
from ..objective import Objective, norm
from ..outcome import Solution, Stop
from ..problem import Array, Operator, Point, Problem, Settings
from ..strategies.robust import Robust
from .flow import steepest_descent
from .starts import sideways

Align: TypeAlias = Callable[[Array, Array], Array]

_FIRST_MOVE = 0.1  # Å
_NEAR = 0.1  # Å; within this of a minimum, a descent that feels its pull has arrived
_IDENTICAL = 0.02  # Å
_NEARBY = 0.7  # Å; loosely relaxed copies of one soft minimum may lie this far apart
_LULL = 1.5  # the factor by which the force falls and rises again
_FAINT = 0.05  # of the largest force; the minimiser's last steps rise and fall below this
_LEAN = 0.1  # radians


@dataclass(frozen=True, eq=False)
class Descent:
    """The points after the saddle, and the minimum reached or else the run that `failed`."""

    points: list[Point]
    minimum: Point
    failed: Solution | None = None


class Basins:
    """The `minima` met so far, and descents into them. The first two are the ends of the path.

    `align(x, reference)` returns the copy of x, under the problem's symmetries, that is nearest to the
    reference. By default it takes out the motion along the null space. With `steepest`, every descent is
    the path of least energy. Otherwise most are a minimiser's steps, which are fewer and run above it.
    """

    def __init__(
        self,
        problem: Problem,
        fmax: float,
        steps: int | None,
        settings: Settings,
        align: Align | None,
        steepest: bool,
    ) -> None:
        self._problem, self._fmax, self._steps, self._align = problem, fmax, steps, align
        self._steepest = steepest
        self._settings = replace(settings, order=0)
        self._unverified = replace(self._settings, solver="auto", check_curvature=False)
        self.minima: list[Point] = []

    def separation(self, x: Array, reference: Array) -> Array:
        """The move (n,) from the reference to x, less any rigid motion."""
        if self._align is not None:
            return self._align(x, reference) - reference
        return FreeCoordinates.at(self._problem, reference).project(x - reference)

    def distance(self, x: Array, reference: Array) -> float:
        """The longest move of a particle."""
        return self._problem.length(self.separation(x, reference))

    def are_same(self, a: Point, b: Point) -> bool:
        """Whether two relaxed points are one minimum. In doubt, both are relaxed further."""
        x, y, fmax = a.x, b.x, min(self._fmax, 0.05)
        for _ in range(3):
            if not _IDENTICAL < self.distance(x, y) < _NEARBY or fmax < 2e-5:
                break
            fmax /= 10
            x, y = (self._relaxed(start, fmax) for start in (x, y))
        return self.distance(x, y) <= _IDENTICAL

    def describe(self, minimum: Point) -> str:
        """A minimum in words, by how it differs from the two ends."""
        start, end = self.minima[:2]
        if minimum is start or minimum is end:
            return "the start" if minimum is start else "the end"
        places = []
        for other, which in ((start, "start"), (end, "end")):
            moves = np.linalg.norm(
                self.separation(minimum.x, other.x).reshape(-1, self._problem.block), axis=1
            )
            places.append(f"atom {moves.argmax()} is {moves.max():.2f} Å from its place at the {which}")
        return f"another minimum ({minimum.f - start.f:+z.4f} eV from the start; {', and '.join(places)})"

    def descend(self, saddle: Solution, direction: Array, inverse: Operator | None) -> list[Descent]:
        """Leave a saddle along a direction (n,). There is one way down, or two if it forks.

        `inverse` is a likeness of H⁻¹ at the saddle, if one is at hand.
        """
        problem = self._problem
        # Gradients are enough to reach a minimum that is known, and cost far less than Hessians.
        light = replace(problem, hessian=None, hessian_operator=None)
        if inverse is not None:
            light = replace(light, preconditioner=lambda x: inverse)
        nearest = min(self.distance(saddle.x, minimum.x) for minimum in self.minima)
        run = self._leave(
            light, saddle, direction * min(_FIRST_MOVE, nearest / 4) / problem.length(direction)
        )
        start, near = run.current.x, min(_NEAR, nearest / 4)
        if (quick := self._settle(run, [], near, unless_lull=True)) and not quick.failed:
            if not self._steepest:
                return [quick]
            exact = self._follow(light, start, 0 * start, near)
            if exact.minimum is quick.minimum and not self._has_lull(exact.points):
                return [exact]

        # Long steps may have crossed into another valley, or the way itself may fork.
        lean = sideways(problem, start, direction, seed=0)
        lean *= _LEAN / (norm(lean) or 1.0)
        left, right = (self._follow(light, start, sign * lean, near) for sign in (1, -1))
        return [left] if left.minimum is right.minimum else [left, right]

    def _follow(self, light: Problem, start: Array, lean: Array, near: float) -> Descent:
        """The path of steepest descent, with a `lean` to one side."""
        points: list[Point] = []
        with suppress(Stop):  # The minimiser meets the same obstacle, and names it.
            for point in steepest_descent(self._problem, start, lean):
                points.append(point)
                if minimum := self._reached(point, near):
                    return Descent(points, minimum)
        run = Robust(light, points.pop().x if points else start, self._unverified)
        descent = self._settle(run, points, near, unless_lull=False)
        assert descent is not None
        return descent

    def _settle(self, run: Robust, points: list[Point], near: float, *, unless_lull: bool) -> Descent | None:
        """Minimise onwards from earlier `points`. With `unless_lull`, give up beside another saddle."""
        for thorough in (False, True):
            if thorough:  # It is a new minimum, or a saddle on which a symmetry has held the descent.
                run = Robust(self._problem, run.current.x, self._settings)
            for step in run.run(self._fmax, self._steps):
                if step.step or not thorough:
                    points.append(run.current)
                if unless_lull and (step.negative_modes or self._has_lull(points)):
                    return None
                if minimum := self._reached(run.current, near):
                    return Descent(points, minimum)
        if not (solution := run.solution()).converged:
            return Descent(points, run.current, solution)
        for minimum in self.minima:
            if self.are_same(run.current, minimum):
                return Descent(points, minimum)
        self.minima.append(run.current)
        return Descent(points[:-1], run.current)

    def _leave(self, problem: Problem, saddle: Solution, s: Array) -> Robust:
        """A run that starts beside the saddle, where the slope along s is downhill."""
        for factor in (1.0, 0.3, 0.1, 2.0):
            run = Robust(problem, Objective(problem).moved(saddle.x, factor * s), self._unverified)
            if run.current.g @ s < 0:
                break
        return run

    def _has_lull(self, points: list[Point]) -> bool:
        """Whether the force falls and rises again, as it does where a descent passes another saddle."""
        # The straight first move has stretched some bonds, whose forces fall before the others rise.
        under_way = dropwhile(lambda point: self._problem.length(point.x - points[0].x) < _FIRST_MOVE, points)
        forces = np.array([norm(point.g) for point in under_way])
        before, after = np.maximum.accumulate(forces), np.maximum.accumulate(forces[::-1])[::-1]
        return bool(((_LULL * forces < np.minimum(before, after)) & (after > _FAINT * before)).any())

    def _reached(self, point: Point, near: float) -> Point | None:
        return next((minimum for minimum in self.minima if self._has_arrived(point, minimum, near)), None)

    def _has_arrived(self, point: Point, minimum: Point, near: float) -> bool:
        """Whether the point is near the minimum, and within its harmonic well.

        There E − E₀ = g·(x − x₀)/2. Near a second minimum or a barrier close by, that fails.
        """
        s = -self.separation(minimum.x, point.x)
        if self._problem.length(s) > near:
            return False
        rise, harmonic = point.f - minimum.f, float(point.g @ s) / 2
        return abs(rise - harmonic) < 0.25 * harmonic - norm(minimum.g) * norm(s) / 2

    def _relaxed(self, x: Array, fmax: float) -> Array:
        run = Robust(self._problem, x, replace(self._settings, check_curvature=False))
        for _ in run.run(fmax, self._steps):
            pass
        return run.current.x
