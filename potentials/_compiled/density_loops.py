"""The loops of embedded atoms, whose equations are with their NumPy sum.

A loop that needs the functions takes a run in stages: it picks the pairs within reach, looks their functions
up four at a time, and hands the results to the sites. As one scalar loop over pairs, relaxing a cell of iron
takes a seventh longer.
"""

import math
from typing import NamedTuple

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices
from .loops import (
    FOUR,
    ONE,
    THREE,
    TWO,
    Layout,
    accumulate,
    as_quads,
    compiled,
    inlined,
    load,
    quads_in,
    room_for_a_run,
    runs_of_part,
    store,
    total,
    unsigned,
)
from .quads import Quad, splat, transposed

_CUTOFF, _PER_STEP, _FIRST_PIECE, _LAST_PIECE = range(4)  # The entries of a grid.
_MARGIN = 1 + 1e-15  # On a squared cutoff, so that only the comparison of r itself decides, as in NumPy.
_CONTACT = 1.0  # Å. Closer pairs count for the least distance even where no density acts.


class Pieces(NamedTuple):
    """The functions of all groups of pairs.

    Attributes:
        grids: (groups, 3, 4) of the density at a pair's first site, of that at its second, and of its r·φ.
            A grid is the cutoff in Å, 1/step, the row of the first piece, and the number of pieces after it.
        cubics: (n, 4) the pieces of them all, of which the first is zero.
    """

    grids: Array
    cubics: Array


class DensityJacobian(NamedTuple):
    """J = dρ/dx, by the pairs that are close enough to give a density.

    Attributes:
        extents: (runs, 2) where each run's pairs start and stop.
        partners: (pairs,) their second sites.
        slopes: (pairs, 2) f′(r)/r of the density at the first site, and of that at the second.
    """

    extents: Indices
    partners: Indices
    slopes: Array


class _Near(NamedTuple):
    """The pairs of one run that are within reach: their second sites, r, 1/r, and each one's piece."""

    partners: Indices
    r: Array
    inverse: Array
    rows: Indices


class _LookedUp(NamedTuple):
    """A function and its two derivatives, for the pairs that are `_Near`."""

    value: Array
    slope: Array
    curvature: Array


@inlined
def _empty_near(room: int) -> _Near:
    return _Near(np.zeros(room, np.uint32), np.ones(room), np.ones(room), np.zeros(room, np.int32))


@inlined
def _empty_function(room: int) -> _LookedUp:
    return _LookedUp(np.zeros(room), np.zeros(room), np.zeros(room))


@inlined
def _pick(x: Array, position: Quad, j: Indices, start: int, stop: int, cutoff: float, near: _Near) -> int:
    """Fill `near` with those of the sites `j[start:stop]` within the `cutoff`, and return their number."""
    partners, r, inverse, _ = near
    limit = cutoff * cutoff * _MARGIN
    size = unsigned(0)
    for k in range(unsigned(start), unsigned(stop)):
        d = load(x, j[k]) - position
        s = total(d * d)
        # Every pair is written, but kept only if the size grows. That spares a branch.
        partners[size] = j[k]
        r[size] = s
        size += unsigned(s < limit)
    r[size] = r[size + ONE] = r[size + TWO] = 1.0  # What fills the last quad is never used.
    for k in range(FOUR * quads_in(size)):
        r[k] = math.sqrt(r[k])
        inverse[k] = 1 / r[k]
    return size  # type: ignore[no-any-return]


@inlined
def _narrow(near: _Near, size: int, cutoff: float) -> int:
    """Keep those of the `size` pairs in `near` that are within a shorter `cutoff`; return their number."""
    partners, r, inverse, _ = near
    kept = unsigned(0)
    for k in range(size):
        distance = r[k]
        partners[kept] = partners[k]
        r[kept] = distance
        inverse[kept] = inverse[k]
        kept += unsigned(distance < cutoff)
    return kept  # type: ignore[no-any-return]


