"""Symmetry-distinct sites and their labels."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from ase import Atoms

from .._base import Note, NoteKind
from .._base.crystals import Indices, distances, ion_types, nearest_ions, symmetry, wyckoff_letters
from ._checks import COINCIDENT, LABELS, check_structure, is_element
from ._foreign import AnyStructure, as_atoms

# Beyond this a structure is disordered, and its sites are simply numbered in the order of their atoms.
_MANY_SITES = 100
# A bond is this many times the shortest at most. An element's second shell is nearer: 1.15 times in bcc.
_LONGEST_BOND_IN_COMPOUND = 1.2
_LONGEST_BOND_IN_ELEMENT = 1.1
_MOST_BONDS = 16  # As in the Frank-Kasper phases
_LABELS_NAMED = 12  # In one message

INDEX_NOT_LABEL = NoteKind(
    "index, not label",
    "{index} is taken as the index of an atom of the site {site}, not as the label '{index}'.",
)
WHICH_SITE = NoteKind(
    "which site", "{label} is atom {atom}, on the site {site} (coordination {coordination}){labels}.{others}"
)


@dataclass(frozen=True)
class Site:
    """A set of atoms that the crystal's symmetry makes equivalent.

    Attributes:
        label: Its name, such as "O1", which a `Vacancy` or a `Substitution` takes.
        symbol: The element.
        index: The first of its atoms.
        indices: All its atoms in the given cell.
        multiplicity: Their number.
        wyckoff: The Wyckoff letter on the space group's standard axes.
        coordination: The number of atoms of other elements within 1.2 times the distance to the nearest of
            them. In an element, that of all atoms within 1.1 times.
        ion_type: The element with any suffix, such as "Ce_3+".
    """

    label: str
    symbol: str
    index: int
    indices: tuple[int, ...]
    multiplicity: int
    wyckoff: str
    coordination: int
    ion_type: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ion_type", self.ion_type or self.symbol)


def sites(atoms: AnyStructure) -> list[Site]:
    """The symmetry-distinct sites of a crystal. Positions that agree to 0.01 Å count as equivalent.

    Labels from a file are kept, in `atoms.arrays["site_labels"]`. Without them, the sites of each element
    are numbered by rising coordination. If one label covers several sites, the first keeps it and the
    others become `O1_2`, `O1_3`. A site that has several labels is listed under its first.

    Args:
        atoms: A crystal in any cell: `Atoms`, a pymatgen `Structure` or a `PhonopyAtoms`.

    Returns:
        The sites, in the order of their first atoms.
    """
    atoms = as_atoms(atoms)
    check_structure(atoms)
    orbit = symmetry(atoms).orbit
    labels = atom_labels(atoms)
    letters = wyckoff_letters(atoms)
    types = ion_types(atoms)
    found = []
    for first in np.unique(orbit).tolist():
        indices = tuple(np.flatnonzero(orbit == first).tolist())
        site = Site(
            label=labels[first],
            symbol=atoms.symbols[first],
            index=first,
            indices=indices,
            multiplicity=len(indices),
            wyckoff=letters[first],
            coordination=_first_shell(atoms, first)[0],
            ion_type=types[first],
        )
        found.append(site)
    return found


def labelled(atoms: Atoms) -> Atoms:
    """A copy that carries its labels, so that they stay with their atoms when the structure changes."""
    copy: Atoms = atoms.copy()
    copy.arrays[LABELS] = np.array(atom_labels(atoms))
    return copy


def atom_labels(atoms: Atoms) -> list[str]:
    """The label of each atom. Atoms that share one are equivalent.

    Stored labels are kept. One that covers several distinct sites stays with the first, and the others get
    a suffix (O1, O1_2). Atoms without one are numbered within their element, by rising coordination.
    """
    orbit = symmetry(atoms).orbit.tolist()
    symbols = atoms.get_chemical_symbols()
    stored = _stored_labels(atoms)
    # Atoms with one stored label on one site get one name. A site is known by its first atom.
    groups = list(dict.fromkeys(zip(stored, orbit, strict=True)))
    sites_with_label = Counter(label for label, _ in groups)
    taken = set(stored)

    def unused(stem: str, numbers: Iterator[int]) -> str:
        name = next(f"{stem}{n}" for n in numbers if f"{stem}{n}" not in taken)
        taken.add(name)
        return name

    names: dict[tuple[str, int], str] = {}
    unnamed = []
    suffixes: dict[str, Iterator[int]] = {}
    for label, first in groups:
        only_the_symbol = label == symbols[first] and sites_with_label[label] > 1
        if not label or only_the_symbol or _names_other_element(label, symbols[first]):
            unnamed.append((label, first))
        elif label in suffixes:
            names[label, first] = unused(f"{label}_", suffixes[label])
        else:
            names[label, first] = label
            suffixes[label] = count(2)
    if len(unnamed) <= _MANY_SITES:
        unnamed.sort(key=lambda group: _first_shell(atoms, group[1]))
    counters = {symbol: count(1) for symbol in set(symbols)}
    for label, first in unnamed:
        names[label, first] = unused(symbols[first], counters[symbols[first]])
    return [names[group] for group in zip(stored, orbit, strict=True)]


def _stored_labels(atoms: Atoms) -> list[str]:
    """The label that each atom came with, or an empty string."""
    stored = [str(label) for label in atoms.arrays.get(LABELS, [""] * len(atoms))]
    # A type that looks like a label, as O2, serves as one: numbering might give its name to another site.
    for atom, (name, symbol) in enumerate(zip(ion_types(atoms), atoms.get_chemical_symbols(), strict=True)):
        if not stored[atom] and name.removeprefix(symbol).isdecimal():
            stored[atom] = name
    return stored


def find_site(host: Atoms, site: int | str) -> Indices:
    """The atoms that an index, a label, or an element or type with one distinct site stands for."""
    if isinstance(site, int):
        if not -len(host) <= site < len(host):
            raise ValueError(f"The host has no atom {site}; its indices run from 0 to {len(host) - 1}.")
        return np.array([site % len(host)])
    labels = atom_labels(host)
    types = ion_types(host)
    names = types if site in types else host.get_chemical_symbols()
    ions = np.flatnonzero(np.array(names) == site)
    # The two sublattices of an antiferromagnet count as one site here.
    has_one_site = ions.size > 0 and (symmetry(host, either_spin=True).orbit[ions] == ions[0]).all()
    if site in labels and not (has_one_site and is_element(site)):
        return np.flatnonzero(np.array(labels) == site)
    if has_one_site:
        return ions

    orbit = symmetry(host).orbit
    offered = [
        labels[first] if is_element(types[first]) else f"{labels[first]} ({types[first]})"
        for first in np.unique(orbit[ions] if ions.size else orbit)
    ]
    listed = _listed(offered)
    if ions.size:
        raise ValueError(f"The host has {len(offered)} distinct {site} sites; choose one of {listed}.")
    raise ValueError(f"The host has no site {site!r}; choose one of {listed}, or give an atom index.")


def site_note(host: Atoms, site: int | str, labels: list[str]) -> Note | None:
    """A note on which site is meant, if the atoms' `labels` could lead the user to expect another."""
    atom = int(find_site(host, site)[0])
    if isinstance(site, int):
        is_another_label = str(site) in labels and labels[atom] != str(site)
        return INDEX_NOT_LABEL(index=site, site=labels[atom]) if is_another_label else None
    if site != labels[atom]:
        return None
    orbit = symmetry(host).orbit
    labels_of_site = list(dict.fromkeys(labels[other] for other in np.flatnonzero(orbit == orbit[atom])))
    has_split = any(re.fullmatch(rf"{re.escape(site)}_\d+", label) for label in set(labels))
    if len(labels_of_site) == 1 and not has_split:
        return None
    sites_of_element = np.unique(orbit[host.numbers == host.numbers[atom]])
    others = [labels[first] for first in sites_of_element if first != orbit[atom]]
    return WHICH_SITE(
        label=site,
        atom=atom,
        site=labels_of_site[0],
        coordination=_first_shell(host, atom)[0],
        labels=f", which has the labels {_listed(labels_of_site)}" if len(labels_of_site) > 1 else "",
        others=f" Other {host.symbols[atom]} sites: {_listed(others)}." if others else "",
    )


