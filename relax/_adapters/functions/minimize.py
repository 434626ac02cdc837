"""`minimize`: MINIM for any smooth function, with SciPy's interface."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..._core import Criteria, Outcome, Settings, Solution, start
from ..._core.outcome import explain
from ..._core.problem import Array
from ..._core.reasons import LargestForce, MaybeSaddle
from .function import ScalarFunction, real_array, refuse_bounds
from .printing import Printer
from .results import FUNCTION_WORDS, STOPPED_BY_CALLBACK, result_of

_CLASSIC_OPTIONS = ("epsx", "epsf", "epsg", "imax", "nit")
_OPTIONS = ("gtol", "maxiter", "maxstep", "print_level", "disp", "return_all", *_CLASSIC_OPTIONS)

# By default the gradient must fall below this limit, and below this share of its first size.
_DEFAULT_GTOL = 1e-8
_DEFAULT_REDUCTION = 1e-10
# The default limit on the steps is that of SciPy's BFGS, with a floor for a few variables in a long valley.
_STEPS_PER_VARIABLE = 200
_FEWEST_STEPS = 1000

# A gradient that has stalled is as good as zero if it is this share of what a nudge to x changes it by.
# A nudge is the second share of x, and several are tried with random signs.
_LOST_IN_NUDGE = 1e-3
_NUDGE = 1e-6
_NUDGES = 3
_SCIPY_GTOL = 1e-5  # So is one that SciPy's default method would accept.


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    *,
    strategy: str = "robust",
    hessp: Callable[..., ArrayLike] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: dict[str, Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimise `fun(x, *args)` from `x0` (n,), and verify that the end point is not a saddle.

    `scipy.optimize.minimize` also takes this function as its `method`. Missing derivatives come from
    differences, which cost at least four calls for each variable. Options go in `options` or as keywords:

    | Option | Default | Meaning |
    |---|---|---|
    | `gtol` | `tol` | The limit on the gradient's largest component |
    | `maxiter` | 200 n, at least 1000 | The limit on the iterations |
    | `maxstep` | None | The largest change of a variable in one step (robust strategy only) |
    | `print_level` | 0 | For each iteration, 1 prints its scalars, 2 also x, and 3 also g, s and the pivots |
    | `disp` | False | Print the closing message |
    | `return_all` | False | Keep every iterate in the result's `allvecs` |

    The classic strategy stops at the first of four criteria that holds. Zero or less selects the default.

    | Option | Default | Meaning |
    |---|---|---|
    | `imax` | 40, or `maxiter` | Stop when the iteration number exceeds it |
    | `epsx` | 1e-8 | Stop after a shorter step, which is a success only if that was a full Newton step |
    | `epsf` | 1e-8 | Stop when the function changes by less, with the same proviso |
    | `epsg` | 1e-8, or `tol` | Stop when the gradient's Euclidean norm is no larger |
    | `nit` | Twice the cube root of n | The last iteration that may use steepest descent |

    Args:
        fun: A smooth function that returns one number.
        x0: The start (n,).
        args: Further arguments of `fun` and its derivatives.
        jac: A function that returns the gradient (n,), or True if `fun` returns it after the value.
        hess: A function that returns the Hessian (n, n), as an array, a sparse matrix or a LinearOperator.
            `scipy.optimize.BFGS()` asks for quasi-Newton steps.
        strategy: "robust", or "classic" for the algorithm of 1972, which can stop on a saddle.
        hessp: A function of x and a vector that returns the Hessian times that vector.
        bounds: Refused, unless they bound nothing.
        constraints: Refused, unless there are none.
        tol: The limit on the gradient's largest component; a run that cannot meet it fails. By default the
            run goes on to below both 1e-8 and 1e-10 of the first gradient, or until floating-point precision
            allows no better.
        callback: Called after each step, with x or with `intermediate_result` as in SciPy. It ends the run by
            raising StopIteration.
        options: The options above.
        **more_options: The same, as keywords.

    Returns:
        SciPy's `OptimizeResult`, with `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`,
            `njev`, `nhev`, and `hess` where one was computed at x. It adds `history`, `negative_modes`,
            `verification` and `threshold`, as `MINIM` has them; `criterion`, the one of 1972 that stopped a
            classic run; and `outcome`. That is, with `status` in brackets, "converged" (0), "step limit" (1,
            or 99 if the callback stopped it), "stalled" (2), "non-finite" (3), "unbounded" (4),
            "inconsistent" (5) or "saddle" (6).

    Warns:
        RuntimeWarning: If the run has converged, but noise could hide a saddle there.
    """
    refuse_bounds(bounds, "minimize")
    _refuse_constraints(constraints)
    x = np.atleast_1d(real_array(x0, "x0"))
    if x.ndim != 1 or not x.size or not np.isfinite(x).all():
        raise ValueError("x0 must be a one-dimensional array of finite numbers, with at least one.")
    all_options = (options or {}) | more_options
    given: dict[str, Any] = {name: value for name, value in all_options.items() if value is not None}
    strategy = given.pop("strategy", strategy)
    given.setdefault("gtol", tol)
    _check_options(given)
    settings = _settings(strategy, given)
    is_classic = strategy == "classic"
    printer = Printer(given.get("print_level", 0))
    notify = _notifier(callback)
    function = ScalarFunction(fun, args if isinstance(args, tuple) else (args,), jac, hess, hessp)

    run = start(function.problem(x, dense=is_classic), x, settings)
    has_own_gtol = given["gtol"] is not None
    gtol = given["gtol"] if has_own_gtol else _default_gtol(run.current.fmax)
    default_steps = None if is_classic else max(_FEWEST_STEPS, _STEPS_PER_VARIABLE * len(x))
    iterates = []
    was_stopped = False
    # The core wants forces below its tolerance, and SciPy accepts those that equal it.
    for step in run.run(math.nextafter(gtol, math.inf), given.get("maxiter", default_steps)):
        printer(step, run)
        if given.get("return_all"):
            iterates.append(run.current.x.copy())
        was_stopped = step.step > 0 and notify(run.current.x, step.energy)
        if was_stopped:
            break

    solution = run.solution()
    if not has_own_gtol and not is_classic and _is_at_precision(function, solution, x):
        gradient = LargestForce(run.current.fmax).words(FUNCTION_WORDS)
        message = f"Converged to the function's precision: {gradient}."
        solution = solution.with_message(Outcome.CONVERGED, message)
    if solution.negative_modes == 0 and (doubt := function.doubt_of_minimum(solution.x, x)):
        solution = _unverified(solution, doubt)

    result = result_of(function, solution)
    if was_stopped:
        result.update(success=False, status=STOPPED_BY_CALLBACK, message="`callback` raised `StopIteration`.")
    elif solution.converged and solution.verification == "none":
        warnings.warn(result.message, RuntimeWarning, stacklevel=2)
    if iterates:
        result["allvecs"] = iterates
    if given.get("disp") or given.get("print_level"):
        print(result.message)
        print(f"f = {result.fun:.12g} after {result.nit} iterations and {result.nfev} calls.")
    return result


