"""An ASE calculator, or a function that returns one, as an engine."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.calculators.singlepoint import SinglePointCalculator

from ...._records.conditions import Conditions
from ...._records.model import CalculatorRecord, ModelRecord, responses_agree, short_digest
from ....structures._interface import SYMMETRY_TOLERANCE
from ..protocol import Crystal, Engine, NoBonds
from .cell import CellEnthalpy
from .crystal import CalculatorCrystal
from .driver import Driver
from .electrostatics.charges import CalculatorCharges, Charges, with_given_charges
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
        self._responses: dict[str, Any] = {}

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
        self._description = self._description or description(self._driver.calculator)
        return self._description

    def _responses_to(self, names: Iterable[str]) -> dict[str, Any]:
        """By name, for the host and for each foreign element in it. Each costs one call, once."""
        names = [name for name in dict.fromkeys(names) if name not in self._small_cell.symbols]
        for name in names:
            if name not in self._responses:
                atoms = probe_structure(self._small_cell, None if name == _HOST else name)
                if name != _HOST:
                    self._charges.write(atoms)
                self._responses[name] = None
                with suppress(Exception):  # A calculator need not cope with more than the defects themselves.
                    found = response(atoms, self._driver.ask(atoms), self._noise)
                    self._responses[name] = found if np.isfinite(found.values).all() else None
        return {name: self._responses[name] for name in names if self._responses[name]}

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
        self._small_cell, self._noise, self._responses = engine._small_cell, engine._noise, {}
        self._driver.has_stress = engine._driver.has_stress
        theirs, ours = engine._responses_to([_HOST]), self._responses_to([_HOST])
        same_kind = self._described() == engine._described() and self.given_charges == engine.given_charges
        if not (same_kind and theirs.keys() == ours.keys() and responses_agree(theirs, ours)):
            return None
        self.species.charges = engine._charges.with_driver(self._driver)
        if self.model is engine.model or (theirs and responses_agree(theirs, ours, exactly=True)):
            return crystal.with_driver(self._driver, self._charges, keep_supercells=True)
        # A difference within the noise of a tiny cell would add up over the atoms of a large one.
        return crystal.with_driver(self._driver, self._charges, keep_supercells=False) if is_claimed else None

    def calculator(self) -> Calculator:
        calculator: Calculator = self._driver.make()
        return calculator

    def _meet(self, primitive: Atoms) -> None:
        """Describe the calculator and measure its noise, in a small cell of the host."""
        self.species.charges = CalculatorCharges(self._driver, primitive, self.given_charges)
        self._small_cell, self._responses, self._driver.has_stress = small_cell(primitive), {}, True
        cell = CellEnthalpy(self._driver, self._small_cell, 0.0)
        self._noise = measure_noise(lambda x: cell.evaluate(x)[1], cell.evaluate(cell.origin)[1])
        self._described()

    def crystal(self, atoms: Atoms, conditions: Conditions, *, relax: bool) -> CalculatorCrystal:
        return self._relaxed(atoms, conditions) if relax else self._as_given(atoms, conditions.pressure)

    def _as_given(self, atoms: Atoms, pressure: float) -> CalculatorCrystal:
        primitive = primitive_cell(self.species.as_felt(atoms), EXACT_SYMMETRY)[0]
        self._meet(primitive)
        return CalculatorCrystal(
            self._driver, self._charges, self.name, atoms, primitive, pressure, self._noise
        )

    def _relaxed(self, atoms: Atoms, conditions: Conditions) -> CalculatorCrystal:
        """The primitive cell relaxes within its symmetry, and gives that up only if it proves unstable."""
        atoms = with_given_charges(atoms, self.given_charges)
        first, repeats = primitive_cell(self.species.as_felt(atoms), SYMMETRY_TOLERANCE)
        inverse = np.linalg.inv(first.cell.array)
        matrix = np.rint(atoms.cell.array @ inverse)
        translations = np.rint((atoms.positions - first.positions[repeats]) @ inverse)
        self._meet(first)
        primitive = first if conditions.fixed_cell else symmetrised(first, SYMMETRY_TOLERANCE)
        for keep_symmetry in (True, False):
            cell = CellEnthalpy(self._driver, primitive, conditions.pressure)
            primitive = cell.relaxed(self._noise, conditions.fixed_cell, keep_symmetry, self.name)
            relaxed: Atoms = atoms.copy()
            relaxed.positions = primitive.positions[repeats] + translations @ primitive.cell.array
            if not conditions.fixed_cell:
                relaxed.cell = matrix @ primitive.cell.array
            crystal = CalculatorCrystal(
                self._driver, self._charges, self.name, relaxed, primitive, conditions.pressure, self._noise
            )
            if not crystal.local_instabilities(strains=not conditions.fixed_cell):
                break
        return crystal
