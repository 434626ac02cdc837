"""A path that crosses its saddle almost at right angles to the line between its ends."""

import numpy as np
import pytest

from relax._core import Problem, Settings
from relax._core.saddles import find_path

SLOPE, WALLS, HEIGHT = 4.0, 20.0, 0.5


def valley(point):
    """A double well along x, whose floor winds as y = SLOPE x (1 − x²)². Its saddle is the origin."""
    x, y, z = point
    well = 1 - x * x
    off_floor = y - SLOPE * x * well**2
    floor_slope = SLOPE * well * (1 - 5 * x * x)
    energy = HEIGHT * well**2 + WALLS * (off_floor**2 + z * z) / 2
    along_x = -4 * HEIGHT * x * well - WALLS * off_floor * floor_slope
    return energy, np.array([along_x, WALLS * off_floor, WALLS * z])


def hessian(point):
    rows = [(valley(point + step)[1] - valley(point - step)[1]) / 2e-6 for step in 1e-6 * np.eye(3)]
    return (rows + np.transpose(rows)) / 2


def test_the_saddle_of_a_sharply_bent_path_is_accepted():
    ends = np.array([[-1.0, 0, 0], [1.0, 0, 0]])
    path = find_path(Problem(valley, hessian=hessian, block=3), *ends, 1e-6, 200, Settings())
    assert path.converged and path.barrier == pytest.approx(HEIGHT)
    assert abs(path.highest.mode[0]) == pytest.approx(1 / np.hypot(1, SLOPE), abs=0.01)