def _refuse_constraints(constraints: Any) -> None:
    is_empty = isinstance(constraints, list | tuple) and not constraints
    if constraints is not None and not is_empty:
        raise ValueError(
            "minimize does not support constraints: eliminate them, or use SciPy's trust-constr."
        )


def _check_options(given: dict[str, Any]) -> None:
    """Warn of unknown options, as SciPy does, and refuse a limit that is no number."""
    unknown = sorted(given.keys() - set(_OPTIONS))
    if unknown:
        message = f"Unknown solver options: {', '.join(unknown)}. The known ones are {', '.join(_OPTIONS)}."
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    for name in ("gtol", "maxiter", "maxstep", *_CLASSIC_OPTIONS):
        value = given.get(name)
        if value is None:
            continue
        may_be_negative = name in _CLASSIC_OPTIONS
        if not isinstance(value, Real) or math.isnan(value) or (value < 0 and not may_be_negative):
            shown = "tol" if name == "gtol" else name
            raise ValueError(f"{shown} must be a number from zero up, not {value!r}.")


def _settings(strategy: str, given: dict[str, Any]) -> Settings:
    """The core's settings from the options. Those of the other strategy are refused."""
    settings = Settings(strategy, given.get("maxstep"))
    if strategy == "robust":
        _refuse_options(given, _CLASSIC_OPTIONS, of_strategy="classic")
        return settings
    _refuse_options(given, ("maxstep",), of_strategy="robust")
    criteria = {"epsg": given["gtol"] or 0, "imax": given.get("maxiter", 0)}
    criteria |= {name: given[name] for name in _CLASSIC_OPTIONS if name in given}
    not_default = {name: limit for name, limit in criteria.items() if limit > 0}
    return replace(settings, criteria=Criteria(**not_default))


