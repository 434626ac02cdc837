"""Point defects, and where they fall in a host."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from numpy.typing import NDArray

from .._base.crystals import (
    Floats,
    Integers,
    Ions,
    check_type,
    distances,
    element_of,
    ion_types,
    ions_near,
    nearest_ions,
    shell_numbers,
)
from ._checks import COINCIDENT
from ._molecules import (
    MOLECULES,
    Shape,
    formula_of,
    molecule_numbers,
    offsets_to_centres,
    shape_of,
    whole_molecules,
)
from ._sites import atom_labels, find_site, site_note
from ._ties import break_tie

Translation = tuple[int, int, int]
HostIon = tuple[int, Translation]
"""An ion of the infinite crystal: an atom's index, and the lattice vectors by which it is moved."""

_MAX_CELLS = 10_000


def _three_numbers(value: object, name: str, example: str) -> Floats:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (3,) or not (np.abs(numbers) <= _MAX_CELLS).all():
        raise ValueError(
            f"{name} must be three finite numbers within ±{_MAX_CELLS}, such as {example}, not {value!r}."
        )
    return numbers


def _check_site(defect: "Vacancy | Substitution") -> None:
    """Check the site and the translation, and store them as plain Python values."""
    site: object = defect.site
    if isinstance(site, bool) or not isinstance(site, str | Integral):
        raise TypeError(f"A site is an atom index, a label such as 'O1' or an element, not {site!r}.")
    object.__setattr__(defect, "site", str(site) if isinstance(site, str) else int(site))
    if defect.cell is not None:
        cell = _three_numbers(defect.cell, "cell", "(1, 0, 0)")
        if (cell % 1).any():
            raise ValueError(f"cell is a lattice translation, three whole numbers, not {defect.cell!r}.")
        object.__setattr__(defect, "cell", tuple(int(n) for n in cell))


@dataclass(frozen=True)
class Vacancy:
    """An ion removed from `site`: an atom index, a site label, or an element or type with one distinct site.

    `cell` moves the site by whole lattice vectors, to build complexes that reach beyond one cell. With
    `molecule`, the whole molecule that holds the ion is removed.
    """

    site: int | str
    cell: Translation | None = None
    molecule: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        _check_site(self)
        if not isinstance(self.molecule, bool):
            raise TypeError(f"A vacancy's molecule must be True or False, not {self.molecule!r}.")


@dataclass(frozen=True)
class Substitution:
    """The ion on `site` replaced by `symbol`, an element or an ion type. The rest is as in `Vacancy`."""

    site: int | str
    symbol: str
    cell: Translation | None = None

    def __post_init__(self) -> None:
        _check_site(self)
        object.__setattr__(self, "symbol", check_type(self.symbol))


@dataclass(frozen=True, init=False)
class Interstitial:
    """An element or ion type `symbol` added at a fractional `position`, which may lie outside the cell.

    `symbol` may be the `Atoms` of a molecule, which is added as it is oriented, with its centre there. It
    then becomes the formula, and `molecule` holds each atom's type and offset in Å.
    """

    symbol: str
    position: tuple[float, float, float]
    molecule: Shape

    def __init__(self, symbol: str | Atoms, position: Sequence[float], *, molecule: Shape = ()) -> None:
        molecule = shape_of(symbol) if isinstance(symbol, Atoms) else molecule and shape_of(molecule)
        name = formula_of(row[0] for row in molecule) if molecule else check_type(symbol)
        numbers = _three_numbers(position, "The position of an interstitial", "(0.5, 0.5, 0.5)")
        object.__setattr__(self, "symbol", name)
        object.__setattr__(self, "position", tuple(numbers.tolist()))
        object.__setattr__(self, "molecule", molecule)


Defect = Vacancy | Substitution | Interstitial

_KINDS: dict[str, Any] = {"vacancy": Vacancy, "substitution": Substitution, "interstitial": Interstitial}


@dataclass(frozen=True, eq=False)
class Placement:
    """A defect in a host: the ions `removed` (atom index, translation) and `added` (type, position in Å).

    `centres` (m, 3) has one row per member, and `added_numbers` (m,) the atomic number put there, or 0.
    `notes` tell the user which site was taken, where a label or an index could be misunderstood.
    A molecule is one member. `molecules` has the ions of each that is removed, by the member's number.
    """

    name: str
    removed: tuple[HostIon, ...]
    added: tuple[tuple[str, Floats], ...]
    centres: Floats
    added_numbers: Integers
    notes: tuple[str, ...] = ()
    molecules: dict[int, list[HostIon]] = field(default_factory=dict)


