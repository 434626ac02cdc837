"""Approximate inverses of the Hessian, for conjugate gradients.

A defect cell is almost a perfect crystal, whose Hessian a Fourier transform over the unit cells
takes to one small block per wave vector.
"""

import math

import numpy as np
from scipy import fft

from .._forms import Array
from .._model import ForceField
from .assembler import VOIGT, Operator, PairSum
from .errors import CollapseError
from .ewald import Complex, Waves, choose_split
from .interactions import Coulomb, between_ions
from .neighbours import find_neighbours
from .pairs import PairList, spring_pairs
from .particles import Indices, Particles
from .recognition import Crystal, cell_index, recognise

_ACCURACY = 1e-4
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


def crystal_inverse(model: ForceField, particles: Particles, x: Array, cell: Array) -> Operator | None:
    """The Green's function of the crystal that underlies `x` (n, 3) in a reduced `cell`, if there is one."""
    n_atoms, owner = particles.n_atoms, particles.owner
    # Cations may stand in for each other, and so may anions.
    signs = np.array([np.sign(model.charges[kind.species]) + 1 for kind in particles.kinds], dtype=int)
    crystal = recognise(x[:n_atoms], signs[particles.kind[:n_atoms]], cell)
    if crystal is None:
        return None
    usual = (
        np.bincount(particles.kind[:n_atoms][crystal.site == s]).argmax() for s in range(len(crystal.sites))
    )
    basis = Particles(model, [particles.kinds[kind].species for kind in usual])
    if math.prod(crystal.shape) * (3 * len(basis)) ** 2 > _MOST_ENTRIES:
        return None

    # Each particle's place in the basis. The last entry serves the atoms that are on no site.
    shell_of = np.full(basis.n_atoms + 1, -1)
    shell_of[basis.shell_owner] = np.arange(basis.n_atoms, len(basis))
    place = np.concatenate([crystal.site, shell_of[crystal.site[particles.shell_owner]]])
    placed = np.flatnonzero(place >= 0)
    positions = np.zeros((len(basis), 3))
    np.add.at(positions, place[placed], (x - x[owner])[placed])
    positions /= np.maximum(np.bincount(place[placed], minlength=len(basis)), 1)[:, None]
    positions += crystal.sites[basis.owner]
    try:
        matrices, stiffness = _dynamical_matrices(model, basis, positions, crystal, cell)
    except CollapseError:
        return None
    if not (np.isfinite(matrices).all() and stiffness > 0):
        return None
    green = _positive_inverse(matrices, stiffness)
    slots, size = (
        crystal.cell[owner[placed]] * len(basis) + place[placed],
        math.prod(crystal.shape) * len(basis),
    )

    def inverse(forces: Array) -> Array:
        grid = np.zeros((size, 3))
        grid[slots] = forces[placed]
        waves = fft.rfftn(grid.reshape(*crystal.shape, -1), axes=(0, 1, 2))
        grid = fft.irfftn(green @ waves[..., None], crystal.shape, axes=(0, 1, 2))
        moves = forces / stiffness
        moves[placed] = grid.reshape(-1, 3)[slots]
        return moves

    riders = n_atoms + np.flatnonzero(place[n_atoms:] < 0)
    return _with_riders(inverse, riders, particles, _springs(model, particles))


