"""`curve_fit`: weighted nonlinear least squares, with SciPy's interface."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from ..._core import Outcome, Problem, Settings, Solution
from ..._core.outcome import explain
from ..._core.problem import Array
from ..._core.solvers.least_squares import LeastSquaresSolver, Linearisation
from ..._core.strategies.robust import Robust
from .function import real_array, refuse_bounds
from .residuals import Residuals, prepare_data
from .results import FUNCTION_WORDS, BriefHistory

_OFFSET_TOLERANCE = 1e-9  # On `Linearisation.offset`, which stands in for the largest force.
_EVALUATIONS_PER_PARAMETER = 1000  # Ten times SciPy's limit for a fit with a Jacobian.
# A fit that stalls within so many standard deviations of its minimum is as good as there. Up to the second
# number it is still returned, with a warning.
_AS_GOOD_AS_THERE = 0.05
_NEAR_ENOUGH = 1
_EXACT_FIT = 1e-6  # The residuals of an exact fit are at most this share of the data.
_SUCCESS = 1  # One of SciPy's codes for it.

_FIT_WORDS = replace(FUNCTION_WORDS, value="the sum of squares", measure="the relative offset")
_AT_PRECISION = "Converged to the precision of the model."


def curve_fit(
    f: Callable[..., ArrayLike],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = None,
    method: str | None = None,
    jac: Callable[..., ArrayLike] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    maxfev: int | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *p)` to `ydata` (m,) and return the parameters (n,) and their covariance (n, n).

    It takes the place of `scipy.optimize.curve_fit`, and verifies that the fit is no saddle of the sum of
    squares. Every fit runs to the precision of the model.

    Args:
        f: The model.
        xdata: What the model takes as its first argument. Lists and arrays become arrays of floats.
        ydata: The data (m,).
        p0: The first guess (n,); by default 1 for each parameter in the signature of `f`.
        sigma: One standard deviation of the data, m of them, or their covariance (m, m). It must be positive.
        absolute_sigma: Take `sigma` as it is. Otherwise its overall size comes from the residuals.
        check_finite: False lets NaN and infinity through in `xdata`. In `ydata` they are always refused.
        bounds: Refused, unless they bound nothing.
        method: None or "lm", which mean the same.
        jac: A function like `f` that returns the Jacobian (m, n). By default it comes from differences.
        full_output: Return three more things.
        nan_policy: "omit" leaves out the points with NaN, and "raise" refuses them.
        maxfev: The limit on the trial points, by default 1000 (n + 1). Calls for derivatives do not count.
        ftol: Accepted for SciPy's sake, and without effect.
        xtol: The same.
        gtol: The same.

    Returns:
        The parameters (n,) and their covariance (n, n). That is (JᵀJ)⁻¹ for the weighted Jacobian J, times
            the reduced χ² unless `absolute_sigma`. With `full_output` there follow a dictionary, a message
            and the number 1. The dictionary has `nfev`, the weighted residuals `fvec`, and the `history`.

    Raises:
        RuntimeError: If no minimum is found.

    Warns:
        OptimizeWarning: If the data do not determine every parameter, so that the covariance is infinite; or
            if noise in the model leaves the minimum in doubt.
    """
    refuse_bounds(bounds, "curve_fit")
    if method not in (None, "lm"):
        raise ValueError(f"curve_fit has no method {method!r}: leave the argument out.")
    start = _start(f, p0)
    xdata, y, weigh = prepare_data(xdata, ydata, sigma, check_finite, nan_policy)
    residuals = Residuals(f, jac, xdata, y, weigh)
    size = len(residuals.at(start).residuals)
    if size < len(start):
        raise TypeError(f"{len(start)} parameters cannot be fitted to {size} data points: give more data.")

    solution = _solve(residuals, start, maxfev or _EVALUATIONS_PER_PARAMETER * (len(start) + 1))
    linear = residuals.at(solution.x)
    message = _accept(solution, linear, residuals.data_norm)
    noise = residuals.noise(solution.x, start)
    if noise:
        message = _through_noise(residuals, solution, noise, message)
    covariance = _covariance(linear, absolute_sigma)
    if not full_output:
        return solution.x, covariance
    details = {"nfev": residuals.calls, "fvec": linear.residuals, "history": BriefHistory(solution.history)}
    return solution.x, covariance, details, message, _SUCCESS


