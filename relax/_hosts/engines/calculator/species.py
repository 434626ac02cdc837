"""What an ASE calculator makes of ions: it knows elements, and may feel their arrays and have charges."""

from collections.abc import Iterable

from ase import Atoms
from ase.constraints import FixSymmetry

from ...._base.crystals import element_of
from ..protocol import DEFECTS_OF_METALS, DefectFamily, Kinds
from .arrays import has_directions, signed_kinds, uneven_arrays
from .bookkeeping import as_felt, unfelt_arrays
from .driver import Driver
from .electrostatics.charges import CalculatorCharges
from .electrostatics.declared import NEUTRAL, Charges, with_given_charges


class CalculatorSpecies:
    """The `Species` of a calculator in one host.

    Attributes:
        given_charges: What the user says of the calculator's charges.
        charges: What it shows of them. The engine sets this when it has a host.
    """

    def __init__(self, driver: Driver, given_charges: Charges) -> None:
        self.given_charges = given_charges
        self.charges = CalculatorCharges(driver, Atoms(), NEUTRAL)
        self._driver = driver
        self._unfelt_arrays: list[str] | None = None

    def in_host(self, atoms: Atoms) -> list[str]:
        if not all(isinstance(constraint, FixSymmetry) for constraint in atoms.constraints):
            raise ValueError(
                "A host is a perfect crystal; remove its constraints with atoms.set_constraint()."
            )
        return list(atoms.get_chemical_symbols())

    def kinds(self, atoms: Atoms) -> Kinds:
        felt = self.as_felt(atoms)
        return Kinds(signed_kinds(felt), tuple(uneven_arrays(felt)), has_directions(felt))

    def as_felt(self, host: Atoms) -> Atoms:
        """A copy of the host in which only masses, moments and what the calculator feels set atoms apart."""
        host = host.copy()
        host.set_constraint()
        if self._unfelt_arrays is None:
            self._unfelt_arrays = unfelt_arrays(self._driver, with_given_charges(host, self.given_charges))
        return as_felt(host, self._unfelt_arrays)

    def named(self, name: str) -> str:
        if name != element_of(name):
            raise ValueError(f"An ASE calculator knows elements, not ion types; write {element_of(name)!r}.")
        return name

    def check(self, types: Iterable[str]) -> None:
        # A dopant's charge is left to the worker, so that a calculator which dies of it stops no survey.
        for name in set(types):
            self.named(name)

    def charge(self, types: Iterable[str]) -> float:
        return float(sum(self.charges.of(name) for name in types))

    @property
    def likely_defects(self) -> frozenset[DefectFamily]:
        return frozenset() if self.charges.of_host else DEFECTS_OF_METALS
