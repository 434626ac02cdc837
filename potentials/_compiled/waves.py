"""Sums over plane waves at given positions.

It saves a tenth of relaxing the frozen cluster of `benchmarks.speed`, which takes 11% longer without it.
"""

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Complex, Indices
from .._sums.ewald import Waves
from .loops import compiled

_BATCH = 128  # Positions, whose phases along the three axes stay in the cache.


def in_waves(waves: Waves, factors: Complex, x: Array) -> Array:
    """What `ewald.in_waves` gives."""
    limits = waves.limits.astype(np.intp)
    sums = np.empty((len(x), len(factors)))
    for start in range(0, len(x), _BATCH):
        batch = slice(start, start + _BATCH)
        sums[batch] = _sum_waves(waves.basis @ x[batch].T, limits, waves.indices, factors).T
    return sums


@compiled
def _sum_waves(angles: Array, limits: Indices, indices: Indices, factors: Complex) -> Array:
    """(c, n) sums, for positions whose `angles` (3, n) are their phases in the three basic waves."""
    n = angles.shape[1]
    # exp(i·m·angle) for each axis, and for m from −limit to limit.
    cos = np.empty((3, 2 * limits.max() + 1, n))
    sin = np.empty_like(cos)
    for axis in range(3):
        middle = limits[axis]
        for p in range(n):
            turn = np.exp(1j * angles[axis, p])
            power = 1 + 0j
            for m in range(middle + 1):
                cos[axis, middle + m, p] = cos[axis, middle - m, p] = power.real
                sin[axis, middle + m, p] = power.imag
                sin[axis, middle - m, p] = -power.imag
                power *= turn

    sums = np.zeros((len(factors), n))
    real = np.empty(n)
    imaginary = np.empty(n)
    for wave in range(len(indices)):
        a, b, c = indices[wave]
        for p in range(n):  # exp(ik·x) is the product of one factor from each axis.
            u = cos[0, a, p] * cos[1, b, p] - sin[0, a, p] * sin[1, b, p]
            v = cos[0, a, p] * sin[1, b, p] + sin[0, a, p] * cos[1, b, p]
            real[p] = u * cos[2, c, p] - v * sin[2, c, p]
            imaginary[p] = u * sin[2, c, p] + v * cos[2, c, p]
        for row in range(len(factors)):
            factor = factors[row, wave]
            for p in range(n):
                sums[row, p] += factor.real * real[p] - factor.imag * imaginary[p]
    return sums
