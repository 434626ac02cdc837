"""A crystal's symmetry as a calculator sees it.

Atoms of one element are unlike if they differ in any array, such as their magnetic moments or tags. The
engine levels those that the calculator does not feel before it asks.
"""

import numpy as np
from ase import Atoms

from ...._base import crystals
from ....potentials._interface import Indices
from .arrays import atom_kinds, has_directions

EXACT_SYMMETRY = 1e-4  # Å. A relaxed host is a hundred times more exact.


def primitive_cell(atoms: Atoms, tolerance: float) -> tuple[Atoms, Indices]:
    """A primitive cell in the same orientation, and which of its atoms each of the given ones repeats."""
    found = crystals.find_primitive_cell(atoms.cell.array, atoms.positions, atom_kinds(atoms), tolerance)
    if len(found.atoms) == len(atoms):
        return atoms.copy(), np.arange(len(atoms))
    primitive = atoms[found.atoms]
    primitive.cell = found.cell * np.sign(np.linalg.det(found.cell))  # Some codes need a right-handed cell.
    primitive.wrap()
    return primitive, found.repeats


def operations(atoms: Atoms, tolerance: float = EXACT_SYMMETRY) -> crystals.CellOperations:
    """The operations of a cell that its forces have too, to a `tolerance` in Å."""
    if has_directions(atoms):
        return crystals.CellOperations.identity(len(atoms))
    return crystals.find_operations(atoms, atom_kinds(atoms), tolerance)


def symmetrised(atoms: Atoms, tolerance: float) -> Atoms:
    """A copy of a primitive cell that has exactly the symmetry which it had to within a `tolerance` in Å."""
    return crystals.symmetrised(atoms, operations(atoms, tolerance))
