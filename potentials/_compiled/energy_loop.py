"""The compiled loops that sum any interaction from its table.

They take each run of pairs in stages: the squared distances s, their rows in the table, the polynomials, and
the forces. As one loop over pairs that is a long chain of dependent steps, and takes half as long again.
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
from .quads import Quad, splat, squares, transposed

# The leading bits of s name its bin. A double's exponent and five bits of its mantissa give 32 to an octave.
SHIFT = 47
FIRST_BIN = (int(np.float64(0.25).view(np.int64)) >> SHIFT) - 1  # It holds all below r = 0.5 Å.
_BITS_OF_INFINITY = np.float64(math.inf).view(np.uint64)


class Tables(NamedTuple):
    """The polynomials of all groups of pairs, one to a row. Row 0 is all zero.

    Attributes:
        first_rows: (groups, bins) the first row of each bin.
        ends: (rows,) the s in Å² at which each row gives way to the next.
        centres: (rows,) the s about which its polynomial is expanded.
        coefficients: (rows, 8) from the lowest power on.
    """

    first_rows: Indices
    ends: Array
    centres: Array
    coefficients: Array


@inlined
def _four_vectors(position: Quad, x: Array, j: Indices, k: int) -> tuple[Quad, Quad, Quad]:
    """The components of d = xᵢ − xⱼ, each as a quad of the four pairs from k on."""
    dx, dy, dz, _ = transposed(
        position - load(x, j[k]),
        position - load(x, j[k + ONE]),
        position - load(x, j[k + TWO]),
        position - load(x, j[k + THREE]),
    )
    return dx, dy, dz


@inlined
def _squared_distances(position: Quad, x: Array, j: Indices, start: int, size: int, s: Array) -> None:
    """Fill `s` for the `size` pairs from `start` on, in whole quads."""
    for n in range(quads_in(size)):
        dx, dy, dz = _four_vectors(position, x, j, start + FOUR * n)
        store(s, n, squares(dx, dy, dz))


@inlined
def _find_bins(bits: Indices, size: int, n_bins: int, bins: Indices) -> np.uint64:
    """Fill in the `bins` of some s, given their `bits`. Return the bits of the least s."""
    least = _BITS_OF_INFINITY
    lowest = unsigned(FIRST_BIN)
    for k in range(size):  # Positive doubles sort as their bits do, and with those this loop vectorises.
        least = min(least, bits[k])
        bins[k] = min(max(bits[k] >> unsigned(SHIFT), lowest) - lowest, unsigned(n_bins - 1))
    return least


@inlined
def _find_rows(
    s: Array, bins: Indices, size: int, first_rows: Indices, ends: Array, centres: Array, rows: Indices
) -> None:
    """Fill in the `rows` of some `s`, and take each row's centre from its s."""
    for k in range(size):
        row = unsigned(first_rows[bins[k]])
        row += unsigned(s[k] >= ends[row])  # Few bins have over two rows, so no branch is mispredicted.
        while s[k] >= ends[row]:
            row += ONE
        rows[k] = row
        s[k] -= centres[row]
    rows[size] = rows[size + ONE] = rows[size + TWO] = 0  # What fills the last quad adds nothing.


@inlined
def _four_columns(coefficients: Array, rows: Indices, k: int, half: int) -> tuple[Quad, Quad, Quad, Quad]:
    """One `half` of the eight coefficients, each as a quad of the four pairs from k on."""
    return transposed(  # type: ignore[no-any-return]
        load(coefficients, TWO * rows[k] + half),
        load(coefficients, TWO * rows[k + ONE] + half),
        load(coefficients, TWO * rows[k + TWO] + half),
        load(coefficients, TWO * rows[k + THREE] + half),
    )


@inlined
def _kernel(coefficients: Array, rows: Indices, k: int, t: Quad) -> tuple[Quad, Quad, Quad]:
    """φ, a = 2 dφ/ds and b = 4 d²φ/ds² of the four pairs from k on, by Horner's scheme in t = s − centre."""
    c0, c1, c2, c3 = _four_columns(coefficients, rows, k, unsigned(0))
    c4, c5, c6, c7 = _four_columns(coefficients, rows, k, ONE)
    half_curvature = splat(0.0)
    slope = c7
    value = c7 * t + c6
    for c in (c5, c4, c3, c2, c1, c0):
        half_curvature = half_curvature * t + slope
        slope = slope * t + value
        value = value * t + c
    return value, splat(2.0) * slope, splat(8.0) * half_curvature


