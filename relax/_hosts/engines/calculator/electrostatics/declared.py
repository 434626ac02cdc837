"""The charges that are declared for a calculator's ions: by the user, or in arrays that it reads."""

import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Final, Literal, TypeAlias

from ase import Atoms
from ase.data import atomic_numbers

from ..driver import Driver
from ..identity import small_cell
from .far_ions import changes_energy

Charges: TypeAlias = Mapping[str, float] | Literal["neutral"] | None
"""What a user says of a calculator: its ions' fixed charges by element, or that it keeps cells neutral."""

NEUTRAL: Final = "neutral"
_ARRAYS = ("initial_charges", "charge", "charges")  # Where ASE, matscipy and files keep the ions' charges.
_FELT = 0.01  # eV. A calculator that reads charges changes its energy by far more when they change.
BEST_PRECISION = 1e-5  # e. Files give charges to five or six decimals.


def checked_charges(charges: Charges) -> Charges:
    """The user's `charges` argument as a plain value, which can be compared and stored."""
    if charges is None or (isinstance(charges, str) and charges == NEUTRAL):
        return charges
    if not isinstance(charges, Mapping):
        raise TypeError(f"charges must be such as {{'Mg': 2, 'O': -2}}, or 'neutral', not {charges!r}.")
    for element, charge in charges.items():
        if not atomic_numbers.get(element):
            raise ValueError(f"charges are given by element, and {element!r} is none.")
        if isinstance(charge, bool) or not isinstance(charge, Real) or not math.isfinite(charge):
            raise ValueError(f"The charge of {element} must be a number in e, not {charge!r}.")
    return {str(element): float(charges[element]) for element in sorted(charges)} or None


def with_given_charges(host: Atoms, given: Charges) -> Atoms:
    """A copy of a host that carries the `given` charges, since a calculator may take them from there."""
    atoms: Atoms = host.copy()
    if not isinstance(given, Mapping):
        return atoms
    for name in charge_arrays(atoms):
        for symbol, carried in zip(atoms.symbols, atoms.arrays[name], strict=True):
            if abs(given.get(symbol, carried) - carried) > BEST_PRECISION:
                raise ValueError(
                    f"charges= gives {symbol} {given[symbol]:+g} e, but the host's {name} give it "
                    f"{carried:+g} e; correct one of them."
                )
    if given.keys() >= set(atoms.symbols):
        charges = [given[symbol] for symbol in atoms.symbols]
        if abs(sum(charges)) >= BEST_PRECISION * len(charges):
            raise ValueError(f"The host is not neutral: charges= give its cell {sum(charges):+.6g} e.")
        if not charge_arrays(atoms):
            atoms.set_initial_charges(charges)
    return atoms


def charge_arrays(atoms: Atoms) -> list[str]:
    """The names of the arrays in which atoms carry charges."""
    return [name for name in _ARRAYS if name in atoms.arrays and atoms.arrays[name].any()]


class DeclaredCharges:
    """What is declared for the ions of a `primitive` cell, and what a calculator makes of that.

    Attributes:
        given: The user's argument.
        stated: The charges in e that it gives, by element.
    """

    def __init__(self, driver: Driver, primitive: Atoms, given: Charges) -> None:
        self.driver = driver
        self.primitive = primitive
        self.given = given
        self.stated = dict(given) if isinstance(given, Mapping) else {}

    def of(self, ion: Atoms) -> float | None:
        """The charge that the user gave an ion of the host, or that the calculator reads from it."""
        if ion.symbols[0] in self.stated:
            return self.stated[ion.symbols[0]]
        if not self.reads_each:
            return None
        name = charge_arrays(self.primitive)[0]
        return float(ion.arrays[name][0])

    def of_all(self, ions: list[Atoms]) -> list[float] | None:
        """The charge of each of the `ions`, or None unless all are declared."""
        declared = [charge for charge in map(self.of, ions) if charge is not None]
        return declared if len(declared) == len(ions) else None

    @cached_property
    def reads_each(self) -> bool:
        """Whether the calculator takes each ion's charge from the host's arrays."""
        return self._feels(factor=0.5, added=0.0)

    @cached_property
    def only_total_counts(self) -> bool:
        """Whether it places the electrons itself, but counts them by the arrays' sum, as tblite does."""
        return not self.stated and not self.reads_each and self._feels(factor=1.0, added=1.0)

    def _feels(self, factor: float, added: float) -> bool:
        """Whether it matters if the carried charges are scaled by a `factor`, and some `added` to one."""
        names = charge_arrays(self.primitive)
        if not names:
            return False
        atoms = small_cell(self.primitive)
        changed: Atoms = atoms.copy()
        for name in names:
            changed.arrays[name] = factor * atoms.arrays[name]
            changed.arrays[name][0] += added
        return changes_energy(self.driver, atoms, changed, _FELT)
