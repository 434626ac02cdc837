"""The modes of a dense Hessian that a step towards a saddle needs, without diagonalising it."""

import numpy as np
from scipy.linalg import blas

from ..cholesky import cholesky, solve_with
from ..free_coordinates import asymmetric
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Point
from ..solvers.hessian import Hessian
from ..solvers.paths import ritz
from .ascent import Modes

_EIGEN_SIZE = 60  # up to which all modes cost less than a few
_DEPTH = 4


class DenseModes:
    """Ritz pairs from the Krylov space of (H + σhhᵀ + μI)⁻¹, for a unit vector h near the unstable mode.

    Stiffening H along h makes it positive definite near a saddle, so that one Cholesky factor serves. With
    μ = 0 the first block already holds Newton's step. μ is raised only if other modes are negative.
    """

    def __init__(self, objective: Objective, point: Point, along: Array | None) -> None:
        self.point = point
        self.hessian = hessian = Hessian(objective, point)
        hessian.remove_symmetries()
        free = hessian.free
        self._threshold = threshold = hessian.threshold
        along = None if along is None else free.reduce(free.project(along))
        shift = threshold
        while not self._factorise(along, shift):
            shift = max(4 * shift, 0.02 * hessian.scale)
        self._at_most_one = shift == threshold
        if free.dimension <= _EIGEN_SIZE:
            vectors = np.eye(len(hessian.diagonal))
        else:
            starts = [free.reduce(free.project(point.g)), *([] if along is None else [along])]
            searching = shift > threshold or along is None
            if searching:
                starts.append(free.reduce(free.project(asymmetric(point.x.size))))
            vectors = self._krylov(starts, 3 * _DEPTH if searching else _DEPTH)
        self.modes = self._within(free.expand(vectors))

    def count(self) -> Verdict:
        """The negative modes among the Ritz pairs: a lower bound, unless there can be no others."""
        count = int((self.modes.values < -self._threshold).sum())
        exact = self.hessian.free.dimension <= _EIGEN_SIZE or (self._at_most_one and count == 1)
        return Verdict("exact" if exact else "iterative", count, self._threshold)

    def include(self, direction: Array) -> None:
        """Add a direction (n,) that the Krylov space has missed."""
        self.modes = self._within(np.column_stack([self.modes.moves, self.hessian.free.project(direction)]))

    def solve(self, v: Array) -> Array:
        """A positive definite likeness of H⁻¹ times v (n,)."""
        free = self.hessian.free
        return free.expand(self._solve(free.reduce(free.project(v))))

    def solve_both_ways(self, v: Array) -> Array:
        """The same, with |λ| for the lowest mode. That saves a hop a sixth of its force calls."""
        lowest = self.modes.moves[:, 0]
        return np.asarray(
            self.solve(v) + lowest * (lowest @ v) / max(abs(self.modes.values[0]), self._threshold)
        )

    def _within(self, moves: Array) -> Modes:
        moves = moves[:, np.linalg.norm(moves, axis=0) > 1e-6]
        values, moves = ritz(moves, self.hessian.product(moves)) if moves.size else (np.empty(0), moves)
        return Modes(values, moves, self._threshold)

    def _factorise(self, along: Array | None, shift: float) -> bool:
        self._factor = None  # frees its memory first
        matrix = self.hessian.lower(shift=shift)
        if along is not None and along.any():
            stiffness = 2 * self.hessian.scale / (along @ along)
            matrix = blas.dsyr(stiffness, along, lower=1, a=matrix, overwrite_a=1)
        self._factor = cholesky(matrix)
        return self._factor is not None

    def _solve(self, u: Array) -> Array:
        assert self._factor is not None
        return solve_with(self._factor, u)

    def _krylov(self, starts: list[Array], depth: int) -> Array:
        block = np.column_stack([start / norm(start) for start in starts if start.any()])
        vectors = np.empty((len(block), 0))
        for _ in range(depth + 1):
            for _ in range(2):
                block = np.linalg.qr(block - vectors @ (vectors.T @ block))[0]
            vectors = np.hstack([vectors, block])
            block = self._solve(block)
        return vectors
