"""Approximate inverses of the Hessian for any structure. `CrystalInverse` does better for a near-crystal."""

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Operator, sum_rows
from .._sums.contributions import SiteSum
from .._terms.spring import spring_constant
from .evaluation import Evaluation
from .particles import Particles


def compliances(particles: Particles) -> Array:
    """(n, 1) in Å²/eV, the inverse spring constant of each shell, and zero for each core."""
    shells = particles.model.shells
    values = [1 / spring_constant(shells[kind.species]) if kind.shell else 0.0 for kind in particles.kinds]
    return np.array(values)[particles.kind, None]


def local_inverse(particles: Particles, evaluation: Evaluation) -> Operator:
    """Each ion responds as a whole, as if all others stood still, and its shell on its spring besides."""
    n_atoms, owner = particles.n_atoms, particles.owner
    stiffness = np.zeros((n_atoms, 3, 3))
    for part in (part for part in evaluation.parts if isinstance(part, SiteSum)):
        for i, j, blocks in part.pairwise_constants():
            first, second = owner[part.source[i]], owner[part.source[j]]
            between = blocks * (first != second)[:, None, None]
            stiffness -= sum_rows(first, between, n_atoms) + sum_rows(second, between, n_atoms).swapaxes(1, 2)
    values, axes = np.linalg.eigh(stiffness)
    values = np.abs(values)
    values = np.maximum(values, 0.1 * values.mean() if values.any() else 1.0)
    inverse, springs = np.einsum("iab,ib,icb->iac", axes, 1 / values, axes), compliances(particles)

    def apply(v: Array) -> Array:
        forces = np.reshape(v, (-1, 3))
        moves: Array = np.einsum("iab,ib->ia", inverse, sum_rows(owner, forces, n_atoms))[owner]
        return np.ravel(moves + springs * forces)

    return apply


def spring_inverse(particles: Particles) -> Operator:
    """For the shells alone: each is held by its spring only."""
    springs = compliances(particles)[particles.n_atoms :].repeat(3)
    return lambda v: springs * v
