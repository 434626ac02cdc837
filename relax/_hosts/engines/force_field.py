"""A `ForceField` as an engine."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from threading import Lock
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator
from ase.filters import FrechetCellFilter

from ..._adapters.optimizer import MINIM
from ..._core import Problem
from ..._records.conditions import Conditions
from ...potentials import ForceField, PairCalculator
from ...potentials._interface import (
    Array,
    BondWatch,
    CellSurface,
    EnergySurface,
    GreensFunction,
    Indices,
    LatticeDynamics,
    Particles,
    SurfaceKinks,
    bonded_species,
    changed_bond,
    check_range,
    find_molecules,
    relaxed_positions,
    species_named,
    species_of,
)
from ...structures._interface import ion_types, symmetry, typed_atoms
from ..bulk import VOIGT_IDENTITY
from .harmonic import HarmonicCrystal
from .inherited import with_host_arrays
from .protocol import Crystal, Engine, PerfectCell, System

_FMAX = 1e-8  # eV/Å. A defect's far field would feel forces that the host was left with.
_RELAXED = 1e-5  # eV/Å and eV/Å³. A truncated potential may stop the run short of _FMAX, but not of this.
_STEPS = 500
_RELISTINGS = 4  # Relaxations of a host whose angles change on the way.
_KEPT_BYTES = 2e8  # Of Green's functions, beside the newest.
_GREEN_LOCK = Lock()  # Not a crystal's own, because a crystal is pickled for workers.


@dataclass(frozen=True)
class ForceFieldEngine:
    """The `Engine` of our own models, which have analytic Hessians and may have shells."""

    model: ForceField
    no_clusters = calls = None

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def suits_metals(self) -> bool:
        return bool(self.model.terms) and not any(self.model.charges.values())

    def describe(self, added: Iterable[str] = ()) -> dict[str, Any]:
        model = self.model
        return {"model": model.to_dict(), "model_name": model.name, "model_fingerprint": model.fingerprint}

    def gave(self, record: Mapping[str, Any]) -> bool:
        return bool(record["model_fingerprint"] == self.model.fingerprint)

    def attach(self, atoms: Atoms) -> float:
        atoms.calc = self.calculator()
        return System.fmax

    def adopt(self, engine: Engine, crystal: Crystal, vouched: bool) -> Crystal | None:
        return crystal if engine.model == self.model else None

    def check_host(self, atoms: Atoms) -> None:
        types = self.ion_types(atoms)
        charge = self.charge(types)
        if abs(charge) > 1e-6 * len(atoms):  # Files round their charges to six decimals.
            charges = ", ".join(f"{s} {self.model.charges[s]:+g}" for s in dict.fromkeys(types))
            raise ValueError(
                f"The host is not neutral: {atoms.get_chemical_formula()} has a charge of {charge:+.6g} e "
                f"with {charges}; correct the composition or the model's charges."
            )
        check_range(Particles(self.model, types), atoms.cell.volume)

    def ion_types(self, atoms: Atoms) -> list[str]:
        return species_of(self.model, atoms)

    def ion_type(self, name: str) -> str:
        return species_named(self.model, name)

    def kinds(self, atoms: Atoms) -> None:
        return None

    def distinguishing_arrays(self, atoms: Atoms) -> list[str]:
        return []

    def molecules(self, atoms: Atoms) -> Indices | None:
        return find_molecules(self.model, self.ion_types(atoms), atoms.positions, atoms.cell.array, atoms.pbc)

    def has_fixed_bonds(self, name: str) -> bool:
        return name in bonded_species(self.model)

    def changed_bond(self, before: Atoms, after: Atoms) -> tuple[str, int, int] | None:
        return changed_bond(self.model, before, after)

    def check_species(self, symbols: Iterable[str]) -> None:
        Particles(self.model, symbols)

    def charge(self, symbols: Iterable[str]) -> float:
        return float(Particles(self.model, symbols).charges.sum())

    def calculator(self) -> PairCalculator:
        return PairCalculator(self.model)

    def crystal(self, atoms: Atoms, pressure: float) -> "ForceFieldCrystal":
        return ForceFieldCrystal(self.model, atoms, relaxed_positions(self.calculator(), atoms), pressure)

    def relaxed(self, atoms: Atoms, conditions: Conditions) -> "ForceFieldCrystal":
        """Defects find their bonds and angles in the relaxed host, so it must be at rest under those."""
        given = atoms
        for _ in range(_RELISTINGS):
            calculator = self.calculator()
            atoms = _relaxed(atoms, calculator, self.name, conditions)
            self._check_same_molecules(given, atoms)
            if not bonded_species(self.model) or self._has_its_own_bonds(atoms, calculator):
                x = relaxed_positions(calculator, atoms)
                return ForceFieldCrystal(self.model, atoms, x, conditions.pressure)
        raise ValueError(
            f"The host does not relax under {self.name}: its bonds or angles cross their cutoffs with each "
            "relaxation. Move the cutoffs away from the host's distances."
        )

    def _has_its_own_bonds(self, atoms: Atoms, calculator: Calculator) -> bool:
        """Whether a calculator's bonds give the energy that those found in these atoms do."""
        old, new = (each.get_potential_energy(atoms) for each in (calculator, self.calculator()))
        return bool(abs(old - new) < 1e-7 * len(atoms))

    def _check_same_molecules(self, given: Atoms, relaxed: Atoms) -> None:
        before, after = self.molecules(given), self.molecules(relaxed)
        if (
            before is None
            or after is None
            or not len(changed := np.flatnonzero((before != after).any(axis=1)))
        ):
            return
        names = ", ".join(f"{ion_types(given)[atom]} {atom}" for atom in changed[:6])
        raise ValueError(
            f"As the host relaxes under {self.name}, the atoms {names} cross the length of a bond and would "
            "make other molecules. Change the bonds in the model's Molecules (in a GULP file, with "
            "'nobond' or 'covalent')."
        )


