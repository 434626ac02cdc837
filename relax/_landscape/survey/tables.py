"""A survey's table for a spreadsheet and a paper."""

import re
from dataclasses import asdict, fields, replace

from ..._base.tables import Column, Table, latex_text
from .result import (
    CHANGE_EXPLAINED,
    SurveyEntry,
    SurveyResult,
    entry_table,
    has_changes,
    positions_text,
    reaction_lines,
    state_table,
)

_CSV_UNITS = {"charge": "e", "separation": "A", "largest_displacement": "A", "above_lowest": "eV"}
_POSITION_DECIMALS = 6
_NEGATIVE_INDEX = re.compile(r"-(\d)(?=[-\d ]*\])")  # Within [uvw]
_POINT_GROUP = re.compile(r"\(([CDSTO])(\w*)\)$")


def csv_table(result: SurveyResult) -> str:
    """One row per entry at full precision, then one without numbers per start that gave no entry."""
    names = [field.name for field in fields(SurveyEntry)] + ["status"]
    records = [_csv_record(entry) for entry in result.entries]
    for name in result.recombined:
        records.append({"name": name, "status": "recombined"})
    for failure in result.failures:
        records.append({"name": failure.name, "file": failure.file, "status": f"failed: {failure.reason}"})
    columns = [Column(name, _csv_unit(name)) for name in names]
    return Table(columns, [[record.get(name) for name in names] for record in records]).csv()


def _csv_record(entry: SurveyEntry) -> dict[str, object]:
    return asdict(entry) | {
        # In brackets, since a spreadsheet takes a leading sign for a formula.
        "composition": f"({entry.composition})",
        "merged": " | ".join(entry.merged),
        "parts": " | ".join(entry.parts),
        "positions": positions_text(entry, _POSITION_DECIMALS),
        "status": "minimum",
    }


def _csv_unit(name: str) -> str:
    return "eV" if name.endswith(("energy", "error")) else _CSV_UNITS.get(name, "")


def latex_table(result: SurveyResult) -> str:
    """The ranked entries under comments that give the reactions' energies, and then what each has become."""
    table = entry_table(result)
    rank, name, change, *numbers = table.columns
    columns = [rank, name, replace(change, to_latex=_with_minus_signs)]
    columns += [replace(column, to_latex=_latex_number) for column in numbers]
    notes = [line.replace("±", "+/-") for line in reaction_lines(result)]
    if result.failures:
        notes.append(f"{len(result.failures)} relaxations failed and are left out.")
    if has_changes(result):
        notes.append(CHANGE_EXPLAINED)
    energies = Table(columns, table.rows, notes=notes).latex()
    states = state_table(result)
    if not states.rows:
        return energies
    name, description, position = states.columns
    columns = [
        name,
        replace(description, to_latex=_latex_description),
        replace(position, to_latex=_with_minus_signs),
    ]
    return f"{energies}\n{replace(states, columns=columns).latex()}"


def _latex_description(description: str) -> str:
    """With a bar over each negative index, and the subscript of the point group."""
    text = _NEGATIVE_INDEX.sub(r"$\\bar{\1}$", latex_text(description)).replace("°", r"$^\circ$")
    return _POINT_GROUP.sub(r"($\1_{\2}$)", text)


def _with_minus_signs(text: str) -> str:
    return latex_text(text).replace("-", "$-$")


def _latex_number(number: str) -> str:
    return f"${number}$" if number else ""
