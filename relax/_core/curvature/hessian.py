"""The dense Hessian at a point, reduced to the directions in which a step may go."""

import math
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg.blas import dsyr2k

from ..._base import cholesky
from ..free_coordinates import FreeCoordinates
from ..objective import Objective, norm
from ..outcome import Outcome, Stop
from ..problem import ROUND_OFF, Array, Point
from .differences import difference_columns
from .rigid import RigidMotions

# Curvatures, as shares of a typical one.
ZERO_MODE = 1e-5
"""What the cutoffs of lattice sums may leave of the curvature of a zero mode."""
KNOWN_SIGN = 1e-9
"""The least whose sign the factorisation of an analytic Hessian shows."""
_SYMMETRIC = 1e-12  # An asymmetry that is round-off, and not worth a copy of the matrix to remove.

_GOLDEN_ANGLE = 2.4  # Radians. The cosines of its multiples have no period, and cost less than random ones.
_HOLLOW_DIAGONAL = 0.1  # If the diagonal is below this share of |Hv| / |v|, as for f = xy, that stands in.
_OUT_OF_RANGE = 1e-8  # A singular value below this share of the largest is round-off in the differences.


class Hessian:
    """The Hessian (m, m) in the m variables that the problem's basis leaves.

    Attributes:
        free: The coordinates in which a step may go, without the rigid motions that cost nothing.
        diagonal: The sizes (m,) of the diagonal's entries.
        scale: A typical curvature.
        error: An estimate of the error of a curvature, from the asymmetry of the matrix.
        rough: Whether it comes from differences that are known to have failed.
    """

    def __init__(self, objective: Objective, point: Point) -> None:
        problem = objective.problem
        self.objective = objective
        self.point = point
        self.free = FreeCoordinates.at(problem, point.x)
        matrix = _reduced(objective, point, self.free)
        if problem.hidden_constraints and problem.hessian is None:
            self.free = _within_range(self.free, matrix, point.g)
            matrix = self.free.project(self.free.project(matrix).T).T
        self.diagonal = np.abs(matrix.diagonal())
        mean, self.error = _size_and_asymmetry(matrix, self.diagonal)
        self.scale = problem.typical_curvature(mean)
        self._round_off = ROUND_OFF * mean
        # Differences that are all zero come from a function that has ignored them.
        was_ignored = problem.hessian is None and matrix.size > 0 and not matrix.any()
        was_spoilt = problem.hessian_is_rough is not None and problem.hessian_is_rough()
        self.rough = was_ignored or was_spoilt
        self._asymmetry: Array | None = None
        if self.error > _SYMMETRIC * self.scale:
            if not problem.atomic:  # Only `scaled_error` needs it.
                self._asymmetry = matrix - matrix.T
            matrix = matrix + matrix.T
            matrix *= 0.5
        # H is symmetric, so its transpose serves to get the column order that LAPACK wants.
        self._matrix = matrix if matrix.flags.f_contiguous else matrix.T
        motions = RigidMotions(problem, point, self.free)
        self.free = motions.remove_free(self.product, flat=self.resolution, fmax=objective.tolerance)

    @property
    def threshold(self) -> float:
        """The least size of a curvature whose sign is known."""
        return max(KNOWN_SIGN * (self.scale or 1.0), self._round_off, 2 * self.error)

    @property
    def resolution(self) -> float:
        """The curvature that round-off or noise may conceivably explain."""
        return ZERO_MODE * self.scale + self._round_off + 3 * self.error

    def scaled_error(self, scaling: Array) -> float:
        """The `error` of D⁻¹HD⁻¹, for the diagonal (m,) of D."""
        if self._asymmetry is None:
            return 0.0
        scaled = self._asymmetry / scaling / scaling[:, None]
        return norm(scaled.ravel()) / math.sqrt(len(scaling))

    def at_right_angles_to(self, normal: Array) -> Self:
        """The same matrix, with a direction (n,) taken out of the free coordinates."""
        within_plane = copy(self)
        within_plane.free = self.free.without(normal[:, None])
        return within_plane

    def product(self, v: Array) -> Array:
        """Hv for full vectors (n,) or (n, k)."""
        return self.free.expand(self._matrix @ self.free.reduce(v))

    def lower(self, scaling: Array | None = None, shift: float = 0.0) -> Array:
        """A new Fortran-ordered matrix (m, m) whose lower triangle is D⁻¹(PHP + σQQᵀ)D⁻¹ + shift·I.

        The removed modes Q get the curvature σ = `scale`, and P = I - QQᵀ uncouples them from the rest.
        `scaling` (m,) is the diagonal of D.
        """
        matrix = self._matrix.copy(order="F")
        q = self.free.removed
        if q.size:
            # PHP + σQQᵀ = H − QWᵀ − WQᵀ, with W = HQ − Q(QᵀHQ + σI)/2.
            hq = matrix @ q
            inner = q.T @ hq + (self.scale or 1.0) * np.eye(q.shape[1])
            w = hq - q @ inner / 2
            matrix = dsyr2k(-1.0, q, w, beta=1.0, c=matrix, lower=1, overwrite_c=1)
        if scaling is not None:
            matrix /= scaling
            matrix /= scaling[:, None]
        np.fill_diagonal(matrix, matrix.diagonal() + shift)
        return matrix

    def exceeds(self, curvature: float) -> bool:
        """Whether all curvatures are above the given one."""
        return cholesky(self.lower(shift=-curvature)) is not None

    def natural_scaling(self) -> Array:
        """D (m,) that makes the diagonal ±1. Where it is zero, the largest entry of the row stands in."""
        squares = self.diagonal.copy()
        for row in np.flatnonzero(squares == 0):
            squares[row] = np.abs(self._matrix[row]).max()
        return np.sqrt(squares)


