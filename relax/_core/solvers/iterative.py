"""The minimiser's steps without a dense Hessian."""

import math
from itertools import pairwise

from ..._base import conjugate_gradients
from ..curvature import MovingPreconditioner, Preconditioner, ProductCurvature, matrix_free_curvature
from ..free_coordinates import FreeCoordinates
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Operator, Point
from ..state import IterativeState, SecantPair, SolverState
from .base import Solver
from .paths import CurvedPath, StepPath, StraightPath, TrialStep
from .secant import Secant

# How far an atom moves, in Å, before the preconditioner is built again:
_MODEL_REACH = 0.1  # a guessed model, which is rough in any case,
_PRECONDITIONER_REACH = 0.05  # or the problem's own.
_FAST_PROGRESS = 0.7  # The ratio of the gradient's norms after and before a step.
_FIRST_STEP = 0.1  # The length of a step for which there is no curvature at all.
_MOST_SECANT_STEPS = 50  # L-BFGS that needs more has a poor preconditioner, and Newton's method takes over.

# The residual of a Newton step, as a share of the gradient, lies between these.
_LOOSEST_FORCING = 0.3
_TIGHTEST_FORCING = 1e-8
_AIM = 0.2  # The share of the tolerance on the forces that the last step aims for.
_MOST_PRODUCTS = 1000  # For one step.


