"""Any ASE calculator as an engine: all that it knows of a crystal comes from counted force calls."""

from .driver import is_calculator, pickled
from .electrostatics.declared import Charges, checked_charges
from .engine import CalculatorEngine

__all__ = [
    "CalculatorEngine",
    "Charges",
    "checked_charges",
    "is_calculator",
    "pickled",
]
