"""Plain and extended XYZ files. ASE reads a frame once its rows and elements are known to be sound."""

import re

from ase import Atoms

from .._checks import check_size
from .elements import element_on_line
from .entries import Entry, choose_frame
from .text import is_count, numbers_on_line, read_with_ase

_USUAL_COLUMNS = r"=\W*species:S:1:pos:R:3"


def read_xyz(lines: list[str], entry: Entry) -> Atoms:
    """One frame of a plain or extended XYZ file."""
    frames = _frames(lines)
    first, count = frames[choose_frame(len(frames), entry)]
    header_row = first + 1
    first_atom_row = first + 2
    body = [line.split() for line in lines[first_atom_row : first_atom_row + count] if line]
    if len(body) < count or not count:
        raise ValueError(f"Line {first + 1} announces {count} atoms, but {len(body)} follow.")
    # ASE knows these two keys only with a capital.
    header = re.sub(r"(?i)\b(lattice|properties)(?=\s*=)", lambda key: key[1].capitalize(), lines[header_row])
    _check_lattice(header, header_row)
    has_usual_columns = not re.search(r"\bProperties\s*=", header) or re.search(_USUAL_COLUMNS, header)
    if has_usual_columns:
        _check_not_types({words[0] for words in body}, header)
        for row, words in enumerate(body, first_atom_row):
            words[0] = element_on_line(words[0], row)
            numbers_on_line(words[1:], 3, row)
    # ASE would make room for all the columns that are announced before it looks at a row.
    if _columns_announced(header) > len(body[0]):
        raise ValueError(
            f"Line {first_atom_row + 1} has fewer columns than the Properties above it announce."
        )
    is_extended = re.search(r"\b(Lattice|Properties|pbc)\s*=", header)
    atoms = read_with_ase([str(count), header if is_extended else "", *map(" ".join, body)], "extxyz")
    # OVITO writes the corner of a box that does not start at zero.
    if origin := re.search(r'(?i)\borigin\s*=\s*"([-+.\de ]+)"', header):
        atoms.positions -= numbers_on_line(origin[1].split(), 3, header_row)
        atoms.info = {key: value for key, value in atoms.info.items() if key.lower() != "origin"}
    return atoms


def _check_lattice(header: str, row: int) -> None:
    """Refuse a cell that is not nine numbers in quotes. One in brackets is left to ASE."""
    numbers = []
    if quoted := re.search(r"""\bLattice\s*=\s*(["'])(?P<numbers>.*?)\1""", header):
        numbers = re.split(r",? +", quoted["numbers"].strip())
        numbers_on_line(numbers, 9, row)
    if re.search(r"\bLattice\s*=(?!\s*[\[{])", header) and len(numbers) != 9:
        raise ValueError(f'The cell on line {row + 1} cannot be read; write Lattice="nine numbers".')


def _columns_announced(header: str) -> float:
    """The sum of the widths in Properties=species:S:1:pos:R:3."""
    widths = re.findall(r":[RISL]:\W*([\d_]+)", header.partition("Properties")[2])
    return sum(float(width.replace("_", "") or 0) for width in widths)


def _frames(lines: list[str]) -> list[tuple[int, int]]:
    """The first line, from 0, and the number of atoms of each frame."""
    frames = []
    row = 0
    while row < len(lines):
        if not lines[row]:
            row += 1
            continue
        if not is_count(lines[row]):
            raise ValueError(
                f"Line {row + 1} should give a number of atoms, not {lines[row]!r:.40}; check the count."
            )
        count = int(lines[row])
        check_size(count, "The structure")
        frames.append((row, count))
        row += count + 2
    return frames


def _check_not_types(names: set[str], header: str) -> None:
    """Refuse the numbers of atom types, which LAMMPS writes where atomic numbers may also stand."""
    counting_up = names == {str(n + 1) for n in range(len(names))}
    if counting_up or ("Timestep" in header and all(map(is_count, names))):
        raise ValueError(
            f"The atoms are named {', '.join(sorted(names)[:8])}, which may be types or atomic numbers; "
            "write chemical symbols, as LAMMPS does after 'dump_modify ID element Mg O'."
        )
