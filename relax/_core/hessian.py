"""The dense Hessian at a point, reduced to the directions in which a step may go."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dasum, dsymv, dsyr2k
from scipy.linalg.lapack import dpotrf

from .differences import difference_columns
from .objective import Objective, norm
from .outcome import Outcome, Stop
from .problem import Array, Point
from .space import Space


class Hessian:
    """The reduced Hessian (m, m), with its `space`, typical curvature `scale` and estimated `error`."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self.space = Space.at(objective.problem, point.x)
        matrix = _reduced(objective, point, self.space)
        if objective.problem.hidden_constraints and objective.problem.hessian is None:
            self.space = _within_range(self.space, matrix, point.g)
            matrix = self.space.project(self.space.project(matrix).T).T
        size = len(matrix)
        # One product finds non-finite entries, and a second the asymmetry, which measures the noise.
        probe, length = _probe(size)
        image = matrix.dot(probe)
        if not math.isfinite(stretch := norm(image)):
            raise Stop(Outcome.NON_FINITE, "the Hessian is not finite")
        self.diagonal = np.abs(matrix.diagonal())
        self.scale = max(dasum(self.diagonal) / size, 0.1 * stretch / length) if size else 0.0
        self.scale = max(self.scale, objective.problem.least_scale)
        symmetric = objective.problem.scratch_hessian or not size
        self.error = 0.0 if symmetric else norm(probe.dot(matrix) - image) / length
        if self.error > 1e-12 * self.scale:
            matrix = matrix + matrix.T
            matrix *= 0.5
        self._storage = _by_columns(matrix)
        self._saved_diagonal: Array | None = None
        self._objective, self._point = objective, point

    @property
    def _matrix(self) -> Array:
        if self._saved_diagonal is not None:  # A factor has taken the lower triangle, and keeps it.
            whole = np.where(np.tri(len(self._storage), dtype=bool), self._storage.T, self._storage)
            np.fill_diagonal(whole, self._saved_diagonal)
            self._storage, self._saved_diagonal = _by_columns(whole), None
        return self._storage

    @property
    def resolution(self) -> float:
        """The curvature that round-off or noise may conceivably explain."""
        return 1e-5 * self.scale + 3 * self.error

    def remove_symmetries(self) -> bool:
        """Take the zero modes out of `space`, and say whether there were any."""
        objective, before = self._objective, self.space.dimension
        self.space = self.space.without_symmetries(
            objective.problem, self._point, self.product, self.resolution, objective.tolerance
        )
        return self.space.dimension < before

    def product(self, v: Array) -> Array:
        """Hv for full vectors (n,) or (n, k)."""
        u = self.space.reduce(v)
        if self._saved_diagonal is None or u.ndim > 1:
            return self.space.expand(self._matrix @ u)
        rest = (self._saved_diagonal - self._storage.diagonal()) * u
        return self.space.expand(dsymv(1.0, self._storage, u, 1.0, rest, overwrite_y=1))

    def lower(self, scaling: Array | None = None, shift: float = 0.0, spend: bool = False) -> Array:
        """A Fortran-ordered matrix whose lower triangle is D⁻¹(PHP + σQQᵀ)D⁻¹ + shift·I.

        The removed modes Q get the curvature σ = `scale`, and P = I - QQᵀ uncouples them from the rest.
        With `spend` it may be the Hessian's own memory, whose upper triangle must then be left alone.
        That spares a copy if H is not needed again.
        """
        work, q = self._matrix, self.space.removed
        if spend and scaling is None and self._objective.problem.scratch_hessian and work.flags.f_contiguous:
            self._saved_diagonal = work.diagonal().copy()
        else:
            work = work.copy(order="F")
        if q.size:
            hq = work @ q
            inner = q.T @ hq + (self.scale or 1.0) * np.eye(q.shape[1])
            work = dsyr2k(-1.0, q, hq - q @ inner / 2, beta=1.0, c=work, lower=1, overwrite_c=1)
        if scaling is not None:
            work /= scaling
            work /= scaling[:, None]
        work.ravel(order="K")[:: len(work) + 1] += shift
        return work

    def exceeds(self, curvature: float) -> bool:
        """Whether all curvatures are above the given one."""
        return not dpotrf(self.lower(shift=-curvature), lower=1, clean=0, overwrite_a=1)[1]

    def natural_scaling(self) -> Array:
        """D (m,) that makes the diagonal ±1. Where it is zero, the largest entry of the row stands in."""
        squares = self.diagonal.copy()
        for row in np.flatnonzero(squares == 0):
            squares[row] = np.abs(self._matrix[row]).max()
        return np.sqrt(squares)


def _by_columns(symmetric: Array) -> Array:
    """The matrix in Fortran's order, if it is contiguous."""
    return symmetric if symmetric.flags.f_contiguous else symmetric.T


@lru_cache(maxsize=1)
def _probe(size: int) -> tuple[Array, float]:
    probe = np.cos(np.arange(size) * 2.4)
    return probe, norm(probe)


def _within_range(space: Space, differences: Array, g: Array) -> Space:
    """Remove what neither the gradient nor any change of it points along: a hidden constraint forbids it."""
    left, values, _ = np.linalg.svd(
        np.column_stack([differences, norm(differences.ravel()) * g / (norm(g) or 1.0)])
    )
    removed = left[:, values < 1e-8 * values.max(initial=0.0)]
    return replace(space, removed=removed, leak=1e-8 * float(values.max(initial=0.0)))


def _reduced(objective: Objective, point: Point, space: Space) -> Array:
    problem = objective.problem
    objective.hessian_evaluations += 1
    if problem.hessian is None:
        return difference_columns(objective, point, space, range(space.removed.shape[0]))
    n, known = point.x.size, point.x.size - problem.differenced
    matrix = np.asarray(problem.hessian(point.x), dtype=float)
    if matrix.shape != (known, known):
        raise ValueError(f"The Hessian has shape {matrix.shape}, but ({known}, {known}) was expected.")
    if problem.differenced:
        matrix = np.pad(matrix, (0, problem.differenced))
    if space.basis is not None:
        matrix = space.reduce(space.reduce(matrix).T).T
    if problem.differenced:
        indices = np.flatnonzero(np.abs(space.reduce(np.eye(n, problem.differenced, -known))).sum(axis=1))
        columns = difference_columns(objective, point, space, indices.tolist())
        matrix[indices, :] = columns.T
        matrix[:, indices] = columns
    return matrix
