"""What the saddle search knows of the curvature: from a dense Hessian, from products or from gradients."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Operator, Point
from ..solvers.secant import restricted
from ..solvers.verification import exact_products
from ..state import ClimbCurvatureState, DenseClimbState, QuasiNewtonClimbState
from .ascent import Modes
from .dense import DenseModes
from .index import SaddleOrder, index_by_factors, index_by_gradients, index_by_products
from .learnt import LearntHessian
from .rigid import RigidMotions

_PROBE = 0.005  # Å; long enough for noisy forces, as a step needs the curvature only roughly
_SEEKING_PROBES, _REFINING_PROBES = 25, 2
_GOOD_FIT = 0.4  # the share of a mode that may lie outside the probes
_CLOSE_FIT = 0.02  # the same for a direction along which the model must be exact


class Curvature(ABC):
    """`heading` (n,) is the unit vector from one minimum to the other, if the search has two."""

    def __init__(self, objective: Objective, heading: Array | None) -> None:
        self.objective, self.problem, self.heading = objective, objective.problem, heading

    @abstractmethod
    def modes(self, point: Point) -> Modes:
        """The model at a point."""

    @abstractmethod
    def refine(self, point: Point, tangent: Callable[[Modes], Array], doubtful: bool) -> None:
        """Measure the curvature along the `tangent` that the model suggests, if that is worth its cost."""

    @abstractmethod
    def index(self, point: Point, mode: Array) -> SaddleOrder:
        """Count the negative modes, given a unit vector along the first. The model learns what is found."""

    @abstractmethod
    def learn(self, old: Point, new: Point, tangent: Array) -> None:
        """Take note of a trial step, which climbed along `tangent`."""

    @abstractmethod
    def state(self) -> ClimbCurvatureState: ...

    @abstractmethod
    def restore(self, state: ClimbCurvatureState) -> bool:
        """Take up a state, and say whether it was one of this kind of model."""

    def forget_function(self, climbed: Array | None) -> None:  # noqa: B027
        """Drop all that was learnt but the direction last `climbed`, as other kinks are rounded off now."""

    def measure_along(self, v: Array) -> bool:
        """Make the last point's model exact along v (n,), if that is cheap. Say whether it has changed."""
        return False

    def count(self, point: Point) -> Verdict:
        """What is known of the negative modes at no further cost."""
        return Verdict()

    def inverse(self) -> Operator | None:
        """A positive definite likeness of H⁻¹ at the last point, if one has been factorised."""
        return None


class DenseCurvature(Curvature):
    """A Hessian at every point."""

    def __init__(self, objective: Objective, heading: Array | None) -> None:
        super().__init__(objective, heading)
        self._along = heading
        self._last: DenseModes | None = None

    def modes(self, point: Point) -> Modes:
        return self._at(point).modes

    def refine(self, point: Point, tangent: Callable[[Modes], Array], doubtful: bool) -> None:
        pass

    def index(self, point: Point, mode: Array) -> SaddleOrder:
        dense = self._at(point)
        index = index_by_factors(dense.hessian, point, mode)
        if index is None:  # The Hessian is too rough to tell, but may still precondition a search.
            free = dense.hessian.free
            index = index_by_gradients(
                self.objective, point, free, mode, lambda f: restricted(dense.solve, True, f)
            )
        if index.second is not None:
            dense.include(index.second)
        return index

    def learn(self, old: Point, new: Point, tangent: Array) -> None:
        # In a convex region the lowest mode must be sought afresh, since another may overtake it.
        concave = self._last is not None and self._last.modes.values[0] < 0
        self._along = tangent if concave else self.heading

    def count(self, point: Point) -> Verdict:
        return self._at(point).count()

    def inverse(self) -> Operator | None:
        return None if self._last is None else self._last.solve_both_ways

    def state(self) -> DenseClimbState:
        return DenseClimbState(mode_guess=self._along)

    def restore(self, state: ClimbCurvatureState) -> bool:
        if not isinstance(state, DenseClimbState):
            return False
        self._along = state.mode_guess
        return True

    def _at(self, point: Point) -> DenseModes:
        if self._last is None or self._last.point is not point:
            self._last = None  # frees two matrices before the next two are made
            self._last = DenseModes(self.objective, point, self._along)
        return self._last


