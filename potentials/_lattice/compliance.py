"""The Green's function G among a set of sites, and its inverse, the stiffness of those sites.

Few sites have dense matrices. For many, G is a convolution over the cells, and its inverse is never formed.
Vectors are flat, (3m,), or columns of such, (3m, c).
"""

from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from ..._base import cholesky, memory_limit, require_memory, solve_with, threads_for
from .._model.forms import Array
from .._sums.arrays import Indices, coordinates_of
from .cell_transform import half_grid, half_grid_waves
from .convolution import BoxTransform, Convolution, cell_differences, smallest_box
from .green import GreensFunction
from .lattice import Sites

DENSE_SITES = 700  # Up to here, inverting G takes less time than the transforms do.
_DENSE_BYTES = 48.0  # For each entry of G: itself, its inverse, and the matrices that they are made from.
_BOX_BYTES = 32.0  # For each entry of G in each cell of a box: its table, its transform, and those of Φ.

_TOLERANCE = 1e-11  # Å, on each displacement that the forces found by iteration leave unexplained.
_APPROXIMATE = 1e-4  # The same for `approximate_forces`, relative to the displacements.
_TRIAL_TOLERANCE = 0.1  # The same for the trial that looks for a negative eigenvalue.
_ITERATIONS = 500  # Tens are usual, so only a G that is singular or worse uses these up.
_DEPENDENT = 1e-12  # A direction with so small a share of a curvature, or of a vector's length, is round-off.
_REMEMBERED = 300  # Pairs of forces and displacements, which is enough for the steps of a relaxation.

_FACTOR_SPEED = 100  # Factorising n rows costs as much as a convolution's `work` of n³ over this.
_FACTOR_BYTES = 1e9  # The most that a factor of G may take,
_FACTOR_MEMORY_SHARE = 0.1  # and the most of the memory.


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
    cells_in_box = np.prod(2.0 * np.ptp(sites.cells, axis=0) + 1)
    blocks_in_half_box = cells_in_box * len(green.lattice.x) ** 2 / 2
    if len(sites) <= DENSE_SITES or len(sites) ** 2 < blocks_in_half_box:
        return DenseCompliance(green, sites, near)
    return ConvolvedCompliance(green, sites, near)


def _require(size: float, sites: Sites) -> None:
    what = f"The Mott-Littleton embedding of {len(sites):,} cores and shells"
    require_memory(size, what, "free fewer ions, or use a supercell")


def _factorised(green: Array) -> Array:
    """The lower Cholesky factor of G, which is overwritten."""
    factor = cholesky(green.T, clean=True)  # The transpose is the same matrix in LAPACK's order.
    if factor is None:
        raise IndefiniteError
    return factor


def inverted(green: Array) -> Array:
    """G⁻¹ as a new matrix."""
    factor = _factorised(green.copy())
    with threads_for(len(green)):
        triangle, _ = lapack.dpotri(factor, lower=1, overwrite_c=True)
    stiffness: Array = np.add(triangle, triangle.T, order="C")
    np.fill_diagonal(stiffness, triangle.diagonal())
    return stiffness


class DenseCompliance:
    """The `Compliance` that holds G as a matrix, with its inverse."""

    def __init__(self, green: GreensFunction, sites: Sites, near: Indices) -> None:
        _require(_DENSE_BYTES * (3 * len(sites)) ** 2, sites)
        self._green = green.between(sites)
        self._stiffness = inverted(self._green)
        self.near = near
        self.near_rows = self._green[coordinates_of(near)]

    def displacements(self, forces: Array) -> Array:
        return self._green @ forces

    def forces(self, displacements: Array) -> Array:
        return self._stiffness @ displacements

    def approximate_forces(self, displacements: Array) -> Array:
        return self.forces(displacements)

    def stiffness(self) -> Array:
        return self._stiffness


def _green_convolution(green: GreensFunction, sites: Sites, near: Indices) -> tuple[Convolution, Array]:
    """The product with G, and its rows (3p, 3m) of the sites `near` (p,).

    In a box that holds every difference between two sites, none of them meets another's image.
    """
    size = green.dynamics.size
    differences = cell_differences(sites)
    shape = smallest_box(differences)
    _require(_BOX_BYTES * np.prod(shape, dtype=float) * size**2, sites)
    # G(−L) is the transpose of G(L), so the cells whose first step that is not 0 is positive give the rest.
    cells = differences[np.sign(differences) @ [4, 2, 1] >= 0]
    table = green.table(cells)

    transform = BoxTransform(shape, filled=shape)
    blocks = np.empty((np.prod(half_grid(shape)), size, size), complex)
    near_rows = np.empty((len(near), 3, len(sites), 3))
    for row in range(size):  # One at a time, to save memory. Negative cells wrap around the box.
        in_box = np.zeros((*shape, size))
        in_box[*cells.T] = table[:, row]
        in_box[*-cells.T] = table[:, :, row]
        blocks[:, row] = transform.to_waves(in_box)

        particle, axis = divmod(row, 3)
        with_this_row = np.flatnonzero(sites.index[near] == particle)
        apart = np.moveaxis(sites.cells[near[with_this_row], None] - sites.cells, 2, 0)
        near_rows[with_this_row, axis] = in_box.reshape(*shape, -1, 3)[*apart, sites.index]
    return Convolution(sites, shape, blocks), near_rows.reshape(3 * len(near), 3 * len(sites))


def _force_constants_convolution(green: GreensFunction, sites: Sites) -> Convolution:
    """The force constants of a supercell that holds the sites and one more layer, which are close to G⁻¹."""
    shape = tuple(np.ptp(sites.cells, axis=0) + 2)
    return Convolution(sites, shape, green.dynamics.at(half_grid_waves(shape)))


