"""Finding out which rigid motions cost nothing, for a search that has no dense Hessian."""

import math

import numpy as np

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..problem import Array, Point
from ..solvers.differences import GradientDifferences

_STEP = 1e-4  # Å
_FLAT = 5e-3  # eV/Å²
_CLEAR_FORCE, _NO_PULL = 0.05, 1e-3  # eV/Å, and a share of the gradient


class RigidMotions:
    """Which of the problem's k candidate symmetries are true: `all_hold`, or only some `mixtures` (k, j).

    A search for the lowest mode would otherwise find these. The final verification tests them again.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective, self._problem = objective, objective.problem
        self.all_hold = False
        self.mixtures: Array | None = None  # None until they have been tested

    def free_at(self, point: Point) -> FreeCoordinates:
        """What the constraints allow at a point, less those symmetries."""
        problem = self._problem
        free = FreeCoordinates.at(problem, point.x)
        if problem.symmetries is None:
            return free
        candidates = problem.symmetries(point.x, point.g)[0]
        least = free.without_symmetries(problem, point, np.zeros_like, math.inf, math.inf)
        if self.mixtures is None or len(self.mixtures) != candidates.shape[1]:
            # Forces that have no net force or torque are evidence enough, and cost nothing.
            pull = norm(free.project(point.g) - least.project(point.g))
            bound = max(_NO_PULL * norm(point.g), self.all_hold * 0.3 * self._objective.tolerance)
            if (self.all_hold or point.fmax > _CLEAR_FORCE) and pull <= bound:
                self.all_hold = True
                return least
            rest = self._test(point, free, least)
            self.all_hold = rest.dimension == least.dimension
            self.mixtures = np.linalg.lstsq(candidates, rest.beyond(free), rcond=1e-7)[0].astype(float)
        if self.all_hold:  # Their number may change, as when a linear molecule bends.
            return least
        return free.without(candidates @ self.mixtures) if self.mixtures.size else free

    def _test(self, point: Point, free: FreeCoordinates, least: FreeCoordinates) -> FreeCoordinates:
        objective, problem = self._objective, self._problem
        if least.dimension == free.dimension:
            return free
        # One probe along all of them settles the usual case.
        v = least.beyond(free) @ (2.0 + np.cos(np.arange(free.dimension - least.dimension)))
        t = _STEP / problem.largest(v)
        change = objective.probe(point.x, t * v, checking=False)[1] - point.g
        pull = problem.largest(free.project(point.g) - least.project(point.g))
        if norm(change) < t * norm(v) * _FLAT and pull <= 0.3 * objective.tolerance:
            return least
        differences = GradientDifferences(
            objective, point, free, free.project(asymmetric(point.x.size)), False
        )
        noise = differences.sigmas * differences.entry_noise(True)
        noise += differences.stiffening(differences.step(True))
        return free.without_symmetries(
            problem, point, lambda v: differences.product(v, True), _FLAT, objective.tolerance, noise
        )
