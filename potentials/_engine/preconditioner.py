"""Approximate inverses of the Hessian, for conjugate gradients.

A defect cell is almost a perfect crystal, whose Hessian a Fourier transform over the unit cells
takes to one small block per wave vector.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._forms import Array
from .._model import ForceField
from .assembler import Operator, PairSum
from .crystal_blocks import dynamical_matrices
from .errors import CollapseError
from .ewald import Complex
from .particles import Indices, Particles
from .recognition import recognise

_SOFTEST = 1e-4  # The stiffness added to every mode, as a fraction of the mean.
_MOST_ENTRIES = 2e7  # In all the blocks together.


def _springs(model: ForceField, particles: Particles) -> Array:
    """(n,) the spring constant of each shell, and infinity for each core."""
    constants = [model.shells[kind.species].spring if kind.shell else math.inf for kind in particles.kinds]
    return np.array(constants, dtype=float).take(particles.kind)


def _with_riders(inverse: Operator, riders: Indices, particles: Particles, springs: Array) -> Operator:
    """Extend `inverse`, on (n, 3) arrays, to shells that pass their force to their cores and follow them."""
    cores, compliance = particles.owner[riders], 1 / springs[riders, None]

    def apply(v: Array) -> Array:
        forces = np.array(v, dtype=float).reshape(-1, 3)
        forces[cores] += forces[riders]
        moves = inverse(forces)
        moves[riders] = moves[cores] + compliance * forces[riders]
        return moves.ravel()

    return apply


def local_inverse(model: ForceField, particles: Particles, between: PairSum) -> Operator:
    """For any structure: each ion responds as if all others stood still."""
    blocks = between.diagonal()
    blocks[particles.shell_owner] += blocks[particles.n_atoms :]
    values, axes = np.linalg.eigh(blocks)
    values = np.abs(values)
    values = np.maximum(values, 0.1 * values.mean() if values.any() else 1.0)
    inverse = np.einsum("iab,ib,icb->iac", axes, 1 / values, axes)
    shells = np.arange(particles.n_atoms, len(particles))
    return _with_riders(
        lambda f: np.einsum("iab,ib->ia", inverse, f), shells, particles, _springs(model, particles)
    )


def spring_inverse(model: ForceField, particles: Particles) -> Operator:
    """For the shells alone, of any structure: each is held by its spring only."""
    springs = _springs(model, particles)[particles.n_atoms :].repeat(3)
    return lambda v: v / springs


@dataclass(frozen=True)
class CrystalInverse:
    """A crystal's Green's functions, on flat vectors: of all `particles`, and of the `shells` alone."""

    particles: Operator
    shells: Operator


def crystal_inverse(model: ForceField, particles: Particles, x: Array, cell: Array) -> CrystalInverse | None:
    """Invert the crystal that underlies `x` (n, 3) in a reduced `cell`, if there is one."""
    n_atoms, kind = particles.n_atoms, particles.kind[: particles.n_atoms]
    # Cations may stand in for each other, and so may anions.
    signs = np.array([np.sign(model.charges[k.species]) + 1 for k in particles.kinds], dtype=int)
    crystal = recognise(x[:n_atoms], signs[kind], cell)
    if crystal is None:
        return None
    usual = (np.bincount(kind[crystal.site == site]).argmax() for site in range(len(crystal.sites)))
    basis = Particles(model, [particles.kinds[index].species for index in usual])
    if math.prod(crystal.shape) * (3 * len(basis)) ** 2 > _MOST_ENTRIES:
        return None

    # Each particle's place in the basis. The last entry serves the atoms that are on no site.
    shell_of = np.full(basis.n_atoms + 1, -1)
    shell_of[basis.shell_owner] = np.arange(basis.n_atoms, len(basis))
    place = np.concatenate([crystal.site, shell_of[crystal.site[particles.shell_owner]]])
    sums, counts = np.zeros((len(basis) + 1, 3)), np.bincount(place + 1, minlength=len(basis) + 1)[1:]
    np.add.at(sums, place, x - x[particles.owner])
    positions = crystal.sites[basis.owner] + sums[:-1] / np.maximum(counts, 1)[:, None]
    try:
        matrices, stiffness = dynamical_matrices(model, basis, positions, crystal, cell)
    except CollapseError:
        return None
    if not (np.isfinite(matrices).all() and stiffness > 0):
        return None

    cells, springs, first = crystal.cell[particles.owner], _springs(model, particles), 3 * basis.n_atoms
    green = _positive_inverse(matrices[..., first:, first:], stiffness)
    shells = _convolution(
        green, crystal.shape, cells[n_atoms:], place[n_atoms:] - basis.n_atoms, springs[n_atoms:]
    )
    # The translations get a stiffness too.
    matrices[0, 0, 0] += stiffness / len(basis) * np.tile(np.eye(3), (len(basis), len(basis)))
    green = _positive_inverse(matrices, stiffness)
    inverse = _convolution(green, crystal.shape, cells, place, np.full(len(x), stiffness))
    riders = n_atoms + np.flatnonzero(place[n_atoms:] < 0)
    return CrystalInverse(
        _with_riders(inverse, riders, particles, springs), lambda v: shells(v.reshape(-1, 3)).ravel()
    )


def _convolution(
    green: Complex, shape: tuple[int, ...], cells: Indices, place: Indices, stiffness: Array
) -> Operator:
    """Apply G(k) to (n, 3) forces. A particle whose `place` is negative has only its `stiffness`."""
    placed, size = np.flatnonzero(place >= 0), green.shape[-1] // 3
    slots = cells[placed] * size + place[placed]

    def apply(forces: Array) -> Array:
        moves = forces / stiffness[:, None]
        if size:
            grid = np.zeros((math.prod(shape) * size, 3))
            grid[slots] = forces.take(placed, axis=0)
            waves = fft.rfftn(grid.reshape(*shape, -1), axes=(0, 1, 2))
            grid = fft.irfftn(green @ waves[..., None], shape, axes=(0, 1, 2))
            moves[placed] = grid.reshape(-1, 3).take(slots, axis=0)
        return moves

    return apply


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
