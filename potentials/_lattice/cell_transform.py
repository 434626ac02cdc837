"""The Fourier transform over the cells of a periodic grid of some `shape`.

Real values need only the half grid of waves, on which the last component is not negative.
"""

import numpy as np
from scipy import fft

from .._model.forms import Array
from .._sums.arrays import Complex, Indices

_AXES = (0, 1, 2)


def half_grid(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The number of waves along each axis."""
    return shape[0], shape[1], shape[2] // 2 + 1


def grid_points(shape: tuple[int, ...]) -> Indices:
    """(points, 3) the whole coordinates of each point of a grid, in the order of its flat index."""
    return np.indices(shape).reshape(3, -1).T


def half_grid_waves(shape: tuple[int, ...]) -> Array:
    """(waves, 3) in the reciprocal vectors of one cell, from 0 up to 1."""
    return np.asarray(grid_points(half_grid(shape)) / shape)


def to_waves(values: Array, shape: tuple[int, ...]) -> Complex:
    """(waves, m) Σ_L values(L) exp(−2πi k·L), from `values` (cells, m)."""
    waves = fft.rfftn(values.reshape(*shape, -1), axes=_AXES)
    return np.asarray(waves).reshape(-1, values.shape[1])


def to_cells(waves: Complex, shape: tuple[int, ...]) -> Array:
    """(cells, m) the inverse of `to_waves`."""
    values = fft.irfftn(waves.reshape(*half_grid(shape), -1), shape, axes=_AXES)
    return np.asarray(values).reshape(-1, waves.shape[1])
