"""GULP's two-body potentials. A new one is a function of its row and an entry in `PAIR_FORMS`."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ase import units

from ..._model.bonded.molecules import UNBOUNDED_SCOPES
from ..._model.forms import (
    Buckingham,
    InversePower,
    LennardJones,
    Morse,
    Polynomial,
    RadialForm,
    ScreenedPower,
)
from ..._model.piecewise import FourRangeBuckingham
from ..._model.validation import cutoff_radius
from ..assembly import KCAL, KJMOL, buckingham, offset, powers
from ..text import Line
from .cutp import Cutp
from .syntax import OptionBlock, Particle, Words, take_particles

# These scale the energies of a row. Its lengths stay in Å, even under "au".
_ENERGY_UNITS = {"ev": 1.0, "kcal": KCAL, "kjmol": KJMOL, "au": units.Hartree}
COMMON_SUBOPTIONS = Words("EV KCal KJmol AU INTEr INTRa BOTh")
_ANALYTIC = "ENERgy GRADient BONd SINgle REGular"


class Header(NamedTuple):
    """What stands above a row: sub-options, its unit of energy in eV, and exponents or an order.

    `scope` is one of the model's, and `fitting` says whether GULP would expect fitting flags.
    """

    suboptions: set[str]
    unit: float
    numbers: list[float]
    scope: str
    fitting: bool = False


class Row(NamedTuple):
    """A row's terms, its range as [rmin,] rmax in Å, and the fraction of qq/r that it subtracts there.

    `note` points out a number that GULP reads otherwise than its writer may have meant. `dispersion` is
    the C of a −C/r⁶ that is summed to infinity.
    """

    terms: list[RadialForm]
    reach: list[float]
    coulomb_fraction: float = 0.0
    note: str = ""
    dispersion: float = 0.0


class Potential(NamedTuple):
    """A row between two particles. Its reach is [rmin, rmax], and its terms are cut off and shifted."""

    particles: tuple[Particle, Particle]
    row: Row
    scope: str
    line: Line


def _with_reach(values: list[float], header: Header, layout: str, flags: int) -> list[float]:
    """The parameters of a `layout`, whose last may be optional, and [rmin] rmax. A bond has no end."""
    least = len(layout.split()) - layout.count("[")
    most = len(layout.split())
    if header.scope == "bond":
        return [*without_flags(values, {least, most}, flags, layout), math.inf]
    return without_flags(values, range(least + 1, most + 3), flags, f"{layout} [rmin] rmax")


def _subtracting(terms: list[RadialForm], reach: list[float]) -> Row:
    """A row that ends in [coul [rmin]] rmax."""
    coulomb = reach.pop(0) if len(reach) > 1 else 0.0
    note = "" if 0 <= coulomb <= 1 else f"{coulomb:g} is read as the Coulomb subtraction, not as rmin."
    return Row(terms, reach, coulomb, note)


def _buckingham(values: list[float], header: Header) -> Row:
    A, rho, C, *reach = _with_reach(values, header, "A rho C", 3)
    return Row(buckingham(A * header.unit, rho, C * header.unit), reach)


def _four_range(values: list[float], header: Header) -> Row:
    layout = "A rho C [rmin] cut1 rminimum cut2 rmax"
    A, rho, C, *rmin, r1, r2, r3, rmax = without_flags(values, (7, 8), 4, layout)
    return Row([FourRangeBuckingham(A * header.unit, rho, C * header.unit, r1, r2, r3)], [*rmin, rmax])


def _morse(values: list[float], header: Header) -> Row:
    D, a, r0, *reach = _with_reach(values, header, "De a r0 [coul]", 3)
    terms: list[RadialForm] = [Morse(D * header.unit, a, r0)] if D else []
    if "zero" in header.suboptions:
        terms.append(Polynomial((D * header.unit,)))
    return _subtracting(terms, reach)


def _harmonic(values: list[float], header: Header) -> Row:
    """k2·d²/2 + k3·d³/6 + k4·d⁴/24, with d = r − r0."""
    orders = [2, *(n for n in (3, 4) if f"k{n}" in header.suboptions)]
    layout = " ".join(f"k{n}" for n in orders) + " r0 [coul]"
    values = _with_reach(values, header, layout, flags=len(orders) + 1)
    coefficients = [0.0] * (orders[-1] + 1)
    for n, k in zip(orders, values, strict=False):
        coefficients[n] = k * header.unit / math.factorial(n)
    r0, *reach = values[len(orders) :]
    return _subtracting([Polynomial(tuple(coefficients), r0)], reach)


def _general(values: list[float], header: Header) -> Row:
    """A·exp(−r/rho)/rᵐ − C/rⁿ, by default with m = 0 and n = 6."""
    m = header.numbers[0] if header.numbers else 0.0
    n = header.numbers[1] if len(header.numbers) > 1 else 6.0
    if m % 1 or n % 1:
        raise ValueError("'general' needs whole exponents, as GULP would drop their fractions.")
    A, rho, C, *reach = _with_reach(values, header, "A rho C", 3)
    if C < 0:
        raise ValueError("'general' needs C ≥ 0, as GULP would drop a negative one; use 'lennard' for it.")
    A, C = A * header.unit, C * header.unit
    repulsion = [ScreenedPower(A, rho, m)] if A and m else buckingham(A, rho, 0.0)
    return Row([*repulsion, *powers((-C, n))], reach)


def _coulomb(values: list[float], header: Header) -> Row:
    """Takes away a fraction of qq/r."""
    if len(values) not in (2, 3):
        values = without_flags(values, (1, 2, 3), 1, "[[fraction] rmin] rmax")
    fraction = values[0] if len(values) == 3 else 1.0
    return Row([], reach=values[-2:], coulomb_fraction=fraction)


def _lennard_jones(values: list[float], header: Header) -> Row:
    """A/rᵐ − B/rⁿ; or a well of depth epsilon, with its minimum at sigma or, under "zero", its root."""
    m, n = header.numbers or (12.0, 6.0)
    zero = "zero" in header.suboptions
    if "epsilon" not in header.suboptions:
        if zero:
            raise ValueError("'zero' applies to 'lennard epsilon' only; add 'epsilon' or remove 'zero'.")
        A, B, *reach = _with_reach(values, header, "A B", 2)
        return Row(powers((A * header.unit, m), (-B * header.unit, n)), reach)
    epsilon, sigma, *reach = _with_reach(values, header, "epsilon sigma", 2)
    depth = epsilon * header.unit
    if not depth:
        return Row([], reach)
    if not m > n > 0 or sigma <= 0:
        raise ValueError("'lennard epsilon' needs a positive sigma, and exponents m > n > 0.")
    if (m, n) == (12, 6):
        return Row([LennardJones(depth, sigma if zero else sigma / 2 ** (1 / 6))], reach)
    minimum = sigma * (m / n) ** (1 / (m - n)) if zero else sigma
    repulsion = depth * n / (m - n) * minimum**m
    attraction = depth * m / (m - n) * minimum**n
    return Row(powers((repulsion, m), (-attraction, n)), reach)


def _polynomial(values: list[float], header: Header) -> Row:
    if not header.numbers or header.numbers[0] not in range(9):
        raise ValueError("'polynomial' needs its order, at most 8, on the line before its coefficients.")
    count = int(header.numbers[0]) + 1
    if "harmonic" in header.suboptions:
        return _finnis_sinclair(values, count, header.unit)
    layout = f"{count} coefficients, [r0 [rmin]] rmax"
    values = without_flags(values, (count + 1, count + 2, count + 3), count, layout)
    reach = values[count:]
    r0 = reach.pop(0) if len(reach) > 1 else 0.0
    note = f"{r0:g} is read as r0, as in GULP 6.1, not as rmin." if r0 and len(reach) == 1 else ""
    return Row([Polynomial(tuple(c * header.unit for c in values[:count]), r0)], reach, note=note)


def _finnis_sinclair(values: list[float], count: int, unit: float) -> Row:
    """GULP's 'polynomial harmonic': (r − r0)²·(c0 + c1·r + …) with `count` coefficients, up to r0."""
    values = without_flags(values, (count + 2, count + 3), count + 1, f"{count} coefficients, r0 [rmin] rmax")
    r0, *rmin, rmax = values[count:]
    about_r0 = np.polynomial.Polynomial(values[:count])(np.polynomial.Polynomial([r0, 1.0]))
    return Row(
        [Polynomial((0.0, 0.0, *(unit * float(c) for c in about_r0.coef)), r0)], [*rmin, min(rmax, r0)]
    )


