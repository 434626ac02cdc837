"""Point defects, and where they fall in a host."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import atomic_numbers
from numpy.typing import NDArray

from .._base import Note, NoteKind
from .._base.crystals import (
    Array,
    Indices,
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
AxisFlags = tuple[bool, bool, bool]
HostIon = tuple[int, Translation]
"""An ion of the infinite crystal: an atom's index, and the lattice vectors by which it is moved."""

_MAX_CELLS = 10_000  # A defect that is further from the origin is a typing error.
_LONGEST_SEARCH = 30.0  # Å. Between members further apart than this, a new one goes near one of them.
_SEARCH_MARGIN = 0.1  # Å. It keeps ions that tie with the best inside the search.

BROKEN_MOLECULE = NoteKind(
    "broken molecule",
    "The defect removes a part of a molecule, {formula}, and leaves the rest with the same charges and "
    "terms; a vacancy with molecule=True removes it whole.",
)


def _three_numbers(value: object, name: str, example: str) -> Array:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (3,) or not (np.abs(numbers) <= _MAX_CELLS).all():
        raise ValueError(
            f"{name} must be three finite numbers within ±{_MAX_CELLS}, such as {example}, not {value!r}."
        )
    return numbers


def _three_flags(value: object) -> AxisFlags:
    flags = np.array(value, dtype=object)
    is_flag = [isinstance(flag, Integral | np.bool_) and flag in (0, 1) for flag in flags.flat]
    if flags.shape not in ((), (3,)) or not all(is_flag):
        raise ValueError(
            "fixed must be True, False, or three such flags for x, y and z, as in (True, False, False), not "
            f"{value!r}."
        )
    x, y, z = map(bool, np.broadcast_to(flags, 3))
    return x, y, z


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
    """An ion removed from its site. A list of defects is a complex.

    Attributes:
        site: An atom's index, a site's label such as "O1", or an element or ion type that has only one
            distinct site. An index means that very atom. The others mean the site's first atom; in a later
            member of a complex, unless `cell` is given, they mean the site's ion that is still there and
            has the least sum of distances to the earlier members. `Vacancy("2")` is a label, and
            `Vacancy(2)` an index.
        cell: Three whole numbers of lattice vectors by which the site is moved, for a complex that reaches
            beyond one cell.
        molecule: Whether to remove the whole molecule that holds the ion.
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
    """An ion replaced by one of another element or type.

    Attributes:
        site: An atom's index, a site's label, or an element or ion type, as in `Vacancy`.
        symbol: The element or the ion type that is put there, such as "Y" or "Ce_3+".
        cell: Three whole numbers of lattice vectors by which the site is moved.
    """

    site: int | str
    symbol: str
    cell: Translation | None = None

    def __post_init__(self) -> None:
        _check_site(self)
        object.__setattr__(self, "symbol", check_type(self.symbol))


@dataclass(frozen=True, init=False)
class Interstitial:
    """An ion or a molecule added between the host's ions.

    Attributes:
        symbol: An element or an ion type. The `Atoms` of a molecule may be given in its place. That is
            added as it is oriented, with its centre at the `position`, and `symbol` becomes its formula.
        position: Three fractions of the host's lattice vectors. It may lie outside the cell.
        molecule: For a molecule, each atom's type and its offset x, y, z from the centre in Å.
        fixed: Whether it stays at its position while all else relaxes. Give True, or a flag for each of the
            Cartesian x, y and z: (True, False, False) holds x alone, as GULP's `fix x` does. Its shell
            still relaxes, and a molecule is held by every atom.
    """

    symbol: str
    position: tuple[float, float, float]
    molecule: Shape
    fixed: AxisFlags

    def __init__(
        self,
        symbol: str | Atoms,
        position: Sequence[float],
        *,
        molecule: Shape = (),
        fixed: bool | Sequence[bool] = False,
    ) -> None:
        if isinstance(symbol, Atoms):
            molecule = shape_of(symbol)
        elif molecule:
            molecule = shape_of(molecule)
        name = formula_of(row[0] for row in molecule) if molecule else check_type(symbol)
        numbers = _three_numbers(position, "The position of an interstitial", "(0.5, 0.5, 0.5)")
        object.__setattr__(self, "symbol", name)
        object.__setattr__(self, "position", tuple(numbers.tolist()))
        object.__setattr__(self, "molecule", molecule)
        object.__setattr__(self, "fixed", _three_flags(fixed))

    def __repr__(self) -> str:
        fixed = f", fixed={self.fixed}" if any(self.fixed) else ""
        return (
            f"Interstitial(symbol={self.symbol!r}, position={self.position}, molecule={self.molecule}{fixed})"
        )


Defect = Vacancy | Substitution | Interstitial

_KINDS: dict[str, Any] = {"vacancy": Vacancy, "substitution": Substitution, "interstitial": Interstitial}


@dataclass(frozen=True, eq=False)
class Placement:
    """A defect or a complex of m members in a host. A molecule is one member.

    Attributes:
        name: Such as "Ca on Zr1 + O1 vacancy".
        removed: The host's ions that are taken out.
        added: The type of each ion that is put in, and its position (3,) in Å.
        centres: (m, 3) where each member is, in Å.
        added_numbers: (m,) the atomic number that is put on each centre, or 0.
        notes: On which site was taken, where a label or an index could be misunderstood.
        molecules: The ions of each molecule that is removed, by the number of its member.
        fixed: The axes along which an added ion is held, by its place in `added`.
    """

    name: str
    removed: tuple[HostIon, ...]
    added: tuple[tuple[str, Array], ...]
    centres: Array
    added_numbers: Indices
    notes: tuple[Note, ...] = ()
    molecules: dict[int, list[HostIon]] = field(default_factory=dict)
    fixed: dict[int, AxisFlags] = field(default_factory=dict)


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
    return [_member_to_data(member) for member in members(defect)]


def _member_to_data(member: Defect) -> dict[str, Any]:
    kind = next(name for name, kind in _KINDS.items() if isinstance(member, kind))
    data = {key: _listed(value) for key, value in asdict(member).items()}
    if not data.get("molecule"):
        data.pop("molecule", None)
    if isinstance(member, Interstitial) and not any(member.fixed):
        del data["fixed"]
    return {"kind": kind, **data}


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


def molecule_at(host: Atoms, ion: HostIon) -> tuple[list[HostIon], Array]:
    """The ions of the molecule that holds an ion, that one first, and their centre in Å."""
    atom, cell = ion
    if molecule_numbers(host)[atom] < 0:
        raise ValueError(
            f"{atom_labels(host)[atom]} (atom {atom}) is in no molecule of this model; name an atom that "
            "is, or list a vacancy for each atom to remove."
        )
    whole = whole_molecules(host, np.array([atom]), np.array([cell]))
    return [ion, *host_ions(whole[other_than(whole, [ion])])], whole.positions.mean(axis=0)


def host_ions(ions: Ions) -> list[HostIon]:
    """Each of the ions on its own."""
    return [
        (atom, (i, j, k)) for atom, (i, j, k) in zip(ions.index.tolist(), ions.cells.tolist(), strict=True)
    ]


def position_of(host: Atoms, ion: HostIon) -> Array:
    """(3,) in Å."""
    atom, cell = ion
    return np.asarray(host.positions[atom] + np.array(cell) @ host.cell.array)


def removed_by(host: Atoms, member: Defect, centre: Array) -> list[HostIon]:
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
    return host_ions(found)


def _formula(host: Atoms, ions: list[HostIon]) -> str:
    types = ion_types(host)
    return formula_of(types[index] for index, _ in ions)


def _broken_molecules(host: Atoms, vacated: list[HostIon], removed: tuple[HostIon, ...]) -> list[Note]:
    """A note on each molecule from which a vacancy takes only a part."""
    numbers = molecule_numbers(host)
    molecules = [molecule_at(host, (atom, cell))[0] for atom, cell in vacated if numbers[atom] >= 0]
    broken = [ions for ions in molecules if not set(ions) <= set(removed)]
    return [BROKEN_MOLECULE(formula=_formula(host, ions)) for ions in broken]


def place(host: Atoms, defect: Defect | Sequence[Defect], given_cell: Cell | None = None) -> Placement:
    """Locate a defect or a complex in a host that has passed `check_structure`.

    An index, or any site with a `cell`, is that very ion. A label or an element is its first atom in the
    first member, and in later ones the free ion of that site with the least sum of distances to the earlier.
    An error quotes fractions of the `given_cell`, which is the host's by default.
    """
    parts = members(defect)
    if not parts:
        return Placement("no defect", (), (), host.positions[:1].copy(), np.zeros(1, dtype=np.int64))
    added_numbers = np.array([_added_number(part) for part in parts])
    centres, ions, molecules = _locate(host, parts, added_numbers)
    labels = atom_labels(host)

    names = []
    removed: list[HostIon] = []
    added = []
    notes = []
    for number, part in enumerate(parts):
        if isinstance(part, Interstitial):
            names.append(f"{part.symbol} interstitial")
        else:
            label = labels[ions[number][0]]
            if isinstance(part, Substitution):
                names.append(f"{part.symbol} on {label}")
            elif part.molecule:
                names.append(f"{_formula(host, molecules[number])} vacancy at {label}")
            else:
                names.append(f"{label} vacancy")
            removed += molecules.get(number, [ions[number]])
            notes.append(site_note(host, part.site, labels))
        added += [(name, centres[number] + offset) for name, *offset in _added_atoms(part)]
    vacated = [ion for number, ion in ions.items() if isinstance(parts[number], Vacancy)]
    notes += _broken_molecules(host, vacated, tuple(removed))

    placement = Placement(
        name=" + ".join(names),
        removed=tuple(removed),
        added=tuple(added),
        centres=centres,
        added_numbers=added_numbers,
        notes=tuple(dict.fromkeys(note for note in notes if note)),
        molecules=molecules,
        fixed=_fixed_ions(parts),
    )
    _check_overlap(host, placement, labels, host.cell if given_cell is None else given_cell)
    return placement


def _locate(
    host: Atoms, parts: list[Defect], added_numbers: Indices
) -> tuple[Array, dict[int, HostIon], dict[int, list[HostIon]]]:
    """The members' centres (m, 3), and by their numbers the ion that each names and any molecule it takes."""
    # Members that name one very ion claim it first, so that the others cannot take it.
    ions: dict[int, HostIon] = {}
    for number, part in enumerate(parts):
        if not isinstance(part, Interstitial) and (isinstance(part.site, int) or part.cell is not None):
            ions[number] = int(find_site(host, part.site)[0]), part.cell or (0, 0, 0)
    centres = np.empty((len(parts), 3))
    molecules: dict[int, list[HostIon]] = {}
    for number, part in enumerate(parts):
        if isinstance(part, Interstitial):
            centres[number] = np.array(part.position) @ host.cell.array
            continue
        if number not in ions:
            candidates = find_site(host, part.site)
            taken = list(chain(ions.values(), *molecules.values()))
            ions[number] = _nearest(host, candidates, centres[:number], added_numbers[:number], taken)
        if isinstance(part, Vacancy) and part.molecule:
            molecules[number], centres[number] = molecule_at(host, ions[number])
        else:
            centres[number] = position_of(host, ions[number])
    return centres, ions, molecules


