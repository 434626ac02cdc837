"""Why a run ended, and what it found."""

from dataclasses import dataclass
from enum import StrEnum

from .history import Step
from .problem import Array


class Outcome(StrEnum):
    """The ways in which a run ends."""

    CONVERGED = "converged"
    STEP_LIMIT = "step limit"
    STALLED = "stalled"
    COLLAPSED = "collapsed"
    NON_FINITE = "non-finite"
    UNBOUNDED = "unbounded"
    INCONSISTENT = "inconsistent"
    SADDLE = "saddle"
    NO_SADDLE = "no saddle"
    ELSEWHERE = "elsewhere"
    FORKED = "forked"


_WORDS = {
    Outcome.CONVERGED: ("Converged", ""),
    Outcome.STEP_LIMIT: ("Reached the step limit", "Allow more steps, or run again from here."),
    Outcome.STALLED: (
        "Stalled at the noise floor",
        "Loosen the tolerance, or make the function smoother and more precise (a tapered cutoff, float64).",
    ),
    Outcome.COLLAPSED: (
        "Collapsed",
        "Start with the ions further apart, or use a potential that stays repulsive at short range.",
    ),
    Outcome.NON_FINITE: (
        "Met a non-finite value",
        "Look for coincident atoms, or for variables outside the function's domain.",
    ),
    Outcome.UNBOUNDED: (
        "Unbounded below",
        "Look for a force that nothing balances, or for an attraction with no repulsion at short range.",
    ),
    Outcome.INCONSISTENT: (
        "The forces are inconsistent with the energy",
        "Check the gradient's sign and units against finite differences.",
    ),
    Outcome.SADDLE: (
        "Stopped on a saddle point",
        "Displace the start a little, use the robust strategy, and check any Hessian that you supplied.",
    ),
    Outcome.NO_SADDLE: (
        "Found no saddle",
        "Start nearer to the top of the barrier, or give both ends of the path to find_saddle.",
    ),
    Outcome.ELSEWHERE: (
        "The path leads elsewhere",
        "The ends may not be neighbours: look at the minima that were reached, and join them one by one.",
    ),
    Outcome.FORKED: (
        "The way down from a saddle forks",
        "The barrier holds for both branches, but they share its rate.",
    ),
}


class Stop(Exception):
    """Ends a run from within a step."""

    def __init__(self, outcome: Outcome, detail: str) -> None:
        super().__init__(detail)
        self.outcome = outcome
        self.detail = detail


def explain(outcome: Outcome, detail: str) -> str:
    """The outcome in words, with its particulars and advice."""
    headline, advice = _WORDS[outcome]
    return f"{headline}: {detail.rstrip('.')}. {advice}".rstrip()


def describe_kinks(count: int, where: str) -> str:
    """A sentence, without its full stop, on so many pairs that rest on cutoffs."""
    return (
        f"The force of {count} pair{'s' * (count != 1)} jumps at a cutoff {where}, and is taken between its "
        "values on the two sides"
    )


@dataclass(frozen=True)
class Verdict:
    """What is known of the curvature at a point. An iterative search gives a lower bound on the count."""

    verification: str = "none"  # or "exact", "iterative"
    negative_modes: int | None = None
    threshold: float | None = None  # a mode is negative if its curvature is below -threshold
    doubt: str = ""  # why a verification that was tried has shown nothing


@dataclass(frozen=True, eq=False)
class Solution:
    """The end of a run. `criterion` is the 1972 test that fired: "imax", "epsx", "epsf" or "epsg".

    `mode` (n,) is the unit vector along which a search for a saddle last found the curvature negative.
    `pairs_on_cutoffs` is the number of pairs on whose kinks the run has converged.
    """

    x: Array
    energy: float
    gradient: Array
    converged: bool
    outcome: Outcome
    message: str
    verification: str
    threshold: float | None
    negative_modes: int | None
    history: list[Step]
    criterion: str | None = None
    mode: Array | None = None
    pairs_on_cutoffs: int = 0
