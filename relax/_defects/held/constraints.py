"""The moves that are left to a defect which keeps its symmetry, or some of whose ions are fixed."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..._base.crystals import CellOperations
from ..._core import FreeCoordinates
from ..._core.problem import Sparse
from ...potentials._interface import Array, Indices
from ..embeddings import EmbeddedDefect

# A direction is allowed if its squared misfits sum to less than this. Those of a forbidden one are of the
# order of 1, and a nearly symmetric host gives an allowed one 1e-5 at most.
_ALLOWED_MISFIT = 1e-3
_ALLOWED_SHIFT = 0.5  # The symmetry allows a shift of the whole crystal either wholly (1) or not at all (0).


@dataclass(frozen=True, eq=False)
class AllowedMoves:
    """The displacements that are allowed to the n particles of an embedded defect.

    Attributes:
        basis: (3n, m) orthonormal columns that span them.
        host_shifts: (3n, k) shifts of all the host's ions, which are taken out of that span. A supercell
            would otherwise slide past a fixed ion at no cost. A cluster has none.
    """

    basis: Sparse
    host_shifts: Array

    @staticmethod
    def of(defect: EmbeddedDefect, operations: CellOperations, fixed: NDArray[np.bool_]) -> "AllowedMoves":
        """Those that keep the `operations`, and the coordinates `fixed` (a, 3) of the a added ions' cores."""
        start = defect.system.start
        n_host_ions = len(defect.atoms) - len(fixed)
        is_fixed = np.zeros(start.shape, dtype=bool)
        is_fixed[n_host_ions : len(defect.atoms)] = fixed
        basis = _symmetric_basis(operations, is_fixed)

        null_space = defect.system.problem.null_space
        if null_space is None:
            return AllowedMoves(basis, np.empty((start.size, 0)))
        is_of_host = np.repeat(np.arange(len(start)) < n_host_ions, 3)
        shifts = null_space(start.ravel()) * is_of_host[:, None] / np.sqrt(max(n_host_ions, 1))
        directions, shares, _ = np.linalg.svd(basis.T @ shifts, full_matrices=False)
        return AllowedMoves(basis, basis @ directions[:, shares > _ALLOWED_SHIFT])

    def allowed_part(self, vectors: Array) -> Array:
        """Of displacements or forces, (n, 3) or flat."""
        free = FreeCoordinates(self.basis, self.basis.T @ self.host_shifts)
        return free.project(vectors.ravel()).reshape(vectors.shape)

    def imposed_on(self, defect: EmbeddedDefect) -> EmbeddedDefect:
        """The defect as a minimiser is to see it: with only these moves, and only the forces along them."""
        problem = defect.system.problem

        def evaluate(x: Array) -> tuple[float, Array]:
            energy, gradient = problem.evaluate(x)
            return energy, self.allowed_part(gradient)

        held = replace(problem, evaluate=evaluate, basis=self.basis, null_space=lambda x: self.host_shifts)
        # The condensed Hessian knows no constraints.
        return replace(defect, system=replace(defect.system, problem=held), condensed=None)


def _symmetric_basis(operations: CellOperations, is_fixed: NDArray[np.bool_]) -> Sparse:
    """(3n, m) the displacements that have the `operations`, and leave the coordinates `is_fixed` (n, 3).

    Equivalent particles move together, so a column is a direction for the first of them with its images.
    """
    rows: list[Indices] = []
    columns: list[Indices] = []
    values: list[Array] = []
    for first in np.unique(operations.images.min(axis=0)):
        images = operations.images[:, first]
        # A direction d must have R d = d if R keeps the particle, and no image R d along a fixed axis.
        turned_away = (operations.rotations[images == first] - np.eye(3)).reshape(-1, 3)
        conditions = np.vstack([turned_away, operations.rotations[is_fixed[images]]])
        misfits, directions = np.linalg.eigh(conditions.T @ conditions)
        equivalent, leading_there = np.unique(images, return_index=True)
        for direction in directions.T[misfits < _ALLOWED_MISFIT]:
            moves = operations.rotations[leading_there] @ direction * ~is_fixed[equivalent]
            columns.append(np.full(moves.size, len(columns)))
            rows.append((3 * equivalent[:, None] + np.arange(3)).ravel())
            values.append(moves.ravel() / np.linalg.norm(moves))
    shape = is_fixed.size, len(columns)
    if not columns:
        return csr_array(shape)
    return csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)
