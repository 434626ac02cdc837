"""The search for pairs by bins. In NumPy it takes a third of the time of relaxing a large uncharged cell."""

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices
from .._sums.neighbours import require_pairs
from .loops import compiled, unsigned

_DIVISIONS = 2  # Bins to a radius.
_BATCH = 250_000  # Pairs that one call lists.


def find_pairs(x: Array, radius: float, n_first: int) -> tuple[Indices, Indices]:
    """The pairs i < j of the points `x` (m, 3) within `radius`, with i below `n_first`, in ascending i."""
    if not n_first:
        return np.zeros(0, np.int32), np.zeros(0, np.int32)
    components = np.ascontiguousarray(x.T)
    offsets = components - components.min(axis=1, keepdims=True)
    # Wider bins keep scattered points from needing more bins than there are points.
    widths = np.maximum(radius / _DIVISIONS, offsets.max(axis=1) / (2 * np.cbrt(len(x))))
    places = (offsets / widths[:, None]).astype(np.intp) + _DIVISIONS  # Empty bins surround the others.
    shape = places.max(axis=1) + _DIVISIONS + 1
    bins = np.ravel_multi_index(tuple(places), tuple(shape))
    order = np.argsort(bins, kind="stable").astype(np.int32)
    starts = np.append(0, np.cumsum(np.bincount(bins, minlength=shape.prod())))
    # Bins that follow each other along z hold their points side by side, so a column of them is one range.
    steps = np.arange(-_DIVISIONS, _DIVISIONS + 1)
    columns = np.ravel((steps[:, None] * shape[1] + steps) * shape[2] - _DIVISIONS)
    binned = np.ascontiguousarray(components.take(order, axis=1))
    counts, partners, row = np.zeros(n_first, np.intp), [], 0
    buffer = np.empty(len(x) + _BATCH, np.int32)
    while row < n_first:
        row, size = _list_partners(
            components, bins, binned, order, starts, columns, radius, row, counts, buffer
        )
        partners.append(buffer[:size].copy())
        # With i < j, the rows so far may have twice their share of the pairs.
        require_pairs(max(1, n_first / row / 2) * counts.sum(), radius)
    return np.arange(n_first, dtype=np.int32).repeat(counts), np.concatenate(partners)


@compiled
def _list_partners(
    x: Array,
    bins: Indices,
    binned: Array,
    order: Indices,
    starts: Indices,
    columns: Indices,
    radius: float,
    row: int,
    counts: Indices,
    out: Indices,
) -> tuple[int, int]:
    """List the partners from `row` on, until `out` may overflow. Return the next row and their number."""
    size, limit = unsigned(0), radius * radius * (1 + 1e-12)
    while row < len(counts) and size + unsigned(len(order)) < unsigned(len(out)):
        before, own_x, own_y, own_z = size, x[0, row], x[1, row], x[2, row]
        for column in columns:
            first = bins[row] + column
            for k in range(unsigned(starts[first]), unsigned(starts[first + 2 * _DIVISIONS + 1])):
                s = (binned[0, k] - own_x) ** 2 + (binned[1, k] - own_y) ** 2 + (binned[2, k] - own_z) ** 2
                out[size] = order[k]  # Kept only if the size grows, which spares a branch.
                size += unsigned((s <= limit) & (order[k] > row))
        counts[row] = size - before
        row += 1
    return row, int(np.int64(size))
