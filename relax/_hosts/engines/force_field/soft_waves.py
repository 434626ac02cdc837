"""The unstable phonons of a force field's crystal that are worth following."""

import numpy as np
from ase import Atoms

from ....potentials._interface import Array, LatticeDynamics
from ..modes import LONGEST_PERIOD, SHORT_WAVES, SoftMode, soft_waves

_ROUND_OFF = 1e-8  # eV/Å². The translations at Γ have less curvature than this.


def short_waves(dynamics: LatticeDynamics) -> list[SoftMode]:
    """The unstable modes at Γ, and those that double the cell."""
    return modes_at(dynamics, list(SHORT_WAVES))


def longer_waves(dynamics: LatticeDynamics, softest_curvature: float) -> list[SoftMode]:
    """The unstable modes at the softest wave of each longer period, if that is softer than all short ones.

    None is sought unless the `softest_curvature` in eV/Å² on the mesh of the test of stability is so too.
    """
    to_beat = min(_least_curvatures(dynamics, SHORT_WAVES).min(), 0.0) - _ROUND_OFF
    if softest_curvature >= to_beat:
        return []
    waves = []
    for period in range(3, LONGEST_PERIOD + 1):
        k = _waves_of_period(period)
        curvatures = _least_curvatures(dynamics, k)
        if curvatures.min() < to_beat:
            waves.append(k[curvatures.argmin()])
    return modes_at(dynamics, waves)


def modes_at(dynamics: LatticeDynamics, waves: list[Array]) -> list[SoftMode]:
    """The unstable ones at some wave vectors (3,), which are in the reciprocal vectors of the lattice."""
    lattice = dynamics.lattice
    crystal = Atoms(positions=lattice.x[: len(lattice.symbols)], cell=lattice.cell, pbc=True)
    return [mode for k in waves for mode in soft_waves(crystal, k, dynamics.at(k[None])[0], _ROUND_OFF)]


def _least_curvatures(dynamics: LatticeDynamics, k: Array) -> Array:
    """(m,) in eV/Å², at the wave vectors k (m, 3)."""
    batches = dynamics.matrices(k - np.rint(k))
    return np.concatenate([np.linalg.eigvalsh(matrices)[:, 0] for _, matrices in batches])


def _waves_of_period(period: int) -> Array:
    """(m, 3) the wave vectors that repeat after so many cells and no fewer. Of k and −k, one will do."""
    steps = np.indices((period // 2 + 1, period, period)).reshape(3, -1).T
    return np.asarray(steps[np.gcd(np.gcd.reduce(steps, axis=1), period) == 1] / period)
