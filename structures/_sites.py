"""Symmetry-distinct sites and their labels."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from ase import Atoms

from .._base.crystals import Integers, distances, ion_types, nearest_ions, symmetry, wyckoff_letters
from ._checks import COINCIDENT, LABELS, check_structure, is_element
from ._foreign import AnyStructure, as_atoms

# Beyond this a structure is disordered, and its sites are simply numbered in the order of their atoms.
_MANY_SITES = 100


@dataclass(frozen=True)
class Site:
    """A set of equivalent atoms.

    `index` is the first of `indices`, `multiplicity` their number in the given cell, and `wyckoff` the
    Wyckoff letter on the group's standard axes. `coordination` counts the atoms of other elements within
    1.2 times the distance to the nearest of them (in an element: all atoms within 1.1 times). `symbol` is
    the element, and `ion_type` the same with any suffix.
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
    stored = [str(label) for label in atoms.arrays.get(LABELS, [""] * len(atoms))]
    # A type that looks like a label, as O2, serves as one: numbering might give its name to another site.
    for atom, name in enumerate(ion_types(atoms)):
        if not stored[atom] and name.removeprefix(symbols[atom]).isdecimal():
            stored[atom] = name
    # Atoms with one stored label on one site get one name. A site is known by its first atom.
    names = dict.fromkeys(zip(stored, orbit, strict=True), "")
    sites_with_label = Counter(label for label, _ in names)
    taken = set(stored)

    def unused(stem: str, numbers: Iterator[int]) -> str:
        name = next(f"{stem}{n}" for n in numbers if f"{stem}{n}" not in taken)
        taken.add(name)
        return name

    unnamed = []
    suffixes: dict[str, Iterator[int]] = {}
    for label, first in names:
        only_the_symbol = label == symbols[first] and sites_with_label[label] > 1
        if not label or only_the_symbol or _names_other_element(label, symbols[first]):
            unnamed.append((label, first))
        else:
            names[label, first] = unused(f"{label}_", suffixes[label]) if label in suffixes else label
            suffixes.setdefault(label, count(2))
    if len(unnamed) <= _MANY_SITES:
        unnamed.sort(key=lambda key: _first_shell(atoms, key[1]))
    counters = {symbol: count(1) for symbol in set(symbols)}
    for label, first in unnamed:
        names[label, first] = unused(symbols[first], counters[symbols[first]])
    return [names[key] for key in zip(stored, orbit, strict=True)]


def find_site(host: Atoms, site: int | str) -> Integers:
    """The atoms that an index, a label, or an element or type with one distinct site stands for."""
    if isinstance(site, int):
        if not -len(host) <= site < len(host):
            raise ValueError(f"The host has no atom {site}; its indices run from 0 to {len(host) - 1}.")
        return np.array([site % len(host)])
    labels = atom_labels(host)
    orbit = symmetry(host).orbit
    types = ion_types(host)
    ions = np.flatnonzero(np.array(types) == site if site in types else np.array(host.symbols) == site)
    has_one_site = ions.size and (symmetry(host, either_spin=True).orbit[ions] == ions[0]).all()
    if site in labels and not (has_one_site and is_element(site)):
        return np.flatnonzero(np.array(labels) == site)
    if has_one_site:
        return ions
    offered = [
        labels[first] + ("" if is_element(types[first]) else f" ({types[first]})")
        for first in np.unique(orbit[ions] if ions.size else orbit)
    ]
    listed = _listed(offered)
    if ions.size:
        raise ValueError(f"The host has {len(offered)} distinct {site} sites; choose one of {listed}.")
    raise ValueError(f"The host has no site {site!r}; choose one of {listed}, or give an atom index.")


def site_note(host: Atoms, site: int | str, labels: list[str]) -> str | None:
    """A sentence on which site is meant, if the atoms' `labels` could lead the user to expect another."""
    orbit = symmetry(host).orbit
    first = int(find_site(host, site)[0])
    if isinstance(site, int):
        label = labels[first]
        if str(site) not in labels or label == str(site):
            return None
        return f"{site} is taken as the index of an atom of the site {label}, not as the label '{site}'."
    if site != labels[first]:
        return None
    aliases = list(dict.fromkeys(labels[atom] for atom in np.flatnonzero(orbit == orbit[first])))
    parts = [label for label in dict.fromkeys(labels) if re.fullmatch(rf"{re.escape(site)}_\d+", label)]
    if len(aliases) == 1 and not parts:
        return None
    note = f"{site} is atom {first}, on the site {aliases[0]} (coordination {_first_shell(host, first)[0]})"
    if len(aliases) > 1:
        note += f", which has the labels {_listed(aliases)}"
    same_element = np.unique(orbit[host.numbers == host.numbers[first]])
    others = [labels[atom] for atom in same_element if atom != orbit[first]]
    return note + (f". Other {host.symbols[first]} sites: {_listed(others)}." if others else ".")


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:12]) + (f" and {len(labels) - 12} more" if len(labels) > 12 else "")


def _names_other_element(label: str, symbol: str) -> bool:
    """Whether a label is left over from before the atom's element was changed, as Zr1 on Hf.

    B, Y and W are also the usual names of sites in perovskites and garnets, and of water.
    """
    match = re.fullmatch(r"([A-Z][a-z]?)[\d_]*", label)
    return match is not None and is_element(match[1]) and match[1] not in (symbol, "B", "Y", "W")


def _first_shell(atoms: Atoms, index: int) -> tuple[int, float]:
    """The coordination of an atom and its mean bond length, rounded so that noise cannot order sites."""
    centre = atoms.positions[[index]]
    unlike = atoms.numbers != atoms.numbers[index]
    partners, reach = (unlike, 1.2) if unlike.any() else (~unlike, 1.1)
    ions = nearest_ions(atoms, centre, 16, lambda found: partners[found.index])
    lengths = distances(ions.positions, centre)[:, 0]
    lengths = lengths[lengths > COINCIDENT]
    bonds = lengths[lengths < reach * lengths.min()]
    return len(bonds), round(float(bonds.mean()), 3)
