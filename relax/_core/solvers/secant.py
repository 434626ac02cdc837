"""Limited-memory BFGS updates on top of an approximate inverse Hessian."""

from functools import partial

import numpy as np

from ..cholesky import cholesky, solve_with
from ..free_coordinates import FreeCoordinates
from ..problem import Array, Operator, Problem, Sparse

_BUDGET = 6_000_000  # numbers held by the pairs
_DIRECT_SIZE = 1600
_CHEBYSHEV_DEGREE = 12


class Secant:
    """Pairs (s, y) of steps and changes of gradient, newest last."""

    def __init__(self) -> None:
        self.pairs: list[tuple[Array, Array]] = []

    def learn(self, s: Array, y: Array, expected: Array) -> bool:
        """Add a pair, and say whether it had to be damped. `expected` is the y that the model predicted.

        Where the function is flat or concave, Powell's damping keeps the model positive definite and
        makes its next step along s five times longer.
        """
        measured, modelled = float(s @ y), float(s @ expected)
        damped = measured < 0.2 * modelled
        if damped:
            share = 0.8 * modelled / (modelled - measured)
            y = share * y + (1 - share) * expected
        if s @ y > 0:
            self.pairs.append((s, y))
            del self.pairs[: -min(max(_BUDGET // (2 * s.size), 8), 60)]
        return damped

    def solve(self, g: Array, base: Operator, rescale: bool) -> Array:
        """The updated inverse times g (Nocedal's two loops). `rescale` fits the base's scale to the pairs."""
        weights = []
        for s, y in reversed(self.pairs):
            weights.append((s @ g) / (s @ y))
            g = g - weights[-1] * y
        z = base(g)
        if rescale and self.pairs:
            s, y = self.pairs[-1]
            if (norm := y @ base(y)) > 0:
                z = (s @ y) / norm * z
        for (s, y), weight in zip(self.pairs, reversed(weights), strict=True):
            z = z + (weight - (y @ z) / (s @ y)) * s
        return z


def guessed_inverse(problem: Problem, x: Array) -> tuple[Operator | None, bool]:
    """v → M⁻¹v for the problem's preconditioner or else its model M, and whether M has H's size too."""
    basis = problem.basis
    inverse = None if problem.preconditioner is None else problem.preconditioner(x)
    springs = None if problem.kinks is None else problem.kinks.springs(x)
    if inverse is not None:
        return inverse if springs is None else _stiffened(inverse, springs), True
    if problem.model is None:
        return None, False
    model = problem.model(x) if springs is None else problem.model(x) + springs.T @ springs
    if basis is None:
        return approximate_inverse(model), False
    reduced = approximate_inverse(basis.T @ model @ basis)
    return lambda v: np.asarray(basis @ reduced(basis.T @ v)), False


def _stiffened(inverse: Operator, springs: Sparse) -> Operator:
    """The inverse of M + AᵀA for the `springs` A (k, n), by Woodbury's identity."""
    count, size = springs.shape
    if not 0 < count * size <= _BUDGET:
        return inverse
    images = np.column_stack([inverse(row) for row in springs.toarray()])
    weights = np.linalg.solve(np.eye(count) + springs @ images, images.T)
    return lambda v: inverse(v) - images @ (weights @ v)


def restricted(inverse: Operator | None, to_scale: bool, free: FreeCoordinates) -> Operator:
    """A `guessed_inverse` within the free coordinates."""
    if inverse is None:
        return free.project
    if to_scale or not free.removed.size:
        return lambda v: free.project(inverse(free.project(v)))
    # At right angles to the removed modes Q the inverse is M⁻¹ − M⁻¹Q (QᵀM⁻¹Q)⁻¹ QᵀM⁻¹.
    # Merely projecting M⁻¹ would let its soft modes leak in.
    normals = free.removed if free.basis is None else free.basis @ free.removed
    images = np.column_stack([inverse(normal) for normal in normals.T])
    weights = np.linalg.solve(normals.T @ images, images.T)
    return lambda v: free.project(inverse(v) - images @ (weights @ v))


def approximate_inverse(matrix: Sparse) -> Operator:
    """A symmetric positive definite approximation of the inverse of such a matrix, exact if it is small."""
    if isinstance(matrix, np.ndarray) or matrix.shape[0] <= _DIRECT_SIZE:
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        if (factor := cholesky(np.array(dense, float, order="F"))) is None:
            raise np.linalg.LinAlgError("The guess at the Hessian is not positive definite.")
        return partial(solve_with, factor)
    # A sparse factor of a 3D solid fills in badly. A fixed number of Chebyshev iterations is linear and
    # symmetric, as conjugate gradients need, and positive because the row sums bound the spectrum by 1.
    matrix = matrix.tocsr()
    rows = np.asarray(abs(matrix).sum(axis=1)).ravel()
    low = 1 / _CHEBYSHEV_DEGREE**2
    centre, half = (1 + low) / 2, (1 - low) / 2

    def apply(v: Array) -> Array:
        rho = half / centre
        r = v / rows
        d = r / centre
        x: Array = d.copy()
        for _ in range(_CHEBYSHEV_DEGREE):
            r = r - (matrix @ d) / rows
            rho, previous = 1 / (2 * centre / half - rho), rho
            d = rho * previous * d + 2 * rho / half * r
            x += d
        return x

    return apply
