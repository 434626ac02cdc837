"""A Hessian that may be indefinite, learnt from steps and probes on top of a preconditioner."""

import math

import numpy as np
from scipy.linalg import eigh

from ..free_coordinates import FreeCoordinates
from ..objective import norm
from ..problem import Array, Operator, Problem
from ..solvers.krylov import conjugate_gradients
from ..solvers.secant import guessed_inverse, restricted
from ..state import QuasiNewtonModel, SecantPair
from .ascent import Modes

_RANGE = 0.3  # how far an atom moves, in Å, before the preconditioner is built again
_MOST_VECTORS, _MOST_LESSONS = 100, 40
_KEPT_LESSONS = 6  # when the basis is built again


class LearntHessian:
    """H ≈ γM + P(A − γI)Pᵀ, for the problem's preconditioner or model M.

    The `forces` P (n, k) span every gradient met, the `moves` are Q = M⁻¹P, and QᵀP = I. A move s then has
    the coordinates Pᵀs and a force y has Qᵀy, and quasi-Newton steps never leave the span of Q. So a dense
    update of the small matrix A does what one of the whole Hessian would. A lesson is a set of moves S
    (n, j) with their changes of gradient Y (n, j).
    """

    def __init__(self, problem: Problem, size: int) -> None:
        self._problem = problem
        self._anchor: Array | None = None  # where M belongs
        self.inverse: tuple[Operator | None, bool] = (None, False)
        self._built = False
        self._removed: Array | None = None  # the directions that were not free at the last point
        self._forces = self._moves = np.empty((size, 0))
        self._lessons: list[tuple[Array, Array]] = []
        self._modes: Modes | None = None

    def move_to(self, x: Array, free: FreeCoordinates) -> None:
        """Prepare for work at x."""
        far = self._anchor is None or self._problem.length(x - self._anchor) > _RANGE
        if far:
            self._anchor = x
        if far or not self._built:
            assert self._anchor is not None
            self.inverse, self._built = guessed_inverse(self._problem, self._anchor), True
        self._free, self._solve = free, restricted(*self.inverse, free)
        self._modes = None
        forces, removed, self._removed = self._forces, self._removed, free.removed
        if far or forces.shape[1] > _MOST_VECTORS:
            lessons, self._lessons = self._lessons[-_KEPT_LESSONS:], []
            self._forces = self._moves = forces[:, :0]
            for moves, changes in lessons:
                for s in moves.T:
                    self.admit_move(free.project(s))
                self.learn(free.project(moves), free.project(changes))
        elif removed is not None and not np.allclose(free.removed @ (free.removed.T @ removed), removed):
            # Rotations and curved constraints turn with the atoms, and the basis must stay clear of them.
            self._forces = self._moves = forces[:, :0]
            for force in free.project(forces).T:
                self.admit_force(force)

    def admit_force(self, force: Array) -> None:
        """Widen the basis by a force (n,) and the move that it causes."""
        new = force
        for _ in range(2):  # Once leaves round-off along the basis.
            new = self._free.project(new - self._forces @ (self._moves.T @ new))
        move = self._solve(new)
        is_new = norm(new) > 1e-6 * norm(force) and self._moves.shape[1] < self._free.dimension
        if is_new and (square := float(new @ move)) > 1e-10 * norm(new) * norm(move):
            self._forces = np.column_stack([self._forces, new / math.sqrt(square)])
            self._moves = np.column_stack([self._moves, move / math.sqrt(square)])
            self._modes = None

    def admit_move(self, s: Array, accuracy: float = 0.02) -> Array:
        """Widen the basis so that it nearly holds s (n,), and return the part that it holds."""
        missing = s - self._moves @ (self._forces.T @ s)
        # Only M⁻¹ is at hand, so the force Ms is the solution of M⁻¹p = s.
        search = conjugate_gradients(
            self._solve, np.copy, missing, shift=0.0, tolerance=accuracy * norm(s), limit=40
        )
        self.admit_force(search.solution)
        return np.asarray(self._moves @ (self._forces.T @ s))

    def learn(self, moves: Array, changes: Array, *, amend: bool = False) -> None:
        """Add a lesson or, if `amend`, replace the last."""
        for y in changes.T[-1:] if amend else changes.T:
            self.admit_force(y)
        self._lessons[len(self._lessons) - amend :] = [(moves, changes)]
        del self._lessons[:-_MOST_LESSONS]
        self._modes = None

    def outside(self, s: Array, others: Array) -> Array:
        """The part of a move s (n,) that is M-orthogonal to some others (n, j)."""
        c, known = self._forces.T @ s, self._forces.T @ others
        return np.asarray(self._moves @ (c - known @ np.linalg.lstsq(known, c, rcond=None)[0]))

    def modes(self) -> Modes:
        """The solutions of Hv = λv within the basis."""
        if self._modes is None:
            values, mixtures = eigh(self._matrix(), self._moves.T @ self._moves, check_finite=False)
            scale = self._problem.typical_curvature(np.abs(values).max(initial=1e-30))
            self._modes = Modes(values, self._moves @ mixtures, 1e-6 * scale)
        return self._modes

    def softest(self) -> tuple[float, Array]:
        """The lowest solution of Hv = λMv. A negative mode stands out here from a crystal's long waves."""
        values, mixtures = np.linalg.eigh(self._matrix())
        return float(values[0]), self._moves @ mixtures[:, 0]

    def _matrix(self) -> Array:
        """A (k, k), from the lessons in their order. γ changes with each, so all are gone through again."""
        lessons = [(self._forces.T @ s, self._moves.T @ y) for s, y in self._lessons]
        matrix = (1.0 if self.inverse[1] else _scale(lessons)) * np.eye(self._moves.shape[1])
        for s, y in lessons:
            matrix = _updated(matrix, s, y)
        return matrix

    def state(self) -> QuasiNewtonModel:
        return QuasiNewtonModel(
            preconditioned_at=self._anchor,
            force_basis=self._forces,
            move_basis=self._moves,
            removed_modes=self._removed,
            secant_pairs=[SecantPair(s, y) for s, y in self._lessons],
        )

    def restore(self, state: QuasiNewtonModel) -> None:
        self._anchor = state.preconditioned_at
        self._forces = state.force_basis
        self._moves = state.move_basis
        self._removed = state.removed_modes
        self._lessons = [(pair.step, pair.gradient_change) for pair in state.secant_pairs]


