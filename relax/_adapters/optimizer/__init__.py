"""MINIM as an ASE optimizer: the adapter between atoms and the array-only core."""

from .optimizer import MINIM
from .unwrap import make_surface

__all__ = ["MINIM", "make_surface"]
