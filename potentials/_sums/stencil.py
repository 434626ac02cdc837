"""The transfer between particles and a periodic grid, by B-splines."""

import math
from functools import cache, cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy.sparse import csr_array

from .._model.forms import Array
from .arrays import COLUMN, ROW, VOIGT, Indices

HIGHEST_ORDER = 12
_SLAB = 8  # Grid planes whose particles share one window along the last axis.


@cache
def spline_pieces(order: int, derivative: int) -> Array:
    """Column m is a derivative of the weight of a particle's m-th grid point, in powers of its offset t.

    The offset is in [−½, ½], from the middle of the particle's points.
    """
    pieces = np.zeros((order, order + 1))
    pieces[0, 1] = 1.0
    for size in range(2, order + 1):
        # Cox and de Boor's recursion. Column 0 stays zero, as the neighbour of the first point.
        m = np.arange(order)
        before = pieces[:, :-1]
        here = pieces[:, 1:]
        times_t = np.roll(before - here, 1, axis=0)
        pieces[:, 1:] = ((size - 0.5 - m) * before + (m + 0.5) * here + times_t) / (size - 1)
    return np.asarray(polynomial.polyder(pieces[:, 1:], derivative))


def spline_power(frequencies: Array, order: int) -> Array:
    """The splines' power spectrum at `frequencies` in cycles per grid step, with the aliases that count.

    Dividing a kernel by this leaves the energy without bias.
    """
    return np.asarray(sum(np.sinc(frequencies + alias) ** (2 * order) for alias in range(-3, 4)))


class SplineStencil:
    """Particles at the coordinates `u` (n, 3) of a grid of some `shape`, each touching order³ points.

    The weights along the first two axes form a sparse matrix, which multiplies dense windows
    along the third. So nothing of size n·order³ is ever stored.

    Attributes:
        points: (3, n, order) each particle's points along each axis.
        value, slope: (3, n, order) their weights, and the weights' derivatives.
    """

    def __init__(self, shape: tuple[int, ...], order: int, u: Array) -> None:
        self.shape = shape
        self._order = order
        self._slabs = math.ceil(shape[2] / _SLAB)
        self._width = _SLAB + order - 1
        first = np.floor(u.T)
        self.points: Indices = np.empty((3, len(u), order), np.int32)
        for out, start, size in zip(self.points, first.astype(np.intp), shape, strict=True):
            windows = (np.arange(size)[:, None] + np.arange(order)) % size
            windows.astype(np.int32).take(start % size, axis=0, out=out, mode="clip")
        self._powers = np.ones((order, u.size))
        offsets = (u.T - first - 0.5).ravel()
        for power in range(1, order):
            np.multiply(self._powers[power - 1], offsets, out=self._powers[power])
        self.value, self.slope = self._weights(0), self._weights(1)

    @cached_property
    def planes(self) -> Indices:
        """The plane that each entry along the last axis of this stencil's grids stands for; some repeat."""
        return (_SLAB * np.arange(self._slabs)[:, None] + np.arange(self._width)).ravel() % self.shape[2]

    def _weights(self, derivative: int) -> Array:
        pieces = spline_pieces(self._order, derivative)
        return (self._powers[: len(pieces)].T @ pieces).reshape(self.points.shape)

    def _matrix(self, x: Array, y: Array) -> Any:
        """The sparse (n, columns × slabs) products of the (n, order) weights along the first two axes."""
        size = self._slabs * self.shape[0] * self.shape[1]
        return csr_array((np.einsum("nu,nv->nuv", x, y).ravel(), *self._layout), shape=(len(x), size))

    @cached_property
    def _layout(self) -> tuple[Indices, Indices]:
        """The column indices and row starts of `_matrix`. A column is (x, y, slab) in one number."""
        rows = self.points[0] * (self.shape[1] * self._slabs) + self.points[2, :, :1] // _SLAB
        columns = rows.repeat(self._order, axis=1)
        columns += np.tile(self.points[1] * self._slabs, self._order)
        return columns.ravel(), np.arange(len(rows) + 1, dtype=np.int32) * self._order**2

    def _window(self, z: Array) -> Array:
        """The (n, order) weights along the last axis, placed in their slabs' windows as (n, width)."""
        window = np.zeros((len(z), self._width))
        np.put_along_axis(window, self.points[2, :, :1] % _SLAB + np.arange(self._order), z, axis=1)
        return window

    @cached_property
    def _factors(self) -> list[tuple[Any, Array]]:
        """The matrix and the window of the derivative along each axis."""
        x, y, z = self.value
        dx, dy, dz = self.slope
        window = self._window(z)
        return [
            (self._matrix(dx, y), window),
            (self._matrix(x, dy), window),
            (self._matrix(x, y), self._window(dz)),
        ]

    def spread(self, charges: Array) -> Array:
        """The grid of `charges` (n,)."""
        (_, window), _, (matrix, _) = self._factors  # The two that are not differentiated.
        grid: Array = matrix.T @ (charges[:, None] * window)
        return grid.reshape(*self.shape[:2], -1)

    def spread_dipoles(self, dipoles: Array) -> Array:
        """The grid of `dipoles` (n, 3), which are in grid units."""
        parts = (m.T @ (p[:, None] * z) for (m, z), p in zip(self._factors, dipoles.T, strict=True))
        grid: Array = reduce(iadd, parts)
        return grid.reshape(*self.shape[:2], -1)

    def gather(self, grid: Array) -> Array:
        """The (n, 3) gradient, in grid units, of the function that `grid` gives at the particles."""
        windows = grid.reshape(-1, self._width)
        return np.column_stack([np.einsum("nw,nw->n", matrix @ windows, z) for matrix, z in self._factors])

    def curvature(self, grid: Array) -> Array:
        """The (n, 3, 3) second derivatives of the same."""
        weights = (self.value, self.slope, self._weights(2))
        windows = grid.reshape(-1, self._width)
        components = []
        for a, b in zip(ROW, COLUMN, strict=True):
            # Along each axis, the weights are differentiated as often as it is among a and b.
            x, y, z = (weights[(a, b).count(axis)][axis] for axis in range(3))
            components.append(np.einsum("nw,nw->n", self._matrix(x, y) @ windows, self._window(z)))
        return np.column_stack(components)[:, VOIGT]
