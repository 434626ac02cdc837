"""Keeping free rigid motions out of a search that has no dense Hessian, at few force calls."""

from functools import partial

import numpy as np

from ..curvature.differences import GradientDifferences, forward_difference
from ..curvature.rigid import RigidMotions, negligible_force
from ..free_coordinates import FreeCoordinates
from ..objective import Objective, norm
from ..problem import Array, Point

_FLAT = 5e-3  # eV/Å². A tenth of an ordinary saddle, and more than the error of a short difference.
_SHORT_STEP = 1e-4  # Å, for that difference.
_CLEAR_FORCE = 0.05  # eV/Å. Forces above this would hardly balance by chance.
_BALANCED = 1e-3  # The net force that counts as none, as a share of the gradient.
_DEPENDENT = 1e-7  # The relative singular value at which candidates repeat each other, as on a line of atoms.


class ZeroModes:
    """Remembers what the test of `RigidMotions` has found, so that it is not repeated at every point.

    A search for the lowest mode would otherwise find these modes. The final check tests them again.

    Attributes:
        all_are_free: Whether each of the problem's k candidate symmetries holds.
        mixtures: Otherwise the mixtures (k, j) of them that do; None until they have been tested.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._problem = objective.problem
        self.all_are_free = False
        self.mixtures: Array | None = None

    def free_at(self, point: Point) -> FreeCoordinates:
        """What the constraints allow at a point, less the rigid motions that cost nothing."""
        allowed = FreeCoordinates.at(self._problem, point.x)
        if self._problem.symmetries is None:
            return allowed
        candidates, _ = self._problem.symmetries(point.x, point.g)
        motions = RigidMotions(self._problem, point, allowed)
        # The number of candidates may change, as when a linear molecule bends.
        if self.mixtures is None or len(self.mixtures) != candidates.shape[1]:
            if self._forces_show_symmetry(point, motions):
                self.all_are_free = True
            else:
                zero_modes = self._tested(point, allowed, motions).beyond(allowed)
                self.all_are_free = zero_modes.shape[1] == motions.count
                self.mixtures = np.linalg.lstsq(candidates, zero_modes, rcond=_DEPENDENT)[0].astype(float)
        if self.all_are_free:
            return motions.remove_all()
        assert self.mixtures is not None
        return allowed.without(candidates @ self.mixtures) if self.mixtures.size else allowed

    def _forces_show_symmetry(self, point: Point, motions: RigidMotions) -> bool:
        """Large forces with no net force or torque are evidence enough, and cost nothing."""
        net_force = norm(motions.net_force())
        is_balanced = net_force <= _BALANCED * norm(point.g)
        if self.all_are_free:  # The forces have since become smaller, and need only not contradict it.
            return is_balanced or net_force <= negligible_force(self._objective.tolerance)
        return is_balanced and point.fmax > _CLEAR_FORCE

    def _tested(self, point: Point, allowed: FreeCoordinates, motions: RigidMotions) -> FreeCoordinates:
        objective = self._objective
        if motions.count == 0:
            return allowed
        # One force call settles the usual case. Only if it does not is the noise measured.
        short_difference = partial(forward_difference, objective, point, allowed, step=_SHORT_STEP)
        is_balanced = self._problem.largest(motions.net_force()) <= negligible_force(objective.tolerance)
        if motions.are_all_flat(short_difference, _FLAT) and is_balanced:
            return motions.remove_all()
        differences = GradientDifferences(objective, point, allowed, checking=False)
        return motions.remove_free(
            differences.central_product, _FLAT, fmax=objective.tolerance, error=differences.central_error()
        )
