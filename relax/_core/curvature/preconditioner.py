"""Approximate inverses of the Hessian, from what the problem offers."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ..._base import cholesky, solve_with
from ..free_coordinates import FreeCoordinates
from ..problem import Array, Operator, Problem, Sparse

_MOST_STORED_NUMBERS = 6_000_000  # 48 MB, for the responses to the springs of kinks.
_FACTORISED_SIZE = 1600  # Up to so many variables, a sparse model is inverted exactly.
_CHEBYSHEV_DEGREE = 12  # Beyond, so many products resolve curvatures down to 1/144 of the largest.


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """A symmetric positive definite guess M at the Hessian.

    Attributes:
        inverse: v → M⁻¹v, or None if there is no guess.
        is_to_scale: Whether M has the Hessian's size, and not only its shape.
    """

    inverse: Operator | None = None
    is_to_scale: bool = False

    @classmethod
    def of(cls, problem: Problem, x: Array) -> Self:
        """The problem's preconditioner at x (n,), or else its model, with the springs of any held kinks."""
        inverse = None if problem.preconditioner is None else problem.preconditioner(x)
        springs = None if problem.kinks is None else problem.kinks.springs(x)
        if inverse is not None:
            return cls(inverse if springs is None else _stiffened(inverse, springs), is_to_scale=True)
        if problem.model is None:
            return cls()
        model = problem.model(x)
        if springs is not None:
            model = model + springs.T @ springs
        basis = problem.basis
        if basis is None:
            return cls(approximate_inverse(model))
        reduced_inverse = approximate_inverse(basis.T @ model @ basis)
        return cls(lambda v: np.asarray(basis @ reduced_inverse(basis.T @ v)))

    def within(self, free: FreeCoordinates) -> Operator:
        """v → M⁻¹v within the free coordinates."""
        inverse = self.inverse
        if inverse is None:
            return free.project
        if self.is_to_scale or not free.removed.size:
            return lambda v: free.project(inverse(free.project(v)))
        # At right angles to the removed modes Q the inverse is M⁻¹ − M⁻¹Q (QᵀM⁻¹Q)⁻¹ QᵀM⁻¹.
        # Merely projecting a model's M⁻¹ would let its soft modes leak in.
        normals = free.removed if free.basis is None else free.basis @ free.removed
        images = np.column_stack([inverse(normal) for normal in normals.T])
        weights = np.linalg.solve(normals.T @ images, images.T)
        return lambda v: free.project(inverse(v) - images @ (weights @ v))


class MovingPreconditioner:
    """A problem's preconditioner, which is built anew when an atom has moved `reach` Å from its `anchor`."""

    def __init__(self, problem: Problem, reach: float) -> None:
        self._problem = problem
        self._reach = reach
        self.anchor: Array | None = None
        self._built: Preconditioner | None = None

    def move_to(self, x: Array) -> bool:
        """Follow the run to x (n,), and say whether that has become the anchor."""
        is_far = self.anchor is None or self._problem.length(x - self.anchor) > self._reach
        if is_far:
            self.move_anchor(x)
        return is_far

    def move_anchor(self, anchor: Array | None) -> None:
        """Drop the one that was built. Without an `anchor` (n,), the next point becomes it."""
        self.anchor = anchor
        self._built = None

    @property
    def current(self) -> Preconditioner:
        """That of the anchor."""
        if self._built is None:
            assert self.anchor is not None
            self._built = Preconditioner.of(self._problem, self.anchor)
        return self._built


def _stiffened(inverse: Operator, springs: Sparse) -> Operator:
    """The inverse of M + AᵀA for the `springs` A (k, n), by Woodbury's identity; M⁻¹ if they are too many."""
    count, size = springs.shape
    if not 0 < count * size <= _MOST_STORED_NUMBERS:
        return inverse
    images = np.column_stack([inverse(row) for row in springs.toarray()])
    weights = np.linalg.solve(np.eye(count) + springs @ images, images.T)
    return lambda v: inverse(v) - images @ (weights @ v)


def approximate_inverse(matrix: Sparse) -> Operator:
    """A symmetric positive definite approximation of the inverse of such a matrix, exact if it is small."""
    is_dense = isinstance(matrix, np.ndarray)
    if not is_dense and matrix.shape[0] > _FACTORISED_SIZE:
        return _chebyshev_inverse(matrix.tocsr())
    factor = cholesky(np.array(matrix if is_dense else matrix.toarray(), float, order="F"))
    if factor is None:
        raise np.linalg.LinAlgError("The guess at the Hessian is not positive definite.")
    return partial(solve_with, factor)


def _chebyshev_inverse(matrix: Sparse) -> Operator:
    """A fixed number of Chebyshev iterations, since a sparse factor of a 3D solid fills in badly.

    They are linear and symmetric, as conjugate gradients need. They are positive because dividing by the
    sums of the rows puts the spectrum below 1.
    """
    row_sums = np.asarray(abs(matrix).sum(axis=1)).ravel()
    lowest = 1 / _CHEBYSHEV_DEGREE**2
    centre = (1 + lowest) / 2
    half_width = (1 - lowest) / 2

    def apply(v: Array) -> Array:
        rho = half_width / centre
        residual = v / row_sums
        change = residual / centre
        solution: Array = change.copy()
        for _ in range(_CHEBYSHEV_DEGREE):
            residual = residual - (matrix @ change) / row_sums
            previous_rho = rho
            rho = 1 / (2 * centre / half_width - rho)
            change = rho * previous_rho * change + 2 * rho / half_width * residual
            solution += change
        return solution

    return apply
