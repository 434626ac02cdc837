"""One table for a terminal, a notebook, a paper and a spreadsheet.

Cells may hold labels from users' files. In each of the four forms these stay plain text.
"""

import csv
import html
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

_LATEX_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "#$%&_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "Å": r"\AA{}",
        "×": r"$\times$",
    }
)
_ROWS_ON_A_PAGE = 40
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """The text with a question mark for each control character, which could steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def latex_text(text: str) -> str:
    """LaTeX that prints the text as it stands."""
    return text.translate(_LATEX_ESCAPES)


@dataclass(frozen=True)
class Column:
    """A column of a `Table`.

    Attributes:
        heading: A table whose headings are all empty has no row of them.
        unit: Such as "eV". It stands in brackets under the heading, or in CSV after an underscore.
        align: Where the cells stand in the column.
        to_latex: Turns the text of a cell into LaTeX.
    """

    heading: str = ""
    unit: str = ""
    align: Literal["left", "right"] = "right"
    to_latex: Callable[[str], str] = latex_text


@dataclass(frozen=True)
class Table:
    """Rows of cells under their columns. A cell is written as `str` gives it, and None is an empty one.

    Attributes:
        title: A line above the table.
        notes: Lines below it. In LaTeX these and the title are comments, and CSV has neither.
    """

    columns: Sequence[Column]
    rows: Sequence[Sequence[object]]
    title: str = ""
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        for row in self.rows:
            if len(row) != len(self.columns):
                raise ValueError(f"The row {row!r} does not have {len(self.columns)} cells.")

    def without_empty_columns(self) -> Self:
        """The table without the columns that no row fills. One that has no rows keeps them all."""
        if not self.rows:
            return self
        cells = self._cells()
        filled = [index for index in range(len(self.columns)) if any(row[index] for row in cells)]
        return replace(
            self,
            columns=[self.columns[index] for index in filled],
            rows=[[row[index] for index in filled] for row in self.rows],
        )

    def text(self) -> str:
        """Aligned columns, for a terminal."""
        # As tabulate's headers, the headings would widen their columns.
        body = self._tabulated(self._heading_rows() + self._cells(), "plain")
        title = [printable(self.title)] if self.title else []
        return "\n".join([*title, body, *map(printable, self.notes)])

    def html(self) -> str:
        """For a notebook."""
        headings = [" ".join(parts).strip() for parts in zip(*self._heading_rows(), strict=True)]
        return "\n".join(
            [
                # These classes keep MathJax 2 and 3 from taking a label's dollar signs for a formula.
                '<div class="tex2jax_ignore mathjax_ignore">',
                *([f"<p><b>{html.escape(self.title)}</b></p>"] if self.title else []),
                self._tabulated(self._cells(), "html", headings),
                *(f"<p>{html.escape(note)}</p>" for note in self.notes),
                "</div>",
            ]
        )

    def _repr_html_(self) -> str:
        return self.html()

    def latex(self) -> str:
        """A tabular to \\input, or a longtable if it is longer than a page.

        It is not tabulate's, which has no row for units and cannot leave one column unescaped.
        """
        is_long = len(self.rows) > _ROWS_ON_A_PAGE
        environment = "longtable" if is_long else "tabular"
        comments = [r"Needs \usepackage{longtable}."] if is_long else []
        comments += [line for line in (self.title, *self.notes) if line]
        alignments = "".join("l" if column.align == "left" else "r" for column in self.columns)
        head = [[latex_text(cell) for cell in row] for row in self._heading_rows()]
        body = [
            [column.to_latex(cell) for column, cell in zip(self.columns, row, strict=True)]
            for row in self._cells()
        ]
        lines = [f"% {printable(comment)}" for comment in comments]
        lines += [rf"\begin{{{environment}}}{{{alignments}}}", r"\hline"]
        for part in (head, body):
            lines += [" & ".join(row) + r" \\" for row in part]
            lines.append(r"\hline")
        lines.append(rf"\end{{{environment}}}")
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        """For a spreadsheet, with numbers at full precision."""
        names = [
            f"{column.heading}_{column.unit}" if column.unit else column.heading for column in self.columns
        ]
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        for row in (names, *self.rows):
            writer.writerow([_not_a_formula(cell) for cell in row])
        return stream.getvalue()

    def _heading_rows(self) -> list[list[str]]:
        """The row of headings and that of units, each unless it is empty."""
        headings = [printable(column.heading) for column in self.columns]
        units = [f"({column.unit})" if column.unit else "" for column in self.columns]
        return [row for row in (headings, units) if any(row)]

    def _cells(self) -> list[list[str]]:
        return [["" if cell is None else printable(str(cell)) for cell in row] for row in self.rows]

    def _tabulated(self, rows: list[list[str]], style: str, headings: Sequence[str] = ()) -> str:
        from tabulate import tabulate  # Most commands print no table, and need not wait for this.

        alignments = [column.align for column in self.columns]
        return str(
            tabulate(
                rows, headings, style, colalign=alignments, disable_numparse=True, preserve_whitespace=True
            )
        )


def _not_a_formula(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