@inlined
def _look_up(cubics: Array, grid: Array, near: _Near, size: int, out: _LookedUp) -> None:
    """Fill in the function of a `grid` for the first `size` pairs."""
    _, r, _, rows = near
    value, slope, curvature = out
    cutoff = grid[_CUTOFF]
    per_step = grid[_PER_STEP]
    first = np.int32(grid[_FIRST_PIECE])
    last = grid[_LAST_PIECE]
    for k in range(FOUR * quads_in(size)):
        piece = np.int32(min(r[k] * per_step, last))
        rows[k] = first + piece if r[k] < cutoff else 0
        value[k] = r[k] * per_step - piece  # For now, the place t within the piece.
    for n in range(quads_in(size)):
        k = FOUR * n
        t = load(value, n)
        c0, c1, c2, c3 = transposed(
            load(cubics, rows[k]),
            load(cubics, rows[k + ONE]),
            load(cubics, rows[k + TWO]),
            load(cubics, rows[k + THREE]),
        )
        # Horner's scheme, and those of its derivatives.
        linear = c2 + c3 * t
        quadratic = c1 + linear * t
        slope_of_quadratic = linear + c3 * t
        store(value, n, c0 + quadratic * t)
        store(slope, n, (quadratic + slope_of_quadratic * t) * splat(per_step))
        store(curvature, n, (slope_of_quadratic + c3 * t) * splat(2 * per_step * per_step))


@compiled
def sum_pairs_and_densities(
    sites: Array,
    layout: Layout,
    pieces: Pieces,
    share: Array,
    jacobian: DensityJacobian,
    part: int,
    count: int,
) -> tuple[Array, Array, Array, float]:
    """The energy φ of each run, its gradient (m, 4), the densities (m,) and the least distance.

    It fills the `jacobian`, which has room for all pairs. `share` (m,) is each site's share of a pair's φ.
    """
    bounds, _, i, starts, j, _ = layout
    grids, cubics = pieces
    x = as_quads(sites)
    energies = np.zeros(len(i))
    gradient = np.zeros(x.shape)
    densities = np.zeros(len(x))
    least = math.inf

    room = room_for_a_run(starts)
    near = _empty_near(room)
    partners, r, inverse, _ = near
    r_phi = _empty_function(room)
    at_first = _empty_function(room)
    of_other_kind = _empty_function(room)
    for group in range(len(grids)):
        first_grid = grids[group, 0]
        second_grid = grids[group, 1]
        pair_grid = grids[group, 2]
        are_alike = first_grid[_FIRST_PIECE] == second_grid[_FIRST_PIECE]
        at_second = at_first if are_alike else of_other_kind
        density_cutoff = max(first_grid[_CUTOFF], second_grid[_CUTOFF])
        cutoff = max(density_cutoff, pair_grid[_CUTOFF])
        runs = runs_of_part(bounds, group, part, count)
        filled = unsigned(starts[runs.start])
        for run in runs:
            position = load(x, i[run])
            size = _pick(x, position, j, starts[run], starts[run + 1], cutoff, near)

            _look_up(cubics, pair_grid, near, size, r_phi)
            own_share = share[i[run]]
            energy = 0.0
            on_first = splat(0.0)
            for k in range(size):
                weight = own_share + share[partners[k]]
                phi = r_phi.value[k] * inverse[k]
                slope_over_r = (r_phi.slope[k] - phi) * inverse[k] * inverse[k]
                pull = splat(weight * slope_over_r) * (load(x, partners[k]) - position)
                energy += weight * phi
                on_first = on_first - pull
                accumulate(gradient, partners[k], pull)
            energies[run] = energy
            accumulate(gradient, i[run], on_first)

            size = _narrow(near, size, max(density_cutoff, _CONTACT))
            _look_up(cubics, first_grid, near, size, at_first)
            if not are_alike:
                _look_up(cubics, second_grid, near, size, at_second)
            own_density = 0.0
            for k in range(size):
                least = min(least, r[k])
                own_density += at_first.value[k]
                densities[partners[k]] += at_second.value[k]
                jacobian.partners[filled + k] = partners[k]
                jacobian.slopes[filled + k, 0] = at_first.slope[k] * inverse[k]
                jacobian.slopes[filled + k, 1] = at_second.slope[k] * inverse[k]
            densities[i[run]] += own_density
            jacobian.extents[run, 0] = filled
            filled += size
            jacobian.extents[run, 1] = filled
    return energies, gradient, densities, least


