"""The symmetry operations that a file gives, as a list or by the name of a space group."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._base.crystals import N_SETTINGS, Array, Operations, setting_names, setting_operations

_OLD_NAMES = {"abm2": "aem2", "aba2": "aea2", "cmca": "cmce", "cmma": "cmme", "ccca": "ccce"}
# One term of a coordinate in an operation, such as -x, 2*y, +1/2 or 0.25
_TERM = re.compile(
    r"""
    (?P<sign> [+-]? )
    (?: (?: (?P<factor> [2-9] ) \*? )? (?P<axis> [xyz] )
      | (?P<numerator> \d+ (?: \.\d* )? | \.\d+ ) (?: / (?P<denominator> [1-9]\d* ) )?
    )
    """,
    re.VERBOSE,
)
_LONGEST_TERM = 30  # Characters. A number of more digits might overflow.
# The 192 of a face-centred cubic group, in a cell doubled each way.
_MAX_OPERATIONS = 1536
_STEPS_IN_A_CELL = 48  # Translations are multiples of 1/48 of a lattice vector,
_WRITTEN_FRACTION = 1e-3  # to within this where a third is written as 0.333.
_MEMBERS_TRIED = 16  # Of a list of operations, to expose a gap in it
_METRIC_TOLERANCE = 0.01  # The relative change of a squared length that still counts as none
_MONOCLINIC = range(3, 16)
_CUBIC_WITH_INVERSION_FROM = 200  # From Pm-3 on, older tables leave out the bar: Fm3m.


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
        full = entry.international_full
        choice = entry.choice
        names = {full, entry.international.split("=")[-1], entry.schoenflies}
        if entry.number in _MONOCLINIC:  # P 1 21/c 1 is also written P 21/c.
            names.add(" ".join(part for part in full.split() if part != "1"))
        if entry.number >= _CUBIC_WITH_INVERSION_FROM:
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
    cell: Array | None,
    symbol: str | None = None,
    number: int | None = None,
    hall_symbol: str | None = None,
    choice: str = "",
) -> list[Setting]:
    """The settings that a name may mean and that fit the cell: several if it leaves the origin open.

    A Hall symbol goes before a Hermann-Mauguin symbol, and that before a number, which means standard axes.
    `choice` is the International Tables' code of an origin or of axes, such as 2, b2 or 2cab.
    """
    found = _with_hall_symbol(hall_symbol) if hall_symbol else []
    if not found and symbol:
        found = _with_symbol(symbol)
    elif not found:
        found = [setting for setting in _settings() if setting.number == number]
    if number is not None:
        found = [setting for setting in found if setting.number == number]
    if cell is not None:
        found = [setting for setting in found if fit_cell(setting.operations[0], cell)]
    if choice:
        chosen = [setting for setting in found if choice in (setting.origin, setting.origin + setting.axes)]
        found = chosen or found
    # The standard axes come first in the table.
    return [setting for setting in found if setting.axes == found[0].axes]


def _with_hall_symbol(hall_symbol: str) -> list[Setting]:
    words = hall_symbol.lower().replace("_", " ").split()
    return [setting for setting in _settings() if setting.hall_symbol.lower().split() == words]


def _with_symbol(symbol: str) -> list[Setting]:
    """The settings of a Hermann-Mauguin or Schoenflies symbol, which may end in an origin or in axes."""
    name, _, after_colon = _spelling(symbol).partition(":")
    # ICSD appends H or R for the axes, and S or Z for the first or second origin, without a colon.
    for stem, suffix in ((name, after_colon), (name[:-1], name[-1:])):
        suffix = {"s": "1", "z": "2"}.get(suffix, suffix)
        stem = _OLD_NAMES.get(stem, stem)
        named = [setting for setting in _settings() if stem in setting.names]
        found = [setting for setting in named if suffix in ("", setting.origin, setting.axes)]
        if found:
            return found
    return []


def unusual_operations(
    cell: Array, *, hall: str = "", symbol: str = "", number: int | None = None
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


def fit_cell(rotations: Array, cell: Array) -> bool:
    """Whether fractional rotations (m, 3, 3) keep the lengths and angles of the cell."""
    turned = cell.T @ rotations @ np.linalg.inv(cell.T)
    return bool(np.abs(turned @ turned.transpose(0, 2, 1) - np.eye(3)).max() < _METRIC_TOLERANCE)


def parse_operations(texts: list[str], centrings: list[str] | None = None) -> Operations:
    """The operations of a list such as '-x, y+1/2, z', which with its `centrings` must be a whole group."""
    centrings = centrings or ["x,y,z"]
    if len(texts) * len(centrings) > _MAX_OPERATIONS:
        raise ValueError(f"There are more symmetry operations than the limit of {_MAX_OPERATIONS}.")
    listed = np.array([_parse_operation(text) for text in texts])
    centring_matrices = np.array([_parse_operation(text) for text in centrings])
    matrices = (centring_matrices[:, None] @ listed).reshape(-1, 4, 4) + 0.0
    rotations, translations = matrices[:, :3, :3], matrices[:, :3, 3]
    exact = np.rint(_STEPS_IN_A_CELL * translations) / _STEPS_IN_A_CELL
    translations = np.where(np.abs(translations - exact) < _WRITTEN_FRACTION, exact, translations)
    # A group times any of its members is the group again.
    group = _as_set(rotations, translations)
    for k in range(0, len(rotations), 1 + len(rotations) // _MEMBERS_TRIED):
        if not _as_set(rotations @ rotations[k], rotations @ translations[k] + translations) <= group:
            raise ValueError("The symmetry operations do not form a group; one is missing or mistyped.")
    return rotations, translations


def _as_set(rotations: Array, translations: Array) -> set[tuple[float, ...]]:
    """Operations in a form that can be compared: translations in 48ths of a cell, less whole cells."""
    steps = np.rint(_STEPS_IN_A_CELL * translations) % _STEPS_IN_A_CELL
    return set(map(tuple, np.hstack([rotations.reshape(-1, 9), steps]).tolist()))


def _parse_operation(text: str) -> Array:
    """The 4×4 matrix of an operation. gemmi would refuse the translations of a supercell, such as 1/16."""
    refusal = ValueError(f"{text!r:.60} is not a symmetry operation such as '-x, y+1/2, z'.")
    coordinates = re.sub(r"\s", "", text.lower()).split(",")
    if len(coordinates) != 3:
        raise refusal
    matrix = np.diag([0.0, 0.0, 0.0, 1.0])
    for row, coordinate in zip(matrix[:3], coordinates, strict=True):
        for term in re.findall(r"[+-]?[^+-]+|.", coordinate):
            match = _TERM.fullmatch(term)
            if match is None or len(term) > _LONGEST_TERM:
                raise refusal
            if match["axis"]:
                row["xyz".index(match["axis"])] += float(match["sign"] + (match["factor"] or "1"))
            else:
                row[3] += float(match["sign"] + match["numerator"]) / float(match["denominator"] or 1)
    if abs(round(np.linalg.det(matrix[:3, :3]))) != 1:
        raise refusal
    return matrix
