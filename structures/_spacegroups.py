"""The symmetry operations that a file gives, as a list or by the name of a space group."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from ._geometry import Floats
from ._symmetry import quiet_spglib, setting_operations

_OLD_NAMES = {"abm2": "aem2", "aba2": "aea2", "cmca": "cmce", "cmma": "cmme", "ccca": "ccce"}
_TERM = re.compile(r"([+-]?)(?:([xyz])|(\d+(?:\.\d*)?|\.\d+)(?:/([1-9]\d*))?)")
# The 192 of a face-centred cubic group, in a cell doubled each way.
_MAX_OPERATIONS = 1536


@dataclass(frozen=True)
class Setting:
    """A space group with a choice of axes and origin. `names` are its spellings, as `_key` gives them."""

    hall_number: int
    number: int
    symbol: str
    hall_symbol: str
    axes: str
    origin: str
    names: frozenset[str]


def _key(symbol: str) -> str:
    return re.sub(r"[\s_()]", "", symbol).lower()


@cache
def _settings() -> list[Setting]:
    import spglib

    found = []
    for hall_number in range(1, 531):
        with quiet_spglib():
            entry = spglib.get_spacegroup_type(hall_number)
        assert entry is not None
        full, choice = entry.international_full, entry.choice
        names = {full, entry.international.split("=")[-1]}
        if 3 <= entry.number <= 15:
            names.add(" ".join(part for part in full.split() if part != "1"))
        if entry.number >= 200:
            names.add(entry.international.replace("-3", "3"))
        origin = choice[:1] if choice[:1] in ("1", "2", "H", "R") else ""
        found.append(
            Setting(
                hall_number=hall_number,
                number=entry.number,
                symbol=entry.international_short.replace("_", "") + (f":{origin}" if origin else ""),
                hall_symbol=entry.hall_symbol,
                axes=choice[len(origin) :],
                origin=origin.lower(),
                names=frozenset(map(_key, names)),
            )
        )
    return found


def named_settings(
    cell: Floats, symbol: str | None = None, number: int | None = None, hall_symbol: str | None = None
) -> list[Setting]:
    """The settings that a name may mean and that fit the cell: several if it leaves the origin open.

    A Hall symbol goes before a Hermann-Mauguin symbol, and that before a number, which means standard axes.
    """
    known = _settings()
    found = [s for s in known if hall_symbol and s.hall_symbol.lower().split() == hall_symbol.lower().split()]
    if not found and symbol:
        name, _, origin = _key(symbol).partition(":")
        # ICSD appends H or R for the axes, and S or Z for the first or second origin.
        for stem, suffix in ((name, origin), (name[:-1], name[-1:])):
            suffix = {"s": "1", "z": "2"}.get(suffix, suffix)
            stem = _OLD_NAMES.get(stem, stem)
            found = found or [s for s in known if stem in s.names and suffix in ("", s.origin, s.axes)]
    elif not found:
        found = [s for s in known if s.number == number]
    found = [
        s for s in found if number in (None, s.number) and fits(setting_operations(s.hall_number)[0], cell)
    ]
    return [s for s in found if s.axes == found[0].axes]


def fits(rotations: Floats, cell: Floats) -> bool:
    """Whether fractional rotations (m, 3, 3) keep the lengths and angles of the cell."""
    turned = cell.T @ rotations @ np.linalg.inv(cell.T)
    return bool(np.abs(turned @ turned.transpose(0, 2, 1) - np.eye(3)).max() < 0.01)


def parse_operations(texts: list[str]) -> tuple[Floats, Floats]:
    """Rotations (m, 3, 3) and translations (m, 3) from a complete list such as '-x, y+1/2, z'."""
    if len(texts) > _MAX_OPERATIONS:
        raise ValueError(f"There are more symmetry operations than the limit of {_MAX_OPERATIONS}.")
    matrices = np.array([_parse_operation(text) for text in texts])
    rotations, translations = matrices[:, :, :3], matrices[:, :, 3]
    # Translations are multiples of 1/48, also where they are written as 0.333.
    exact = np.rint(48 * translations) / 48
    translations = np.where(np.abs(translations - exact) < 1e-3, exact, translations)
    listed = {
        (r.tobytes(), tuple(np.rint(48 * t) % 48)) for r, t in zip(rotations, translations, strict=True)
    }
    # A proper part of a group is not mapped onto itself by any one of its own members but a few.
    for k in range(0, len(texts), 1 + len(texts) // 16):
        products = zip(
            rotations @ rotations[k] + 0.0, rotations @ translations[k] + translations, strict=True
        )
        if any((r.tobytes(), tuple(np.rint(48 * t) % 48)) not in listed for r, t in products):
            raise ValueError("The symmetry operations do not form a group; one is missing or mistyped.")
    return rotations, translations


def _parse_operation(text: str) -> Floats:
    rows = re.sub(r"\s", "", text.lower()).split(",")
    matrix = np.zeros((3, 4))
    for row, part in zip(matrix, rows, strict=False):
        for term in re.findall(r"[+-]?[^+-]+|.", part):
            match = _TERM.fullmatch(term)
            if match is None or len(term) > 30:
                rows = []
                break
            sign = -1 if match[1] == "-" else 1
            if match[2]:
                row["xyz".index(match[2])] += sign
            else:
                row[3] += sign * float(match[3]) / float(match[4] or 1)
    if len(rows) != 3 or abs(round(np.linalg.det(matrix[:, :3]))) != 1:
        raise ValueError(f"{text!r:.60} is not a symmetry operation such as '-x, y+1/2, z'.")
    return matrix
