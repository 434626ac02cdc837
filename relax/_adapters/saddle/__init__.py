"""`find_saddle`: the verified path between two Atoms, for any ASE calculator."""

from .result import SaddleResult
from .search import find_saddle

__all__ = ["SaddleResult", "find_saddle"]
