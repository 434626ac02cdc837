"""The two ways to embed a defect's cluster in its crystal. docs/defects.md derives the energy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._engine.memory import require_memory
from .._engine.particles import Particles
from .._forms import Array
from .cluster import Cluster, Quadratic
from .green import GreensFunction
from .lattice import Lattice, Sites

_SHARPNESS = 3.6  # α times the distance to the harmonic crystal, where a Gaussian source is a point to 1e-6.


@dataclass(frozen=True, eq=False)
class Embedded:
    """A `cluster` whose energy plus `offset` is the defect energy; `unrelaxed` is that with nothing moved."""

    cluster: Cluster
    offset: float
    unrelaxed: float


def frozen(lattice: Lattice, free: Sites, removed: Sites, added: Sequence[tuple[str, Array]]) -> Embedded:
    """Free ions in a crystal that does not move."""
    cluster, perfect = Cluster(lattice, free, removed, added), Cluster(lattice, free + removed)
    offset = -perfect.at(perfect.start).energy
    return Embedded(cluster, offset, cluster.at(cluster.start).energy + offset)


def check_size(n_particles: float) -> None:
    """Refuse a Mott-Littleton problem whose dense matrices cannot fit."""
    require_memory(
        36.0 * (3 * n_particles) ** 2,
        f"The Mott-Littleton embedding of {n_particles:,.0f} cores and shells",
        "free fewer ions, or use a supercell",
    )


def mott_littleton(
    green: GreensFunction,
    free: Sites,
    removed: Sites,
    added: Sequence[tuple[str, Array]],
    buffer: Sites,
    outer_radius: float,
) -> Embedded:
    """Free ions in a crystal that responds harmonically.

    The `buffer` holds the other ions within `outer_radius` of the defect. Their displacements stay
    variables, so that the free ions feel them where they are; all ions beyond are solved for exactly.
    """
    lattice = green.lattice
    cluster = Cluster(lattice, free, removed, added, buffer)
    perfect = Cluster(lattice, free + removed, buffer=buffer)
    ideal = perfect.at(perfect.start)
    offset, slope = -ideal.energy, -ideal.gradient.ravel()
    unrelaxed = cluster.at(cluster.start).energy + offset

    # Which of the two clusters' particles stand on the same site of the host.
    kept, gone = _split(perfect, len(free))
    hosts, new = _split(cluster, len(free))
    rows, variables = (np.ravel(3 * index[:, None] + np.arange(3)) for index in (kept, hosts))
    sites = lattice.particles_of(free + removed) + lattice.particles_of(buffer)

    compliance = green.between(sites)
    size = cluster.start.size
    guess = _embed(compliance, rows, variables, size, np.float32)
    guess[3 * new[:, None] + np.arange(3), 3 * new[:, None] + np.arange(3)] = np.median(compliance.diagonal())
    stiffness = _invert(compliance)

    # The defect reaches beyond the buffer as charges and dipoles s = strengths + moments·u.
    centres = np.vstack([perfect.start[len(free) : len(free) + len(removed)], *(x for _, x in added)])
    charged = len(centres) and lattice.particles.charges.any()
    if charged:
        direct, displaced, energies = green.to_sources(sites, centres, _SHARPNESS / min(outer_radius, 10.0))
        held = stiffness @ displaced
        coupling = np.zeros((size, 4 * len(centres)))
        coupling[variables] = (held - direct)[rows]
        reaction = displaced.T @ held - energies
        reaction = (reaction + reaction.T) / 2

    # The pair sums hold the free ions' share of the harmonic energy already.
    np.negative(stiffness, out=stiffness)
    for part in ideal.parts:
        part.add_hessian(stiffness)
    del ideal
    matrix = _embed(stiffness, rows, variables, size, np.float64)
    del stiffness, compliance
    np.negative(matrix, out=matrix)
    linear, constant = np.zeros(size), 0.0
    linear[variables] = slope[rows]

    if charged:
        strengths = np.concatenate(
            [-_multipoles(perfect.particles, perfect.start, gone), _multipoles(cluster.particles, cluster.start, new)]
        ).ravel()
        moving = np.ravel(3 * new[:, None] + np.arange(3))
        dipole = 4 * (len(removed) + cluster.particles.owner[new] - len(free))[:, None] + np.arange(1, 4)
        moments = np.zeros((len(strengths), len(moving)))
        moments[dipole.ravel(), np.arange(len(moving))] = cluster.particles.charges[new].repeat(3)
        constant = float(strengths @ reaction @ strengths) / 2
        linear += coupling @ strengths
        linear[moving] += moments.T @ reaction @ strengths
        matrix[:, moving] += coupling @ moments
        matrix[moving] += (coupling @ moments).T
        matrix[np.ix_(moving, moving)] += moments.T @ reaction @ moments

    cluster.respond_with(
        Quadratic(cluster.start, constant, linear, matrix), lambda v: (guess @ v.astype(np.float32)).astype(float)
    )
    return Embedded(cluster, offset, unrelaxed)


def _split(cluster, n_free):
    """The particles of a cluster's first `n_free` ions and its buffer, and those of its other ions."""
    other = np.zeros(len(cluster.start), bool)
    other[: len(cluster.particles)] = cluster.particles.owner >= n_free
    return np.flatnonzero(~other), np.flatnonzero(other)


def _multipoles(particles: Particles, x, members):
    """The charge and the dipole about its core, (ions, 4), of each ion that the particles `members` make up."""
    owner = particles.owner[members]
    ions, ion = np.unique(owner, return_inverse=True)
    moments = np.zeros((len(ions), 4))
    np.add.at(moments, ion, particles.charges[members, None] * np.insert(x[members] - x[owner], 0, 1, axis=1))
    return moments


def _embed(matrix, rows, variables, size, dtype):
    """A (size, size) matrix that has the `rows` and columns of `matrix` at `variables`, and zeros elsewhere."""
    result = np.zeros((size, size), dtype)
    for start in range(0, len(rows), 512):
        batch = slice(start, start + 512)
        result[variables[batch, None], variables] = matrix[rows[batch]].take(rows, axis=1)
    return result


def _invert(matrix: Array) -> Array:
    """Invert a symmetric positive definite matrix in place."""
    factor, failed = lapack.dpotrf(matrix.T, lower=False, overwrite_a=True, clean=False)
    if failed:
        raise ValueError("The host is too close to an instability for its harmonic response to be found.")
    inverse: Array = lapack.dpotri(factor, lower=False, overwrite_c=True)[0].T
    for start in range(0, len(inverse), 512):
        end = start + 512
        corner = np.tril(inverse[start:end, start:end])
        inverse[start:end, start:end] = corner + np.tril(corner, -1).T
        inverse[start:end, end:] = inverse[end:, start:end].T
    return inverse
