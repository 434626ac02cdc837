"""What a part of the energy offers at given positions, and how all of it follows from force constants."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import coo_array

from .._model.forms import Array
from .arrays import Indices, Operator, add_diagonal, sum_rows


class Contribution(Protocol):
    """A part of the `energy` in eV, with its `gradient` (n, 3) in eV/Å on the first n particles."""

    energy: float
    gradient: Array

    def add_hessian(self, hessian: Array) -> None:
        """Add d²E/dx² in eV/Å² to the leading (3n, 3n) block of a square array."""

    def operator(self) -> Operator:
        """The function that multiplies an (n, 3) displacement by the Hessian."""


class CellContribution(Contribution, Protocol):
    """A contribution that can be strained: its particles lie at (I + e)(x + u), in a cell strained alike."""

    def virial(self) -> Array:
        """(3, 3) dE/de in eV."""

    def strain_blocks(self) -> tuple[Array, Array]:
        """d²E/du de (n, 3, 3, 3) and d²E/de² (3, 3, 3, 3)."""


class ForceConstants(NamedTuple):
    """The `blocks` (p, 3, 3) d²E/dxᵢ dxⱼ between different sites `i` and `j` (p,).

    Each stands for its transpose at (j, i) too, and those of the same two sites add up.
    """

    i: Indices
    j: Indices
    blocks: Array

    @staticmethod
    def from_sparse(hessian: Any) -> "ForceConstants":
        """Those of a sparse, symmetric (3m, 3m) Hessian of the sites."""
        matrix = hessian.tobsr((3, 3))
        i = np.arange(len(matrix.indptr) - 1).repeat(np.diff(matrix.indptr))
        j = matrix.indices
        is_upper = i < j
        return ForceConstants(i[is_upper], j[is_upper], matrix.data[is_upper])


class SiteSum(ABC):
    """A `CellContribution` of finite range, which depends on the positions `x` (m, 3) of a list of sites.

    A site is a particle, one of its periodic images, or an ion that is fixed. It moves with the particle
    `source` (m,), which is `n_moving` for a fixed site. A subclass gives the energy, its gradient on the
    sites and the force constants between them. The rest follows, as no translation changes the energy;
    a subclass overrides what it can do faster.

    Attributes:
        out_of_range: A sentence on the atom for which a table had to be extrapolated, if there is one.
    """

    out_of_range: str | None = None

    def __init__(self, x: Array, source: Indices, n_moving: int, energy: float, on_sites: Array) -> None:
        self.x = x
        self.source = source
        self.n_moving = n_moving
        self.energy = energy
        self._gradient_on_sites = on_sites
        self.gradient = self.fold(on_sites)

    @abstractmethod
    def force_constants(self) -> Iterator[ForceConstants]:
        """Yield the force constants, in batches of any size."""

    def pairwise_constants(self) -> Iterator[ForceConstants]:
        """The same for a preconditioner, which may do without those that outnumber the pairs by far."""
        return self.force_constants()

    def fold(self, values: Array) -> Array:
        """Sum (m, …) values on the sites onto the particles that move, as (n, …)."""
        return sum_rows(self.source, values, self.n_moving)

    def _sparse_hessian(self) -> Any:
        """Each block Φ enters at (i, j), −Φ at (i, i), Φᵀ at (j, i) and −Φᵀ at (j, j)."""
        size = 3 * self.n_moving + 3
        axes = np.arange(3)
        hessian = coo_array((size, size)).tocsr()
        for i, j, blocks in self.force_constants():
            for first, second, block in ((i, j, blocks), (j, i, blocks.swapaxes(1, 2))):
                rows = 3 * self.source[first, None, None] + axes[:, None]
                for partner, sign in ((second, 1), (first, -1)):
                    entries = np.broadcast_arrays(rows, 3 * self.source[partner, None, None] + axes)
                    places = entries[0].ravel(), entries[1].ravel()
                    hessian += coo_array((sign * block.ravel(), places), shape=(size, size)).tocsr()
        return hessian[:-3, :-3]  # The last three rows and columns have collected the fixed sites.

    def add_hessian(self, hessian: Array) -> None:
        hessian[: self.gradient.size, : self.gradient.size] += self._sparse_hessian().toarray()

    def operator(self) -> Operator:
        hessian = self._sparse_hessian()
        return lambda v: (hessian @ v.ravel()).reshape(-1, 3)

    def _centred(self) -> Array:
        """The sites about their mean, which spares round-off in moments that no translation changes."""
        return np.asarray(self.x - self.x.sum(axis=0) / max(len(self.x), 1))

    def virial(self) -> Array:
        return self._gradient_on_sites.T @ self._centred()

    def _moments(self) -> Array:
        """(m, 3, 3, 3) Σⱼ Φᵢⱼ ⊗ (xⱼ − xᵢ): how a strain changes the gradient on each site i."""
        moments = np.zeros((len(self.x), 3, 3, 3))
        for i, j, blocks in self.force_constants():
            changes = blocks[..., None] * (self.x[j] - self.x[i])[:, None, None]
            moments += sum_rows(i, changes, len(self.x)) - sum_rows(j, changes, len(self.x)).swapaxes(1, 2)
        return moments

    def strain_blocks(self) -> tuple[Array, Array]:
        moments = self._moments()
        # The displacement u is strained too.
        mixed = self.fold(moments) + np.einsum("mb,ia->imab", np.eye(3), self.gradient)
        return mixed, np.tensordot(moments, self._centred(), (0, 0)).transpose(0, 3, 1, 2)


class ExternalField:
    """A `Contribution` in which no two particles meet, so that its Hessian has only `blocks` (n, 3, 3)."""

    def __init__(self, energy: float, gradient: Array, blocks: Array) -> None:
        self.energy = energy
        self.gradient = gradient
        self._blocks = blocks

    def add_hessian(self, hessian: Array) -> None:
        add_diagonal(hessian, self._blocks)

    def operator(self) -> Operator:
        return lambda v: np.einsum("iab,ib->ia", self._blocks, v)
