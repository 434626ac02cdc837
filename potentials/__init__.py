"""Pair potentials: energy, forces, stress and Hessians, parameter sets and their files."""

from ._load import bundled_models, load
from ._model import ForceField, Shell
from ._model.bonded.groups import Angle, OutOfPlane, Torsion
from ._model.bonded.molecules import Dispersion, MolecularPair, Molecules
from ._model.embedded_atom.forms import PowerLaw
from ._model.embedded_atom.parameters import Density, EmbeddingEnergy
from ._model.forms import (
    BornMayerHuggins,
    Buckingham,
    InversePower,
    LennardJones,
    Morse,
    Polynomial,
    ScreenedPower,
)
from ._model.piecewise import FourRangeBuckingham, Tabulated
from ._model.user_function import UserFunction
from ._model.validation import ForceFieldWarning
from ._sums.errors import CollapseError, ShellRunawayError
from ._surfaces.calculator import PairCalculator

__all__ = [
    "Angle",
    "BornMayerHuggins",
    "Buckingham",
    "CollapseError",
    "Density",
    "Dispersion",
    "EmbeddingEnergy",
    "ForceField",
    "ForceFieldWarning",
    "FourRangeBuckingham",
    "InversePower",
    "LennardJones",
    "MolecularPair",
    "Molecules",
    "Morse",
    "OutOfPlane",
    "PairCalculator",
    "Polynomial",
    "PowerLaw",
    "ScreenedPower",
    "Shell",
    "ShellRunawayError",
    "Tabulated",
    "Torsion",
    "UserFunction",
    "bundled_models",
    "load",
]