def _size_and_asymmetry(matrix: Array, diagonal: Array) -> tuple[float, float]:
    """The mean size of a curvature, and |(Hᵀ − H)v| for a unit vector v. Raises Stop unless H is finite."""
    size = len(matrix)
    if size == 0:
        return 0.0, 0.0
    probe = np.cos(_GOLDEN_ANGLE * np.arange(size))
    length = norm(probe)
    image = matrix.dot(probe)
    if not math.isfinite(norm(image)):
        raise Stop(Outcome.NON_FINITE, "the Hessian is not finite")
    mean = max(float(diagonal.sum()) / size, _HOLLOW_DIAGONAL * norm(image) / length)
    return mean, norm(probe.dot(matrix) - image) / length


def _within_range(free: FreeCoordinates, differences: Array, g: Array) -> FreeCoordinates:
    """Remove what neither the gradient nor any change of it points along: a hidden constraint forbids it."""
    g_to_scale = norm(differences.ravel()) * g / (norm(g) or 1.0)
    directions, sizes, _ = np.linalg.svd(np.column_stack([differences, g_to_scale]))
    least = _OUT_OF_RANGE * float(sizes.max(initial=0.0))
    return replace(free, removed=directions[:, sizes < least], leak=least)


def _reduced(objective: Objective, point: Point, free: FreeCoordinates) -> Array:
    """BᵀHB (m, m) for the basis B, with differences for whatever the problem's Hessian leaves out."""
    problem = objective.problem
    objective.hessian_evaluations += 1
    if problem.hessian is None:
        return difference_columns(objective, point, free, range(free.removed.shape[0]))
    known = point.x.size - problem.differenced
    matrix = np.asarray(problem.hessian(point.x), dtype=float)
    if matrix.shape != (known, known):
        raise ValueError(f"The Hessian has shape {matrix.shape}, but ({known}, {known}) was expected.")
    if problem.differenced:
        matrix = np.pad(matrix, (0, problem.differenced))
    if free.basis is not None:
        matrix = free.reduce(free.reduce(matrix).T).T
    if problem.differenced:
        last_variables = np.eye(point.x.size, problem.differenced, k=-known)
        missing = np.flatnonzero(free.reduce(last_variables).any(axis=1))
        columns = difference_columns(objective, point, free, missing.tolist())
        matrix[missing, :] = columns.T
        matrix[:, missing] = columns
    return matrix
