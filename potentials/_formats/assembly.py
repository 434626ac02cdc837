"""From a file's atom types to a model. An element whose types agree in all is one species."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TypeAlias

import numpy as np
from ase import units

from .._model import ForceField, Shell
from .._model.basic_terms import IonCharge, IonShell, ShortRange, as_keywords
from .._model.forms import Buckingham, InversePower, Polynomial, RadialForm
from .._model.radial import CutoffMode
from .._model.term_parameters import TermParameters
from .text import Line

KCAL = units.kcal / units.mol
KJMOL = units.kJ / units.mol
MAX_TYPES = 200
USE_A_CALCULATOR = "give the workflows an ASE calculator for it in place of a model"


@dataclass(frozen=True)
class AtomType:
    """What a file calls `name`, with its total charge, and the line to cite for it.

    `symbol` is its species in the model: the element, or an ion type if the element's types differ.
    """

    name: str
    symbol: str
    charge: float
    shell: Shell | None
    line: Line


# The terms between two types, each with its key among the model's pairs, such as ("Zr core", "O").
PairTerms: TypeAlias = list[tuple[tuple[str, str], RadialForm | TermParameters]]
Between: TypeAlias = Callable[[AtomType, AtomType], PairTerms]


def split_elements(types: list[AtomType], between: Between) -> list[str]:
    """The `symbol`s whose types differ in some parameter, and so need a name each."""
    first: dict[str, AtomType] = {}
    found = []
    for kind in types:
        other = first.setdefault(kind.symbol, kind)
        if other is not kind and kind.symbol not in found:
            same = (kind.charge, kind.shell) == (other.charge, other.shell) and all(
                Counter(between(kind, partner)) == Counter(between(other, partner)) for partner in types
            )
            if not same:
                found.append(kind.symbol)
    return found


def assemble(
    types: list[AtomType],
    between: Between,
    mode: CutoffMode,
    path: Path,
    further: Sequence[TermParameters] = (),
) -> ForceField:
    """Build the model from types that differ in their `symbol` wherever they differ in a parameter.

    `further` are the model's terms other than those between two types.
    """
    species = {kind.symbol: kind for kind in types}.values()
    terms: list[TermParameters] = [IonCharge(kind.symbol, kind.charge) for kind in species]
    terms += [IonShell(kind.symbol, kind.shell) for kind in species if kind.shell]
    cutoffs = []
    for a, b in combinations_with_replacement(species, 2):
        for pair, term in between(a, b):
            if isinstance(term, RadialForm):
                terms.append(ShortRange(pair, term))
                cutoffs.append(term.cutoff or 0.0)
            else:
                terms.append(term)
    return ForceField(
        **as_keywords([*terms, *further]),
        cutoff=max(cutoffs, default=ForceField.cutoff),
        cutoff_mode=mode,
        name=path.name.removeprefix("in.") if path.stem == "in" else path.stem,  # As LAMMPS names scripts.
        source=path.name,
    )


def buckingham(A: float, rho: float, C: float) -> list[RadialForm]:
    """Files switch the repulsion off with A = 0, and then often give rho = 0 too."""
    return [Buckingham(A, rho, C)] if A else powers((-C, 6))


def powers(*terms: tuple[float, float]) -> list[RadialForm]:
    """C/rⁿ for each (C, n) whose C is not zero."""
    return [InversePower(C, n) for C, n in terms if C]


def offset(term: RadialForm, radius: float, slope: bool = False) -> RadialForm:
    """The polynomial, over the term's range, that brings it and optionally its slope to zero at `radius`."""
    with np.errstate(all="ignore"):
        v, dv, _ = term(radius)
    coefficients = (-float(v), -float(dv)) if slope else (-float(v),)
    return Polynomial(coefficients, radius, rmin=term.rmin, cutoff=term.cutoff)