def _added_atoms(part: Defect) -> Shape:
    """What a member adds, around its centre."""
    if isinstance(part, Vacancy):
        return ()
    if isinstance(part, Interstitial) and part.molecule:
        return part.molecule
    return ((part.symbol, 0.0, 0.0, 0.0),)


def _fixed_ions(parts: list[Defect]) -> dict[int, AxisFlags]:
    """The axes along which each fixed ion is held, by its place among all that the members add."""
    added_by = [part for part in parts for _ in _added_atoms(part)]
    return {
        ion: part.fixed
        for ion, part in enumerate(added_by)
        if isinstance(part, Interstitial) and any(part.fixed)
    }


def _added_number(part: Defect) -> int:
    """The atomic number of the first atom that a member adds, or 0."""
    names = [name for name, *_ in _added_atoms(part)]
    return int(atomic_numbers[element_of(names[0])]) if names else 0


def _nearest(
    host: Atoms, candidates: Indices, earlier: Array, added_numbers: Indices, taken: list[HostIon]
) -> HostIon:
    """The image of the `candidates`, not yet `taken`, with the least sum of distances to `earlier` (m, 3)."""
    if not len(earlier):
        free = [index for index in candidates.tolist() if (index, (0, 0, 0)) not in taken]
        if free:
            return free[0], (0, 0, 0)
        # All in this cell are taken, so the nearest image to the first of them will do.
        earlier = host.positions[candidates[:1]]
        added_numbers = np.zeros(1, dtype=np.int64)

    def wanted(found: Ions) -> NDArray[np.bool_]:
        return np.isin(found.index, candidates) & other_than(found, taken)

    # The best ion is no further from the nearest member than the mean distance of any other from them all.
    reach = distances(nearest_ions(host, earlier, 1, wanted).positions, earlier).mean(axis=1).min()
    ions = ions_near(host, earlier, min(reach, _LONGEST_SEARCH) + _SEARCH_MARGIN)
    ions = ions[wanted(ions)] if wanted(ions).any() else nearest_ions(host, earlier, 1, wanted)
    sums = distances(ions.positions, earlier).sum(axis=1)
    tied = ions[shell_numbers(sums) == 0]
    if len(tied) > 1:
        tied = tied[break_tie(host, earlier, added_numbers, tied.positions, 1)]
    return host_ions(tied)[0]


def _check_overlap(host: Atoms, placement: Placement, labels: list[str], given_cell: Cell) -> None:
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
            scaled = ", ".join(f"{round(x, 4) + 0:g}" for x in given_cell.scaled_positions(position))
            raise ValueError(
                f"The added {symbol} at ({scaled}) is coincident with {under[0]}; move it, or use a "
                "Substitution to replace an ion."
            )
