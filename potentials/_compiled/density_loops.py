"""The loops of embedded atoms, whose equations are with their NumPy sum. `loops` describes the layout.

A loop that needs the functions takes a run in stages: it picks the pairs within reach, looks their functions
up four at a time, and hands the results to the sites. As one loop over pairs that is a long chain of
dependent steps, and takes twice as long.
"""

import math
from typing import TypeAlias

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices
from .loops import (
    FOUR,
    ONE,
    THREE,
    TWO,
    Layout,
    Quad,
    accumulate,
    as_quads,
    compiled,
    inlined,
    runs_of_part,
    total,
    unsigned,
)
from .quads import load, splat, store, transposed

# The grids (groups, 3, 4) of the density at a pair's first site, of that at its second, and of its r·φ; and
# the cubic pieces (n, 4) of them all, of which the first is zero. A grid is the cutoff, 1/step, the first
# piece, and the number of pieces after it.
Pieces: TypeAlias = tuple[Array, Array]
# J = dρ/dx, by the pairs that are close enough to give a density: the start and stop (runs, 2) of each run's
# pairs, their second sites, and their f′(r)/r (pairs, 2) for the density at the first site and at the second.
Jacobian: TypeAlias = tuple[Indices, Indices, Array]
# For the pairs of a run that are within reach: their second sites, r and 1/r, and each one's piece.
Near: TypeAlias = tuple[Indices, Array, Array, Indices]

_MARGIN = 1 + 1e-15  # On a squared cutoff, so that only the comparison of r itself decides, as in NumPy.


@inlined
def _scratch(starts: Indices) -> tuple[Near, Array]:
    """Room for the longest run: its `Near`, and (3, 3, pairs) for three functions and their derivatives."""
    size = 4
    for run in range(len(starts) - 1):
        size = max(size, starts[run + 1] - starts[run] + 4)
    near = np.zeros(size, np.uint32), np.ones(size), np.ones(size), np.zeros(size, np.int32)
    return near, np.zeros((3, 3, size))


@inlined
def _rows(function: Array) -> tuple[Array, Array, Array]:
    return function[0], function[1], function[2]


@inlined
def _whole_quads(size: int) -> int:
    return (size + THREE) // FOUR * FOUR  # type: ignore[no-any-return]


@inlined
def _pick(x: Array, position: Quad, j: Indices, start: int, stop: int, cutoff: float, near: Near) -> int:
    """Fill `near` with those of the sites `j[start:stop]` within the `cutoff`, and return their number."""
    (partners, r, inverse, _), size, reach = near, unsigned(0), cutoff * cutoff * _MARGIN
    for k in range(unsigned(start), unsigned(stop)):
        d = load(x, j[k]) - position
        s = total(d * d)
        partners[size], r[size] = j[k], s  # Kept only if the size grows, which spares a branch.
        size += unsigned(s < reach)
    r[size] = r[size + ONE] = r[size + TWO] = 1.0  # What fills the last quad is never used.
    for k in range(_whole_quads(size)):
        r[k] = math.sqrt(r[k])
        inverse[k] = 1 / r[k]
    return size  # type: ignore[no-any-return]


@inlined
def _narrow(near: Near, size: int, cutoff: float) -> int:
    """Keep those of the `size` pairs in `near` that are within a shorter `cutoff`; return their number."""
    (partners, r, inverse, _), kept = near, unsigned(0)
    for k in range(size):
        distance = r[k]
        partners[kept], r[kept], inverse[kept] = partners[k], distance, inverse[k]
        kept += unsigned(distance < cutoff)
    return kept  # type: ignore[no-any-return]