class LearntCurvature(Curvature):
    """A quasi-Newton model, corrected by probes: exact products, or else differences of gradients."""

    def __init__(self, objective: Objective, heading: Array | None, size: int) -> None:
        super().__init__(objective, heading)
        self._model = LearntHessian(self.problem, size)
        self._rigid = RigidMotions(objective)
        self._point: Point | None = None
        self._probes = self._images = np.empty((size, 0))  # at that point
        self._product: Operator | None = None
        self._begun = False
        self._first_probe = heading  # where a new model is measured first
        self._has_second = False  # whether a second negative mode has been verified at that point

    def modes(self, point: Point) -> Modes:
        if self._point is not point:
            self._enter(point)
        return replace(self._model.modes(), measured=self._has_second)

    def refine(self, point: Point, tangent: Callable[[Modes], Array], doubtful: bool) -> None:
        if not (modes := self.modes(point)).values.size:
            return
        if doubtful or modes.unstable(self.heading) is None:
            for _ in range(_REFINING_PROBES):
                if not self._probe(v := tangent(self.modes(point)), unless_within=_GOOD_FIT):
                    break
                self._model.admit_force(v)  # The mode's residual Hv − λv needs it.

    def index(self, point: Point, mode: Array) -> SaddleOrder:
        self.modes(point)

        def preconditioner(free: FreeCoordinates) -> Operator:
            return restricted(*self._model.inverse, free)

        count = index_by_gradients if self.problem.hessian_operator is None else index_by_products
        index = count(self.objective, point, self._free, mode, preconditioner)
        if index.verdict.negative_modes not in (1, None):
            self._probe(mode)
        if index.second is not None:
            self._has_second = True
            self._probe(self._model.admit_move(self._free.project(index.second), accuracy=1e-3))
        return index

    def learn(self, old: Point, new: Point, tangent: Array) -> None:
        s, y = self._free.project(new.x - old.x), self._free.project(new.g - old.g)
        self._model.learn(s[:, None], y[:, None])
        self._probes = self._images = self._probes[:, :0]

    def measure_along(self, v: Array) -> bool:
        return self.problem.hessian_operator is not None and self._probe(v, unless_within=_CLOSE_FIT)

    def forget_function(self, climbed: Array | None) -> None:
        self._model, self._begun = LearntHessian(self.problem, len(self._probes)), False
        self._probes = self._images = self._probes[:, :0]
        self._first_probe = self.heading if climbed is None else climbed

    def state(self) -> QuasiNewtonClimbState:
        return QuasiNewtonClimbState(
            model=self._model.state(),
            all_rigid_motions_free=self._rigid.all_hold,
            free_rigid_motions=self._rigid.mixtures,
        )

    def restore(self, state: ClimbCurvatureState) -> bool:
        if not isinstance(state, QuasiNewtonClimbState):
            return False
        self._model.restore(state.model)
        self._rigid.all_hold = state.all_rigid_motions_free
        self._rigid.mixtures = state.free_rigid_motions
        self._begun = True
        return True

    def _enter(self, point: Point) -> None:
        self._point, self._product, self._has_second = point, None, False
        self._free = free = self._rigid.free_at(point)
        self._model.move_to(point.x, free)
        if self._first_probe is not None and not self._begun:
            self._probe(self._model.admit_move(free.project(self._first_probe)))
        self._model.admit_force(free.project(point.g))
        if self._first_probe is None and not self._begun and free.dimension:
            self._seek(point)
        self._begun = True

    def _seek(self, point: Point) -> None:
        """Look for a negative mode by Davidson's method."""
        # The start has no symmetry, and is largest on the particles that feel the largest forces.
        forces = np.linalg.norm(point.g.reshape(-1, self.problem.block), axis=1).repeat(self.problem.block)
        guess = self._free.project(asymmetric(point.x.size) * (forces / (forces.max() or 1.0) + 0.1))
        if self.problem.hidden_constraints:  # Changes of the gradient obey them.
            guess = self._times_hessian(guess)
        self._probe(self._model.admit_move(guess, accuracy=0.1))
        for _ in range(_SEEKING_PROBES if self._probes.size else 0):
            value, move = self._model.softest()
            if not self._probe(move, unless_within=_GOOD_FIT if value < 0 else _CLOSE_FIT):
                break

    def _probe(self, v: Array, unless_within: float = 1e-6) -> bool:
        """Measure H along the part of v not yet probed at this point, unless that share is small."""
        new = self._free.project(self._model.outside(v, self._probes))
        if not norm(new) > unless_within * norm(v):
            return False
        amend = bool(self._probes.size)
        self._probes = np.column_stack([self._probes, new])
        self._images = np.column_stack([self._images, self._times_hessian(new)])
        self._model.learn(self._probes, self._images, amend=amend)
        return True

    def _times_hessian(self, v: Array) -> Array:
        point = self._point
        assert point is not None
        if self.problem.hessian_operator is None:
            t = _PROBE / self.problem.largest(v)
            return self._free.project(self.objective.probe(point.x, t * v, checking=False)[1] - point.g) / t
        if self._product is None:
            self._product = exact_products(self.objective, point, self._free, v)[0]
        return self._product(v)
