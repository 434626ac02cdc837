"""The path of steepest descent, dx/dt = −g, followed in short steps from gradients alone."""

import math
from collections.abc import Iterator

import numpy as np

from ..curvature.differences import ROUGH_STEP
from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, is_finite, norm
from ..outcome import Outcome, Stop
from ..problem import Array, Operator, Point, Problem

_STEP = 0.08  # Å, the longest move of a particle between two points.
_LEAST_STEP = 1e-3  # Å. A path that needs shorter steps is left to the minimiser,
_MOST_CALLS = 1500  # and so is one that needs more force calls,
_SETTLED = 0.02  # or on which the force has fallen to this share of its peak.
_STEP_GROWTH = 1.5  # After a good step. A bad one halves it.

_POWER_ITERATIONS = 6  # For the largest curvature.
_UNDERESTIMATE = 1.5  # So few may fall short of it by this factor.
_STIFFENING = 1.3  # The factor by which it is raised after a bad step.

_MOST_STAGES = 20  # Force calls in one step.
_DAMPING = 0.3  # Makes stiff modes decay, where the undamped method would leave some as they are.
_STABILITY = 1.6  # With that damping, m stages are stable up to a duration of this times m²/λ.


def steepest_descent(problem: Problem, x: Array, tilt: Array) -> Iterator[Point]:
    """The points of the path from x (n,), until the force has died away or the path cannot be followed.

    The force is turned aside by `tilt` (n,) times its size, so that the path leaves a ridge on that side.
    Raises Stop if there is no energy at x.
    """
    flow = _Flow(problem, tilt)
    point = flow.objective.evaluate(x)
    stiffest = flow.largest_curvature(point)
    peak = point.fmax
    reach = _STEP
    yield point
    while point.fmax > _SETTLED * peak and reach > _LEAST_STEP and flow.objective.evaluations < _MOST_CALLS:
        try:
            s, new = flow.step(point, reach, stiffest)
        except Stop as stop:
            if stop.outcome not in (Outcome.COLLAPSED, Outcome.NON_FINITE):
                raise
        else:
            if is_finite(new) and new.g @ s < 0:
                point = new
                peak = max(peak, new.fmax)
                reach = min(_STEP_GROWTH * reach, _STEP)
                yield point
                continue
            reach = min(reach, problem.length(s))
        # The step has passed the lowest point on its line, or a stiffer mode has begun to swing.
        reach /= 2
        stiffest *= _STIFFENING


class _Flow:
    """The velocity −g, with the problem's very stiff springs softened, and turned aside by the tilt."""

    def __init__(self, problem: Problem, tilt: Array) -> None:
        self.objective = Objective(problem)
        self._problem = problem
        self._soften: Operator = problem.softened or np.asarray
        self._tilt = tilt

    def step(self, point: Point, reach: float, stiffest: float) -> tuple[Array, Point]:
        """A move (n,) of about `reach` Å or less, and the point that it leads to."""
        objective = self.objective
        free = FreeCoordinates.at(self._problem, point.x)

        def velocity(g: Array) -> Array:
            g = self._soften(g)
            return free.project(self._soften(norm(g) * self._tilt) - g)

        def velocity_after(s: Array) -> Array:
            _, g = objective.probe(point.x, s, checking=False)
            return velocity(g)

        first = velocity(point.g)
        s = _chebyshev_step(velocity_after, first, reach / self._problem.length(first), stiffest)
        new = objective.evaluate(objective.moved(point.x, s))
        objective.check_hazard(new.x)
        return s, new

    def largest_curvature(self, point: Point) -> float:
        """An upper estimate, by the power method."""
        free = FreeCoordinates.at(self._problem, point.x)
        v = free.project(self._soften(asymmetric(point.x.size)))
        for _ in range(_POWER_ITERATIONS):
            s = ROUGH_STEP / self._problem.largest(v) * v
            _, g = self.objective.probe(point.x, s, checking=False)
            v = free.project(self._soften(g - point.g))
        return _UNDERESTIMATE * norm(v) / norm(s)


def _chebyshev_step(velocity_after: Operator, first: Array, duration: float, stiffest: float) -> Array:
    """The move (n,) within a `duration`, or as much of it as is stable, given the `first` velocity.

    Euler's steps are stable only up to a duration of 2/λ, for the `stiffest` curvature λ. This is the
    damped Runge-Kutta-Chebyshev method of first order, whose reach grows with the square of its stages.
    """
    stages = min(math.ceil(math.sqrt(duration * stiffest / _STABILITY)), _MOST_STAGES)
    angle = math.acosh(1 + _DAMPING / stages**2)
    # The Chebyshev polynomials Tⱼ at w₀ = cosh(angle), and w₁ = Tₘ/Tₘ′ there. T₁ is w₀.
    t = [math.cosh(j * angle) for j in range(stages + 1)]
    w1 = math.sinh(angle) / (stages * math.tanh(stages * angle))
    h = min(w1 * duration, 2 / stiffest)
    previous = np.zeros_like(first)
    s = h / t[1] * first
    for j in range(2, stages + 1):
        following = (2 * t[j - 1] * (t[1] * s + h * velocity_after(s)) - t[j - 2] * previous) / t[j]
        previous = s
        s = following
    return s
