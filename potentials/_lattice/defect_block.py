"""Dyson's correction of a crystal's Green's function for the few ions around its defects.

With ΔH the change of the Hessian among those ions, (G⁻¹ + ΔH)⁻¹ = G + G X G, where X is as small as ΔH.
ΔH is the Hessian of the ions that are there less that of the perfect crystal's, each taken in isolation.
It saves three tenths of the relaxation of a vacancy in 768 sites of zirconia.
"""

import math

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dtrmm, dtrsv
from scipy.sparse import csr_array

from ..._base import cholesky, solve_with
from ..._base.crystals import central_images
from .._model.forms import Array
from .._sums.arrays import Complex, Indices, Operator, coordinates_of
from .._system.isolated import IsolatedHessian
from .._system.particles import Particles
from .cell_transform import grid_points, to_cells
from .crystal_rows import CrystalRows
from .lattice import take_blocks

_NEAR = 70  # Ions in the block of one defect. Several defects share ions, so m of them get √m times as many.
_NEAR_IN_METAL = 30  # An evaluation without charges is cheap, so a larger block costs more than it saves.
_MOST_OF_CELL = 1 / 6  # In a small cell, a larger share would cost more than the evaluations that it saves.
_SOFTEST = 0.1  # No mode is taken as softer than this, relative to the perfect crystal.
_PINNED = 10.0  # The stiffness of an empty site, relative to an ion's. It holds the site nearly still.


def find_defects(rows: CrystalRows) -> Indices:
    """The rows of the cores' sites that are empty or hold another species, and of the interstitials."""
    species = np.full(rows.n_rows, "", dtype=object)
    species[rows.row[: rows.particles.n_atoms]] = rows.particles.symbols
    cores = rows.core_rows()
    is_defect = species[cores] != np.array(rows.basis.symbols, dtype=object)
    return np.concatenate([cores[is_defect], rows.interstitial_rows()])


def _rows_near(rows: CrystalRows, defects: Indices) -> tuple[Indices, Array]:
    """The m rows of the ions nearest to the `defects`, and (m, 3) images of their sites that lie together.

    A shell's site counts as that of its core.
    """
    basis = rows.basis
    translations = central_images(grid_points(rows.crystal.shape) @ rows.crystal.steps, rows.cell)
    in_crystal = (translations[:, None] + rows.sites[basis.owner]).reshape(-1, 3)
    sites = np.vstack([in_crystal, rows.x[rows.interstitials]])
    first_defect = sites[defects[0]]
    centres = first_defect + central_images(sites[defects] - first_defect, rows.cell)
    offsets = central_images(sites - centres[:, None], rows.cell)
    from_centres = np.sqrt(np.einsum("dia,dia->di", offsets, offsets))
    from_nearest = from_centres.min(axis=0)

    ions = np.append(rows.core_rows(), rows.interstitial_rows())
    is_metal = bool(basis.terms.many_body) and not basis.charges.any()
    for_one_defect = min(_NEAR_IN_METAL if is_metal else _NEAR, _MOST_OF_CELL * len(ions))
    count = round(for_one_defect * math.sqrt(len(defects)))
    near = np.flatnonzero(from_nearest <= np.sort(from_nearest[ions])[count])
    nearest_centre = from_centres[:, near].argmin(axis=0)
    return near, centres[nearest_centre] + offsets[nearest_centre, near]


class _HessianInRows:
    """The Hessian of some `particles` without their surroundings, each added to its `row` of `n_rows`."""

    def __init__(self, particles: Particles, row: Indices, n_rows: int, backend: str) -> None:
        self._isolated = IsolatedHessian(particles, backend)
        size = 3 * len(row)
        places = (coordinates_of(row), np.arange(size))
        self._to_rows = csr_array((np.ones(size), places), shape=(3 * n_rows, size))

    def __call__(self, x: Array) -> Array:
        return np.asarray(self._to_rows @ (self._to_rows @ self._isolated(x)).T)