class ConvolvedCompliance:
    """The `Compliance` with G by Fourier transforms, and G⁻¹ by conjugate gradients.

    A minimiser seldom needs those. Its steps are combinations of displacements Gf that its preconditioner has
    asked for. Those pairs (f, Gf) are remembered, orthonormal in the product fᵀGf', so the forces of a step
    are known. That saves a fifth of a vacancy among 400 free ions of MgO.

    Ions that move far from their sites make it iterate at every step. Once that has cost as much as a dense
    factorisation of G would, it makes one. That saves up to a third of a vacancy in quartz with shells.
    """

    def __init__(self, green: GreensFunction, sites: Sites, near: Indices) -> None:
        self._green = green
        self._sites = sites
        self.near = near
        self._convolve, self.near_rows = _green_convolution(green, sites, near)
        self._precondition = _force_constants_convolution(green, sites)
        self._known_forces = np.empty((_REMEMBERED, 3 * len(sites)))
        self._known_moves = np.empty((_REMEMBERED, 3 * len(sites)))
        self._n_known = 0
        self._factor: Array | None = None
        # A rough solution for random displacements meets any negative eigenvalue now, and not during a run.
        trial = np.random.default_rng(0).normal(size=(3 * len(sites), 1))
        self._solve(trial, _TRIAL_TOLERANCE)

    def displacements(self, forces: Array) -> Array:
        if forces.ndim == 2:
            return self._convolve(forces)
        if self._n_known == _REMEMBERED:
            self._n_known = 0
        known_forces = self._known_forces[: self._n_known]
        known_moves = self._known_moves[: self._n_known]
        # G is applied to the new part alone. Subtracting afterwards would magnify its round-off.
        shares = np.zeros(self._n_known)
        new_forces = forces
        for _ in range(2):  # Once leaves round-off along the known forces.
            overlaps = known_moves @ new_forces
            shares += overlaps
            new_forces = new_forces - overlaps @ known_forces
        moves: Array = shares @ known_moves
        if np.linalg.norm(new_forces) > _DEPENDENT * np.linalg.norm(forces):
            new_moves = self._convolve(new_forces)
            self._remember(new_forces, new_moves)
            moves += new_moves
        return moves

    def _remember(self, forces: Array, moves: Array) -> None:
        work = forces @ moves
        if not work > 0:
            raise IndefiniteError
        self._known_forces[self._n_known] = forces / np.sqrt(work)
        self._known_moves[self._n_known] = moves / np.sqrt(work)
        self._n_known += 1

    def forces(self, displacements: Array) -> Array:
        known_forces = self._known_forces[: self._n_known]
        shares = known_forces @ displacements
        forces: Array = shares @ known_forces
        unexplained = displacements - shares @ self._known_moves[: self._n_known]
        if np.abs(unexplained).max() > _TOLERANCE:
            new_forces = self._unknown_forces(unexplained)
            self.displacements(new_forces)  # So that they are remembered.
            forces += new_forces
        return forces

    def _unknown_forces(self, displacements: Array) -> Array:
        if self._factor is None and self._is_worth_factorising():
            self._factor = _factorised(self._green.between(self._sites))
        if self._factor is not None:
            return solve_with(self._factor, displacements)
        # A tighter goal, so that the next steps along this direction need no iteration.
        return self._solve(displacements[:, None], _TOLERANCE / 10)[:, 0]

    def _is_worth_factorising(self) -> bool:
        rows = 3 * len(self._sites)
        has_cost_as_much = _FACTOR_SPEED * (self._convolve.work + self._precondition.work) > rows**3
        return has_cost_as_much and 8 * rows**2 < min(_FACTOR_BYTES, _FACTOR_MEMORY_SHARE * memory_limit())

    def approximate_forces(self, displacements: Array) -> Array:
        return self._solve(displacements, _APPROXIMATE * np.abs(displacements).max(axis=0))

    def _solve(self, displacements: Array, tolerances: Array | float) -> Array:
        """Conjugate gradients, until no component of a column's residual exceeds its tolerance.

        The columns share their directions (O'Leary's block method), and so need fewer iterations. The base's
        `conjugate_gradients`, one column at a time, takes three times as long, which is a quarter of a
        vacancy in a large region of zirconia.
        """
        forces = np.zeros(displacements.shape)
        residuals = displacements.copy()
        directions = np.zeros((len(displacements), 0))
        images = np.zeros((len(displacements), 0))  # G times the directions.
        for _ in range(_ITERATIONS):
            if (np.abs(residuals).max(axis=0) <= tolerances).all():
                return forces
            guesses = self._precondition(residuals)
            directions = guesses - directions @ (images.T @ guesses)
            lengths = np.linalg.norm(directions, axis=0)
            directions /= np.where(lengths > 0, lengths, 1.0)
            directions, images = _conjugate_basis(directions, self._convolve(directions))
            shares = directions.T @ residuals
            forces += directions @ shares
            residuals -= images @ shares
        raise IndefiniteError

    def stiffness(self) -> Array:
        return DenseCompliance(self._green, self._sites, self.near).stiffness()


def _conjugate_basis(directions: Array, images: Array) -> tuple[Array, Array]:
    """Mixtures of `directions` f (3m, c) that are orthonormal in fᵀGf', and of their `images` Gf.

    Directions that repeat others are dropped.
    """
    curvatures, mixtures = np.linalg.eigh(directions.T @ images)
    round_off = _DEPENDENT * curvatures[-1]
    if not curvatures[0] > -round_off:
        raise IndefiniteError
    is_kept = curvatures > round_off
    mixtures = mixtures[:, is_kept] / np.sqrt(curvatures[is_kept])
    return directions @ mixtures, images @ mixtures
