"""Which of a host's per-atom arrays a calculator does not feel, so that they lower no symmetry."""

from collections.abc import Collection
from functools import partial

import numpy as np
from ase import Atoms

from ....potentials._interface import Indices
from .arrays import atom_kinds, holds_vectors, traits, uneven_arrays, value_ranks
from .driver import Driver
from .electrostatics.far_ions import changes_energy
from .identity import small_cell
from .noise import measure_noise

# These always count: masses set the frequencies, and moments decide which state the electrons find.
_PHYSICAL = ("masses", "initial_magmoms")
_LEAST_ENERGY = 1e-6  # eV. It is above the round-off of a cell's energy.
_NOISE_MARGIN = 30.0  # Å. Times the noise of a force, it is well above that of an energy.


def unfelt_arrays(driver: Driver, atoms: Atoms) -> list[str]:
    """The arrays that would lower a crystal's symmetry, but are only bookkeeping to the calculator.

    Files leave such arrays: the atoms' numbers, their sites in a CIF, or the forces of an earlier run.
    """
    uneven = uneven_arrays(atoms)
    suspects = [
        name
        for name, array in traits(atoms).items()
        if name not in _PHYSICAL and (name in uneven or holds_vectors(array))
    ]
    if not suspects:
        return []
    cell = small_cell(atoms)
    gradient = partial(driver.gradient, cell)
    noise = measure_noise(gradient, gradient(np.zeros(3 * len(cell))))
    least = _LEAST_ENERGY + _NOISE_MARGIN * noise
    kinds = atom_kinds(cell, ignoring=suspects)
    return [
        name for name in suspects if not changes_energy(driver, cell, _levelled(cell, [name], kinds), least)
    ]


def as_felt(atoms: Atoms, unfelt: Collection[str]) -> Atoms:
    """A copy with the symmetry that a calculator sees, since the `unfelt` arrays set no atom apart in it."""
    return _levelled(atoms, unfelt, atom_kinds(atoms, ignoring=unfelt))


def _levelled(atoms: Atoms, names: Collection[str], kinds: Indices) -> Atoms:
    """A copy in which all atoms of a kind have one value in these arrays, and vectors are zero.

    It is their lowest value, so that no changes cancel in a sum over the atoms.
    """
    level: Atoms = atoms.copy()
    for name in names:
        array = level.arrays[name]
        if holds_vectors(array):
            array[:] = 0.0
        ranks = value_ranks(name, array)
        for kind in set(kinds):
            members = np.flatnonzero(kinds == kind)
            lowest = members[ranks[members].argmin()]
            array[members] = array[[lowest]]
    return level