@compiled
def density_changes(
    sites: Array, layout: Layout, jacobian: DensityJacobian, v: Array, part: int, count: int
) -> Array:
    """J·v (m,): how the densities change when the sites move by `v` (m, 3)."""
    extents, partners, slopes = jacobian
    i = layout.i
    x = as_quads(sites)
    moves = as_quads(v)
    changes = np.zeros(len(x))
    for run in range(len(i) * part // count, len(i) * (part + 1) // count):
        position = load(x, i[run])
        move = load(moves, i[run])
        own_change = 0.0
        for k in range(extents[run, 0], extents[run, 1]):
            partner = partners[k]
            stretch = total((load(x, partner) - position) * (load(moves, partner) - move))
            own_change += slopes[k, 0] * stretch
            changes[partner] += slopes[k, 1] * stretch
        changes[i[run]] += own_change
    return changes


@compiled
def density_gradient(
    sites: Array, layout: Layout, jacobian: DensityJacobian, weights: Array, part: int, count: int
) -> Array:
    """Jᵀ·w (m, 4): the gradient of Σ wρ for the `weights` w (m,)."""
    extents, partners, slopes = jacobian
    i = layout.i
    x = as_quads(sites)
    gradient = np.zeros(x.shape)
    for run in range(len(i) * part // count, len(i) * (part + 1) // count):
        position = load(x, i[run])
        own_weight = weights[i[run]]
        on_first = splat(0.0)
        for k in range(extents[run, 0], extents[run, 1]):
            partner = partners[k]
            slope_over_r = own_weight * slopes[k, 0] + weights[partner] * slopes[k, 1]
            pull = splat(slope_over_r) * (load(x, partner) - position)
            on_first = on_first - pull
            accumulate(gradient, partner, pull)
        accumulate(gradient, i[run], on_first)
    return gradient


@compiled
def effective_pairs(
    sites: Array, layout: Layout, pieces: Pieces, share: Array, slopes: Array
) -> tuple[Indices, Indices, Array, Array]:
    """The pairs within reach as the `starts` and `j` of a layout, and the a and b of their potential ψ.

    `slopes` (m,) are F′.
    """
    bounds, _, i, starts, j, _ = layout
    grids, cubics = pieces
    x = as_quads(sites)
    new_starts = np.zeros_like(starts)
    new_j = np.empty_like(j)
    a = np.empty(len(j))
    b = np.empty(len(j))

    room = room_for_a_run(starts)
    near = _empty_near(room)
    partners, _, inverse, _ = near
    r_phi = _empty_function(room)
    at_first = _empty_function(room)
    of_other_kind = _empty_function(room)
    for group in range(len(grids)):
        first_grid = grids[group, 0]
        second_grid = grids[group, 1]
        pair_grid = grids[group, 2]
        are_alike = first_grid[_FIRST_PIECE] == second_grid[_FIRST_PIECE]
        at_second = at_first if are_alike else of_other_kind
        cutoff = max(first_grid[_CUTOFF], second_grid[_CUTOFF], pair_grid[_CUTOFF])
        for run in range(bounds[group], bounds[group + 1]):
            size = _pick(x, load(x, i[run]), j, starts[run], starts[run + 1], cutoff, near)
            _look_up(cubics, pair_grid, near, size, r_phi)
            _look_up(cubics, first_grid, near, size, at_first)
            if not are_alike:
                _look_up(cubics, second_grid, near, size, at_second)
            own_share = share[i[run]]
            own_slope = slopes[i[run]]
            filled = unsigned(new_starts[run])
            for k in range(size):
                weight = own_share + share[partners[k]]
                other_slope = slopes[partners[k]]
                dphi = (r_phi.slope[k] - r_phi.value[k] * inverse[k]) * inverse[k]
                d2phi = (r_phi.curvature[k] - 2 * dphi) * inverse[k]
                dpsi = weight * dphi + own_slope * at_first.slope[k] + other_slope * at_second.slope[k]
                d2psi = (
                    weight * d2phi + own_slope * at_first.curvature[k] + other_slope * at_second.curvature[k]
                )
                new_j[filled + k] = partners[k]
                a[filled + k] = dpsi * inverse[k]
                b[filled + k] = (d2psi - dpsi * inverse[k]) * inverse[k] * inverse[k]
            new_starts[run + 1] = filled + size
    return new_starts, new_j, a, b
