"""A crystal's symmetry as a calculator sees it, and the force calls that it saves.

Atoms of one element are unlike if they differ in any array, such as their magnetic moments or tags. The
engine levels those that the calculator does not feel before it asks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from ...._core.free_coordinates import asymmetric
from ....potentials._interface import Array, Indices
from ....structures._interface import compact_cell, quiet_spglib
from ..site_finder import SiteFinder
from .arrays import atom_kinds, has_directions

EXACT_SYMMETRY = 1e-4  # Å


@dataclass(frozen=True, eq=False)
class Operations:
    """Cartesian `rotations` (m, 3, 3). Operation g takes atom i to an image of atom `images[g, i]` (m, N)."""

    rotations: Array
    images: Indices


def _dataset(atoms: Atoms, tolerance: float) -> Any:
    import spglib

    structure = atoms.cell.array.tolist(), atoms.get_scaled_positions().tolist(), atom_kinds(atoms).tolist()
    with quiet_spglib():
        found = spglib.get_symmetry_dataset(structure, tolerance)
    if found is None:
        raise ValueError("The symmetry of the structure cannot be found; check it for coincident atoms.")
    return found


def primitive_cell(atoms: Atoms, tolerance: float) -> tuple[Atoms, Indices]:
    """A primitive cell in the same orientation, and which of its atoms each of the given ones repeats."""
    found, given = _dataset(atoms, tolerance), atoms.cell.array
    _, first, repeated = np.unique(found.mapping_to_primitive, return_index=True, return_inverse=True)
    if len(first) == len(atoms):
        return atoms.copy(), np.arange(len(atoms))
    # spglib's cell is only approximate, so the given cell is divided by the nearest whole multiples.
    cell = compact_cell(np.linalg.solve(np.rint(given @ np.linalg.inv(found.primitive_lattice)), given))
    primitive = atoms[first]
    primitive.cell = cell * np.sign(np.linalg.det(cell))
    primitive.wrap()
    return primitive, repeated


def operations(atoms: Atoms, tolerance: float = EXACT_SYMMETRY) -> Operations:
    """The space group of a primitive cell."""
    found, cell, find = _dataset(atoms, tolerance), atoms.cell.array, SiteFinder(atoms)
    rotations, translations = found.rotations, found.translations
    if has_directions(atoms):
        rotations, translations = np.eye(3)[None], np.zeros((1, 3))
    moved = atoms.get_scaled_positions() @ rotations.transpose(0, 2, 1) + translations[:, None]
    return Operations(cell.T @ rotations @ np.linalg.inv(cell.T), find(moved @ cell))


def symmetrised(atoms: Atoms, tolerance: float) -> Atoms:
    """A copy of a primitive cell that has exactly the symmetry which it had to within a `tolerance` in Å."""
    group, cell = operations(atoms, tolerance), atoms.cell.array
    # The mean of RᵀR is the square of the stretch after which every operation keeps all lengths.
    squares, axes = np.linalg.eigh((group.rotations.transpose(0, 2, 1) @ group.rotations).mean(axis=0))
    find, shifts = SiteFinder(atoms), np.zeros((len(atoms), 3))
    for rotation, images in zip(group.rotations, group.images, strict=True):
        moved = (atoms.positions - atoms.positions[0]) @ rotation.T + atoms.positions[images[0]]
        misfit = find.offsets(moved, images)
        shifts[images] += (misfit - misfit.mean(axis=0)) / len(group.images)
    exact: Atoms = atoms.copy()
    exact.positions += shifts
    exact.set_cell(cell @ (axes * np.sqrt(squares)) @ axes.T, scale_atoms=True)
    return exact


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
