"""One table as text, HTML, LaTeX and CSV."""

import csv
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest

from relax import survey
from relax._base import Column, Table
from relax.potentials import load
from relax.structures import crystal

COLUMNS = [Column("Defect", align="left"), Column("Energy", "eV"), Column("Moved", "Å")]
TABLE = Table(COLUMNS, [["O1 vacancy", "23.970", None], ["007", "-1e3", "0.21"]], "MgO", ["Not verified."])


def test_text_is_aligned_and_no_cell_is_read_as_a_number():
    assert TABLE.text().split("\n") == [
        "MgO",
        "Defect      Energy  Moved",
        "              (eV)    (Å)",
        "O1 vacancy  23.970",
        "007           -1e3   0.21",
        "Not verified.",
    ]


def test_a_table_may_lack_headings_and_keeps_leading_spaces():
    table = Table([Column(align="left")] * 2, [["x", " 0.25"], ["y", "-0.25"]])
    assert table.text() == "x   0.25\ny  -0.25"
    assert "<th" not in table.html()


def test_html_has_the_title_the_cells_and_the_notes():
    page = ElementTree.fromstring(TABLE._repr_html_())
    assert [[(cell.text or "").strip() for cell in row] for row in page.iter("tr")] == [
        ["Defect", "Energy (eV)", "Moved (Å)"],
        ["O1 vacancy", "23.970", ""],
        ["007", "-1e3", "0.21"],
    ]
    assert ["".join(line.itertext()) for line in page.iter("p")] == ["MgO", "Not verified."]


def test_latex_becomes_a_longtable_beyond_a_page():
    assert TABLE.latex().split("\n") == [
        "% MgO",
        "% Not verified.",
        r"\begin{tabular}{lrr}",
        r"\hline",
        r"Defect & Energy & Moved \\",
        r" & (eV) & (\AA{}) \\",
        r"\hline",
        r"O1 vacancy & 23.970 &  \\",
        r"007 & -1e3 & 0.21 \\",
        r"\hline",
        r"\end{tabular}",
        "",
    ]
    assert r"\begin{longtable}" in Table(COLUMNS, TABLE.rows * 25).latex()


def test_csv_keeps_every_digit():
    text = Table(COLUMNS[:2], [["a, b", -(0.1 + 0.2)], ["c", None]]).csv()
    assert text == 'Defect,Energy_eV\n"a, b",-0.30000000000000004\nc,\n'


def test_labels_stay_text_in_every_form():
    label = "=<b>$x_1$&\x1b\n"
    table = Table([Column(label)], [[label]], label, [label])
    assert table.text().split("\n") == ["=<b>$x_1$&??"] * 4
    assert table.html().count("=&lt;b&gt;$x_1$&amp;") == 4
    assert table.latex().count(r"=\textless{}b\textgreater{}\$x\_1\$\&?? \\") == 2
    assert table.latex().startswith("% =<b>$x_1$&??\n" * 2)
    assert list(csv.reader(table.csv().splitlines(keepends=True))) == [["'" + label]] * 2


def test_only_columns_that_no_row_fills_are_dropped():
    assert Table(COLUMNS, [["a", 0, None], ["", "", ""]]).without_empty_columns().columns == COLUMNS[:2]
    empty = Table(COLUMNS, []).without_empty_columns()
    assert empty.text().startswith("Defect  Energy  Moved") and "Moved (Å)" in empty.html()


def test_a_short_row_is_refused():
    with pytest.raises(ValueError, match="does not have 3 cells"):
        Table(COLUMNS, [["a", 1]])


def test_the_underscore_of_an_ion_type_is_escaped_in_a_surveys_latex(tmp_path):
    options = {"vacancies": False, "interstitials": False, "radius": 2.5, "embedding": "frozen"}
    with ThreadPoolExecutor(1) as executor:
        survey(
            crystal("CeO2"),
            load("balducci1997"),
            search=False,
            dopants="Ce_3+",
            executor=executor,
            out=tmp_path,
            **options,
        )
    assert r"& +Ce\_3+ $-$Ce &" in (tmp_path / "survey.tex").read_text(encoding="utf-8")
