"""VASP's POSCAR and CONTCAR. ASE reads them once their rows and elements are known to be sound."""

import re
from collections import deque

import numpy as np
from ase import Atoms

from .._checks import check_size, is_element
from .elements import element_on_line
from .text import is_count, is_number, numbers_on_line, read_with_ase, warn

Row = tuple[int, list[str]]
"""The line number from 0 and the words of a line that has any."""

_LATTICE_WIDTHS = (1, 3, 3, 3)  # The numbers on the line of the scale, and on that of each vector
_FEWEST_ROWS = 7  # Those four, the counts, "Direct" and one position


def read_poscar(lines: list[str]) -> Atoms:
    """The crystal, with selective dynamics as constraints."""
    title = lines[0]
    without_comments = [re.split("[!#]", line)[0].split() for line in lines[1:]]
    rows = deque((row, words) for row, words in enumerate(without_comments, 1) if words)
    if len(rows) < _FEWEST_ROWS:
        raise ValueError(
            "The file is too short for a POSCAR, which needs a scale, a cell, counts and positions."
        )
    lattice = [rows.popleft() for _ in _LATTICE_WIDTHS]
    for (row, words), width in zip(lattice, _LATTICE_WIDTHS, strict=True):
        numbers_on_line(words, width, row)
    symbols = _take_symbols(rows)
    counts, counts_row = _take_counts(rows, symbols)
    total = sum(counts)
    check_size(total, "The structure")

    is_selective = _first_word(rows).startswith(("s", "S"))
    modes = [rows.popleft()] if is_selective else []
    if not _first_word(rows).startswith(tuple("cCkKdDfF")):
        raise ValueError("The positions must follow a line that says Direct or Cartesian.")
    modes.append(rows.popleft())
    positions = [rows.popleft() for _ in range(min(total, len(rows)))]
    if not total or len(positions) < total or _continues(positions, rows):
        raise ValueError(f"The counts on line {counts_row + 1} add up to {total}, but the positions do not.")
    for row, words in positions:
        numbers_on_line(words, 3, row)
        if is_selective:
            words[3:] = _flags(words[3:6], row)
    on_rows = [_element_after(lines[row], 6 if is_selective else 3) for row, _ in positions]

    # ASE is given hydrogen throughout, since the elements are settled here.
    atoms = read_with_ase(["", *_texts(lattice), "H", str(total), *_texts(modes + positions)], "vasp")
    atoms.set_chemical_symbols(_symbols(symbols, counts, on_rows, title))
    return atoms


def _first_word(rows: deque[Row]) -> str:
    """That of the next row, if there is one."""
    if not rows:
        return ""
    _, words = rows[0]
    return words[0]


def _texts(rows: list[Row]) -> list[str]:
    return [" ".join(words) for _, words in rows]


def _take_symbols(rows: deque[Row]) -> list[str]:
    """Take the lines of symbols, if there are any. VASP starts a new line after twenty."""
    symbols = []
    while rows and not is_number(_first_word(rows)):
        row, names = rows.popleft()
        symbols += [_element(name, row) for name in names]
    return symbols


def _take_counts(rows: deque[Row], symbols: list[str]) -> tuple[list[int], int]:
    """Take the lines of counts, which wrap as the symbols do. Also gives the number of the last line."""
    counts: list[int] = []
    last_row = 0
    while rows and (not counts or len(counts) < len(symbols)):
        row, words = rows[0]
        if not all(map(is_count, words)):
            break
        rows.popleft()
        counts += map(int, words)
        last_row = row
    if not counts or (symbols and len(counts) != len(symbols)):
        raise ValueError(f"There must be one count for each element ({', '.join(symbols)}) after the cell.")
    return counts, last_row


def _continues(positions: list[Row], rest: deque[Row]) -> bool:
    """Whether an atom follows that was not counted. Velocities are set apart by a blank line or a word."""
    if not is_number(_first_word(rest)):
        return False
    last_row, _ = positions[-1]
    next_row, _ = rest[0]
    return next_row == last_row + 1


def _flags(words: list[str], row: int) -> list[str]:
    """An atom's three flags of selective dynamics as T or F, also from Fortran's .TRUE. and .false."""
    flags = [word.strip(".")[:1].upper() for word in words]
    if len(flags) < 3 or not set(flags) <= {"T", "F"}:
        raise ValueError(f"Line {row + 1} lacks the three flags, T or F, of selective dynamics.")
    return flags


def _element(name: str, row: int) -> str:
    """The element of a name that may be a potential's, with its hash: Mg_pv/1a2b3c."""
    if is_element(name.partition("/")[2]):
        raise ValueError(f"Line {row + 1} has a shared site, {name}; give the ordered host.")
    return element_on_line(re.split("[_/]", name)[0], row)


def _element_after(line: str, columns: int) -> str | None:
    """The element that a row names after its first `columns` words, as Cs, O2- or ! Fe1."""
    words = re.sub("[!#]", " ", line).split()[columns:]
    symbol = re.split(r"[\d_+-]", words[0])[0] if words else ""
    return symbol if is_element(symbol) else None


def _symbols(symbols: list[str], counts: list[int], on_rows: list[str | None], title: str) -> list[str]:
    """Each atom's element: from the line of `symbols`, else from its own row, else from the title."""
    named = list(filter(None, on_rows))
    if symbols:
        each: list[str] = np.repeat(symbols, counts).tolist()
        if len(named) == len(each) and named != each:
            warn("The elements after the POSCAR's positions differ from its line of symbols, which is used.")
        return each
    if len(named) == len(on_rows):
        if any(len(set(part)) > 1 for part in np.split(np.array(named), np.cumsum(counts))):
            raise ValueError(
                "The elements after the positions do not follow the counts; correct one of them."
            )
        return named
    if len(title.split()) != len(counts) or not all(map(is_element, title.split())):
        raise ValueError("The elements are not named; add a line of chemical symbols above the counts.")
    warn(f"The POSCAR's elements are taken from its title, as {title}.")
    return _symbols(title.split(), counts, on_rows, title)
