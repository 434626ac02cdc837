"""What is verified when values are all that a function gives."""

import warnings

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, rosen

from relax import curve_fit, minimize

# Each has a saddle or a maximum at the origin.
SADDLES = {
    "soft": lambda x: x[0] ** 2 - 0.01 * x[1] ** 2 + x[1] ** 4,
    "narrow": lambda x: x @ x + 0.01 * np.exp(-(x[1] ** 2) / 0.001),
    "diagonal": lambda x: x @ x + 2.1 * x[0] * x[1] + (x @ x) ** 2,
}
MINIMA = {
    "Rosenbrock": (rosen, [-1.2, 1]),
    "offset": (lambda x: 1e9 + rosen(x), [0, 0]),
    "terms that cancel": (lambda x: x[0] ** 2 - 2000 * x[0] + 1e6, [999]),
    "start on it": (lambda x: 1 - np.cos(x[0]), [0]),
    "small start": (lambda x: np.log(np.cosh(x[0])), [1e-3]),
    "small start of one": (lambda x: 2 - np.cos(x[0] - 1) - np.cos(x[1]), [0, 1e-4]),
    "small start, with a factor": (lambda x: 300 * (np.exp(x[0]) - x[0] - 1), [1e-5]),
    "tiny units": (lambda x: 1 - np.cos(1e9 * x[0] - 2), [1.5e-9]),
    "far peak": (lambda x: -np.exp(-((x[0] - 1e9) ** 2)), [1e9 + 0.5]),
    "narrow peak": (lambda x: -np.exp(-((x[0] - 1) ** 2) / 1e-8), [1 + 5e-5]),
    "flat valley": (lambda x: (x[0] + x[1]) ** 4 + (x[0] - x[1]) ** 2, [1, 0.5]),
    "unused variable": (lambda x: 1 - np.cos(x[0]), [1, 2]),
}


def spoilt(function, size, seed):
    """With normal noise of this size, or rounded to it if there is no seed."""
    if seed is None:
        return lambda *arguments: size * np.round(function(*arguments) / size)
    random = np.random.default_rng(seed)
    return lambda *arguments: (value := function(*arguments)) + random.normal(0, size, np.shape(value))


@pytest.mark.filterwarnings("ignore:Converged.*may be a saddle")
@pytest.mark.parametrize("size", [1e-10, 1e-6, 1e-3])
@pytest.mark.parametrize("name", SADDLES)
def test_noisy_values_verify_nothing(name, size):
    for seed in None, 0, 1:
        result = minimize(spoilt(SADDLES[name], size, seed), [0, 0], tol=size**0.5, maxiter=10)
        assert result.negative_modes != 0


@pytest.mark.filterwarnings("ignore:Converged.*may be a saddle")
@pytest.mark.parametrize("centre", [0, 1000])
@pytest.mark.parametrize("rounded", [np.float32, lambda value: 0.5 * float(np.float32(value)) - 0.5])
def test_single_precision_does_not_verify_a_steep_sided_saddle(rounded, centre):
    def function(x):
        return rounded(1 + 100 * (x[0] - centre) ** 2 - 1e-3 * x[1] ** 2 + 100 * x[1] ** 4)

    assert minimize(function, [centre, 0]).negative_modes != 0


@pytest.mark.filterwarnings("ignore:Converged.*may be a saddle")
def test_nor_does_noise_in_the_last_two_digits_of_a_large_offset():
    assert minimize(spoilt(lambda x: 1e12 + SADDLES["narrow"](x), 0.01, 0), [0, 0]).negative_modes != 0


def test_nor_does_binary_rounding():
    with pytest.warns(RuntimeWarning, match="may be a saddle point: noise"):
        minimize(spoilt(lambda x: x @ x + 2.0005 * x[0] * x[1] + 100 * (x @ x) ** 2, 2.0**-27, None), [0, 0])


@pytest.mark.filterwarnings("ignore:Converged.*may be a saddle")
@pytest.mark.parametrize(("length", "energy"), [(1e-3, 1), (1e-6, 1), (1e-10, 1.6e-19)])
def test_small_units_are_not_taken_for_a_small_start(length, energy):
    noisy = spoilt(lambda x: energy * SADDLES["soft"](x / length - 1), 1e-4 * energy, None)
    assert minimize(noisy, [length, length], tol=0.01 * energy / length, maxiter=10).negative_modes != 0


def test_the_warning_names_the_noise():
    with pytest.warns(RuntimeWarning, match="may be a saddle point: noise of [123]e-06 in the values"):
        result = minimize(spoilt(lambda x: x @ x, 2e-6, 0), [1, 1], tol=0.01)
    assert result.success and (result.verification, result.threshold) == ("none", None)


def test_long_steps_on_a_large_offset_do_not_verify_a_narrow_saddle():
    with pytest.warns(RuntimeWarning, match="the values curve downwards"):
        result = minimize(lambda x: 1e4 + x @ x + 1e-4 * np.exp(-(x.sum() ** 2) / 1e-5), [0, 0])
    assert result.verification == "none"


@pytest.mark.parametrize("name", MINIMA)
def test_clean_minima_are_verified(name):
    result = minimize(*MINIMA[name])
    assert result.success and (result.verification, result.negative_modes) == ("exact", 0)


X = np.linspace(0, 5, 40)


@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize("size", [1e-7, 1e-4])
def test_a_noisy_fit_that_ends_on_a_maximum_warns(size, seed):
    """The sum of squares is 20 (a² + (a² − 0.52)²), with its minima at a² = 0.02."""
    model = spoilt(lambda x, a: np.where(x < 2.5, a, a * a), size, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OptimizeWarning)
        (a,), _, _, message, _ = curve_fit(model, X, np.where(X < 2.5, 0, 0.52), [0], full_output=True)
    assert abs(a) < 0.08 and "saddle point" in message and message in [str(each.message) for each in caught]


@pytest.mark.filterwarnings("error")
def test_a_noisy_fit_with_a_plain_minimum_does_not():
    model = spoilt(lambda x, a, b: a * np.exp(-b * x), 1e-7, None)
    best, _ = curve_fit(model, X, 2 * np.exp(-0.7 * X) + 0.01 * np.cos(9 * X), [1, 1])
    assert best == pytest.approx([2, 0.7], abs=0.01)


@pytest.mark.parametrize(
    ("extra", "is_saddle"), [(lambda b, c: 0, False), (lambda b, c: b * c, True)], ids=["unused", "product"]
)
def test_parameters_without_a_slope_are_doubted_only_if_they_are_used(extra, is_saddle):
    def model(x, a, b, c):
        return (a * np.exp(-x) + extra(b, c)).astype(np.float32)

    with pytest.warns(OptimizeWarning) as caught:  # Neither has a covariance.
        curve_fit(model, X, 2 * np.exp(-X) + 1e-6 * np.cos(9 * X), [1, 0, 0])
    assert any("saddle point" in str(each.message) for each in caught) == is_saddle
