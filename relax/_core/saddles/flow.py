"""The path of steepest descent, dx/dt = −g, followed in short steps from gradients alone."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, is_finite, norm
from ..outcome import Outcome, Stop
from ..problem import Array, Operator, Point, Problem

_STEP, _LEAST_STEP = 0.08, 1e-3  # Å
_PROBE, _PROBES = 0.005, 6  # Å, and their number, for the largest curvature
_MOST_STAGES, _MOST_CALLS = 20, 1500
_SETTLED = 0.02  # of the largest force on the way


def steepest_descent(problem: Problem, x: Array, lean: Array) -> Iterator[Point]:
    """The points of the path from x (n,), until the force has died away or the path cannot be followed.

    The force is turned aside by `lean` (n,) times its size, so that the path leaves a ridge on that side.
    Raises Stop if there is no energy at x.
    """
    objective, soften = Objective(problem), problem.softened or np.asarray
    point, reach = objective.evaluate(x), _STEP
    stiffest, peak = _largest_curvature(objective, point, soften), point.fmax

    def velocity(g: Array) -> Array:
        g = soften(g)
        return free.project(soften(norm(g) * lean) - g)

    def velocity_after(s: Array) -> Array:
        return velocity(objective.probe(point.x, s, checking=False)[1])

    yield point
    while point.fmax > _SETTLED * peak and reach > _LEAST_STEP and objective.evaluations < _MOST_CALLS:
        free = FreeCoordinates.at(problem, point.x)
        first = velocity(point.g)
        try:
            s = _chebyshev_step(velocity_after, first, reach / problem.length(first), stiffest)
            new = objective.evaluate(objective.moved(point.x, s))
            objective.check_hazard(new.x)
        except Stop as stop:
            if stop.outcome not in (Outcome.COLLAPSED, Outcome.NON_FINITE):
                raise
            new = None
        if new is not None and is_finite(new) and new.g @ s < 0:
            point, peak, reach = new, max(peak, new.fmax), min(1.5 * reach, _STEP)
            yield point
        else:  # The step has passed the lowest point on its line, or a stiffer mode has begun to swing.
            reach, stiffest = min(reach, problem.length(s) if new else reach) / 2, 1.3 * stiffest


def _chebyshev_step(
    velocity_after: Callable[[Array], Array], first: Array, duration: float, stiffest: float
) -> Array:
    """The move (n,) within a `duration`, or as much of it as is stable, given the `first` velocity.

    Euler's steps are stable only up to a duration of 2/λ, for the `stiffest` curvature λ. Those of the
    damped Runge-Kutta-Chebyshev method of first order, with m stages, are stable up to 1.6m²/λ.
    """
    stages = min(math.ceil(math.sqrt(duration * stiffest / 1.6)), _MOST_STAGES)
    damping = math.acosh(1 + 0.3 / stages**2)
    # The Chebyshev polynomials Tⱼ at w₀ = cosh(damping), and w₁ = Tₘ/Tₘ′ there.
    t = [math.cosh(j * damping) for j in range(stages + 1)]
    w1 = math.sinh(damping) / (stages * math.tanh(stages * damping))
    h = min(w1 * duration, 2 / stiffest)
    before, s = 0 * first, h / t[1] * first
    for j in range(2, stages + 1):
        before, s = s, (2 * t[j - 1] * (t[1] * s + h * velocity_after(s)) - t[j - 2] * before) / t[j]
    return s


def _largest_curvature(objective: Objective, point: Point, soften: Operator) -> float:
    """An upper estimate, by the power method."""
    free = FreeCoordinates.at(objective.problem, point.x)
    v = free.project(soften(asymmetric(point.x.size)))
    for _ in range(_PROBES):
        s = _PROBE / objective.problem.largest(v) * v
        v = free.project(soften(objective.probe(point.x, s, checking=False)[1] - point.g))
    return 1.5 * norm(v) / norm(s)
