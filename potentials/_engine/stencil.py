"""The transfer between particles and a periodic grid, by B-splines."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from .._forms import Array
from .particles import Indices

_SLAB = 4  # Grid planes whose particles share one window along the last axis.


@cache
def spline_pieces(order: int) -> Array:
    """(order, order): column m is the weight of a particle's m-th grid point, in powers of its offset t.

    The offset is in [−½, ½], from the middle of the particle's points.
    """
    pieces = np.zeros((order, order + 1))
    pieces[0, 1] = 1.0
    for size in range(2, order + 1):
        # Cox and de Boor's recursion. Column 0 stays zero, as the neighbour of the first point.
        m, before, here = np.arange(order), pieces[:, :-1], pieces[:, 1:]
        times_t = np.roll(before - here, 1, axis=0)
        pieces[:, 1:] = ((size - 0.5 - m) * before + (m + 0.5) * here + times_t) / (size - 1)
    return pieces[:, 1:]


def spline_weights(u: Array, shape: tuple[int, ...], order: int, count: int) -> tuple[Indices, list[Array]]:
    """For grid coordinates `u` (3, n): the (3, n, order) points, and `count` derivatives of their weights."""
    first = np.floor(u)
    points = (first.astype(np.intp)[:, :, None] + np.arange(order)) % np.array(shape)[:, None, None]
    powers = np.ones((order, u.size))
    for power in range(1, order):
        np.multiply(powers[power - 1], (u - first - 0.5).ravel(), out=powers[power])
    pieces = (polynomial.polyder(spline_pieces(order), m) for m in range(count))
    return points, [(powers[: len(piece)].T @ piece).reshape(points.shape) for piece in pieces]


class Stencil:
    """Each particle's `points` along each axis with their weights' `value` and `slope`, all (3, n, order).

    The weights along the first two axes form a sparse matrix, which multiplies dense windows
    along the third. So nothing of size n·order³ is ever stored.
    """

    def __init__(self, shape: tuple[int, ...], points: Indices, value: Array, slope: Array) -> None:
        self.shape, self.points, self.value, self.slope = shape, points, value, slope
        self._slabs, self._width = -(-shape[2] // _SLAB), _SLAB + points.shape[2] - 1
        self.padded = shape[0], shape[1], (self._slabs - 1) * _SLAB + self._width

    @cached_property
    def _factors(self) -> tuple[Any, Array, Array]:
        """The sparse rows XY, X'Y and XY' of all particles, and their (n, width) windows Z and Z'."""
        from scipy.sparse import csr_array

        _, n, order = self.points.shape
        slab, offset = np.divmod(self.points[2, :, :1], _SLAB)
        first = ((slab * self.shape[0] + self.points[0]) * self.shape[1]).astype(np.int32)
        columns = first[:, :, None] + self.points[1, :, None, :].astype(np.int32)
        data = np.empty((3, n, order, order))
        for out, x, y in zip(
            data, (self.value, self.slope, self.value), (self.value, self.value, self.slope), strict=True
        ):
            np.einsum("nu,nv->nuv", x[0], y[1], out=out)
        starts = np.arange(3 * n + 1, dtype=np.int32) * order**2
        size = self._slabs * self.shape[0] * self.shape[1]
        matrix = csr_array((data.ravel(), np.tile(columns.ravel(), 3), starts), shape=(3 * n, size))
        windows = np.zeros((2, n, self._width))
        windows[:, np.arange(n)[:, None], offset + np.arange(order)] = self.value[2], self.slope[2]
        return matrix, windows[0], windows[1]

    def spread(self, charges: Array | None = None, dipoles: Array | None = None) -> Array:
        """The grid of either `charges` (n,), or `dipoles` (n, 3) in grid units."""
        padded, size = self._spread(charges, dipoles), self.shape[2]
        grid = padded[:, :, :size]
        for start in range(size, padded.shape[2], size):
            overhang = padded[:, :, start : start + size]
            grid[:, :, : overhang.shape[2]] += overhang
        return grid

    def _spread(self, charges: Array | None, dipoles: Array | None) -> Array:
        matrix, z, dz = self._factors
        if charges is not None:
            slabs = matrix[: len(z)].T @ (charges[:, None] * z)
        else:
            assert dipoles is not None
            slabs = matrix.T @ np.vstack([dipoles[:, 2:] * dz, dipoles[:, :1] * z, dipoles[:, 1:2] * z])
        grid = np.zeros(self.padded)
        for index, slab in enumerate(slabs.reshape(self._slabs, *self.shape[:2], self._width)):
            grid[:, :, index * _SLAB : index * _SLAB + self._width] += slab
        return grid

    def gather(self, grid: Array) -> Array:
        """The (n, 3) gradient, in grid units, of the function that `grid` gives at the particles."""
        matrix, z, dz = self._factors
        padded = grid.take(np.arange(self.padded[2]), axis=2, mode="wrap")
        slabs = np.stack([padded[:, :, k * _SLAB : k * _SLAB + self._width] for k in range(self._slabs)])
        plain, along_x, along_y = (matrix @ slabs.reshape(-1, self._width)).reshape(3, *z.shape)
        return np.column_stack(
            [np.einsum("nw,nw->n", *factors) for factors in ((along_x, z), (along_y, z), (plain, dz))]
        )
