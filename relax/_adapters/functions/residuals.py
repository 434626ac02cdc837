"""The data of a fit, their weights, and the weighted residuals of a model."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..._base import threads_for
from ..._core.objective import norm
from ..._core.problem import Array, Operator
from ..._core.solvers.least_squares import Linearisation
from .close_look import CloseLook, oblique
from .differences import EPS, NumericalDerivatives
from .function import DIFFERENCE_SCHEMES, real_array

# To see a minimum through noise, the sum of squares must rise by so many of its standard deviations. It must
# also rise by this share of what JᵀJ gives: with less, the model's own curvature decides what the point is.
_CLEAR_RISE = 100.0
_LEAST_SHARE = 0.25
_SYMMETRIC = 1e-6  # Correlations that differ by less are the same, as when written with single precision.
# The relative error of a column of the Jacobian. Round-off gives it so much for each parameter. Differences
# add what they measure, up to a limit: a kink in a few data does not make a column meaningless.
_COLUMN_ROUND_OFF = 10 * EPS
_LARGEST_COLUMN_ERROR = 1e-4


def prepare_data(
    xdata: Any, ydata: ArrayLike, sigma: ArrayLike | None, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, Operator]:
    """xdata for the model, ydata, and the map that weighs a vector (m,) or a matrix (m, n)."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be None, 'raise' or 'omit', not {nan_policy!r}.")
    y = real_array(ydata, "ydata")
    errors = real_array(1.0 if sigma is None else sigma, "sigma")
    if errors.size > 1 and errors.shape not in ((y.size,), (y.size, y.size)):
        raise ValueError(
            f"sigma has shape {errors.shape}: give one number, {y.size} of them, or their covariance."
        )
    # Any other object goes to the model as it is.
    is_numeric = isinstance(xdata, list | tuple | np.ndarray) or nan_policy is not None
    if is_numeric:
        xdata = real_array(xdata, "xdata")
    if nan_policy == "omit" and not check_finite:
        xdata, y, errors = _without_nan(xdata, y, errors)
    _require_finite(y, "ydata")
    if is_numeric and (check_finite is not False or nan_policy == "raise"):
        _require_finite(xdata, "xdata")
    if not y.size:
        raise ValueError("ydata is empty: there is nothing to fit.")
    return xdata, y, _weights(errors)


