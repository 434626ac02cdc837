"""LAMMPS data files and text dumps, as structures. Charges and bonds belong to the model, and are not read.

ASE's reader of dumps would take the atom types 1 and 2 for hydrogen and helium.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from ase import Atoms

from ..._base.crystals import Array, typed_atoms
from .._checks import check_size
from .elements import element_of_type, lammps_ion_types
from .entries import Entry, choose_frame
from .lammps_shells import element_of_core, shell_types
from .text import is_count, numbers_on_line, warn

# The column of x and that of the type, from 0
_ATOM_STYLES = {
    "atomic": (2, 1),
    "charge": (3, 1),
    "angle": (3, 2),
    "bond": (3, 2),
    "molecular": (3, 2),
    "full": (4, 2),
}
_BOUNDS = ("xlo xhi", "ylo yhi", "zlo zhi")
_VECTORS = ("avec", "bvec", "cvec", "abc origin")
# How many numbers stand before each keyword of the box.
_BOX = dict.fromkeys(_BOUNDS, 2) | dict.fromkeys(("xy xz yz", *_VECTORS), 3)
# The endings of a dump's columns x, y and z: plain, scaled, unwrapped, or both.
_COORDINATES = ("", "s", "u", "su")
_ADVICE = (
    "add the column 'element' to the dump, with 'dump_modify ID element Mg O', or the column 'mass'; or "
    "replace the types by chemical symbols"
)

Rows = list[tuple[int, list[str]]]
"""The line number from 0 and the words of each line of a dump's item."""

Section = list[tuple[int, list[str], str]]
"""The line number from 0, the words and the comment of each line of a data file's section."""


def read_lammps_data(lines: list[str]) -> Atoms:
    """The atoms in the order of their IDs, with positions in Å from the corner of the box."""
    if units := re.search(r"\bunits = (\w+)", lines[0]):
        _check_units(units[1])
    sections, style = _data_sections(lines)
    stated, cell, corner = _data_header(sections[""])
    rows = sections.get("Atoms", [])
    if len(rows) != stated or not rows:
        raise ValueError(
            f"The header announces {stated or 'no'} atoms, but the Atoms section has {len(rows)}."
        )
    kinds, ids, points, images = _data_atoms(rows, style if style in _ATOM_STYLES else _atom_style(rows))
    positions = points + images @ cell - corner
    kinds = _numbered(kinds, sections)
    shells = shell_types(kinds, ids, positions, cell, sections.get("Bonds", []), _named_masses(sections))
    cores = np.flatnonzero([kind not in shells.values() for kind in kinds])
    types = _data_types([kinds[k] for k in cores], sections, shells)
    order = np.argsort(ids[cores], kind="stable")
    return typed_atoms([types[k] for k in order], positions=positions[cores[order]], cell=cell, pbc=True)


def _data_sections(lines: list[str]) -> tuple[dict[str, Section], str]:
    """The sections by name, with the header under "", and the atom style that "Atoms # charge" names."""
    sections: dict[str, Section] = {"": []}
    name = ""
    style = ""
    for row, line in enumerate(lines[1:], 1):
        content, _, comment = (part.strip() for part in line.partition("#"))
        if re.fullmatch(r"[A-Z][A-Za-z -]*|\w+ Coeffs", content):
            name = " ".join(content.split())
            sections[name] = []
            if name == "Atoms":
                style = comment.partition("/")[0]  # Without a suffix such as /kk
        elif content:
            sections[name].append((row, content.split(), comment))
    return sections, style


def _data_atoms(rows: Section, style: str) -> tuple[list[str], Array, Array, Array]:
    """The atom types, the IDs (n,), the coordinates (n, 3) and the image flags (n, 3) of an Atoms section."""
    x_column, type_column = _ATOM_STYLES[style]
    kinds = []
    ids = np.zeros(len(rows))
    points = np.zeros((len(rows), 3))
    images = np.zeros((len(rows), 3))
    for atom, (row, words, _) in enumerate(rows):
        if len(words) not in (x_column + 3, x_column + 6):
            raise ValueError(
                f"Line {row + 1} has {len(words)} columns, which the atom style {style} does not."
            )
        kinds.append(words[type_column])
        words[type_column] = "0"  # It may be a label.
        numbers = numbers_on_line(words, len(words), row)
        ids[atom] = numbers[0]
        points[atom] = numbers[x_column : x_column + 3]
        images[atom] = numbers[x_column + 3 :] or 0
    return kinds, ids, points, images


def _check_units(units: str) -> None:
    """Refuse those of LAMMPS's unit styles whose length is neither the Å nor arbitrary."""
    if units in ("si", "cgs", "electron", "micro", "nano"):
        raise ValueError(f"The lengths are in LAMMPS's {units} units; write them in Å (metal or real units).")


