"""Dense factors, and the threads that they run on."""

import numpy as np
import pytest
from scipy.linalg import lapack
from threadpoolctl import threadpool_info, threadpool_limits

from relax._base import cholesky, indefinite_pivots, inverse_krylov_space, ritz, shifted_cholesky
from relax.potentials._interface import eliminate

from ..core.quadratics import with_spectrum


def test_pivots_have_the_signs_of_the_eigenvalues():
    """The zeros on the diagonal force 2×2 pivots."""
    matrix = with_spectrum(np.linspace(-3, 5, 20))
    np.fill_diagonal(matrix, 0.0)
    assert (indefinite_pivots(matrix.copy()) < 0).sum() == (np.linalg.eigvalsh(matrix) < 0).sum()


def test_a_shifted_factor_finds_the_lowest_mode():
    matrix = with_spectrum([-2.0, *np.linspace(1, 30, 99)])
    factor, shift = shifted_cholesky(lambda shift: matrix + shift * np.eye(100), 0.0, least_raised=0.3)
    assert 2 < shift < 8
    space = inverse_krylov_space(factor, [np.zeros(100), np.ones(100)], depth=10)
    assert space.T @ space == pytest.approx(np.eye(10))
    assert ritz(space, matrix @ space).values[0] == pytest.approx(-2.0)


class Reached(Exception):
    pass


@pytest.mark.parametrize(
    ("routine", "call"),
    [("dpotrf", cholesky), ("dsytrf", indefinite_pivots), ("dpotrf", lambda m: eliminate(m, slice(0, 3)))],
    ids=["minimiser", "count of modes", "shells"],
)
@pytest.mark.parametrize(("rows", "threads"), [(100, 2), (16_000, 1)])
def test_only_large_matrices_are_kept_to_one_thread(monkeypatch, routine, call, rows, threads):
    """OpenBLAS crashes on two threads from about 16,000 rows. This matrix takes no memory."""

    def spy(*args, **keywords):
        raise Reached(min(info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"))

    monkeypatch.setattr(lapack, routine, spy)
    with threadpool_limits(2), pytest.raises(Reached) as reached:
        call(np.broadcast_to(1.0, (rows, rows)))
    assert reached.value.args == (threads,)
