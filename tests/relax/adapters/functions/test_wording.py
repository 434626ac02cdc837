"""A general function's messages and results speak of it, and not of atoms, and they are short."""

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, rosen, rosen_der

from relax import curve_fit, minimize


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (rosen, {"maxiter": 2}, "Reached the step limit: the gradient's largest component is "),
        (lambda x: np.nan, {}, "the function or the gradient is not finite at the start. Look for variables"),
        (lambda x: x[0] + x[1] ** 2, {}, "falls unabated. Look for sign errors."),
        (rosen, {"jac": lambda x: -rosen_der(x)}, "The derivatives are inconsistent with the function: "),
    ],
)
def test_an_ending_is_in_the_words_of_a_function(fun, options, words):
    message = minimize(fun, [-1.2, 1], **options).message
    assert words in message
    assert not any(word in message for word in ("energy", "force", "atom"))


def test_the_users_own_words_are_left_as_they_are():
    class Collapse(Exception):
        collapsed = True

    def refuse(x):
        raise Collapse("the energy of my model is undefined here")

    assert "the energy of my model" in minimize(refuse, [1.0]).message


def test_a_failed_fit_speaks_of_the_sum_of_squares():
    with pytest.raises(RuntimeError, match="the sum of squares or the gradient is not finite at the start"):
        curve_fit(lambda x, a: np.nan * x, [1, 2, 3], [1, 2, 3])


def test_results_print_briefly():
    result = minimize(rosen, np.zeros(8), jac=rosen_der, return_all=True)
    assert isinstance(result, OptimizeResult)
    assert result.message in str(result)
    assert len(str(result).splitlines()) < 10
    assert repr(result.history[0]) == "Step(0, energy=7, fmax=2, method='start', negative_modes=0)"
    details = curve_fit(lambda x, a: np.exp(a * x), [1, 2, 3], [2, 4, 8.1], full_output=True)[2]
    assert len(repr(details)) < 120
