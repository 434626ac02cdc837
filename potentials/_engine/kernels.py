"""The compiled loops over a `PairList`. This module imports numba.

Group g has the runs from `bounds[g]` to `bounds[g + 1]`, and run r joins the site `i[r]` to the sites
`j[starts[r]:starts[r + 1]]`. A thread takes one `part` of `count` of each group's runs.
Indices are unsigned, which spares a test for negative ones.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .._forms import Array
from .particles import Indices
from .quads import lane, load, splat, squares, store, transposed, turned

P = ParamSpec("P")
R = TypeVar("R")

# bounds, whether each group's second sites move, i, starts, j, and each site's source.
Layout: TypeAlias = tuple[Indices, NDArray[np.bool_], Indices, Indices, Indices, Indices]
# For each group and cell, twice the number of its row; each row's upper end and centre, flat; and its eight
# coefficients. Row 0 is all zero.
Tables: TypeAlias = tuple[NDArray[np.uint32], Array, Array]
Quad: TypeAlias = Any

# Constants and quads are compiled in, and numba's cache notices a change in this file only.
SHIFT = 47  # A double's exponent and five bits of its mantissa remain: 32 cells per octave.
FIRST_CELL = (int(np.float64(0.25).view(np.int64)) >> SHIFT) - 1  # It holds all below r = 0.5 Å.
unsigned: Any = np.uint64
ONE, TWO, THREE, FOUR = map(unsigned, (1, 2, 3, 4))
_BATCH = 256  # Pairs, whose intermediate results stay in the first-level cache.


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use. Threads may run the result side by side, and NaN keeps its meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Callable[P, R], numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is no folder to write the cache to.
        return cast(Callable[P, R], numba.njit(**options)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A part of a kernel's inner loop."""
    return cast(Callable[P, R], numba.njit(forceinline=True, error_model="numpy")(function))


@kernel
def as_quads(x: Array) -> Array:
    """(m, 3) vectors as (m, 4). numba aligns its arrays for vector loads, which NumPy does not."""
    quads = np.empty((len(x), 4))
    for n in range(len(x)):
        quads[n, 0], quads[n, 1], quads[n, 2], quads[n, 3] = x[n, 0], x[n, 1], x[n, 2], 0.0
    return quads


