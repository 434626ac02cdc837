"""Every source of curvature gives the same answers through the one protocol."""

import numpy as np
import pytest

from relax._core import FreeCoordinates, Objective, Problem
from relax._core.curvature import DenseCurvature, Hessian, Preconditioner, matrix_free_curvature

from .quadratics import with_spectrum

SIZE = 24


@pytest.fixture(params=["dense", "products", "gradients", "rough dense"])
def curvature_of(request):
    """matrix → the curvature of xᵀHx/2 at its stationary point."""

    def make(matrix, **extra):
        offers = {
            "dense": {"hessian": lambda x: matrix},
            "products": {"hessian_operator": lambda x: matrix.dot},
            "gradients": {},
            # It is wrong and says so, so a check must not believe it.
            "rough dense": {"hessian": lambda x: np.eye(SIZE), "hessian_is_rough": lambda: True},
        }
        problem = Problem(
            lambda x: (x @ matrix @ x / 2, matrix @ x), block=3, **offers[request.param], **extra
        )
        objective = Objective(problem)
        point = objective.evaluate(np.zeros(SIZE))
        if problem.hessian is not None:
            return DenseCurvature(Hessian(objective, point))
        return matrix_free_curvature(objective, point, FreeCoordinates.at(problem, point.x))

    return make


def with_lowest(lowest):
    return with_spectrum([*lowest, *np.linspace(1, 20, SIZE - len(lowest))])


@pytest.mark.parametrize(("lowest", "count"), [([], 0), ([0.0], 0), ([-0.01], 1), ([-3.0], 1)])
def test_a_minimum_is_told_from_a_saddle(curvature_of, lowest, count):
    check = curvature_of(with_lowest(lowest)).check_minimum(Preconditioner())
    assert check.verdict.negative_modes == count
    assert check.verdict.threshold < 0.01


@pytest.mark.parametrize(("lowest", "count"), [([], 0), ([-3.0], 1), ([-3.0, -0.05], 2), ([-3.0, -3.0], 2)])
def test_the_order_of_a_saddle_needs_no_exact_mode(curvature_of, lowest, count):
    matrix = with_lowest(lowest)
    modes = np.linalg.eigh(matrix).eigenvectors
    tilted = np.cos(0.25) * modes[:, 0] + np.sin(0.25) * modes[:, -1]
    check = curvature_of(matrix).check_saddle(tilted, Preconditioner())
    assert check.verdict.negative_modes == count
    assert (check.downhill is not None) == (count == 2)
    if count == 2:
        plane = np.column_stack([tilted, check.downhill.lowest])
        assert np.linalg.eigvalsh(plane.T @ matrix @ plane)[-1] < 0


def test_a_candidate_symmetry_is_not_taken_on_trust(curvature_of):
    matrix = with_lowest([-1.0])
    unstable = np.linalg.eigh(matrix).eigenvectors[:, :1]
    curvature = curvature_of(matrix, symmetries=lambda x, g: (unstable, 0 * unstable))
    assert curvature.check_minimum(Preconditioner()).verdict.negative_modes == 1
