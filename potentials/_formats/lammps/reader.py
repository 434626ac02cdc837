"""The model in a LAMMPS script."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TypeAlias

from ..._model import ForceField
from ..._model.forms import InversePower, RadialForm
from ..._model.radial import CutoffMode
from ..._terms.coulomb import COULOMB
from ..assembly import AtomType, Between, PairTerms, assemble, offset, split_elements
from ..text import FileError, Line
from .atom_types import Types
from .commands import Script
from .embedded_atoms import EmbeddedTypes
from .ions import Ion, read_ions
from .pairs import Coefficients, PairStyle

_Table: TypeAlias = dict[tuple[int, int], list[Coefficients]]
_TermsOfPairs: TypeAlias = dict[frozenset[int], list[RadialForm]]  # By the numbers of two atom types.


def read_lammps(
    text: str, path: Path, species: Sequence[str], charges: Mapping[str, float]
) -> tuple[ForceField, tuple[str, ...]]:
    """Return the model and notes. `species` (by type) and `charges` (by name) override the script's."""
    script = Script(text, path)
    notes = script.notes
    pair = script.settings.pair
    types = script.settings.types
    bonds = script.settings.bonds
    if pair is None or not pair.commands:
        raise FileError(f"{path} has no 'pair_style' with 'pair_coeff' commands after it.")
    unit = _energy_unit(script, pair, path)
    if species and len(species) < types.count:
        raise FileError(f"{path} has {types.count} atom types, but species= names {len(species)}.")
    types.set_count(pair.line, len(species) or types.count or 1)
    table = _with_mixed_pairs(pair, pair.table(types, unit, path.parent, notes), types.count)
    styles = {entry.style for entries in table.values() for entry in entries}
    coulomb = {style.coulomb for style in styles} - {""}
    embedded = _embedded_types(pair, table)

    shells = bonds.core_shells(types, unit, notes)
    bonds_unknown = types.bond_header or not types.populations
    if not shells and bonds_unknown and any(style.name.endswith("/cs") for style in styles):
        raise pair.line.error(
            "the shells of a /cs style need a data file's bonds, and 'bond_style harmonic'."
        )
    ions = read_ions(types, shells, embedded, species, charges, pair.line, bool(coulomb), notes)
    has_charges = charges or any(charge for _, charge, _ in types.charges)
    if has_charges and not coulomb:
        if script.sums_waves:
            raise pair.line.error(
                "no style has the Coulomb term of 'kspace_style'; a table must hold the short-range part "
                "alone, beside coul/long."
            )
        notes.append(pair.line.say("no style has a Coulomb term, so the charges are left out, as in LAMMPS."))
    only_coul_cut = coulomb == {"cut"}
    if only_coul_cut and shells:
        raise pair.line.error("shells need coul/long, not coul/cut.")

    # LAMMPS shifts neither coul/cut nor tables, so beside them each other term gets a shift of its own.
    shift_each_term = pair.shift and (only_coul_cut or any(style.form == "table" for style in styles))
    charge_of = {number: charge for ion in ions for number, charge in ion.charges.items()}
    symbol_of = {number: ion.kind.symbol for ion in ions for number in ion.charges}
    terms: _TermsOfPairs = {}
    for i, j in combinations_with_replacement(range(1, types.count + 1), 2):
        names = f"the types {i} and {j} ({symbol_of[i]}-{symbol_of[j]})"
        strength = charge_of[i] * charge_of[j]
        notes += _check_pair(pair.line, names, table.get((i, j)), 0.0 if only_coul_cut else strength)
        terms[frozenset((i, j))] = _terms(table.get((i, j), []), unit, strength, shift_each_term)
    has_term_within_ion = any(terms[frozenset(ion.charges)] for ion in ions if ion.kind.shell)
    if bonds.special and bonds.weights()[0] and has_term_within_ion:
        raise bonds.special.error("a pair term between a core and its own shell is not supported.")
    if only_coul_cut:
        ions = [replace(ion, kind=replace(ion.kind, charge=0.0)) for ion in ions]
        message = "coul/cut is kept as a truncated pair term between uncharged ions"
        notes.append(pair.line.say(f"{message}; a crystal needs coul/long."))

    between = partial(_between, {ion.kind.name: ion for ion in ions}, terms)
    ions = _with_distinct_names(ions, between, embedded, types)
    names_of_types = {number: name for ion in ions for number, name in ion.parts(ion.kind.symbol).items()}
    mode: CutoffMode = "shift" if pair.shift and not shift_each_term else "truncate"
    model = assemble([ion.kind for ion in ions], between, mode, path, embedded.terms(names_of_types))
    return model, tuple(dict.fromkeys(notes))


