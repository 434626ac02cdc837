"""Quasi-Newton updates that may leave the Hessian indefinite, on top of a preconditioner."""

import math

import numpy as np
from scipy.linalg import eigh

from ..._base import conjugate_gradients
from ..curvature import MovingPreconditioner
from ..free_coordinates import FreeCoordinates
from ..objective import norm
from ..problem import Array, Problem
from ..state import QuasiNewtonModel, SecantPair
from .ascent import SaddleModes

# How far an atom moves, in Å, before the preconditioner is built again. That costs most of the updates.
_REACH = 0.3
# Each step goes through all updates again, at a cost that grows with the cube of the basis.
_MOST_VECTORS = 100
_MOST_UPDATES = 40
_KEPT_UPDATES = 6  # When the basis is built again.
_NEW_PART = 1e-6  # The share of a force outside the basis that is worth a vector of its own.
_LEAST_COSINE = 1e-10  # Between a force and its move. Less is round-off, as M is positive definite.
_USUAL_ACCURACY = 0.02  # The share of a move that may stay outside the basis.
_MOST_ITERATIONS = 40  # To reach that.
_KNOWN_SIGN = 1e-6  # The least curvature that counts as negative, as a share of the largest.
_TINY = 1e-30  # Keeps that positive while the basis is empty.
_STIFF_QUANTILE = 0.75  # Directions that no step has tried are taken to be among the stiffer ones.
_DEPENDENT = 1e-12  # The relative singular value at which the moves of one update repeat each other.


class IndefiniteSecant:
    """H ≈ γM + P(A − γI)Pᵀ, for the problem's preconditioner or model M.

    The forces P (n, k) span every gradient met, the moves are Q = M⁻¹P, and QᵀP = I. A move s then has
    the coordinates Pᵀs and a force y has Qᵀy, and quasi-Newton steps never leave the span of Q. So a dense
    update of the small matrix A does what one of the whole Hessian would. An update is a set of moves S
    (n, j) with their changes of gradient Y (n, j).
    """

    def __init__(self, problem: Problem, size: int) -> None:
        self._problem = problem
        self.preconditioner = MovingPreconditioner(problem, _REACH)
        self._forces = np.empty((size, 0))
        self._moves = np.empty((size, 0))
        self._removed: Array | None = None  # The directions that were not free at the last point.
        self._updates: list[tuple[Array, Array]] = []
        self._modes: SaddleModes | None = None

    def move_to(self, x: Array, free: FreeCoordinates) -> None:
        """Prepare for work at x (n,). Call this first."""
        has_new_preconditioner = self.preconditioner.move_to(x)
        self._free = free
        self._precondition = self.preconditioner.current.within(free)
        self._modes = None
        if has_new_preconditioner or self._forces.shape[1] > _MOST_VECTORS:
            self._rebuild_from_last_updates()
        elif self._removed_modes_have_turned():
            # Rotations and curved constraints turn with the atoms, and the basis must stay clear of them.
            forces = free.project(self._forces)
            self._clear_basis()
            for force in forces.T:
                self.admit_force(force)
        self._removed = free.removed

    def admit_force(self, force: Array) -> None:
        """Widen the basis by a force (n,) and the move that it causes."""
        new = force
        for _ in range(2):  # Once leaves round-off along the basis.
            new = self._free.project(new - self._forces @ (self._moves.T @ new))
        has_room = self._moves.shape[1] < self._free.dimension
        if not (has_room and norm(new) > _NEW_PART * norm(force)):
            return
        move = self._precondition(new)
        work = float(new @ move)
        if work > _LEAST_COSINE * norm(new) * norm(move):
            self._forces = np.column_stack([self._forces, new / math.sqrt(work)])
            self._moves = np.column_stack([self._moves, move / math.sqrt(work)])
            self._modes = None

    def admit_move(self, s: Array, accuracy: float = _USUAL_ACCURACY) -> Array:
        """Widen the basis so that it holds s (n,) but for a share `accuracy`. Returns the part it holds."""
        missing = s - self._within_basis(s)
        # Only M⁻¹ is at hand, so the force Ms is the solution of M⁻¹p = s.
        search = conjugate_gradients(
            self._precondition, np.copy, missing, tolerance=accuracy * norm(s), limit=_MOST_ITERATIONS
        )
        self.admit_force(search.solution)
        return self._within_basis(s)

    def learn(self, moves: Array, changes: Array, *, replaces_last: bool = False) -> None:
        """Add an update (n, j). If it `replaces_last`, it is the last one with one more column."""
        if replaces_last:
            self.admit_force(changes[:, -1])
            del self._updates[-1:]
        else:
            for y in changes.T:
                self.admit_force(y)
        self._updates.append((moves, changes))
        del self._updates[:-_MOST_UPDATES]
        self._modes = None

    def outside(self, s: Array, others: Array) -> Array:
        """The part of a move s (n,) that is M-orthogonal to some others (n, j)."""
        coordinates = self._forces.T @ s
        known = self._forces.T @ others
        shares = np.linalg.lstsq(known, coordinates, rcond=None)[0]
        return np.asarray(self._moves @ (coordinates - known @ shares))

    def modes(self) -> SaddleModes:
        """The solutions of Hv = λv within the basis."""
        if self._modes is None:
            values, mixtures = eigh(self._matrix(), self._moves.T @ self._moves, check_finite=False)
            scale = self._problem.typical_curvature(np.abs(values).max(initial=_TINY))
            self._modes = SaddleModes(values, self._moves @ mixtures, _KNOWN_SIGN * scale)
        return self._modes

    def softest(self) -> tuple[float, Array]:
        """The lowest λ and v (n,) with Hv = λMv, where a negative mode stands out from long waves."""
        values, mixtures = np.linalg.eigh(self._matrix())
        return float(values[0]), self._moves @ mixtures[:, 0]

    def state(self) -> QuasiNewtonModel:
        return QuasiNewtonModel(
            preconditioned_at=self.preconditioner.anchor,
            force_basis=self._forces,
            move_basis=self._moves,
            removed_modes=self._removed,
            secant_pairs=[SecantPair(s, y) for s, y in self._updates],
        )

    def restore(self, state: QuasiNewtonModel) -> None:
        self.preconditioner.move_anchor(state.preconditioned_at)
        self._forces = state.force_basis
        self._moves = state.move_basis
        self._removed = state.removed_modes
        self._updates = [(pair.step, pair.gradient_change) for pair in state.secant_pairs]

    def _within_basis(self, s: Array) -> Array:
        return np.asarray(self._moves @ (self._forces.T @ s))

    def _clear_basis(self) -> None:
        self._forces = self._forces[:, :0]
        self._moves = self._moves[:, :0]

    def _rebuild_from_last_updates(self) -> None:
        kept = self._updates[-_KEPT_UPDATES:]
        self._updates = []
        self._clear_basis()
        project = self._free.project
        for moves, changes in kept:
            for s in moves.T:
                self.admit_move(project(s))
            self.learn(project(moves), project(changes))

    def _removed_modes_have_turned(self) -> bool:
        if self._removed is None:
            return False
        present = self._free.removed
        return not np.allclose(present @ (present.T @ self._removed), self._removed)

    def _matrix(self) -> Array:
        """A (k, k), from the updates in their order. γ changes with each, so all are gone through again."""
        updates = [(self._forces.T @ s, self._moves.T @ y) for s, y in self._updates]
        gamma = 1.0 if self.preconditioner.current.is_to_scale else _typical_stiffness(updates)
        matrix = gamma * np.eye(self._moves.shape[1])
        for s, y in updates:
            matrix = _updated(matrix, s, y)
        return matrix


