"""The engine of a force field, with its species and its bonds."""

from collections.abc import Iterable
from dataclasses import dataclass

from ase import Atoms

from ...._records.conditions import Conditions
from ...._records.model import ForceFieldRecord, ModelRecord
from ....potentials import ForceField, PairCalculator
from ....potentials._interface import (
    Indices,
    Particles,
    bonded_species,
    changed_bond,
    check_range,
    find_molecules,
    relaxed_positions,
    species_named,
    species_of,
)
from ..protocol import DEFECTS_OF_METALS, Crystal, DefectFamily, Engine, Kinds
from ..system import EXACT_FMAX
from .crystal import ForceFieldCrystal, ForceFieldSurroundings
from .equilibrium import holding_symmetry, relaxed_crystal

_CHARGE_ROUNDING = 1e-6  # e per ion. Files give their charges to six decimals.


@dataclass(frozen=True)
class ForceFieldEngine:
    """The `Engine` of one of our own models."""

    model: ForceField

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def species(self) -> "ForceFieldSpecies":
        return ForceFieldSpecies(self.model)

    @property
    def bonds(self) -> "ForceFieldBonds":
        return ForceFieldBonds(self.model)

    def harmonic(self, crystal: Crystal) -> ForceFieldSurroundings:
        assert isinstance(crystal, ForceFieldCrystal)
        return ForceFieldSurroundings(crystal)

    def describe(self, added: Iterable[str] = ()) -> ModelRecord:
        return ModelRecord(self.model.name, self.model.fingerprint, ForceFieldRecord(self.model.to_dict()))

    def crystal(self, atoms: Atoms, conditions: Conditions, *, relax: bool) -> ForceFieldCrystal:
        if relax:
            atoms, particles = relaxed_crystal(self.model, self.bonds, atoms, conditions)
        else:
            particles = relaxed_positions(self.calculator(), atoms)
        return ForceFieldCrystal(self.model, atoms, particles, conditions.pressure)

    def stationary(self, atoms: Atoms, conditions: Conditions) -> ForceFieldCrystal:
        relaxed, particles = relaxed_crystal(self.model, self.bonds, holding_symmetry(atoms), conditions)
        relaxed.set_constraint()
        return ForceFieldCrystal(self.model, relaxed, particles, conditions.pressure)

    def adopt(self, engine: Engine, crystal: Crystal, is_claimed: bool) -> Crystal | None:
        return crystal if engine.model == self.model else None

    def calculator(self) -> PairCalculator:
        return PairCalculator(self.model)

    def attach(self, atoms: Atoms) -> float:
        atoms.calc = self.calculator()
        return EXACT_FMAX


@dataclass(frozen=True)
class ForceFieldSpecies:
    """The `Species` of a force field, which knows an ion by its type alone."""

    model: ForceField

    def in_host(self, atoms: Atoms) -> list[str]:
        types = species_of(self.model, atoms)
        charge = self.charge(types)
        if abs(charge) > _CHARGE_ROUNDING * len(atoms):
            charges = ", ".join(f"{name} {self.model.charges[name]:+g}" for name in dict.fromkeys(types))
            raise ValueError(
                f"The host is not neutral: {atoms.get_chemical_formula()} has a charge of {charge:+.6g} e "
                f"with {charges}; correct the composition or the model's charges."
            )
        check_range(Particles(self.model, types), atoms.cell.volume)
        return types

    def kinds(self, atoms: Atoms) -> Kinds:
        return Kinds()

    def named(self, name: str) -> str:
        return species_named(self.model, name)

    def check(self, types: Iterable[str]) -> None:
        Particles(self.model, types)

    def charge(self, types: Iterable[str]) -> float:
        return float(Particles(self.model, types).charges.sum())

    @property
    def likely_defects(self) -> frozenset[DefectFamily]:
        is_more_than_pairs = bool(self.model.terms)
        has_charges = any(self.model.charges.values())
        return DEFECTS_OF_METALS if is_more_than_pairs and not has_charges else frozenset()


@dataclass(frozen=True)
class ForceFieldBonds:
    """The `Bonds` of a force field."""

    model: ForceField

    def molecules(self, atoms: Atoms) -> Indices | None:
        types = species_of(self.model, atoms)
        return find_molecules(self.model, types, atoms.positions, atoms.cell.array, atoms.pbc)

    def involve(self, ion_type: str) -> bool:
        return ion_type in bonded_species(self.model)

    def changed(self, before: Atoms, after: Atoms) -> tuple[str, int, int] | None:
        return changed_bond(self.model, before, after)
