"""The subproblems alone: factorisations, paths and secant updates."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy import sparse

from relax._base import Modes
from relax._core import Point
from relax._core.curvature import Factorisation, approximate_inverse
from relax._core.solvers import CurvedPath, NewtonPath, Secant, StraightPath, with_third_derivatives

from .quadratics import hessian_of, with_spectrum


@pytest.mark.parametrize("n", [12, 330])
@pytest.mark.parametrize("lowest", [[], [0, 0], [-1], [-1e-5], [-3, -3, -1e-3, 0]])
@pytest.mark.parametrize("force", [0.0, 1.0])
def test_inertia_and_a_step_that_lowers_the_model(n, lowest, force):
    matrix = with_spectrum([*lowest, *np.geomspace(0.01, 30, n - len(lowest))])
    original = matrix.copy()
    g = force * np.random.default_rng(1).normal(size=n)
    factorisation = Factorisation(hessian_of(matrix), None)
    negative = sum(value < 0 for value in lowest)
    assert factorisation.verdict.negative_modes == negative
    if negative or force:
        solve = factorisation.solve if factorisation.definite else None
        move = NewtonPath(g, solve, lambda: factorisation.low_modes(g), factorisation.shift, norm)(0.2)
        assert 0.18 < norm(move.s) <= 0.2 * (1 + 1e-12)
        assert move.curvature == pytest.approx(move.s @ matrix @ move.s, abs=1e-9)
        assert g @ move.s + move.curvature / 2 < -0.5 * 0.2 * norm(g)
    assert np.array_equal(matrix, original)


def test_the_hard_case_mixes_newton_progress_with_the_unstable_mode():
    move = CurvedPath(Modes(np.array([-1.0, 100.0]), np.eye(2)), np.array([0.0, 1.0]), 1e-9, norm)(0.2)
    assert abs(move.s[0]) > 0.18
    assert move.s[1] == pytest.approx(-0.01, rel=0.01)
    assert move.method == "curvature"


def test_an_unstable_mode_is_followed_downhill():
    unstable = Modes(np.array([-1.0]), np.eye(1))
    for slope in (-1e-4, 1e-4):
        assert CurvedPath(unstable, np.array([slope]), 1e-9, norm)(0.2).s[0] * slope < 0


def test_secant_updates_obey_the_secant_equation_and_stay_positive():
    secant, rng = Secant(), np.random.default_rng(0)
    s = rng.normal(size=5)
    assert secant.learn(s, -s, expected=s)
    s, matrix = rng.normal(size=5), with_spectrum([1, 2, 3, 4, 5])
    assert not secant.learn(s, matrix @ s, expected=s)
    inverse = np.array([secant.solve(unit, lambda v: v, rescale=True) for unit in np.eye(5)])
    assert inverse @ matrix @ s == pytest.approx(s)
    assert np.linalg.eigvalsh(inverse)[0] > 0


def test_the_inverse_of_a_large_model_is_symmetric_positive_and_close():
    n = 2000
    chain = sparse.diags_array([-np.ones(n - 1), np.full(n, 2.05), -np.ones(n - 1)], offsets=[-1, 0, 1])
    inverse = approximate_inverse(chain)
    u, v = np.random.default_rng(0).normal(size=(2, n))
    assert u @ inverse(v) == pytest.approx(v @ inverse(u))
    assert norm(chain @ inverse(v) - v) < 0.3 * norm(v)


def steps_on_a_cubic(before, x, strength):
    """Newton's step and the corrected one from x, for xᵀAx/2 + strength·Σx³/6 with its minimum at zero."""
    matrix = with_spectrum(np.geomspace(2, 30, len(x)))

    def at(x):
        return Point(x, 0.0, matrix @ x + strength * x * x / 2, 0.0), matrix + strength * np.diag(x)

    (old, earlier), (point, hessian) = at(before), at(x)
    s = -np.linalg.solve(hessian, point.g)
    newton = StraightPath.to_minimum(s, point.g, norm)
    line = with_third_derivatives(
        newton, point, lambda v: np.linalg.solve(hessian, v), old, earlier.dot, norm
    )
    move = line(np.inf)
    assert move.curvature == pytest.approx(move.s @ hessian @ move.s)
    assert line.slope == pytest.approx(point.g @ move.s)
    return newton, line


@pytest.mark.parametrize(("sideways", "gain"), [(0.0, 100), (0.1, 10)])
def test_third_derivatives_from_the_step_before(sideways, gain):
    x, other = 0.05 * np.random.default_rng(0).normal(size=(2, 9))
    newton, line = steps_on_a_cubic(3 * (x + sideways * other), x, 5.0)
    assert norm(x + line.s) < norm(x + newton.s) / gain


def test_a_correction_that_is_large_or_has_no_step_before_is_dropped():
    x = np.full(9, 0.5)
    for before, strength in ((x, 5.0), (2 * x, 5000.0)):
        newton, line = steps_on_a_cubic(before, x, strength)
        assert line is newton
