"""A crystal's symmetry as a calculator sees it, and the force calls that it saves.

Atoms of one element are unlike if they differ in any array, such as their magnetic moments or tags. The
engine levels those that the calculator does not feel before it asks.
"""

from collections.abc import Callable

import numpy as np
from ase import Atoms

from ...._base import crystals
from ...._core.free_coordinates import asymmetric
from ....potentials._interface import Array, Indices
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


def probing_directions(orbit: Callable[[Array], Array], space: Array) -> list[Array]:
    """Few vectors v (d,) whose images under a group span the orthonormal columns of `space` (d, k).

    `orbit(v)` is (m, d), the images gv. The vectors are scaled so that Σ_v Σ_g gv (gv)ᵀ projects on the
    space. A Hessian with the group's symmetry is then Σ_v Σ_g g(Hv) (gv)ᵀ, with nothing to solve.
    """
    directions: list[Array] = []
    left = space @ space.T  # Projects on what is not spanned yet.
    while np.trace(left) > 0.5:
        v = left @ asymmetric(len(space), seed=len(directions))
        _, lengths, spanned = np.linalg.svd(orbit(v), full_matrices=False)
        kept = lengths > 1e-2 * lengths[0]
        spanned, lengths = spanned[kept], lengths[kept]
        directions.append(spanned @ v / lengths @ spanned)
        left -= spanned.T @ spanned
    return directions
