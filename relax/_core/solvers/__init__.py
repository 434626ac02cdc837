"""The minimiser's steps: each solver proposes them from the curvature, and has a minimum checked by it."""

from .base import Solver
from .paths import CurvedPath, NewtonPath, StepPath, StraightPath, TrialStep
from .secant import Secant
from .tensor import with_third_derivatives

__all__ = [
    "CurvedPath",
    "NewtonPath",
    "Secant",
    "Solver",
    "StepPath",
    "StraightPath",
    "TrialStep",
    "with_third_derivatives",
]
