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

from ..._core import Criteria, Outcome, Settings, Solution, Step, start
from ..._core.outcome import explain
from ..._core.problem import Array
from ..._core.reasons import LargestForce, MaybeSaddle
from .function import FUNCTION_WORDS, ScalarFunction, real_array, refuse_bounds
from .printing import Printer

# SciPy's numbers where it has one.
_STATUS = {
    Outcome.CONVERGED: 0,
    Outcome.STEP_LIMIT: 1,
    Outcome.STALLED: 2,
    Outcome.NON_FINITE: 3,
    Outcome.COLLAPSED: 3,
    Outcome.UNBOUNDED: 4,
    Outcome.INCONSISTENT: 5,
    Outcome.SADDLE: 6,
}
_CLASSIC_OPTIONS = ("epsx", "epsf", "epsg", "imax", "nit")
_OPTIONS = ("gtol", "maxiter", "maxstep", "print_level", "disp", "return_all", *_CLASSIC_OPTIONS)


class _History(list[Step]):
    """Keeps a printed result short."""

    def __repr__(self) -> str:
        return f"<{len(self)} records>"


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

    `jac`, `hess`, `hessp`, `tol` and `callback` are as in `scipy.optimize.minimize`, which also takes this
    function as its `method`. Missing derivatives come from differences. Bounds and constraints are refused.

    Options go in `options` or as keywords:

    - `gtol` (or `tol`): the limit on the gradient's largest component. By default the run goes on to 1e-8 or
      1e-10 of the first gradient, whichever is less, or to the limit of floating-point precision.
    - `maxiter`; `maxstep`, the largest change of a variable in one step of the robust strategy.
    - `print_level` 0 to 3, as in 1972; `disp` prints the closing message; `return_all` keeps `allvecs`.
    - For `strategy="classic"`, the 1972 criteria `epsx`, `epsf`, `epsg` (1e-8 each; `tol` sets `epsg`) and
      `imax` (40), and `nit`, the last iteration that may use steepest descent. Zero or less selects the
      default.

    The result has SciPy's fields, and `history`, `outcome`, `negative_modes`, `verification`, `threshold` and
    `criterion`, which names the 1972 criterion that fired.
    """
    refuse_bounds(bounds, "minimize")
    if constraints is not None and not (isinstance(constraints, list | tuple) and not constraints):
        raise ValueError(
            "minimize does not support constraints: eliminate them, or use SciPy's trust-constr."
        )
    x = np.atleast_1d(real_array(x0, "x0"))
    if x.ndim != 1 or not x.size or not np.isfinite(x).all():
        raise ValueError("x0 must be a one-dimensional array of finite numbers, with at least one.")
    given: dict[str, Any] = {k: v for k, v in ((options or {}) | more_options).items() if v is not None}
    given.setdefault("gtol", tol)
    settings = _settings(given.pop("strategy", strategy), given)
    printer, notify = Printer(given.get("print_level", 0)), _notifier(callback)
    function = ScalarFunction(fun, args if isinstance(args, tuple) else (args,), jac, hess, hessp)

    run = start(function.problem(x, dense=settings.criteria is not None), x, settings)
    gtol = given["gtol"]
    if gtol is None:
        gtol = 1e-10 * run.current.fmax if 0 < run.current.fmax < 100 else 1e-8
    steps = given.get("maxiter", None if settings.criteria else max(1000, 200 * len(x)))
    path, interrupted = [], False
    for step in run.run(math.nextafter(gtol, math.inf), steps):
        printer(step, run)
        if given.get("return_all"):
            path.append(run.current.x.copy())
        if step.step and (interrupted := notify(run.current.x, step.energy)):
            break

    solution = run.solution()
    if given["gtol"] is None and settings.criteria is None and _is_at_precision(function, solution, x):
        gradient = LargestForce(run.current.fmax).words(FUNCTION_WORDS)
        message = f"Converged to the function's precision: {gradient}."
        solution = solution.with_message(Outcome.CONVERGED, message)
    if solution.negative_modes == 0 and (doubt := function.doubt_of_minimum(solution.x, x)):
        solution = _unverified(solution, doubt)
    result = _result(function, solution)
    if interrupted:
        result.update(success=False, status=99, message="`callback` raised `StopIteration`.")
    elif solution.converged and solution.verification == "none":
        warnings.warn(result.message, RuntimeWarning, stacklevel=2)
    if path:
        result["allvecs"] = path
    if given.get("disp") or given.get("print_level"):
        print(
            f"{result.message}\nf = {result.fun:.12g} after {result.nit} iterations and {result.nfev} calls."
        )
    return result


def _settings(strategy: str, given: dict[str, Any]) -> Settings:
    """The core's settings from the options, which are all checked here."""
    if unknown := sorted(given.keys() - set(_OPTIONS)):
        message = f"Unknown solver options: {', '.join(unknown)}. The known ones are {', '.join(_OPTIONS)}."
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    for name in ("gtol", "maxiter", "maxstep", *_CLASSIC_OPTIONS):
        if (value := given.get(name)) is None:
            continue
        if not isinstance(value, Real) or math.isnan(value) or (value < 0 and name not in _CLASSIC_OPTIONS):
            raise ValueError(
                f"{'tol' if name == 'gtol' else name} must be a number from zero up, not {value!r}."
            )
    settings = Settings(strategy, given.get("maxstep"))
    classic = strategy == "classic"
    if foreign := [name for name in (("maxstep",) if classic else _CLASSIC_OPTIONS) if name in given]:
        other = "robust" if classic else "classic"
        raise ValueError(
            f"{foreign[0]} belongs to the other strategy: pass strategy={other!r}, or leave it out."
        )
    if not classic:
        return settings
    criteria = {"epsg": given["gtol"] or 0, "imax": given.get("maxiter", 0)}
    criteria |= {name: given[name] for name in _CLASSIC_OPTIONS if name in given}
    return replace(settings, criteria=Criteria(**{name: v for name, v in criteria.items() if v > 0}))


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

    It is, if moving x by a millionth changes each component of the gradient by a thousand times its size,
    or if what a Newton step could gain is lost in the rounding of the function's value.
    """
    if solution.outcome is not Outcome.STALLED or solution.negative_modes != 0:
        return False
    x, g = solution.x, solution.gradient
    nudge = 1e-6 * np.maximum(np.abs(x), np.where(x0 == 0, 1.0, np.minimum(np.abs(x0), 1.0)))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, len(x)))
    change = np.max([np.abs(function.evaluate(x + nudge * sign)[1] - g) for sign in signs], axis=0)
    unresolved = np.sqrt(np.spacing(abs(solution.energy)) * change / nudge)
    # 1e-5 is the tolerance of SciPy's default method.
    return bool((np.abs(g) <= np.maximum(np.maximum(1e-3 * change, unresolved), 1e-5)).all())


def _unverified(solution: Solution, doubt: str) -> Solution:
    """A solution without its verdict on the curvature, of which there is this doubt."""
    if solution.converged:
        reason = MaybeSaddle(LargestForce(np.abs(solution.gradient).max()), doubt)
        message = explain(Outcome.CONVERGED, reason, FUNCTION_WORDS)
        solution = solution.with_message(Outcome.CONVERGED, f"{message} Give jac, or more precise values.")
    return replace(solution, verification="none", negative_modes=None, threshold=None)


def _result(function: ScalarFunction, solution: Solution) -> OptimizeResult:
    result = OptimizeResult(
        x=solution.x,
        fun=solution.energy,
        jac=solution.gradient,
        success=solution.converged,
        status=_STATUS[solution.outcome],
        message=explain(solution.outcome, solution.reason, FUNCTION_WORDS),
        nit=len(solution.history) - 1,
        nfev=function.nfev,
        njev=function.njev,
        nhev=function.nhev,
        outcome=solution.outcome,
        criterion=solution.criterion,
        negative_modes=solution.negative_modes,
        verification=solution.verification,
        threshold=solution.threshold,
        history=_History(solution.history),
    )
    if (hessian := function.known_hessian(solution.x)) is not None:
        result["hess"] = hessian
    return result
