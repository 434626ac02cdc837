"""Ion types: names such as Ce_3+ that tell ions of one element apart, and their place in `Atoms`."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from .geometry import Indices

TYPES = "ion_types"
"""Name of the per-atom array that holds ion types."""

_NAME = re.compile(r"([A-Z][a-z]?)(?![A-Za-z])\S*")  # A symbol, then no letter and no space.
_OXIDATION_STATE = re.compile(r"[A-Z][a-z]?_?((\d(\.\d+)?)?[+-]|[+-]\d)")
_BLANKS = ("", "0")  # What ASE gives an appended atom, in an array of text and in one of objects.
_PER_TYPE = 1000  # Above every atomic number.


def element_of(name: str) -> str:
    """The element of an ion type, as Ce of Ce_3+. Empty if the name is not a type's."""
    match = _NAME.fullmatch(name)
    if match is None or not name.isprintable():
        return ""
    is_element = atomic_numbers.get(match[1], 0) > 0  # ASE's X is 0.
    return match[1] if is_element else ""


def check_type(name: object) -> str:
    """Return `name` if it is an element's symbol, alone or with a suffix."""
    if not isinstance(name, str):
        raise TypeError(f"An element is given by its symbol, such as 'Y', not by {name!r}.")
    if not element_of(name):
        proper = name.strip().capitalize()
        advice = f"write {proper!r}" if element_of(proper) else "give one such as 'Y', 'Li' or 'Ce_3+'"
        raise ValueError(f"{name!r} is not a chemical symbol or an ion type; {advice}.")
    return str(name)


def oxidation_state(name: str) -> float | None:
    """The state that a type's name spells, as 3 for Ce_3+, Ce3+ or Ce+3; None if it spells none."""
    match = _OXIDATION_STATE.fullmatch(name)
    if match is None:
        return None
    size = float(match[1].strip("+-") or 1)
    return -size if "-" in match[1] else size


def stored_types(atoms: Atoms) -> list[str]:
    """The array of types, unchecked; empty if there is none. A frame of a trajectory has it in `info`."""
    stored = atoms.arrays.get(TYPES, atoms.info.get(TYPES))
    return [] if stored is None else list(map(str, np.ravel(stored).tolist()))


def given_types(atoms: Atoms) -> list[str]:
    """Each atom's stored type, checked as `ion_types` describes; an empty string for an atom without one."""
    stored = stored_types(atoms)
    elements = {name: element_of(name) for name in set(stored) if name not in _BLANKS}
    if not elements:
        return [""] * len(atoms)

    def report(fault: str) -> None:
        if any(oxidation_state(name) is None for name in elements):
            raise ValueError(f"{fault}; correct that with set_ion_types(atoms, types).")
        warnings.warn(f"{fault}, so the element alone counts.", stacklevel=4)

    if len(stored) != len(atoms):
        report(f"There are {len(stored)} ion types for {len(atoms)} atoms")
        return [""] * len(atoms)
    symbols = atoms.get_chemical_symbols()
    for atom, (name, symbol) in enumerate(zip(stored, symbols, strict=True)):
        if name in elements and elements[name] != symbol:
            report(f"Atom {atom} is {symbol} but has the ion type {name!r}")
            break
    return [name if elements.get(name) == s else "" for name, s in zip(stored, symbols, strict=True)]


def ion_types(atoms: Atoms) -> list[str]:
    """The type of each atom: its entry in `atoms.arrays["ion_types"]`, or else its element.

    Args:
        atoms: Any structure.

    Returns:
        One name for each atom, such as "O" or "Ce_3+".

    Raises:
        ValueError: If an atom has the type of another element. If all types are oxidation states, which a
            CIF gives unasked, an atom whose element has been changed only loses its state, with a warning.
    """
    symbols: list[str] = atoms.get_chemical_symbols()
    return [name or symbol for name, symbol in zip(given_types(atoms), symbols, strict=True)]


def set_ion_types(atoms: Atoms, types: Iterable[str]) -> None:
    """Give each atom a type, and the element of that type. If all are plain elements, no array is kept.

    Args:
        atoms: The structure, which is changed in place.
        types: One name for each atom: an element's symbol, alone or with a suffix, such as "O" or "Ce_3+".

    Raises:
        TypeError: If the structure is not ASE's `Atoms`.
        ValueError: If a name is no ion type, or their number is not that of the atoms.
    """
    if not isinstance(atoms, Atoms):
        raise TypeError(
            f"set_ion_types changes ase.Atoms in place, not a {type(atoms).__name__}; "
            "call it on atoms = crystal(structure)."
        )
    names = [str(name) for name in types]
    if len(names) != len(atoms):
        raise ValueError(f"Give one ion type for each of the {len(atoms)} atoms, not {len(names)}.")
    numbers = {name: atomic_numbers[element_of(check_type(name))] for name in set(names)}
    atoms.numbers = [numbers[name] for name in names]
    atoms.arrays.pop(TYPES, None)
    atoms.info.pop(TYPES, None)
    if any(name not in atomic_numbers for name in numbers):
        # Of objects, because an array of text would cut short a longer name that is put in later.
        atoms.arrays[TYPES] = np.array(names, dtype=object)


def typed_atoms(types: Iterable[str], **arguments: object) -> Atoms:
    """Atoms of the given types; the other `arguments` are those of `Atoms`."""
    names = list(types)
    atoms = Atoms(numbers=np.zeros(len(names), dtype=int), **arguments)
    set_ion_types(atoms, names)
    return atoms


def type_numbers(atoms: Atoms) -> Indices:
    """(N,) a whole number for each atom's type: the atomic number, plus 1000 for each earlier type of it."""
    if TYPES not in atoms.arrays and TYPES not in atoms.info:
        return np.array(atoms.numbers, dtype=np.int64)
    names, index = np.unique(ion_types(atoms), return_inverse=True)
    elements = [element_of(name) for name in names]
    earlier = np.array([elements[:k].count(element) for k, element in enumerate(elements)], dtype=np.int64)
    return np.asarray(atoms.numbers + _PER_TYPE * earlier[index], dtype=np.int64)


@contextmanager
def types_in_info(atoms: Atoms | None) -> Iterator[None]:
    """Copy the types to `atoms.info` for a while: ASE's trajectories keep that, and drop the array."""
    if atoms is None or TYPES not in atoms.arrays:
        yield
        return
    atoms.info[TYPES] = atoms.arrays[TYPES].astype(str).tolist()
    try:
        yield
    finally:
        atoms.info.pop(TYPES, None)
