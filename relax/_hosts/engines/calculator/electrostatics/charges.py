"""Whether a calculator leaves a cell charged when it gains or loses an atom, and by how much."""

from copy import copy
from functools import cached_property

from ase import Atoms

from ..driver import Driver
from .declared import Charges, DeclaredCharges, charge_arrays
from .probing import ChargeProbe, HostCharges


class CalculatorCharges:
    """The charges that a calculator gives the ions of a `primitive` cell, and others, with those `given`.

    Each is probed for when it is first needed, so a host can be relaxed whatever they are.
    """

    def __init__(self, driver: Driver, primitive: Atoms, given: Charges) -> None:
        self._primitive = primitive
        self._declared = DeclaredCharges(driver, primitive, given)
        self._of_dopants: dict[str, float] = {}

    def with_driver(self, driver: Driver) -> "CalculatorCharges":
        """For another calculator that agrees on the neutral host, which it may do and differ in a defect."""
        if driver.model is not self._declared.driver.model:
            return CalculatorCharges(driver, self._primitive, self._declared.given)
        same = copy(self)
        same._declared = copy(self._declared)
        same._declared.driver = driver
        same._of_dopants = {}
        return same

    @cached_property
    def _host(self) -> HostCharges:
        return ChargeProbe(self._declared).of_host()

    @property
    def of_host(self) -> dict[str, float]:
        """The fixed charges in e by element; none if the calculator keeps its cells neutral."""
        return self._host.by_element

    @property
    def flaw(self) -> str | None:
        """Why the energy of a charged cell cannot be corrected, if the Coulomb sum itself is at fault."""
        return self._host.flaw

    def of(self, element: str) -> float:
        """What an atom adds to the charge of a cell, in e."""
        if element in self._primitive.symbols:
            return self.of_host.get(element, 0.0)
        if element not in self._of_dopants:
            self._of_dopants[element] = ChargeProbe(self._declared).of_dopant(element, self._host)
        return self._of_dopants[element]

    def write(self, cell: Atoms) -> None:
        """Complete the arrays of charges in a `cell` that has the host's, with those of foreign elements."""
        for name in charge_arrays(self._primitive):
            charges = cell.arrays[name].astype(float)
            for element in set(cell.symbols) - set(self._primitive.symbols):
                charges[cell.symbols == element] = self._declared.stated.get(element, self.of(element))
            if self._declared.only_total_counts:  # The calculator would charge the cell by the arrays' sum.
                n_cells = round(cell.cell.volume / self._primitive.cell.volume)
                shortfall = n_cells * self._primitive.arrays[name].sum() - charges.sum()
                charges += shortfall / len(cell)
            cell.arrays[name] = charges
