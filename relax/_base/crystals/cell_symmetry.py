"""The symmetry of one periodic cell, atom by atom: its primitive cell, and how operations permute it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from .geometry import Array, Indices, SiteFinder, central_images, compact_cell
from .spglib_calls import analyse


@dataclass(frozen=True, eq=False)
class PrimitiveCell:
    """The smallest cell, of n atoms, that repeats to give a cell of N.

    Attributes:
        cell: (3, 3) in Å: compact, in the same orientation, and an exact divisor of the given cell.
        atoms: (n,) the given atoms that stand for all, each the first of its translates.
        repeats: (N,) which of those n each given atom is a translate of.
        misfit: The furthest that an atom is from its exact translate, in Å.
    """

    cell: Array
    atoms: Indices
    repeats: Indices
    misfit: float


def find_primitive_cell(
    cell: Array, positions: Array, kinds: NDArray[np.integer[Any]], tolerance: float
) -> PrimitiveCell:
    """That of atoms at `positions` (N, 3), which are alike if their `kinds` (N,) are, to `tolerance` Å."""
    dataset = analyse(cell, positions, kinds, tolerance).dataset
    _, first, repeats = np.unique(dataset.mapping_to_primitive, return_index=True, return_inverse=True)
    # spglib's cell is only approximate, so the given cell is divided by the nearest whole multiples.
    multiples = np.rint(cell @ np.linalg.inv(dataset.primitive_lattice))
    primitive = compact_cell(np.asarray(np.linalg.solve(multiples, cell), dtype=float))
    misfits = central_images(positions - positions[first[repeats]], primitive)
    return PrimitiveCell(primitive, first, repeats, float(np.linalg.norm(misfits, axis=1).max()))


@dataclass(frozen=True, eq=False)
class CellOperations:
    """The m operations that take a periodic cell of N atoms into itself.

    Attributes:
        rotations: (m, 3, 3) Cartesian.
        images: (m, N). Operation g takes atom i to atom `images[g, i]`, or to a periodic image of it.
    """

    rotations: Array
    images: Indices

    @classmethod
    def identity(cls, n_atoms: int) -> Self:
        """The operations of a cell without symmetry."""
        return cls(np.eye(3)[None], np.arange(n_atoms)[None])

    def turned(self, vectors: Array) -> Array:
        """(m, N, 3) the images of one vector on each atom (N, 3), such as displacements or forces."""
        turned = np.empty((len(self.rotations), *vectors.shape))
        np.put_along_axis(turned, self.images[..., None], vectors @ self.rotations.transpose(0, 2, 1), axis=1)
        return turned


def find_operations(atoms: Atoms, kinds: NDArray[np.integer[Any]], tolerance: float) -> CellOperations:
    """Those of a cell whose atoms are alike if their `kinds` (N,) are, to `tolerance` Å.

    A cell that is not primitive has each rotation once for each of its lattice points.
    """
    cell = atoms.cell.array
    dataset = analyse(cell, atoms.positions, kinds, tolerance).dataset
    rotations = cell.T @ dataset.rotations @ np.linalg.inv(cell.T)
    moved = atoms.positions @ rotations.transpose(0, 2, 1) + (dataset.translations @ cell)[:, None]
    return CellOperations(rotations, SiteFinder(atoms)(moved))


def symmetrised(atoms: Atoms, group: CellOperations) -> Atoms:
    """A copy of a cell that has exactly the operations of the `group`, which it had only roughly."""
    finder = SiteFinder(atoms)
    shifts = np.zeros((len(atoms), 3))
    for rotation, images in zip(group.rotations, group.images, strict=True):
        moved = (atoms.positions - atoms.positions[0]) @ rotation.T + atoms.positions[images[0]]
        misfits = finder.offsets(moved, images)
        shifts[images] += (misfits - misfits.mean(axis=0)) / len(group.images)
    # The mean of RᵀR is the square of the stretch after which every operation keeps all lengths.
    squares, axes = np.linalg.eigh((group.rotations.transpose(0, 2, 1) @ group.rotations).mean(axis=0))
    exact: Atoms = atoms.copy()
    exact.positions += shifts
    exact.set_cell(atoms.cell.array @ (axes * np.sqrt(squares)) @ axes.T, scale_atoms=True)
    return exact
