"""The Cholesky factorisation of a dense matrix of any size, and solutions with its factor."""

import numpy as np
from scipy.linalg import blas, lapack

from .._base import threads_for
from .problem import Array


def cholesky(matrix: Array, clean: bool = False) -> Array | None:
    """L with L Lᵀ = `matrix`, or None unless that is positive definite. Only its lower triangle is read.

    A Fortran-ordered matrix is overwritten. Above the diagonal, L holds zeros only if `clean`.
    """
    with threads_for(len(matrix)):
        factor, failed = lapack.dpotrf(matrix, lower=1, clean=clean, overwrite_a=1)
    return None if failed else np.asarray(factor)


def solve_with(factor: Array, b: Array) -> Array:
    """(L Lᵀ)⁻¹b, for b (n,) or (n, k)."""
    if b.ndim > 1 or not len(b):
        return np.asarray(lapack.dpotrs(factor, b, lower=1)[0])
    # For one vector these take half of LAPACK's time, which saves a tenth of an interstitial's relaxation.
    return np.asarray(blas.dtrsv(factor, blas.dtrsv(factor, b, lower=1), lower=1, trans=1))
