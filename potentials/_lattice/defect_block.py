"""Dyson's correction of a crystal's Green's function for the few ions around its defects.

With ΔH the change of the Hessian among those ions, (G⁻¹ + ΔH)⁻¹ = G + G X G, where X is as small as ΔH.
ΔH is the Hessian of the ions that are there less that of the perfect crystal's, each taken in isolation.
"""

import math

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dtrmm, dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csr_array

from .._model.forms import Array
from .._sums.arrays import Complex, Indices, Operator
from .._system.isolated import IsolatedHessian
from .._system.particles import Particles
from .crystal_rows import CrystalRows
from .recognition import shortest

_NEAR = 70  # Ions in the block of one defect.
_NEAR_IN_METAL = 30  # An evaluation without charges is cheap, so a larger block costs more than it saves.
_SOFTEST = 0.1  # No mode is taken as softer than this, relative to the perfect crystal.
_PINNED = 10.0  # The stiffness of an empty site, relative to the mean.


def find_defects(rows: CrystalRows) -> Indices:
    """The rows of the strays, and of the cores' sites that are empty or hold another species."""
    particles, basis = rows.particles, rows.basis
    found = np.full(rows.n_rows, "", dtype=object)
    found[rows.row[: particles.n_atoms]] = particles.symbols
    on_core_sites = found[: rows.n_sites].reshape(-1, len(basis))[:, : basis.n_atoms]
    cell, place = np.nonzero(on_core_sites != np.array(basis.symbols, dtype=object))
    return np.concatenate([cell * len(basis) + place, np.arange(rows.n_sites, rows.n_rows)])


def _rows_near(rows: CrystalRows, defects: Indices) -> tuple[Indices, Array]:
    """The m rows of the ions nearest to the `defects`, and (m, 3) images of their sites that lie together."""
    crystal, basis = rows.crystal, rows.basis
    translations = shortest(np.indices(crystal.shape).reshape(3, -1).T @ crystal.steps, rows.cell)
    homes = np.vstack([(translations[:, None] + rows.sites[basis.owner]).reshape(-1, 3), rows.x[rows.strays]])
    centres = homes[defects[0]] + shortest(homes[defects] - homes[defects[0]], rows.cell)
    offsets = np.array([shortest(homes - centre, rows.cell) for centre in centres])
    lengths = np.sqrt(np.einsum("dia,dia->di", offsets, offsets))
    distances = lengths.min(axis=0)
    on_sites = distances[: rows.n_sites].reshape(-1, len(basis))[:, : basis.n_atoms]
    of_ions = np.append(on_sites, distances[rows.n_sites :])
    # In a small cell, a block of over a sixth of the ions would cost more than the evaluations that it saves.
    each = _NEAR if basis.charges.any() or not basis.terms.many_body else _NEAR_IN_METAL
    count = round(min(each, len(of_ions) / 6) * math.sqrt(len(defects)))
    near = np.flatnonzero(distances <= np.sort(of_ions)[count])
    nearest = lengths[:, near].argmin(axis=0)
    return near, centres[nearest] + offsets[nearest, near]


class _HessianInRows:
    """The Hessian of some `particles` without their surroundings, each added to its `row` of `size`."""

    def __init__(self, particles: Particles, row: Indices, size: int, backend: str) -> None:
        self._isolated = IsolatedHessian(particles, backend)
        places = np.ravel(3 * row[:, None] + np.arange(3)), np.arange(3 * len(row))
        self._to_rows = csr_array((np.ones(3 * len(row)), places), shape=(3 * size, 3 * len(row)))

    def __call__(self, x: Array) -> Array:
        return np.asarray(self._to_rows @ (self._to_rows @ self._isolated(x)).T)


