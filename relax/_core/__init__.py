"""The minimiser and the saddle search. They work on arrays and know nothing of ASE, files or printing."""

from .free_coordinates import FreeCoordinates
from .history import Step
from .objective import Objective
from .outcome import Outcome, Solution
from .problem import Array, Criteria, Point, Problem, Settings
from .strategies.classic import Classic
from .strategies.minimiser import Minimiser
from .strategies.robust import Robust

__all__ = [
    "Criteria",
    "FreeCoordinates",
    "Minimiser",
    "Objective",
    "Outcome",
    "Point",
    "Problem",
    "Settings",
    "Solution",
    "Step",
    "start",
]


def start(problem: Problem, x0: Array, settings: Settings) -> Minimiser:
    """Evaluate x0 (n,) and return the run, ready for its first step."""
    if settings.order:
        from .saddles.climber import Climber  # Most commands only minimise, and need not load the saddles.

        return Climber(problem, x0, settings)
    if settings.strategy == "classic":
        return Classic(problem, x0, settings)
    return Robust(problem, x0, settings)
