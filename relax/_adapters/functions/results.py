"""What `minimize` and `curve_fit` return, and the words of their messages."""

from scipy.optimize import OptimizeResult

from ..._core import Outcome, Solution, Step
from ..._core.outcome import explain
from ..._core.reasons import Vocabulary
from .function import ScalarFunction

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
STOPPED_BY_CALLBACK = 99

_PRINTED = ("message", "success", "fun", "x", "nit", "nfev", "verification")


class BriefHistory(list[Step]):
    """A list of steps that keeps a printed result short."""

    def __repr__(self) -> str:
        return f"<{len(self)} records>"


class BriefResult(OptimizeResult):  # type: ignore[misc]
    """SciPy's result, which prints only its main fields. `keys()` lists them all."""

    def __repr__(self) -> str:
        return repr(OptimizeResult({name: self[name] for name in _PRINTED if name in self}))


def result_of(function: ScalarFunction, solution: Solution) -> OptimizeResult:
    """The result of `minimize`."""
    result = BriefResult(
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
        history=BriefHistory(solution.history),
    )
    hessian = function.known_hessian(solution.x)
    if hessian is not None:
        result["hess"] = hessian
    return result