def _tilted_box(bounds: Array, xy: float, xz: float, yz: float) -> tuple[Array, Array]:
    """The cell (3, 3) and the corner (3,) of a box from its low and high `bounds` (3, 2) and its tilts."""
    x, y, z = bounds[:, 1] - bounds[:, 0]
    return np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]]), bounds[:, 0]


def _data_header(rows: Section) -> tuple[int, Array, Array]:
    """The number of atoms, the cell and the corner of the box."""
    box = {}
    count = 0
    for row, words, _ in rows:
        if words[1:] == ["atoms"] and is_count(words[0]):
            count = int(words[0])
            check_size(count, "The structure")
        line = " ".join(words)
        if keyword := next(filter(line.endswith, _BOX), None):
            box[keyword] = numbers_on_line(words, _BOX[keyword], row)
        elif not re.fullmatch(r"\d+ [a-z ]+", line):
            # Passing over a mistyped 'xy xz yz' would square the cell.
            raise ValueError(f"Line {row + 1} is not a header line of a LAMMPS data file: {line!r:.60}.")
    if box.keys() >= set(_VECTORS):
        vectors = np.array([box[keyword] for keyword in _VECTORS])
        return count, vectors[:3], vectors[3]
    if not box.keys() >= set(_BOUNDS):
        raise ValueError("There is no complete cell; add the lines 'xlo xhi', 'ylo yhi' and 'zlo zhi'.")
    bounds = np.array([box[keyword] for keyword in _BOUNDS])
    return count, *_tilted_box(bounds, *box.get("xy xz yz", [0.0] * 3))


def _atom_style(rows: Section) -> str:
    """The style of an Atoms section that does not name it, from its columns."""
    _, first_words, _ = rows[0]

    def fits(style: str) -> bool:
        x_column, _ = _ATOM_STYLES[style]
        return len(first_words) - x_column in (3, 6)  # Image flags may follow the coordinates.

    for style in ("atomic", "full"):
        if fits(style):
            return style
    # The other styles are all as wide. A type is a label or a positive whole number, so a third column with
    # anything else is a charge.
    third = {word for _, words, _ in rows for word in words[2:3]}
    are_types = all(word[0].isalpha() or re.fullmatch("[1-9][0-9]*", word) for word in third)
    if fits("charge") and not are_types:
        return "charge"
    raise ValueError("The atom style is not certain; name it after the heading, as in 'Atoms # charge'.")


def _labels(sections: dict[str, Section]) -> dict[str, str]:
    return {words[0]: words[-1] for _, words, _ in sections.get("Atom Type Labels", [])}


def _numbered(kinds: list[str], sections: dict[str, Section]) -> list[str]:
    """Atom types, with the number in place of each label."""
    numbers = {label: number for number, label in _labels(sections).items()}
    return [numbers.get(kind, kind) for kind in kinds]


def _named_masses(sections: dict[str, Section]) -> dict[str, tuple[str, float]]:
    """Each atom type's label and comment, and its mass."""
    rows = sections.get("Masses", [])
    labels = _labels(sections)
    kinds = _numbered([words[0] for _, words, _ in rows], sections)
    return {
        kind: (f"{labels.get(kind, kind)} {comment}", numbers_on_line(words[1:], 1, row)[0])
        for kind, (row, words, comment) in zip(kinds, rows, strict=True)
    }


def _data_types(used: list[str], sections: dict[str, Section], shells: dict[str, str]) -> list[str]:
    """The ion type of each atom, whose atom type is given by its number. `shells` has each core's shell."""
    masses = _named_masses(sections)
    advice = "name it in the Masses section, as in '1 91.224 # Zr'"
    kinds = {}
    elements = {}
    # A type without atoms counts too, since a model that has it needs the others told apart from it.
    for kind in dict.fromkeys([*used, *masses]):
        if kind in shells.values():
            continue
        text, mass = masses.get(kind, (_labels(sections).get(kind, kind), None))
        names = text.split()[:2]  # Its label or number, and the first word of its comment
        try:
            if mass is not None and shells.get(kind) in masses:
                elements[kind] = element_of_core(kind, names, mass, masses[shells[kind]][1], advice)
            else:
                elements[kind] = element_of_type(kind, names, mass, advice)
            kinds[kind, elements[kind]] = names
        except ValueError:
            if kind in used:
                raise
    types = lammps_ion_types(kinds)
    return [types[kind, elements[kind]] for kind in used]


