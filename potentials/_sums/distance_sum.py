"""The chain rule for any energy that is a function of squared distances, as angles and torsions are.

With d = xᵢ − xⱼ and s = d·d for each listed pair of sites,

    dE/dx = Σ E_s ds/dx,    d²E/dx² = (ds/dx)ᵀ E_ss (ds/dx) + Σ E_s d²s/dx²

where ds/dx is 2d at i and −2d at j.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._model.forms import Array
from .arrays import Indices, Operator, sum_rows
from .contributions import ForceConstants, SiteSum
from .neighbourhood import Neighbourhood

Sparse: TypeAlias = Any


class DistanceSum(SiteSum):
    """E(s) for the squared distances of the pairs `i`, `j` (p,) among `sites` that lie at `x` (m, 3).

    A subclass gives E and its derivatives in s. A pair may be listed more than once.
    """

    def __init__(self, sites: Neighbourhood, i: Indices, j: Indices, x: Array) -> None:
        self._i = i
        self._j = j
        self._vectors = x[i] - x[j]
        energy, self._slopes = self.energy_and_slopes(np.einsum("pa,pa->p", self._vectors, self._vectors))
        pulls = 2 * self._slopes[:, None] * self._vectors
        on_sites = sum_rows(i, pulls, len(x)) - sum_rows(j, pulls, len(x))
        super().__init__(x, sites.source, sites.n_moving, energy, on_sites)

    @abstractmethod
    def energy_and_slopes(self, s: Array) -> tuple[float, Array]:
        """E in eV and dE/ds (p,), for s (p,) in Å². It is called once, before any other method."""

    @abstractmethod
    def curvatures(self) -> Sparse:
        """d²E/ds ds' as a sparse (p, p) array."""

    def _factors(self, source: Indices, count: int) -> list[tuple[Sparse, Sparse]]:
        """Pairs (A, B) with d²E/dx² = Σ AᵀB, for `count` particles that the sites of `source` move with."""
        n_pairs = len(self._i)
        # Each d is +1 times its first end and −1 times its second. The last column collects the fixed ends.
        ends = np.column_stack([source[self._i], source[self._j]]).ravel()
        places = np.arange(n_pairs).repeat(2), ends
        signs = sparse.csr_array((np.tile([1.0, -1.0], n_pairs), places), shape=(n_pairs, count + 1))
        dd_dx = sparse.csr_array(sparse.kron(signs[:, :count], np.eye(3), "csr"))

        columns = np.arange(3 * n_pairs)
        row_starts = 3 * np.arange(n_pairs + 1)
        ds_dd = sparse.csr_array(
            (2 * self._vectors.ravel(), columns, row_starts), shape=(n_pairs, 3 * n_pairs)
        )
        ds_dx = ds_dd @ dd_dx
        from_curvatures = ds_dx, self.curvatures() @ ds_dx
        from_slopes = dd_dx, dd_dx * (2 * self._slopes.repeat(3)[:, None])
        return [from_curvatures, from_slopes]

    def force_constants(self) -> Iterator[ForceConstants]:
        for left, right in self._factors(np.arange(len(self.x)), len(self.x)):
            yield ForceConstants.from_sparse(left.T @ right)

    def add_hessian(self, hessian: Array) -> None:
        """Without the blocks among fixed sites, which are most of a cluster's."""
        for left, right in self._factors(self.source, self.n_moving):
            hessian[: self.gradient.size, : self.gradient.size] += (left.T @ right).toarray()

    def operator(self) -> Operator:
        """Without multiplying the factors out."""
        factors = self._factors(self.source, self.n_moving)
        return lambda v: np.sum([a.T @ (b @ v.ravel()) for a, b in factors], axis=0).reshape(-1, 3)