class IterativeSolver(Solver):
    """Preconditioned L-BFGS steps, or Newton steps by conjugate gradients.

    A product costs about as much as a gradient, so with a good preconditioner L-BFGS is the cheaper way.
    With exact products, Newton steps take over where there is no preconditioner, or
    L-BFGS meets negative curvature or makes slow progress.
    """

    patience = 15
    keeps_radius = False

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        self._secant = Secant()
        reach = _MODEL_REACH if self.problem.preconditioner is None else _PRECONDITIONER_REACH
        self._preconditioner = MovingPreconditioner(self.problem, reach)
        self._concave = False  # Whether the last step met far less curvature than the model's.
        self._previous_norm = math.inf  # Of the gradient before the last step.
        self._free_point: Point | None = None  # Where the last free coordinates belong.
        self._free: FreeCoordinates | None = None

    def examine(self, point: Point, final: bool) -> Verdict:
        if final and self._checked_at(point) is None:
            curvature = matrix_free_curvature(self.objective, point, self._free_at(point))
            self.check = curvature.check_minimum(self._preconditioner_at(point))
        check = self._checked_at(point)
        return Verdict() if check is None else check.verdict

    def path(self, point: Point, radius: float) -> StepPath:
        if off_saddle := self._path_off_saddle(point):
            return off_saddle
        free = self._free_at(point)
        preconditioner = self._preconditioner_at(point)
        precondition = preconditioner.within(free)
        g = free.project(point.g)
        if g.any() and self._wants_newton(preconditioner):
            return self._newton_path(point, free, precondition, radius)
        s = -free.project(self._secant.solve(g, precondition, rescale=not preconditioner.is_to_scale))
        if preconditioner.inverse is not None or self._secant.pairs:
            return StraightPath.to_minimum(s, g, self.measure)
        if s.any():
            s *= min(radius, _FIRST_STEP) / self.measure(s)
        return StraightPath.to_minimum(s, g, self.measure, method="descent")

    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        self._previous_norm = norm(old.g)
        if move.method == "curvature":
            self._concave = True
            self._secant = Secant()
            return
        old_g = self._free_at(old).project(old.g)
        new_g = self._free_at(new).project(new.g)
        self._concave = self._secant.learn(new.x - old.x, new_g - old_g, move.expected_change(old.g))

    def forget(self) -> bool:
        knew_any = bool(self._secant.pairs)
        self._secant = Secant()
        return knew_any

    def forget_function(self) -> None:
        super().forget_function()
        self._preconditioner.move_anchor(None)
        self._concave = False

    def is_slight(self, point: Point) -> float | None:
        return None if self.check is None else self.check.slight_bound()

    def replay(self, points: list[Point]) -> None:
        if self.problem.hessian_operator is not None:
            return
        for old, new in pairwise(points):
            length = self.measure(new.x - old.x)
            if length > 0:
                path = self.path(old, length)
                self.learn(old, new, path(length))

    def state(self) -> IterativeState:
        return IterativeState(
            preconditioned_at=self._preconditioner.anchor,
            secant_pairs=[SecantPair(s, y) for s, y in self._secant.pairs],
            was_concave=self._concave,
            previous_gradient_norm=self._previous_norm,
        )

    def restore(self, state: SolverState | None) -> bool:
        if not isinstance(state, IterativeState):
            return False
        self._preconditioner.move_anchor(state.preconditioned_at)
        self._secant.pairs = [(pair.step, pair.gradient_change) for pair in state.secant_pairs]
        self._concave = state.was_concave
        self._previous_norm = state.previous_gradient_norm
        return True

    def _wants_newton(self, preconditioner: Preconditioner) -> bool:
        if self.problem.hessian_operator is None:
            return False
        is_slow = len(self._secant.pairs) >= _MOST_SECANT_STEPS
        return preconditioner.inverse is None or self._concave or is_slow

    def _preconditioner_at(self, point: Point) -> Preconditioner:
        is_new = self._preconditioner.move_to(point.x)
        preconditioner = self._preconditioner.current
        if is_new and preconditioner.is_to_scale and self._outdates_pairs(point):
            self._secant = Secant()
        return preconditioner

    def _outdates_pairs(self, point: Point) -> bool:
        """Whether a new preconditioner knows the curvature better than the steps that led here.

        Those were long, and so anharmonic. Only where the forces fall slowly have they met a soft mode that
        it lacks. Dropping them saves a fifth of the steps of an interstitial in a metal.
        """
        adapts = self.problem.preconditioner_adapts and self.problem.hessian_operator is not None
        return adapts and norm(point.g) < _FAST_PROGRESS * self._previous_norm

    def _free_at(self, point: Point) -> FreeCoordinates:
        if self._free is None or self._free_point is not point:
            self._free = FreeCoordinates.at(self.problem, point.x, earlier=self._free)
            self._free_point = point
        return self._free

    def _newton_path(
        self, point: Point, free: FreeCoordinates, precondition: Operator, radius: float
    ) -> StepPath:
        g = free.project(point.g)
        curvature = ProductCurvature(self.objective, point, free)
        _, threshold = curvature.scale_along(precondition(-g), free)

        def is_far_too_long(s: Array) -> bool:
            return self.measure(s) > 2 * radius

        search = conjugate_gradients(
            curvature.product,
            precondition,
            -g,
            shift=threshold,
            tolerance=self._forcing(norm(g), point.fmax) * norm(g),
            limit=min(2 * free.dimension + 10, _MOST_PRODUCTS),  # Twice what exact arithmetic would need.
            enough=is_far_too_long,
        )
        if search.negative is not None:
            return CurvedPath.along_lowest(search.negative, point.g, threshold, self.measure)
        return StraightPath.to_minimum(search.solution, g, self.measure)

    def _forcing(self, gradient_norm: float, fmax: float) -> float:
        """The share of the gradient that a Newton step may leave.

        It is Eisenstat and Walker's forcing term, but no tighter than the tolerance on the forces calls for.
        """
        has_previous = 0 < self._previous_norm < math.inf
        last_ratio = gradient_norm / self._previous_norm if has_previous else 1.0
        for_fast_convergence = min(last_ratio, _LOOSEST_FORCING) ** 2
        for_tolerance = _AIM * self.objective.tolerance / (fmax or 1.0)
        return min(max(for_fast_convergence, for_tolerance, _TIGHTEST_FORCING), _LOOSEST_FORCING)