class PairForm(NamedTuple):
    """An option's spelling, its row's reader, its own sub-options, and the counts of numbers after it.

    `molmec` is the sub-option that "molmec" stands for, where the form takes it.
    """

    spelling: str
    read: Callable[[list[float], Header], Row]
    suboptions: str = ""
    numbers: tuple[int, ...] = ()
    molmec: str = ""


PAIR_FORMS = {
    form.spelling.lower(): form
    for form in (
        PairForm("BUCKingham", _buckingham, _ANALYTIC, molmec="x13"),
        PairForm("BUCK4", _four_range),
        PairForm("LENNard", _lennard_jones, f"{_ANALYTIC} EPSilon ZERo", numbers=(2,), molmec="x13"),
        PairForm("MORSe", _morse, f"{_ANALYTIC} ZERo", molmec="bond"),
        PairForm("POLYnomial", _polynomial, "HARMonic", numbers=(1,)),
        PairForm("HARMonic", _harmonic, f"{_ANALYTIC} K3 K4", molmec="bond"),
        PairForm("GENERal", _general, _ANALYTIC, numbers=(1, 2)),
        PairForm("COULomb", _coulomb),
    )
}


def scope_of(block: OptionBlock, suboptions: set[str], molecules: bool) -> str:
    """Which of the model's scopes an option has. Without `molecules`, all pairs are between molecules."""
    sides = suboptions & {"inter", "intra", "both"}
    exclusions = suboptions & {"bond", "x12", "x13"}
    if len(sides) > 1 or len(exclusions) > 1 or ("bond" in exclusions and sides - {"intra"}):
        raise block.head.error(f"'{' '.join(sorted(sides | exclusions))}' contradict each other; keep one.")
    side = sides.pop() if sides else block.scope
    exclusion = exclusions.pop() if exclusions else ""
    if exclusion == "bond" or side == "intra":
        scope = "bond" if exclusion == "bond" else f"intra {exclusion}".strip()
        if not molecules:
            raise block.head.error(
                f"'{scope}' needs molecules; add the keyword 'molecule', 'molq' or 'molmec', which also "
                "decides where the Coulomb energy acts."
            )
        return scope
    if not molecules:
        return "all"
    return "inter" if side == "inter" else exclusion or "all"