@compiled
def sum_tables(
    sites: Array, layout: Layout, tables: Tables, a: Array, b: Array, part: int, count: int
) -> tuple[Array, Array, Array]:
    """Return each run's energy, the (sites, 4) gradient and each group's least s. Fill in `a` and `b`."""
    bounds, partners_move, i, starts, j, source = layout
    first_rows, ends, centres, coefficients = tables
    x = as_quads(sites)
    energies = np.zeros(len(i))
    gradient = np.zeros((len(source), 4))
    closest = np.empty(len(partners_move))

    # What one stage of a run hands to the next.
    room = room_for_a_run(starts)
    s = np.empty(room)
    bits = s.view(np.uint64)
    bins = np.empty(room, np.uint64)
    rows = np.empty(room, np.uint64)
    run_a = np.empty(room)
    run_b = np.empty(room)

    for group in range(len(partners_move)):
        first_of_bin = first_rows[group]
        moves = partners_move[group]
        least = _BITS_OF_INFINITY
        for run in runs_of_part(bounds, group, part, count):
            position = load(x, i[run])
            start = unsigned(starts[run])
            size = unsigned(starts[run + 1] - starts[run])
            _squared_distances(position, x, j, start, size, s)
            least = min(least, _find_bins(bits, size, len(first_of_bin), bins))
            _find_rows(s, bins, size, first_of_bin, ends, centres, rows)

            energy = splat(0.0)
            for n in range(quads_in(size)):
                four_energies, four_a, four_b = _kernel(coefficients, rows, FOUR * n, load(s, n))
                energy = energy + four_energies
                store(run_a, n, four_a)
                store(run_b, n, four_b)
            energies[run] = total(energy)

            on_first = splat(0.0)
            for k in range(size):
                partner = j[start + k]
                a[start + k] = run_a[k]
                b[start + k] = run_b[k]
                pull = splat(run_a[k]) * (load(x, partner) - position)
                on_first = on_first - pull
                if moves:
                    accumulate(gradient, partner, pull)
            accumulate(gradient, i[run], on_first)
        closest[group] = np.uint64(least).view(np.float64)
    return energies, gradient, closest


@compiled
def sum_field(
    sites: Array, layout: Layout, tables: Tables, part: int, count: int
) -> tuple[Array, Array, Array, Array]:
    """The same for partners that are all fixed. In place of a and b, it sums each site's block (sites, 6).

    It repeats the first stages of `sum_tables`. With that loop and a second pass for the blocks, the frozen
    cluster of `benchmarks.speed` takes a twentieth longer.
    """
    bounds, partners_move, i, starts, j, source = layout
    first_rows, ends, centres, coefficients = tables
    x = as_quads(sites)
    energies = np.zeros(len(i))
    gradient = np.zeros((len(source), 3))
    closest = np.empty(len(partners_move))
    blocks = np.zeros((len(source), 6))

    room = room_for_a_run(starts)
    s = np.empty(room)
    bits = s.view(np.uint64)
    bins = np.empty(room, np.uint64)
    rows = np.empty(room, np.uint64)

    for group in range(len(partners_move)):
        first_of_bin = first_rows[group]
        least = _BITS_OF_INFINITY
        for run in runs_of_part(bounds, group, part, count):
            position = load(x, i[run])
            start = unsigned(starts[run])
            size = unsigned(starts[run + 1] - starts[run])
            _squared_distances(position, x, j, start, size, s)
            least = min(least, _find_bins(bits, size, len(first_of_bin), bins))
            _find_rows(s, bins, size, first_of_bin, ends, centres, rows)

            energy = gx = gy = gz = xx = yy = zz = yz = zx = xy = splat(0.0)
            for n in range(quads_in(size)):
                four_energies, a, b = _kernel(coefficients, rows, FOUR * n, load(s, n))
                dx, dy, dz = _four_vectors(position, x, j, start + FOUR * n)
                energy = energy + four_energies
                gx, gy, gz = gx + a * dx, gy + a * dy, gz + a * dz
                xx = xx + a + b * dx * dx
                yy = yy + a + b * dy * dy
                zz = zz + a + b * dz * dz
                yz, zx, xy = yz + b * dz * dy, zx + b * dz * dx, xy + b * dx * dy
            energies[run] = total(energy)
            for axis, component in enumerate((gx, gy, gz)):
                gradient[i[run], axis] += total(component)
            for place, component in enumerate((xx, yy, zz, yz, zx, xy)):
                blocks[i[run], place] += total(component)
        closest[group] = np.uint64(least).view(np.float64)
    return energies, gradient, closest, blocks