def members(defect: Defect | Sequence[Defect]) -> list[Defect]:
    """A defect or a complex as a list."""
    found: list[Any] = list(defect) if isinstance(defect, list | tuple) else [defect]
    for member in found:
        if not isinstance(member, Defect):
            raise TypeError(
                f"A defect is a Vacancy, Substitution or Interstitial, or a list of them, not {member!r}."
            )
    return found


def defect_to_data(defect: Defect | Sequence[Defect]) -> list[dict[str, Any]]:
    """A defect or a complex as plain data for JSON."""
    return [
        {"kind": next(name for name, kind in _KINDS.items() if isinstance(member, kind))}
        | {key: _listed(value) for key, value in asdict(member).items() if key != "molecule" or value}
        for member in members(defect)
    ]


def _listed(value: object) -> object:
    return [_listed(item) for item in value] if isinstance(value, tuple) else value


def defect_from_data(description: Iterable[dict[str, Any]]) -> list[Defect]:
    """The inverse of `defect_to_data`."""
    try:
        return [
            _KINDS[entry["kind"]](**{key: value for key, value in entry.items() if key != "kind"})
            for entry in description
        ]
    except (KeyError, TypeError) as error:
        raise ValueError(f"{description!r} does not describe a list of defects.") from error


def other_than(ions: Ions, excluded: Iterable[HostIon]) -> NDArray[np.bool_]:
    """Which of the ions are not among the excluded."""
    keep = np.ones(len(ions), dtype=bool)
    for index, cell in excluded:
        keep &= (ions.index != index) | (ions.cells != cell).any(axis=1)
    return keep


def molecule_at(host: Atoms, ion: HostIon) -> tuple[list[HostIon], Floats]:
    """The ions of the molecule that holds an ion, that one first, and their centre in Å."""
    if molecule_numbers(host)[ion[0]] < 0:
        raise ValueError(
            f"{atom_labels(host)[ion[0]]} (atom {ion[0]}) is in no molecule of this model; name an atom that "
            "is, or list a vacancy for each atom to remove."
        )
    whole = whole_molecules(host, np.array([ion[0]]), np.array([ion[1]]))
    others = whole[other_than(whole, [ion])]
    rest = [
        (index, (i, j, k))
        for index, (i, j, k) in zip(others.index.tolist(), others.cells.tolist(), strict=True)
    ]
    return [ion, *rest], whole.positions.mean(axis=0)


def removed_by(host: Atoms, member: Defect, centre: Floats) -> list[HostIon]:
    """The ions that a member of a defect took away, given the `centre` (3,) at which `place` put it."""
    if isinstance(member, Interstitial):
        return []
    is_molecule = isinstance(member, Vacancy) and member.molecule
    if is_molecule and MOLECULES not in host.arrays:
        raise ValueError("This result does not record its host's molecules; relax the defect again.")
    centres: Atoms = host.copy()
    if is_molecule:
        centres.positions += offsets_to_centres(host)
    found = ions_near(centres, centre[None], COINCIDENT)
    if is_molecule:  # The centre of a ring or a cage may hold another ion.
        found = found[molecule_numbers(host)[found.index] >= 0]
    if not len(found):
        raise ValueError(f"The host has no site for {member} at {centre.round(3).tolist()} Å.")
    return [
        (index, tuple(cell)) for index, cell in zip(found.index.tolist(), found.cells.tolist(), strict=True)
    ]


def _formula(host: Atoms, ions: list[HostIon]) -> str:
    types = ion_types(host)
    return formula_of(types[index] for index, _ in ions)


def _broken_molecules(host: Atoms, vacated: list[HostIon], removed: tuple[HostIon, ...]) -> list[str]:
    """A note on each molecule from which a vacancy takes only a part."""
    numbers = molecule_numbers(host)
    molecules = (molecule_at(host, ion)[0] for ion in vacated if numbers[ion[0]] >= 0)
    return [
        f"The defect removes a part of a molecule, {_formula(host, ions)}, and leaves the rest with the "
        "same charges and terms; a vacancy with molecule=True removes it whole."
        for ions in molecules
        if not set(ions) <= set(removed)
    ]


