"""Where the searches for a saddle between two minima start."""

import math

import numpy as np

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective
from ..outcome import Stop
from ..problem import Array, Problem

FRACTIONS = (0.5, 0.5, 0.35, 0.65, 0.2, 0.8)
"""Of the line between the two, for each attempt in turn."""

_BEND = 0.15  # of the line's length
_SIDES = 3  # pairs of opposite ones


def starting_point(problem: Problem, x: Array, heading: Array, attempt: int) -> Array:
    """For the minima x and x + `heading` (n,): first the midpoint, and then points beside the line.

    The line may run through an ion, or along a ridge. Of several sides, the lowest is taken.
    """
    objective, along = Objective(problem), FRACTIONS[attempt] * heading
    if attempt == 0:
        return objective.moved(x, along)

    def energy(y: Array) -> float:
        try:
            f = objective.evaluate(y).f
            objective.check_hazard(y)
        except Stop:
            return math.inf
        return f if math.isfinite(f) else math.inf

    bend = _BEND * problem.length(heading)
    sides = [bend * sideways(problem, x, heading, _SIDES * attempt + k) for k in range(_SIDES)]
    return min((objective.moved(x, along + sign * side) for side in sides for sign in (1, -1)), key=energy)


def sideways(problem: Problem, x: Array, heading: Array, seed: int) -> Array:
    """A move (n,) of unit length at right angles to the `heading`, which keeps no symmetry.

    It is mostly each particle's own move turned about one axis, so that a shell stays with its core.
    """
    aside = 0.02 * asymmetric(x.size, seed=seed)
    if problem.atomic:
        turned = np.cross(asymmetric(3, seed=seed), heading.reshape(-1, 3)).ravel()
        aside += turned / problem.length(turned)
    free = FreeCoordinates.at(problem, x).without(heading[:, None])
    aside = free.project(aside)
    return aside / problem.length(aside) if free.dimension else 0 * aside
