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

from ..._model.forms import Array, Derivatives, power, product
from ..._sums.arrays import Indices, Operator, sum_rows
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
        listing = self._listing
        energy = 0.0
        densities = self._listing.background.copy()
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

        self._density_slopes = a[:2]
        gradient = np.zeros((3, self.pairs.n_sites))
        # Those of φ become those of ψ.
        self._a = a[2]
        self._b = b[2]
        for chunk, d in self.vectors():
            i = chunk.first_sites
            j = chunk.j.astype(np.intp)
            part = chunk.pairs
            weights = np.array([slopes[i], slopes[j], listing.share[i] + listing.share[j]])
            self._a[part] = np.einsum("fp,fp->p", weights, a[:, part])
            self._b[part] = np.einsum("fp,fp->p", weights, b[:, part])
            chunk.scatter(d * self._a[part], gradient, -1)
        return energy + embedding_energy, gradient.T, closest

    def _jacobian(self, column: Indices, count: int) -> Sparse:
        """J (centres, 3·count), with each site in its `column` (m,), or left out from `count` on."""
        n_centres = self._listing.sites.n_centres
        i = self.pairs.first_sites()
        j = self.pairs.j.astype(np.intp)
        # Each pair once for every centre in it that gets a density from the other site.
        acts = (self._density_slopes != 0) & np.array([i < n_centres, j < n_centres])
        on_first, on_second = acts
        host = np.append(i[on_first], j[on_second])
        partner = np.append(j[on_first], i[on_second])
        by_partner = self._density_slopes[acts][:, None] * (self.x[partner] - self.x[host])
        by_host = -sum_rows(host, by_partner, n_centres)

        rows = np.append(host, np.arange(n_centres))
        columns = np.append(column[partner], column[:n_centres])
        entries = np.vstack([by_partner, by_host])
        kept = np.flatnonzero(columns < count)
        order = kept[np.argsort(rows[kept], kind="stable")]
        row_starts = np.searchsorted(rows[order], np.arange(n_centres + 1))
        blocks = entries[order, None]
        return sparse.bsr_array((blocks, columns[order], row_starts), shape=(n_centres, 3 * count)).tocsr()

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
        yield ForceConstants.from_sparse(jacobian.T @ (jacobian * curvatures[:, None]))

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
        size = 3 * self.n_moving
        hessian[:size, :size] += square.toarray() if sparse.issparse(square) else square

    def operator(self) -> Operator:
        pairwise = super().operator()
        jacobian, curvatures = self._on_particles()
        transposed = jacobian.T
        return lambda v: pairwise(v) + (transposed @ (curvatures * (jacobian @ v.ravel()))).reshape(-1, 3)


def _kernels(functions: PairFunctions, s: Array) -> Derivatives:
    """The values, a and b, each (3, p), of the two densities and of φ at the squared distances s (p,)."""
    inside = np.flatnonzero(np.sqrt(s) < functions.cutoff)
    r = np.sqrt(s[inside])
    at_first = functions.at_first(r) if functions.at_first else None
    if functions.at_second == functions.at_first:
        at_second = at_first
    else:
        at_second = functions.at_second(r) if functions.at_second else None
    phi = product(functions.r_times_energy(r), power(1.0, 1, 1 / r)) if functions.r_times_energy else None

    values, a, b = np.zeros((3, 3, len(s)))
    for row, derivatives in enumerate((at_first, at_second, phi)):
        if derivatives:
            value, slope, curvature = derivatives
            slope_over_r = slope / r
            values[row][inside] = value
            a[row][inside] = slope_over_r
            b[row][inside] = (curvature - slope_over_r) / r**2
    return values, a, b
