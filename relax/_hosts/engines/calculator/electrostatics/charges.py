"""Whether a calculator leaves a cell charged when it gains or loses an atom, and by how much."""

import math
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Final, Literal, TypeAlias

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from ...inherited import with_host_arrays
from ..arrays import atom_kinds
from ..driver import Driver
from ..identity import small_cell
from .column import columns
from .damped import damped_charge, opposite_ion, repulsion
from .far_ions import (
    LEAST_CHARGE,
    ErraticError,
    LoneCharge,
    ProbeError,
    changes_energy,
    charge_product,
    lone_charge,
)

Charges: TypeAlias = Mapping[str, float] | Literal["neutral"] | None
"""What a user says of a calculator: its ions' fixed charges by element, or that it keeps cells neutral."""

NEUTRAL: Final = "neutral"
_ARRAYS = ("initial_charges", "charge", "charges")  # Where ASE, matscipy and files keep the ions' charges.
_FELT = 0.01  # eV. A calculator that reads charges changes its energy by far more when they change.
_SAME_SIZE = 0.02  # The share by which two measures of one charge may differ, under a loose Ewald sum.
_BEST_PRECISION = 1e-5  # e
_SAME_RATIO = 0.03  # The share of a damped force that may be dispersion.
_FITTED_PRECISION = 1e-3  # e. No fit to a damped force is trusted further.
_DENOMINATOR = 6  # Most models scale formal charges, so their ratios are fractions no finer than this.
# No force changes if all charges change sign, so the first of these in a host is taken as its anion.
_BY_ELECTRONEGATIVITY = "F O Cl N Br I S C Se H P As Te Sb B Ge Si".split()  # noqa: SIM905
_DAMPED = (
    "its Coulomb sum is damped or cut off, as Wolf's is, and so lacks the crystal's polarisation beyond the "
    "cutoff"
)
_NO_BACKGROUND = "its Ewald sum lacks the neutralising background that a charged cell needs"


@dataclass(frozen=True)
class _HostCharges:
    """The fixed charges in e `by_element`, and any `flaw` that leaves a charged cell without its energy.

    With a flaw, lone ions show nothing. A charge is then measured against the `reference` ion, if any.
    """

    by_element: dict[str, float]
    flaw: str | None = None
    reference: Atoms | None = None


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
    for name in _carried(atoms):
        for symbol, carried in zip(atoms.symbols, atoms.arrays[name], strict=True):
            if abs(given.get(symbol, carried) - carried) > _BEST_PRECISION:
                raise ValueError(
                    f"charges= gives {symbol} {given[symbol]:+g} e, but the host's {name} give it "
                    f"{carried:+g} e; correct one of them."
                )
    if given.keys() >= set(atoms.symbols):
        charges = [given[symbol] for symbol in atoms.symbols]
        if not _is_neutral(charges):
            raise ValueError(f"The host is not neutral: charges= give its cell {sum(charges):+.6g} e.")
        if not _carried(atoms):
            atoms.set_initial_charges(charges)
    return atoms


