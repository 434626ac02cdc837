"""The compiled loops over the runs of one group of a `PairList`. This module imports numba.

`x`, `v` and `out` are flat arrays over the sites, and run r joins the site `i[r]` to the sites
`j[starts[r]:starts[r + 1]]`. Indices are unsigned, which spares a test for negative ones.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np

from .._forms import Array
from .particles import Indices

P = ParamSpec("P")
R = TypeVar("R")

# Constants are compiled in, and numba's cache notices a change in this file only.
SHIFT = 47  # A double's exponent and five bits of its mantissa remain: 32 cells per octave.
FIRST_CELL = (int(np.float64(0.25).view(np.int64)) >> SHIFT) - 1  # It holds all below r = 0.5 Å.
unsigned: Any = np.uint64
ONE, TWO, THREE = unsigned(1), unsigned(2), unsigned(3)
WIDTH = unsigned(10)  # Of a table's row.


def kernel(function: Callable[P, R], fused: bool = True) -> Callable[P, R]:
    """Compile on first use. Threads may run the result side by side, and NaN keeps its meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"} if fused else False}
    try:
        return cast(Callable[P, R], numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is no folder to write the cache to.
        return cast(Callable[P, R], numba.njit(**options)(function))


def _unfused_square(dx: float, dy: float, dz: float) -> float:
    """Rounded as in NumPy, so that a pair at its cutoff falls on the same side."""
    return dx * dx + dy * dy + dz * dz


_square = kernel(_unfused_square, fused=False)


@kernel
def sum_pairs(
    x: Array,
    i: Indices,
    starts: Indices,
    j: Indices,
    free: bool,
    first: Indices,
    rows: Array,
    a: Array,
    b: Array,
    out: Array,
) -> tuple[float, float]:
    """Add the gradient to `out`, fill `a` and `b`, and return the energy and the least squared distance."""
    energy, lost, closest, last = 0.0, 0.0, np.inf, unsigned(len(first) - 1)
    table, found = rows.ravel(), a.view(np.uint64)
    for run in range(len(i)):
        p = THREE * unsigned(i[run])
        px, py, pz = x[p], x[p + ONE], x[p + TWO]
        members = range(unsigned(starts[run]), unsigned(starts[run + 1]))
        e = gx = gy = gz = 0.0
        # As one loop this is a single long chain of dependent steps, and a third slower. Between the
        # loops, `b` holds each pair's s and then s − c, and `a` the place of its row in the table.
        for k in members:
            q = THREE * unsigned(j[k])
            b[k] = _square(px - x[q], py - x[q + ONE], pz - x[q + TWO])
        for k in members:
            s = b[k]
            closest = s if s < closest else closest
            cell = (np.float64(s).view(np.int64) >> SHIFT) - FIRST_CELL
            row = WIDTH * unsigned(first[min(unsigned(max(cell, 0)), last)])
            while s >= table[row]:
                row += WIDTH
            found[k], b[k] = row, s - table[row + ONE]
        for k in members:
            end, t = found[k] + WIDTH, b[k]
            # Horner's scheme for f, f' and f''/2 at once.
            f2 = table[end - ONE]
            f = f2 * t + table[end - TWO]
            f1 = f2 * t + f
            f = f * t + table[end - THREE]
            for c in range(4, 9):
                f2 = f2 * t + f1
                f1 = f1 * t + f
                f = f * t + table[end - unsigned(c)]
            e += f
            a[k], b[k] = 2 * f1, 8 * f2
        for k in members:
            q = THREE * unsigned(j[k])
            fx, fy, fz = a[k] * (px - x[q]), a[k] * (py - x[q + ONE]), a[k] * (pz - x[q + TWO])
            gx, gy, gz = gx + fx, gy + fy, gz + fz
            if free:
                out[q] -= fx
                out[q + ONE] -= fy
                out[q + TWO] -= fz
        out[p] += gx
        out[p + ONE] += gy
        out[p + TWO] += gz
        # Kahan's summation keeps the energy of a large cell fit for a line search.
        e -= lost
        total = energy + e
        energy, lost = total, (total - energy) - e
    return energy, closest


@kernel
def multiply(
    x: Array, i: Indices, starts: Indices, j: Indices, a: Array, b: Array, v: Array, out: Array
) -> None:
    """Add the Hessian times `v` to `out`."""
    for run in range(len(i)):
        p = THREE * unsigned(i[run])
        px, py, pz = x[p], x[p + ONE], x[p + TWO]
        vx, vy, vz = v[p], v[p + ONE], v[p + TWO]
        gx = gy = gz = 0.0
        for k in range(unsigned(starts[run]), unsigned(starts[run + 1])):
            q = THREE * unsigned(j[k])
            dx, dy, dz = px - x[q], py - x[q + ONE], pz - x[q + TWO]
            ux, uy, uz = vx - v[q], vy - v[q + ONE], vz - v[q + TWO]
            along = b[k] * (dx * ux + dy * uy + dz * uz)
            fx, fy, fz = a[k] * ux + along * dx, a[k] * uy + along * dy, a[k] * uz + along * dz
            gx, gy, gz = gx + fx, gy + fy, gz + fz
            out[q] -= fx
            out[q + ONE] -= fy
            out[q + TWO] -= fz
        out[p] += gx
        out[p + ONE] += gy
        out[p + TWO] += gz


@kernel
def _add_block(hessian: Array, p: int, q: int, block: tuple[float, ...], sign: float) -> None:
    xx, yy, zz, yz, xz, xy = block
    for row, (first, second, third) in enumerate(((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))):
        hessian[p + unsigned(row), q] += sign * first
        hessian[p + unsigned(row), q + ONE] += sign * second
        hessian[p + unsigned(row), q + TWO] += sign * third


@kernel
def add_hessian(
    x: Array,
    i: Indices,
    starts: Indices,
    j: Indices,
    free: bool,
    source: Indices,
    a: Array,
    b: Array,
    out: Array,
) -> None:
    """Add the blocks a·I + b·d dᵀ to the dense matrix `out`."""
    for run in range(len(i)):
        p, row = THREE * unsigned(i[run]), THREE * unsigned(source[i[run]])
        px, py, pz = x[p], x[p + ONE], x[p + TWO]
        trace = xx = yy = zz = yz = xz = xy = 0.0
        for k in range(unsigned(starts[run]), unsigned(starts[run + 1])):
            q = THREE * unsigned(j[k])
            dx, dy, dz = px - x[q], py - x[q + ONE], pz - x[q + TWO]
            bx, by, bz = b[k] * dx, b[k] * dy, b[k] * dz
            trace, xx, yy, zz = trace + a[k], xx + bx * dx, yy + by * dy, zz + bz * dz
            yz, xz, xy = yz + by * dz, xz + bx * dz, xy + bx * dy
            if free:
                block = a[k] + bx * dx, a[k] + by * dy, a[k] + bz * dz, by * dz, bx * dz, bx * dy
                column = THREE * unsigned(source[j[k]])
                _add_block(out, row, column, block, -1.0)
                _add_block(out, column, row, block, -1.0)
                _add_block(out, column, column, block, 1.0)
        _add_block(out, row, row, (trace + xx, trace + yy, trace + zz, yz, xz, xy), 1.0)
