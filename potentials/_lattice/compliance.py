"""The Green's function G among a set of sites, and its inverse, the stiffness of those sites.

Few sites have dense matrices. For many, G is a convolution over the cells, and its inverse is never formed.
Vectors are flat, (3m,), or columns of such, (3m, c).
"""

from typing import Protocol

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from ..._base import memory_limit, require_memory, threads_for
from .._model.forms import Array
from .._sums.arrays import Complex, Indices, coordinates_of
from .green import GreensFunction
from .lattice import Sites

DENSE_SITES = 700  # Up to here, inverting G takes less time than the transforms do.
_TOLERANCE = 1e-11  # Å, on each displacement that the forces found by iteration leave unexplained.
_LOAD_TOLERANCE = 1e-4  # The same for `approximate_forces`, relative to the displacements.
_ITERATIONS = 500
_DEPENDENT = 1e-12  # A mixture of directions with so small a share of their curvature is round-off.
_REMEMBERED = 300  # Pairs of forces and displacements.
_FACTOR_SPEED = 100  # Factorising n rows costs as much as a convolution `work` of n³ over this.
_FACTOR_BYTES = 1e9  # The most that a factor of G may take, and no more than a tenth of the memory.


class IndefiniteError(ValueError):
    """G is not positive definite among the sites, because its errors at long distances are too large."""

    def __str__(self) -> str:
        return "The host is too close to an instability for its harmonic response to be found."


class Compliance(Protocol):
    """G among m sites, in Å²/eV.

    Attributes:
        near: (p,) the numbers, ascending, of a few sites whose rows of G are at hand.
        near_rows: (3p, 3m) those rows.
    """

    near: Indices
    near_rows: Array

    def displacements(self, forces: Array) -> Array:
        """G f."""

    def forces(self, displacements: Array) -> Array:
        """G⁻¹u, for one vector."""

    def approximate_forces(self, displacements: Array) -> Array:
        """G⁻¹u for columns, to four digits or more."""

    def stiffness(self) -> Array:
        """G⁻¹ as a matrix, which must not be modified."""


def compliance_among(green: GreensFunction, sites: Sites, near: Indices) -> Compliance:
    """G among the particles `sites`, in the form that suits their number and their extent."""
    # Members of a complex that lie far apart, or a large unit cell, leave most of a box of cells empty.
    in_box = np.prod(2.0 * np.ptp(sites.cells, axis=0) + 1) * len(green.lattice.x) ** 2
    dense = len(sites) <= DENSE_SITES or len(sites) ** 2 < in_box / 2
    return (DenseCompliance if dense else ConvolvedCompliance)(green, sites, near)


def _factorised(green: Array, overwrite: bool = False) -> Array:
    """The upper Cholesky factor of G."""
    with threads_for(len(green)):
        factor, failed = lapack.dpotrf(green.T, overwrite_a=overwrite)
    if failed:
        raise IndefiniteError
    return np.asarray(factor)


def inverted(green: Array) -> Array:
    """G⁻¹ as a new matrix."""
    with threads_for(len(green)):
        triangle = lapack.dpotri(_factorised(green), overwrite_c=True)[0]
    stiffness: Array = np.add(triangle, triangle.T, order="C")
    np.fill_diagonal(stiffness, triangle.diagonal())
    return stiffness


class DenseCompliance:
    """G as a matrix, with its inverse."""

    def __init__(self, green: GreensFunction, sites: Sites, near: Indices) -> None:
        _require(48.0 * (3 * len(sites)) ** 2, sites)
        self._green = green.between(sites)
        self._stiffness = inverted(self._green)
        self.near, self.near_rows = near, self._green[coordinates_of(near)]

    def displacements(self, forces: Array) -> Array:
        return self._green @ forces

    def forces(self, displacements: Array) -> Array:
        return self._stiffness @ displacements

    approximate_forces = forces

    def stiffness(self) -> Array:
        return self._stiffness


def _require(size: float, sites: Sites) -> None:
    what = f"The Mott-Littleton embedding of {len(sites):,} cores and shells"
    require_memory(size, what, "free fewer ions, or use a supercell")


def _phases(shape: tuple[int, ...], filled: Indices) -> list[Complex]:
    """For each axis of a box, exp(−ik·L) as (waves, cells) for the first `filled` cells.

    The last axis has half of its waves. Boxes are some tens of cells wide, and of any length, so products
    with these matrices take a third of the time of an FFT.
    """
    counts = shape[0], shape[1], shape[2] // 2 + 1
    return [
        np.exp(-2j * np.pi / length * np.outer(np.arange(count), np.arange(cells)))
        for length, count, cells in zip(shape, counts, filled, strict=True)
    ]