class DefectBlock:
    """The m `rows` near the `defects`, in a crystal with the Green's function G(k) and a mean `stiffness`."""

    def __init__(
        self, crystal: CrystalRows, defects: Indices, green: Complex, stiffness: float, backend: str
    ) -> None:
        particles = crystal.particles
        self.rows, homes = _rows_near(crystal, defects)
        # The particles in those rows, and the translations that bring them together.
        self._members = np.flatnonzero(np.isin(crystal.row, self.rows))
        row = np.searchsorted(self.rows, crystal.row[self._members])
        to_home = homes[row] - crystal.x[particles.owner[self._members]]
        self._shifts = to_home - shortest(to_home, crystal.cell)
        symbols = [particles.symbols[atom] for atom in self._members[self._members < particles.n_atoms]]
        self._actual = _HessianInRows(Particles(particles.model, symbols), row, len(self.rows), backend)

        cell, place = np.divmod(self.rows[self.rows < crystal.n_sites], len(crystal.basis))
        # A stray gives up the stiffness that stood in for its bonds, and an empty site is pinned.
        springs = (
            np.where(np.isin(self.rows, crystal.row), self.rows >= crystal.n_sites, -_PINNED) * stiffness
        )
        self._perfect = _perfect_hessian(crystal, place, homes, backend) + np.diag(springs.repeat(3))
        among_rows = np.eye(3 * len(self.rows)) / stiffness
        among_rows[: 3 * len(place), : 3 * len(place)] = _green_between(crystal, green, cell, place)
        self._factor = np.asfortranarray(np.linalg.cholesky(among_rows), float)

    def correction(self, x: Array) -> Operator | None:
        """X = C⁻ᵀ((I + Cᵀ ΔH C)⁻¹ − I)C⁻¹ on (m, 3) arrays, for C Cᵀ = G and all particles at `x` (n, 3)."""
        change = self._actual(x[self._members] + self._shifts) - self._perfect
        if not np.isfinite(change).all():
            return None
        c, identity = self._factor, np.eye(len(change))
        relative = identity + dtrmm(1.0, c, dtrmm(1.0, c, change.T, lower=1, side=1), lower=1, trans_a=1)
        if dpotrf(relative - _SOFTEST * identity, lower=1, overwrite_a=1)[1]:  # A mode is too soft.
            values, modes = eigh(relative, subset_by_value=(-np.inf, _SOFTEST), check_finite=False)
            relative += (modes * (np.maximum(np.abs(values), _SOFTEST) - values)) @ modes.T
        factor = dpotrf(relative, lower=1, overwrite_a=1)[0]

        def apply(moves: Array) -> Array:
            u = dtrsv(c, moves.ravel(), lower=1)
            forces: Array = dtrsv(c, dpotrs(factor, u, lower=1)[0] - u, lower=1, trans=1)
            return forces.reshape(-1, 3)

        return apply


def _perfect_hessian(crystal: CrystalRows, place: Indices, homes: Array, backend: str) -> Array:
    """(3m, 3m) for the perfect crystal's particles `place` of the basis, on the first of the m `homes`."""
    basis = crystal.basis
    is_shell = place >= basis.n_atoms
    x = homes[: len(place)] + (crystal.sites - crystal.sites[basis.owner])[place]
    particles = Particles(basis.model, [basis.symbols[atom] for atom in place[~is_shell]])
    cores_first = np.argsort(is_shell, kind="stable")
    return _HessianInRows(particles, cores_first, len(homes), backend)(x[cores_first])


def _green_between(rows: CrystalRows, green: Complex, cell: Indices, place: Indices) -> Array:
    """G (3m, 3m) among the particles `place` (m,) of the basis in the cells `cell` (m,), from G(k)."""
    shape, b = rows.crystal.shape, len(rows.basis)
    by_translation = rows.crystal.transform.backward(green.reshape(len(green), -1)).reshape(-1, b, 3, b, 3)
    steps = np.array(np.unravel_index(cell, shape))
    translation = np.ravel_multi_index(tuple(steps[:, :, None] - steps[:, None]), shape, "wrap")
    return by_translation[translation, place[:, None], :, place].swapaxes(1, 2).reshape(3 * len(place), -1)
