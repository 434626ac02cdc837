"""The dense Hessian at a point, reduced to the directions in which a step may go."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dsyr2k

from ..cholesky import cholesky
from ..free_coordinates import FreeCoordinates
from ..objective import Objective, norm
from ..outcome import Outcome, Stop
from ..problem import ROUND_OFF, Array, Point
from .differences import difference_columns


class Hessian:
    """The reduced Hessian (m, m), over the `free` coordinates, its typical `scale` and estimated `error`."""

    def __init__(self, objective: Objective, point: Point) -> None:
        problem = objective.problem
        self.free = FreeCoordinates.at(problem, point.x)
        matrix = _reduced(objective, point, self.free)
        if problem.hidden_constraints and problem.hessian is None:
            self.free = _within_range(self.free, matrix, point.g)
            matrix = self.free.project(self.free.project(matrix).T).T
        size = len(matrix)
        # One product finds non-finite entries, and a second the asymmetry, which measures the noise.
        probe = np.cos(2.4 * np.arange(size))
        length = norm(probe)
        image = matrix.dot(probe)
        if not math.isfinite(stretch := norm(image)):
            raise Stop(Outcome.NON_FINITE, "the Hessian is not finite")
        self.diagonal = np.abs(matrix.diagonal())
        mean = max(float(self.diagonal.sum()) / size, 0.1 * stretch / length) if size else 0.0
        self.scale = problem.typical_curvature(mean)
        self._round_off = ROUND_OFF * mean
        self.error = norm(probe.dot(matrix) - image) / length if size else 0.0
        # Differences that are all zero come from a function that has ignored them.
        self.rough = problem.hessian is None and size > 0 and not matrix.any()
        self.rough |= problem.hessian_is_rough is not None and problem.hessian_is_rough()
        self._asymmetry = None
        if self.error > 1e-12 * self.scale:
            self._asymmetry = None if problem.atomic else matrix - matrix.T
            matrix = matrix + matrix.T
            matrix *= 0.5
        # H is symmetric, so its transpose serves to get the column order that LAPACK wants.
        self._matrix = matrix if matrix.flags.f_contiguous else matrix.T
        self._objective, self._point = objective, point

    @property
    def threshold(self) -> float:
        """The least size of a curvature whose sign is known."""
        return max(1e-9 * (self.scale or 1.0), self._round_off, 2 * self.error)

    @property
    def resolution(self) -> float:
        """The curvature that round-off or noise may conceivably explain."""
        return 1e-5 * self.scale + self._round_off + 3 * self.error

    def scaled_error(self, scaling: Array) -> float:
        """The `error` of D⁻¹HD⁻¹, for the diagonal (m,) of D."""
        if self._asymmetry is None:
            return 0.0
        return norm((self._asymmetry / scaling / scaling[:, None]).ravel()) / math.sqrt(len(scaling))

    def remove_symmetries(self) -> None:
        """Take the zero modes out of the free coordinates."""
        self.free = self.free.without_symmetries(
            self._objective.problem, self._point, self.product, self.resolution, self._objective.tolerance
        )

    def product(self, v: Array) -> Array:
        """Hv for full vectors (n,) or (n, k)."""
        return self.free.expand(self._matrix @ self.free.reduce(v))

    def lower(self, scaling: Array | None = None, shift: float = 0.0) -> Array:
        """A Fortran-ordered matrix whose lower triangle is D⁻¹(PHP + σQQᵀ)D⁻¹ + shift·I.

        The removed modes Q get the curvature σ = `scale`, and P = I - QQᵀ uncouples them from the rest.
        """
        work, q = self._matrix.copy(order="F"), self.free.removed
        if q.size:
            # PHP + σQQᵀ = H − QWᵀ − WQᵀ, with W = HQ − Q(QᵀHQ + σI)/2.
            hq = work @ q
            inner = q.T @ hq + (self.scale or 1.0) * np.eye(q.shape[1])
            work = dsyr2k(-1.0, q, hq - q @ inner / 2, beta=1.0, c=work, lower=1, overwrite_c=1)
        if scaling is not None:
            work /= scaling
            work /= scaling[:, None]
        np.fill_diagonal(work, work.diagonal() + shift)
        return work

    def exceeds(self, curvature: float) -> bool:
        """Whether all curvatures are above the given one."""
        return cholesky(self.lower(shift=-curvature)) is not None

    def natural_scaling(self) -> Array:
        """D (m,) that makes the diagonal ±1. Where it is zero, the largest entry of the row stands in."""
        squares = self.diagonal.copy()
        for row in np.flatnonzero(squares == 0):
            squares[row] = np.abs(self._matrix[row]).max()
        return np.sqrt(squares)


def _within_range(free: FreeCoordinates, differences: Array, g: Array) -> FreeCoordinates:
    """Remove what neither the gradient nor any change of it points along: a hidden constraint forbids it."""
    left, values, _ = np.linalg.svd(
        np.column_stack([differences, norm(differences.ravel()) * g / (norm(g) or 1.0)])
    )
    removed = left[:, values < 1e-8 * values.max(initial=0.0)]
    return replace(free, removed=removed, leak=1e-8 * float(values.max(initial=0.0)))


def _reduced(objective: Objective, point: Point, free: FreeCoordinates) -> Array:
    """BᵀHB (m, m) for the basis B, with differences for whatever the problem's Hessian leaves out."""
    problem = objective.problem
    objective.hessian_evaluations += 1
    if problem.hessian is None:
        return difference_columns(objective, point, free, range(free.removed.shape[0]))
    n, known = point.x.size, point.x.size - problem.differenced
    matrix = np.asarray(problem.hessian(point.x), dtype=float)
    if matrix.shape != (known, known):
        raise ValueError(f"The Hessian has shape {matrix.shape}, but ({known}, {known}) was expected.")
    if problem.differenced:
        matrix = np.pad(matrix, (0, problem.differenced))
    if free.basis is not None:
        matrix = free.reduce(free.reduce(matrix).T).T
    if problem.differenced:
        indices = np.flatnonzero(np.abs(free.reduce(np.eye(n, problem.differenced, -known))).sum(axis=1))
        columns = difference_columns(objective, point, free, indices.tolist())
        matrix[indices, :] = columns.T
        matrix[:, indices] = columns
    return matrix