def _refuse_options(given: dict[str, Any], names: tuple[str, ...], of_strategy: str) -> None:
    for name in names:
        if name in given:
            raise ValueError(
                f"{name} belongs to the other strategy: pass strategy={of_strategy!r}, or leave it out."
            )


def _default_gtol(first_gradient: float) -> float:
    if not first_gradient > 0:
        return _DEFAULT_GTOL
    return min(_DEFAULT_REDUCTION * first_gradient, _DEFAULT_GTOL)


def _notifier(callback: Callable[..., object] | None) -> Callable[[Array, float], bool]:
    """Calls back in whichever of SciPy's two forms the callback has, and says whether it asked to stop."""
    if callback is None:
        return lambda x, value: False
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # Some built-ins have no signature.
        wants_result = False

    def notify(x: Array, value: float) -> bool:
        try:
            if wants_result:
                callback(intermediate_result=OptimizeResult(x=x.copy(), fun=value))
            else:
                callback(x.copy())
        except StopIteration:
            return True
        return False

    return notify


def _is_at_precision(function: ScalarFunction, solution: Solution, x0: Array) -> bool:
    """Whether a stalled run is at a minimum whose gradient is too large only by the function's units.

    It is, if a nudge to x changes each component of the gradient by far more than its size, or if what a
    Newton step could gain is lost in the rounding of the function's value.
    """
    if solution.outcome is not Outcome.STALLED or solution.negative_modes != 0:
        return False
    x = solution.x
    # A variable that has ended near zero takes its scale from its start, up to 1.
    least_scales = np.where(x0 == 0, 1.0, np.minimum(np.abs(x0), 1.0))
    nudge = _NUDGE * np.maximum(np.abs(x), least_scales)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_NUDGES, len(x)))
    nudged_gradients = np.array([function.evaluate(x + nudge * sign)[1] for sign in signs])
    change = np.abs(nudged_gradients - solution.gradient).max(axis=0)
    # A Newton step gains about g²/H, and H is about change / nudge.
    lost_in_rounding = np.sqrt(np.spacing(abs(solution.energy)) * change / nudge)
    negligible = np.maximum(_LOST_IN_NUDGE * change, lost_in_rounding)
    return bool((np.abs(solution.gradient) <= np.maximum(negligible, _SCIPY_GTOL)).all())


def _unverified(solution: Solution, doubt: str) -> Solution:
    """A solution without its verdict on the curvature, of which there is this doubt."""
    if solution.converged:
        reason = MaybeSaddle(LargestForce(np.abs(solution.gradient).max()), doubt)
        message = explain(Outcome.CONVERGED, reason, FUNCTION_WORDS)
        solution = solution.with_message(Outcome.CONVERGED, f"{message} Give jac, or more precise values.")
    return replace(solution, verification="none", negative_modes=None, threshold=None)