def _relaxed(given: Atoms, calculator: PairCalculator, name: str, conditions: Conditions) -> Atoms:
    """A copy of a crystal in equilibrium under the conditions, without a calculator."""
    atoms: Atoms = given.copy()
    atoms.calc = calculator
    pressure = conditions.pressure * units.GPa
    variables = atoms if conditions.fixed_cell else FrechetCellFilter(atoms, scalar_pressure=pressure)
    optimizer = MINIM(variables, logfile=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A failure is raised below.
        converged = optimizer.run(fmax=_FMAX, steps=_STEPS)
    if not (converged or (optimizer.history[-1].fmax < _RELAXED and optimizer.negative_modes == 0)):
        raise ValueError(f"The host does not relax under {name}. {optimizer.message}")
    _check_at_rest(atoms, calculator, name, conditions)
    atoms.calc = None
    return atoms


def _check_at_rest(atoms: Atoms, calculator: PairCalculator, name: str, conditions: Conditions) -> None:
    """Refuse a minimum in which only a constraint, or the jump of a force at a cutoff, holds a crystal."""
    surface, evaluation = calculator.curvature_source(atoms).relaxed()
    # These are the model's own, before any constraint is applied or any jump is rounded off.
    forces = surface.at(evaluation.x).gradient.ravel()
    pressure = conditions.pressure * units.GPa
    stress = (
        [] if conditions.fixed_cell else atoms.get_stress(apply_constraint=False) + pressure * VOIGT_IDENTITY
    )
    if np.abs([*forces, *stress]).max() <= _RELAXED:
        return
    if not atoms.constraints and (pair := surface.pair_on_cutoff(evaluation.x)):
        raise ValueError(
            f"The host does not relax to a smooth minimum under {name}: {pair}. Such a crystal has no "
            "harmonic response, which its elastic constants and its defects need. Move that cutoff away from "
            "the host's distances, or taper it."
        )
    raise ValueError("The host's constraints keep it from relaxing; remove them with atoms.set_constraint().")


class ForceFieldCrystal(HarmonicCrystal):
    """The `Crystal` of a force field: its bulk response, and the surroundings that it gives a defect."""

    noise = 0.0

    @cached_property
    def _greens(self) -> dict[float, GreensFunction]:
        return {}

    @cached_property
    def primitive(self) -> "ForceFieldCrystal":
        lattice, n_atoms = self.lattice, len(self.lattice.symbols)
        if n_atoms == len(self.atoms):
            return self
        atoms = typed_atoms(lattice.symbols, positions=lattice.x[:n_atoms], cell=lattice.cell, pbc=True)
        return ForceFieldCrystal(self.model, atoms, lattice.x, self.pressure)

    def greens_function(self, span: float) -> GreensFunction:
        # A wider one would serve too, but then an energy would depend a little on what was run before.
        with _GREEN_LOCK:
            if span not in self._greens:
                # A growing region comes back to the same few spans with each defect.
                if sum(green.n_bytes for green in self._greens.values()) > _KEPT_BYTES:
                    self._greens.clear()
                group = symmetry(self.atoms)
                symmetries = zip(group.rotations, group.translations, strict=True)
                self._greens[span] = GreensFunction(LatticeDynamics(self.lattice), span, symmetries)
            return self._greens[span]

    def perfect_cell(self, cell: Array) -> PerfectCell:
        bulk, volume = self.primitive, abs(np.linalg.det(cell))
        n_atoms = round(volume / self.atoms.cell.volume) * len(self.atoms)
        return PerfectCell(
            energy=n_atoms * bulk.lattice_energy / len(bulk.formula),
            virial=volume * bulk.stress * units.GPa,
            steps=n_atoms * self.cutoff_steps.per_atom,
        )

    def exchanged_steps(self, added: Iterable[str], removed: Iterable[str]) -> float:
        return self.cutoff_steps.of_exchange(added, removed)

    def with_arrays(self, atoms: Atoms, n_added: int) -> Atoms:
        return with_host_arrays(atoms, self.atoms, n_added)

    def periodic_system(self, atoms: Atoms, n_added: int) -> System:
        n_host = len(atoms) - n_added
        sites = self.lattice.locate(atoms.positions[:n_host])
        symbols, start = self.lattice.populate(sites, ion_types(atoms)[n_host:], atoms.positions[n_host:])
        translations = np.tile(np.eye(3), len(start)).T
        surface = CellSurface(self.lattice.model, symbols, atoms.cell.array)
        return replace(
            particle_system(surface, start, translations, surface.cell),
            virial=lambda x: surface.at(x).virial(),
            steps=partial(self.cutoff_steps.in_cell, surface.particles, atoms.cell.array),
        )


def particle_system(
    surface: EnergySurface, start: Array, zero_modes: Array | None = None, cell: Array | None = None
) -> System:
    """The energy of all cores and shells together, which is faster than relaxing the shells at each step.

    `zero_modes` (3n, k) are the rigid motions that cost nothing. An embedded cluster has none, and no
    `cell`.
    """

    def evaluate(x: Array) -> tuple[float, Array]:
        point = surface.at(x)
        return point.energy, point.gradient.flatten()

    problem = Problem(
        evaluate,
        hessian=lambda x: surface.at(x).hessian(),
        hessian_operator=lambda x: surface.at(x).operator(),
        preconditioner=surface.preconditioner,
        preconditioner_adapts=cell is not None,
        null_space=None if zero_modes is None else lambda x: zero_modes,
        hazard=surface.hazard,
        safe_step=surface.safe_step,
        softened=surface.stiff_springs.softened if surface.stiff_springs else None,
        kinks=SurfaceKinks(surface),
        block=3,
    )
    watch = BondWatch(surface, start, cell)
    return System(
        problem,
        start,
        surface.particles.owner,
        doubt=watch.doubt,
        relist=watch.relist,
        start_path=watch.start_path,
        out_of_range=lambda x: surface.at(x).out_of_range,
    )
