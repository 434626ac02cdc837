"""The search for pairs by bins. It saves a fifth of relaxing a large cell of argon or iron."""

from typing import NamedTuple

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices
from .._sums.neighbours import ROUNDED_UP, require_pairs
from .loops import compiled, unsigned

_DIVISIONS = 2  # Bins to a radius.
_BATCH = 250_000  # Pairs that one call lists, after which the memory for all is judged.


class _Bins(NamedTuple):
    """m points, sorted into the boxes of a grid.

    Attributes:
        of_point: (m,) each point's bin.
        order: (m,) the points, bin by bin.
        x: (3, m) their positions in that order.
        starts: Where each bin begins in that order.
        columns: From a bin to the first bin of each column along z that lies within the radius.
    """

    of_point: Indices
    order: Indices
    x: Array
    starts: Indices
    columns: Indices


def _sort_into_bins(x: Array, radius: float) -> _Bins:
    """For points at `x` (3, m)."""
    offsets = x - x.min(axis=1, keepdims=True)
    # Wider bins keep scattered points from needing many more bins than there are points.
    widths = np.maximum(radius / _DIVISIONS, offsets.max(axis=1) / (2 * np.cbrt(x.shape[1])))
    places = (offsets / widths[:, None]).astype(np.intp) + _DIVISIONS  # Empty bins surround the others.
    shape = places.max(axis=1) + _DIVISIONS + 1
    of_point = np.ravel_multi_index(tuple(places), tuple(shape))
    order = np.argsort(of_point, kind="stable").astype(np.int32)
    starts = np.append(0, np.cumsum(np.bincount(of_point, minlength=shape.prod())))
    # Bins that follow each other along z hold their points side by side, so a column of them is one range.
    steps = np.arange(-_DIVISIONS, _DIVISIONS + 1)
    columns = np.ravel((steps[:, None] * shape[1] + steps) * shape[2] - _DIVISIONS)
    return _Bins(of_point, order, np.ascontiguousarray(x.take(order, axis=1)), starts, columns)


def find_pairs(x: Array, radius: float, n_first: int) -> tuple[Indices, Indices]:
    """The pairs i < j of the points `x` (m, 3) within `radius`, with i below `n_first`, in ascending i."""
    if not n_first:
        return np.zeros(0, np.int32), np.zeros(0, np.int32)
    components = np.ascontiguousarray(x.T)
    bins = _sort_into_bins(components, radius)
    counts = np.zeros(n_first, np.intp)
    buffer = np.empty(len(x) + _BATCH, np.int32)
    partners = []
    row = 0
    while row < n_first:
        row, size = _list_partners(components, bins, radius**2 * ROUNDED_UP, row, counts, buffer)
        partners.append(buffer[:size].copy())
        # With i < j, the rows so far may have twice their share of the pairs.
        require_pairs(max(1, n_first / row / 2) * counts.sum(), radius)
    return np.arange(n_first, dtype=np.int32).repeat(counts), np.concatenate(partners)


@compiled
def _list_partners(
    x: Array, bins: _Bins, largest_square: float, row: int, counts: Indices, out: Indices
) -> tuple[int, int]:
    """List the partners from `row` on, until `out` may overflow. Return the next row and their number."""
    of_point, order, binned, starts, columns = bins
    size = unsigned(0)
    while row < len(counts) and size + unsigned(len(order)) < unsigned(len(out)):
        size_before = size
        own_x, own_y, own_z = x[0, row], x[1, row], x[2, row]
        for column in columns:
            first = of_point[row] + column
            for k in range(unsigned(starts[first]), unsigned(starts[first + 2 * _DIVISIONS + 1])):
                s = (binned[0, k] - own_x) ** 2 + (binned[1, k] - own_y) ** 2 + (binned[2, k] - own_z) ** 2
                out[size] = order[k]  # Kept only if the size grows, which spares a branch.
                size += unsigned((s <= largest_square) & (order[k] > row))
        counts[row] = size - size_before
        row += 1
    return row, int(np.int64(size))
