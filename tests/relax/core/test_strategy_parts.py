"""Parts of the strategies, each seen in one step."""

import numpy as np
import pytest

from relax import minimize
from relax._core import Criteria, Problem, Settings, start

from .quadratics import with_spectrum


@pytest.mark.parametrize("values", [[1, 2, 3, 4, 5, 6], [-2, -1, 3, 4, 5, 6]])
def test_ldl_without_pivoting(values):
    matrix, slope = with_spectrum(values), np.arange(1.0, 7.0)
    problem = Problem(
        lambda x: (slope @ x + x @ matrix @ x / 2 + (x**4).sum(), slope + matrix @ x + 4 * x**3),
        hessian=lambda x: matrix + np.diag(12 * x**2),
    )
    run = start(problem, np.zeros(6), Settings("classic", criteria=Criteria(nit=0)))
    list(run.run(0.0, steps=1))

    # Without pivoting, D and L follow from the leading blocks of the matrix.
    minors = [np.linalg.det(matrix[:k, :k]) for k in range(7)]
    pivots = np.array(minors[1:]) / minors[:-1]
    assert run.pivots == pytest.approx(pivots)
    if min(values) > 0:
        assert matrix @ run.direction == pytest.approx(-slope)
    else:
        # Column k of L⁻ᵀ is dₖ times the last column of the inverse of block k.
        expected = np.zeros(6)
        for k in np.flatnonzero(pivots < 0):
            expected[: k + 1] += pivots[k] * np.linalg.inv(matrix[: k + 1, : k + 1])[:, k]
        assert run.direction == pytest.approx(-np.sign(expected @ slope) * expected)


def test_the_cubic_is_exact_for_a_cubic():
    """Newton's step on t³ - t overshoots from here, and one interpolation finds the minimum."""
    derivatives = {"jac": lambda t: 3 * t**2 - 1, "hess": lambda t: 6 * t}
    result = minimize(lambda t: t**3 - t, [0.05], strategy="classic", return_all=True, **derivatives)
    assert result.history[1].interpolations == 1
    assert result.allvecs[1] == pytest.approx(3**-0.5)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize(("safe_share", "taken_share"), [(0.5, 0.5), (0.01, 1.0)])
def test_a_step_stops_short_of_a_barrier_unless_it_is_pressed_against_it(order, safe_share, taken_share):
    curvatures = np.array([-1.0 if order else 1.0, 2.0, 3.0])

    def first_step(safe_step):
        problem = Problem(
            lambda x: (curvatures @ x**2 / 2, curvatures * x),
            hessian=lambda x: np.diag(curvatures),
            block=3,
            safe_step=safe_step,
        )
        run = start(problem, np.full(3, 0.01), Settings(maxstep=0.2, order=order))
        return list(run.run(0.0, steps=1))[1].step_length

    assert first_step(lambda x, s: safe_share) == pytest.approx(taken_share * first_step(None))
