"""Conjugate gradients, which the minimiser, the climber and the shells share."""

import numpy as np
import pytest

from relax._base import conjugate_gradients, find_negative_curvature

from ..core.quadratics import with_spectrum


@pytest.mark.parametrize("reconjugate", [True, False])
def test_conjugate_gradients_solve(reconjugate):
    matrix, b = with_spectrum(np.linspace(1, 20, 50)), np.ones(50)
    search = conjugate_gradients(
        matrix.dot,
        lambda r: r / matrix.diagonal(),
        b,
        tolerance=1e-10,
        limit=60,
        reconjugate=reconjugate,
    )
    assert search.solution == pytest.approx(np.linalg.solve(matrix, b))
    assert search.negative is None


@pytest.mark.parametrize("lowest", [-1.0, -1e-3, -1e-6, 0.0, 1e-6])
def test_the_iterative_search_finds_soft_modes_and_invents_none(lowest):
    values = np.concatenate([[lowest], np.linspace(0.1, 10, 999)])
    for seed in range(20):
        rng = np.random.default_rng(seed)
        weights = rng.uniform(0.3, 3, 1000)
        search = find_negative_curvature(
            values.__mul__,
            weights.__mul__,
            rng.normal(size=1000),
            threshold=1e-7,
            limit=3000,
            reconjugate=False,
        )
        assert search.finished
        assert (search.negative is not None) == (lowest < 0)
        if lowest < 0:
            assert values @ search.negative.lowest**2 < 0


def test_a_product_of_nan_leaves_the_search_unfinished():
    search = find_negative_curvature(lambda v: np.nan * v, np.copy, np.ones(5), threshold=0.0, limit=10)
    assert not search.finished
    assert search.negative is None
