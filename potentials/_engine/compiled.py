"""The assembler with its hot loops compiled, and shared among threads on long lists."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from weakref import WeakKeyDictionary

import numba
import numpy as np

from .._forms import Array
from . import kernels
from .assembler import Operator, PairSum
from .pairs import PairList
from .particles import Indices
from .tables import Table, tabulate

T = TypeVar("T")

_PAIRS_PER_THREAD = 100_000  # Fewer do not repay starting one.
_TABLES: WeakKeyDictionary[PairList, list[Table]] = WeakKeyDictionary()


def _threads() -> int:
    """Follow NUMBA_NUM_THREADS, or else OMP_NUM_THREADS as BLAS does, or else the cores that are ours."""
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(variable, "")).isdecimal():
            return int(value)
    return int(numba.config.NUMBA_NUM_THREADS)


class CompiledSum(PairSum):
    """A `PairSum` by table look-up."""

    compiled = True

    def _in_threads(self, work: Callable[[int, Indices, Indices, Array], T]) -> tuple[list[T], Array]:
        """Call `work(group, i, starts, out)` on all runs. Return the results, and the (m, 3) sum of `out`.

        The threads end with the call. numba's own pool would outlive it, and does not survive a fork.
        """
        pairs = self.pairs
        count = len(pairs) // _PAIRS_PER_THREAD
        count = max(min(count, _threads()), 1) if count > 1 else 1

        def share(part: int) -> tuple[list[T], Array]:
            out, results = np.zeros(3 * pairs.n_sites), []
            for index, group in enumerate(pairs.groups):
                start, size = group.runs.start, group.runs.stop - group.runs.start
                low, high = start + size * part // count, start + size * (part + 1) // count
                results.append(work(index, pairs.i[low:high], pairs.starts[low : high + 1], out))
            return results, out

        if count == 1:
            results, total = share(0)
        else:
            with ThreadPoolExecutor(count - 1) as pool:
                others = pool.map(share, range(1, count))
                results, total = share(0)
                for more, out in others:
                    results += more
                    total += out
        return results, total.reshape(-1, 3)

    def _sum(self) -> tuple[float, Array]:
        x, j, groups = self.x.ravel(), self.pairs.j, self.pairs.groups
        if (tables := _TABLES.get(self.pairs)) is None:
            # Without a cutoff, a table ends well beyond the farthest pair.
            far = 4.0 ** math.ceil(math.log(2 * np.ptp(x) + 20, 4)) if groups else 0.0
            tables = _TABLES[self.pairs] = [
                tabulate(g.interaction, g.interaction.cutoff if g.interaction.cutoff < math.inf else far)
                for g in groups
            ]

        def work(index: int, i: Indices, starts: Indices, out: Array) -> tuple[int, float, float]:
            table, free = tables[index], groups[index].free
            return index, *kernels.sum_pairs(
                x, i, starts, j, free, table.first, table.rows, self._a, self._b, out
            )

        results, gradient = self._in_threads(work)
        if not all(math.isfinite(energy) for _, energy, _ in results):
            return super()._sum()  # A pair lies where its table does not hold.
        for index, _, closest in results:
            self.closest[index] = min(self.closest[index], closest)
        return math.fsum(energy for _, energy, _ in results), gradient

    def _add_hessian(self, hessian: Array) -> None:
        pairs, x = self.pairs, self.x.ravel()
        for group in pairs.groups:
            i, starts = pairs.i[group.runs], pairs.starts[group.runs.start : group.runs.stop + 1]
            kernels.add_hessian(x, i, starts, pairs.j, group.free, pairs.source, self._a, self._b, hessian)

    def operator(self) -> Operator:
        pairs, x = self.pairs, self.x.ravel()

        def product(v: Array) -> Array:
            moves = pairs.spread(v).ravel()

            def work(index: int, i: Indices, starts: Indices, out: Array) -> None:
                kernels.multiply(x, i, starts, pairs.j, self._a, self._b, moves, out)

            return pairs.fold(self._in_threads(work)[1])

        return product