def headed_rows(block: OptionBlock, molecules: bool) -> list[tuple[Header, Line]]:
    """The rows of a two-body option, each with its header."""
    form = PAIR_FORMS[block.option]
    if words := {"x14", "o14", "g14"}.intersection(block.head.words):  # They would pass for labels.
        raise block.head.error(
            f"'{min(words)}' is not supported: pairs three bonds apart have no terms of their own."
        )
    allowed = COMMON_SUBOPTIONS + Words(f"X12 X13 {form.suboptions}")
    if form.molmec:
        allowed += Words("MOLmec")
    suboptions, numbers, lines = block.split(allowed)
    suboptions = {form.molmec if word == "molmec" else word for word in suboptions}
    if len(numbers) not in (0, *form.numbers):
        raise block.head.error(f"the number {numbers[-1]} is not supported after '{block.option}'.")
    scope = scope_of(block, suboptions, molecules)
    if suboptions & {"single", "regular"} and scope != "bond":
        raise block.head.error("a type of bond is supported only together with 'bond'.")
    header = Header(
        suboptions, energy_unit(suboptions, block.head), list(map(block.head.real, numbers)), scope
    )
    rows = []
    for line in lines:
        if block.option == "polynomial" and len(line.words) == 1:  # Its order may change from row to row.
            header = header._replace(numbers=[line.real(line.words[0], "the polynomial's order")])
        else:
            rows.append((header, line))
    if not rows or rows[-1][1] is not lines[-1]:
        raise block.head.error(f"'{block.option}' has no rows of parameters.")
    return rows


