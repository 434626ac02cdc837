"""A `ForceField` as an engine: it has analytic Hessians, and may have shells and fixed bonds."""

from .crystal import particle_system
from .engine import ForceFieldEngine

__all__ = ["ForceFieldEngine", "particle_system"]
