"""A user's function and whichever derivatives come with it, as a problem for the core."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, HessianUpdateStrategy
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..._core import Problem
from ..._core.problem import Array, Operator
from ..._core.reasons import Vocabulary
from ..memory import require_dense
from .close_look import CloseLook
from .differences import NumericalDerivatives

DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")

# What the core's messages call things when there are no atoms.
FUNCTION_WORDS = Vocabulary(
    value="the function",
    gradient="the gradient",
    derivatives="derivatives",
    measure="the gradient's largest component",
    cures_for_noise="float64",
    causes_of_nan="variables outside the function's domain",
    causes_of_runaway="sign errors",
)

# Up to these numbers of variables a Hessian is made whole: from values, from gradients, from a sparse matrix.
_FROM_VALUES, _FROM_GRADIENTS, _FROM_SPARSE = 30, 100, 500


class ScalarFunction:
    """Takes `fun`, `jac`, `hess` and `hessp` in every form that SciPy does, checks them and counts calls."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], jac: Any, hess: Any, hessp: Any
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function, not {type(fun).__name__}.")
        if not (callable(jac) or _is_one_of(jac, None, True, False, *DIFFERENCE_SCHEMES)):
            raise ValueError("jac must be a function, True if fun returns the gradient too, or None.")
        if not (
            callable(hess)
            or isinstance(hess, HessianUpdateStrategy)
            or _is_one_of(hess, None, *DIFFERENCE_SCHEMES)
        ):
            raise ValueError("hess must be a function that returns the Hessian, or None.")
        if not (callable(hessp) or hessp is None):
            raise ValueError("hessp must be a function of x and a vector, or None.")
        self._fun, self._args, self._jac, self._hess, self._hessp = fun, args, jac, hess, hessp
        self._has_gradient = callable(jac) or jac is True
        self._differences = NumericalDerivatives(self._gradient if self._has_gradient else self._value)
        self._last_point: tuple[bytes, Array, Array] | None = None
        self._last_hessian: tuple[bytes, Any] | None = None
        self._rough = False  # whether that Hessian came from spoilt differences
        self.nfev = self.njev = self.nhev = 0

    def problem(self, x0: Array, dense: bool) -> Problem:
        """The problem with the best curvature at hand. `dense` demands a matrix whatever the size."""
        n = len(x0)
        large = n > (_FROM_GRADIENTS if self._has_gradient else _FROM_VALUES)
        if callable(self._hess):
            # Where the function is not finite the run ends at once, and hess may well raise.
            sample = self._curvature(x0) if np.isfinite(self.evaluate(x0)[0]) else None
            if not dense and (isinstance(sample, LinearOperator) or (issparse(sample) and n > _FROM_SPARSE)):
                return Problem(self.evaluate, hessian_operator=lambda x: self._curvature(x).dot)
        elif self._hessp is not None:
            if not dense:
                return Problem(self.evaluate, hessian_operator=self._products)
        elif not dense and (isinstance(self._hess, HessianUpdateStrategy) or (self._hess is None and large)):
            return Problem(self.evaluate)
        return Problem(
            self.evaluate,
            hessian=self._matrix,
            hessian_is_rough=lambda: self._rough,
            require_dense=require_dense,
        )

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient (n,)."""
        if self._last_point is None or self._last_point[0] != x.tobytes():
            if self._jac is True:
                f, g = self._both(x)
            elif not np.isfinite(f := self._value(x)):
                g = np.full_like(x, np.nan)
            elif self._has_gradient:
                g = self._gradient(x)
            else:
                self.njev += 1
                g = self._differences.first(x, f)[0]
            self._last_point = (x.tobytes(), f, g)
        return float(self._last_point[1]), self._last_point[2]

    def doubt_of_minimum(self, x: Array, start: Array) -> str | None:
        """Why x may be a saddle after all, if only differences of values have shown its curvature."""
        if self._has_gradient or callable(self._hess) or self._hessp is not None:
            return None
        look = CloseLook(self._value, x, start)
        if look.is_noisy():
            return f"noise of {look.noise:.1g} in the values could hide one"
        return "over the shortest steps the values curve downwards" if look.curves_down() else None

    def known_hessian(self, x: Array) -> Any:
        """The Hessian at x if it was the last to be computed, else None."""
        return self._last_hessian[1] if self._last_hessian and self._last_hessian[0] == x.tobytes() else None

    def _value(self, x: Array) -> Array:
        self.nfev += 1
        return _scalar(self._fun(x.copy(), *self._args))

    def _gradient(self, x: Array) -> Array:
        if self._jac is True:
            return self._both(x)[1]
        self.njev += 1
        return _vector(self._jac(x.copy(), *self._args), x)

    def _both(self, x: Array) -> tuple[Array, Array]:
        self.nfev += 1
        self.njev += 1
        pair = self._fun(x.copy(), *self._args)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError("With jac=True, fun must return the pair (value, gradient).")
        return _scalar(pair[0]), _vector(pair[1], x)

    def _products(self, x: Array) -> Operator:
        def product(v: Array) -> Array:
            self.nhev += 1
            return _vector(self._hessp(x.copy(), v.copy(), *self._args), x, "The value of hessp")

        return product

    def _curvature(self, x: Array) -> Any:
        """The Hessian as an array, a sparse matrix or a LinearOperator."""
        if (hessian := self.known_hessian(x)) is not None:
            return hessian
        if callable(self._hess):
            self.nhev += 1
            hessian = self._hess(x.copy(), *self._args)
            if not (issparse(hessian) or isinstance(hessian, LinearOperator)):
                hessian = np.atleast_2d(real_array(hessian, "The Hessian"))
            if hessian.shape != (len(x), len(x)):
                raise ValueError(f"The Hessian has shape {hessian.shape}, but there are {len(x)} variables.")
        elif self._hessp is not None:
            hessian = np.array(list(map(self._products(x), np.eye(len(x)))))
        elif self._has_gradient:
            hessian = self._differences.first(x, self.evaluate(x)[1])[0]
        else:
            hessian = self._differences.second(x, np.array(self.evaluate(x)[0]))
        self._last_hessian = (x.tobytes(), hessian)
        self._rough = not callable(self._hess) and self._hessp is None and self._differences.rough
        return hessian

    def _matrix(self, x: Array) -> Array:
        hessian = self._curvature(x)
        return hessian if isinstance(hessian, np.ndarray) else np.asarray(hessian @ np.eye(len(x)))


def real_array(values: Any, name: str) -> Array:
    """A new float array. NumPy would drop an imaginary part, a mask or a None with no more than a warning."""
    if values is None:
        raise TypeError(f"{name} is None, where numbers are needed.")
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex: treat the real and imaginary parts as separate numbers.")
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    return np.array(values, dtype=float)


def refuse_bounds(bounds: Any, name: str) -> None:
    """Let only bounds through that bound nothing."""
    limits = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    for part in () if limits is None else limits:
        if np.isfinite(np.array(part, dtype=float)).any():
            raise ValueError(
                f"{name} does not support bounds: transform the variables (x = exp(u) keeps x positive), "
                "or use SciPy's bounded methods."
            )


def _is_one_of(value: Any, *choices: Any) -> bool:
    return isinstance(value, str | bool | None) and value in choices


def _scalar(value: Any) -> Array:
    if isinstance(value, tuple) and len(value) == 2:
        raise ValueError("fun must return a single number: pass jac=True if it returns the gradient too.")
    f = real_array(value, "The value of fun")
    if f.size != 1:
        raise ValueError(f"fun must return a single number, not an array of shape {f.shape}.")
    return f.reshape(())


def _vector(value: Any, x: Array, name: str = "The gradient") -> Array:
    g = real_array(value, name).ravel()
    if g.shape != x.shape:
        raise ValueError(f"{name} has {g.size} components, but there are {x.size} variables.")
    return g