def _without_nan(x: Array, y: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """The data, less the points at which x (..., m) or y (m,) is NaN."""
    if x.shape[-1:] != y.shape:
        raise ValueError("nan_policy='omit' needs one-dimensional ydata as long as the last axis of xdata.")
    x_has_nan = np.isnan(x).reshape(-1, y.size).any(axis=0)
    kept = ~(x_has_nan | np.isnan(y))
    if sigma.size > 1:
        sigma = sigma[kept] if sigma.ndim == 1 else sigma[np.ix_(kept, kept)]
    return x[..., kept], y[kept], sigma


def _require_finite(values: Array, name: str) -> None:
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinity: remove those points (nan_policy='omit' drops NaN).")


def _weights(sigma: Array) -> Operator:
    """The map that divides by standard deviations, or by the Cholesky factor of a covariance."""
    if sigma.size == 1 or sigma.ndim == 1:
        if not (sigma > 0).all():
            raise ValueError("sigma must be positive: a zero, negative or NaN error gives a point no weight.")
        return lambda v: (v.T / sigma.ravel()).T
    refusal = "A matrix sigma is a covariance, so it must be symmetric and positive definite."
    deviations = np.sqrt(np.abs(sigma.diagonal()))
    is_symmetric = (np.abs(sigma - sigma.T) <= _SYMMETRIC * np.outer(deviations, deviations)).all()
    if not is_symmetric:
        raise ValueError(refusal)
    try:
        with threads_for(len(sigma)):
            root = np.linalg.cholesky(sigma)
    except np.linalg.LinAlgError:
        raise ValueError(refusal) from None
    return lambda v: np.asarray(solve_triangular(root, v, lower=True, check_finite=False))


class Residuals:
    """A model and its data, linearised on demand.

    `calls` counts the calls of the model, and `data_norm` is the length of the weighted data.
    """

    def __init__(
        self,
        f: Callable[..., ArrayLike],
        jac: Callable[..., ArrayLike] | str | None,
        xdata: Any,
        y: Array,
        weigh: Operator,
    ) -> None:
        if not (callable(jac) or jac is None or jac in DIFFERENCE_SCHEMES):
            raise ValueError(f"jac must be a function or None, not {jac!r}.")
        self._f = f
        self._jac = jac
        self._xdata = xdata
        self._y = y
        self._weigh = weigh
        self._differences = NumericalDerivatives(self._model)
        self._known: dict[bytes, Linearisation] = {}
        self.calls = 0
        self.data_norm = float(np.linalg.norm(weigh(y.ravel())))

    def at(self, p: Array) -> Linearisation:
        """The residuals and their Jacobian for the parameters p (n,)."""
        key = p.tobytes()
        if key not in self._known:
            self._known[key] = self._linearise(p.copy())
        return self._known[key]

    def keep(self, p: Array) -> None:
        """Forget all points but this one."""
        self._known = {p.tobytes(): self.at(p)}

    def noise(self, p: Array, start: Array) -> float:
        """That of the weighted model near p, or 0 if it is only round-off. The fit began at `start`."""
        look = CloseLook(self._model, p, start)
        return look.noise if look.is_noisy() else 0.0

    def rises_all_round(self, p: Array, noise: float) -> bool:
        """Whether the sum of squares rises in every direction much as JᵀJ says, given a model's `noise`."""
        linear = self.at(p)
        _, singular_values, vt = linear.svd
        # Each step changes the model by this much, which changes the sum by far more than its noise does.
        length = math.sqrt(_CLEAR_RISE * noise * max(norm(linear.residuals), _CLEAR_RISE * noise))
        column_lengths = np.where(linear.lengths > 0, linear.lengths, 1.0)
        axes = length * vt / singular_values[:, None] / column_lengths
        centre = self._model(p)

        def bend(step: Array) -> float:
            """The second difference of r·r, as a share of that which JᵀJ gives."""
            changes = [self._model(p + sign * step) - centre for sign in (1, -1)]
            rises = [float(change @ (change + 2 * linear.residuals)) for change in changes]
            return sum(rises) / (2 * length**2)

        hessian = np.diag([bend(axis) for axis in axes])
        for i, j in zip(*np.tril_indices(len(axes), -1), strict=True):
            hessian[i, j] = (bend(axes[i] + axes[j]) - hessian[i, i] - hessian[j, j]) / 2
        covers_every_direction = len(axes) == len(p) - self._count_unused(p)
        if not covers_every_direction or not np.isfinite(hessian).all():
            return False
        return bool((np.linalg.eigvalsh(hessian, "L") > _LEAST_SHARE).all())

    def _count_unused(self, p: Array) -> int:
        """The number of parameters without a slope, if even a long move of them all changes nothing.

        No slope alone proves little: the model a·b has none at a = b = 0, which is a saddle.
        """
        has_no_slope = self.at(p).lengths == 0
        if not has_no_slope.any():
            return 0
        move = has_no_slope * np.maximum(np.abs(p), 1.0) * oblique(len(p))
        centre = self._model(p)
        with suppress(ArithmeticError, ValueError):  # A model that refuses the move does use them.
            if all(np.array_equal(self._model(p + sign * move), centre) for sign in (1, -1)):
                return int(has_no_slope.sum())
        return 0

    def _model(self, p: Array) -> Array:
        """The weighted model (m,). Differences of it, unlike those of residuals, keep their digits."""
        self.calls += 1
        values = real_array(self._f(self._xdata, *p), "The value of f")
        # A single datum stands for all, and a constant model may return a single number.
        has_single = values.size == 1 or self._y.size == 1
        if not has_single and values.squeeze().shape != self._y.squeeze().shape:
            raise ValueError(f"f returns shape {values.shape}, but ydata has shape {self._y.shape}.")
        return self._weigh(np.resize(values, max(values.size, self._y.size)))

    def _linearise(self, p: Array) -> Linearisation:
        model = self._model(p)
        r = model - self._weigh(np.resize(self._y, model.shape))
        if not self.data_norm:  # Data that are all zero set no scale.
            self.data_norm = float(np.linalg.norm(r))
        errors = np.full(len(p), _COLUMN_ROUND_OFF * len(p))
        if not np.isfinite(r).all():
            jacobian = np.full((len(r), len(p)), np.nan)
        elif callable(self._jac):
            jacobian = self._weigh(_checked_jacobian(self._jac(self._xdata, *p), len(r), len(p)))
        else:
            jacobian, measured_errors = self._differences.first(p, model)
            errors += np.minimum(measured_errors, _LARGEST_COLUMN_ERROR)
        round_off = 2 * EPS * self.data_norm  # That of the model and that of the data.
        return Linearisation(r, jacobian, errors, round_off, lambda: self._differences.second(p, model, r))


def _checked_jacobian(value: ArrayLike, m: int, n: int) -> Array:
    """What a user's `jac` has returned, as a matrix (m, n). For one parameter a vector will do."""
    jacobian = real_array(value, "The value of jac")
    is_single_column = n == 1 and jacobian.shape == (m,)
    if jacobian.shape != (m, n) and not is_single_column:
        raise ValueError(f"jac returns shape {jacobian.shape}, but {(m, n)} is needed.")
    return jacobian.reshape(m, n)
