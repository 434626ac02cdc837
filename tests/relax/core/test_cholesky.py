import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from relax._adapters.optimizer.hessians import positive_guess
from relax._base import threads
from relax._core import cholesky as core
from relax._core.solvers import factorisation
from relax.potentials._system import shells
from tests.relax.core.test_steps import hessian_of


def judge_a_maximum(matrix):
    factorisation.Factorisation(hessian_of(-matrix), None)


@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [
        (core.lapack, "dpotrf", core.cholesky),
        (core.lapack, "dsytrf", judge_a_maximum),
        (np.linalg, "eigh", lambda matrix: positive_guess(matrix, len(matrix))),
        (shells, "cholesky", lambda matrix: shells.eliminate(matrix, slice(1, None))),
    ],
    ids=["minimiser", "count of modes", "guessed Hessian", "shells"],
)
def test_only_large_matrices_are_kept_to_one_thread(monkeypatch, owner, name, call):
    """OpenBLAS crashes on two threads from about 16,000 rows, which is too many for a test."""
    seen, original = [], getattr(owner, name)

    def spy(*args, **keywords):
        seen.append(min(info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"))
        return original(*args, **keywords)

    monkeypatch.setattr(owner, name, spy)
    monkeypatch.setattr(threads, "_THREADED_ROWS", 4)
    monkeypatch.setattr(factorisation, "_EIGEN_SIZE", 0)
    with threadpool_limits(2):
        call(np.eye(3))
        call(np.eye(6))
    assert seen == [2, 1]
