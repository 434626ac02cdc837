"""Steps without a dense Hessian."""

import math
from itertools import pairwise

from ..free_coordinates import FreeCoordinates
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Operator, Point
from ..state import IterativeState, SecantPair, SolverState
from .base import Solver
from .krylov import conjugate_gradients
from .paths import Curve, StepPath, StraightPath, TrialStep
from .secant import Secant, guessed_inverse, restricted
from .verification import Verification, exact_products

# How far an atom moves, in Å, before the guessed model or the problem's own preconditioner is built again.
_MODEL_RANGE, _PRECONDITIONER_RANGE = 0.1, 0.05
_FAST_PROGRESS = 0.7  # the ratio of the gradient's norms after and before a step
_FIRST_STEP = 0.1  # the length of a step for which there is no curvature at all


class IterativeSolver(Solver):
    """Preconditioned L-BFGS steps, or Newton steps by conjugate gradients, and an iterative verification.

    A product costs about as much as a gradient, so with a good preconditioner L-BFGS is the cheaper way.
    With exact products, Newton steps take over where there is no preconditioner, or
    L-BFGS meets negative curvature or makes slow progress.
    """

    patience = 15
    keeps_radius = False

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        self._secant = Secant()
        self._anchor: Array | None = None  # where the preconditioner belongs
        self._inverse: Operator | None = None
        self._built = False
        self._to_scale = False  # whether the preconditioner has the Hessian's size, and not only its shape
        self._concave = False  # whether the last step met less curvature than the model's, or none
        self._previous_norm = math.inf  # of the gradient before the last step
        self._last_free: tuple[Point, FreeCoordinates] | None = None

    def examine(self, point: Point, final: bool) -> Verdict:
        if final and (self.check is None or self.check.point is not point):
            verification = Verification(
                self.objective, point, self._free_at(point), lambda free: self._preconditioner(point, free)
            )
            exact = self.problem.hessian_operator is not None
            self.check = verification.by_products() if exact else verification.by_gradients()
        return self.check.verdict if self.check is not None and self.check.point is point else Verdict()

    def path(self, point: Point, radius: float) -> StepPath:
        if self.check is not None and self.examine(point, False).negative_modes:
            return self.check.downhill(self.measure)
        free = self._free_at(point)
        precondition = self._preconditioner(point, free)
        g = free.project(point.g)
        if g.any() and self._wants_newton():
            return self._newton(point, free, precondition, radius)
        s = -free.project(self._secant.solve(g, precondition, rescale=not self._to_scale))
        has_no_model = self._inverse is None and not self._secant.pairs
        if has_no_model and s.any():
            s *= min(radius, _FIRST_STEP) / self.measure(s)
        return StraightPath(s, float(g @ s), self.measure(s), "descent" if has_no_model else "newton")

    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        self._previous_norm = norm(old.g)
        self._concave = move.method == "curvature"
        if self._concave:
            self._secant = Secant()
            return
        y = -self._free_at(old).project(old.g) + self._free_at(new).project(new.g)
        self._concave = self._secant.learn(new.x - old.x, y, move.expected_change(old.g))

    def forget(self) -> bool:
        stale = bool(self._secant.pairs)
        self._secant = Secant()
        return stale

    def forget_function(self) -> None:
        self._secant, self._anchor, self._concave = Secant(), None, False

    def is_slight(self, point: Point) -> float | None:
        return None if self.check is None else self.check.slight_bound()

    def replay(self, points: list[Point]) -> None:
        if self.problem.hessian_operator is not None:
            return
        for old, new in pairwise(points):
            if length := self.measure(new.x - old.x):
                self.learn(old, new, self.path(old, length)(length))

    def state(self) -> IterativeState:
        return IterativeState(
            preconditioned_at=self._anchor,
            secant_pairs=[SecantPair(s, y) for s, y in self._secant.pairs],
            was_concave=self._concave,
            previous_gradient_norm=self._previous_norm,
        )

    def restore(self, state: SolverState | None) -> bool:
        if not isinstance(state, IterativeState):
            return False
        self._anchor = state.preconditioned_at
        self._secant.pairs = [(pair.step, pair.gradient_change) for pair in state.secant_pairs]
        self._concave = state.was_concave
        self._previous_norm = state.previous_gradient_norm
        return True

    def _wants_newton(self) -> bool:
        if self.problem.hessian_operator is None:
            return False
        return self._inverse is None or self._concave or len(self._secant.pairs) >= 50

    def _preconditioner(self, point: Point, free: FreeCoordinates) -> Operator:
        """v → M⁻¹v within the free coordinates, for the problem's preconditioner or its model M."""
        reach = _MODEL_RANGE if self.problem.preconditioner is None else _PRECONDITIONER_RANGE
        if self._anchor is None or self.problem.length(point.x - self._anchor) > reach:
            self._anchor, self._built = point.x, False
            if self._outdates_pairs(point):
                self._secant = Secant()
        if not self._built:
            self._inverse, self._to_scale = guessed_inverse(self.problem, self._anchor)
            self._built = True
        return restricted(self._inverse, self._to_scale, free)

    def _outdates_pairs(self, point: Point) -> bool:
        """Whether a new preconditioner knows the curvature better than the steps that led here.

        Those were long, and so anharmonic. Only where the forces fall slowly have they met a soft mode that
        it lacks. Dropping them saves a fifth of the steps of an interstitial in a metal.
        """
        adapts = self.problem.preconditioner_adapts and self.problem.hessian_operator is not None
        return adapts and self._to_scale and norm(point.g) < _FAST_PROGRESS * self._previous_norm

    def _free_at(self, point: Point) -> FreeCoordinates:
        if self._last_free is None or self._last_free[0] is not point:
            earlier = self._last_free[1] if self._last_free else None
            self._last_free = point, FreeCoordinates.at(self.problem, point.x, earlier)
        return self._last_free[1]

    def _newton(self, point: Point, free: FreeCoordinates, precondition: Operator, radius: float) -> StepPath:
        g = free.project(point.g)
        product, _, threshold = exact_products(self.objective, point, free, precondition(-g))
        # Eisenstat and Walker's forcing term, but no more accuracy than the tolerance calls for.
        forcing = min(norm(g) / (self._previous_norm or math.inf) or 1.0, 0.3) ** 2
        forcing = min(0.3, max(forcing, 0.2 * self.objective.tolerance / (point.fmax or 1.0), 1e-8))
        search = conjugate_gradients(
            product,
            precondition,
            -g,
            shift=threshold,
            tolerance=forcing * norm(g),
            limit=min(2 * free.dimension + 10, 1000),
            enough=lambda s: self.measure(s) > 2 * radius,
        )
        if search.values is not None and search.modes is not None:
            threshold = min(threshold, -search.values[0] / 2)
            return Curve(search.values, search.modes, point.g, threshold, self.measure)
        return StraightPath(search.solution, float(g @ search.solution), self.measure(search.solution))
