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
from ._expansion import crystal_from_sites
from ._formats.entries import Entry
from ._formats.reading import read_checked, split_entry
from ._sites import labelled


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
        labels, points = list(self.sites), np.array(list(self.sites.values()))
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


def crystal(name_or_path: str | os.PathLike[str], *, format: str | None = None, entry: Entry = None) -> Atoms:
    """A bundled host in its conventional cell, or the crystal in a structure file.

    A string that is the name of a bundled host, in any case, means that host. The symbol of a metal or of
    a semiconductor, such as Cu or Si, means its crystal. `format` and `entry` are as in `read_structure`.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        raise TypeError(f"crystal takes a host's name or a file's path, not {type(name_or_path).__name__}.")
    if isinstance(name_or_path, str):
        hosts = {name.lower(): name for name in bundled_hosts()}
        key = name_or_path.lower()
        if key in hosts:
            if entry is not None:
                raise ValueError(f"{name_or_path} is a bundled host, not a file, so leave entry= out.")
            return bundled_hosts()[hosts[key]].build()
        path = split_entry(name_or_path, entry)[0]
        if not path.suffix and len(path.parts) < 2 and not os.path.isfile(path):
            if key.capitalize() in elemental_hosts():
                return _element(key.capitalize())
            close = [name for lower, name in hosts.items() if key and key in lower]
            close = close or [hosts[lower] for lower in get_close_matches(key, hosts, n=1, cutoff=0.8)]
            hint = f" (did you mean {' or '.join(close)}?)" if close else ""
            raise ValueError(
                f"Unknown host {name_or_path!r}{hint}; give a structure file, an element such as Cu, "
                f"or one of {', '.join(bundled_hosts())}."
            )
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