def _energy_unit(script: Script, pair: PairStyle, path: Path) -> float:
    """In eV."""
    if script.settings.unit:
        return script.settings.unit
    # Embedded-atom files are in eV, and scripts that are included by others seldom give the units.
    if pair.embedded and not pair.hybrid:
        return 1.0
    raise FileError(f"{path} does not give its units; add 'units metal' (eV) or 'units real' (kcal/mol).")


def _embedded_types(pair: PairStyle, table: _Table) -> EmbeddedTypes:
    embedded = EmbeddedTypes()
    for style, state in pair.embedded.items():
        acting = [key for key, entries in table.items() if any(entry.style is style for entry in entries)]
        embedded.add(state, acting, pair.line)
    return embedded


def _between(ions: Mapping[str, Ion], terms: _TermsOfPairs, a: AtomType, b: AtomType) -> PairTerms:
    """The `terms` between the cores and shells of two of the `ions`, which are given by their names."""
    found: PairTerms = []
    for i, first in ions[a.name].parts(a.symbol).items():
        for j, second in ions[b.name].parts(b.symbol).items():
            # Within one species, core-shell and shell-core are the same pair.
            if a.symbol != b.symbol or first <= second:
                found += [((first, second), term) for term in terms[frozenset((i, j))]]
    return found


def _with_mixed_pairs(pair: PairStyle, table: _Table, count: int) -> _Table:
    """The table with those unset pairs of `count` types that LAMMPS derives from their like pairs."""
    unset = [key for key in combinations_with_replacement(range(1, count + 1), 2) if key not in table]
    mixed = {(i, j): pair.mixed(table.get((i, i), []), table.get((j, j), [])) for i, j in unset}
    return table | {key: entries for key, entries in mixed.items() if entries is not None}


def _with_distinct_names(
    ions: list[Ion], between: Between, embedded: EmbeddedTypes, types: Types
) -> list[Ion]:
    """The ions, each with a species of its own if those of its element differ in any parameter."""
    kinds = [ion.kind for ion in ions]
    split = split_elements(kinds, between)
    for symbol in dict.fromkeys(kind.symbol for kind in kinds):
        alike = [ion for ion in ions if ion.kind.symbol == symbol]
        if symbol in split or len({tuple(map(embedded.signature, ion.charges)) for ion in alike}) > 1:
            names = types.ion_types(symbol, [ion.core for ion in alike])
            ions = [
                replace(ion, kind=replace(ion.kind, symbol=names.get(ion.core, ion.kind.symbol)))
                for ion in ions
            ]
    return ions


def _check_pair(style: Line, names: str, entries: list[Coefficients] | None, product: float) -> list[str]:
    """Refuse a pair that is unset or outside the Ewald sum, given its charges' product; return notes."""
    if entries is None:
        if product <= 0:
            raise style.error(f"{names} have no 'pair_coeff'; add one, with zeros if they do not interact.")
        return [style.say(f"{names} have no 'pair_coeff' and get the Coulomb term alone.")]
    sums = [entry.style.coulomb for entry in entries if entry.style.coulomb]
    if product and sums not in (["long"], ["msm"]):
        raise style.error(f"{names} must have the long-range Coulomb term exactly once.")
    return []


def _terms(entries: list[Coefficients], unit: float, product: float, shift: bool) -> list[RadialForm]:
    """The terms of a pair whose charges multiply to `product`."""
    terms = []
    for entry in entries:
        short = entry.terms(unit)
        shifted = short if shift and not entry.tabulated else []
        with entry.line.blamed():
            terms += short + [offset(term, entry.cutoffs[0]) for term in shifted]
            if entry.style.coulomb == "cut" and product:
                terms.append(InversePower(COULOMB * product, 1, cutoff=entry.cutoffs[1]))
    return terms
