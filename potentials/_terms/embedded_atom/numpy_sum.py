"""The energy of embedded atoms and all its derivatives, in NumPy. It is the reference for the compiled sum.

With F′ held at its value for each atom, the energy changes as that of the pair potential

    ψ(r) = φ(r) + F′ᵢ·fᵢ(r) + F′ⱼ·fⱼ(r),

where fᵢ is the density that i gets from j. So the forces and the stress are those of ψ. The Hessian is that
of ψ plus the collective part Jᵀ diag(F″) J, with J = dρ/dx. J is as sparse as the list of pairs, while its
square couples atoms over twice the cutoff, so it is multiplied out only where that cannot be avoided.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._model.embedded_atom.forms import product
from ..._model.forms import Array, Derivatives, power
from ..._sums.arrays import Indices, Operator
from ..._sums.contributions import ForceConstants
from ..._sums.distance_sum import Sparse
from ..._sums.pair_sum import PairSum
from .listing import DensityList, PairFunctions, add_at_ends

# The fraction of J that is filled, above which BLAS squares it. That saves a third of relaxing 55 iron atoms.
_DENSE_ABOVE = 0.05


class DensitySum(PairSum):
    """The sum over a `listing` with its sites at `x` (m, 3): a `PairSum` of ψ, and the collective part."""

    def __init__(self, listing: DensityList, x: Array) -> None:
        self._listing = listing
        super().__init__(listing.pairs, x)

    def _sum(self) -> tuple[float, Array, Array]:
        listing, energy, densities = self._listing, 0.0, self._listing.background.copy()
        closest = np.full(len(self.pairs.groups), np.inf)
        # The a and b of each pair's two densities and of its φ, as for a `Kernel`.
        a, b = np.empty((2, 3, len(self.pairs)))
        for chunk, d in self.vectors():
            s = d[0] * d[0] + d[1] * d[1] + d[2] * d[2]
            closest[chunk.index] = min(closest[chunk.index], s.min())
            listing.refuse_coincident(s.min(), self.x)
            values, a[:, chunk.pairs], b[:, chunk.pairs] = _kernels(listing.functions(chunk.group), s)
            add_at_ends(chunk, values[0], values[1], densities)
            energy += float(values[2] @ (listing.share[chunk.first_sites] + listing.share.take(chunk.j)))
        embedding_energy, slopes, self._curvatures, self.out_of_range = listing.embed(densities, self.x)

        self._density_slopes, gradient = a[:2], np.zeros((3, self.pairs.n_sites))
        self._a, self._b = a[2], b[2]  # Those of φ become those of ψ.
        for chunk, d in self.vectors():
            i, j, part = chunk.first_sites, chunk.j.astype(np.intp), chunk.pairs
            weights = np.array([slopes[i], slopes[j], listing.share[i] + listing.share[j]])
            self._a[part], self._b[part] = (np.einsum("fp,fp->p", weights, c[:, part]) for c in (a, b))
            chunk.scatter(d * self._a[part], gradient, -1)
        return energy + embedding_energy, gradient.T, closest

    def _jacobian(self, column: Indices, count: int) -> Sparse:
        """J (centres, 3·count), with each site in its `column` (m,), or left out from `count` on."""
        n_centres = self._listing.sites.n_centres
        i, j = self.pairs.i.repeat(np.diff(self.pairs.starts)), self.pairs.j.astype(np.intp)
        # Each pair once for every centre in it that gets a density from the other site.
        acts = (self._density_slopes != 0) & np.array([i < n_centres, j < n_centres])
        host, partner = np.append(i[acts[0]], j[acts[1]]), np.append(j[acts[0]], i[acts[1]])
        on_partner = self._density_slopes[acts][:, None] * (self.x[partner] - self.x[host])
        on_host = -np.transpose([np.bincount(host, part, n_centres) for part in on_partner.T])
        rows = np.append(host, np.arange(n_centres))
        columns, entries = np.append(column[partner], column[:n_centres]), np.vstack([on_partner, on_host])
        order = np.flatnonzero(columns < count)
        order = order[np.argsort(rows[order], kind="stable")]
        layout = columns[order], np.searchsorted(rows[order], np.arange(n_centres + 1))
        return sparse.bsr_array((entries[order, None], *layout), shape=(n_centres, 3 * count)).tocsr()

    def _on_particles(self) -> tuple[Sparse, Array]:
        """J for the particles that move, and F″ of the centres."""
        return self._jacobian(self.source, self.n_moving), self._curvatures[: self._listing.sites.n_centres]

    def _on_sites(self) -> tuple[Sparse, Array]:
        """J for all sites, and F″ of the centres."""
        count = len(self.x)
        return self._jacobian(np.arange(count), count), self._curvatures[: self._listing.sites.n_centres]

    def pairwise_constants(self) -> Iterator[ForceConstants]:
        return super().force_constants()

    def force_constants(self) -> Iterator[ForceConstants]:
        yield from super().force_constants()
        jacobian, curvatures = self._on_sites()
        square = (jacobian.T @ (jacobian * curvatures[:, None])).tobsr((3, 3))
        i, j = np.arange(len(self.x)).repeat(np.diff(square.indptr)), square.indices
        yield ForceConstants(i[i < j], j[i < j], square.data[i < j])

    def _moments(self) -> Array:
        """A strain changes each density by Σⱼ Jⱼ ⊗ xⱼ, and that the gradient by Jᵀ F″ times as much."""
        jacobian, curvatures = self._on_sites()
        strained = np.einsum("ab,mc->mabc", np.eye(3), self._centred()).reshape(-1, 9)
        collective: Array = jacobian.T @ (curvatures[:, None] * (jacobian @ strained))
        return super()._moments() + collective.reshape(-1, 3, 3, 3)

    def add_hessian(self, hessian: Array) -> None:
        super().add_hessian(hessian)
        jacobian, curvatures = self._on_particles()
        if jacobian.nnz > _DENSE_ABOVE * np.prod(jacobian.shape):
            jacobian = jacobian.toarray()
        square = jacobian.T @ (jacobian * curvatures[:, None])
        hessian[: square.shape[0], : square.shape[0]] += (
            square.toarray() if sparse.issparse(square) else square
        )

    def operator(self) -> Operator:
        pairwise, (jacobian, curvatures) = super().operator(), self._on_particles()
        transposed = jacobian.T
        return lambda v: pairwise(v) + (transposed @ (curvatures * (jacobian @ v.ravel()))).reshape(-1, 3)


def _kernels(functions: PairFunctions, s: Array) -> Derivatives:
    """The values, a and b, each (3, p), of the two densities and of φ at the squared distances s (p,)."""
    inside = np.flatnonzero(np.sqrt(s) < functions.cutoff)
    r, kernels = np.sqrt(s[inside]), np.zeros((3, 3, len(s)))
    for index, function in enumerate(functions):
        if index == 1 and function == functions.at_first:
            kernels[:, 1] = kernels[:, 0]
        elif function:
            v, slope, curvature = function(r) if index < 2 else product(function(r), power(1.0, 1, 1 / r))
            a = slope / r
            for row, values in zip(kernels[:, index], (v, a, (curvature - a) / r**2), strict=True):
                row[inside] = values
    return kernels[0], kernels[1], kernels[2]