class CalculatorCharges:
    """The charges that a calculator gives the ions of a `primitive` cell, and others, with those `given`.

    Each is probed for when it is first needed, so a host can be relaxed whatever they are.
    """

    def __init__(self, driver: Driver, primitive: Atoms, given: Charges) -> None:
        self._driver, self._given, self._primitive = driver, given, primitive
        self._stated = dict(given) if isinstance(given, Mapping) else {}
        self._of_dopants: dict[str, float] = {}

    def with_driver(self, driver: Driver) -> "CalculatorCharges":
        """For another calculator that agrees on the neutral host, which it may do and differ in a defect."""
        if driver.model is not self._driver.model:
            return CalculatorCharges(driver, self._primitive, self._given)
        same = copy(self)
        same._driver, same._of_dopants = driver, {}
        return same

    def of(self, element: str) -> float:
        """What an atom adds to the charge of a cell, in e."""
        if element in self._primitive.symbols:
            return self.of_host.get(element, 0.0)
        if element not in self._of_dopants:
            self._of_dopants[element] = self._of_dopant(element)
        return self._of_dopants[element]

    def write(self, cell: Atoms) -> None:
        """Complete the arrays of charges in a `cell` that has the host's, with those of foreign elements."""
        for name in _carried(self._primitive):
            charges = cell.arrays[name] = cell.arrays[name].astype(float)
            for element in set(cell.symbols) - set(self._primitive.symbols):
                charges[cell.symbols == element] = self._stated.get(element, self.of(element))
            if self._only_total_counts:  # The calculator would charge the cell by the arrays' sum.
                n_cells = round(cell.cell.volume / self._primitive.cell.volume)
                charges += (n_cells * self._primitive.arrays[name].sum() - charges.sum()) / len(cell)

    @cached_property
    def _reads_each(self) -> bool:
        """Whether the calculator takes each ion's charge from the host's arrays."""
        return self._feels(factor=0.5, added=0.0)

    @cached_property
    def _only_total_counts(self) -> bool:
        """Whether it places the electrons itself, but counts them by the arrays' sum, as tblite does."""
        return not self._stated and not self._reads_each and self._feels(factor=1.0, added=1.0)

    def _feels(self, factor: float, added: float) -> bool:
        """Whether it matters if the carried charges are scaled by a `factor`, and some `added` to one."""
        if not (names := _carried(self._primitive)):
            return False
        atoms, changed = small_cell(self._primitive), small_cell(self._primitive)
        for name in names:
            changed.arrays[name] = factor * atoms.arrays[name]
            changed.arrays[name][0] += added
        return changes_energy(self._driver, atoms, changed, _FELT)

    @property
    def of_host(self) -> dict[str, float]:
        """The fixed charges in e by element; none if the calculator keeps its cells neutral."""
        return self._host.by_element

    @property
    def flaw(self) -> str | None:
        """Why the energy of a charged cell cannot be corrected, if the Coulomb sum itself is at fault."""
        return self._host.flaw

    @cached_property
    def _host(self) -> _HostCharges:
        kinds = np.unique(atom_kinds(self._primitive), return_index=True)[1]
        if self._given == NEUTRAL or len(kinds) == 1 or self._only_total_counts:
            return _HostCharges({})
        ions = sorted((self._primitive[[atom]] for atom in sorted(kinds)), key=self._how_negative)
        found = self._probed(ions)
        if found.by_element or not any(self._stated.get(ion.symbols[0]) for ion in ions):
            return found
        if (declared := self._all_declared(ions)) is None:
            raise self._unsettled("it shows none of the charges that charges= gives to a part of the host")
        return _HostCharges(self._by_element(ions, declared), "it shows no Coulomb force between far ions")

    def _probed(self, ions: list[Atoms]) -> _HostCharges:
        """What the host's kinds of `ions` show: alone, or else in pairs, or else in the crystal."""
        lone: list[LoneCharge] = []
        failures: list[ProbeError] = []
        for ion in ions:
            try:
                lone.append(lone_charge(self._driver, ion))
            except ProbeError as error:
                failures.append(error)
        has_images = any(each.size for each in lone)
        # Electrons may fail to settle on some lone atoms, but then the others show that there are no images.
        has_none = bool(lone) and not has_images and not (failures and self._reads_each)
        is_erratic = any(isinstance(failure, ErraticError) for failure in failures)
        try:
            if has_images and not failures:
                return _HostCharges(self._by_element(ions, self._measured(ions, lone)))
            if has_none or (is_erratic and not has_images):
                return self._from_pairs(ions)
        except ProbeError as error:
            failures.append(error)
        if has_none:
            return _HostCharges({})
        if not self._has_long_range():
            with suppress(ProbeError):
                return self._from_pairs(ions)
            return _HostCharges({})
        if (declared := self._all_declared(ions)) is None:
            raise self._unsettled(f"it fails for ions in an empty cell ({failures[0]})") from failures[0]
        flaw = "a lone ion lacks the energy of a charge in a neutralising background" if is_erratic else None
        return _HostCharges(self._by_element(ions, declared), flaw)

    def _from_pairs(self, ions: list[Atoms]) -> _HostCharges:
        """What pairs of the host's kinds of `ions` show, where lone ones show no images."""
        cation = opposite_ion(self._driver, ions)  # Cations have the fewest other forces between them.
        if cation is None:
            return _HostCharges({})
        far_square = charge_product(self._driver, cation, cation)
        if far_square > LEAST_CHARGE**2:
            measured, flaw = LoneCharge(math.sqrt(far_square), _FITTED_PRECISION), _NO_BACKGROUND
        else:
            measured, flaw = damped_charge(self._driver, cation), _DAMPED
        unit = self._declared(cation)
        is_measured = measured.uncertainty < _SAME_SIZE * measured.size
        if unit is None:
            if not is_measured or self._how_negative(ions[0]) == math.inf:
                raise self._unsettled(f"its ions act as fixed charges that cannot be measured, and {flaw}")
            unit = _rounded(measured.size, max(measured.uncertainty, _FITTED_PRECISION))
        elif is_measured and not math.isclose(measured.size, abs(unit), rel_tol=_SAME_SIZE):
            raise ValueError(
                f"{cation.symbols[0]} is said to have {unit:+g} e, but it repels its like as "
                f"{measured.size:.3g} e would; correct charges=."
            )
        charges = []
        for ion in ions:
            declared = self._declared(ion)
            charges.append(unit * self._ratio(ion, cation) if declared is None else declared)
        return _HostCharges(self._by_element(ions, charges), flaw, cation)

    def _ratio(self, ion: Atoms, reference: Atoms) -> float:
        """An ion's charge over that of a `reference` ion, from the forces that the two exert on another."""
        ratio = repulsion(self._driver, reference, ion) / repulsion(self._driver, reference, reference)
        simple = float(Fraction(ratio).limit_denominator(_DENOMINATOR))
        return simple if abs(simple - ratio) < _SAME_RATIO * max(abs(ratio), 1.0) else round(ratio, 3)

    def _all_declared(self, ions: list[Atoms]) -> list[float] | None:
        declared = [charge for charge in map(self._declared, ions) if charge is not None]
        return declared if len(declared) == len(ions) else None

    def _how_negative(self, ion: Atoms) -> float:
        """A rank that puts the surest anion first, and is infinite for an ion whose sign is not known."""
        if (declared := self._declared(ion)) is not None:
            return declared if declared < 0 else math.inf
        symbol = ion.symbols[0]
        return _BY_ELECTRONEGATIVITY.index(symbol) if symbol in _BY_ELECTRONEGATIVITY else math.inf

    def _declared(self, ion: Atoms) -> float | None:
        """The charge that the user gave an ion of the host, or that the calculator reads from it."""
        if ion.symbols[0] in self._stated:
            return self._stated[ion.symbols[0]]
        return float(ion.arrays[_carried(self._primitive)[0]][0]) if self._reads_each else None

    def _measured(self, ions: list[Atoms], lone: list[LoneCharge]) -> list[float]:
        """The charges of the host's kinds of `ions`, anions first: as declared, or else as probed."""
        anion, of_anion = next((ion, own) for ion, own in zip(ions, lone, strict=True) if own.size)
        if self._how_negative(anion) == math.inf:
            raise self._unsettled("no force shows which of its ions are the negative ones")
        unit = self._declared(anion) or _rounded(-of_anion.size, of_anion.uncertainty)
        charges = []
        for ion, own in zip(ions, lone, strict=True):
            if (declared := self._declared(ion)) is None:
                charges.append(self._signed(ion, own, anion, unit))
            else:
                charges.append(self._confirmed(ion, own, declared))
        return charges

    def _signed(self, ion: Atoms, lone: LoneCharge, anion: Atoms, unit: float) -> float:
        """An ion's charge, whose sign shows in its force on an `anion` with the charge `unit`."""
        if not lone.size:
            return 0.0
        by_force = charge_product(self._driver, anion, ion) / unit
        if not math.isclose(abs(by_force), lone.size, rel_tol=_SAME_SIZE):
            raise self._unsettled(
                f"a lone {ion.symbols[0]} has the energy of {lone.size:.3g} e in a neutralising background, "
                f"but in a pair the force of {abs(by_force):.3g} e"
            )
        charge = math.copysign(lone.size, by_force)
        simple = unit * Fraction(charge / unit).limit_denominator(_DENOMINATOR)
        is_simple = abs(simple - charge) < _doubt(lone.uncertainty) * (1 + abs(charge / unit))
        return round(simple, 14) if is_simple else _rounded(charge, lone.uncertainty)

    def _confirmed(self, ion: Atoms, lone: LoneCharge, charge: float) -> float:
        """A declared `charge`, unless the ion's energy contradicts it."""
        if max(lone.size, abs(charge)) > LEAST_CHARGE and not math.isclose(
            lone.size, abs(charge), rel_tol=_SAME_SIZE
        ):
            raise ValueError(
                f"{ion.symbols[0]} is said to have {charge:+g} e, but alone in a periodic cell it has the "
                f"energy of {lone.size:.3g} e. Either charges= is wrong, or the calculator's Ewald sum lacks "
                "the neutralising background that a charged cell needs."
            )
        return charge

    def _has_long_range(self) -> bool:
        """Whether a shifted plane of ions is felt far away, as the least charges would be."""
        column = columns(self._primitive, ion=int(self._primitive.numbers.argmin()), width=0.0)[0]
        try:
            return column.squared_charge(self._driver, self._primitive) > LEAST_CHARGE**2
        except ProbeError:
            return True

    def _by_element(self, ions: list[Atoms], charges: list[float]) -> dict[str, float]:
        """The charges of the host's kinds of `ions`, made exactly neutral."""
        found: dict[str, float] = {}
        for ion, charge in zip(ions, charges, strict=True):
            if abs(found.setdefault(ion.symbols[0], charge) - charge) > _BEST_PRECISION:
                raise ValueError(
                    f"The calculator gives {ion.symbols[0]} more than one fixed charge, so a defect's "
                    "is not known; use a ForceField with ion types, or charges='neutral' if it has none."
                )
        each = np.array([found[symbol] for symbol in self._primitive.symbols])
        if abs(each.sum()) > _SAME_SIZE * np.abs(each).sum():
            listed = ", ".join(f"{element} {charge:+.3g}" for element, charge in found.items())
            raise self._unsettled(f"with the charges that it shows ({listed}) the host is not neutral")
        # What is left over comes from the charge that needed the most digits.
        least_round = max(found, key=lambda element: len(str(abs(found[element]))))
        found[least_round] -= round(float(each.sum()), 12) / self._primitive.symbols.count(least_round)
        return dict(sorted(found.items())) if each.any() else {}

    def _of_dopant(self, element: str) -> float:
        if self._given == NEUTRAL or self._only_total_counts:
            return 0.0
        stated, of_host = self._stated.get(element), self.of_host
        if stated is None and self._reads_each:
            raise ValueError(
                f"The calculator takes its charges from the host, which has no {element}; give "
                f"charges={{{element!r}: ...}} in e."
            )
        if stated and not of_host and not self._reads_each:
            raise ValueError(
                f"charges= gives {element} {stated:+g} e, but the calculator shows no fixed charges in the "
                "host, so none can be corrected for; give the host's too, or leave charges= out."
            )
        ion = with_host_arrays(Atoms(element, pbc=True), self._primitive, n_added=1)
        for name in _carried(self._primitive):
            ion.arrays[name] = np.array([stated or 0.0])
        try:
            if self.flaw:
                return self._from_pair(ion) if stated is None else stated
            lone = lone_charge(self._driver, ion)
            if not of_host and lone.size:
                raise ValueError(
                    f"The calculator gives {element} a fixed charge in a host without any, whose screening "
                    "cannot be measured; use a ForceField, or charges='neutral' to leave the images in."
                )
            if not of_host:
                return 0.0
            if stated is not None:
                return self._confirmed(ion, lone, stated)
            name = min(of_host, key=of_host.__getitem__)
            anion = self._primitive[[self._primitive.get_chemical_symbols().index(name)]]
            charge = self._signed(ion, lone, anion, of_host[name])
            # An isovalent dopant must leave its cell exactly neutral.
            alike = (own for own in of_host.values() if abs(own - charge) < 2 * _doubt(lone.uncertainty))
            return next(alike, charge)
        except ProbeError as error:
            if of_host and stated is None:
                raise self._unsettled(f"it fails for a lone {element} ({error})", element) from error
            return stated if of_host and stated else 0.0

    def _from_pair(self, dopant: Atoms) -> float:
        """A dopant's charge, where lone ions show no images."""
        reference = self._host.reference
        if reference is None:
            raise ProbeError(self.flaw)
        return round(self.of_host[reference.symbols[0]] * self._ratio(dopant, reference), 14)

    def _unsettled(self, reason: str, *dopants: str) -> ValueError:
        example = ", ".join(f"{name!r}: ..." for name in dict.fromkeys([*self._primitive.symbols, *dopants]))
        return ValueError(
            f"Whether the calculator leaves a cell charged cannot be settled: {reason}. Give "
            f"charges={{{example}}} if its ions have fixed charges, or charges='neutral' if it keeps every "
            "cell neutral."
        )


def _carried(atoms: Atoms) -> list[str]:
    """The names of the arrays in which atoms carry charges."""
    return [name for name in _ARRAYS if name in atoms.arrays and atoms.arrays[name].any()]


def _is_neutral(charges: list[float]) -> bool:
    return abs(sum(charges)) < _BEST_PRECISION * len(charges)


def _doubt(uncertainty: float) -> float:
    """How far in e a measured charge may be from the true one."""
    return 2 * uncertainty + _BEST_PRECISION


def _rounded(charge: float, uncertainty: float) -> float:
    """The number with the fewest decimals that a measured charge may be."""
    candidates = (round(charge, decimals) for decimals in range(7))
    return next(each for each in candidates if abs(each - charge) < _doubt(uncertainty))