def _scale(lessons: list[tuple[Array, Array]]) -> float:
    """γ: the typical |y| / |s|, which unlike s·y does not vanish between stable and unstable modes."""
    ratios = [
        norm(y) / norm(s)
        for ss, ys in lessons
        for s, y in zip(ss.T, ys.T, strict=True)
        if s.any() and y.any()
    ]
    return float(np.quantile(ratios, 0.75)) if ratios else 1.0


def _updated(matrix: Array, s: Array, y: Array) -> Array:
    """A symmetric A′ near A with A′S = Y, for S and Y (k, j). Unlike BFGS, it may be indefinite.

    This is Bofill's TS-BFGS update: A′ = A + UJᵀ + JUᵀ − U(JᵀS)Uᵀ, with the misfit J = Y − AS,
    U = WS(SᵀWS)⁻¹ and the weight W = YYᵀ + |A|SSᵀ|A|.
    """
    lengths = np.linalg.norm(s, axis=0)
    s, y = s[:, lengths > 0] / lengths[lengths > 0], y[:, lengths > 0] / lengths[lengths > 0]
    values, vectors = np.linalg.eigh(matrix)
    stiff = (vectors * np.abs(values)) @ (vectors.T @ s)
    weighted = y @ (y.T @ s) + stiff @ (stiff.T @ s)
    u = np.linalg.lstsq(s.T @ weighted, weighted.T, rcond=1e-12)[0].T
    misfit = y - matrix @ s
    change = u @ misfit.T + misfit @ u.T - u @ (misfit.T @ s) @ u.T
    return np.asarray(matrix + (change + change.T) / 2)