def _transform(grid: Array, phases: list[Complex]) -> Complex:
    """(waves, m) from a real `grid` (a, b, c, m)."""
    (x, y, z), (a, b) = phases, grid.shape[:2]
    waves = y @ (z @ grid).reshape(a, b, -1)
    return np.asarray(x @ waves.reshape(a, -1)).reshape(-1, grid.shape[3])


class _Convolution:
    """The product with a matrix that repeats over a periodic box of cells of some `shape`, on `sites` in it.

    `blocks` (waves, 3n, 3n) is the matrix's Fourier transform on the half grid.
    """

    def __init__(self, sites: Sites, shape: tuple[int, ...], blocks: Complex) -> None:
        self._blocks, self._filled = blocks, np.ptp(sites.cells, axis=0) + 1
        self._places = (*(sites.cells - sites.cells.min(axis=0)).T, sites.index)
        self.work = 0  # The numbers of `blocks` that it has gone through.
        self._forward = _phases(shape, self._filled)
        x, y, z = (phases.conj().T for phases in self._forward)
        # A wave stands for its opposite too, unless that is on the half grid itself.
        self._backward = x, y, z * np.where(2 * np.arange(z.shape[1]) % shape[2], 2, 1) / np.prod(shape)

    def __call__(self, vectors: Array) -> Array:
        size, columns, (x, y, z) = self._blocks.shape[-1], vectors.size // len(vectors), self._backward
        self.work += self._blocks.size
        grid = np.zeros((*self._filled, size // 3, 3 * columns))
        grid[self._places] = vectors.reshape(-1, 3 * columns)
        waves = _transform(grid.reshape(*self._filled, -1), self._forward)
        waves = self._blocks @ waves.reshape(-1, size, columns)
        waves = y @ (x @ waves.reshape(x.shape[1], -1)).reshape(len(x), y.shape[1], -1)
        result = (z @ waves.reshape(len(x), len(y), z.shape[1], -1)).real.reshape(grid.shape)
        return np.asarray(result[self._places]).reshape(vectors.shape)


def _differences(sites: Sites) -> Indices:
    """(c, 3) the vectors from one cell of the sites to another, each once."""
    shape = tuple(2 * np.ptp(sites.cells, axis=0) + 1)
    occupied = np.zeros(shape)
    occupied[*(sites.cells - sites.cells.min(axis=0)).T] = 1
    places = np.argwhere(fft.irfftn(np.abs(fft.rfftn(occupied)) ** 2, shape) > 0.5)
    return np.asarray(places - shape * (2 * places > shape))


def _smallest_box(cells: Indices) -> tuple[int, ...]:
    """The shape of a periodic box in which none of the `cells` (c, 3) falls on another.

    A sphere in a skew lattice leaves the corners of its box empty, so the images can come closer than its
    width. In a fluorite or a garnet that saves a third of a large region's memory.
    """
    shape = np.ptp(cells, axis=0) + 1
    while True:
        for smaller in (shape - np.eye(3, dtype=int))[np.argsort(-shape)]:
            if smaller.all() and np.bincount(np.ravel_multi_index(cells.T, smaller, "wrap")).max() == 1:
                shape = smaller
                break
        else:
            return tuple(shape.tolist())


def _green_convolution(green: GreensFunction, sites: Sites, near: Indices) -> tuple[_Convolution, Array]:
    """The product with G, and its rows (3p, 3m) of the sites `near` (p,).

    In a box that holds every difference between two sites, none of them meets another's image.
    """
    cells, size = _differences(sites), green.dynamics.size
    shape = _smallest_box(cells)
    _require(32.0 * np.prod(shape, dtype=float) * size**2, sites)
    # G(−L) is the transpose of G(L), so half of the cells give the rest.
    cells = cells[np.sign(cells) @ [4, 2, 1] >= 0]
    half = green.table(cells)
    phases = _phases(shape, np.array(shape))
    blocks = np.empty((shape[0] * shape[1] * len(phases[2]), size, size), complex)
    near_rows = np.empty((len(near), 3, len(sites), 3))
    for row in range(size):
        table = np.zeros((*shape, size))
        table[*cells.T], table[*-cells.T] = half[:, row], half[:, :, row]
        blocks[:, row] = _transform(table, phases)
        particle, axis = divmod(row, 3)
        chosen = np.flatnonzero(sites.index[near] == particle)
        apart = np.moveaxis(sites.cells[near[chosen], None] - sites.cells, 2, 0)
        near_rows[chosen, axis] = table.reshape(*shape, -1, 3)[*apart, sites.index]
    return _Convolution(sites, shape, blocks), near_rows.reshape(3 * len(near), 3 * len(sites))


def _force_constants_convolution(green: GreensFunction, sites: Sites) -> _Convolution:
    """The force constants of a supercell that just holds the sites, which are close to G⁻¹."""
    shape: Indices = np.ptp(sites.cells, axis=0) + 2
    half = (shape[0], shape[1], shape[2] // 2 + 1)
    k = np.indices(half).reshape(3, -1).T / shape
    blocks = np.concatenate([batch for _, batch in green.dynamics.matrices(k - np.rint(k))])
    return _Convolution(sites, tuple(shape), blocks)


class ConvolvedCompliance:
    """G by Fourier transforms, and G⁻¹ by conjugate gradients, which a minimiser seldom needs.

    Its steps are combinations of displacements Gf that its preconditioner has asked for. Those pairs
    (f, Gf) are remembered, orthonormal in the product fᵀGf', so the forces of a step are known.

    Ions that move far from their sites make it iterate at every step. Once that has cost as much as a dense
    factorisation of G would, it makes one. That saves most of the time of a vacancy in quartz.
    """

    def __init__(self, green: GreensFunction, sites: Sites, near: Indices) -> None:
        self._green, self._sites, self.near = green, sites, near
        self._convolve, self.near_rows = _green_convolution(green, sites, near)
        self._precondition = _force_constants_convolution(green, sites)
        self._known_forces, self._known_moves = np.empty((2, _REMEMBERED, 3 * len(sites)))
        self._count = 0
        self._factor: Array | None = None
        # A rough solution for random displacements meets any negative eigenvalue now, and not during a run.
        self._solve(np.random.default_rng(0).normal(size=(3 * len(sites), 1)), np.array([0.1]))

    def displacements(self, forces: Array) -> Array:
        if forces.ndim == 2:
            return self._convolve(forces)
        if self._count == _REMEMBERED:
            self._count = 0
        known_forces, known_moves = self._known_forces[: self._count], self._known_moves[: self._count]
        # G is applied to the new part alone. Subtracting afterwards would magnify its round-off.
        shares, rest = np.zeros(self._count), forces
        for _ in range(2):
            overlap = known_moves @ rest
            shares, rest = shares + overlap, rest - overlap @ known_forces
        moves: Array = shares @ known_moves
        if rest @ rest > 1e-24 * (forces @ forces):
            new = self._convolve(rest)
            if not (norm := rest @ new) > 0:
                raise IndefiniteError
            self._known_forces[self._count], self._known_moves[self._count] = (
                np.array([rest, new]) / norm**0.5
            )
            self._count += 1
            moves += new
        return moves

    def forces(self, displacements: Array) -> Array:
        shares = self._known_forces[: self._count] @ displacements
        forces: Array = shares @ self._known_forces[: self._count]
        rest = displacements - shares @ self._known_moves[: self._count]
        if np.abs(rest).max() > _TOLERANCE:
            found = self._unknown_forces(rest)
            self.displacements(found)
            forces += found
        return forces

    def _unknown_forces(self, displacements: Array) -> Array:
        rows = len(displacements)
        factor_pays = _FACTOR_SPEED * (self._convolve.work + self._precondition.work) > rows**3
        if self._factor is None and factor_pays and 8 * rows**2 < min(_FACTOR_BYTES, memory_limit() / 10):
            self._factor = _factorised(self._green.between(self._sites), overwrite=True)
        if self._factor is not None:
            return np.asarray(lapack.dpotrs(self._factor, displacements)[0])
        # A tighter goal, so that the next steps along this direction need no iteration.
        return self._solve(displacements[:, None], np.array([_TOLERANCE / 10]))[:, 0]

    def approximate_forces(self, displacements: Array) -> Array:
        return self._solve(displacements, _LOAD_TOLERANCE * np.abs(displacements).max(axis=0))

    def _solve(self, displacements: Array, tolerances: Array) -> Array:
        """Conjugate gradients, until no component of a column's residual exceeds its tolerance.

        The columns share their directions (O'Leary's block method), and so need fewer iterations.
        """
        forces, residuals = np.zeros(displacements.shape), displacements.copy()
        directions = images = np.zeros((len(displacements), 0))
        for _ in range(_ITERATIONS):
            if (np.abs(residuals).max(axis=0) <= tolerances).all():
                return forces
            guesses = self._precondition(residuals)
            directions = guesses - directions @ (images.T @ guesses)
            directions /= np.linalg.norm(directions, axis=0).clip(1e-300)
            images = self._convolve(directions)
            # Make the directions orthonormal in the product fᵀGf', and drop those that repeat others.
            curvatures, mixing = np.linalg.eigh(directions.T @ images)
            if not curvatures[0] > -_DEPENDENT * curvatures[-1]:
                break
            kept = curvatures > _DEPENDENT * curvatures[-1]
            mixing = mixing[:, kept] / np.sqrt(curvatures[kept])
            directions, images = directions @ mixing, images @ mixing
            shares = directions.T @ residuals
            forces += directions @ shares
            residuals -= images @ shares
        raise IndefiniteError

    def stiffness(self) -> Array:
        return DenseCompliance(self._green, self._sites, self.near).stiffness()
