"""Products with a matrix that depends only on the difference between two cells, by Fourier transforms."""

import numpy as np
from scipy import fft

from .._model.forms import Array
from .._sums.arrays import Complex, Indices
from .cell_transform import half_grid
from .lattice import Sites


class BoxTransform:
    """The Fourier transform over a periodic box of some `shape`, whose values fill only the cells `filled`.

    Boxes are some tens of cells wide, of any length, and mostly empty, so each axis is a product with a small
    matrix. With FFTs, a vacancy among 400 free ions of MgO or quartz takes a fifth longer.
    """

    def __init__(self, shape: tuple[int, ...], filled: tuple[int, ...]) -> None:
        self._filled = filled
        self._half = half_grid(shape)
        # For each axis, exp(−ik·L) as (waves, cells).
        self._forward = [
            np.exp(-2j * np.pi / length * np.outer(np.arange(n_waves), np.arange(n_cells)))
            for length, n_waves, n_cells in zip(shape, self._half, filled, strict=True)
        ]
        self._backward = [phases.conj().T for phases in self._forward]
        # A wave stands for its opposite too, unless that is on the half grid itself.
        is_own_opposite = 2 * np.arange(self._half[2]) % shape[2] == 0
        self._backward[2] = self._backward[2] * np.where(is_own_opposite, 1, 2) / np.prod(shape)

    def to_waves(self, values: Array) -> Complex:
        """(waves, m) on the half grid, from real `values` (*filled, m)."""
        along_a, along_b, along_c = self._forward
        cells_a, cells_b, _ = self._filled
        sums = along_c @ values
        sums = along_b @ sums.reshape(cells_a, cells_b, -1)
        sums = along_a @ sums.reshape(cells_a, -1)
        return np.asarray(sums).reshape(-1, values.shape[3])

    def to_cells(self, waves: Complex) -> Array:
        """(*filled, m) the inverse, from `waves` (waves, m)."""
        along_a, along_b, along_c = self._backward
        cells_a, cells_b, _ = self._filled
        waves_a, waves_b, waves_c = self._half
        sums = along_a @ waves.reshape(waves_a, -1)
        sums = along_b @ sums.reshape(cells_a, waves_b, -1)
        sums = along_c @ sums.reshape(cells_a, cells_b, waves_c, -1)
        return np.asarray(sums.real)


class Convolution:
    """The product with a matrix that repeats over a periodic box of cells of some `shape`, on `sites` in it.

    `blocks` (waves, 3n, 3n) is the matrix's Fourier transform on the half grid.

    Attributes:
        work: How many numbers of `blocks` it has gone through so far, as a measure of its cost.
    """

    def __init__(self, sites: Sites, shape: tuple[int, ...], blocks: Complex) -> None:
        self._blocks = blocks
        self._filled = tuple(np.ptp(sites.cells, axis=0) + 1)
        self._transform = BoxTransform(shape, self._filled)
        from_corner = sites.cells - sites.cells.min(axis=0)
        self._places = (*from_corner.T, sites.index)
        self.work = 0

    def __call__(self, vectors: Array) -> Array:
        """The matrix times one vector (3m,), or times columns (3m, c)."""
        size = self._blocks.shape[-1]
        n_columns = vectors.size // len(vectors)
        self.work += self._blocks.size
        in_box = np.zeros((*self._filled, size // 3, 3 * n_columns))
        in_box[self._places] = vectors.reshape(-1, 3 * n_columns)
        waves = self._transform.to_waves(in_box.reshape(*self._filled, -1))
        products = self._blocks @ waves.reshape(-1, size, n_columns)
        in_box = self._transform.to_cells(products.reshape(waves.shape)).reshape(in_box.shape)
        return np.asarray(in_box[self._places]).reshape(vectors.shape)


def cell_differences(sites: Sites) -> Indices:
    """(c, 3) the vectors from one cell of the sites to another, each once."""
    shape = 2 * np.ptp(sites.cells, axis=0) + 1
    is_occupied = np.zeros(shape)
    is_occupied[tuple((sites.cells - sites.cells.min(axis=0)).T)] = 1
    # The autocorrelation counts the pairs of cells at each difference. The negative ones wrap around.
    n_pairs = np.rint(fft.irfftn(np.abs(fft.rfftn(is_occupied)) ** 2, tuple(shape)))
    places = np.argwhere(n_pairs > 0)
    return np.where(2 * places > shape, places - shape, places)


def smallest_box(cells: Indices) -> tuple[int, ...]:
    """The shape of a periodic box in which none of the `cells` (c, 3) falls on another.

    A sphere in a skew lattice leaves the corners of its box empty, so the images can come closer than its
    width. In a fluorite or a garnet that saves a third of a large region's memory.
    """
    shape = np.ptp(cells, axis=0) + 1
    while True:
        # One cell less along each axis in turn, the longest first.
        trials = (shape - np.eye(3, dtype=int))[np.argsort(-shape)]
        smaller = next((trial for trial in trials if _holds_apart(cells, trial)), None)
        if smaller is None:
            return tuple(shape.tolist())
        shape = smaller


def _holds_apart(cells: Indices, shape: Indices) -> bool:
    if not shape.all():
        return False
    places = np.ravel_multi_index(tuple(cells.T), tuple(shape), mode="wrap")
    return bool(np.bincount(places).max() == 1)
