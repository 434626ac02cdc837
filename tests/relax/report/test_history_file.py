"""Histories as CSV, also after a spreadsheet has saved them again."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relax import Step
from relax.report import load_history, plot_convergence, save_history

SAMPLE = Path(__file__).parent / "samples" / "history-1.csv"


def test_a_history_survives_csv_exactly_and_is_plain_csv(tmp_path):
    history = [
        Step(0, 0.1 + 0.2, 1e-300, "start"),
        Step(1, -1 / 3, 0.0, "newton", 2, 5, slope=np.float64(-1e-7)),
    ]
    save_history(history, tmp_path / "a.csv")
    assert load_history(tmp_path / "a.csv") == history
    with open(tmp_path / "a.csv") as stream:
        assert [float(row["energy"]) for row in csv.DictReader(stream)] == [0.1 + 0.2, -1 / 3]


def test_the_first_version_still_opens_also_from_a_spreadsheet(tmp_path):
    history = load_history(SAMPLE)
    assert (history[0].method, history[-1].method, history[-1].negative_modes) == ("start", "newton", 0)
    assert history[-1].energy - history[0].energy == pytest.approx(-4.860, abs=0.003)
    (tmp_path / "a.csv").write_text(SAMPLE.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert load_history(tmp_path / "a.csv") == history


def german(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("resave", "encoding"),
    [
        (lambda text: text.replace(",", ";"), "utf-8"),
        (german, "cp1252"),
        (lambda text: "sep=;\n" + german(text).replace("history;1", "history;1,00"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: re.sub(r"(?m)(?<=,)(\d+)(?=,|$)", r"\1.0", text), "utf-8"),
        (lambda text: text.replace("\n", ',"mine, in Å"\n'), "cp1252"),
        (lambda text: re.sub("(?m)^(?=.)", "note,", text), "utf-8"),
        (lambda text: "My run,,\n\n" + text.replace("negative_modes", "Negative modes") + ",,,\n\n", "utf-8"),
    ],
)
def test_a_history_that_a_spreadsheet_saved_again_is_the_same(resave, encoding, tmp_path):
    path = tmp_path / "history.txt"
    path.write_text(resave(SAMPLE.read_text()), encoding=encoding)
    assert repr(load_history(path)) == repr(load_history(SAMPLE))
    assert list(plot_convergence(path).axes[1].lines[0].get_ydata()) == [s.fmax for s in load_history(SAMPLE)]


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.integers(0, 1500), st.integers(0, 30), st.text(max_size=8) | st.text('0,;."e-\n', max_size=8))
def test_any_text_gives_a_history_or_an_error_that_names_the_file(tmp_path_factory, place, cut, inserted):
    path, text = tmp_path_factory.getbasetemp() / "edited.csv", SAMPLE.read_text()
    path.write_bytes((text[:place] + inserted + text[place + cut :]).encode())
    try:
        history = load_history(path)
    except ValueError as error:
        assert "edited.csv" in str(error)
    else:
        assert history and all(isinstance(step.step, int) for step in history)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text.replace("history,1", "history,2"), "version 2"),
        (lambda text: text.replace("minim-relax-history", "other"), "not a history"),
        (lambda text: text[:-30], "damaged"),
        (lambda text: text.replace("\n2,", "\nx,"), "Line 4"),
        (lambda text: text.replace("\n2,", "\n2,2,"), "Line 4"),
        (lambda text: text.replace("\n2,", "\n2.5,"), "not a whole number"),
        (lambda text: text.replace("\n2,", "\n0,"), "out of order"),
        (lambda text: text.replace("slope", "Energy"), "two columns named energy"),
        (lambda text: german(text).replace(",", ".", 1), "decimal commas"),
    ],
)
def test_newer_foreign_and_damaged_histories_are_refused(damage, words, tmp_path):
    (tmp_path / "a.csv").write_text(damage(SAMPLE.read_text()))
    with pytest.raises(ValueError, match=words):
        load_history(tmp_path / "a.csv")


@pytest.mark.parametrize(("run", "error"), [([], ValueError), ([1.0], TypeError), (None, TypeError)])
def test_only_a_history_is_saved(run, error, tmp_path):
    with pytest.raises(error):
        save_history(run, tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())
