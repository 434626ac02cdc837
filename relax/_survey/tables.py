"""A survey's table for a terminal, a spreadsheet and a paper. Labels from users' files stay plain text."""

import csv
import io
import textwrap
from dataclasses import astuple, fields

from .result import Entry, SurveyResult

_HEADINGS = ("Rank", "Defect", "Change", "Charge", "Energy", "Above lowest", "Moved", "Binding")
_UNITS = ("", "", "", "(e)", "(eV)", "(eV)", "(Å)", "(eV)")
_CSV_UNITS = {"charge": "_e", "separation": "_A", "largest_displacement": "_A", "above_lowest": "_eV"}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "Å": r"\AA{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
# More rows than this do not fit on a page.
_PAGE = 40


def _rows(result: SurveyResult) -> list[list[str]]:
    """The headings, the units and one row per entry; the last column only if there are pairs."""
    rows = [list(_HEADINGS), list(_UNITS)]
    for entry in result.entries:
        values = (entry.defect_energy, entry.above_lowest, entry.largest_displacement, entry.binding_energy)
        charge = f"{entry.charge:+.4g}" if entry.charge else "0"
        numbers = ["" if value is None else f"{value:z.3f}" for value in values]
        rows.append([str(entry.rank), entry.name, entry.composition, charge, *numbers])
    return rows if result.pairs else [row[:-1] for row in rows]


def _reactions(result: SurveyResult) -> list[str]:
    lines = [f"{symbol} Frenkel energy: {energy:.3f} eV" for symbol, energy in result.frenkel.items()]
    if result.schottky is not None:
        lines.append(f"Schottky energy: {result.schottky:.3f} eV per formula unit")
    return lines


def summary(result: SurveyResult) -> str:
    """The whole report as text."""
    rows = _rows(result)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join(
            cell.ljust(width) if column in (1, 2) else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    lost = "The energies above leave these out, and a lower one may be among them:"
    sections = [
        [] if result.complete else ["This survey has not run to its end; run it again to finish it."],
        table if result.entries else [],
        _reactions(result),
        _items("Same structure:", [f"{e.name} = {'; '.join(e.merged)}" for e in result.entries if e.merged]),
        _items("Recombined to the perfect crystal:", list(result.recombined)),
        _items(f"Failed. {lost}", [f"{failure.name}: {failure.reason}" for failure in result.failures]),
        _items("Notes:", list(result.notes)),
    ]
    text = "\n\n".join("\n".join(lines) for lines in sections if lines)
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def _items(heading: str, items: list[str]) -> list[str]:
    lines = [textwrap.fill(item, 100, initial_indent="  ", subsequent_indent="    ") for item in items]
    return [heading, *lines] if items else []


def csv_table(result: SurveyResult) -> str:
    """One row per entry at full precision, then one without numbers per start that gave no entry."""
    names = [column.name for column in fields(Entry)]
    stream = io.StringIO()
    writer = csv.DictWriter(stream, [*names, "status"], lineterminator="\n")
    units = {name: "_eV" for name in names if name.endswith("energy")} | _CSV_UNITS
    writer.writerow({name: name + units.get(name, "") for name in writer.fieldnames})
    rows = [dict(zip(names, astuple(entry), strict=True), status="minimum") for entry in result.entries]
    for row in rows:  # In brackets, since a spreadsheet takes a leading sign for a formula.
        row["composition"] = f"({row['composition']})"
    rows += [{"name": name, "status": "recombined"} for name in result.recombined]
    rows += [{"name": f.name, "file": f.file, "status": f"failed: {f.reason}"} for f in result.failures]
    writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in rows)
    return stream.getvalue()


def _csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, tuple):
        value = " | ".join(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def latex_table(result: SurveyResult) -> str:
    """A tabular to \\input, or a longtable if it is longer than a page."""
    headings, units, *rows = _rows(result)
    body = [
        [rank, name.translate(_LATEX), change.replace("-", "$-$"), *(f"${x}$" if x else "" for x in numbers)]
        for rank, name, change, *numbers in rows
    ]
    environment = "longtable" if len(body) > _PAGE else "tabular"
    lines = [r"% Needs \usepackage{longtable}."] if len(body) > _PAGE else []
    lines += [f"% {line}" for line in _reactions(result)]
    if result.failures:
        lines.append(f"% {len(result.failures)} relaxations failed and are left out.")
    lines += [rf"\begin{{{environment}}}{{rll{'r' * (len(headings) - 3)}}}", r"\hline"]
    for part in ([headings, [unit.translate(_LATEX) for unit in units]], body):
        lines += [*(" & ".join(row) + r" \\" for row in part), r"\hline"]
    return "\n".join([*lines, rf"\end{{{environment}}}", ""])
