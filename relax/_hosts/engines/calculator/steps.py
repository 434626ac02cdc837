"""The steps that a calculator's truncated cutoffs put in a defect's energy.

A defect strains the crystal out to infinity, so far pairs cross the cutoffs. Each crossing changes the energy
though no force does work. So the steps are the change of the energy, less the work along any path.
"""

from contextlib import suppress

import numpy as np
from ase import Atoms
from numpy.polynomial.legendre import leggauss

from ....potentials._interface import Array
from .driver import Driver
from .electrostatics.far_ions import ProbeError, probe

_N_POINTS = (3, 6, 12, 24)  # Of Gauss-Legendre rules, each of which checks the one before.
_ACCURACY = 1e-3  # eV, to which two rules must agree. The later one is then far better.
_LEAST_STEPS = 1e-4  # eV. Less is within the error of a usual Ewald sum.
_CLEARLY = 3.0  # Steps count if they are so many times their uncertainty.


def crossed_steps(driver: Driver, unrelaxed: Atoms, n_added: int, noise: float, x: Array) -> float | None:
    """The steps in eV between an `unrelaxed` cell and the flat positions x; None if they cannot be found.

    `noise` is that of the forces in eV/Å. The last `n_added` atoms are left out if the calculator allows
    it: their start is arbitrary and may be very steep, and only a few of their pairs can cross a cutoff.
    """
    moves = x.reshape(-1, 3) - unrelaxed.positions
    counts = [len(unrelaxed) - n_added, len(unrelaxed)] if n_added else [len(unrelaxed)]
    for n_atoms in counts:
        with suppress(ProbeError):
            return _steps_along(driver, unrelaxed[:n_atoms], moves[:n_atoms], noise)
    return None


def _steps_along(driver: Driver, start: Atoms, moves: Array, noise: float) -> float:
    """Those on the straight line along which the atoms make their `moves` (N, 3)."""

    def at(share: float) -> Atoms:
        moved: Atoms = start.copy()
        moved.positions += share * moves
        return moved

    def work_against_forces(n_points: int) -> float:
        nodes, weights = leggauss(n_points)
        slopes = [-np.vdot(probe(driver, at((node + 1) / 2)).forces, moves) for node in nodes]
        return float(weights @ slopes / 2)

    change = probe(driver, at(1.0)).energy - probe(driver, start).energy
    noise_of_work = noise * float(np.linalg.norm(moves))
    coarse = work_against_forces(_N_POINTS[0])
    for n_points in _N_POINTS[1:]:
        fine = work_against_forces(n_points)
        error = abs(fine - coarse)
        if error < _ACCURACY + _CLEARLY * noise_of_work:
            steps = change - fine
            is_significant = abs(steps) > _LEAST_STEPS + _CLEARLY * (error + noise_of_work)
            return steps if is_significant else 0.0
        coarse = fine
    raise ProbeError("the work of its forces does not converge")
