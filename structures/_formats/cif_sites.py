"""The cell and the table of atom sites of a CIF, before any symmetry is applied."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np
from ase.cell import Cell

from ..._base.crystals import Array, element_of
from .._checks import abridged, check_occupancy, check_size
from .cif_syntax import UNKNOWN, DataBlock, as_number
from .elements import element_of_site, parse_formula, type_of_site
from .text import warn

CELL_TAGS = [f"_cell_length_{x}" for x in "abc"] + [f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")]
TYPE_TAG = "_atom_site_minim_relax_ion_type"  # Our own column, since not every type is an oxidation state.
_OCCUPANCY = "_atom_site_occupancy"
_SITES_NAMED = 20  # In one message
_LEAST_PARAMETER = 0.01  # Of a cell, in Å or degrees
_NO_VOLUME = 1e-9  # The square of a cell's volume over abc
_SINGULAR = 1e-15  # The determinant of a transformation, which is a volume in Å³ or its inverse


@dataclass(frozen=True, eq=False)
class CifSites:
    """The occupied sites of a block, at `points` (n, 3), and what it says of them that can be checked.

    `multiplicities` (n,) and the number of formula `units` in the cell, Z, are NaN if they are not given.
    """

    labels: list[str]
    symbols: list[str]
    types: list[str]
    points: Array
    cell: Array | None
    multiplicities: Array
    formula: dict[str, float]
    units: float


def _cell(block: DataBlock) -> Array | None:
    """The cell (3, 3), with a along x and b in the xy plane, or None for a molecule."""
    if not any(tag.startswith("_cell_length") for tag in block.columns):
        return None
    numbers = np.concatenate([block.numbers(tag, ["the cell"]) for tag in CELL_TAGS])
    cosines = np.cos(np.radians(numbers[3:]))
    squared_volume = 1 + 2 * cosines.prod() - cosines @ cosines
    if numbers.min() < _LEAST_PARAMETER or numbers[3:].max() >= 180 or squared_volume < _NO_VOLUME:
        raise ValueError(f"The lengths and angles {numbers.tolist()} give a cell with no volume.")
    return np.asarray(Cell.fromcellpar(numbers).array)


def read_sites(block: DataBlock) -> CifSites:
    """The sites that hold an atom, at fractional points, or Cartesian ones if there is no cell."""
    cell = _cell(block)
    labels = _drop_empty_sites(block, _labels(block))
    check_occupancy(zip(labels, block.numbers(_OCCUPANCY, labels), strict=True))

    def column(*endings: str) -> list[str]:
        return _site_column(block, len(labels), *endings)

    formula = parse_formula(block.value("_chemical_formula_sum") or "")
    kinds = column("type_symbol")
    symbols = [element_of_site(label, kind, formula) for label, kind in zip(labels, kinds, strict=True)]
    if "H" not in symbols and any(as_number(count) > 0 for count in column("attached_hydrogens")):
        warn("The CIF has hydrogens without positions (_atom_site_attached_hydrogens); they are left out.")
    multiplicities = column("site_symmetry_multiplicity", "symmetry_multiplicity")
    return CifSites(
        labels=labels,
        symbols=symbols,
        types=_types(block, symbols),
        points=_points(block, cell, labels),
        cell=cell,
        multiplicities=np.array([as_number(value) for value in multiplicities]),
        formula=formula,
        units=as_number(block.value("_cell_formula_units_z")) or np.nan,
    )


def _site_tags(block: DataBlock) -> list[str]:
    return [tag for tag in block.columns if tag.startswith("_atom_site_")]


def _site_column(block: DataBlock, n_sites: int, *endings: str) -> list[str]:
    """The first of the columns _atom_site_`ending` that the block has, or else question marks."""
    return block.column(*(f"_atom_site_{ending}" for ending in endings)) or ["?"] * n_sites


def _labels(block: DataBlock) -> list[str]:
    """The label of each row of the table of sites, without spaces."""
    names = block.column("_atom_site_label", "_atom_site_type_symbol")
    if not names or any(len(block.columns[tag]) != len(names) for tag in _site_tags(block)):
        raise ValueError(
            "The columns of the atom sites are empty or differ in length; list them in one loop."
        )
    check_size(len(names), "The structure")
    return ["_".join(name.split()) for name in names]


def _drop_empty_sites(block: DataBlock, labels: list[str]) -> list[str]:
    """Delete the block's empty and dummy sites, give the rest an occupancy, and return their labels."""
    occupancies = _site_column(block, len(labels), "occupancy")
    block.columns[_OCCUPANCY] = ["1" if value in UNKNOWN else value for value in occupancies]
    is_dummy = np.array(_site_column(block, len(labels), "calc_flag")) == "dum"
    is_empty = is_dummy | (block.numbers(_OCCUPANCY, labels) == 0)
    if is_empty.all():
        raise ValueError("Every site has an occupancy of 0; give the occupied ones 1.")
    if is_empty.any():
        names = sorted(set(compress(labels, is_empty)))
        warn(f"Empty sites of the CIF are left out: {abridged(names, _SITES_NAMED)}.")
        for tag in _site_tags(block):
            block.columns[tag] = list(compress(block.columns[tag], ~is_empty))
    return list(compress(labels, ~is_empty))


def _types(block: DataBlock, symbols: list[str]) -> list[str]:
    """The ion type of each site: as we wrote it, or else its oxidation state."""
    if ours := block.column(TYPE_TAG):
        if [element_of(name) for name in ours] != symbols:
            raise ValueError(f"The ion types in {TYPE_TAG} are not those of the sites' elements.")
        return ours
    kinds = block.column("_atom_type_symbol")
    numbers = block.column("_atom_type_oxidation_number")
    rows = set(zip(kinds, numbers, strict=False))
    states_of = Counter(kind for kind, _ in rows)  # A symbol that is listed with two states tells nothing.
    listed = {kind: as_number(number) for kind, number in rows if states_of[kind] == 1}
    names = block.column("_atom_site_type_symbol", "_atom_site_label")
    return [type_of_site(s, name, listed.get(name, 0.0)) for s, name in zip(symbols, names, strict=True)]


def _points(block: DataBlock, cell: Array | None, labels: list[str]) -> Array:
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
            matrix = numbers[:9].reshape(3, 3)
            shift = numbers[9:] if len(tags) == 12 else 0
            if abs(np.linalg.det(matrix)) < _SINGULAR:
                raise ValueError(
                    f"The matrix that starts with {tags[0]} has no inverse; correct or remove it."
                )
            if target == "fract":
                return points @ matrix.T + shift
            return (points - shift) @ np.linalg.inv(matrix.T)
    return points @ np.linalg.inv(cell)