@kernel
def _share(bounds: Indices, group: int, part: int, count: int) -> range:
    start, size = bounds[group], bounds[group + 1] - bounds[group]
    return range(start + size * part // count, start + size * (part + 1) // count)


@kernel
def _fold(on_sites: Array, source: Indices, n_free: int) -> Array:
    folded = np.zeros((n_free, 3))
    for site in range(len(source)):
        if source[site] < n_free:
            for axis in range(3):
                folded[source[site], axis] += on_sites[site, axis]
    return folded


@inlined
def _accumulate(array: Array, n: int, quad: Quad) -> None:
    store(array, n, load(array, n) + quad)


@inlined
def _total(quad: Quad) -> float:
    return float((lane(quad, 0) + lane(quad, 2)) + (lane(quad, 1) + lane(quad, 3)))


@inlined
def _totals(first: Quad, second: Quad, third: Quad) -> Quad:
    a, b, c, d = transposed(first, second, third, splat(0.0))
    return (a + b) + (c + d)


@inlined
def _derivatives(table: Array, rows: Indices, k: int, t: Quad) -> tuple[Quad, Quad, Quad]:
    """φ, a and b of the four pairs from k on, by Horner's scheme."""
    p, q, r, s = rows[k], rows[k + ONE], rows[k + TWO], rows[k + THREE]
    c0, c1, c2, c3 = transposed(load(table, p), load(table, q), load(table, r), load(table, s))
    p, q, r, s = p + ONE, q + ONE, r + ONE, s + ONE
    c4, c5, c6, c7 = transposed(load(table, p), load(table, q), load(table, r), load(table, s))
    f = c7 * t + c6
    f2, f1, f = c7, c7 * t + f, f * t + c5
    for c in (c4, c3, c2, c1, c0):
        f2, f1, f = f2 * t + f1, f1 * t + f, f * t + c
    return f, splat(2.0) * f1, splat(8.0) * f2


@kernel
def _as_voigt(curvature: Array) -> Array:
    """Blocks held as the quads (xx, yy, zz) and (xy, yz, zx), as (n, 6) components."""
    components = np.empty((len(curvature), 6))
    for n in range(len(curvature)):
        for axis in range(3):
            components[n, axis], components[n, 3 + axis] = (
                curvature[n, 0, axis],
                curvature[n, 1, (axis + 1) % 3],
            )
    return components


@kernel
def sum_pairs(
    x: Array, layout: Layout, n_free: int, tables: Tables, a: Array, b: Array, part: int, count: int
) -> tuple[float, Array, Array, Array, Array]:
    """Return the energy, the gradient on particles and on sites, `closest`, and a field's curvature.

    If any second site moves, it fills `a` and `b`. If not, they may be empty: the curvature serves instead.
    """
    (bounds, free, i, starts, j, source), (firsts, edges, table) = layout, tables
    is_field, last, zero = len(free) > 0 and not free.any(), unsigned(firsts.shape[1] - 1), splat(0.0)
    out, closests = np.zeros((i.max() + 1 if is_field else len(x), 4)), np.full(len(free), np.inf)
    curvature, energy, lost = np.zeros((n_free if is_field else 0, 2, 4)), 0.0, 0.0
    # As one loop over pairs this is a long chain of dependent steps, and slower. These link its parts.
    dx, dy, dz, t = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    rows = np.zeros(_BATCH, np.uint64)
    for group in range(len(free)):
        first, moves, closest = firsts[group], free[group], np.inf
        for run in _share(bounds, group, part, count):
            p = load(x, i[run])
            e = g = gx = gy = gz = trace = xx = yy = zz = xy = yz = zx = zero
            for begin in range(starts[run], starts[run + 1], _BATCH):
                low, size = unsigned(begin), unsigned(min(starts[run + 1] - begin, _BATCH))
                fours, final = (size + THREE) // FOUR, low + size - ONE
                for n in range(fours):
                    k = low + FOUR * n
                    u, v, w, _ = transposed(
                        p - load(x, j[k]),
                        p - load(x, j[min(k + ONE, final)]),
                        p - load(x, j[min(k + TWO, final)]),
                        p - load(x, j[min(k + THREE, final)]),
                    )
                    store(dx, n, u)
                    store(dy, n, v)
                    store(dz, n, w)
                    store(t, n, squares(u, v, w))
                for k in range(size):
                    s = t[k]
                    closest = s if s < closest else closest
                    cell = (np.float64(s).view(np.int64) >> SHIFT) - FIRST_CELL
                    row = unsigned(first[min(unsigned(max(cell, 0)), last)])
                    while s >= edges[row]:
                        row += TWO
                    rows[k], t[k] = row, s - edges[row + ONE]
                for k in range(size, FOUR * fours):
                    rows[k] = 0
                if is_field:
                    for n in range(fours):
                        f, fa, fb = _derivatives(table, rows, FOUR * n, load(t, n))
                        u, v, w = load(dx, n), load(dy, n), load(dz, n)
                        e, trace, gx, gy, gz = e + f, trace + fa, gx + fa * u, gy + fa * v, gz + fa * w
                        bu, bv, bw = fb * u, fb * v, fb * w
                        xx, yy, zz = xx + bu * u, yy + bv * v, zz + bw * w
                        xy, yz, zx = xy + bu * v, yz + bv * w, zx + bw * u
                    continue
                for n in range(fours):
                    f, fa, fb = _derivatives(table, rows, FOUR * n, load(t, n))
                    e = e + f
                    store(dx, n, fa)
                    store(dy, n, fb)
                for k in range(size):
                    q, fa = j[low + k], dx[k]
                    a[low + k], b[low + k] = fa, dy[k]
                    pull = splat(fa) * (load(x, q) - p)
                    g = g - pull
                    if moves:
                        _accumulate(out, q, pull)
            if is_field:
                own = source[i[run]]
                g = _totals(gx, gy, gz)
                _accumulate(curvature, 2 * own, _totals(xx + trace, yy + trace, zz + trace))
                _accumulate(curvature, 2 * own + 1, _totals(xy, yz, zx))
            _accumulate(out, i[run], g)
            # Kahan's summation keeps the energy of a large cell fit for a line search.
            gain = _total(e) - lost
            energy, lost = energy + gain, ((energy + gain) - energy) - gain
        closests[group] = closest
    return energy, _fold(out, source[: len(out)], n_free), out, closests, _as_voigt(curvature)


@kernel
def multiply(x: Array, layout: Layout, a: Array, b: Array, v: Array, part: int, count: int) -> Array:
    """The Hessian times the (n, 3) moves `v` of the particles."""
    bounds, free, i, starts, j, source = layout
    moves, out = np.zeros_like(x), np.zeros_like(x)
    for site in range(len(source)):
        if source[site] < len(v):
            for axis in range(3):
                moves[site, axis] = v[source[site], axis]
    for group in range(len(free)):
        for run in _share(bounds, group, part, count):
            p, w, g = load(x, i[run]), load(moves, i[run]), splat(0.0)
            for k in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                q = j[k]
                d, u = load(x, q) - p, load(moves, q) - w
                pull = splat(a[k]) * u + splat(b[k] * _total(d * u)) * d
                g = g - pull
                _accumulate(out, q, pull)
            _accumulate(out, i[run], g)
    return _fold(out, source, len(v))


@inlined
def _add_block(hessian: Array, p: int, q: int, diagonal: Quad, across: Quad) -> None:
    """Add the symmetric block of the quads (xx, yy, zz) and (xy, yz, zx) at the particles p and q."""
    xx, yy, zz = lane(diagonal, 0), lane(diagonal, 1), lane(diagonal, 2)
    xy, yz, zx = lane(across, 0), lane(across, 1), lane(across, 2)
    column = THREE * unsigned(q)
    for axis, (first, second, third) in enumerate(((xx, xy, zx), (xy, yy, yz), (zx, yz, zz))):
        row = THREE * unsigned(p) + unsigned(axis)
        hessian[row, column] += first
        hessian[row, column + ONE] += second
        hessian[row, column + TWO] += third


@kernel
def add_curvature(curvature: Array, out: Array) -> None:
    """Add blocks of (n, 6) components along the diagonal of the dense matrix `out`."""
    for n in range(len(curvature)):
        for a in range(3):
            for b in range(3):
                out[3 * n + a, 3 * n + b] += curvature[n, a if a == b else 6 - a - b]


@kernel
def add_hessian(x: Array, layout: Layout, n_free: int, a: Array, b: Array, out: Array) -> None:
    """Add the blocks a·I + b·d dᵀ to the dense matrix `out`."""
    bounds, free, i, starts, j, source = layout
    curvature, zero = np.zeros((n_free, 2, 4)), splat(0.0)
    for group in range(len(free)):
        moves = free[group]
        for run in range(bounds[group], bounds[group + 1]):
            p, own, diagonal_sum, across_sum = load(x, i[run]), source[i[run]], zero, zero
            for k in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                d = p - load(x, j[k])
                bd = splat(b[k]) * d
                diagonal, across = splat(a[k]) + bd * d, bd * turned(d)
                diagonal_sum, across_sum = diagonal_sum + diagonal, across_sum + across
                if moves:
                    other = source[j[k]]
                    _accumulate(curvature, 2 * other, diagonal)
                    _accumulate(curvature, 2 * other + 1, across)
                    _add_block(out, own, other, zero - diagonal, zero - across)
                    _add_block(out, other, own, zero - diagonal, zero - across)
            _accumulate(curvature, 2 * own, diagonal_sum)
            _accumulate(curvature, 2 * own + 1, across_sum)
    add_curvature(_as_voigt(curvature), out)
