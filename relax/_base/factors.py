"""Factors of dense symmetric matrices, shifted where need be, and what they solve."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from .threads import threads_for

Array: TypeAlias = NDArray[np.float64]


def cholesky(matrix: Array, clean: bool = False) -> Array | None:
    """L with L Lᵀ = `matrix`, or None unless that is positive definite. Only its lower triangle is read.

    A Fortran-ordered matrix is overwritten. Above the diagonal, L holds zeros only if `clean`.
    """
    with threads_for(len(matrix)):
        factor, failed = lapack.dpotrf(matrix, lower=1, clean=clean, overwrite_a=1)
    return None if failed else np.asarray(factor)


def solve_with(factor: Array, b: Array) -> Array:
    """(L Lᵀ)⁻¹b, for the `factor` L (n, n) and b (n,) or (n, k)."""
    if b.ndim > 1 or not len(b):
        return np.asarray(lapack.dpotrs(factor, b, lower=1)[0])
    # On one vector LAPACK takes twice as long as these, which adds a tenth to an interstitial's relaxation.
    halfway = blas.dtrsv(factor, b, lower=1)
    return np.asarray(blas.dtrsv(factor, halfway, lower=1, trans=1))


def indefinite_pivots(matrix: Array) -> Array:
    """Numbers (n,) with the signs of the eigenvalues, from the lower triangle, which may be overwritten.

    They are the eigenvalues of Bunch and Kaufman's 1×1 and 2×2 pivots (Sylvester's law of inertia).
    """
    workspace, _ = lapack.dsytrf_lwork(len(matrix), lower=1)
    with threads_for(len(matrix)):
        factor, swaps, _ = lapack.dsytrf(matrix, lower=1, lwork=int(workspace), overwrite_a=1)
    pivots: Array = np.diagonal(factor).copy()
    # LAPACK marks both rows of a 2×2 pivot with a negative number.
    first = np.flatnonzero(swaps < 0)[::2]
    second = first + 1
    mean = (pivots[first] + pivots[second]) / 2
    spread = np.hypot(pivots[first] - mean, factor[second, first])
    pivots[first] = mean - spread
    pivots[second] = mean + spread
    return pivots


def shifted_cholesky(
    shifted: Callable[[float], Array], shift: float, least_raised: float = 0.0, growth: float = 4
) -> tuple[Array, float]:
    """The factor of H + μI, and μ, for the first of ever larger shifts that makes it positive definite.

    Args:
        shifted: μ → a new matrix H + μI (n, n), which must be finite.
        shift: The first μ to try.
        least_raised: The second is at least this.
        growth: The ratio of one to the last. More saves factorisations; less singles out the low modes.
    """
    while (factor := cholesky(shifted(shift))) is None:
        shift = max(growth * shift, least_raised)
    return factor, shift


def inverse_krylov_space(factor: Array, starts: Sequence[Array], depth: int) -> Array:
    """Orthonormal columns (n, k) that span (H + μI)⁻ʲb, for j below `depth` and each b (n,) in `starts`.

    `factor` is that of H + μI. From the gradient, the space holds Newton's step for any damping near μ.
    From a random vector, it holds the lowest modes of H.
    """
    block = np.column_stack([start / np.linalg.norm(start) for start in starts if start.any()])
    space = np.empty((len(factor), 0))
    for power in range(depth):
        if power > 0:
            block = np.column_stack([solve_with(factor, column) for column in block.T])
        for _ in range(2):  # Once leaves round-off along the earlier columns.
            block = np.linalg.qr(block - space @ (space.T @ block)).Q
        space = np.hstack([space, block])
    return space
