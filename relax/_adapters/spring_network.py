"""Springs between neighbouring atoms: the one form of every model Hessian.

A spring has one stiffness along its bond and another across it, and both fall exponentially as the bond
stretches. The models differ only in where they take those numbers from, which is what is known at the time:

- `optimizer/bonds.py` guesses them from covalent radii, before any force is known;
- `saddle/springs.py` fits them to the forces with which a minimum was verified;
- a calculator's `HostPreconditioner` reads them from the force constants of the perfect crystal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._core.problem import Array, Sparse
from ..potentials._interface import Indices, find_neighbours

DECAY = 4.0
"""The a of a stiffness k exp(−a (r/r₀ − 1)), where it must suit first and second neighbours of any kind."""


def stiffening(relative_lengths: Array | float, decay: float = DECAY) -> Array:
    """The stiffness of bonds at these multiples of their usual length, over that at the usual length."""
    return np.asarray(np.exp(decay * (1 - relative_lengths)))


@dataclass(frozen=True, eq=False)
class SpringNetwork:
    """p bonds among `n_atoms`, each from the atom `first` (p,) along `vectors` (p, 3) to `second` (p,).

    In a small periodic cell a bond may join an atom to its own image. Such a spring never stretches.
    """

    n_atoms: int
    first: Indices
    second: Indices
    vectors: Array

    @classmethod
    def within(cls, reach: float, positions: Array, cell: Array, pbc: NDArray[np.bool_]) -> Self:
        """One bond between each two atoms at `positions` (N, 3) that are up to `reach` Å apart."""
        found = find_neighbours(positions, cell, pbc, reach)
        images = positions[found.source] + found.shifts @ cell
        vectors = images[found.j] - images[found.i]
        network = cls(len(positions), found.source[found.i], found.source[found.j], vectors)
        return network.where(network.lengths > 0)  # Coincident atoms have no direction.

    @cached_property
    def lengths(self) -> Array:
        """(p,) in Å."""
        return np.asarray(np.linalg.norm(self.vectors, axis=1))

    @cached_property
    def projectors(self) -> Array:
        """(p, 3, 3), each onto the direction of its bond."""
        directions = self.vectors / self.lengths[:, None]
        return np.asarray(directions[:, :, None] * directions[:, None])

    def where(self, is_kept: NDArray[np.bool_]) -> Self:
        """Some of the bonds."""
        return type(self)(self.n_atoms, self.first[is_kept], self.second[is_kept], self.vectors[is_kept])

    def hessian(self, along: Array | float, across: Array | float, tethers: Array | float = 0.0) -> Sparse:
        """(3N, 3N) in eV/Å², for stiffnesses (p,) `along` and `across` the bonds.

        `tethers` (N,) are the stiffnesses of further springs that tie each atom to its place.
        """
        blocks = _per_block(along) * self.projectors + _per_block(across) * (np.eye(3) - self.projectors)
        return self.hessian_of_blocks(blocks, tethers)

    def hessian_of_blocks(self, blocks: Array, tethers: Array | float = 0.0) -> Sparse:
        """The same for a tensor of stiffness (p, 3, 3) for each bond."""
        own_blocks = np.zeros((self.n_atoms, 3, 3)) + _per_block(tethers) * np.eye(3)
        np.add.at(own_blocks, self.first, blocks)
        np.add.at(own_blocks, self.second, blocks)

        atoms = np.arange(self.n_atoms)
        row_atoms = np.concatenate([atoms, self.first, self.second])
        column_atoms = np.concatenate([atoms, self.second, self.first])
        entries = np.concatenate([own_blocks, -blocks, -blocks])
        row_axes, column_axes = np.indices((3, 3))
        rows = 3 * row_atoms[:, None, None] + row_axes
        columns = 3 * column_atoms[:, None, None] + column_axes
        size = 3 * self.n_atoms
        return sparse.coo_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def _per_block(values: Array | float) -> Array:
    return np.reshape(values, (-1, 1, 1))