@inlined
def _look_up(cubics: Array, grid: Array, near: Near, size: int, f: Array, df: Array, d2f: Array) -> None:
    """Fill in a function and its two derivatives for the first `size` pairs."""
    (_, r, _, rows), cutoff, scale, first, last = near, grid[0], grid[1], np.int32(grid[2]), grid[3]
    for k in range(_whole_quads(size)):
        piece = np.int32(min(r[k] * scale, last))
        rows[k], f[k] = (first + piece) * (r[k] < cutoff), r[k] * scale - piece
    for n in range(_whole_quads(size) // FOUR):
        k, t = FOUR * n, load(f, n)
        p, q, u, v = rows[k], rows[k + ONE], rows[k + TWO], rows[k + THREE]
        c0, c1, c2, c3 = transposed(load(cubics, p), load(cubics, q), load(cubics, u), load(cubics, v))
        inner = c2 + c3 * t
        middle, outer = c1 + inner * t, inner + c3 * t  # Horner's scheme, and that of its derivative.
        store(f, n, c0 + middle * t)
        store(df, n, (middle + outer * t) * splat(scale))
        store(d2f, n, (outer + c3 * t) * splat(2 * scale * scale))


@compiled
def sum_pairs_and_densities(
    sites: Array, layout: Layout, pieces: Pieces, share: Array, jacobian: Jacobian, part: int, count: int
) -> tuple[Array, Array, Array, float]:
    """The energy φ of each run, its gradient (m, 4), the densities (m,) and the least distance.

    It fills the `jacobian`, which has room for all pairs. `share` (m,) is each site's share of a pair's φ.
    """
    x, (bounds, _, i, starts, j, _), (grids, cubics) = as_quads(sites), layout, pieces
    (near, found), (extents, dense_partners, density_slopes) = _scratch(starts), jacobian
    energies, gradient, densities, least = np.zeros(len(i)), np.zeros(x.shape), np.zeros(len(x)), math.inf
    (partners, r, inverse, _), (f, df, d2f), (z, dz, d2z) = near, _rows(found[0]), _rows(found[2])
    for group in range(len(grids)):
        first, second, pair = grids[group, 0], grids[group, 1], grids[group, 2]
        alike, density_cutoff = first[2] == second[2], max(first[0], second[0])
        g, dg, d2g = _rows(found[0 if alike else 1])
        runs = runs_of_part(bounds, group, part, count)
        filled = unsigned(starts[runs.start])
        for run in runs:
            position, own_share, energy, on_first = load(x, i[run]), share[i[run]], 0.0, splat(0.0)
            size = _pick(x, position, j, starts[run], starts[run + 1], max(density_cutoff, pair[0]), near)
            _look_up(cubics, pair, near, size, z, dz, d2z)
            for n in range(_whole_quads(size) // FOUR):  # From r·φ and its slope to φ and φ′/r.
                phi = load(z, n) * load(inverse, n)
                store(z, n, phi)
                store(dz, n, (load(dz, n) - phi) * load(inverse, n) * load(inverse, n))
            for k in range(size):
                weight = own_share + share[partners[k]]
                pull = splat(weight * dz[k]) * (load(x, partners[k]) - position)
                energy, on_first = energy + weight * z[k], on_first - pull
                accumulate(gradient, partners[k], pull)
            energies[run] = energy
            accumulate(gradient, i[run], on_first)

            size, own = _narrow(near, size, max(density_cutoff, 1.0)), 0.0
            _look_up(cubics, first, near, size, f, df, d2f)
            if not alike:
                _look_up(cubics, second, near, size, g, dg, d2g)
            for k in range(size):
                own, least = own + f[k], min(least, r[k])
                densities[partners[k]] += g[k]
                dense_partners[filled + k] = partners[k]
                density_slopes[filled + k, 0] = df[k] * inverse[k]
                density_slopes[filled + k, 1] = dg[k] * inverse[k]
            densities[i[run]] += own
            extents[run, 0], extents[run, 1] = filled, filled + size
            filled += size
    return energies, gradient, densities, least


@compiled
def density_changes(
    sites: Array, layout: Layout, jacobian: Jacobian, v: Array, part: int, count: int
) -> Array:
    """J·v (m,): how the densities change when the sites move by `v` (m, 3)."""
    x, moves, i, (extents, partners, slopes) = as_quads(sites), as_quads(v), layout[2], jacobian
    changes = np.zeros(len(x))
    for run in range(len(i) * part // count, len(i) * (part + 1) // count):
        position, move, own = load(x, i[run]), load(moves, i[run]), 0.0
        for k in range(extents[run, 0], extents[run, 1]):
            stretch = total((load(x, partners[k]) - position) * (load(moves, partners[k]) - move))
            own += slopes[k, 0] * stretch
            changes[partners[k]] += slopes[k, 1] * stretch
        changes[i[run]] += own
    return changes


@compiled
def density_gradient(
    sites: Array, layout: Layout, jacobian: Jacobian, weights: Array, part: int, count: int
) -> Array:
    """Jᵀ·w (m, 4): the gradient of Σ wρ for the `weights` w (m,)."""
    x, i, (extents, partners, slopes) = as_quads(sites), layout[2], jacobian
    gradient = np.zeros(x.shape)
    for run in range(len(i) * part // count, len(i) * (part + 1) // count):
        position, own, on_first = load(x, i[run]), weights[i[run]], splat(0.0)
        for k in range(extents[run, 0], extents[run, 1]):
            partner = partners[k]
            pull = splat(own * slopes[k, 0] + weights[partner] * slopes[k, 1]) * (load(x, partner) - position)
            on_first = on_first - pull
            accumulate(gradient, partner, pull)
        accumulate(gradient, i[run], on_first)
    return gradient


@compiled
def effective_pairs(
    sites: Array,
    layout: Layout,
    pieces: Pieces,
    share: Array,
    slopes: Array,
    out: tuple[Indices, Array, Array],
) -> Indices:
    """Fill `out` with the second sites of the pairs within reach, and with the a and b of their potential ψ.

    `slopes` (m,) are F′. It returns the runs' starts in `out`.
    """
    x, (bounds, _, i, starts, j, _), (grids, cubics) = as_quads(sites), layout, pieces
    (near, found), (kept, a, b), new_starts = _scratch(starts), out, np.zeros_like(starts)
    (partners, _, inverse, _), (f, df, d2f), (z, dz, d2z) = near, _rows(found[0]), _rows(found[2])
    for group in range(len(grids)):
        first, second, pair = grids[group, 0], grids[group, 1], grids[group, 2]
        alike, cutoff = first[2] == second[2], max(first[0], second[0], pair[0])
        g, dg, d2g = _rows(found[0 if alike else 1])
        for run in range(bounds[group], bounds[group + 1]):
            own_share, own_slope, filled = share[i[run]], slopes[i[run]], unsigned(new_starts[run])
            size = _pick(x, load(x, i[run]), j, starts[run], starts[run + 1], cutoff, near)
            _look_up(cubics, first, near, size, f, df, d2f)
            if not alike:
                _look_up(cubics, second, near, size, g, dg, d2g)
            _look_up(cubics, pair, near, size, z, dz, d2z)
            for k in range(size):
                weight, slope = own_share + share[partners[k]], slopes[partners[k]]
                dphi = (dz[k] - z[k] * inverse[k]) * inverse[k]
                d2phi = (d2z[k] - 2 * dphi) * inverse[k]
                dpsi_over_r = (weight * dphi + own_slope * df[k] + slope * dg[k]) * inverse[k]
                d2psi = weight * d2phi + own_slope * d2f[k] + slope * d2g[k]
                kept[filled + k], a[filled + k] = partners[k], dpsi_over_r
                b[filled + k] = (d2psi - dpsi_over_r) * inverse[k] * inverse[k]
            new_starts[run + 1] = filled + size
    return new_starts
