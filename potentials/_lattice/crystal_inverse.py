"""The inverse Hessian of the crystal that underlies a defect cell, for use as a preconditioner.

A Fourier transform over the unit cells takes the perfect crystal's Hessian to one small block Φ(k)
per wave vector, and G(k) is the inverse of each.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Complex, Operator, sum_rows
from .._sums.errors import BondError
from .._sums.long_range import choose_split
from .._system.local_inverse import compliances
from .._system.particles import Particles
from .crystal_rows import CrystalRows
from .defect_block import DefectBlock, find_defects
from .dynamics import DynamicalMatrices
from .recognition import recognise

_ACCURACY = 1e-5  # Of the Ewald sum in Φ(k).
_SOFTEST = 1e-4  # The stiffness added to every mode, as a fraction of the mean.
_MOST_ENTRIES = 2e7  # In all the blocks together.
_MOST_DEFECTS = 8  # For which the ions nearby get their actual Hessian.


def crystal_inverse(particles: Particles, x: Array, cell: Array, backend: str) -> "CrystalInverse | None":
    """Invert the crystal that underlies `x` (n, 3) in a reduced `cell`, if there is one."""
    # Cations may stand in for each other, and so may anions.
    families = np.array([np.sign(particles.model.charges[kind.species]) + 1 for kind in particles.kinds], int)
    crystal = recognise(x[: particles.n_atoms], families[particles.kind[: particles.n_atoms]], cell)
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
    whole_ions = np.kron(basis.owner[:, None] == basis.owner, np.eye(3))
    stiffness = float((matrices.real.mean(axis=0) * whole_ions).sum()) / (3 * basis.n_atoms)
    if not (np.isfinite(matrices).all() and stiffness > 0):
        return None
    return CrystalInverse(rows, matrices, stiffness, backend)


class CrystalInverse:
    """Green's functions on `rows`, from Φ(k) (waves, 3b, 3b) and the mean `stiffness` of an ion in eV/Å².

    A stray responds with that stiffness. A rider passes its force to its core, and follows on its spring.
    """

    def __init__(self, rows: CrystalRows, matrices: Complex, stiffness: float, backend: str) -> None:
        self._rows, self._stiffness, self._backend = rows, stiffness, backend
        self._rider_compliance = compliances(rows.particles)[rows.riders]
        first_shell, b = 3 * rows.basis.n_atoms, len(rows.basis)
        self._shell_green = _positive_inverse(matrices[:, first_shell:, first_shell:], stiffness)
        matrices[0] += stiffness / b * np.tile(np.eye(3), (b, b))  # The translations get a stiffness too.
        self._green = _positive_inverse(matrices, stiffness)

    def _convolve(self, green: Complex, forces: Array) -> Array:
        """The moves under `forces` (rows, 3). G(k) may cover only the shells, which end each cell."""
        transform, n_sites = self._rows.crystal.transform, self._rows.n_sites
        per_cell, covered, moves = 3 * len(self._rows.basis), green.shape[-1], forces / self._stiffness
        if covered:
            waves = transform.forward(forces[:n_sites].reshape(-1, per_cell)[:, -covered:])
            in_cells = transform.backward(_times_blocks(green, waves))
            moves[:n_sites].reshape(-1, per_cell)[:, -covered:] = in_cells
        return moves

    def of_all(self, x: Array) -> Operator:
        """The inverse Hessian of all particles, on (3n,) vectors, with those near defects at `x` (n, 3)."""
        rows, block, correction = self._rows, None, None
        with suppress(BondError):  # The block finds bonds of its own, in a structure that has moved since.
            block = self._defect_block
            correction = block.correction(x) if block else None

        def apply(v: Array) -> Array:
            forces = np.reshape(v, (-1, 3))
            on_rows = sum_rows(rows.row, forces, rows.n_rows)
            row_moves = self._convolve(self._green, on_rows)
            if block and correction:
                on_rows[block.rows] += correction(row_moves[block.rows])
                row_moves = self._convolve(self._green, on_rows)
            moves = row_moves.take(rows.row, axis=0)
            moves[rows.riders] += self._rider_compliance * forces[rows.riders]
            return np.ravel(moves)

        return apply

    def of_shells(self, v: Array) -> Array:
        """Apply the inverse Hessian of the shells alone, with the cores held still."""
        rows, n_atoms = self._rows, self._rows.particles.n_atoms
        forces = np.vstack([np.zeros((n_atoms, 3)), v.reshape(-1, 3)])
        moves = self._convolve(self._shell_green, sum_rows(rows.row, forces, rows.n_rows)).take(rows.row, 0)
        moves[rows.riders] = self._rider_compliance * forces[rows.riders]
        return np.ravel(moves[n_atoms:])

    @cached_property
    def _defect_block(self) -> DefectBlock | None:
        defects = find_defects(self._rows)
        if not 0 < len(defects) <= _MOST_DEFECTS:
            return None
        return DefectBlock(self._rows, defects, self._green, self._stiffness, self._backend)


def _times_blocks(blocks: Complex, vectors: Complex) -> Complex:
    """Each of the (waves, m, m) `blocks` times its vector (waves, m)."""
    if blocks.shape[1] == 3:  # One atom to a cell: too small for a call of BLAS each.
        return np.asarray(np.einsum("wab,wb->wa", blocks, vectors))
    return (blocks @ vectors[..., None])[..., 0]


def _positive_inverse(matrices: Complex, stiffness: float) -> Complex:
    """Invert each block. An unstable mode gets the size of its stiffness."""
    floor = _SOFTEST * stiffness * np.eye(matrices.shape[-1])
    try:
        np.linalg.cholesky(matrices + floor / 2)
    except np.linalg.LinAlgError:
        values, modes = np.linalg.eigh(matrices)
        values = np.maximum(np.abs(values), 100 * _SOFTEST * stiffness)
        return np.asarray((modes / values[..., None, :]) @ modes.conj().swapaxes(-1, -2))
    return np.asarray(np.linalg.inv(matrices + floor), dtype=complex)
