"""What the robust strategy asks of a solver."""

from abc import ABC, abstractmethod

from ..curvature import Check
from ..objective import Objective, norm
from ..outcome import Verdict
from ..problem import Array, Point
from ..state import SolverState
from .paths import CurvedPath, StepPath, TrialStep


class Solver(ABC):
    """Proposes steps downhill, from the `Curvature` at a point and from what earlier steps have shown.

    It knows nothing of accepting a step.

    Attributes:
        patience: The number of steps without progress after which the run has stalled.
        keeps_radius: Whether a step that had to be shortened also shortens the next.
        pivots: Those (m,) of the last factorisation, for the history.
        gradient_curvature: gᵀHg at the same point, for the history.
        check: The last check for a minimum.
    """

    patience = 10
    keeps_radius = True
    pivots: Array | None = None
    gradient_curvature: float | None = None
    check: Check | None = None

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.problem = objective.problem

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

    @abstractmethod
    def is_slight(self, point: Point) -> float | None:
        """A bound on the size of a negative curvature here, if an error of the Hessian may explain it."""

    def forget_function(self) -> None:
        """Drop all that was learnt, as other kinks are rounded off from now on."""
        self.forget()

    def measure(self, s: Array) -> float:
        """The length of a step (n,) that the radius limits."""
        return self.problem.length(s) if self.problem.atomic else norm(s)

    def replay(self, points: list[Point]) -> None:  # noqa: B027
        """Learn from the points of an earlier run."""

    def state(self) -> SolverState | None:
        """What `restore` needs to continue the run, if anything."""
        return None

    def restore(self, state: SolverState | None) -> bool:
        """Take up a state, and say whether it was one of this kind of solver."""
        return state is None

    def _checked_at(self, point: Point) -> Check | None:
        return self.check if self.check is not None and self.check.point is point else None

    def _path_off_saddle(self, point: Point) -> CurvedPath | None:
        """The steps along the negative mode that a check of this point has produced, if any."""
        check = self._checked_at(point)
        if check is None or check.downhill is None:
            return None
        return CurvedPath.along_lowest(check.downhill, point.g, check.verdict.threshold or 0.0, self.measure)
