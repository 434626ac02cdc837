"""Pair potentials: energy, forces, stress and Hessians, parameter sets and their files."""

from ._engine.calculator import PairCalculator
from ._engine.errors import CollapseError, ShellRunawayError
from ._forms import BornMayerHuggins, Buckingham, InversePower, LennardJones, Morse, Polynomial
from ._load import bundled_models, load
from ._model import ForceField, Shell
from ._piecewise import FourRangeBuckingham, Tabulated
from ._user_function import UserFunction
from ._validation import ForceFieldWarning

__all__ = [
    "BornMayerHuggins",
    "Buckingham",
    "CollapseError",
    "ForceField",
    "ForceFieldWarning",
    "FourRangeBuckingham",
    "InversePower",
    "LennardJones",
    "Morse",
    "PairCalculator",
    "Polynomial",
    "Shell",
    "ShellRunawayError",
    "Tabulated",
    "UserFunction",
    "bundled_models",
    "load",
]
