"""The values of a table without their noise.

An error ε in values that are h apart is an error of about ε/h² in the curvature of any curve through them, so
the finest tables are the worst. We therefore interpolate the values z that minimise

    Σᵢ ((yᵢ − zᵢ)/σᵢ)² + Σⱼ (Δ⁴zⱼ/sⱼ)²,

where y are the table's values, σ is their noise, and s is the size of the function's own fourth differences.
This is Whittaker's smoother, with weights that vary along the table. Each pass takes s from the result of the
last. Where the differences were noise, s falls with each pass. At a kink or in a steep core it stays large,
and the values stay where they are.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .forms import Array
from .table_noise import ORDER, difference_weights, divided_differences, noise_of

# In each pass s is averaged over so many differences. The window must widen as the smoothing does: if it did
# not, the fourth differences would gather in a few places, and the curvature would turn into a polygon.
_WINDOWS = (21, 21, 41, 81, 161, 321, 641)
_KINK_WINDOW = 21  # With a narrower one, a cluster of errors passes for a kink.
_TIGHTENING = 0.55  # s is this fraction of a root mean square. At 1, stairs take many more passes to go.
_STIFFEST = 1e-11  # The least s, relative to the noise in a difference. It keeps the equations solvable.
_LARGEST = 1e50  # Values beyond this, deep in a core, are left out, as their squares could overflow.


def without_noise(x: Array, values: Array) -> Array:
    """(n,) the `values` at increasing `x`, each moved within the noise. Exact ones are not moved."""
    bounded = values.clip(-_LARGEST, _LARGEST)
    noise = noise_of(x, bounded)
    for end in (0, -1):
        if values[end] == 0:  # A lone atom keeps its zero energy, and a cutoff gains no step.
            noise[end] = 0.0
    if not noise.any():
        return values

    given = divided_differences(x, bounded, ORDER)
    weights = difference_weights(x, ORDER) * sliding_window_view(noise, ORDER + 1).T
    least_size = _STIFFEST * np.linalg.norm(weights, axis=0) + np.finfo(float).tiny
    remaining = given
    size = np.full(len(given), np.inf)
    for window in _WINDOWS:
        # A wide window must neither spread a kink over its surroundings, nor dilute the kink itself.
        size = np.minimum(size, _TIGHTENING * _running_rms(remaining, window))
        size = np.maximum(size, _TIGHTENING * _running_rms(remaining, _KINK_WINDOW))
        size = np.maximum(size, least_size)
        errors, misfit = _damped_least_squares(weights / size, given / size)
        remaining = size * misfit
    return values - noise * errors


def _running_rms(values: Array, window: int) -> Array:
    """Each window is summed afresh, as a running sum would carry the round-off of a steep core along."""
    from scipy.ndimage import convolve1d

    return np.asarray(np.sqrt(convolve1d(values**2, np.full(window, 1 / window))))


def _damped_least_squares(bands: Array, b: Array) -> tuple[Array, Array]:
    """The e (n,) that minimises |e|² + |u|² with u = b − A·e, and that u (n − ORDER,).

    A[j, j + k] is `bands[k, j]`. The normal equations would square a condition number of up to 1e11, so this
    solves e − Aᵀ·u = 0 and A·e + u = b together. With eᵢ at place 2i, and each uⱼ amid the e of its row, the
    matrix is banded.
    """
    from scipy.linalg import solve_banded

    width = ORDER + 1
    count = 2 * (len(b) + ORDER)
    u_places = slice(width, width + 2 * len(b), 2)
    matrix = np.zeros((2 * width + 1, count))  # Its entry (i, j) is stored at [width + i − j, j].
    matrix[width] = 1.0
    for k, band in enumerate(bands):
        e_places = slice(2 * k, 2 * k + 2 * len(b), 2)
        distance = u_places.start - e_places.start
        matrix[width + distance, e_places] = band
        matrix[width - distance, u_places] = -band
    right_side = np.zeros(count)
    right_side[u_places] = b
    solution = solve_banded((width, width), matrix, right_side)
    return solution[::2], solution[u_places]
