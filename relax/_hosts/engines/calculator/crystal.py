"""A perfect crystal under an ASE calculator, and the defect cells made of it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from ase import Atoms, units

from ...._base import NoteKind
from ...._base.crystals import compact_cell, symmetry
from ...._core import Settings, start
from ....potentials._interface import Array, Indices
from ...bulk import UNSTABLE_HOST, Properties, wavenumbers
from ..inherited import with_host_arrays
from ..modes import SoftMode, soft_strains
from ..protocol import PerfectCell
from ..system import PeriodicSystem
from .cell import CellEnthalpy, Curvatures
from .driver import Answer, Driver
from .electrostatics.charges import CalculatorCharges
from .electrostatics.far_ions import ProbeError, missing_virial
from .electrostatics.field import FieldProbe, FieldResponse
from .noise import independent_of_step, least_curvature
from .perfect import PerfectSupercell
from .system import CalculatorCell, has_force_constants

_SHORT_AXIS = 7.0  # Å. The search for unstable phonons doubles the primitive cell along shorter axes.
_SAMPLING = 1e-3  # eV per atom; a difference between two cells of one crystal that deserves a note
_SAME = 0.02  # Two steps agree on a number to this share of it.
_MINOR = 0.25  # A number below this share of the largest is allowed the error of one that is at it.
_STEP_LIMIT = 300  # For a perfect supercell, as for a defect by default.
_CHARGE_DECIMALS = 9  # A sum over a large cell is exact to so many.

ROUGH_SURFACE = NoteKind(
    "rough surface",
    "The {quantity} are not known, as they change with {steps}. The calculator's surface is rough, or far "
    "from harmonic.",
)
ROUGH_ELASTIC_CONSTANTS = NoteKind(
    "rough elastic constants",
    "The host's elastic constants change with {steps}, so the correction for the elastic images and the "
    "relaxation volume are only rough.",
)
OTHER_SAMPLING = NoteKind(
    "other sampling",
    "The perfect supercell's energy differs from the primitive cell's by {gap:.3g} eV per atom, so the "
    "calculator samples them differently. Energies are relative to the supercell, but the host's shape and "
    "elastic constants are the primitive cell's.",
)


class CalculatorCrystal:
    """The `Crystal` of an ASE calculator: `atoms`, which repeat the `primitive` cell.

    `noise` is that of the forces in eV/Å. Only with fixed `charges` does it have a response to a field.
    """

    def __init__(
        self,
        driver: Driver,
        charges: CalculatorCharges,
        name: str,
        atoms: Atoms,
        primitive: Atoms,
        pressure: float,
        noise: float,
    ) -> None:
        self.atoms = atoms
        self.formula, _ = atoms.symbols.formula.reduce()
        self.noise = noise
        self._driver = driver
        self._charges = charges
        self._name = name
        self._primitive = primitive
        self._pressure = pressure
        # Both are kept by the bytes of the supercell's matrix.
        self._supercells: dict[bytes, PerfectSupercell] = {}
        self._perfect: dict[bytes, PerfectCell] = {}

    @property
    def primitive(self) -> "CalculatorCrystal":
        """This crystal itself, which finds its whole response in the primitive cell."""
        return self

    def _matrix(self, cell: Array) -> Indices:
        """(3, 3) a supercell's vectors in those of the primitive cell."""
        return np.asarray(np.rint(cell @ np.linalg.inv(self._primitive.cell.array)).astype(np.int64))

    def _supercell(self, cell: Array) -> PerfectSupercell:
        matrix = self._matrix(cell)
        key = matrix.tobytes()
        if key not in self._supercells:
            self._supercells[key] = PerfectSupercell(self._driver, self._primitive, matrix, self.noise)
        return self._supercells[key]

    @cached_property
    def _answer(self) -> Answer:
        """That for the primitive cell."""
        return Answer(*self._driver.ask_with_virial(self._primitive))

    @property
    def lattice_energy(self) -> float:
        return self._answer.energy * len(self.formula) / len(self._primitive)

    @property
    def enthalpy(self) -> float:
        volume = self.atoms.cell.volume * len(self.formula) / len(self.atoms)
        return float(self.lattice_energy + self._pressure * units.GPa * volume)

    @property
    def stress(self) -> Array:
        assert self._answer.virial is not None
        return np.asarray(self._answer.virial / self._primitive.cell.volume / units.GPa)

    @cached_property
    def _curvatures_and_roughness(self) -> tuple[Curvatures, str | None]:
        """Those of the primitive cell, and the steps that were tried if the elastic constants vary."""
        cell = CellEnthalpy(self._driver, self._primitive, self._pressure)
        return independent_of_step(cell.curvatures, lambda a, b: _agree(a.elastic, b.elastic), self.noise)

    @property
    def _curvatures(self) -> Curvatures:
        curvatures, _ = self._curvatures_and_roughness
        return curvatures

    @property
    def _rough_steps(self) -> str | None:
        _, steps = self._curvatures_and_roughness
        return steps

    @property
    def elastic(self) -> Array:
        return self._curvatures.elastic

    def _ion_charges(self) -> Array:
        return np.array([self._charges.of(symbol) for symbol in self._primitive.symbols])

    def _field_probe(self) -> FieldProbe:
        return FieldProbe(self._driver, self._primitive, self._ion_charges())

    @cached_property
    def _field(self) -> FieldResponse | str:
        """The response to a field, or why there is none."""
        if not self._charges.of_host:
            return "its ions have no charges"
        if self._charges.flaw:
            return self._charges.flaw
        try:
            return self._field_probe().response(self._primitive, self._curvatures)
        except ProbeError as error:
            return f"it fails for a charged cell ({error})"

    @property
    def static_dielectric(self) -> Array | None:
        return None if isinstance(self._field, str) else self._field.static_dielectric

    @property
    def piezoelectric(self) -> Array | None:
        return None if isinstance(self._field, str) else self._field.piezoelectric

    @cached_property
    def slightly_strained(self) -> list[tuple[Array, "CalculatorCrystal"]]:
        """Of each strained crystal, only the dielectric, piezoelectric and elastic tensors are its own."""
        assert not isinstance(self._field, str)  # `defect_cell` has refused the charged cell.
        fields = self._field_probe().under_strain(self._field, self._curvatures, self._pressure, self.noise)
        crystals = []
        for strain, field in fields:
            other = copy(self)
            other._field = field
            curvatures = replace(self._curvatures, elastic=field.elastic)
            other._curvatures_and_roughness = (curvatures, self._rough_steps)
            crystals.append((strain, other))
        return crystals

    def local_instabilities(self, strains: bool = True) -> list[str]:
        """A sentence each for an unstable mode of the primitive cell and, if wanted, an unstable strain."""
        found = []
        modes = self._curvatures.modes
        if modes.min(initial=0.0) < -least_curvature(self.noise, modes.size):
            found.append(f"A mode at Γ has the curvature {modes[0]:.3g} eV/Å².")
        softest = np.linalg.eigvalsh(self.elastic)[0]
        if strains and softest <= 0:
            found.append(f"The elastic constants have the eigenvalue {softest:.3g} GPa.")
        return found

    @cached_property
    def instabilities(self) -> tuple[str, ...]:
        """Those of the primitive cell or, if it has none, a phonon on the boundary of the zone."""
        found = self.local_instabilities()
        if found or len(self._doubled.atoms) == len(self._primitive):
            return tuple(found)
        phonon = self._doubled.instability
        return (phonon,) if phonon else ()

    @property
    def _doubled(self) -> PerfectSupercell:
        """The cell in which phonons are sought."""
        cell = compact_cell(self._primitive.cell.array)
        is_short = np.linalg.norm(cell, axis=1) < _SHORT_AXIS
        return self._supercell(np.where(is_short[:, None], 2 * cell, cell))

    def soft_modes(self, with_strains: bool) -> tuple[SoftMode, ...]:
        if not self.instabilities:
            return ()
        modes = self._doubled.soft_modes()
        # Rough elastic constants prove nothing, and nor do those that an unstable mode at Γ contributes to.
        if with_strains and not self._rough_steps and all(mode.wave_vector.any() for mode in modes):
            modes += soft_strains(self._primitive, self.elastic)
        return tuple(modes)

    @cached_property
    def properties(self) -> Properties:
        given = self._supercell(self.atoms.cell.array)
        hessian, steps = independent_of_step(
            given.differences,
            lambda a, b: _agree(wavenumbers(given.atoms, a), wavenumbers(given.atoms, b)),
            self.noise,
        )
        frequencies = wavenumbers(given.atoms, hessian)
        elastic = self.elastic.copy()
        notes = []
        if steps:
            frequencies[:] = np.nan
            notes.append(ROUGH_SURFACE(quantity="frequencies", steps=steps))
        if self._rough_steps:
            elastic[:] = np.nan
            notes.append(ROUGH_SURFACE(quantity="elastic constants", steps=self._rough_steps))
        return Properties(
            formula=str(self.formula),
            space_group=symmetry(self.atoms).symbol,
            model=self._name,
            cell=self.atoms.cell.cellpar(),
            lattice_energy=self.lattice_energy,
            pressure=self._pressure,
            enthalpy=self.enthalpy,
            elastic=elastic,
            static_dielectric=None,
            high_frequency_dielectric=None,
            piezoelectric=None,
            born_charges=None,
            frequencies=frequencies,
            largest_force=float(np.linalg.norm(self._answer.forces, axis=1).max()),
            largest_stress=float(np.abs(self.stress + self._pressure * np.eye(3)).max()),
            instabilities=self.instabilities,
            _atoms=given.atoms.copy(),
            _hessian=hessian,
            notes=tuple(notes),
        )

    def with_driver(
        self, driver: Driver, charges: CalculatorCharges, keep_supercells: bool
    ) -> "CalculatorCrystal":
        """The same crystal, whose further calls go to another calculator that agrees on it."""
        other = copy(self)
        other._driver = driver
        other._charges = charges
        if isinstance(vars(other).get("_field"), str):  # The other may not fail where this one did.
            del other._field
        other._perfect = {}
        other._supercells = {}
        if keep_supercells:
            other._perfect.update(self._perfect)
            for key, supercell in self._supercells.items():
                other._supercells[key] = copy(supercell)
                other._supercells[key].driver = driver
        return other

    def perfect_cell(self, cell: Array) -> PerfectCell:
        key = self._matrix(cell).tobytes()
        if key not in self._perfect:
            self._perfect[key] = self._examined(self._supercell(cell))
        return self._perfect[key]

    def _examined(self, supercell: PerfectSupercell) -> PerfectCell:
        answer = self._at_rest(supercell)
        notes = []
        if has_force_constants(supercell) and supercell.instability and not self.instabilities:
            notes.append(UNSTABLE_HOST(model=self._name, reasons=supercell.instability))
        if self._rough_steps:
            notes.append(ROUGH_ELASTIC_CONSTANTS(steps=self._rough_steps))
        gap = answer.energy / len(supercell.atoms) - self.lattice_energy / len(self.formula)
        if abs(gap) > _SAMPLING:
            notes.append(OTHER_SAMPLING(gap=gap))
        return PerfectCell(answer.energy, answer.virial, tuple(notes))

    def _at_rest(self, supercell: PerfectSupercell) -> Answer:
        """The answer for a perfect supercell whose atoms have relaxed, if they feel any force.

        Sampled differently, the crystal has other internal coordinates. The defect's cell will relax to
        them, so the perfect one must too.
        """
        answer = supercell.answer
        system = CalculatorCell(self._driver, supercell.atoms, supercell).system()
        if np.linalg.norm(answer.forces, axis=1).max() <= system.fmax:
            return answer
        settings = Settings(maxstep=system.maxstep, check_curvature=False)
        minimiser = start(system.problem, supercell.atoms.positions, settings)
        *_, last = minimiser.run(system.fmax, _STEP_LIMIT)
        solution = minimiser.solution()
        if not solution.converged:
            raise ValueError(f"The perfect supercell does not relax under {self._name}. {solution.message}")
        return Answer(last.energy, -solution.gradient.reshape(-1, 3), system.virial(solution.x))

    def defect_cell(self, atoms: Atoms, added: Sequence[str], removed: Sequence[str]) -> PeriodicSystem:
        atoms = with_host_arrays(atoms, self.atoms, len(added))
        self._charges.write(atoms)
        charge = round(sum(map(self._charges.of, atoms.symbols)), _CHARGE_DECIMALS)
        if charge and isinstance(self._field, str):
            raise ValueError(
                f"The defect leaves its cell with {charge:+g} e, and {self._name} cannot be corrected for "
                f"that: {self._field}. Give the model as a ForceField, or make the defect a neutral complex. "
                "With charges='neutral' the calculator's energy is taken as it is."
            )
        cell = CalculatorCell(self._driver, atoms, self._supercell(atoms.cell.array))
        # A model with fixed charges is cheap, and they strain the crystal far out.
        steps = cell.measured_steps(len(added)) if self._charges.of_host else None
        background = self._background_virial(atoms.cell.array, charge) if charge else None
        return cell.system(steps, background)

    def _background_virial(self, cell: Array, charge: float) -> Array:
        """(3, 3) in eV, what the calculator leaves out of the virial of a `cell` with a `charge` in e."""
        charges = self._ion_charges()
        cation = int(charges.argmax())  # It feels little else of its images.
        return charge**2 * missing_virial(self._driver, self._primitive[[cation]], charges[cation], cell)


def _agree(one: Array, other: Array) -> bool:
    """Whether two measurements of the elastic constants, or of the frequencies, are the same."""
    allowed = _SAME * np.maximum(np.abs(other), _MINOR * np.abs(other).max())
    return bool((np.abs(one - other) <= allowed).all())
