"""Read GULP's libraries and inputs: a model, and for an input its crystal and defect."""

from ..text import Line, is_number, plain_minus, read_text
from .reader import GulpFile, read_gulp
from .structure import Coordinates, Location, Structure
from .syntax import Label

__all__ = [
    "Coordinates",
    "GulpFile",
    "Label",
    "Line",
    "Location",
    "Structure",
    "is_number",
    "plain_minus",
    "read_gulp",
    "read_text",
]
