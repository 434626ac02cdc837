"""Why a run ended, and what it found."""

from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Self

from .history import Step
from .problem import Array
from .reasons import ATOMS, Reason, Vocabulary, WholeMessage, in_words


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


# The headline and the advice of each outcome. The gaps are fields of a `Vocabulary`.
_WORDS = {
    Outcome.CONVERGED: ("Converged", ""),
    Outcome.STEP_LIMIT: ("Reached the step limit", "Allow more steps, or run again from here."),
    Outcome.STALLED: (
        "Stalled at the noise floor",
        "Loosen the tolerance, or make the function smoother and more precise ({cures_for_noise}).",
    ),
    Outcome.COLLAPSED: (
        "Collapsed",
        "Start with the ions further apart, or use a potential that stays repulsive at short range.",
    ),
    Outcome.NON_FINITE: ("Met a non-finite value", "Look for {causes_of_nan}."),
    Outcome.UNBOUNDED: ("Unbounded below", "Look for {causes_of_runaway}."),
    Outcome.INCONSISTENT: (
        "The {derivatives} are inconsistent with {value}",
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

    def __init__(self, outcome: Outcome, reason: Reason | str) -> None:
        super().__init__(reason)
        self.outcome = outcome
        self.reason = reason


def explain(outcome: Outcome, reason: Reason | str, vocabulary: Vocabulary = ATOMS) -> str:
    """An ending in words: the outcome's headline, the reason, and advice."""
    if isinstance(reason, WholeMessage):
        return reason.text
    headline, advice = (text.format(**asdict(vocabulary)) for text in _WORDS[outcome])
    return f"{headline}: {in_words(reason, vocabulary).rstrip('.')}. {advice}".rstrip()


@dataclass(frozen=True)
class Verdict:
    """What is known of the curvature at a point.

    Attributes:
        verification: How it is known: "exact", "iterative" or "none".
        negative_modes: Their number, or None if unknown. An iterative search gives a lower bound.
        threshold: A mode is negative if its curvature is below minus this.
        doubt: Why a verification that was tried has shown nothing.
    """

    verification: str = "none"
    negative_modes: int | None = None
    threshold: float | None = None
    doubt: Reason | str = ""


@dataclass(frozen=True, eq=False)
class Solution:
    """The end of a run.

    Attributes:
        x: The last point (n,).
        energy: The value there.
        gradient: The gradient (n,) there.
        outcome: The way in which the run ended.
        reason: The particulars, which `explain` puts into words.
        verification: As in a `Verdict`, like `threshold` and `negative_modes`.
        history: One record for each step, the start included.
        criterion: The test of 1972 that ended a classic run: "imax", "epsx", "epsf" or "epsg".
        mode: The unit vector (n,) along which a search for a saddle last found the curvature negative.
        pairs_on_cutoffs: The number of pairs on whose kinks the run has converged.
    """

    x: Array
    energy: float
    gradient: Array
    outcome: Outcome
    reason: Reason | str
    verification: str
    threshold: float | None
    negative_modes: int | None
    history: list[Step]
    criterion: str | None = None
    mode: Array | None = None
    pairs_on_cutoffs: int = 0

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED

    @property
    def message(self) -> str:
        """The ending in words that suit atoms."""
        return explain(self.outcome, self.reason)

    def with_message(self, outcome: Outcome, message: str) -> Self:
        """This solution with the outcome and the whole message of a caller that knows more of the cause."""
        return replace(self, outcome=outcome, reason=WholeMessage(message))