class DefectBlock:
    """The m rows near the `defects`, in a crystal with the Green's function G(k) and an ion's `stiffness`."""

    def __init__(
        self, rows: CrystalRows, defects: Indices, green: Complex, stiffness: float, backend: str
    ) -> None:
        self._near, sites = _rows_near(rows, defects)

        # The particles that are in those rows, and the translations that bring them together.
        particles = rows.particles
        self._members = np.flatnonzero(np.isin(rows.row, self._near))
        row_in_block = np.searchsorted(self._near, rows.row[self._members])
        to_site = sites[row_in_block] - rows.x[particles.owner[self._members]]
        self._shifts = to_site - central_images(to_site, rows.cell)
        atoms = self._members[self._members < particles.n_atoms]
        members = Particles(particles.model, [particles.symbols[atom] for atom in atoms])
        self._actual_hessian = _HessianInRows(members, row_in_block, len(self._near), backend)

        # An interstitial gives up the stiffness that stood in for its bonds, and an empty site is pinned.
        is_interstitial = self._near >= rows.n_sites
        is_empty = ~np.isin(self._near, rows.row)
        added_springs = np.zeros(len(self._near))
        added_springs[is_interstitial] = -stiffness
        added_springs[is_empty] = _PINNED * stiffness
        cell, place = np.divmod(self._near[~is_interstitial], len(rows.basis))
        self._reference = _perfect_hessian(rows, place, sites, backend) - np.diag(added_springs.repeat(3))

        # The rows of the interstitials come last.
        green_among_rows = np.eye(3 * len(self._near)) / stiffness
        green_among_rows[: 3 * len(place), : 3 * len(place)] = _green_between(rows, green, cell, place)
        self._green_factor = np.asfortranarray(np.linalg.cholesky(green_among_rows), float)

    def correction(self, x: Array) -> Operator | None:
        """X, which takes the moves of all rows (rows, 3) to forces on them, with the particles at `x` (n, 3).

        With C Cᵀ = G among the block's rows, X = C⁻ᵀ((I + Cᵀ ΔH C)⁻¹ − I)C⁻¹.
        """
        change = self._actual_hessian(x[self._members] + self._shifts) - self._reference
        if not np.isfinite(change).all():
            return None
        c = self._green_factor
        change_times_c = dtrmm(1.0, c, change.T, lower=1, side=1)
        relative_stiffness = np.eye(len(c)) + dtrmm(1.0, c, change_times_c, lower=1, trans_a=1)
        factor = cholesky(_without_soft_modes(relative_stiffness))
        if factor is None:  # Ions have all but collapsed, and round-off drowns the lower modes.
            return None

        def apply(moves: Array) -> Array:
            u = dtrsv(c, moves[self._near].ravel(), lower=1)
            forces = np.zeros_like(moves)
            forces[self._near] = dtrsv(c, solve_with(factor, u) - u, lower=1, trans=1).reshape(-1, 3)
            return forces

        return apply


def _without_soft_modes(matrix: Array) -> Array:
    """The matrix with each eigenvalue replaced by its size, and raised to `_SOFTEST`."""
    if cholesky(matrix - _SOFTEST * np.eye(len(matrix))) is not None:
        return matrix
    values, modes = eigh(matrix, subset_by_value=(-np.inf, _SOFTEST), check_finite=False)
    raised_by = np.maximum(np.abs(values), _SOFTEST) - values
    return np.asarray(matrix + (modes * raised_by) @ modes.T)


def _perfect_hessian(rows: CrystalRows, place: Indices, sites: Array, backend: str) -> Array:
    """(3m, 3m) for the perfect crystal's particles `place` of the basis, on the first of the m `sites`."""
    basis = rows.basis
    off_core = rows.sites - rows.sites[basis.owner]
    x = sites[: len(place)] + off_core[place]
    is_shell = place >= basis.n_atoms
    particles = Particles(basis.model, [basis.symbols[atom] for atom in place[~is_shell]])
    cores_first = np.argsort(is_shell, kind="stable")
    return _HessianInRows(particles, cores_first, len(sites), backend)(x[cores_first])


def _green_between(rows: CrystalRows, green: Complex, cell: Indices, place: Indices) -> Array:
    """G (3m, 3m) among the particles `place` (m,) of the basis in the cells `cell` (m,), from G(k)."""
    shape = rows.crystal.shape
    by_translation = to_cells(green.reshape(len(green), -1), shape).reshape(-1, *green.shape[1:])
    steps = np.array(np.unravel_index(cell, shape))
    translation = np.ravel_multi_index(tuple(steps[:, :, None] - steps[:, None]), shape, "wrap")
    blocks = take_blocks(by_translation, translation, place[:, None], place)
    return blocks.swapaxes(1, 2).reshape(3 * len(place), -1)
