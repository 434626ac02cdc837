"""The minimiser. It works on arrays and knows nothing of ASE, files or printing."""

from .history import Step
from .outcome import Outcome, Solution
from .problem import Criteria, Problem, Settings

__all__ = ["Criteria", "Outcome", "Problem", "Settings", "Solution", "Step"]