def _start(f: Callable[..., ArrayLike], p0: ArrayLike | None) -> Array:
    if p0 is None:
        parameters = inspect.signature(f).parameters.values()
        positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        count = len(positional) - 1  # The first is xdata.
        if count < 1:
            raise ValueError("The number of parameters cannot be read from the signature of f: give p0.")
        return np.ones(count)
    start = real_array(p0, "p0").ravel()
    if not start.size or not np.isfinite(start).all():
        raise ValueError(f"p0 must hold a finite first guess for each parameter, not {p0!r}.")
    return start


def _solve(residuals: Residuals, start: Array, limit: int) -> Solution:
    """Minimise r·r/2, whose gradient is Jᵀr, with at most `limit` trial points."""

    def evaluate(p: Array) -> tuple[float, Array]:
        linear = residuals.at(p)
        return float(linear.residuals @ linear.residuals) / 2, linear.residuals @ linear.jacobian

    def offset(p: Array, gradient: Array) -> float:
        return residuals.at(p).offset if np.isfinite(gradient).all() else math.nan

    # A trial that overflows is simply rejected.
    with np.errstate(all="ignore"):
        make_solver = partial(LeastSquaresSolver, linearise=residuals.at)
        # A sum of squares is bounded below, so no distance travelled is a runaway.
        problem = Problem(evaluate, force_norm=offset, step_norm=lambda _: 0.0)
        run = Robust(problem, start, Settings(), make_solver)
        for step in run.run(_OFFSET_TOLERANCE):
            residuals.keep(run.current.x)
            if step.evaluations >= limit:
                break
    return run.solution()


def _accept(solution: Solution, linear: Linearisation, data_norm: float) -> str:
    """The closing message. Raises RuntimeError unless the fit is at a minimum, to within its noise."""
    if solution.converged:
        return "Converged to a verified minimum of the sum of squares."
    if solution.outcome is Outcome.STALLED and not solution.negative_modes:
        m, n = linear.jacobian.shape
        # How far the minimum of the linearised model lies from here, in standard deviations.
        distance = linear.offset * math.sqrt(max(m - n, 1))
        residual_norm = math.sqrt(2 * solution.energy)
        is_exact = residual_norm < min(linear.errors.max(), _EXACT_FIT) * data_norm
        if is_exact or distance < _AS_GOOD_AS_THERE:
            return _AT_PRECISION
        if distance < _NEAR_ENOUGH:
            message = (
                f"The fit stalled about {distance:.1g} standard deviations from a minimum: the model is "
                "noisy or has a kink, so treat the covariance with care."
            )
            warnings.warn(message, OptimizeWarning, stacklevel=3)
            return message
    if solution.outcome is Outcome.STEP_LIMIT:
        trials = solution.history[-1].evaluations
        reason = f"{trials} trial points did not suffice. Raise maxfev or improve p0."
    else:
        reason = explain(solution.outcome, solution.reason, _FIT_WORDS)
    raise RuntimeError(f"Optimal parameters not found: {reason}")


def _through_noise(residuals: Residuals, solution: Solution, noise: float, message: str) -> str:
    """The closing message for a noisy model, whose second differences verify nothing."""
    with np.errstate(all="ignore"):
        if residuals.rises_all_round(solution.x, noise):
            return _AT_PRECISION if solution.converged else message
    message = (
        f"The fit may have ended on a saddle point of the sum of squares: noise of {noise:.1g} in the model "
        "hides its curvature. Compute the model more precisely, or try another p0."
    )
    warnings.warn(message, OptimizeWarning, stacklevel=3)
    return message


def _covariance(linear: Linearisation, absolute_sigma: bool) -> Array:
    """The parameters' covariance (n, n). It is infinite, with a warning, if the data do not determine it."""
    m, n = linear.jacobian.shape
    covariance = linear.covariance()
    if covariance is None:
        cause = (
            "some of them have no effect on the fit, or the same effect as others (check the model and p0)"
        )
    elif absolute_sigma:
        return covariance
    elif m > n:
        chi_squared = linear.residuals @ linear.residuals
        return np.asarray(covariance * chi_squared / (m - n))
    else:
        cause = "there are no more data than parameters"
    warnings.warn(
        f"Covariance of the parameters could not be estimated: {cause}.", OptimizeWarning, stacklevel=3
    )
    return np.full((n, n), np.inf)
