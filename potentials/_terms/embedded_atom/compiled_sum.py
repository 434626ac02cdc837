"""The energy, forces and Hessian products of embedded atoms by compiled loops. It needs numba."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from ..._compiled import density_loops, hessian_loops
from ..._compiled.loops import Layout
from ..._compiled.pair_sum import added, in_threads, layout_of
from ..._model.forms import Array
from ..._sums.arrays import Operator
from ..._sums.contributions import ForceConstants, SiteSum
from .functions import Function
from .listing import DensityList
from .numpy_sum import DensitySum

_PREPARED: WeakKeyDictionary[DensityList, tuple[Layout, density_loops.Pieces]] = WeakKeyDictionary()


def compiled_sum(listing: DensityList, x: Array) -> SiteSum | None:
    """The sum with the sites at `x` (m, 3), or None if a pair lies where its pieces miss its function."""
    if listing not in _PREPARED:
        _PREPARED[listing] = layout_of(listing.pairs), _pieces(listing)
    layout, pieces = _PREPARED[listing]
    n_pairs = len(listing.pairs)
    x = np.ascontiguousarray(x)
    jacobian = density_loops.DensityJacobian(
        extents=np.empty((len(layout.i), 2), np.uint64),
        partners=np.empty(n_pairs, np.uint32),
        slopes=np.empty((n_pairs, 2)),
    )
    parts = in_threads(
        n_pairs, density_loops.sum_pairs_and_densities, x, layout, pieces, listing.share, jacobian
    )
    energies, gradients, densities, least = zip(*parts, strict=True)
    listing.refuse_coincident(min(least) ** 2, x)
    pair_energy = float(added(energies).sum())
    density = sum(densities, listing.background)
    if not math.isfinite(pair_energy + density.sum()):
        return None
    return _CompiledSum(listing, x, pair_energy, added(gradients), density, jacobian)


def _pieces(listing: DensityList) -> density_loops.Pieces:
    """The functions of each group of pairs, laid out for the loops."""
    groups = [listing.functions(group) for group in listing.pairs.groups]
    cubics = [np.zeros((1, 4))]
    grids: dict[Function | None, tuple[float, ...]] = {None: (0, 0, 0, 0)}
    for function in chain.from_iterable(groups):
        if function and function not in grids:
            step, pieces = function.even_pieces()
            first_piece = sum(map(len, cubics))
            grids[function] = function.cutoff, 1 / step, first_piece, len(pieces) - 1
            cubics.append(pieces)
    by_group = [[grids[function] for function in functions] for functions in groups]
    return density_loops.Pieces(np.array(by_group, float).reshape(-1, 3, 4), np.vstack(cubics))


class _CompiledSum(SiteSum):
    """The same as a `DensitySum`, to which it leaves what only small systems need."""

    def __init__(
        self,
        listing: DensityList,
        x: Array,
        pair_energy: float,
        pair_gradient: Array,
        densities: Array,
        jacobian: density_loops.DensityJacobian,
    ) -> None:
        self.x = x
        self._listing = listing
        self._jacobian = jacobian
        self._layout, self._pieces = _PREPARED[listing]
        embedding_energy, self._slopes, self._curvatures, self.out_of_range = listing.embed(densities, x)
        pair_gradient += self._by_jacobian(density_loops.density_gradient, self._slopes)
        energy = pair_energy + embedding_energy
        super().__init__(x, listing.pairs.source, listing.pairs.n_moving, energy, pair_gradient[:, :3])

    def _by_jacobian(self, loop: Callable[..., Array], values: Array) -> Array:
        return added(in_threads(len(self._listing.pairs), loop, self.x, self._layout, self._jacobian, values))

    @cached_property
    def _in_numpy(self) -> DensitySum:
        return DensitySum(self._listing, self.x)

    def force_constants(self) -> Iterator[ForceConstants]:
        return self._in_numpy.force_constants()

    def pairwise_constants(self) -> Iterator[ForceConstants]:
        return self._in_numpy.pairwise_constants()

    def strain_blocks(self) -> tuple[Array, Array]:
        return self._in_numpy.strain_blocks()

    def add_hessian(self, hessian: Array) -> None:
        self._in_numpy.add_hessian(hessian)

    def operator(self) -> Operator:
        starts, j, a, b = density_loops.effective_pairs(
            self.x, self._layout, self._pieces, self._listing.share, self._slopes
        )
        within_reach = self._layout._replace(starts=starts, j=j)
        n_pairs = len(self._listing.pairs)

        def product(v: Array) -> Array:
            moves = np.ascontiguousarray(v, dtype=float).reshape(self.n_moving, 3)
            pairwise = added(in_threads(n_pairs, hessian_loops.multiply, self.x, within_reach, a, b, moves))
            on_sites = np.vstack([moves, np.zeros(3)]).take(self.source, axis=0)
            changes = self._curvatures * self._by_jacobian(density_loops.density_changes, on_sites)
            return pairwise + self.fold(self._by_jacobian(density_loops.density_gradient, changes)[:, :3])

        return product
