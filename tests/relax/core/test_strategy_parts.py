"""Parts of the strategies alone."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from relax._adapters.optimizer import hessians
from relax._base import threads_for
from relax._core.strategies.classic import ldl
from relax._core.strategies.line_search import cubic_minimum

from .quadratics import hessian_of, with_spectrum


@pytest.mark.parametrize("values", [[1, 2, 3, 4, 5, 6], [-2, -1, 3, 4, 5, 6]])
def test_ldl_without_pivoting(values):
    matrix = with_spectrum(values)
    lower, d = ldl(hessian_of(matrix))
    lower = np.tril(lower, -1) + np.eye(6)
    assert lower * d @ lower.T == pytest.approx(matrix)


def test_the_cubic_is_exact_for_a_cubic():
    # t³ - t
    assert cubic_minimum(0.0, -1.0, 2.0) == pytest.approx(3**-0.5)


def test_only_a_large_guessed_hessian_is_kept_to_one_thread(monkeypatch):
    """Each row stands for 2,000, since OpenBLAS crashes only at sizes that are too large for a test."""
    seen, eigh = [], np.linalg.eigh

    def spy(matrix):
        seen.append(min(info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"))
        return eigh(matrix)

    monkeypatch.setattr(np.linalg, "eigh", spy)
    monkeypatch.setattr(hessians, "threads_for", lambda rows: threads_for(2000 * rows))
    with threadpool_limits(2):
        for rows in (1, 8):
            hessians.positive_guess(np.eye(rows), rows)
    assert seen == [2, 1]
