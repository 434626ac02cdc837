"""The cell and the table of atom sites of a CIF, before any symmetry is applied."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from ase.cell import Cell

from ..._base.crystals import Floats, element_of
from .._checks import check_occupancy, check_size
from .cif_syntax import UNKNOWN, DataBlock, as_number
from .elements import element_of_site, parse_formula, type_of_site
from .text import warn

CELL_TAGS = [f"_cell_length_{x}" for x in "abc"] + [f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")]
TYPE_TAG = "_atom_site_minim_relax_ion_type"  # Our own column, since not every type is an oxidation state.


@dataclass(frozen=True, eq=False)
class CifSites:
    """The occupied sites of a block, at `points` (n, 3), and what it says of them that can be checked.

    `multiplicities` (n,) and the number of formula `units` in the cell, Z, are NaN if they are not given.
    """

    labels: list[str]
    symbols: list[str]
    types: list[str]
    points: Floats
    cell: Floats | None
    multiplicities: Floats
    formula: dict[str, float]
    units: float


def _cell(block: DataBlock) -> Floats | None:
    """The cell (3, 3), with a along x and b in the xy plane, or None for a molecule."""
    if not any(tag.startswith("_cell_length") for tag in block.columns):
        return None
    numbers = np.concatenate([block.numbers(tag, ["the cell"]) for tag in CELL_TAGS])
    cosines = np.cos(np.radians(numbers[3:]))
    if numbers.min() < 0.01 or numbers[3:].max() >= 180 or 1 + 2 * cosines.prod() - cosines @ cosines < 1e-9:
        raise ValueError(f"The lengths and angles {numbers.tolist()} give a cell with no volume.")
    return np.asarray(Cell.fromcellpar(numbers).array)


def read_sites(block: DataBlock) -> CifSites:
    """The sites that hold an atom, at fractional points, or Cartesian ones if there is no cell."""
    cell = _cell(block)
    table = {tag: values for tag, values in block.columns.items() if tag.startswith("_atom_site_")}
    names = block.column("_atom_site_label", "_atom_site_type_symbol")
    if not names or any(len(values) != len(names) for values in table.values()):
        raise ValueError(
            "The columns of the atom sites are empty or differ in length; list them in one loop."
        )
    check_size(len(names), "The structure")
    labels = ["_".join(name.split()) for name in names]

    def column(*endings: str) -> list[str]:
        return block.column(*(f"_atom_site_{ending}" for ending in endings)) or ["?"] * len(labels)

    table["_atom_site_occupancy"] = ["1" if x in UNKNOWN else x for x in column("occupancy")]
    block.columns |= table
    occupancy = block.numbers("_atom_site_occupancy", labels)
    empty = (occupancy == 0) | (np.array(column("calc_flag")) == "dum")
    if empty.all():
        raise ValueError("Every site has an occupancy of 0; give the occupied ones 1.")
    if empty.any():
        warn(f"Empty sites of the CIF are left out: {', '.join(np.unique(np.array(labels)[empty])[:20])}.")
        block.columns |= {tag: np.array(values)[~empty].tolist() for tag, values in table.items()}
        labels, occupancy = np.array(labels)[~empty].tolist(), occupancy[~empty]
    check_occupancy(zip(labels, occupancy, strict=True))
    formula = parse_formula(block.value("_chemical_formula_sum") or "")
    symbols = [element_of_site(*site, formula) for site in zip(labels, column("type_symbol"), strict=True)]
    if "H" not in symbols and any(as_number(count) > 0 for count in column("attached_hydrogens")):
        warn("The CIF has hydrogens without positions (_atom_site_attached_hydrogens); they are left out.")
    stated = np.array([as_number(x) for x in column("site_symmetry_multiplicity", "symmetry_multiplicity")])
    units = as_number(block.value("_cell_formula_units_z"))
    types = _types(block, symbols)
    return CifSites(
        labels, symbols, types, _points(block, cell, labels), cell, stated, formula, units or np.nan
    )


def _types(block: DataBlock, symbols: list[str]) -> list[str]:
    """The ion type of each site: as we wrote it, or else its oxidation state."""
    if ours := block.column(TYPE_TAG):
        if [element_of(name) for name in ours] != symbols:
            raise ValueError(f"The ion types in {TYPE_TAG} are not those of the sites' elements.")
        return ours
    kinds, numbers = block.column("_atom_type_symbol"), block.column("_atom_type_oxidation_number")
    rows = set(zip(kinds, numbers, strict=False))
    states_of = Counter(kind for kind, _ in rows)  # A symbol that is listed with two states tells nothing.
    listed = {kind: as_number(number) for kind, number in rows if states_of[kind] == 1}
    names = block.column("_atom_site_type_symbol", "_atom_site_label")
    return [type_of_site(s, name, listed.get(name, 0.0)) for s, name in zip(symbols, names, strict=True)]


def _points(block: DataBlock, cell: Floats | None, labels: list[str]) -> Floats:
    fractional = "_atom_site_fract_x" in block.columns or "_atom_site_cartn_x" not in block.columns
    style = "fract" if fractional else "cartn"
    points = np.column_stack([block.numbers(f"_atom_site_{style}_{axis}", labels) for axis in "xyz"])
    if cell is None and fractional:
        raise ValueError(
            f"The sites {', '.join(labels[:8])} are fractional but there is no cell; add _cell_length_a "
            "and the other five."
        )
    if cell is None or fractional:
        return points
    # Cartesian axes are the usual ones (a along x, b in the xy plane) unless the file gives a transformation.
    for target in ("fract", "cartn"):
        tags = sorted(tag for tag in block.columns if re.match(f"_atom_sites_{target}_tran.*[123]", tag))
        if len(tags) in (9, 12) and block.column(*tags):
            numbers = np.concatenate([block.numbers(tag, ["the axes"]) for tag in tags])
            matrix, shift = numbers[:9].reshape(3, 3), numbers[9:] if len(tags) == 12 else 0
            if abs(np.linalg.det(matrix)) < 1e-15:
                raise ValueError(
                    f"The matrix that starts with {tags[0]} has no inverse; correct or remove it."
                )
            if target == "fract":
                return points @ matrix.T + shift
            return (points - shift) @ np.linalg.inv(matrix.T)
    return points @ np.linalg.inv(cell)
