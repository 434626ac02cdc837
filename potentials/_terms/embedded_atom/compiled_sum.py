"""The energy, forces and Hessian products of embedded atoms by compiled loops. It needs numba."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..._compiled import density_loops, hessian_loops
from ..._compiled.loops import Layout
from ..._compiled.pair_sum import in_threads, layout_of
from ..._model.forms import Array
from ..._sums.arrays import Operator
from ..._sums.contributions import ForceConstants, SiteSum
from .listing import DensityList
from .numpy_sum import DensitySum

_PREPARED: WeakKeyDictionary[DensityList, tuple[Layout, density_loops.Pieces]] = WeakKeyDictionary()


def compiled_sum(listing: DensityList, x: Array) -> SiteSum | None:
    """The sum with the sites at `x` (m, 3), or None if a pair lies where its pieces miss its function."""
    if listing not in _PREPARED:
        _PREPARED[listing] = layout_of(listing.pairs), _pieces(listing)
    (layout, pieces), size = _PREPARED[listing], len(listing.pairs)
    x = np.ascontiguousarray(x)
    jacobian = np.empty((len(listing.pairs.i), 2), np.uint64), np.empty(size, np.uint32), np.empty((size, 2))
    parts = in_threads(
        size, density_loops.sum_pairs_and_densities, x, layout, pieces, listing.share, jacobian
    )
    energies, gradients, densities, least = zip(*parts, strict=True)
    listing.refuse_coincident(min(least) ** 2, x)
    pair_energy, density = float(_added(energies).sum()), sum(densities, listing.background)
    if not math.isfinite(pair_energy + density.sum()):
        return None
    return _CompiledSum(listing, x, pair_energy, _added(gradients), density, jacobian)


def _pieces(listing: DensityList) -> density_loops.Pieces:
    """The functions of each group of pairs, laid out for the loops."""
    groups = [listing.functions(group) for group in listing.pairs.groups]
    rows, grids = [np.zeros((1, 4))], {}
    for function in dict.fromkeys(function for functions in groups for function in functions if function):
        (step, pieces), first = function.even_pieces(), sum(map(len, rows))
        grids[function] = function.cutoff, 1 / step, first, len(pieces) - 1
        rows.append(pieces)
    by_group = [[grids[function] if function else (0, 0, 0, 0) for function in each] for each in groups]
    return np.array(by_group, float).reshape(-1, 3, 4), np.vstack(rows)


class _CompiledSum(SiteSum):
    """The same as a `DensitySum`, to which it leaves what only small systems need."""

    def __init__(
        self,
        listing: DensityList,
        x: Array,
        pair_energy: float,
        pair_gradient: Array,
        densities: Array,
        jacobian: density_loops.Jacobian,
    ) -> None:
        self.x, self._listing, self._jacobian = x, listing, jacobian
        self._layout, self._pieces = _PREPARED[listing]
        embedding_energy, self._slopes, self._curvatures, self.out_of_range = listing.embed(densities, x)
        pair_gradient += self._by_jacobian(density_loops.density_gradient, self._slopes)
        energy, pairs = pair_energy + embedding_energy, listing.pairs
        super().__init__(x, pairs.source, pairs.n_moving, energy, pair_gradient[:, :3])

    def _by_jacobian(self, loop: Callable[..., Array], values: Array) -> Array:
        return _added(
            in_threads(len(self._listing.pairs), loop, self.x, self._layout, self._jacobian, values)
        )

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
        (bounds, partners_move, i, _, _, source), size = self._layout, len(self._listing.pairs)
        j, a, b = np.empty(size, np.uint32), np.empty(size), np.empty(size)
        starts = density_loops.effective_pairs(
            self.x, self._layout, self._pieces, self._listing.share, self._slopes, (j, a, b)
        )
        within_reach = bounds, partners_move, i, starts, j, source

        def product(v: Array) -> Array:
            moves = np.ascontiguousarray(v, dtype=float).reshape(self.n_moving, 3)
            pairwise = _added(in_threads(size, hessian_loops.multiply, self.x, within_reach, a, b, moves))
            on_sites = np.vstack([moves, np.zeros(3)]).take(self.source, axis=0)
            changes = self._curvatures * self._by_jacobian(density_loops.density_changes, on_sites)
            return pairwise + self.fold(self._by_jacobian(density_loops.density_gradient, changes)[:, :3])

        return product


def _added(parts: Sequence[Array]) -> Array:
    return sum(parts[1:], parts[0])
