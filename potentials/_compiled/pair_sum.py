"""The pair sum with its hot loops compiled, and shared among threads on long lists.

With all the compiled loops, the zirconia of `benchmarks.speed` relaxes in under half of NumPy's time.
"""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numba
import numpy as np

from .._model.forms import Array
from .._sums.arrays import VOIGT, Operator
from .._sums.contributions import ForceConstants
from .._sums.pair_sum import PairSum
from .._sums.pairs import PairList
from . import hessian_loops
from .energy_loop import Tables, sum_field, sum_tables
from .loops import Layout
from .tables import tabulate_all

T = TypeVar("T")

_PAIRS_PER_THREAD = 100_000  # Fewer do not repay starting one.
_ROOM_TO_MOVE = 20.0  # Å, by which ions may draw apart before they leave a table without a cutoff.
_PREPARED: WeakKeyDictionary[PairList, tuple[Layout, Tables]] = WeakKeyDictionary()


def _threads() -> int:
    """Follow NUMBA_NUM_THREADS, or else OMP_NUM_THREADS as BLAS does, or else the cores that are ours."""
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(variable, "")).isdecimal():
            return int(value)
    return int(numba.config.NUMBA_NUM_THREADS)


def in_threads(n_pairs: int, loop: Callable[..., T], *arguments: Any) -> list[T]:
    """Call the loop on each part of the runs.

    The threads end with the call. numba's own pool would outlive it, and does not survive a fork.
    """
    count = n_pairs // _PAIRS_PER_THREAD
    if count > 1:
        count = min(count, _threads())
    if count < 2:
        return [loop(*arguments, 0, 1)]
    with ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(loop, *arguments, part, count) for part in range(1, count)]
        return [loop(*arguments, 0, count), *(other.result() for other in others)]


def added(parts: Sequence[Array]) -> Array:
    """The sum of the threads' arrays."""
    return sum(parts[1:], parts[0])


def layout_of(pairs: PairList) -> Layout:
    """The list as the loops take it."""
    bounds = np.array([0, *(group.runs.stop for group in pairs.groups)], np.intp)
    partners_move = np.array([group.partners_move for group in pairs.groups], bool)
    source = pairs.source if pairs.has_images else pairs.source[: pairs.n_moving]
    return Layout(bounds, partners_move, pairs.i, pairs.starts, pairs.padded_j, source.astype(np.intp))


def _prepare(pairs: PairList, x: Array) -> tuple[Layout, Tables]:
    # Without a cutoff, a table ends well beyond the farthest pair. A power of four lets lists share tables.
    far = 4.0 ** math.ceil(math.log(2 * np.ptp(x) + _ROOM_TO_MOVE, 4))
    return layout_of(pairs), tabulate_all(tuple(group.interaction for group in pairs.groups), far)


class CompiledPairSum(PairSum):
    """A `PairSum` by table look-up, for a list that is not empty.

    Attributes:
        tables_hold: False if a pair lies where its table misses the interaction, so that NumPy has summed.
    """

    compiled = True

    def _in_threads(self, loop: Callable[..., T], *arguments: Any) -> list[T]:
        return in_threads(len(self.pairs), loop, self.x, self._layout, *arguments)

    def _sum(self) -> tuple[float, Array, Array]:
        if self.pairs not in _PREPARED:
            _PREPARED[self.pairs] = _prepare(self.pairs, self.x)
        self._layout, tables = _PREPARED[self.pairs]
        self._summed_blocks: Array | None = None
        if self.pairs.all_partners_fixed:
            energies, gradients, closest, blocks = zip(*self._in_threads(sum_field, tables), strict=True)
            self._summed_blocks = added(blocks)
        else:
            self._a = np.empty(len(self.pairs))
            self._b = np.empty(len(self.pairs))
            parts = self._in_threads(sum_tables, tables, self._a, self._b)
            energies, gradients, closest = zip(*parts, strict=True)
        energy = float(added(energies).sum())
        self.tables_hold = math.isfinite(energy)
        if not self.tables_hold:
            self._summed_blocks = None
            return super()._sum()
        return energy, added(gradients)[:, :3], reduce(np.minimum, closest)

    def force_constants(self) -> Iterator[ForceConstants]:
        if self._summed_blocks is None:
            return super().force_constants()
        return PairSum(self.pairs, self.x).force_constants()  # No pair's a and b were kept.

    def _own_blocks(self) -> Array:
        if self._summed_blocks is None:
            return super()._own_blocks()
        return self.fold(self._summed_blocks)[:, VOIGT]

    def _add_hessian(self, hessian: Array) -> None:
        hessian_loops.add_hessian(self.x, self._layout, self._a, self._b, hessian)

    def _operator(self) -> Operator:
        def product(v: Array) -> Array:
            moves = np.ascontiguousarray(v, dtype=float)
            if moves.shape != self.gradient.shape:  # The loop checks no index.
                raise ValueError(f"The moves must have the shape {self.gradient.shape}, not {moves.shape}.")
            return added(self._in_threads(hessian_loops.multiply, self._a, self._b, moves))

        return product
