"""The curvature at one point, behind one protocol: from a dense Hessian, from products or from gradients.

The minimiser's solvers and the climber's models build their steps on it, and it alone verifies an end point.
"""

from .dense import DenseCurvature
from .factorisation import Factorisation
from .hessian import Hessian
from .matrix_free import GradientCurvature, ProductCurvature, matrix_free_curvature
from .preconditioner import MovingPreconditioner, Preconditioner, approximate_inverse
from .protocol import Check, Curvature

__all__ = [
    "Check",
    "Curvature",
    "DenseCurvature",
    "Factorisation",
    "GradientCurvature",
    "Hessian",
    "MovingPreconditioner",
    "Preconditioner",
    "ProductCurvature",
    "approximate_inverse",
    "matrix_free_curvature",
]
