"""The transfer between particles and a grid, compiled. It saves over a third of relaxing a large ionic cell.

A particle's points along the last axis lie side by side, and are taken as one line of three quads.
"""

from functools import cached_property

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices
from .._sums.stencil import HIGHEST_ORDER, SplineStencil
from .loops import FOUR, THREE, compiled, inlined, load, total, unsigned
from .quads import load_at, splat, store_at

LINE = 12  # Written out, as numba's cache notices a change in this file only.
assert LINE == HIGHEST_ORDER


@inlined
def _line_start(points: Indices, shape: tuple[int, ...], n: int, u: int, v: int) -> int:
    """The flat index in the grid of particle n's line at its u-th point along x and its v-th along y."""
    return unsigned((points[0, n, u] * shape[1] + points[1, n, v]) * shape[2] + points[2, n, 0])  # type: ignore[no-any-return]


@compiled
def _spread(points: Indices, value: Array, slope: Array, charges: Array, dipoles: Array, grid: Array) -> None:
    """Add q·XYZ + p·∇(XYZ) to the grid, for each particle's weights X, Y and Z along the axes."""
    order = value.shape[2]
    z = np.zeros(LINE)
    dz = np.zeros(LINE)
    for n in range(len(charges)):
        for w in range(order):
            z[w] = value[2, n, w]
            dz[w] = slope[2, n, w]
        for u in range(order):
            # At this point along x, what multiplies Y·Z, Y′·Z and Y·Z′.
            of_y_z = charges[n] * value[0, n, u] + dipoles[n, 0] * slope[0, n, u]
            of_dy_z = dipoles[n, 1] * value[0, n, u]
            of_y_dz = dipoles[n, 2] * value[0, n, u]
            for v in range(order):
                of_z = splat(of_y_z * value[1, n, v] + of_dy_z * slope[1, n, v])
                of_dz = splat(of_y_dz * value[1, n, v])
                start = _line_start(points, grid.shape, n, u, v)
                for quad in range(THREE):
                    place = start + FOUR * quad
                    store_at(
                        grid, place, load_at(grid, place) + of_z * load(z, quad) + of_dz * load(dz, quad)
                    )


@compiled
def _gather(points: Indices, value: Array, slope: Array, grid: Array) -> Array:
    """(n, 3) the sums Σ grid·∇(XYZ)."""
    order = value.shape[2]
    z = np.zeros(LINE)
    dz = np.zeros(LINE)
    gradient = np.empty((points.shape[1], 3))
    for n in range(len(gradient)):
        for w in range(order):
            z[w] = value[2, n, w]
            dz[w] = slope[2, n, w]
        along_x = along_y = along_z = splat(0.0)
        for u in range(order):
            with_y_z = with_dy_z = with_y_dz = splat(0.0)
            for v in range(order):
                start = _line_start(points, grid.shape, n, u, v)
                first = load_at(grid, start)
                second = load_at(grid, start + FOUR)
                third = load_at(grid, start + FOUR + FOUR)
                with_z = first * load(z, 0) + second * load(z, 1) + third * load(z, 2)
                with_dz = first * load(dz, 0) + second * load(dz, 1) + third * load(dz, 2)
                with_y_z = with_y_z + splat(value[1, n, v]) * with_z
                with_dy_z = with_dy_z + splat(slope[1, n, v]) * with_z
                with_y_dz = with_y_dz + splat(value[1, n, v]) * with_dz
            along_x = along_x + splat(slope[0, n, u]) * with_y_z
            along_y = along_y + splat(value[0, n, u]) * with_dy_z
            along_z = along_z + splat(value[0, n, u]) * with_y_dz
        gradient[n, 0] = total(along_x)
        gradient[n, 1] = total(along_y)
        gradient[n, 2] = total(along_z)
    return gradient


class CompiledStencil(SplineStencil):
    """A `SplineStencil` by plain loops. Its grids run on along the last axis, so that no line wraps."""

    @cached_property
    def planes(self) -> Indices:
        return np.arange(self.shape[2] + LINE - 1) % self.shape[2]

    def _spread(self, charges: Array, dipoles: Array) -> Array:
        grid = np.zeros((*self.shape[:2], len(self.planes)))
        _spread(self.points, self.value, self.slope, charges, dipoles, grid)
        return grid

    def spread(self, charges: Array) -> Array:
        return self._spread(charges, np.zeros((len(charges), 3)))

    def spread_dipoles(self, dipoles: Array) -> Array:
        return self._spread(np.zeros(len(dipoles)), dipoles)

    def gather(self, grid: Array) -> Array:
        return _gather(self.points, self.value, self.slope, np.ascontiguousarray(grid))

    def curvature(self, grid: Array) -> Array:
        second_derivative = self._weights(2)
        rows = []
        for axis in range(3):  # Its row is the gradient with that axis's weights differentiated once more.
            value, slope = self.value.copy(), self.slope.copy()
            value[axis] = self.slope[axis]
            slope[axis] = second_derivative[axis]
            rows.append(_gather(self.points, value, slope, np.ascontiguousarray(grid)))
        return np.stack(rows, axis=1)