def read_potential(option: str, header: Header, line: Line, cutp: Cutp, c6: bool) -> Potential | None:
    """Read a row and end it as the file's `cutp` says. None if that leaves nothing.

    With `c6`, its r⁻⁶ part reaches to infinity. Neither that part nor a Coulomb subtraction is tapered.
    """
    (first, second), words = take_particles(line, 2)
    with line.blamed():
        row = PAIR_FORMS[option].read([line.real(word) for word in words], header)
        rmin, own_rmax = row.reach if len(row.reach) == 2 else (0.0, row.reach[0])
        rmax = math.inf if header.scope == "bond" else cutoff_radius(min(own_rmax, cutp.radius), "The cutoff")
        if rmin >= cutp.radius:
            return None
        if not 0 <= rmin < rmax:
            raise ValueError(f"rmin, {rmin:g}, must lie between 0 and the cutoff, {rmax:g}.")
        if c6 and option in ("buckingham", "general", "lennard"):
            row = _with_summed_dispersion(row, header)
        terms = [within(term, rmin, rmax) for term in row.terms]
        if header.suboptions & {"energy", "gradient"}:
            if row.coulomb_fraction or row.dispersion or header.scope == "bond":
                raise ValueError("a shift is not supported with a Coulomb subtraction, 'c6' or 'bond'.")
            # GULP takes the shift as it reads the row, so at the row's own rmax and not at `cutp`.
            terms += [offset(term, own_rmax, slope="gradient" in header.suboptions) for term in terms]
        terms = [cutp.tapered(term) for term in terms]
        # GULP finds Voter's terms from a pair of unbonded ions at `cutp`, on which other rows do not act.
        if own_rmax >= cutp.radius and header.scope in UNBOUNDED_SCOPES:
            terms += cutp.voter_terms(terms, rmin, rmax)
        if row.dispersion and header.scope not in UNBOUNDED_SCOPES:  # Infinity is the molecule's end.
            terms.append(InversePower(-row.dispersion, 6, rmin=rmin))
            row = row._replace(dispersion=0.0)
    return Potential((first, second), row._replace(terms=terms, reach=[rmin, rmax]), header.scope, line)


def within(term: RadialForm, rmin: float, rmax: float) -> RadialForm:
    """A term with a range in Å, whose end may be infinite."""
    return replace(term, rmin=rmin, cutoff=rmax if math.isfinite(rmax) else None)


def _with_summed_dispersion(row: Row, header: Header) -> Row:
    """Move the r⁻⁶ part of a row out of its terms."""
    if "epsilon" in header.suboptions:
        return row._replace(note="as in GULP, 'c6' does not act on 'lennard epsilon'.")
    terms: list[RadialForm] = []
    C = 0.0
    for term in row.terms:
        if isinstance(term, InversePower) and term.n == 6:
            C -= term.C
        elif isinstance(term, Buckingham):
            C += term.C
            terms.append(replace(term, C=0.0))
        else:
            terms.append(term)
    if header.numbers[1:] not in ([], [6]):
        raise ValueError("'c6' is supported only where the attraction has the exponent 6.")
    return row._replace(terms=terms, dispersion=C)


def energy_unit(suboptions: set[str], head: Line) -> float:
    """The unit that an option's sub-options name, in eV."""
    named = suboptions & _ENERGY_UNITS.keys()
    if len(named) > 1:
        raise head.error("the option names two units; keep one.")
    return _ENERGY_UNITS[named.pop()] if named else 1.0


def without_two_flags(values: list[float]) -> list[float]:
    """As in GULP, up to two trailing numbers after the first that are 0 or 1 are fitting flags."""
    fewest = max(1, len(values) - 2)
    while len(values) > fewest and values[-1] in (0, 1):
        values = values[:-1]
    return values


def without_flags(values: list[float], counts: Collection[int], flags: int, layout: str) -> list[float]:
    """A row's parameters, of which there are any of `counts`, less its trailing fitting flags."""
    if len(values) - flags in counts and set(values[-flags:]) <= {0, 1}:
        return values[:-flags]
    if len(values) not in counts:
        raise ValueError(
            f"expected {layout}, then {flags} fitting flags or none, but found {len(values)} numbers."
        )
    return values
