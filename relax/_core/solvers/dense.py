"""Steps and verification from a dense Hessian."""

import numpy as np

from ..free_coordinates import FreeCoordinates
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Operator, Point
from ..state import DenseState, SavedPoint, SecantPair, SolverState
from .base import Solver
from .factorisation import DensePath, Factorisation
from .hessian import Hessian
from .paths import StepPath, StraightPath, TrialStep
from .secant import Secant
from .tensor import corrected
from .verification import Check, Verification

# Above this size a factorisation costs several evaluations, so it is kept while the gradient falls fast.
_REUSE_SIZE = 600
# Up to this size there is memory to keep the Hessian of the point before.
_KEPT_SIZE = 2400


class DenseSolver(Solver):
    """Newton steps from a factorised Hessian. With `reuse`, a large one goes on to precondition L-BFGS."""

    def __init__(self, objective: Objective, reuse: bool) -> None:
        super().__init__(objective)
        self._reuse = reuse
        self._factorisation: Factorisation | None = None
        self._anchor: Point | None = None  # where the factorisation belongs
        self._reusing_factorisation = False
        self._previous_point: Point | None = None  # where a Newton step to the present point began
        self._previous_hessian: Hessian | None = None  # the Hessian there
        self._secant = Secant()
        self._scaling: Array | None = None

    def examine(self, point: Point, final: bool) -> Verdict:
        if self._reusing_factorisation and not final and self._anchor is not point:
            self.pivots = self.gradient_curvature = None
            return Verdict()
        if self._previous_point is not None and self._previous_hessian is None:  # after a restart
            self._previous_hessian = self._factorise(self._previous_point).hessian
        factorisation = self._factorise(point, final)
        if not factorisation.is_blurred:
            return factorisation.verdict
        if final and self._checked_at(point) is None:
            # The Hessian cannot rule out a saddle, but may still precondition a search with gradients.
            def preconditioner(free: FreeCoordinates) -> Operator:
                return (
                    (lambda v: free.project(factorisation.solve(v)))
                    if factorisation.definite
                    else free.project
                )

            free = FreeCoordinates.at(self.problem, point.x)
            self.check = Verification(self.objective, point, free, preconditioner).by_gradients()
        return check.verdict if (check := self._checked_at(point)) else Verdict()

    def _checked_at(self, point: Point) -> Check | None:
        return self.check if self.check is not None and self.check.point is point else None

    def _factorise(self, point: Point, final: bool = False) -> Factorisation:
        if self._factorisation is not None and self._anchor is point:
            return self._factorisation
        self._factorisation = None  # frees two matrices before the next two are made
        hessian = Hessian(self.objective, point)
        if not self.problem.atomic:
            # Moré's scaling shrinks only late, which keeps a variable whose effect fades from running away.
            scaling = hessian.natural_scaling()
            if self._scaling is not None and not final:
                scaling = np.where(scaling > 0, np.clip(self._scaling, scaling, 100 * scaling), self._scaling)
            self._scaling = np.where(scaling > 0, scaling, 1.0)
        hessian.remove_symmetries()
        self._factorisation = factorisation = Factorisation(hessian, self._scaling)
        if self._anchor is not point:
            self._secant = Secant()
        self._anchor = point
        self.pivots = factorisation.pivots
        self.gradient_curvature = float(point.g.dot(hessian.product(point.g)))
        return factorisation

    def path(self, point: Point, radius: float) -> StepPath:
        if (check := self._checked_at(point)) and check.verdict.negative_modes:
            return check.downhill(self.measure)
        if not self._reusing_factorisation or self._anchor is None or self._anchor is point:
            factorisation = self._factorise(point)
            unstable = self.problem.atomic and not factorisation.definite
            bending = 3 * self.problem.largest(point.g) if unstable else 0.0
            path = DensePath(factorisation, point.g, self.measure, bending)
            if (
                self._previous_point
                and self._previous_hessian
                and path.newton
                and 0 < path.newton.length <= radius
            ):
                path.newton = corrected(
                    path.newton,
                    point,
                    factorisation.solve,
                    self._previous_point,
                    self._previous_hessian.product,
                    self.measure,
                )
            return path
        s = -self._secant.solve(point.g, self._factorise(self._anchor).solve, rescale=False)
        return StraightPath(s, float(point.g @ s), self.measure(s))

    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        factorisation = self._factorisation
        self.forget()
        curved = self.problem.retract is not None
        if factorisation is None or not factorisation.definite or curved or self._scaling is not None:
            return
        size = factorisation.free.dimension
        self._reusing_factorisation = self._reuse and size > _REUSE_SIZE and len(self._secant.pairs) < 40
        if self._reusing_factorisation:
            damped = self._secant.learn(new.x - old.x, new.g - old.g, move.expected_change(old.g))
            self._reusing_factorisation = not damped and norm(new.g) < 0.8 * norm(old.g)
        elif self._anchor is old and size <= _KEPT_SIZE and self.problem.hessian is not None:
            self._previous_point, self._previous_hessian = old, factorisation.hessian

    def forget(self) -> bool:
        stale = self._reusing_factorisation or self._previous_point is not None
        self._reusing_factorisation, self._previous_point, self._previous_hessian = False, None, None
        return stale

    def measure(self, s: Array) -> float:
        if self._scaling is None:
            return super().measure(s)
        return norm(self._scaling * (s if self.problem.basis is None else self.problem.basis.T @ s))

    def is_slight(self, point: Point) -> float | None:
        if check := self._checked_at(point):
            return check.slight_bound()
        hessian = self._factorise(point).hessian
        return hessian.resolution if hessian.exceeds(-hessian.resolution) else None

    def state(self) -> DenseState:
        anchor = self._anchor if self._reusing_factorisation else None
        return DenseState(
            factorised_at=SavedPoint.of(anchor) if anchor else None,
            secant_pairs=[SecantPair(s, y) for s, y in self._secant.pairs] if anchor else [],
            previous_point=SavedPoint.of(self._previous_point) if self._previous_point else None,
            scaling=self._scaling,
        )

    def restore(self, state: SolverState | None) -> bool:
        if not isinstance(state, DenseState):
            return False
        self._reusing_factorisation = state.factorised_at is not None
        self._anchor = state.factorised_at.point() if state.factorised_at else None
        self._previous_point = state.previous_point.point() if state.previous_point else None
        self._secant.pairs = [(pair.step, pair.gradient_change) for pair in state.secant_pairs]
        self._scaling = state.scaling
        return True
