"""Where the searches for a saddle between two minima start."""

import math

import numpy as np

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective
from ..outcome import Stop
from ..problem import Array, Problem

FRACTIONS = (0.5, 0.5, 0.35, 0.65, 0.2, 0.8)
"""Of the line between the two, for each attempt in turn."""

_OFFSET = 0.15  # The distance of a start from the line, as a share of the line's length.
_DIRECTIONS = 3  # For each attempt. Each is tried both ways.
_RANDOM_PART = 0.02  # Of a move sideways, on every variable, to break the symmetry that is left.


def starting_point(problem: Problem, x: Array, heading: Array, attempt: int) -> Array:
    """For the minima x and x + `heading` (n,): first the midpoint, and then points beside the line.

    The line may run through an ion, or along a ridge. Of several sides, the lowest is taken.
    """
    objective = Objective(problem)
    along = FRACTIONS[attempt] * heading
    if attempt == 0:
        return objective.moved(x, along)

    def energy(y: Array) -> float:
        try:
            f = objective.evaluate(y).f
            objective.check_hazard(y)
        except Stop:
            return math.inf
        return f if math.isfinite(f) else math.inf

    offset = _OFFSET * problem.length(heading)
    candidates = []
    for direction in range(_DIRECTIONS):
        aside = offset * sideways(problem, x, heading, seed=_DIRECTIONS * attempt + direction)
        candidates += [objective.moved(x, along + aside), objective.moved(x, along - aside)]
    return min(candidates, key=energy)


def sideways(problem: Problem, x: Array, heading: Array, seed: int) -> Array:
    """A move (n,) of unit length at right angles to the `heading`, which keeps no symmetry; or zeros.

    It is mostly each particle's own move turned about one axis, so that a shell stays with its core.
    """
    free = FreeCoordinates.at(problem, x).without(heading[:, None])
    if free.dimension == 0:
        return np.zeros_like(x)
    aside = _RANDOM_PART * asymmetric(x.size, seed=seed)
    if problem.atomic:
        axis = asymmetric(3, seed=seed)
        turned = np.cross(axis, heading.reshape(-1, 3)).ravel()
        aside += turned / problem.length(turned)
    aside = free.project(aside)
    return aside / problem.length(aside)
