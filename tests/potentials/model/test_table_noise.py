"""A table's curvature is that of the function that it samples, whatever its digits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from relax.potentials import LennardJones, Morse, Tabulated

MORSE = Morse(0.4, 1.6, 2.6)
BONDS = np.linspace(2.2, 7.5, 5001)
KCAL = 0.0433641


def printed(values, layout):
    return np.array([float(layout % value) for value in values])


def largest_errors(table, function, r=BONDS):
    """In the energy, the slope and the curvature."""
    return np.abs(np.subtract(table(r), function(r))).max(axis=1)


ROUNDINGS = {
    "decimals": lambda v: printed(v, "%.6f"),
    "few decimals": lambda v: printed(v, "%.4f"),
    "significant digits": lambda v: printed(v, "%.5e"),
    "another unit": lambda v: KCAL * printed(v / KCAL, "%.4f"),
    "single precision": lambda v: v.astype(np.float32).astype(float),
    "random": lambda v: v + 1e-6 * np.random.default_rng(0).normal(size=len(v)),
}
GRIDS = {
    "even": np.linspace(1, 8, 5000),
    "even squares": np.sqrt(np.linspace(1, 64, 3000)),
    "two steps": np.concatenate([np.linspace(1, 4, 3000), np.linspace(4.01, 8, 400)]),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_noise_does_not_enter_the_curvature(grid, rounding):
    r = GRIDS[grid]
    exact = MORSE(r)[0]
    values = ROUNDINGS[rounding](exact)
    noise = np.abs(values - exact)[r > 2].max()
    energy_error, _, curvature_error = largest_errors(Tabulated(r, values), MORSE)
    plain_error = np.abs(CubicSpline(r, values)(BONDS, 2) - MORSE(BONDS)[2]).max()
    error_if_exact = largest_errors(Tabulated(r, exact), MORSE)[2]
    assert energy_error < 2 * noise
    assert curvature_error < plain_error / 50 + 2 * error_if_exact


def test_rounded_radii_are_noise_too():
    r = np.linspace(1, 8, 7003)  # The step is close to a round number, so the error drifts slowly.
    assert largest_errors(Tabulated(printed(r, "%.5f"), MORSE(r)[0]), MORSE)[2] < 0.01


@pytest.mark.parametrize("layout", ["%.15e", "%.6f"])
@pytest.mark.parametrize("coarse_points", [1250, 1000, 500, 333, 200])
def test_straight_lines_between_coarse_points_are_noise(coarse_points, layout):
    r, coarse = GRIDS["even"], np.linspace(1, 8, coarse_points)
    values = printed(np.interp(r, coarse, MORSE(coarse)[0]), layout)
    energy_error, _, curvature_error = largest_errors(Tabulated(r, values), MORSE)
    assert energy_error < np.abs(values - MORSE(r)[0])[r > 2.2].max()
    assert curvature_error < 0.03  # The curvature is 2 at the minimum, and 10 at the shortest bond.


def test_a_steep_core_does_not_disturb_the_rest():
    r, argon = np.linspace(1e-20, 8, 4000), LennardJones(0.0104, 3.4)
    table = Tabulated(r, printed(argon(r)[0], "%.6e"))
    assert_allclose(table(r[200:1500])[0], argon(r[200:1500])[0], rtol=1e-6)
    assert largest_errors(table, argon, np.linspace(3.4, 7.5, 1000))[2] < 1e-4


def broken(r):
    """Morse's function with a jump in its curvature at 2.5, in its slope at 3.2 and in its value at 4.4 Å."""
    value, slope, curvature = MORSE(r)
    inside = np.maximum(2.5 - r, 0)
    value = value + inside**2 + 0.3 * np.abs(r - 3.2) + 0.05 * (r < 4.4)
    return value, slope - 2 * inside + 0.3 * np.sign(r - 3.2), curvature + 2 * (r < 2.5)


def test_real_kinks_stay_sharp():
    r = np.linspace(1, 8, 5000)
    values = printed(broken(r)[0], "%.7f")
    table = Tabulated(r, values)
    assert_allclose(table(r)[0], values, rtol=0, atol=3e-7)
    beside_kinks = BONDS[np.abs(BONDS[:, None] - [2.5, 3.2, 4.4]).min(axis=1) > 0.03]
    assert largest_errors(table, broken, beside_kinks)[2] < 0.01  # A plain spline is 0.2 off.


def many_knots(r):
    knots = np.linspace(1, 8, 25)
    return CubicSpline(knots, MORSE(knots)[0] + 0.02 * np.sin(knots**3))(r)


@pytest.mark.parametrize("count", [6, 30, 100, 500, 10_000])
@pytest.mark.parametrize(
    "function",
    [lambda r: MORSE(r)[0], lambda r: broken(r)[0], many_knots, lambda r: np.where(r < 3, -1.0, 0.0)],
    ids=["smooth", "kinks", "knots", "square well"],
)
def test_exact_values_stay(function, count):
    r = np.linspace(1, 8, count)
    assert_allclose(Tabulated(r, function(r))(r)[0], function(r), rtol=1e-13, atol=1e-13)


def test_a_table_keeps_its_values_and_its_zero_at_the_cutoff():
    r = np.linspace(1, 6, 2000)
    values = printed(MORSE(r)[0] - MORSE(6.0)[0], "%.5f")
    table = Tabulated(r, values)
    assert table(6.0)[0] == pytest.approx(0, abs=1e-15)
    assert table.energies == tuple(values)
