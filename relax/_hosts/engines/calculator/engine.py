"""An ASE calculator, or a function that returns one, as an engine."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.calculators.singlepoint import SinglePointCalculator

from ...._base.crystals import SYMMETRY_TOLERANCE
from ...._records.conditions import Conditions
from ...._records.model import CalculatorRecord, ModelRecord, ProbeResponse, responses_agree, short_digest
from ..protocol import Crystal, Engine, NoBonds
from .cell import CellEnthalpy
from .crystal import CalculatorCrystal
from .driver import Driver
from .electrostatics.charges import CalculatorCharges
from .electrostatics.declared import Charges, with_given_charges
from .identity import description, probe_structure, response, small_cell
from .noise import defect_fmax, measure_noise
from .species import CalculatorSpecies
from .symmetry import EXACT_SYMMETRY, primitive_cell, symmetrised

_HOST = "host"  # The name of the response to the test structure that has only the host's elements.


class CalculatorEngine:
    """The `Engine` of any ASE calculator, which knows elements but not ion types.

    An engine serves one host, from which it makes the test structures that tell calculators apart.
    `given_charges` are what the user says of its charges; the rest it finds out.
    """

    bonds = NoBonds()
    harmonic = None  # Its energy cannot be split between a cluster and the crystal around it.

    def __init__(self, model: Any, given_charges: Charges = None) -> None:
        if isinstance(model, SinglePointCalculator):
            raise ValueError("A SinglePointCalculator holds one structure's results; give one that computes.")
        self._driver = Driver(model)
        self.given_charges = given_charges
        self.species = CalculatorSpecies(self._driver, given_charges)
        self._small_cell = Atoms()
        self._noise = 0.0
        self._description: dict[str, Any] = {}
        self._responses: dict[str, ProbeResponse | None] = {}  # None for a structure that it failed on.

    @property
    def model(self) -> Any:
        return self._driver.model

    @property
    def name(self) -> str:
        return type(self._driver.calculator).__name__

    @property
    def _charges(self) -> CalculatorCharges:
        return self.species.charges

    def describe(self, added: Iterable[str] = ()) -> ModelRecord:
        added = list(added)
        of_host = self._charges.of_host
        charges = {name: self._charges.of(name) for name in (*of_host, *added)}
        responses = self._responses_to([_HOST, *added])
        described = self._described()
        details = CalculatorRecord(
            **described,
            responses=responses,
            charges=charges if of_host else None,
            given_charges=self.given_charges,
        )
        # Results with different dopants share a fingerprint, so only the host's charges are in it.
        fingerprint = short_digest(described | ({"charges": of_host} if of_host else {}))
        return ModelRecord(self.name, fingerprint, details)

    def _described(self) -> dict[str, Any]:
        """Only after a call: some calculators then add to their parameters, and a used one must match."""
        self._responses_to([_HOST])
        if not self._description:
            self._description = description(self._driver.calculator)
        return self._description

    def _responses_to(self, names: Iterable[str]) -> dict[str, ProbeResponse]:
        """By name, for the host and for each foreign element in it. Each costs one call, once."""
        responses = {}
        for name in names:
            if name in self._small_cell.symbols:  # The host's own response covers its elements.
                continue
            if name not in self._responses:
                self._responses[name] = self._response_to(name)
            found = self._responses[name]
            if found is not None:
                responses[name] = found
        return responses

    def _response_to(self, name: str) -> ProbeResponse | None:
        if name == _HOST:
            atoms = probe_structure(self._small_cell, None)
        else:
            atoms = probe_structure(self._small_cell, name)
            self._charges.write(atoms)
        try:
            found = response(atoms, self._driver.ask(atoms), self._noise)
        except Exception:  # A calculator need not cope with more than the defects themselves.
            return None
        return found if np.isfinite(found.values).all() else None

    def attach(self, atoms: Atoms) -> float:
        free: Atoms = atoms.copy()
        free.set_constraint()
        gradient = partial(self._driver.gradient, free)
        noise = measure_noise(gradient, gradient(np.zeros(3 * len(free))))
        self._responses = {_HOST: None}  # There is no host to make a test structure of.
        atoms.calc = self._driver.calculator
        return defect_fmax(noise)

    def adopt(self, engine: Engine, crystal: Crystal, is_claimed: bool) -> Crystal | None:
        if not (isinstance(engine, CalculatorEngine) and isinstance(crystal, CalculatorCrystal)):
            return None
        if not self._agrees_with(engine):
            return None
        self.species.charges = engine._charges.with_driver(self._driver)
        theirs = engine._responses_to([_HOST])
        agrees_exactly = bool(theirs) and responses_agree(theirs, self._responses_to([_HOST]), exactly=True)
        is_identical = self.model is engine.model or agrees_exactly
        if not (is_identical or is_claimed):
            return None
        # A difference within the noise of a tiny cell would add up over the atoms of a large one.
        return crystal.with_driver(self._driver, self._charges, keep_supercells=is_identical)

    def _agrees_with(self, engine: "CalculatorEngine") -> bool:
        """Take on another engine's host, and say whether the two treat it alike to within their noise."""
        self._small_cell = engine._small_cell
        self._noise = engine._noise
        self._responses = {}
        self._driver.has_stress = engine._driver.has_stress
        theirs = engine._responses_to([_HOST])
        ours = self._responses_to([_HOST])
        return (
            self._described() == engine._described()
            and self.given_charges == engine.given_charges
            and theirs.keys() == ours.keys()
            and responses_agree(theirs, ours)
        )

    def calculator(self) -> Calculator:
        calculator: Calculator = self._driver.make()
        return calculator

    def _examine_calculator(self, primitive: Atoms) -> None:
        """Describe the calculator and measure its noise, in a small cell of the host."""
        self.species.charges = CalculatorCharges(self._driver, primitive, self.given_charges)
        self._small_cell = small_cell(primitive)
        self._responses = {}
        self._driver.has_stress = True
        cell = CellEnthalpy(self._driver, self._small_cell, 0.0)
        self._noise = measure_noise(cell.gradient, cell.gradient(cell.origin))
        self._described()

    def crystal(self, atoms: Atoms, conditions: Conditions, *, relax: bool) -> CalculatorCrystal:
        return self._relaxed(atoms, conditions) if relax else self._as_given(atoms, conditions.pressure)

    def stationary(self, atoms: Atoms, conditions: Conditions) -> CalculatorCrystal:
        atoms = self.species.as_felt(with_given_charges(atoms, self.given_charges))
        cell = CellEnthalpy(self._driver, atoms, conditions.pressure)
        relaxed = cell.relaxed(self._noise, conditions.fixed_cell, keep_symmetry=True, name=self.name)
        primitive, _ = primitive_cell(relaxed, EXACT_SYMMETRY)
        return CalculatorCrystal(
            self._driver, self._charges, self.name, relaxed, primitive, conditions.pressure, self._noise
        )

    def _as_given(self, atoms: Atoms, pressure: float) -> CalculatorCrystal:
        primitive, _ = primitive_cell(self.species.as_felt(atoms), EXACT_SYMMETRY)
        self._examine_calculator(primitive)
        return CalculatorCrystal(
            self._driver, self._charges, self.name, atoms, primitive, pressure, self._noise
        )

    def _relaxed(self, atoms: Atoms, conditions: Conditions) -> CalculatorCrystal:
        """The primitive cell relaxes within its symmetry, and gives that up only if it proves unstable."""
        is_held = bool(atoms.constraints)  # By `FixSymmetry`, which is the only one allowed.
        atoms = with_given_charges(atoms, self.given_charges)
        atoms.set_constraint()
        primitive, sources = primitive_cell(self.species.as_felt(atoms), SYMMETRY_TOLERANCE)
        # The given cell, and each atom's offset from its source, in whole primitive vectors.
        inverse = np.linalg.inv(primitive.cell.array)
        matrix = np.rint(atoms.cell.array @ inverse)
        translations = np.rint((atoms.positions - primitive.positions[sources]) @ inverse)

        self._examine_calculator(primitive)
        if not conditions.fixed_cell:
            primitive = symmetrised(primitive, SYMMETRY_TOLERANCE)
        for keep_symmetry in (True, False):
            cell = CellEnthalpy(self._driver, primitive, conditions.pressure)
            primitive = cell.relaxed(self._noise, conditions.fixed_cell, keep_symmetry, self.name)
            relaxed: Atoms = atoms.copy()
            relaxed.positions = primitive.positions[sources] + translations @ primitive.cell.array
            if not conditions.fixed_cell:
                relaxed.cell = matrix @ primitive.cell.array
            crystal = CalculatorCrystal(
                self._driver, self._charges, self.name, relaxed, primitive, conditions.pressure, self._noise
            )
            if is_held or not crystal.local_instabilities(strains=not conditions.fixed_cell):
                break
        return crystal
