"""Supercells of a crystal, as matrices of whole numbers whose rows are in its cell vectors."""

from collections.abc import Callable
from itertools import count, product

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce

from ..._base.crystals import Array, Indices

_WHOLE = 1e-4  # A number of cells or of wavelengths that is so near to a whole one is whole.
_DECIMALS = 4  # Of a cell in Å, so that round-off does not choose among equally compact ones.


def is_whole(numbers: Array) -> bool:
    """Whether all are whole numbers, but for round-off."""
    return bool(np.abs(numbers - np.rint(numbers)).max() < _WHOLE)


def n_cells(matrix: Indices) -> int:
    """The number of cells in a supercell."""
    return round(abs(float(np.linalg.det(matrix))))


def smallest_supercell(is_period: Callable[[Indices], bool]) -> Indices:
    """(3, 3) the supercell whose lattice is all the translations (3,) that pass a test.

    The matrix is triangular (Hermite's normal form), and so is the same for the same lattice.
    """
    matrix = np.zeros((3, 3), dtype=np.int64)
    for axis in range(3):
        offsets = list(product(*map(range, matrix.diagonal()[:axis])))
        rows = (np.array([*offset, length, 0, 0][:3]) for length in count(1) for offset in offsets)
        matrix[axis] = next(row for row in rows if is_period(row))
    return matrix


def compact_supercell(matrix: Indices, crystal: Atoms) -> Indices:
    """(3, 3) the same supercell of a `crystal`: three repeats if it is that, or else short vectors."""
    if np.count_nonzero(matrix) == len(matrix):
        return matrix
    _, to_compact = minkowski_reduce((matrix @ crystal.cell.array).round(_DECIMALS))
    # Each vector points forwards, and the last two swap places if that makes the cell right-handed.
    a, b, c = sorted((max(row.tolist(), (-row).tolist()) for row in to_compact @ matrix), reverse=True)
    return np.array([a, b, c] if np.linalg.det([a, b, c]) > 0 else [a, c, b])
