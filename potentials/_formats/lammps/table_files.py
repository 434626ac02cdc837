"""What LAMMPS's files of tabulated potentials share, and the file of `pair_style table`."""

import os
import re
from pathlib import Path

import numpy as np

from ..._model.forms import Array
from ..._model.piecewise import Tabulated
from ..._model.validation import shown, suggestion
from ..assembly import KCAL
from ..text import MAX_TABLE_BYTES, FileError, Line, is_number, read_text

_FORCE_TOLERANCE = 0.05  # Of the median difference between the listed forces and the energies' slope.
_FARTHEST = 1e6  # Å. A larger distance is a misread number.


class TableFile:
    """A text that is read from the top, by lines or by whole tables. Comments and empty lines are skipped."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self.rows = text.split("\n")
        self.position = 0  # How many lines have been read.

    @staticmethod
    def named_in(line: Line, name: str, folder: Path) -> "TableFile":
        """The file that a command names. LAMMPS looks where it runs, and then in LAMMPS_POTENTIALS."""
        library = [Path(part) for part in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if part]
        paths = [folder / name, line.path.parent / name, *(place / Path(name).name for place in library)]
        path = next(filter(os.path.isfile, paths), paths[0])
        try:
            return TableFile(read_text(path, MAX_TABLE_BYTES), path)
        except (OSError, ValueError) as error:
            raise line.error(str(error)) from None

    def energy_unit(self, otherwise: float) -> float:
        """In eV. LAMMPS converts a file whose first line states its units."""
        stated = re.search(r"\bUNITS:\s+(\w+)", self.rows[0])
        if stated is None:
            return otherwise
        if stated[1] not in ("metal", "real"):
            raise Line(self.path, 1, ()).error(f"the units {shown(stated[1])} are not supported.")
        return 1.0 if stated[1] == "metal" else KCAL

    def next_line(self) -> Line | None:
        """The next line that has words, if there is one."""
        words = self._next_words()
        return Line(self.path, self.position, tuple(words)) if words else None

    def line(self, what: str) -> Line:
        """The next line, which must be there."""
        if line := self.next_line():
            return line
        raise self._cut_short(f"before {what}")

    def numbers(self, count: int, what: str, from_zero: bool = False) -> tuple[Array, int]:
        """A table of `count` numbers, and how many more stood on its last line. LAMMPS skips those.

        A table `from_zero` distance may start with INF or NaN. No two atoms are ever that close, so the
        second value stands in for it.
        """
        start = self.position
        words: list[str] = []
        while len(words) < count and (more := self._next_words()):
            words += more
        is_singular = (
            from_zero and len(words) > 1 and words[0].lower().lstrip("+-") in ("inf", "infinity", "nan")
        )
        first = 1 if is_singular else 0
        try:
            values = np.array(words[first:], dtype=float)
        except ValueError:
            values = np.array([np.nan])
        if not np.isfinite(values).all():  # Again, slowly, for Fortran's exponents or to name the line.
            end = self.position
            self.position = start
            cited: list[tuple[Line, str]] = []
            while self.position < end and (line := self.next_line()):
                cited += [(line, word) for word in line.words]
            values = np.array([line.real(word, f"a number of {what}") for line, word in cited[first:]])
        values = np.concatenate([values[:first], values])
        if len(words) < count:
            raise self._cut_short(f"after {len(words)} of the {count} values of {what}")
        return values[:count], len(words) - count

    def _next_words(self) -> list[str]:
        while self.position < len(self.rows):
            self.position += 1
            if words := self.rows[self.position - 1].partition("#")[0].split():
                return words
        return []

    def _cut_short(self, where: str) -> FileError:
        last = max((number for number, row in enumerate(self.rows, 1) if row.strip()), default=1)
        return Line(self.path, last, ()).error(f"the file ends {where}; it may have been cut short.")


def read_pair_table(file: TableFile, keyword: str, unit: float, notes: list[str]) -> Tabulated:
    """The section `keyword` of a file for `pair_style table`, whose energies are in `unit` eV."""
    file.position = 0
    passed = []
    while (heading := file.next_line()) and heading.words[0] != keyword:
        if not is_number(heading.words[0]) and heading.words[0] != "N":
            passed.append(heading.words[0])
    if heading is None:
        raise FileError(f"{file.path} has no table {shown(keyword)}{suggestion(keyword, passed[:200])}")
    count, radii = _grid(file.line(f"the size of the table {keyword}"))
    rows: list[list[float]] = []
    while len(rows) < count:
        line = file.line(f"row {len(rows) + 1} of the {count} in the table {keyword}")
        if len(line.words) < 4:
            raise line.error(
                f"row {len(rows) + 1} of {count} needs an index, a distance, an energy and a force."
            )
        rows.append([line.real(word) for word in line.words[:4]])
        if radii is None and len(rows) > 1 and rows[-1][1] <= rows[-2][1]:
            raise line.error("the distances of a table must increase.")
    _, listed_radii, energies, forces = np.transpose(rows)
    r = listed_radii if radii is None else radii
    unit = file.energy_unit(unit)
    with heading.blamed(), np.errstate(all="ignore"):
        table = Tabulated(tuple(r.tolist()), tuple((unit * energies).tolist()))
        slopes = np.gradient(energies, r)
        acting = (slopes != 0) | (forces != 0)
        misses = np.abs(slopes + forces)[acting] / np.maximum(np.abs(slopes), np.abs(forces))[acting]
    if len(misses) and np.median(misses) > _FORCE_TOLERANCE:
        message = f"the forces of {keyword} are not the slope of its energies, which alone are used here."
        notes.append(heading.say(message))
    return table


def _grid(line: Line) -> tuple[int, Array | None]:
    """The number of rows, and the distances if the line gives them in place of the rows' own."""
    words = list(line.words)
    settings = {}
    while words:
        name = words[0]
        size = {"N": 1, "R": 2, "RSQ": 2, "FPRIME": 2}.get(words[0], 0)
        if not size or len(words) <= size:
            raise line.error(f"expected 'N count', and perhaps R, RSQ or FPRIME, but found {shown(name)}.")
        settings[name] = words[1 : size + 1]
        words = words[size + 1 :]
    count = line.whole(settings.get("N", ["0"])[0])
    if not 4 <= count <= MAX_TABLE_BYTES // 8:
        raise line.error(f"a table cannot have {count} rows; give 'N count' with at least 4.")
    for name, exponent in (("R", 1), ("RSQ", 2)):
        if name in settings:
            low, high = map(line.real, settings[name])
            if not 0 <= low < high < _FARTHEST:
                raise line.error(f"the distances cannot run from {low:g} to {high:g} Å.")
            return count, np.linspace(low**exponent, high**exponent, count) ** (1 / exponent)
    return count, None
