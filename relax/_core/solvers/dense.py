"""The minimiser's steps from a dense Hessian."""

from functools import partial

import numpy as np

from ..curvature import DenseCurvature, Hessian, Preconditioner
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Point
from ..state import DenseState, SavedPoint, SecantPair, SolverState
from .base import Solver
from .paths import NEWTON_REACH, NewtonPath, StepPath, StraightPath, TrialStep
from .secant import Secant
from .tensor import with_third_derivatives

# Above this size a factorisation costs several evaluations. Reusing it saves a third of the time of a vacancy
# in 511 ions of MgO, if the Hessian has no products. It goes on to precondition L-BFGS ...
_REUSE_SIZE = 600
_GOOD_PROGRESS = 0.8  # ... while each step leaves less than this share of the gradient,
_MOST_REUSES = 40  # ... and for at most so many steps.
_KEPT_SIZE = 2400  # Up to this size there is memory to keep the Hessian of the point before.
_SCALING_LAG = 100  # How many times larger than the present Hessian's a variable's scaling may stay.


class DenseSolver(Solver):
    """Newton steps from a factorised Hessian. With `reuse`, a large one goes on to precondition L-BFGS."""

    def __init__(self, objective: Objective, reuse: bool) -> None:
        super().__init__(objective)
        self._may_reuse = reuse
        self._anchor: Point | None = None  # Where the last Hessian belongs.
        self._curvature: DenseCurvature | None = None  # That at the anchor, once it has been computed.
        self._is_reusing = False
        self._secant = Secant()  # The steps since the anchor.
        self._previous_point: Point | None = None  # Where a Newton step to the present point began.
        self._previous_hessian: Hessian | None = None
        self._scaling: Array | None = None  # Of the variables of a general function.

    def examine(self, point: Point, final: bool) -> Verdict:
        if self._is_reusing and not final and self._anchor is not point:
            self.pivots = None
            self.gradient_curvature = None
            return Verdict()
        if self._previous_point is not None and self._previous_hessian is None:  # After a restart.
            self._previous_hessian = self._curvature_at(self._previous_point).hessian
        curvature = self._curvature_at(point, final)
        factorisation = curvature.factorisation
        if final and self._checked_at(point) is None:
            # A Hessian that is too inexact to rule out a saddle still preconditions the search for one.
            inverse = factorisation.solve if factorisation.definite else None
            self.check = curvature.check_minimum(Preconditioner(inverse, is_to_scale=True))
        if check := self._checked_at(point):
            return check.verdict
        return Verdict() if factorisation.is_inexact else factorisation.verdict

    def path(self, point: Point, radius: float) -> StepPath:
        if off_saddle := self._path_off_saddle(point):
            return off_saddle
        if self._is_reusing and self._anchor is not None and self._anchor is not point:
            inverse = self._curvature_at(self._anchor).factorisation.solve
            s = -self._secant.solve(point.g, inverse, rescale=False)
            return StraightPath.to_minimum(s, point.g, self.measure)
        return self._newton_path(point, radius)

    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        self.forget()
        curvature = self._curvature
        if curvature is None or not curvature.factorisation.definite:
            return
        if self.problem.retract is not None or self._scaling is not None:
            return  # The next point has other coordinates, so this Hessian is of no use there.
        size = curvature.free.dimension
        if self._may_reuse and size > _REUSE_SIZE and len(self._secant.pairs) < _MOST_REUSES:
            is_damped = self._secant.learn(new.x - old.x, new.g - old.g, move.expected_change(old.g))
            self._is_reusing = not is_damped and norm(new.g) < _GOOD_PROGRESS * norm(old.g)
        elif self._anchor is old and size <= _KEPT_SIZE and self.problem.hessian is not None:
            self._previous_point = old
            self._previous_hessian = curvature.hessian

    def forget(self) -> bool:
        knew_any = self._is_reusing or self._previous_point is not None
        self._is_reusing = False
        self._previous_point = None
        self._previous_hessian = None
        return knew_any

    def measure(self, s: Array) -> float:
        if self._scaling is None:
            return super().measure(s)
        reduced = s if self.problem.basis is None else self.problem.basis.T @ s
        return norm(self._scaling * reduced)

    def is_slight(self, point: Point) -> float | None:
        check = self._checked_at(point)
        if check is not None and check.downhill is not None:
            return check.slight_bound()
        hessian = self._curvature_at(point).hessian
        return hessian.resolution if hessian.exceeds(-hessian.resolution) else None

    def state(self) -> DenseState:
        anchor = self._anchor if self._is_reusing else None
        return DenseState(
            factorised_at=SavedPoint.of(anchor) if anchor else None,
            secant_pairs=[SecantPair(s, y) for s, y in self._secant.pairs] if anchor else [],
            previous_point=SavedPoint.of(self._previous_point) if self._previous_point else None,
            scaling=self._scaling,
        )

    def restore(self, state: SolverState | None) -> bool:
        if not isinstance(state, DenseState):
            return False
        self._is_reusing = state.factorised_at is not None
        self._anchor = state.factorised_at.point() if state.factorised_at else None
        self._previous_point = state.previous_point.point() if state.previous_point else None
        self._secant.pairs = [(pair.step, pair.gradient_change) for pair in state.secant_pairs]
        self._scaling = state.scaling
        return True

    def _curvature_at(self, point: Point, final: bool = False) -> DenseCurvature:
        if self._curvature is not None and self._anchor is point:
            return self._curvature
        self._curvature = None  # Frees two matrices before the next two are made.
        hessian = Hessian(self.objective, point)
        if not self.problem.atomic:
            self._scaling = _next_scaling(hessian.natural_scaling(), None if final else self._scaling)
        self._curvature = DenseCurvature(hessian, self._scaling)
        if self._anchor is not point:
            self._secant = Secant()
        self._anchor = point
        self.pivots = self._curvature.factorisation.pivots
        self.gradient_curvature = float(point.g.dot(hessian.product(point.g)))
        return self._curvature

    def _newton_path(self, point: Point, radius: float) -> NewtonPath:
        factorisation = self._curvature_at(point).factorisation
        is_atomic = self.problem.atomic
        path = NewtonPath(
            point.g,
            solve=factorisation.solve if factorisation.definite else None,
            low_modes=partial(factorisation.low_modes, point.g),
            threshold=factorisation.shift,
            measure=self.measure,
            force=self.problem.largest(point.g) if is_atomic else 0.0,
            reach=NEWTON_REACH if is_atomic else 1.0,
        )
        newton = path.straight
        if newton and 0 < newton.length <= radius and self._previous_point and self._previous_hessian:
            path.straight = with_third_derivatives(
                newton,
                point,
                factorisation.solve,
                self._previous_point,
                self._previous_hessian.product,
                self.measure,
            )
        return path


def _next_scaling(natural: Array, last: Array | None) -> Array:
    """Moré's scaling (m,). It shrinks only late, so a variable whose effect fades does not run away."""
    scaling = natural
    if last is not None:
        scaling = np.where(natural > 0, np.clip(last, natural, _SCALING_LAG * natural), last)
    return np.where(scaling > 0, scaling, 1.0)