def place(host: Atoms, defect: Defect | Sequence[Defect]) -> Placement:
    """Locate a defect or a complex in a host that has passed `check_structure`.

    An index, or any site with a `cell`, is that very ion. A label or an element is its first atom in the
    first member, and in later ones the free ion of that site with the least sum of distances to the earlier.
    """
    parts = members(defect)
    if not parts:
        return Placement("no defect", (), (), host.positions[:1].copy(), np.zeros(1, dtype=np.int64))
    # Members that name one very ion claim it first, so that the others cannot take it.
    ions: dict[int, HostIon] = {}
    for number, part in enumerate(parts):
        if not isinstance(part, Interstitial) and (isinstance(part.site, int) or part.cell is not None):
            ions[number] = int(find_site(host, part.site)[0]), part.cell or (0, 0, 0)
    elements = ["X" if isinstance(part, Vacancy) else element_of(_atoms_of(part)[0][0]) for part in parts]
    added_numbers = np.array([atomic_numbers[element] for element in elements])
    labels = atom_labels(host)
    centres = np.empty((len(parts), 3))
    names, added, molecules = [], [], dict[int, list[HostIon]]()
    for number, part in enumerate(parts):
        if isinstance(part, Interstitial):
            centres[number] = np.array(part.position) @ host.cell.array
            names.append(f"{part.symbol} interstitial")
        else:
            if number not in ions:
                candidates, taken = (
                    find_site(host, part.site),
                    list(chain(ions.values(), *molecules.values())),
                )
                ions[number] = _nearest(host, candidates, centres[:number], added_numbers[:number], taken)
            index, cell = ions[number]
            centres[number] = host.positions[index] + np.array(cell) @ host.cell.array
            label = labels[index]
            names.append(f"{label} vacancy" if isinstance(part, Vacancy) else f"{part.symbol} on {label}")
            if isinstance(part, Vacancy) and part.molecule:
                molecules[number], centres[number] = molecule_at(host, ions[number])
                names[-1] = f"{_formula(host, molecules[number])} vacancy at {label}"
        if not isinstance(part, Vacancy):
            added += [(name, centres[number] + offset) for name, *offset in _atoms_of(part)]
    removed = tuple(ion for number in sorted(ions) for ion in molecules.get(number, [ions[number]]))
    notes = [site_note(host, part.site, labels) for part in parts if not isinstance(part, Interstitial)]
    notes += _broken_molecules(host, [ions[n] for n in ions if isinstance(parts[n], Vacancy)], removed)
    distinct_notes = tuple(dict.fromkeys(filter(None, notes)))
    placement = Placement(
        " + ".join(names), removed, tuple(added), centres, added_numbers, distinct_notes, molecules
    )
    _check_overlap(host, placement, labels)
    return placement


def _atoms_of(part: Substitution | Interstitial) -> Shape:
    """What a member adds, around its centre."""
    return (isinstance(part, Interstitial) and part.molecule) or ((part.symbol, 0.0, 0.0, 0.0),)


def _nearest(
    host: Atoms, candidates: Integers, earlier: Floats, added_numbers: Integers, taken: list[HostIon]
) -> HostIon:
    """The image of the `candidates`, not yet `taken`, with the least sum of distances to `earlier` (m, 3)."""
    if not len(earlier):
        free = [index for index in candidates.tolist() if (index, (0, 0, 0)) not in taken]
        if free:
            return free[0], (0, 0, 0)
        earlier, added_numbers = host.positions[candidates[:1]], np.zeros(1, dtype=np.int64)

    def wanted(found: Ions) -> NDArray[np.bool_]:
        return np.isin(found.index, candidates) & other_than(found, taken)

    # The best ion is no further from the nearest member than the mean distance of any other from them all.
    reach = distances(nearest_ions(host, earlier, 1, wanted).positions, earlier).mean(axis=1).min()
    ions = ions_near(host, earlier, min(reach, 30.0) + 0.1)
    ions = ions[wanted(ions)] if wanted(ions).any() else nearest_ions(host, earlier, 1, wanted)
    ions = ions[shell_numbers(distances(ions.positions, earlier).sum(axis=1)) == 0]
    best = break_tie(host, earlier, added_numbers, ions.positions, 1)[0] if len(ions) > 1 else 0
    return int(ions.index[best]), tuple(ions.cells[best].tolist())


def _check_overlap(host: Atoms, placement: Placement, labels: list[str]) -> None:
    """Refuse a complex that removes an ion twice, or puts an ion on top of another."""
    for number, (index, cell) in enumerate(placement.removed):
        if (index, cell) in placement.removed[:number]:
            raise ValueError(
                f"The complex uses the site {labels[index]} (atom {index}) twice; choose another atom, or "
                "another image of it with cell=."
            )
    for number, (symbol, position) in enumerate(placement.added):
        ions = ions_near(host, position[None], COINCIDENT)
        under = [f"{labels[i]} (atom {i})" for i in ions.index[other_than(ions, placement.removed)]]
        under += [
            f"the added {other}"
            for other, where in placement.added[:number]
            if np.linalg.norm(where - position) < COINCIDENT
        ]
        if under:
            scaled = ", ".join(f"{round(x, 4) + 0:g}" for x in host.cell.scaled_positions(position))
            raise ValueError(
                f"The added {symbol} at ({scaled}) is coincident with {under[0]}; move it, or use a "
                "Substitution to replace an ion."
            )
