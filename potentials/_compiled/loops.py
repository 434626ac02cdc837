"""What the compiled loops share: their decorators, the layout of a `PairList`, and arrays of quads.

Indices are unsigned, which spares a test for negative ones. numba makes a float of an unsigned number plus a
signed one, so small numbers are written `ONE` to `FOUR`.

numba's cache notices a change in a loop's own file only. After changing this file or `quads`, or renaming
a named tuple that a loop takes, delete the `*.nbi` files in `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import numba
import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices, Mask
from .quads import Quad, lane, load_at, store_at

P = ParamSpec("P")
R = TypeVar("R")

unsigned: Any = np.uint64
ONE, TWO, THREE, FOUR = map(unsigned, (1, 2, 3, 4))


class Layout(NamedTuple):
    """A `PairList` as plain arrays. A thread takes one `part` of `count` of each group's runs.

    Attributes:
        bounds: Group g has the runs from `bounds[g]` to `bounds[g + 1]`.
        partners_move: For each group, whether its second sites move.
        i, starts, j: Run r joins the site `i[r]` to the sites `j[starts[r]:starts[r + 1]]`. `j` is padded.
        source: The particle that each site moves with, as far as the last site that moves.
    """

    bounds: Indices
    partners_move: Mask
    i: Indices
    starts: Indices
    j: Indices
    source: Indices


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use. Threads may run the result side by side, and NaN keeps its meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Callable[P, R], numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is no folder to write the cache to.
        return cast(Callable[P, R], numba.njit(**options)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A part of a compiled loop. Python cannot call it, which shortens the compilation."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Callable[P, R], numba.njit(error_model="numpy", **options)(function))


@inlined
def runs_of_part(bounds: Indices, group: int, part: int, count: int) -> range:
    """One thread's share of the runs of a group."""
    start = bounds[group]
    size = bounds[group + 1] - start
    return range(start + size * part // count, start + size * (part + 1) // count)


@inlined
def room_for_a_run(starts: Indices) -> int:
    """The length of the longest run, and a quad more."""
    longest = 0
    for run in range(len(starts) - 1):
        longest = max(longest, starts[run + 1] - starts[run])
    return longest + 4


@inlined
def as_quads(x: Array) -> Array:
    """(m, 3) vectors as (m, 4). numba aligns its arrays for vector loads, which NumPy does not."""
    quads = np.empty((len(x), 4))
    for n in range(len(x)):
        for axis in range(3):
            quads[n, axis] = x[n, axis]
        quads[n, 3] = 0.0
    return quads


@inlined
def quads_in(size: int) -> Any:
    """How many quads hold `size` numbers."""
    return (unsigned(size) + THREE) // FOUR


@inlined
def load(array: Array, n: int) -> Quad:
    """The n-th quad of a contiguous array."""
    return load_at(array, FOUR * unsigned(n))


@inlined
def store(array: Array, n: int, quad: Quad) -> None:
    """Set the n-th quad of a contiguous array."""
    store_at(array, FOUR * unsigned(n), quad)


@inlined
def accumulate(array: Array, n: int, quad: Quad) -> None:
    """Add to the n-th quad of a contiguous array."""
    store(array, n, load(array, n) + quad)


@inlined
def total(quad: Quad) -> float:
    """The sum of the four lanes."""
    return float((lane(quad, 0) + lane(quad, 2)) + (lane(quad, 1) + lane(quad, 3)))
