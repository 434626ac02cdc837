"""What the climber asks of its quadratic model of the energy."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ..curvature import Check
from ..objective import Objective
from ..outcome import Verdict
from ..problem import Array, Operator, Point
from ..state import ClimbCurvatureState
from .ascent import SaddleModes


class SaddleModel(ABC):
    """Gives the modes for a climb, from the `Curvature` at a point and from what earlier steps have shown.

    It is to the climber what a `Solver` is to the minimiser, and both rest on the same `Curvature`. They
    stay two because a solver damps negative curvature away, while this must hold on to one negative mode.
    A minimiser on `LearntModel`'s updates needs about as many force calls as on L-BFGS, but on cheap
    potentials takes twice as long.

    Attributes:
        heading: The unit vector (n,) from one minimum to the other, if the search has two.
    """

    def __init__(self, objective: Objective, heading: Array | None) -> None:
        self.objective = objective
        self.problem = objective.problem
        self.heading = heading

    @abstractmethod
    def modes(self, point: Point) -> SaddleModes:
        """The model at a point."""

    @abstractmethod
    def check(self, point: Point, mode: Array) -> Check:
        """Count the negative modes, given a unit vector (n,) along the first. The model learns any second."""

    @abstractmethod
    def learn(self, old: Point, new: Point, tangent: Array) -> None:
        """Take note of a trial step, which climbed along `tangent` (n,)."""

    @abstractmethod
    def state(self) -> ClimbCurvatureState:
        """What `restore` needs to continue the search."""

    @abstractmethod
    def restore(self, state: ClimbCurvatureState) -> bool:
        """Take up a state, and say whether it was one of this kind of model."""

    def refine(self, point: Point, tangent: Callable[[SaddleModes], Array], doubtful: bool) -> None:  # noqa: B027
        """Measure the curvature along the `tangent` that the modes suggest, if that is worth its cost.

        The model is `doubtful` if it failed to predict the last step.
        """

    def measure_along(self, v: Array) -> bool:
        """Make the last point's model exact along v (n,), if that is cheap. Say whether it has changed."""
        return False

    def forget_function(self, climbed: Array | None) -> None:  # noqa: B027
        """Drop all that was learnt but the direction last `climbed`, as other kinks are rounded off now."""

    def count(self, point: Point) -> Verdict:
        """What is known of the negative modes at no further cost."""
        return Verdict()

    def inverse(self) -> Operator | None:
        """A positive definite approximation of H⁻¹ at the last point, if one has been factorised."""
        return None
