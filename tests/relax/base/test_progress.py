"""The line that shows a long run on a terminal."""

import io
import itertools
import sys
import time

import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from relax import MINIM, Step, relax_defect
from relax._base import JobProgress, Progress
from relax.potentials import load
from relax.structures import Vacancy, crystal

STEP = Step(step=3, energy=-1.5, fmax=0.01, method="newton")


def screen(monkeypatch, is_terminal=True, seconds_per_look=10):
    """Standard error, with a clock for tqdm that jumps ahead whenever it is read."""
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("tqdm.std.time", itertools.count(0, seconds_per_look).__next__)
    return stream


def last_line(stream):
    return [line for line in stream.getvalue().split("\r") if line][-1]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_run_shows_on_a_terminal_only(is_terminal, monkeypatch):
    stream = screen(monkeypatch, is_terminal)
    atoms = bulk("Cu", cubic=True)
    atoms.calc = EMT()
    MINIM(atoms, logfile=None).run()
    assert ("MINIM: step" in stream.getvalue()) == is_terminal


def test_a_short_run_shows_nothing(monkeypatch):
    stream = screen(monkeypatch, seconds_per_look=0.01)
    with Progress(title="Defect"), Progress(enabled=False), Progress() as progress:
        progress(STEP)
    assert not stream.getvalue()


def test_a_defect_shows_its_set_up_and_its_steps_and_leaves_no_trace(monkeypatch):
    stream = screen(monkeypatch)
    relax_defect(crystal("Ar"), Vacancy(0), load("argon"), radius=4.0, embedding="frozen")
    assert "Defect: setting up" in stream.getvalue() and "Defect: MINIM: step" in stream.getvalue()
    assert last_line(stream).isspace() and "\n" not in stream.getvalue()


def test_the_clock_runs_while_the_work_reports_nothing(monkeypatch):
    stream = screen(monkeypatch)
    with Progress(title="setting up"):
        first, deadline = last_line(stream), time.monotonic() + 60
        while last_line(stream) == first:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert last_line(stream).startswith("setting up, ")


def test_the_line_makes_way_for_a_table_of_steps_and_for_warnings(monkeypatch):
    stream = screen(monkeypatch)
    with Progress(title="Defect"):
        assert stream.getvalue().endswith("\r")
        with Progress(enabled=False), Progress() as inner:
            inner(STEP)
            assert last_line(stream).isspace()
        assert last_line(stream).startswith("Defect, ")


@pytest.mark.parametrize("shown", [True, False, None])
@pytest.mark.parametrize("is_terminal", [True, False])
def test_jobs_are_counted_over_several_batches(shown, is_terminal, monkeypatch):
    stream = screen(monkeypatch, is_terminal)
    with JobProgress("Survey", "defect", shown) as bar:
        for batch in (2, 1):
            bar.expect(batch)
            bar.advance(batch)
    if shown or (shown is None and is_terminal):
        assert "3/3" in last_line(stream) and stream.getvalue().endswith("\n")
    else:
        assert not stream.getvalue()
