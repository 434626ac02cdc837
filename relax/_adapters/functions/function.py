"""A user's function and whichever derivatives come with it, as a problem for the core."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, HessianUpdateStrategy
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..._core import Problem
from ..._core.problem import Array, Operator
from ..memory import require_dense
from .close_look import CloseLook
from .differences import NumericalDerivatives

DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")

# Up to these numbers of variables a Hessian is made whole. Beyond them, L-BFGS or products take over.
_DENSE_FROM_VALUES = 30  # A Hessian costs about n² values.
_DENSE_FROM_GRADIENTS = 100  # It costs 4n gradients.
_DENSE_FROM_SPARSE = 500  # Its factor costs n³ operations.


@dataclass(frozen=True, eq=False)
class _ValueAndGradient:
    """The value and the gradient (n,) at the x whose bytes are `key`."""

    key: bytes
    value: float
    gradient: Array


class ScalarFunction:
    """Takes `fun`, `jac`, `hess` and `hessp` in every form that SciPy does, checks them and counts calls."""

    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], jac: Any, hess: Any, hessp: Any
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function, not {type(fun).__name__}.")
        if not (callable(jac) or _is_one_of(jac, None, True, False, *DIFFERENCE_SCHEMES)):
            raise ValueError("jac must be a function, True if fun returns the gradient too, or None.")
        is_hessian = callable(hess) or isinstance(hess, HessianUpdateStrategy)
        if not (is_hessian or _is_one_of(hess, None, *DIFFERENCE_SCHEMES)):
            raise ValueError("hess must be a function that returns the Hessian, or None.")
        if not (callable(hessp) or hessp is None):
            raise ValueError("hessp must be a function of x and a vector, or None.")
        self._fun = fun
        self._args = args
        self._jac = jac
        self._hess = hess
        self._hessp = hessp
        self._has_gradient = callable(jac) or jac is True
        self._has_curvature = callable(hess) or hessp is not None
        self._differences = NumericalDerivatives(self._gradient if self._has_gradient else self._value)
        self._last: _ValueAndGradient | None = None
        self._last_hessian: Any = None
        self._last_hessian_key: bytes | None = None  # The bytes of its x.
        self._is_rough = False  # Whether it came from differences that noise or a kink has spoilt.
        self.nfev = 0
        self.njev = 0
        self.nhev = 0

    def problem(self, x0: Array, dense: bool) -> Problem:
        """The problem with the best curvature at hand. `dense` demands a matrix whatever the size."""
        with_matrix = Problem(
            self.evaluate,
            hessian=self._matrix,
            hessian_is_rough=lambda: self._is_rough,
            require_dense=require_dense,
        )
        if callable(self._hess):
            if self._hess_suits_products(x0) and not dense:
                return Problem(self.evaluate, hessian_operator=lambda x: self._curvature(x).dot)
            return with_matrix
        if dense:
            return with_matrix
        if self._hessp is not None:
            return Problem(self.evaluate, hessian_operator=self._products)
        is_large = len(x0) > (_DENSE_FROM_GRADIENTS if self._has_gradient else _DENSE_FROM_VALUES)
        if isinstance(self._hess, HessianUpdateStrategy) or (self._hess is None and is_large):
            return Problem(self.evaluate)
        return with_matrix

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient (n,)."""
        key = x.tobytes()
        if self._last is None or self._last.key != key:
            value, gradient = self._value_and_gradient(x)
            self._last = _ValueAndGradient(key, float(value), gradient)
        return self._last.value, self._last.gradient

    def doubt_of_minimum(self, x: Array, start: Array) -> str | None:
        """Why x may be a saddle after all, if only differences of values have shown its curvature."""
        if self._has_gradient or self._has_curvature:
            return None
        look = CloseLook(self._value, x, start)
        if look.is_noisy():
            return f"noise of {look.noise:.1g} in the values could hide one"
        return "over the shortest steps the values curve downwards" if look.curves_down() else None

    def known_hessian(self, x: Array) -> Any:
        """The Hessian at x if it was the last to be computed, else None."""
        return self._last_hessian if self._last_hessian_key == x.tobytes() else None

    def _hess_suits_products(self, x0: Array) -> bool:
        """Call `hess`, and say whether it gives an operator or a large sparse matrix."""
        value, _ = self.evaluate(x0)
        if not np.isfinite(value):  # The run ends at once, and hess may well raise.
            return False
        sample = self._curvature(x0)
        return isinstance(sample, LinearOperator) or (issparse(sample) and len(x0) > _DENSE_FROM_SPARSE)

    def _value_and_gradient(self, x: Array) -> tuple[Array, Array]:
        if self._jac is True:
            return self._both(x)
        value = self._value(x)
        if not np.isfinite(value):
            return value, np.full_like(x, np.nan)
        if self._has_gradient:
            return value, self._gradient(x)
        self.njev += 1
        gradient, _ = self._differences.first(x, value)
        return value, gradient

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
        hessian = self.known_hessian(x)
        if hessian is not None:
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
            _, gradient = self.evaluate(x)
            hessian, _ = self._differences.first(x, gradient)
        else:
            value, _ = self.evaluate(x)
            hessian = self._differences.second(x, np.array(value))
        self._last_hessian = hessian
        self._last_hessian_key = x.tobytes()
        self._is_rough = not self._has_curvature and self._differences.rough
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
    if bounds is None:
        return
    limits = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    for part in limits:
        if np.isfinite(np.array(part, dtype=float)).any():
            raise ValueError(
                f"{name} does not support bounds: transform the variables (x = exp(u) keeps x positive), "
                "or use SciPy's bounded methods."
            )


def _is_one_of(value: Any, *choices: Any) -> bool:
    """`value in choices`, which is safe for an array and does not take 1 for True."""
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
