"""Approximate inverses of the Hessian for any structure. `CrystalInverse` does better for a near-crystal."""

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Operator, sum_rows
from .._sums.contributions import SiteSum
from .._terms.spring import spring_constant
from .evaluation import Evaluation
from .particles import Particles

_SOFTEST = 0.1  # The least stiffness, as a share of the mean, so that an ion on a saddle takes no leap.


def compliances(particles: Particles) -> Array:
    """(n, 1) in Å²/eV, the inverse spring constant of each shell, and zero for each core."""
    shells = particles.model.shells
    values = [1 / spring_constant(shells[kind.species]) if kind.shell else 0.0 for kind in particles.kinds]
    return np.array(values)[particles.kind, None]


def local_inverse(particles: Particles, evaluation: Evaluation) -> Operator:
    """Each ion responds as a whole, as if all others stood still, and its shell on its spring besides."""
    values, axes = np.linalg.eigh(_stiffness_of_ions(particles, evaluation))
    values = np.abs(values)
    least = _SOFTEST * values.mean() if values.any() else 1.0  # Ions that feel nothing may have any scale.
    ion_compliances = np.einsum("iab,ib,icb->iac", axes, 1 / np.maximum(values, least), axes)
    spring_compliances = compliances(particles)

    def apply(v: Array) -> Array:
        forces = np.reshape(v, (-1, 3))
        forces_on_ions = sum_rows(particles.owner, forces, particles.n_atoms)
        moves_of_ions: Array = np.einsum("iab,ib->ia", ion_compliances, forces_on_ions)
        return np.ravel(moves_of_ions[particles.owner] + spring_compliances * forces)

    return apply


def _stiffness_of_ions(particles: Particles, evaluation: Evaluation) -> Array:
    """(N, 3, 3) in eV/Å², against a move of one whole ion: minus its force constants with all others."""
    n_atoms = particles.n_atoms
    stiffness = np.zeros((n_atoms, 3, 3))
    for part in evaluation.parts:
        if not isinstance(part, SiteSum):
            continue
        for i, j, blocks in part.pairwise_constants():
            first = particles.owner[part.source[i]]
            second = particles.owner[part.source[j]]
            between_ions = blocks * (first != second)[:, None, None]
            on_first = sum_rows(first, between_ions, n_atoms)
            on_second = sum_rows(second, between_ions, n_atoms).swapaxes(1, 2)
            stiffness -= on_first + on_second
    return stiffness


def spring_inverse(particles: Particles) -> Operator:
    """For the shells alone: each is held by its spring only."""
    springs = compliances(particles)[particles.n_atoms :].repeat(3)
    return lambda v: springs * v
