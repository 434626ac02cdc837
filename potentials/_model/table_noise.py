"""How much noise the values of a table have, judged from the values alone.

The printed digits do not tell: a file may give 15 digits of a product whose factor had 8, or of a number in
single precision. Noise shows in the differences of the values, where it changes sign from one point to the
next. The differences of a smooth function keep their sign, and a kink disturbs only the few that span it.

Errors that vary more slowly show in the same way in every second value, or every third, and so on. Such are
those of a table that was filled in from a coarser one by straight lines.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .forms import Array

ORDER = 4  # Differences of this order vanish for the cubic pieces of which many potentials are made.

_LEAST_POINTS = 80  # A shorter table is so coarse that the function itself may zigzag from point to point.
_LEAST_THINNED = 160  # With fewer points left, the knots of a fitted spline would zigzag too.
_STRIDE_GROWTH = 1.3  # One stride may fall in step with the errors and miss them, so the next must be close.
_DISTINCT = 6.0  # Slow errors count only if this many times the others, which their estimates include.
_WINDOW = 41  # So many differences are judged together, of which a few kinks disturb under half.
_STAIR_WINDOW = 21  # Likewise for the spikes of stairs, two to a stair.
_SPIKE_WINDOW = 5  # The shortest window whose median ignores two spikes.
_MOSTLY = 0.6  # Of the fourth differences of random errors, 80% change sign.
_MEDIAN_OF_NORMAL = 0.6745  # The median size of normal errors, in standard deviations.
_FAINT = 0.3  # A zigzag or a spike below this fraction of those around it does not count.
_CANCELS = 0.25  # Two numbers cancel if their sum is below this fraction of one of them.
_STAIR_ERROR = 1.5  # In second differences. It is just over half a stair, the most that rounding does.
_ARITHMETIC = 100 * np.finfo(float).eps  # The relative error of a value that was computed in full precision.
_NEGLIGIBLE = 1e-16  # In eV, or in units of density. No sum of energies shows an error below this.
_HARMLESS = 1e-6  # Noise is ignored if it changes the curvature by less than about this fraction.


def noise_of(x: Array, values: Array) -> Array:
    """(n,) the size of the error in each of the `values` at increasing `x`, or zero where they are exact."""
    from scipy.ndimage import maximum_filter1d

    if len(values) < _LEAST_POINTS:
        return np.zeros(len(values))
    arithmetic = _NEGLIGIBLE + _ARITHMETIC * maximum_filter1d(np.abs(values), ORDER + 1)
    second = _scaled_differences(x, values, 2)
    noise = np.maximum(_scatter(_scaled_differences(x, values, ORDER)), _stairs(second, arithmetic))
    slow = _slow_scatter(x, values)
    noise = np.where(slow > _DISTINCT * noise, slow, noise)
    noise[noise < np.maximum(arithmetic, _HARMLESS * np.abs(second))] = 0.0
    # Where the noise changes, as it does at a power of ten, the larger estimate is the safe one.
    return np.asarray(maximum_filter1d(noise, _WINDOW))


def divided_differences(x: Array, values: Array, order: int) -> Array:
    """(n − order,) the divided differences. Taken one order at a time, they add next to no round-off."""
    for span in range(1, order + 1):
        values = np.diff(values) / (x[span:] - x[:-span])
    return values


def difference_weights(x: Array, order: int) -> Array:
    """(order + 1, n − order) the weight that each divided difference gives to each of its values."""
    points = sliding_window_view(x, order + 1).T
    return np.array([1 / np.prod(point - np.delete(points, k, 0), axis=0) for k, point in enumerate(points)])


def _scaled_differences(x: Array, values: Array, order: int) -> Array:
    """(n,) differences of an even order about each point, scaled so that random errors keep their size."""
    gain = np.linalg.norm(difference_weights(x, order), axis=0)
    return np.pad(divided_differences(x, values, order) / gain, order // 2, mode="edge")


def _scatter(differences: Array) -> Array:
    """(n,) the standard deviation of errors that differ from each point to the next."""
    typical = _running_median(np.abs(differences), _WINDOW)
    previous = np.roll(differences, 1)
    # Faint noise between close knots must not make the knots themselves count as noise.
    zigzags = (differences * previous < 0) & (np.abs(differences - previous) > _FAINT * typical)
    return np.where(_mostly(zigzags, _WINDOW), typical / _MEDIAN_OF_NORMAL, 0.0)


def _slow_scatter(x: Array, values: Array) -> Array:
    """(n,) the largest scatter among every second value, every third, and so on."""
    noise = np.zeros(len(values))
    stride = 2
    while len(values) >= stride * _LEAST_THINNED:
        scatter = _scatter(_scaled_differences(x[::stride], values[::stride], ORDER))
        noise = np.maximum(noise, np.interp(x, x[::stride], scatter))
        stride = math.ceil(_STRIDE_GROWTH * stride)
    return noise


def _stairs(second: Array, arithmetic: Array) -> Array:
    """(n,) the errors where they drift for many points and then jump back, as the last digit changes.

    Each such stair puts two spikes of opposite sign into the `second` differences, of 0.4 times its height.
    A real jump does the same, but is not one of many. Spikes within the error of the `arithmetic` are none.
    """
    from scipy.ndimage import maximum_filter1d

    spikes = second - _running_median(second, _SPIKE_WINDOW)
    sizes = np.abs(spikes)
    is_spike = sizes > np.maximum(arithmetic, _FAINT * maximum_filter1d(sizes, _SPIKE_WINDOW))
    places = np.flatnonzero(is_spike)
    if len(places) < _STAIR_WINDOW:
        return np.zeros(len(second))
    cancels_previous = np.abs(spikes + np.roll(spikes, 1)) < _CANCELS * sizes
    is_stair = cancels_previous | np.roll(cancels_previous, -1)
    typical = _running_median(sizes[places], _STAIR_WINDOW)
    errors = np.where(_mostly(is_stair[places], _STAIR_WINDOW), _STAIR_ERROR * typical, 0.0)
    return np.interp(np.arange(len(second)), places, errors)


def _running_median(values: Array, window: int) -> Array:
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(values, window))


def _mostly(holds: NDArray[np.bool_], window: int) -> NDArray[np.bool_]:
    """Whether something `holds` for most of the `window` about each point."""
    from scipy.ndimage import uniform_filter1d

    return np.asarray(uniform_filter1d(holds.astype(float), window) > _MOSTLY)
