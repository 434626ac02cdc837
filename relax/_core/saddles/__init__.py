"""Saddles with one negative mode, and the paths that join two minima through them.

A `Climber` takes the steps of an `Ascent` on a `SaddleModel`. `find_path` runs such searches, and goes
downhill from each saddle until the two ends are joined.
"""

from .flow import steepest_descent
from .pathway import Pathway, find_path, path_settings
from .zero_modes import ZeroModes

__all__ = ["Pathway", "ZeroModes", "find_path", "path_settings", "steepest_descent"]
