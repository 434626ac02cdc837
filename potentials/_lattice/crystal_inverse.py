"""The inverse Hessian of the crystal that underlies a defect cell, for use as a preconditioner.

A Fourier transform over the unit cells takes the perfect crystal's Hessian to one small block Φ(k)
per wave vector, and G(k) is the inverse of each.
"""

import math
from functools import cached_property

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Complex, Indices, Operator, sum_rows
from .._sums.errors import BondError
from .._sums.long_range import choose_split
from .._system.local_inverse import compliances
from .._system.particles import Particles
from .cell_transform import to_cells, to_waves
from .crystal_rows import CrystalRows
from .defect_block import DefectBlock, find_defects
from .dynamics import DynamicalMatrices, are_positive_definite
from .recognition import recognise

_ACCURACY = 1e-5  # Of the Ewald sum in Φ(k). A preconditioner needs no more.
_ADDED_STIFFNESS = 1e-4  # To every mode, as a fraction of an ion's. It covers the error of that sum.
_SOFTEST_IF_UNSTABLE = 1e-2  # The least stiffness of a mode of an unstable crystal, as the same fraction.
_MOST_ENTRIES = 2e7  # In all the blocks together, which then take 160 MB.
_MOST_DEFECTS = 8  # With more, the dense block of the ions near them costs more than it saves.


def crystal_inverse(particles: Particles, x: Array, cell: Array, backend: str) -> "CrystalInverse | None":
    """Invert the crystal that underlies `x` (n, 3) in a reduced `cell`, if there is one."""
    crystal = recognise(x[: particles.n_atoms], _families(particles), cell)
    if crystal is None:
        return None
    rows = CrystalRows(particles, x, cell, crystal)
    basis = rows.basis
    if math.prod(crystal.shape) * (3 * len(basis)) ** 2 > _MOST_ENTRIES:
        return None
    density = len(basis) / abs(np.linalg.det(crystal.unit))
    split = choose_split(_ACCURACY, np.abs(basis.charges).max(), density, basis.terms.cutoff)
    try:
        dynamics = DynamicalMatrices(basis, rows.sites, crystal.unit, split)
    except ValueError:  # The unit cell has collapsed, or its force constants would not fit in memory.
        return None
    matrices = dynamics.of_supercell(crystal)
    # The mean over k leaves the force constants within a cell. Summed over a core and its shell, they give
    # the stiffness of an ion that moves as a whole.
    within_ions = np.kron(basis.owner[:, None] == basis.owner, np.eye(3))
    stiffness = float((matrices.real.mean(axis=0) * within_ions).sum()) / (3 * basis.n_atoms)
    if not (np.isfinite(matrices).all() and stiffness > 0):
        return None
    return CrystalInverse(rows, matrices, stiffness, backend)


def _families(particles: Particles) -> Indices:
    """(N,) 0 for an anion, 1 for a neutral atom and 2 for a cation. Those of a family may share a site."""
    charges = [particles.model.charges[kind.species] for kind in particles.kinds]
    of_kinds = np.sign(charges).astype(int) + 1
    return np.asarray(of_kinds[particles.kind[: particles.n_atoms]])


class CrystalInverse:
    """Green's functions on `rows`, from Φ(k) (waves, 3b, 3b) and the mean `stiffness` of an ion in eV/Å².

    An interstitial responds with that stiffness. A shell that has no site passes its force to its core, and
    follows on its spring.
    """

    def __init__(self, rows: CrystalRows, matrices: Complex, stiffness: float, backend: str) -> None:
        self._rows = rows
        self._stiffness = stiffness
        self._backend = backend
        self._extra_shell_compliance = compliances(rows.particles)[rows.extra_shells]
        shells = slice(3 * rows.basis.n_atoms, None)
        self._shell_green = _positive_inverse(matrices[:, shells, shells], stiffness)
        # The first wave is Γ, where the translations get a stiffness too.
        b = len(rows.basis)
        matrices[0] += stiffness / b * np.tile(np.eye(3), (b, b))
        self._green = _positive_inverse(matrices, stiffness)

    def _convolve(self, green: Complex, forces: Array) -> Array:
        """The moves under `forces` (rows, 3). G(k) may cover only the shells, which end each cell."""
        rows = self._rows
        moves = forces / self._stiffness
        n_covered = green.shape[-1]
        if n_covered:
            forces_by_cell = forces[: rows.n_sites].reshape(-1, 3 * len(rows.basis))
            moves_by_cell = moves[: rows.n_sites].reshape(forces_by_cell.shape)  # A view.
            waves = to_waves(forces_by_cell[:, -n_covered:], rows.crystal.shape)
            moves_by_cell[:, -n_covered:] = to_cells((green @ waves[..., None])[..., 0], rows.crystal.shape)
        return moves

    def of_all(self, x: Array) -> Operator:
        """The inverse Hessian of all particles, on (3n,) vectors, with those near defects at `x` (n, 3)."""
        rows = self._rows
        correction = self._defect_correction(x)

        def apply(v: Array) -> Array:
            forces = np.reshape(v, (-1, 3))
            row_forces = sum_rows(rows.row, forces, rows.n_rows)
            row_moves = self._convolve(self._green, row_forces)
            if correction is not None:
                row_moves = self._convolve(self._green, row_forces + correction(row_moves))
            moves = row_moves.take(rows.row, axis=0)
            moves[rows.extra_shells] += self._extra_shell_compliance * forces[rows.extra_shells]
            return np.ravel(moves)

        return apply

    def of_shells(self, v: Array) -> Array:
        """Apply the inverse Hessian of the shells alone, with the cores held still."""
        rows = self._rows
        n_atoms = rows.particles.n_atoms
        forces = np.vstack([np.zeros((n_atoms, 3)), v.reshape(-1, 3)])
        row_moves = self._convolve(self._shell_green, sum_rows(rows.row, forces, rows.n_rows))
        moves = row_moves.take(rows.row, axis=0)
        moves[rows.extra_shells] = self._extra_shell_compliance * forces[rows.extra_shells]
        return np.ravel(moves[n_atoms:])

    def _defect_correction(self, x: Array) -> Operator | None:
        try:
            return None if self._defect_block is None else self._defect_block.correction(x)
        except BondError:  # The block finds bonds of its own, in a structure that has moved since.
            return None

    @cached_property
    def _defect_block(self) -> DefectBlock | None:
        defects = find_defects(self._rows)
        if not 0 < len(defects) <= _MOST_DEFECTS:
            return None
        return DefectBlock(self._rows, defects, self._green, self._stiffness, self._backend)


def _positive_inverse(matrices: Complex, stiffness: float) -> Complex:
    """Invert each block. An unstable mode gets the size of its stiffness."""
    added = _ADDED_STIFFNESS * stiffness * np.eye(matrices.shape[-1])
    if are_positive_definite(matrices + added / 2):  # With half, so that no inverse is nearly singular.
        return np.asarray(np.linalg.inv(matrices + added), dtype=complex)
    values, modes = np.linalg.eigh(matrices)
    values = np.maximum(np.abs(values), _SOFTEST_IF_UNSTABLE * stiffness)
    return np.asarray((modes / values[..., None, :]) @ modes.conj().swapaxes(-1, -2))
