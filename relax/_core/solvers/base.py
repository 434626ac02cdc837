"""What the robust strategy asks of a solver."""

from abc import ABC, abstractmethod

from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Point
from ..state import SolverState
from .paths import StepPath, TrialStep
from .verification import Check


class Solver(ABC):
    """Knows the curvature; knows nothing of accepting a step."""

    patience = 10  # steps without progress after which the run has stalled
    keeps_radius = True  # whether a shortened step also shortens the next
    pivots: Array | None = None
    gradient_curvature: float | None = None
    check: Check | None = None  # the last iterative verification

    def __init__(self, objective: Objective) -> None:
        self.objective, self.problem = objective, objective.problem

    @abstractmethod
    def examine(self, point: Point, final: bool) -> Verdict:
        """Prepare a step from this point. If `final`, verify the curvature here whatever it costs."""

    @abstractmethod
    def path(self, point: Point, radius: float) -> StepPath:
        """The steps on offer from the point last examined."""

    @abstractmethod
    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        """Take note of an accepted step."""

    @abstractmethod
    def forget(self) -> bool:
        """Drop what may be out of date after a failed step, and say whether there was any."""

    def forget_function(self) -> None:
        """Drop all that was learnt, as other kinks are rounded off from now on."""
        self.forget()

    def measure(self, s: Array) -> float:
        """The length that the radius limits."""
        return self.problem.length(s) if self.problem.atomic else norm(s)

    def is_slight(self, point: Point) -> float | None:
        """The size of the lowest curvature, if it is so small that noise in the Hessian may explain it."""
        return None

    def replay(self, points: list[Point]) -> None:  # noqa: B027
        """Learn from the points of an earlier run."""

    def state(self) -> SolverState | None:
        """What `restore` needs to continue the run, if anything."""
        return None

    def restore(self, state: SolverState | None) -> bool:
        """Take up a state, and say whether it was one of this kind of solver."""
        return state is None
