"""The climber's model without a dense Hessian: quasi-Newton updates, corrected by a few products."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..curvature import Check, Curvature, matrix_free_curvature
from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..problem import Array, Point
from ..state import ClimbCurvatureState, QuasiNewtonClimbState
from .ascent import SaddleModes
from .model import SaddleModel
from .quasi_newton import IndefiniteSecant
from .zero_modes import ZeroModes

# A probe is one product, which from forces alone is a force call. There are at most so many ...
_SEEKING_PROBES = 25  # ... to find a negative mode at the start,
_REFINING_PROBES = 2  # ... and before a step, if the model is in doubt.
# A direction is not probed if less than this share of it is new at this point:
_GOOD_FIT = 0.4  # a mode that only has to guide a step,
_CLOSE_FIT = 0.02  # one along which the model must be right,
_SAME = 1e-6  # and any other.
# The share of a move that may stay outside the model's basis:
_ROUGHLY = 0.1  # for a random one,
_PRECISELY = 1e-3  # and for a second negative mode, which stiff ones would soon drown.
_AT_REST_WEIGHT = 0.1  # Of a particle with no force in the random start, where the largest force has 1.


class LearntModel(SaddleModel):
    """A quasi-Newton model in n = `size` variables, which learns from the steps and from probes."""

    def __init__(self, objective: Objective, heading: Array | None, size: int) -> None:
        super().__init__(objective, heading)
        self._size = size
        self._secant = IndefiniteSecant(self.problem, size)
        self._zero_modes = ZeroModes(objective)
        self._is_new = True  # Whether the model has yet to be measured at all.
        self._first_probe = heading  # Where a new model is measured first.
        # The rest belongs to the last point.
        self._last: Curvature | None = None
        self._probes = np.empty((size, 0))
        self._images = np.empty((size, 0))
        self._has_second = False  # Whether a second negative mode has been verified.

    def modes(self, point: Point) -> SaddleModes:
        self._move_to(point)
        return replace(self._secant.modes(), measured=self._has_second)

    def refine(self, point: Point, tangent: Callable[[SaddleModes], Array], doubtful: bool) -> None:
        modes = self.modes(point)
        knows_mode = modes.unstable(self.heading) is not None
        if not modes.values.size or (knows_mode and not doubtful):
            return
        for _ in range(_REFINING_PROBES):
            v = tangent(self.modes(point))
            if not self._probe(v, unless_within=_GOOD_FIT):
                break
            self._secant.admit_force(v)  # The mode's residual Hv − λv needs it.

    def check(self, point: Point, mode: Array) -> Check:
        self._move_to(point)
        # The problem's products are asked for anew, since it may have been evaluated elsewhere meanwhile.
        curvature = matrix_free_curvature(self.objective, point, self._free)
        check = curvature.check_saddle(mode, self._secant.preconditioner.current)
        if check.verdict.negative_modes not in (1, None):
            self._probe(mode)
        if check.downhill is not None:
            self._has_second = True
            second = self._free.project(check.downhill.lowest)
            self._probe(self._secant.admit_move(second, accuracy=_PRECISELY))
        return check

    def learn(self, old: Point, new: Point, tangent: Array) -> None:
        s = self._free.project(new.x - old.x)
        y = self._free.project(new.g - old.g)
        self._secant.learn(s[:, None], y[:, None])
        self._drop_probes()

    def measure_along(self, v: Array) -> bool:
        return self.problem.hessian_operator is not None and self._probe(v, unless_within=_CLOSE_FIT)

    def forget_function(self, climbed: Array | None) -> None:
        self._secant = IndefiniteSecant(self.problem, self._size)
        self._is_new = True
        self._first_probe = self.heading if climbed is None else climbed
        self._drop_probes()

    def state(self) -> QuasiNewtonClimbState:
        return QuasiNewtonClimbState(
            model=self._secant.state(),
            all_rigid_motions_free=self._zero_modes.all_are_free,
            free_rigid_motions=self._zero_modes.mixtures,
        )

    def restore(self, state: ClimbCurvatureState) -> bool:
        if not isinstance(state, QuasiNewtonClimbState):
            return False
        self._secant.restore(state.model)
        self._zero_modes.all_are_free = state.all_rigid_motions_free
        self._zero_modes.mixtures = state.free_rigid_motions
        self._is_new = False
        return True

    @property
    def _curvature(self) -> Curvature:
        assert self._last is not None
        return self._last

    @property
    def _free(self) -> FreeCoordinates:
        return self._curvature.free

    def _move_to(self, point: Point) -> None:
        if self._last is not None and self._last.point is point:
            return
        self._last = None  # Frees the last point's products first.
        free = self._zero_modes.free_at(point)
        self._last = matrix_free_curvature(self.objective, point, free)
        self._has_second = False
        self._secant.move_to(point.x, free)
        if self._is_new and self._first_probe is not None:
            self._probe(self._secant.admit_move(free.project(self._first_probe)))
        self._secant.admit_force(free.project(point.g))
        if self._is_new and self._first_probe is None and free.dimension:
            self._seek_negative_mode(point)
        self._is_new = False

    def _seek_negative_mode(self, point: Point) -> None:
        """Davidson's method, from a start that has no symmetry and is largest where the forces are."""
        block = self.problem.block
        forces = np.linalg.norm(point.g.reshape(-1, block), axis=1).repeat(block)
        weights = forces / (forces.max() or 1.0) + _AT_REST_WEIGHT
        guess = self._free.project(asymmetric(self._size) * weights)
        if self.problem.hidden_constraints:  # Changes of the gradient obey them.
            guess = self._curvature.product(guess)
        self._probe(self._secant.admit_move(guess, accuracy=_ROUGHLY))
        if not self._probes.size:
            return
        for _ in range(_SEEKING_PROBES):
            value, move = self._secant.softest()
            if not self._probe(move, unless_within=_GOOD_FIT if value < 0 else _CLOSE_FIT):
                break

    def _probe(self, v: Array, unless_within: float = _SAME) -> bool:
        """Measure H along the part of v (n,) not yet probed at this point. Say whether there was enough."""
        new = self._free.project(self._secant.outside(v, self._probes))
        if not norm(new) > unless_within * norm(v):
            return False
        has_earlier_probes = bool(self._probes.size)
        self._probes = np.column_stack([self._probes, new])
        self._images = np.column_stack([self._images, self._curvature.product(new)])
        # All probes of one point make one update, so that the model agrees with each of them.
        self._secant.learn(self._probes, self._images, replaces_last=has_earlier_probes)
        return True

    def _drop_probes(self) -> None:
        self._probes = np.empty((self._size, 0))
        self._images = np.empty((self._size, 0))
