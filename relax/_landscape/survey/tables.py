"""A survey's table for a spreadsheet and a paper."""

from dataclasses import asdict, fields, replace

from ..._base.tables import Column, Table, latex_text
from .result import SurveyEntry, SurveyResult, entry_table, reaction_lines

_CSV_UNITS = {"charge": "e", "separation": "A", "largest_displacement": "A", "above_lowest": "eV"}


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
        "status": "minimum",
    }


def _csv_unit(name: str) -> str:
    return "eV" if name.endswith(("energy", "error")) else _CSV_UNITS.get(name, "")


def latex_table(result: SurveyResult) -> str:
    """The ranked entries, with true minus signs, under comments that give the reactions' energies."""
    table = entry_table(result)
    rank, name, change, *numbers = table.columns
    columns = [rank, name, replace(change, to_latex=_latex_change)]
    columns += [replace(column, to_latex=_latex_number) for column in numbers]
    notes = [line.replace("±", "+/-") for line in reaction_lines(result)]
    if result.failures:
        notes.append(f"{len(result.failures)} relaxations failed and are left out.")
    return Table(columns, table.rows, notes=notes).latex()


def _latex_change(composition: str) -> str:
    return latex_text(composition).replace("-", "$-$")


def _latex_number(number: str) -> str:
    return f"${number}$" if number else ""
