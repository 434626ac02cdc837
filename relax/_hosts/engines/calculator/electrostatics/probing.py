"""The fixed charges of a calculator's ions, from their energies alone and their forces in pairs.

An ion alone in a periodic cube shows the size of its charge, and a pair shows the sign. If the Coulomb sum
gives a lone ion no images, pairs have to show the size too.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from ase import Atoms

from ...inherited import with_host_arrays
from ..arrays import atom_kinds
from .column import columns
from .damped import damped_charge, opposite_ion, repulsion
from .declared import BEST_PRECISION, NEUTRAL, DeclaredCharges, charge_arrays
from .far_ions import LEAST_CHARGE, ErraticError, LoneCharge, ProbeError, charge_product, lone_charge

_SAME_SIZE = 0.02  # The share by which two measures of one charge may differ, under a loose Ewald sum.
_SAME_RATIO = 0.03  # The share of a damped force that may be dispersion.
_FITTED_PRECISION = 1e-3  # e. No fit to a damped force is trusted further.
_DENOMINATOR = 6  # Most models scale formal charges, so their ratios are fractions no finer than this.
_RATIO_DECIMALS = 3  # Of a ratio that is no such fraction, as many as a damped force can show.
_MOST_DECIMALS = 6  # Of a measured charge. That many are within `BEST_PRECISION` of it.
_EXACT_DECIMALS = 14  # Rounding a product of charges to so many removes only round-off,
_SUM_DECIMALS = 12  # and so does rounding their sum over a cell to so many.
# No force changes if all charges change sign, so the first of these in a host is taken as its anion.
_BY_ELECTRONEGATIVITY = "F O Cl N Br I S C Se H P As Te Sb B Ge Si".split()  # noqa: SIM905
_DAMPED = (
    "its Coulomb sum is damped or cut off, as Wolf's is, and so lacks the crystal's polarisation beyond the "
    "cutoff"
)
_NO_BACKGROUND = "its Ewald sum lacks the neutralising background that a charged cell needs"
_NO_IMAGES = "a lone ion lacks the energy of a charge in a neutralising background"


@dataclass(frozen=True)
class HostCharges:
    """The fixed charges in e `by_element`, and any `flaw` that leaves a charged cell without its energy.

    With a flaw, lone ions show nothing. A charge is then measured against the `reference` ion, if any.
    """

    by_element: dict[str, float]
    flaw: str | None = None
    reference: Atoms | None = None


class ChargeProbe:
    """Finds the charges of a host's ions and of dopants, and checks those that are `declared`."""

    def __init__(self, declared: DeclaredCharges) -> None:
        self._declared = declared
        self._driver = declared.driver
        self._primitive = declared.primitive

    def of_host(self) -> HostCharges:
        """The charges of the host's ions. There are none if the calculator keeps its cells neutral."""
        _, one_of_each_kind = np.unique(atom_kinds(self._primitive), return_index=True)
        if self._declared.given == NEUTRAL or len(one_of_each_kind) == 1 or self._declared.only_total_counts:
            return HostCharges({})
        ions = [self._primitive[[atom]] for atom in sorted(one_of_each_kind)]
        ions.sort(key=self._anion_rank)
        found = self._probed(ions)
        is_said_to_be_charged = any(self._declared.stated.get(ion.symbols[0]) for ion in ions)
        if found.by_element or not is_said_to_be_charged:
            return found
        declared = self._declared.of_all(ions)
        if declared is None:
            raise self._unsettled("it shows none of the charges that charges= gives to a part of the host")
        return HostCharges(self._by_element(ions, declared), "it shows no Coulomb force between far ions")

    def _probed(self, ions: list[Atoms]) -> HostCharges:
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
        # That does not hold for a calculator that reads a charge for each ion.
        lacks_images = bool(lone) and not has_images
        if lacks_images and failures and self._declared.reads_each:
            lacks_images = False
        is_erratic = any(isinstance(failure, ErraticError) for failure in failures)
        try:
            if has_images and not failures:
                return HostCharges(self._by_element(ions, self._measured(ions, lone)))
            if lacks_images or (is_erratic and not has_images):
                return self._from_pairs(ions)
        except ProbeError as error:
            failures.append(error)
        if lacks_images:
            return HostCharges({})
        if not self._has_long_range():
            with suppress(ProbeError):
                return self._from_pairs(ions)
            return HostCharges({})
        declared = self._declared.of_all(ions)
        if declared is None:
            raise self._unsettled(f"it fails for ions in an empty cell ({failures[0]})") from failures[0]
        return HostCharges(self._by_element(ions, declared), _NO_IMAGES if is_erratic else None)

    def _from_pairs(self, ions: list[Atoms]) -> HostCharges:
        """What pairs of the host's kinds of `ions` show, where lone ones show no images."""
        cation = opposite_ion(self._driver, ions)  # Cations have the fewest other forces between them.
        if cation is None:
            return HostCharges({})
        far_square = charge_product(self._driver, cation, cation)
        if far_square > LEAST_CHARGE**2:
            measured = LoneCharge(math.sqrt(far_square), _FITTED_PRECISION)
            flaw = _NO_BACKGROUND
        else:
            measured = damped_charge(self._driver, cation)
            flaw = _DAMPED
        unit = self._declared.of(cation)
        is_measured = measured.uncertainty < _SAME_SIZE * measured.size
        if unit is None:
            if not is_measured or self._anion_rank(ions[0]) == math.inf:
                raise self._unsettled(f"its ions act as fixed charges that cannot be measured, and {flaw}")
            unit = _rounded(measured.size, max(measured.uncertainty, _FITTED_PRECISION))
        elif is_measured and not math.isclose(measured.size, abs(unit), rel_tol=_SAME_SIZE):
            raise ValueError(
                f"{cation.symbols[0]} is said to have {unit:+g} e, but it repels its like as "
                f"{measured.size:.3g} e would; correct charges=."
            )
        charges = []
        for ion in ions:
            declared = self._declared.of(ion)
            charges.append(unit * self._ratio(ion, cation) if declared is None else declared)
        return HostCharges(self._by_element(ions, charges), flaw, cation)

    def _ratio(self, ion: Atoms, reference: Atoms) -> float:
        """An ion's charge over that of a `reference` ion, from the forces that the two exert on another."""
        ratio = repulsion(self._driver, reference, ion) / repulsion(self._driver, reference, reference)
        simple = float(Fraction(ratio).limit_denominator(_DENOMINATOR))
        is_simple = abs(simple - ratio) < _SAME_RATIO * max(abs(ratio), 1.0)
        return simple if is_simple else round(ratio, _RATIO_DECIMALS)

    def _anion_rank(self, ion: Atoms) -> float:
        """A rank that puts the surest anion first, and is infinite for an ion whose sign is not known."""
        declared = self._declared.of(ion)
        if declared is not None:
            return declared if declared < 0 else math.inf
        symbol = ion.symbols[0]
        return _BY_ELECTRONEGATIVITY.index(symbol) if symbol in _BY_ELECTRONEGATIVITY else math.inf

    def _measured(self, ions: list[Atoms], lone: list[LoneCharge]) -> list[float]:
        """The charges of the host's kinds of `ions`, anions first: as declared, or else as probed."""
        anion, of_anion = next((ion, own) for ion, own in zip(ions, lone, strict=True) if own.size)
        if self._anion_rank(anion) == math.inf:
            raise self._unsettled("no force shows which of its ions are the negative ones")
        unit = self._declared.of(anion) or _rounded(-of_anion.size, of_anion.uncertainty)
        charges = []
        for ion, own in zip(ions, lone, strict=True):
            declared = self._declared.of(ion)
            if declared is None:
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
        is_simple = abs(simple - charge) < _margin(lone.uncertainty) * (1 + abs(charge / unit))
        return round(simple, _EXACT_DECIMALS) if is_simple else _rounded(charge, lone.uncertainty)

    def _confirmed(self, ion: Atoms, lone: LoneCharge, charge: float) -> float:
        """A declared `charge`, unless the ion's energy contradicts it."""
        is_charged = max(lone.size, abs(charge)) > LEAST_CHARGE
        if is_charged and not math.isclose(lone.size, abs(charge), rel_tol=_SAME_SIZE):
            raise ValueError(
                f"{ion.symbols[0]} is said to have {charge:+g} e, but alone in a periodic cell it has the "
                f"energy of {lone.size:.3g} e. Either charges= is wrong, or the calculator's Ewald sum lacks "
                "the neutralising background that a charged cell needs."
            )
        return charge

    def _has_long_range(self) -> bool:
        """Whether a shifted plane of ions is felt far away, as the least charges would be."""
        lightest = int(self._primitive.numbers.argmin())
        column = columns(self._primitive, ion=lightest, width=0.0)[0]
        try:
            return column.squared_charge(self._driver, self._primitive) > LEAST_CHARGE**2
        except ProbeError:
            return True

    def _by_element(self, ions: list[Atoms], charges: list[float]) -> dict[str, float]:
        """The charges of the host's kinds of `ions`, made exactly neutral."""
        found: dict[str, float] = {}
        for ion, charge in zip(ions, charges, strict=True):
            if abs(found.setdefault(ion.symbols[0], charge) - charge) > BEST_PRECISION:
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
        left_over = round(float(each.sum()), _SUM_DECIMALS)
        found[least_round] -= left_over / self._primitive.symbols.count(least_round)
        return dict(sorted(found.items())) if each.any() else {}

    def of_dopant(self, element: str, host: HostCharges) -> float:
        """The charge in e of an `element` that is foreign to a host with these charges."""
        if self._declared.given == NEUTRAL or self._declared.only_total_counts:
            return 0.0
        stated = self._declared.stated.get(element)
        if stated is None and self._declared.reads_each:
            raise ValueError(
                f"The calculator takes its charges from the host, which has no {element}; give "
                f"charges={{{element!r}: ...}} in e."
            )
        if stated and not host.by_element and not self._declared.reads_each:
            raise ValueError(
                f"charges= gives {element} {stated:+g} e, but the calculator shows no fixed charges in the "
                "host, so none can be corrected for; give the host's too, or leave charges= out."
            )
        ion = with_host_arrays(Atoms(element, pbc=True), self._primitive, n_added=1)
        for name in charge_arrays(self._primitive):
            ion.arrays[name] = np.array([stated or 0.0])
        try:
            return self._probed_dopant(ion, stated, host)
        except ProbeError as error:
            if not host.by_element:
                return 0.0
            if stated is None:
                raise self._unsettled(f"it fails for a lone {element} ({error})", element) from error
            return stated

    def _probed_dopant(self, ion: Atoms, stated: float | None, host: HostCharges) -> float:
        """The charge that a dopant `ion` shows, which must agree with any that was `stated`."""
        if host.flaw:
            return self._from_pair(ion, host) if stated is None else stated
        lone = lone_charge(self._driver, ion)
        if not host.by_element:
            if lone.size:
                raise ValueError(
                    f"The calculator gives {ion.symbols[0]} a fixed charge in a host without any, whose "
                    "screening cannot be measured; use a ForceField, or charges='neutral' to leave the "
                    "images in."
                )
            return 0.0
        if stated is not None:
            return self._confirmed(ion, lone, stated)
        most_negative = min(host.by_element, key=lambda element: host.by_element[element])
        anion = self._primitive[[self._primitive.get_chemical_symbols().index(most_negative)]]
        charge = self._signed(ion, lone, anion, host.by_element[most_negative])
        # An isovalent dopant must leave its cell exactly neutral. Both charges may be off by the margin.
        for of_host in host.by_element.values():
            if abs(of_host - charge) < 2 * _margin(lone.uncertainty):
                return of_host
        return charge

    def _from_pair(self, dopant: Atoms, host: HostCharges) -> float:
        """A dopant's charge, where lone ions show no images."""
        if host.reference is None:
            raise ProbeError(host.flaw)
        of_reference = host.by_element[host.reference.symbols[0]]
        return round(of_reference * self._ratio(dopant, host.reference), _EXACT_DECIMALS)

    def _unsettled(self, reason: str, *dopants: str) -> ValueError:
        """The error that asks the user for the charges of the host and of any `dopants`."""
        example = ", ".join(f"{name!r}: ..." for name in dict.fromkeys([*self._primitive.symbols, *dopants]))
        return ValueError(
            f"Whether the calculator leaves a cell charged cannot be settled: {reason}. Give "
            f"charges={{{example}}} if its ions have fixed charges, or charges='neutral' if it keeps every "
            "cell neutral."
        )


def _margin(uncertainty: float) -> float:
    """How far in e a measured charge may be from the true one."""
    return 2 * uncertainty + BEST_PRECISION


def _rounded(charge: float, uncertainty: float) -> float:
    """The number with the fewest decimals that a measured charge may be."""
    candidates = (round(charge, decimals) for decimals in range(_MOST_DECIMALS + 1))
    return next(each for each in candidates if abs(each - charge) < _margin(uncertainty))