def _listed(labels: list[str]) -> str:
    named = ", ".join(labels[:_LABELS_NAMED])
    left_out = len(labels) - _LABELS_NAMED
    return f"{named} and {left_out} more" if left_out > 0 else named


def _names_other_element(label: str, symbol: str) -> bool:
    """Whether a label is left over from before the atom's element was changed, as Zr1 on Hf.

    B, Y and W are also the usual names of sites in perovskites and garnets, and of water.
    """
    match = re.fullmatch(r"([A-Z][a-z]?)[\d_]*", label)
    return match is not None and is_element(match[1]) and match[1] not in (symbol, "B", "Y", "W")


def _first_shell(atoms: Atoms, index: int) -> tuple[int, float]:
    """The coordination of an atom and its mean bond length, rounded so that noise cannot order sites."""
    centre = atoms.positions[[index]]
    is_partner = atoms.numbers != atoms.numbers[index]
    longest = _LONGEST_BOND_IN_COMPOUND
    if not is_partner.any():
        is_partner = np.ones(len(atoms), dtype=bool)
        longest = _LONGEST_BOND_IN_ELEMENT
    ions = nearest_ions(atoms, centre, _MOST_BONDS, lambda found: is_partner[found.index])
    lengths = distances(ions.positions, centre)[:, 0]
    lengths = lengths[lengths > COINCIDENT]
    bonds = lengths[lengths < longest * lengths.min()]
    return len(bonds), round(float(bonds.mean()), 3)
