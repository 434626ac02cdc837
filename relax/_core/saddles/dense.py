"""The climber's model from a dense Hessian at every point, which is never diagonalised."""

from functools import partial

import numpy as np
from scipy.linalg import blas

from ..._base import inverse_krylov_space, ritz, shifted_cholesky, solve_with
from ..curvature import Check, DenseCurvature, Hessian, Preconditioner
from ..free_coordinates import asymmetric
from ..objective import Objective
from ..outcome import Verdict
from ..problem import Array, Operator, Point
from ..state import ClimbCurvatureState, DenseClimbState
from .ascent import SaddleModes
from .model import SaddleModel

# Up to this size all modes cost less than a few. A hop in 63 ions of MgO takes far longer with all.
_EIGEN_SIZE = 60
_STIFFENING = 2  # σ, in typical curvatures. A saddle's negative mode is softer than that.
_FIRST_SHIFT = 0.02  # Of a typical curvature, if a second mode is negative.
# The depth of the Krylov space,
_DEPTH = 5  # which only has to refine a known mode,
_SEARCH_DEPTH = 13  # or has to find one from a random vector.
_REMOVED = 1e-6  # What is left of a unit vector that lies along the removed modes.


class DenseModel(SaddleModel):
    """The low modes of each point's Hessian."""

    def __init__(self, objective: Objective, heading: Array | None) -> None:
        super().__init__(objective, heading)
        self._along = heading  # Where the unstable mode is expected.
        self._last: _StiffenedFactor | None = None

    def modes(self, point: Point) -> SaddleModes:
        return self._at(point).modes

    def check(self, point: Point, mode: Array) -> Check:
        factor = self._at(point)
        check = factor.curvature.check_saddle(mode, Preconditioner(factor.solve, is_to_scale=True))
        if check.downhill is not None:
            factor.include(check.downhill.lowest)
        return check

    def learn(self, old: Point, new: Point, tangent: Array) -> None:
        # In a convex region the lowest mode must be sought afresh, since another may overtake it.
        is_concave = self._last is not None and self._last.modes.values[0] < 0
        self._along = tangent if is_concave else self.heading

    def count(self, point: Point) -> Verdict:
        return self._at(point).count()

    def inverse(self) -> Operator | None:
        return None if self._last is None else self._last.solve_as_if_stable

    def state(self) -> DenseClimbState:
        return DenseClimbState(mode_guess=self._along)

    def restore(self, state: ClimbCurvatureState) -> bool:
        if not isinstance(state, DenseClimbState):
            return False
        self._along = state.mode_guess
        return True

    def _at(self, point: Point) -> "_StiffenedFactor":
        if self._last is None or self._last.curvature.point is not point:
            self._last = None  # Frees two matrices before the next two are made.
            self._last = _StiffenedFactor(DenseCurvature(Hessian(self.objective, point)), self._along)
        return self._last


class _StiffenedFactor:
    """The factor of H + σhhᵀ + μI, for a unit vector h `along` the unstable mode, and its low modes.

    Stiffening H along h makes it positive definite near a saddle, so that one Cholesky factor serves. With
    μ = 0, the first vectors of its Krylov space already hold Newton's step. μ is raised only if other modes
    are negative.
    """

    def __init__(self, curvature: DenseCurvature, along: Array | None) -> None:
        self.curvature = curvature
        hessian = curvature.hessian
        self._threshold = hessian.threshold
        self._has_all_modes = curvature.free.dimension <= _EIGEN_SIZE
        reduced_along = None if along is None else self._reduced(along)
        self._factor, shift = shifted_cholesky(
            partial(_stiffened, hessian, reduced_along), self._threshold, _FIRST_SHIFT * hessian.scale
        )
        self._at_most_one_is_negative = shift == self._threshold
        self.modes = self._modes_within(curvature.free.expand(self._space(reduced_along)))

    def count(self) -> Verdict:
        """The negative ones among the modes: a lower bound, unless there can be no others."""
        count = self.modes.negative_count
        is_exact = self._has_all_modes or (self._at_most_one_is_negative and count == 1)
        return Verdict("exact" if is_exact else "iterative", count, self._threshold)

    def include(self, direction: Array) -> None:
        """Add a direction (n,) that the Krylov space has missed."""
        direction = self.curvature.free.project(direction)
        self.modes = self._modes_within(np.column_stack([self.modes.vectors, direction]))

    def solve(self, v: Array) -> Array:
        """The inverse of the factorised matrix times v (n,)."""
        return self.curvature.free.expand(solve_with(self._factor, self._reduced(v)))

    def solve_as_if_stable(self, v: Array) -> Array:
        """The same, with the lowest mode as soft as |λ| again, for the descents from the saddle."""
        lowest = self.modes.lowest
        stiffness = max(abs(self.modes.values[0]), self._threshold)
        return np.asarray(self.solve(v) + lowest * (lowest @ v) / stiffness)

    def _reduced(self, v: Array) -> Array:
        free = self.curvature.free
        return free.reduce(free.project(v))

    def _space(self, along: Array | None) -> Array:
        """Reduced vectors (m, k) among which the modes are sought."""
        if self._has_all_modes:
            return np.eye(len(self._factor))
        g = self.curvature.point.g
        starts = [self._reduced(g)]
        if along is not None:
            starts.append(along)
            if self._at_most_one_is_negative:
                return inverse_krylov_space(self._factor, starts, _DEPTH)
        starts.append(self._reduced(asymmetric(g.size)))
        return inverse_krylov_space(self._factor, starts, _SEARCH_DEPTH)

    def _modes_within(self, vectors: Array) -> SaddleModes:
        vectors = vectors[:, np.linalg.norm(vectors, axis=0) > _REMOVED]
        if not vectors.size:
            return SaddleModes(np.empty(0), vectors, self._threshold)
        modes = ritz(vectors, self.curvature.hessian.product(vectors))
        return SaddleModes(modes.values, modes.vectors, self._threshold)


def _stiffened(hessian: Hessian, along: Array | None, shift: float) -> Array:
    """The lower triangle of H + σhhᵀ + shift·I (m, m), for h parallel to `along` (m,)."""
    matrix = hessian.lower(shift=shift)
    if along is None or not along.any():
        return matrix
    stiffness = _STIFFENING * hessian.scale / (along @ along)
    return np.asarray(blas.dsyr(stiffness, along, lower=1, a=matrix, overwrite_a=1))