def read_lammps_dump(lines: list[str], entry: Entry) -> Atoms:
    """One frame, its atoms in the order of their IDs, with positions in Å from the corner of the box."""
    starts = [row for row, line in enumerate(lines) if line.startswith("ITEM:")]
    items = [(lines[start].split()[1:], range(start, end)) for start, end in pairwise([*starts, len(lines)])]
    frames = [k for k, (words, _) in enumerate(items) if words[:1] == ["NUMBER"]]
    if not frames:
        raise ValueError("There is no 'ITEM: NUMBER OF ATOMS'.")
    for words, rows in items:
        if words == ["UNITS"]:
            _check_units("".join(lines[rows.start + 1 : rows.stop]))
    first = frames[choose_frame(len(frames), entry)]
    headings = [words for words, _ in items[first : first + 3]]
    spans = [rows for _, rows in items[first : first + 3]]
    if [words[:1] for words in headings] != [["NUMBER"], ["BOX"], ["ATOMS"]]:
        raise ValueError(f"The frame at line {spans[0].start + 1} lacks its BOX BOUNDS or its ATOMS.")
    _, box_heading, atoms_heading = headings
    counts, box, body = (_rows_under_heading(lines, span) for span in spans)
    stated = next((words[0] for _, words in counts), "no")
    if not is_count(stated) or int(stated) != len(body) or not body:
        raise ValueError(f"The frame announces {stated:.20} atoms, but {len(body)} follow.")
    check_size(len(body), "The structure")
    cell, corner, pbc = _dump_box(box_heading[2:], box)
    return _dump_atoms(atoms_heading[1:], body, cell, corner, pbc)


def _rows_under_heading(lines: list[str], span: range) -> Rows:
    return [(row, lines[row].split()) for row in span[1:] if lines[row]]


def _dump_box(heading: list[str], rows: Rows) -> tuple[Array, Array, list[bool]]:
    """The cell, its corner and its periodic directions."""
    if len(rows) != 3:
        raise ValueError(f"BOX BOUNDS has {len(rows)} lines, and needs three.")
    boundaries = [word for word in heading if len(word) == 2 and set(word) <= set("pfsm")]
    pbc = [word == "pp" for word in boundaries] if len(boundaries) == 3 else [False] * 3

    def numbers(width: int) -> Array:
        return np.array([numbers_on_line(words, width, row) for row, words in rows])

    if "abc" in heading:  # Each line has a lattice vector and one coordinate of the corner.
        table = numbers(4)
        return table[:, :3], table[:, 3], pbc
    _, first_words = rows[0]
    is_tilted = "xy" in heading or len(first_words) > 2
    table = numbers(3 if is_tilted else 2)
    xy, xz, yz = table[:, 2] if is_tilted else np.zeros(3)
    # A dump gives the bounds of the upright box around the tilted one.
    overhang = [[min(tilts), max(tilts)] for tilts in ((0, xy, xz, xy + xz), (0, yz), (0,))]
    return *_tilted_box(table[:, :2] - overhang, xy, xz, yz), pbc


def _dump_atoms(columns: list[str], rows: Rows, cell: Array, corner: Array, pbc: list[bool]) -> Atoms:
    for row, words in rows:
        if len(words) != len(columns):
            raise ValueError(
                f"Line {row + 1} has {len(words)} columns, but the heading names {len(columns)}."
            )

    def texts(name: str) -> list[str]:
        return [words[columns.index(name)] for _, words in rows] if name in columns else [""] * len(rows)

    def numbers(name: str) -> list[float]:
        return [numbers_on_line([text], 1, row)[0] for text, (row, _) in zip(texts(name), rows, strict=True)]

    ending = next((end for end in _COORDINATES if all(axis + end in columns for axis in "xyz")), None)
    if ending is None:
        raise ValueError("There are no positions; dump the columns x y z, xs ys zs or xu yu zu.")
    points = np.column_stack([numbers(axis + ending) for axis in "xyz"])
    positions = points @ cell if "s" in ending else points - corner
    masses: Sequence[float | None] = numbers("mass") if "mass" in columns else [None] * len(rows)
    kinds = list(map(_DumpKind, texts("type"), texts("element"), texts("typelabel"), masses))
    types = _dump_types(list(dict.fromkeys(kinds)))
    if set(texts("element")) == {"C"} and "mass" not in columns:
        warn("Every atom of the dump is C, which is also what LAMMPS writes without 'dump_modify element'.")
    order = np.argsort(numbers("id"), kind="stable") if "id" in columns else np.arange(len(rows))
    return typed_atoms([types[kinds[k]] for k in order], positions=positions[order], cell=cell, pbc=pbc)


class _DumpKind(NamedTuple):
    """What a row of a dump says of its atom's kind. A column that the dump lacks is empty."""

    type: str
    element: str
    label: str
    mass: float | None


def _dump_types(kinds: list[_DumpKind]) -> dict[_DumpKind, str]:
    """The ion type of each kind."""
    keys = {}
    for kind in kinds:
        names = [kind.element, kind.label, kind.type]
        number = element_of_type(kind.type or kind.element or "?", names, kind.mass, _ADVICE)
        # The element is part of the key, in case the dump has no column of types, or one type for all.
        keys[kind] = (kind.type or kind.label or kind.element, number)
    types = lammps_ion_types({keys[kind]: [kind.label, kind.element, kind.type] for kind in kinds})
    return {kind: types[keys[kind]] for kind in kinds}
