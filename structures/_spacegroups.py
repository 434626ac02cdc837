"""The symmetry operations that a file gives, as a list or by the name of a space group."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._base.crystals import N_SETTINGS, Floats, Operations, setting_names, setting_operations

_OLD_NAMES = {"abm2": "aem2", "aba2": "aea2", "cmca": "cmce", "cmma": "cmme", "ccca": "ccce"}
_TERM = re.compile(r"([+-]?)(?:(?:([2-9])\*?)?([xyz])|(\d+(?:\.\d*)?|\.\d+)(?:/([1-9]\d*))?)")
# The 192 of a face-centred cubic group, in a cell doubled each way.
_MAX_OPERATIONS = 1536


@dataclass(frozen=True)
class Setting:
    """A space group with a choice of axes and origin. `names` hold each of its symbols as a `_spelling`."""

    hall_number: int
    number: int
    symbol: str
    hall_symbol: str
    axes: str
    origin: str
    names: frozenset[str]

    @property
    def operations(self) -> Operations:
        return setting_operations(self.hall_number)


def _spelling(symbol: str) -> str:
    """A symbol without the spacing and case in which files differ. Schoenflies's C2h.5 is spglib's C2h^5."""
    key = re.sub(r"[\s_()]", "", symbol).lower().replace(".", "^")
    return re.sub(r",?origin(?:choice)?(?=[12]$)", ":", key)


@cache
def _settings() -> list[Setting]:
    found = []
    for hall_number in range(1, N_SETTINGS + 1):
        entry = setting_names(hall_number)
        full, choice = entry.international_full, entry.choice
        names = {full, entry.international.split("=")[-1], entry.schoenflies}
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
                names=frozenset(map(_spelling, names)),
            )
        )
    return found


def named_settings(
    cell: Floats | None,
    symbol: str | None = None,
    number: int | None = None,
    hall_symbol: str | None = None,
    choice: str = "",
) -> list[Setting]:
    """The settings that a name may mean and that fit the cell: several if it leaves the origin open.

    A Hall symbol goes before a Hermann-Mauguin symbol, and that before a number, which means standard axes.
    `choice` is the International Tables' code of an origin or of axes, such as 2, b2 or 2cab.
    """
    known = _settings()
    hall_words = (hall_symbol or "").lower().replace("_", " ").split()
    found = [s for s in known if hall_symbol and s.hall_symbol.lower().split() == hall_words]
    if not found and symbol:
        name, _, origin = _spelling(symbol).partition(":")
        # ICSD appends H or R for the axes, and S or Z for the first or second origin.
        for stem, suffix in ((name, origin), (name[:-1], name[-1:])):
            suffix = {"s": "1", "z": "2"}.get(suffix, suffix)
            stem = _OLD_NAMES.get(stem, stem)
            found = found or [s for s in known if stem in s.names and suffix in ("", s.origin, s.axes)]
    elif not found:
        found = [s for s in known if s.number == number]
    found = [s for s in found if number in (None, s.number)]
    found = [s for s in found if cell is None or fit_cell(s.operations[0], cell)]
    found = [s for s in found if choice and choice in (s.origin, s.origin + s.axes)] or found
    return [s for s in found if s.axes == found[0].axes]


def unusual_operations(
    cell: Floats, *, hall: str = "", symbol: str = "", number: int | None = None
) -> Operations | None:
    """The operations of a setting beyond spglib's 530, such as C-1 or any Hall symbol, if they fit the cell.

    gemmi serves only these: it lacks the full symbols, and its order of operations would renumber the atoms.
    """
    import gemmi

    if hall:
        try:
            group = gemmi.symops_from_hall(hall.encode("ascii", "replace").decode())
        except (RuntimeError, ValueError):
            return None
    else:
        setting = next((x for x in gemmi.spacegroup_table() if _spelling(x.xhm()) == _spelling(symbol)), None)
        if setting is None or number not in (None, setting.number):
            return None
        group = setting.operations()
    matrices = np.array([operation.float_seitz() for operation in group])
    rotations, translations = matrices[:, :3, :3], matrices[:, :3, 3]
    return (rotations, translations) if fit_cell(rotations, cell) else None


def fit_cell(rotations: Floats, cell: Floats) -> bool:
    """Whether fractional rotations (m, 3, 3) keep the lengths and angles of the cell."""
    turned = cell.T @ rotations @ np.linalg.inv(cell.T)
    return bool(np.abs(turned @ turned.transpose(0, 2, 1) - np.eye(3)).max() < 0.01)


def parse_operations(texts: list[str], centrings: list[str] | None = None) -> Operations:
    """The operations of a list such as '-x, y+1/2, z', which with its `centrings` must be a whole group."""
    centrings = centrings or ["x,y,z"]
    if len(texts) * len(centrings) > _MAX_OPERATIONS:
        raise ValueError(f"There are more symmetry operations than the limit of {_MAX_OPERATIONS}.")
    first, then = (np.array([_parse_operation(text) for text in part]) for part in (texts, centrings))
    matrices = (then[:, None] @ first).reshape(-1, 4, 4) + 0.0
    rotations, translations = matrices[:, :3, :3], matrices[:, :3, 3]
    # Translations are multiples of 1/48, also where they are written as 0.333.
    exact = np.rint(48 * translations) / 48
    translations = np.where(np.abs(translations - exact) < 1e-3, exact, translations)
    listed = _as_set(rotations, translations)
    # A group times any of its members is the group again. Trying sixteen members exposes a gap in the list.
    for k in range(0, len(rotations), 1 + len(rotations) // 16):
        if not _as_set(rotations @ rotations[k], rotations @ translations[k] + translations) <= listed:
            raise ValueError("The symmetry operations do not form a group; one is missing or mistyped.")
    return rotations, translations


def _as_set(rotations: Floats, translations: Floats) -> set[tuple[float, ...]]:
    """Operations in a form that can be compared: translations in 48ths of a cell, less whole cells."""
    return set(map(tuple, np.hstack([rotations.reshape(-1, 9), np.rint(48 * translations) % 48]).tolist()))


def _parse_operation(text: str) -> Floats:
    """The 4×4 matrix of an operation. gemmi would refuse the translations of a supercell, such as 1/16."""
    rows = re.sub(r"\s", "", text.lower()).split(",")
    matrix = np.diag([0.0, 0.0, 0.0, 1.0])
    for row, part in zip(matrix[:3], rows, strict=False):
        for term in re.findall(r"[+-]?[^+-]+|.", part):
            match = _TERM.fullmatch(term)
            if match is None or len(term) > 30:
                rows = []
                break
            sign, factor, axis, top, bottom = match.groups()
            if axis:
                row["xyz".index(axis)] += float(sign + (factor or "1"))
            else:
                row[3] += float(sign + top) / float(bottom or 1)
    if len(rows) != 3 or abs(round(np.linalg.det(matrix[:3, :3]))) != 1:
        raise ValueError(f"{text!r:.60} is not a symmetry operation such as '-x, y+1/2, z'.")
    return matrix
