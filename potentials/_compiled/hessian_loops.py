"""The Hessian of a pair list, from each pair's block a·I + b·d dᵀ."""

import numpy as np

from .._model.forms import Array
from .loops import THREE, Layout, accumulate, as_quads, compiled, load, runs_of_part, total, unsigned
from .quads import splat


@compiled
def multiply(sites: Array, layout: Layout, a: Array, b: Array, v: Array, part: int, count: int) -> Array:
    """The Hessian times the (n, 3) moves `v` of the particles."""
    bounds, partners_move, i, starts, j, source = layout
    x = as_quads(sites)
    moves = np.zeros(x.shape)
    for site in range(len(source)):
        if source[site] < len(v):
            for axis in range(3):
                moves[site, axis] = v[source[site], axis]

    on_sites = np.zeros(x.shape)
    for group in range(len(partners_move)):
        for run in runs_of_part(bounds, group, part, count):
            position = load(x, i[run])
            move = load(moves, i[run])
            on_first = splat(0.0)
            for k in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                partner = j[k]
                d = load(x, partner) - position
                u = load(moves, partner) - move
                pull = splat(a[k]) * u + splat(b[k] * total(d * u)) * d
                on_first = on_first - pull
                accumulate(on_sites, partner, pull)
            accumulate(on_sites, i[run], on_first)

    on_particles = np.zeros(v.shape)
    for site in range(len(source)):
        if source[site] < len(v):
            for axis in range(3):
                on_particles[source[site], axis] += on_sites[site, axis]
    return on_particles


@compiled
def add_hessian(x: Array, layout: Layout, a: Array, b: Array, hessian: Array) -> None:
    """Add the Hessian to a dense matrix. It saves a fifth of the frozen cluster of `benchmarks.speed`."""
    bounds, partners_move, i, starts, j, source = layout
    for group in range(len(partners_move)):
        moves = partners_move[group]
        for run in range(bounds[group], bounds[group + 1]):
            first = i[run]
            p = THREE * unsigned(source[first])
            for k in range(unsigned(starts[run]), unsigned(starts[run + 1])):
                second = j[k]
                q = THREE * unsigned(source[second] if moves else 0)
                d = x[first, 0] - x[second, 0], x[first, 1] - x[second, 1], x[first, 2] - x[second, 2]
                for row in range(THREE):
                    for column in range(THREE):
                        entry = b[k] * (d[row] * d[column]) + (a[k] if row == column else 0.0)
                        hessian[p + row, p + column] += entry
                        if moves:
                            hessian[q + row, q + column] += entry
                            hessian[p + row, q + column] -= entry
                            hessian[q + row, p + column] -= entry
