"""Crystallographic Information Files.

ASE's reader is not used: it merges shared sites in silence, takes the standard setting for Pbnm or Fd-3m:2,
and reads the label CA1 as carbon.
"""

import math
import re
from collections import Counter

import numpy as np
from ase import Atoms

from ..._base.crystals import Array, Operations, typed_atoms
from .._checks import COINCIDENT, LABELS
from .._expansion import crystal_from_sites, multiplicities, shortest_offsets
from .cif_sites import CifSites, read_sites
from .cif_symmetry import IDENTITY, check_no_symmetry, group_name, listed_operations, named_operations
from .cif_syntax import DataBlock, blocks_with_sites
from .entries import Entry, choose_entry
from .text import warn

# Marks the files that we write, and holds the version of their labelling.
OUR_TAG = "_minim_relax_cif_version"
_FORMULA_TOLERANCE = 1.01  # The ratio by which a formula's rounded amounts may differ from the atoms'
_ATOMS_TRIED = 20  # Enough to show that a structure lacks a symmetry


def read_cif(lines: list[str], entry: Entry) -> Atoms:
    """One structure of a CIF, with its labels and oxidation states."""
    blocks = blocks_with_sites(lines)
    if not blocks:
        raise ValueError("There are no atom sites (_atom_site_label) in a data_ block.")
    block = DataBlock(blocks[choose_entry([name for name, _ in blocks], entry, prefix="data_")][1])
    sites = read_sites(block)
    cell = sites.cell
    operations = IDENTITY if cell is None else _operations(block, cell, sites)
    for contradiction in _contradictions(sites, operations):
        warn(f"{contradiction}; check the symmetry, and that no site is missing.")
    if block.column("_cell_modulation_dimension", "_cell_wave_vector_x"):
        warn("The CIF describes a modulated structure; only its average is read.")
    if cell is None:
        molecule = typed_atoms(sites.types, positions=sites.points)
        molecule.arrays[LABELS] = np.array(sites.labels)
        return molecule
    if OUR_TAG in block.columns and len(operations[0]) == 1:
        # Undo the numbering that made the labels unique (see writing.py).
        # Atoms are not wrapped, so that an atom's index and `cell=` mean the same ion as before.
        labels = [re.sub(r"\.\d+$|^[A-Z][a-z]?_\d+$", "", label) for label in sites.labels]
        return crystal_from_sites(sites.types, labels, sites.points, None, cell)
    return crystal_from_sites(sites.types, sites.labels, sites.points, operations, cell)


def _operations(block: DataBlock, cell: Array, sites: CifSites) -> Operations:
    """The listed operations, else those of the named group, else the identity."""
    listed = listed_operations(block, cell)
    named = named_operations(block, cell)
    if listed is not None:
        order = max((len(rotations) for rotations, _ in named.values()), default=0)
        # Too short a list is harmless where every atom of the cell is given; otherwise atoms are missing.
        if len(listed[0]) < order:
            atoms = crystal_from_sites(sites.types, sites.labels, sites.points, listed, cell)
            if not any(_has_symmetry(atoms, operations) for operations in named.values()):
                raise ValueError(
                    f"Only {len(listed[0])} of the {order} symmetry operations of {group_name(block)} are "
                    "listed; complete the list or remove it."
                )
        return listed
    if not named:
        check_no_symmetry(block)
        # Any symmetry would double the atoms on a general site, at the least.
        half_missing = _formula_units(sites, Counter(sites.symbols)) <= sites.units / 2
        if half_missing or (sites.multiplicities > 1).any():
            raise ValueError(
                "There is no space group, but Z or the multiplicities call for more atoms than are listed; "
                "add _space_group_name_H-M_alt or the symmetry operations."
            )
        return IDENTITY
    # Of two origins, the right one agrees with the formula and the multiplicities, or else gives Z exactly.
    choices = list(named.values())
    if len(choices) > 1:
        choices = [choice for choice in choices if not _contradictions(sites, choice)]
    if len(choices) > 1:
        choices = [x for x in choices if _formula_units(sites, _composition(sites, x)[1]) == sites.units]
    if len(choices) != 1:
        raise ValueError(
            f"The space group {group_name(block)} has two origins and the file does not say which it uses; "
            f"write {' or '.join(named)}, or list the symmetry operations."
        )
    return choices[0]


def _composition(sites: CifSites, operations: Operations) -> tuple[list[int], Counter[str]]:
    """The number of atoms on each site and of each element."""
    counts = [1] * len(sites.labels)
    if sites.cell is not None:
        counts = multiplicities(sites.points, operations, sites.cell).tolist()
    return counts, Counter(np.repeat(sites.symbols, counts).tolist())


def _contradictions(sites: CifSites, operations: Operations) -> list[str]:
    """Where the atoms that the operations give differ from the file's formula, Z and multiplicities."""
    counts, elements = _composition(sites, operations)
    given = f"The sites of the CIF give {_formula_text(elements)}"
    found = []
    units = [elements[symbol] / amount for symbol, amount in sites.formula.items()]
    most_units = max(units, default=0)
    if units and (elements.keys() != sites.formula.keys() or most_units > _FORMULA_TOLERANCE * min(units)):
        found.append(f"{given}, but its formula is {_formula_text(sites.formula, ' ')}")
    elif _formula_units(sites, elements) % sites.units > 0 or most_units > _FORMULA_TOLERANCE * sites.units:
        found.append(f"{given}, which is not its Z = {sites.units:g} formula units")
    known = sites.multiplicities > 0
    wrong = known & (sites.multiplicities != counts)
    # SHELXL writes the order of the site's symmetry under the tag of the multiplicity.
    are_orders = (sites.multiplicities * counts == len(operations[0]))[known].all()
    if wrong.any() and not are_orders:
        row = wrong.argmax()
        found.append(
            f"The site {sites.labels[row]} of the CIF has {counts[row]} atoms in the cell, but its "
            f"multiplicity is {sites.multiplicities[row]:g}"
        )
    return found


def _formula_units(sites: CifSites, elements: Counter[str]) -> int:
    """How many formula units the atoms make, to compare with Z."""
    units = [elements[symbol] / amount for symbol, amount in sites.formula.items() if symbol in elements]
    smallest = math.gcd(*elements.values())
    # pymatgen gives the whole cell as the formula, and counts the smallest units as Z.
    if not units or (round(max(units)) == 1 and smallest == sites.units):
        return smallest
    return round(max(units))


def _formula_text(amounts: Counter[str] | dict[str, float], separator: str = "") -> str:
    return separator.join(symbol if n == 1 else f"{symbol}{n:g}" for symbol, n in amounts.items())


def _has_symmetry(atoms: Atoms, operations: Operations) -> bool:
    """Whether the operations take the first atoms of a structure onto atoms of their element."""
    rotations, translations = operations
    scaled = atoms.get_scaled_positions()
    for point, number in zip(scaled[:_ATOMS_TRIED], atoms.numbers, strict=False):
        images = rotations @ point + translations
        _, gaps = shortest_offsets(images[:, None], scaled[atoms.numbers == number], atoms.cell.array)
        if gaps.min(axis=1).max() > COINCIDENT:
            return False
    return True
