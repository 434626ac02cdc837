"""The relaxation of a perfect crystal under a force field, and the checks that it is truly at rest."""

import warnings

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator
from ase.constraints import FixSymmetry
from ase.filters import FrechetCellFilter

from ...._adapters.optimizer import MINIM
from ...._base.crystals import ion_types, type_numbers
from ...._records.conditions import Conditions
from ....potentials import ForceField, PairCalculator
from ....potentials._interface import Array, bonded_species, relaxed_positions
from ...bulk import VOIGT_IDENTITY
from ..protocol import Bonds

_FMAX = 1e-8  # eV/Å. A defect's far field would feel forces that the host was left with.
_AT_REST = 1e-5  # eV/Å and eV/Å³. A truncated potential may stop the run short of _FMAX, but not of this.
_STEP_LIMIT = 500  # A host needs tens of steps, or a few hundred if it changes phase.
_MOST_RELAXATIONS = 4  # Of a host whose angles change on the way. After so many they are going in circles.
_SAME_ENERGY = 1e-7  # eV per atom. It is above round-off, and below the energy of any bond or angle.
_EXACT_SYMMETRY = 1e-4  # Å. A relaxed host is a hundred times more exact.
_ATOMS_NAMED = 6  # In a message.


def relaxed_crystal(
    model: ForceField, bonds: Bonds, given: Atoms, conditions: Conditions
) -> tuple[Atoms, Array]:
    """A copy of a crystal in equilibrium, and the positions (n, 3) in Å of its cores and shells.

    Defects find their bonds and angles in the relaxed host, so it must be at rest under those.
    """
    atoms = given
    for _ in range(_MOST_RELAXATIONS):
        calculator = PairCalculator(model)
        atoms = _minimum(atoms, calculator, conditions)
        _check_same_molecules(bonds, given, atoms, model.name)
        if not bonded_species(model) or _has_its_own_bonds(atoms, calculator):
            return atoms, relaxed_positions(calculator, atoms)
    raise ValueError(
        f"The host does not relax under {model.name}: its bonds or angles cross their cutoffs with each "
        "relaxation. Move the cutoffs away from the host's distances."
    )


def holding_symmetry(atoms: Atoms) -> Atoms:
    """A copy that is constrained to keep the symmetry which it has exactly."""
    # ASE knows only elements, so each ion type stands as an element of its own.
    _, kinds = np.unique(type_numbers(atoms), return_inverse=True)
    by_type = Atoms(numbers=kinds + 1, positions=atoms.positions, cell=atoms.cell, pbc=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # spglib's, about how ASE calls it
        constraint = FixSymmetry(by_type, symprec=_EXACT_SYMMETRY)
    held: Atoms = atoms.copy()
    held.set_cell(by_type.cell)  # The constraint has rid these of their round-off.
    held.positions = by_type.positions
    held.set_constraint(constraint)
    return held


def _minimum(given: Atoms, calculator: PairCalculator, conditions: Conditions) -> Atoms:
    """A copy of a crystal at a minimum under the conditions, without a calculator."""
    atoms: Atoms = given.copy()
    atoms.calc = calculator
    pressure = conditions.pressure * units.GPa
    variables = atoms if conditions.fixed_cell else FrechetCellFilter(atoms, scalar_pressure=pressure)
    optimizer = MINIM(variables, logfile=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A failure is raised below.
        converged = optimizer.run(fmax=_FMAX, steps=_STEP_LIMIT)
    is_close_enough = optimizer.history[-1].fmax < _AT_REST and optimizer.negative_modes == 0
    if not (converged or is_close_enough):
        raise ValueError(f"The host does not relax under {calculator.model.name}. {optimizer.message}")
    _check_at_rest(atoms, calculator, conditions)
    atoms.calc = None
    return atoms


def _check_at_rest(atoms: Atoms, calculator: PairCalculator, conditions: Conditions) -> None:
    """Refuse a minimum in which only a constraint, or the jump of a force at a cutoff, holds a crystal."""
    surface, evaluation = calculator.curvature_source(atoms).relaxed()
    # These are the model's own, before any constraint is applied or any jump is rounded off.
    unbalanced = surface.at(evaluation.x).gradient.ravel()
    if not conditions.fixed_cell:
        stress = atoms.get_stress(apply_constraint=False) + conditions.pressure * units.GPa * VOIGT_IDENTITY
        unbalanced = np.concatenate([unbalanced, stress])
    if np.abs(unbalanced).max() <= _AT_REST:
        return
    pair = None if atoms.constraints else surface.pair_on_cutoff(evaluation.x)
    if pair:
        raise ValueError(
            f"The host does not relax to a smooth minimum under {calculator.model.name}: {pair}. Such a "
            "crystal has no harmonic response, which its elastic constants and its defects need. Move that "
            "cutoff away from the host's distances, or taper it."
        )
    raise ValueError("The host's constraints keep it from relaxing; remove them with atoms.set_constraint().")


def _has_its_own_bonds(atoms: Atoms, calculator: PairCalculator) -> bool:
    """Whether the bonds that a calculator has listed give the energy that those found in these atoms do."""
    calculators: list[Calculator] = [calculator, PairCalculator(calculator.model)]
    with_listed_bonds, with_new_bonds = (each.get_potential_energy(atoms) for each in calculators)
    return bool(abs(with_listed_bonds - with_new_bonds) < _SAME_ENERGY * len(atoms))


def _check_same_molecules(bonds: Bonds, given: Atoms, relaxed: Atoms, model_name: str) -> None:
    before = bonds.molecules(given)
    after = bonds.molecules(relaxed)
    if before is None or after is None:
        return
    changed = np.flatnonzero((before != after).any(axis=1))
    if len(changed):
        names = ", ".join(f"{ion_types(given)[atom]} {atom}" for atom in changed[:_ATOMS_NAMED])
        raise ValueError(
            f"As the host relaxes under {model_name}, the atoms {names} cross the length of a bond and would "
            "make other molecules. Change the bonds in the model's Molecules (in a GULP file, with "
            "'nobond' or 'covalent')."
        )
