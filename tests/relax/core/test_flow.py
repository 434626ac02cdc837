import numpy as np
import pytest

from relax._core import Problem
from relax._core.saddles import steepest_descent


@pytest.mark.parametrize("stiffest", [4.0, 300.0])
def test_the_steepest_descent_of_a_bowl_is_its_curve_and_not_the_straight_line(stiffest):
    """With x = exp(−t) and y = exp(−2t) the path is y = x², however stiff the third direction is."""
    curvatures = np.array([1.0, 2.0, stiffest])
    bowl = Problem(lambda r: (curvatures @ r**2 / 2, curvatures * r), block=3)
    points = steepest_descent(bowl, np.array([1.0, 1.0, 1e-3]), np.zeros(3))
    x, y, z = np.transpose([point.x for point in points])
    assert x[-1] < 0.05 and np.abs(y - x**2).max() < 0.02 and np.abs(z).max() <= 1e-3
