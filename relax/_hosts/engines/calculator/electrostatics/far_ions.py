"""Probes for fixed charges, in cells so empty that only Coulomb's law still acts.

An ion with a fixed charge q, alone in a periodic cube of side L, has the energy −αq²/2L with its images and
their background. A calculator that keeps cells neutral, or that cuts its Coulomb sum off, shows none.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from .....potentials import ForceField
from .....potentials._interface import COULOMB, Array, CellSurface
from ..driver import Answer, Driver

LEAST_CHARGE = 0.1  # e. The images of less are worth under 0.02 eV, even in a vacuum.
_MADELUNG = 2.837297479  # α of a simple cubic lattice in a uniform background
# Sides in Å. A neutral atom needs only the first two or three; the last two are beyond any cutoff.
_CUBES = (8.0, 12.0, 18.0, 27.0, 40.0)
_ERRATIC = 1.5  # The ratio of two values of q² that no Ewald sum would give, however loose.
_UNIT_CHARGES = ForceField(charges={"H": 1.0})


class ProbeError(Exception):
    """The calculator gives no answer for a probe, which it need not: no defect's cell is like that."""


def probe(driver: Driver, atoms: Atoms, stress: bool = False) -> Answer:
    """The answer for a test structure."""
    try:
        answer = driver.ask(atoms, stress)
    except (Exception, SystemExit) as error:  # It is the user's code, which may fail in any way.
        raise ProbeError(f"{type(error).__name__}: {str(error).strip().rstrip('.')}") from error
    if not np.isfinite([answer.energy, *answer.forces.ravel()]).all():
        raise ProbeError("it gives NaN or infinity")
    return answer


class ErraticError(ProbeError):
    """A lone ion's energy is neither constant nor that of a charge with its images and their background."""


@dataclass(frozen=True)
class LoneCharge:
    """The `size` of an ion's charge and its `uncertainty`, in e."""

    size: float
    uncertainty: float


def lone_charge(driver: Driver, ion: Atoms) -> LoneCharge:
    """What the energy of one `ion` shows as its cube grows. That of a neutral atom takes two calls."""
    energies: list[float] = []

    def square(small: int, large: int) -> float:
        """q², from the cubes with these numbers."""
        per_square = _MADELUNG * COULOMB / 2 * (1 / _CUBES[small] - 1 / _CUBES[large])
        return (energies[large] - energies[small]) / per_square

    for number, side in enumerate(_CUBES):
        energies.append(probe(driver, in_cube(ion, side, [(0.5, 0.5, 0.5)])).energy)
        if number and abs(square(number - 1, number)) < LEAST_CHARGE**2:
            return LoneCharge(0.0, 0.0)
    # The electrons of an open shell may settle in another state in each cube, which follows no law.
    largest = len(_CUBES) - 1
    nearer = square(largest - 2, largest - 1)
    farthest = square(largest - 1, largest)
    if farthest < 0 or not 1 / _ERRATIC < nearer / farthest < _ERRATIC:
        raise ErraticError("the energy follows no law as the cell grows")
    # In the first cube the ion still feels its images' other forces.
    size, *others = (math.sqrt(abs(square(small, largest))) for small in range(1, largest))
    return LoneCharge(size, max(abs(other - size) for other in others))


def charge_product(driver: Driver, ion: Atoms, other: Atoms) -> float:
    """q₁q₂ in e², from the force between two ions that are 17 Å apart."""
    pair = in_cube(ion + other, _CUBES[-1], [(0.25, 0.25, 0.25), (0.5, 0.5, 0.5)])
    between_units = -CellSurface(_UNIT_CHARGES, ["H", "H"], pair.cell.array).at(pair.positions).gradient
    return float((probe(driver, pair).forces * between_units).sum() / np.square(between_units).sum())


def missing_virial(driver: Driver, ion: Atoms, charge: float, cell: Array) -> Array:
    """(3, 3) what the virial of a `cell` lacks per square of its charge, as an `ion` alone in it shows.

    LAMMPS has the background's term in its energy, but not in its stress. That term depends a little on the
    number of ions, so up to a third of it remains as an error.
    """
    alone: Atoms = ion.copy()
    alone.cell = cell
    exact = CellSurface(_UNIT_CHARGES, ["H"], cell).at(alone.positions).virial()
    try:
        virial = probe(driver, alone, stress=True).virial
    except ProbeError:
        virial = None
    if virial is None:
        return np.zeros((3, 3))
    return np.asarray(np.trace(exact - virial / charge**2) / 3 * np.eye(3))


def in_cube(ions: Atoms, side: float, fractions: list[tuple[float, float, float]]) -> Atoms:
    """A copy of the ions at these `fractions` of a periodic cube with a `side` in Å."""
    cube: Atoms = ions.copy()
    cube.cell = side * np.eye(3)
    cube.positions = side * np.array(fractions)
    return cube


def changes_energy(driver: Driver, atoms: Atoms, changed: Atoms, least: float) -> bool:
    """Whether the arrays of `changed` move the energy of `atoms` by `least` eV, or are refused."""
    _reset(driver, atoms)
    try:
        energy = probe(driver, changed).energy
    except ProbeError:
        energy = math.inf
    _reset(driver, atoms)
    return abs(driver.ask(atoms).energy - energy) > least


def _reset(driver: Driver, atoms: Atoms) -> None:
    """Show the calculator another number of atoms. Until then it may keep the arrays that it read last."""
    with suppress(ProbeError):
        probe(driver, atoms.repeat((2, 1, 1)))
