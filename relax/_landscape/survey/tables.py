"""A survey's table for a spreadsheet and a paper. Labels from users' files stay plain text."""

import csv
import io
from dataclasses import fields

from .result import SurveyEntry, SurveyResult, reaction_lines, table_rows

_CSV_UNITS = {"charge": "_e", "separation": "_A", "largest_displacement": "_A", "above_lowest": "_eV"}
LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "Å": r"\AA{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
# More rows than this do not fit on a page.
_PAGE = 40


def csv_table(result: SurveyResult) -> str:
    """One row per entry at full precision, then one without numbers per start that gave no entry."""
    names = [column.name for column in fields(SurveyEntry)]
    if "tolerance" not in result.inputs:
        names = [name for name in names if not name.endswith("error")]
    stream = io.StringIO()
    writer = csv.DictWriter(stream, [*names, "status"], lineterminator="\n")
    units = {name: "_eV" for name in names if name.endswith(("energy", "error"))} | _CSV_UNITS
    writer.writerow({name: name + units.get(name, "") for name in writer.fieldnames})
    rows = [
        {name: getattr(entry, name) for name in names} | {"status": "minimum"} for entry in result.entries
    ]
    for row in rows:  # In brackets, since a spreadsheet takes a leading sign for a formula.
        row["composition"] = f"({row['composition']})"
    rows += [{"name": name, "status": "recombined"} for name in result.recombined]
    rows += [{"name": f.name, "file": f.file, "status": f"failed: {f.reason}"} for f in result.failures]
    writer.writerows({key: csv_cell(value) for key, value in row.items()} for row in rows)
    return stream.getvalue()


def csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, tuple):
        value = " | ".join(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def latex_table(result: SurveyResult) -> str:
    """A tabular to \\input, or a longtable if it is longer than a page."""
    headings, units, *rows = table_rows(result)
    body = [
        [
            rank,
            name.translate(LATEX_ESCAPES),
            change.replace("-", "$-$"),
            *(f"${x}$" if x else "" for x in numbers),
        ]
        for rank, name, change, *numbers in rows
    ]
    comments = [line.replace("±", "+/-") for line in reaction_lines(result)]
    if result.failures:
        comments.append(f"{len(result.failures)} relaxations failed and are left out.")
    head = [headings, [unit.translate(LATEX_ESCAPES) for unit in units]]
    return tabular(head, body, "rll" + "r" * (len(headings) - 3), comments)


def tabular(head: list[list[str]], body: list[list[str]], columns: str, comments: list[str]) -> str:
    """Rows of LaTeX as a table with the alignments `columns`, under lines of comment."""
    environment = "longtable" if len(body) > _PAGE else "tabular"
    lines = [r"% Needs \usepackage{longtable}."] if len(body) > _PAGE else []
    lines += [*(f"% {line}" for line in comments), rf"\begin{{{environment}}}{{{columns}}}", r"\hline"]
    for part in (head, body):
        lines += [*(" & ".join(row) + r" \\" for row in part), r"\hline"]
    return "\n".join([*lines, rf"\end{{{environment}}}", ""])