def _dynamical_matrices(
    model: ForceField, basis: Particles, x: Array, crystal: Crystal, cell: Array
) -> tuple[Complex, float]:
    """D(k) on the half grid of a real transform, as (…, 3b, 3b), and the mean stiffness of an ion."""
    b, shape = len(basis), crystal.shape
    split, coulomb, cutoff = None, None, basis.short_range
    if basis.charges.any():
        density = b / abs(np.linalg.det(crystal.unit))
        split = choose_split(_ACCURACY, np.abs(basis.charges).max(), density, cutoff)
        coulomb, cutoff = Coulomb("erfc", split.alpha, split.cutoff), split.cutoff

    found = find_neighbours(x, crystal.unit, np.ones(3, bool), cutoff, basis.owner)
    translations = found.shifts @ crystal.unit
    pairs = PairList(
        between_ions(model, coulomb),
        basis.kinds,
        basis.kind[found.source],
        found.i,
        found.j,
        n_free=b,
        source=found.source,
    )
    constants = np.zeros((math.prod(shape), b, b, 6))
    for total, shifts in (
        (PairSum(pairs, x[found.source] + translations), translations),
        (PairSum(spring_pairs(model, basis, split.alpha if split else 0.0), x), np.zeros_like(x)),
    ):
        for chunk, blocks in total.blocks():
            i = chunk.i.repeat(chunk.counts)
            cells = cell_index(shifts[chunk.j] - shifts[i], crystal.steps, shape)
            np.subtract.at(constants, (cells, i, total.pairs.source[chunk.j]), blocks.T)
    half = fft.rfftn(constants.reshape(*shape, b, b, 6), axes=(0, 1, 2))
    half = half.conj() + half.swapaxes(3, 4)
    matrices = half[..., VOIGT].swapaxes(4, 5).reshape(*half.shape[:3], 3 * b, 3 * b)
    if split:
        matrices += _reciprocal_part(basis.charges, x, crystal, Waves(cell, split))

    # The block of each particle with itself follows from the sum rule.
    own = -matrices[0, 0, 0].real.reshape(b, 3, b, 3).sum(axis=2)
    for index, block in enumerate((own + own.swapaxes(1, 2)) / 2):
        matrices[..., 3 * index : 3 * index + 3, 3 * index : 3 * index + 3] += block
    whole_ions = np.kron(basis.owner[:, None] == basis.owner, np.eye(3))
    return matrices, float((matrices.real.mean(axis=(0, 1, 2)) * whole_ions).sum()) / (3 * basis.n_atoms)


def _reciprocal_part(charges: Array, x: Array, crystal: Crystal, waves: Waves) -> Complex:
    """Σ w·u uᴴ with u = q·k·exp(ik·x), over the supercell's waves that fold onto each wave vector."""
    shape = crystal.shape
    k, weights = np.vstack([waves.k, -waves.k]), np.tile(waves.weights, 2) * math.prod(shape)
    folded = np.rint(k @ crystal.steps.T * shape / (2 * np.pi)).astype(np.intp) % shape
    half = shape[0], shape[1], shape[2] // 2 + 1
    kept = np.flatnonzero(folded[:, 2] < half[2])
    target = np.ravel_multi_index(tuple(folded[kept].T), half)
    order = np.argsort(target, kind="stable")
    target, k, weights = target[order], k[kept[order]], weights[kept[order]]
    rank = np.arange(len(target)) - np.searchsorted(target, target)
    u = np.zeros((math.prod(half), rank.max(initial=0) + 1, len(x), 3), complex)
    u[target, rank] = (charges * np.exp(1j * k @ x.T))[:, :, None] * (k * np.sqrt(weights)[:, None])[:, None]
    rows = u.reshape(*half, -1, x.size)
    return np.asarray(rows.swapaxes(3, 4) @ rows.conj())


def _positive_inverse(matrices: Complex, stiffness: float) -> Complex:
    """Invert each block. Translations get a stiffness, and unstable modes the size of theirs."""
    size = matrices.shape[-1]
    matrices[0, 0, 0] += stiffness * np.tile(np.eye(3), (size // 3, size // 3)) * 3 / size
    matrices += _SOFTEST * stiffness * np.eye(size)
    try:
        np.linalg.cholesky(matrices - 0.5 * _SOFTEST * stiffness * np.eye(size))
    except np.linalg.LinAlgError:
        values, modes = np.linalg.eigh(matrices)
        values = np.maximum(np.abs(values), 100 * _SOFTEST * stiffness)
        return np.asarray((modes / values[..., None, :]) @ modes.conj().swapaxes(-1, -2))
    return np.asarray(np.linalg.inv(matrices), dtype=complex)
