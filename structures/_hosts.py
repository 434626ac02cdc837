"""Bundled host crystals, and the one entry point for a host by name or by file."""

import os
import tomllib
import warnings
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import chemical_symbols, reference_states

from .._base.crystals import setting_operations
from ._checks import check_structure
from ._expansion import crystal_from_sites
from ._foreign import AnyStructure, as_atoms
from ._formats.entries import Entry
from ._formats.reading import read_checked, split_entry
from ._sites import labelled

_LIKE_A_NAME = 0.8  # difflib's similarity for one wrong letter in five


@dataclass(frozen=True)
class BundledHost:
    """An entry of hosts.toml: `cell` is a, b, c (Å), α, β, γ (°), and `sites` are fractional by label."""

    description: str
    source: str
    hall_number: int
    cell: list[float]
    sites: dict[str, list[float]]

    def build(self) -> Atoms:
        """All the atoms of the conventional cell."""
        labels = list(self.sites)
        points = np.array(list(self.sites.values()))
        symbols = [label.rstrip("0123456789") for label in labels]
        operations = setting_operations(self.hall_number)
        return crystal_from_sites(symbols, labels, points, operations, Cell.fromcellpar(self.cell).array)


@cache
def bundled_hosts() -> dict[str, BundledHost]:
    """The bundled hosts by name."""
    data = tomllib.loads(Path(__file__).with_name("hosts.toml").read_text(encoding="utf-8"))
    return {name: BundledHost(**entry) for name, entry in data.items()}


@cache
def elemental_hosts() -> dict[str, str]:
    """The lattice of each element that ASE knows as an fcc, bcc, hcp or diamond crystal."""
    states = dict(zip(chemical_symbols, reference_states, strict=False))
    lattices = {
        symbol: state["symmetry"] for symbol, state in states.items() if state and "basis" not in state
    }
    return {symbol: kind for symbol, kind in lattices.items() if kind in ("fcc", "bcc", "hcp", "diamond")}


def _element(symbol: str) -> Atoms:
    """An element's crystal in its conventional cell, with a magnetic moment if it is a ferromagnet."""
    from ase.build import bulk

    return labelled(bulk(symbol, cubic=elemental_hosts()[symbol] != "hcp"))


def crystal(
    name_or_path: str | os.PathLike[str] | AnyStructure, *, format: str | None = None, entry: Entry = None
) -> Atoms:
    """A host crystal: a bundled one, an element's, the one in a file, or one from pymatgen or phonopy.

    Every function that takes a host also takes a pymatgen `Structure` or a `PhonopyAtoms` directly, and
    reads it as this one does. Site labels, masses and magnetic moments are kept. Oxidation states become
    ion types, such as `Fe_3+`. Of pymatgen's other site properties only `charge`, `tags` and `ion_types`
    are kept. phonopy's lengths must be in Å, which they are not for a code that works in bohr.

    All atoms of a host relax, so selective dynamics and other flags that hold atoms fixed in a file or a
    `Structure` are left out, with a warning.

    Args:
        name_or_path: One of these:

            - The name of a bundled host, in any case, such as "MgO". It comes in its conventional cell.
            - The symbol of a metal or a semiconductor, such as "Cu" or "Si".
            - The path of a file that `read_structure` can read.
            - A pymatgen `Structure`, a `PhonopyAtoms`, or `Atoms`, which are copied.
        format: A file's format, as in `read_structure`.
        entry: Which of a file's structures to take, as in `read_structure`.

    Returns:
        Atoms that are periodic in three directions.

    Raises:
        ValueError: If the name is unknown, a site is partly occupied or shared, or it is no crystal.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        atoms: Atoms = as_atoms(name_or_path).copy()
        if format is not None or entry is not None:
            raise ValueError("The structure is not a file, so leave format= and entry= out.")
        check_structure(atoms)
        return atoms
    if isinstance(name_or_path, str):
        named = _named_host(name_or_path, entry)
        if named is not None:
            return named
    atoms = read_checked(name_or_path, format, entry, periodic=True)
    if atoms.constraints:
        warnings.warn(
            f"{name_or_path} holds some atoms fixed, but all atoms of a host relax, so those flags "
            "are left out. To keep them, relax a cell of your own: use read_structure and MINIM, or the "
            "command optimize.",
            stacklevel=2,
        )
        atoms.set_constraint()
    return atoms


def _named_host(name: str, entry: Entry) -> Atoms | None:
    """The bundled host or the element of this name, or None if the name is a file's."""
    hosts = {known.lower(): known for known in bundled_hosts()}
    key = name.lower()
    if key in hosts:
        if entry is not None:
            raise ValueError(f"{name} is a bundled host, not a file, so leave entry= out.")
        return bundled_hosts()[hosts[key]].build()
    path, _ = split_entry(name, entry)
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):
        return None
    if key.capitalize() in elemental_hosts():
        return _element(key.capitalize())
    similar = [lower for lower in hosts if key and key in lower]
    similar = similar or get_close_matches(key, hosts, n=1, cutoff=_LIKE_A_NAME)
    hint = f" (did you mean {' or '.join(hosts[lower] for lower in similar)}?)" if similar else ""
    raise ValueError(
        f"Unknown host {name!r}{hint}; give a structure file, an element such as Cu, "
        f"or one of {', '.join(bundled_hosts())}."
    )