def _typical_stiffness(updates: list[tuple[Array, Array]]) -> float:
    """γ: the typical |y| / |s|, which unlike s·y does not vanish between stable and unstable modes."""
    ratios = []
    for moves, changes in updates:
        for s, y in zip(moves.T, changes.T, strict=True):
            if s.any() and y.any():
                ratios.append(norm(y) / norm(s))
    return float(np.quantile(ratios, _STIFF_QUANTILE)) if ratios else 1.0


def _updated(matrix: Array, s: Array, y: Array) -> Array:
    """A symmetric A′ near A with A′S = Y, for S and Y (k, j). Unlike BFGS, it may be indefinite.

    This is Bofill's TS-BFGS update: A′ = A + UJᵀ + JUᵀ − U(JᵀS)Uᵀ, with the misfit J = Y − AS,
    U = WS(SᵀWS)⁻¹ and the weight W = YYᵀ + |A|SSᵀ|A|.
    """
    lengths = np.linalg.norm(s, axis=0)
    is_move = lengths > 0
    s = s[:, is_move] / lengths[is_move]
    y = y[:, is_move] / lengths[is_move]
    values, vectors = np.linalg.eigh(matrix)
    stable_y = (vectors * np.abs(values)) @ (vectors.T @ s)  # |A|S
    weighted = y @ (y.T @ s) + stable_y @ (stable_y.T @ s)  # WS
    u = np.linalg.lstsq(s.T @ weighted, weighted.T, rcond=_DEPENDENT)[0].T
    misfit = y - matrix @ s
    change = u @ misfit.T + misfit @ u.T - u @ (misfit.T @ s) @ u.T
    return np.asarray(matrix + (change + change.T) / 2)
