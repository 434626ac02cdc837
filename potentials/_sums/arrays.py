"""The array types and index conventions that all sums share."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._model.forms import Array

Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Complex: TypeAlias = NDArray[np.complex128]
Operator: TypeAlias = Callable[[Array], Array]

SAME_DISTANCE = 1e-6  # Å. Distances that symmetry makes equal differ by less.

# The six components of a symmetric 3×3 matrix, and where each of its nine entries is among them.
ROW, COLUMN = np.array([0, 1, 2, 1, 0, 0]), np.array([0, 1, 2, 2, 2, 1])
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


def add_diagonal(hessian: Array, blocks: Array) -> None:
    """Add (n, 3, 3) blocks along the diagonal of a Hessian."""
    n = len(blocks)
    diagonal = np.einsum("iaib->iab", hessian[: 3 * n, : 3 * n].reshape(n, 3, n, 3))  # A view.
    diagonal += blocks


def coordinates_of(particles: Indices) -> Indices:
    """(3p,) the places in a flat vector of the coordinates of some `particles` (p,)."""
    return np.ravel(3 * particles[:, None] + np.arange(3))


def sum_rows(rows: Indices, values: Array, count: int) -> Array:
    """(count, …) totals of the `values` (m, …) that go to each row. Rows from `count` on are dropped."""
    columns = values.reshape(len(values), math.prod(values.shape[1:])).T
    totals = np.empty((count, len(columns)))
    for total, column in zip(totals.T, columns, strict=True):
        total[:] = np.bincount(rows, column, count)[:count]
    return totals.reshape(count, *values.shape[1:])


def most_closing(moves: Array) -> float:
    """The most by which any two particles can have closed in, given their `moves` (n, 3)."""
    lengths = np.sqrt(np.einsum("ia,ia->i", moves, moves))
    two_longest = np.partition(lengths, -2)[-2:] if len(lengths) > 2 else lengths
    return float(two_longest.sum())


def longest(vectors: Array) -> float:
    """The length of the longest of (n, 3) vectors."""
    return math.sqrt(np.einsum("ia,ia->i", vectors, vectors).max(initial=0.0))
