"""The convergence figure: what it plots, from which sources, and how it is saved."""

import io
import re
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter
from ase.io import read, write
from ase.optimize import BFGS, FIRE, BFGSLineSearch
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal

from relax import MINIM, Step, minimize
from relax.report import plot_convergence, record_run, save_history

HISTORY = [
    Step(0, -6.0, 3.0, "start", evaluations=1, seconds=0.1),
    Step(1, -8.0, 1.0, "descent", evaluations=4, seconds=0.3),
    Step(2, -9.5, 0.5, "curvature", evaluations=6, seconds=0.4),
    Step(3, -9.75, 1e-3, "newton", evaluations=7, seconds=0.6),
    Step(4, -10.0, 1e-7, "newton", evaluations=8, check_evaluations=12, seconds=0.9),
]


def copper():
    atoms = bulk("Cu", cubic=True)
    atoms.rattle(0.1, seed=1)
    atoms.set_constraint(FixAtoms([0, 1]))
    atoms.calc = EMT()
    return atoms


def curves(figure, panel):
    """Label to (x, y), for panel 0 (energy) or 1 (force)."""
    lines = [line for line in figure.axes[panel].get_lines() if line.get_linestyle() != "None"]
    return {line.get_label(): line.get_data() for line in lines}


def marks(figure):
    """Marker to the steps that bear it."""
    lines = figure.axes[1].get_lines()
    return {line.get_marker(): list(line.get_xdata()) for line in lines if line.get_linestyle() == "None"}


def saved(figure, format, **options):
    stream = io.BytesIO()
    figure.savefig(stream, format=format, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("x", "expected"),
    [("step", [0, 1, 2, 3, 4]), ("evaluations", [1, 4, 6, 7, 20]), ("seconds", [0.1, 0.3, 0.4, 0.6, 0.9])],
)
def test_values_on_log_axes(x, expected):
    figure = plot_convergence(HISTORY, x=x)
    assert_array_equal(curves(figure, 0)["MINIM"], [expected, [4, 2, 0.5, 0.25, np.nan]])
    assert_array_equal(curves(figure, 1)["MINIM"], [expected, [3, 1, 0.5, 1e-3, 1e-7]])
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "log"]
    assert [axes.get_ylabel().split()[-1] for axes in figure.axes] == ["(eV)", "(eV/Å)"]


def test_each_method_has_its_own_mark():
    lines = plot_convergence(HISTORY).axes[1].get_lines()[1:]
    found = {(line.get_marker(), line.get_markerfacecolor()): list(line.get_xdata()) for line in lines}
    assert list(found.values()) == [[0], [1], [2], [3, 4]]


def test_tick_labels_state_their_values():
    axis = plot_convergence(HISTORY).axes[1].yaxis
    assert [axis.get_major_formatter()(value) for value in (1e-12, 1, 100, 0.25)] == [
        "10⁻¹²",
        "10⁰",
        "10²",
        "0.25",
    ]


def test_a_common_reference_shows_a_run_that_ends_higher():
    runs = {"minimum": HISTORY, "saddle": HISTORY[:3]}
    assert curves(plot_convergence(runs, reference="lowest"), 0)["saddle"][1][-1] == 0.5
    assert curves(plot_convergence(runs, reference=-11), 0)["minimum"][1][-1] == 1


def test_runs_may_be_given_one_by_one_or_as_a_list():
    for figure in (plot_convergence(HISTORY, HISTORY), plot_convergence([HISTORY, HISTORY])):
        assert list(curves(figure, 0)) == ["MINIM (1)", "MINIM (2)"]


def test_four_runs_differ_in_dashes_and_in_grey():
    lines = plot_convergence([HISTORY] * 4).legends[0].get_lines()
    greys = sorted(np.dot(to_rgb(line.get_color()), [0.299, 0.587, 0.114]) for line in lines)
    assert np.diff(greys).min() > 0.15
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "history",
    [
        [Step(0, 0.0, 0.0, "start")],
        [Step(0, np.nan, np.inf, "start")],
        [*HISTORY[:2], replace(HISTORY[2], energy=np.nan, fmax=np.nan)],
        [replace(HISTORY[0], energy=1e300, fmax=1e300), replace(HISTORY[1], fmax=1e-300)],
    ],
)
def test_degenerate_runs_draw_without_warnings(history):
    assert saved(plot_convergence(history), "png", dpi=30).startswith(b"\x89PNG")


def test_a_function_has_no_units():
    result = minimize(lambda x: np.cosh(x).sum(), [1.0, 2.0], jac=np.sinh)
    assert not any("eV" in axes.get_ylabel() for axes in plot_convergence(result).axes)


def test_every_saved_form_of_a_run_gives_the_same_curves(tmp_path):
    log, trajectory, table, frames = (tmp_path / name for name in ("a.txt", "a@b.traj", "a.csv", "a.extxyz"))
    run = record_run(BFGSLineSearch(copper(), logfile=log, trajectory=trajectory), fmax=1e-3)
    save_history(run, table)
    write(frames, read(trajectory, ":", do_not_split_by_at_sign=True))
    for source, tolerance in [(table, 0), (trajectory, 1e-12), (frames, 1e-7), (log, 1e-4)]:
        for panel in (0, 1):
            ((label, found),) = curves(plot_convergence(source), panel).items()
            assert label == ("a.extxyz" if source == frames else "BFGSLineSearch")
            expected = curves(plot_convergence(run), panel)["BFGSLineSearch"]
            assert_allclose(np.nan_to_num(found), np.nan_to_num(expected), rtol=0, atol=tolerance)
    counts = curves(plot_convergence(log, x="evaluations"), 0)["BFGSLineSearch"][0]
    assert list(counts) == [step.evaluations for step in run.history]
    with pytest.raises(ValueError, match="no record of evaluations"):
        plot_convergence(trajectory, x="evaluations")


def test_the_log_of_minim_keeps_its_methods(tmp_path):
    optimizer = MINIM(copper(), logfile=tmp_path / "log")
    optimizer.run(fmax=1e-3)
    logged, kept = plot_convergence(tmp_path / "log"), plot_convergence(optimizer.history)
    assert marks(logged) == marks(kept)
    assert_allclose(curves(logged, 1)["MINIM"], curves(kept, 1)["MINIM"], atol=1e-6, rtol=1e-3)


def test_a_log_may_hold_several_runs_and_pass_midnight(tmp_path):
    log = tmp_path / "log"
    for optimizer in (BFGS, BFGS, FIRE):
        optimizer(copper(), logfile=log).run(steps=2)
    assert list(curves(plot_convergence(log), 0)) == ["BFGS (1)", "BFGS (2)", "FIRE"]
    log.write_text(
        "BFGS:  0 23:59:58  -1.000000  0.500000\r\nBFGS:  1 00:00:03  -2.000000  0.100000\r\n", "utf-16"
    )
    assert list(curves(plot_convergence(log, x="seconds"), 0)["BFGS"][0]) == [0, 5]


def test_a_trajectory_of_a_changing_cell_is_flagged(tmp_path):
    BFGS(FrechetCellFilter(copper()), logfile=None, trajectory=tmp_path / "cell.traj").run(steps=2)
    with pytest.warns(UserWarning, match="leave out pressure and stress"):
        plot_convergence(tmp_path / "cell.traj")


@pytest.mark.parametrize(
    ("runs", "options", "error", "words"),
    [
        ([], {}, ValueError, "nothing to plot"),
        ([[]], {}, ValueError, "empty"),
        ([HISTORY], {"x": "time"}, ValueError, "'seconds'"),
        ([HISTORY], {"labels": ["a", "b"]}, ValueError, "2 labels for 1"),
        ([HISTORY], {"reference": "best"}, ValueError, "'lowest'"),
        ([3.0], {}, TypeError, "float"),
        ([BFGS(copper(), logfile=None)], {}, TypeError, "record_run"),
        (["missing.json"], {}, FileNotFoundError, "missing.json"),
    ],
)
def test_bad_arguments(runs, options, error, words):
    with pytest.raises(error, match=words):
        plot_convergence(*runs, **options)


@pytest.mark.parametrize("name", ["a.traj", "a.log", "a.json", "a.csv"])
@pytest.mark.parametrize(
    "content", [b"", b"\xff\x00\x81", b'{"a": 1}', b"{", b"- of UlmASE-Trajectory  \x03"]
)
def test_foreign_files_are_named(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=re.escape(name)):
        plot_convergence(tmp_path / name)


def test_a_structure_without_energies_is_refused(tmp_path):
    write(tmp_path / "a.xyz", bulk("Cu"))
    with pytest.raises(ValueError, match="no energy and forces"):
        plot_convergence(tmp_path / "a.xyz")


def test_labels_stay_text():
    labels = [r"$\nonsense{$", "_hidden", "50% & more"]
    figure = plot_convergence([HISTORY] * 3, labels=labels, title=r"$\also_^$")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        text = saved(figure, "svg").decode()
    for label in [r"$\nonsense{$", "_hidden", "50% &amp; more", r"$\also_^$"]:
        assert f">{label}</text>" in text


def test_long_labels_stay_on_the_page():
    labels = ["W" * 20 + " on " + "Zr1 + O1 vacancy " * 4, *(f"Mg interstitial {n}" for n in range(8))]
    figure = plot_convergence([HISTORY] * 9, labels=labels)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert figure.axes[0].bbox.height / figure.dpi > 1.3


def test_the_style_holds_at_savefig_whatever_the_users_settings():
    plain = saved(plot_convergence(HISTORY), "png")
    theirs = {
        "pdf.fonttype": 3,
        "font.size": 30,
        "text.usetex": True,
        "savefig.bbox": "tight",
        "axes.grid": True,
    }
    with matplotlib.rc_context(theirs):
        before = matplotlib.rcParams.copy()
        figure = plot_convergence(HISTORY)
        png, pdf = saved(figure, "png"), saved(figure, "pdf")
        assert matplotlib.rcParams.copy() == before
    assert png == plain
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.37 * 72)


def test_a_page_of_a_users_pdf_is_encoded_for_its_fonts(tmp_path):
    with (
        matplotlib.rc_context({"pdf.fonttype": 3, "pdf.compression": 0}),
        PdfPages(tmp_path / "a.pdf") as pages,
    ):
        pages.savefig(plot_convergence(HISTORY))
    content = (tmp_path / "a.pdf").read_bytes()
    assert b"/Type3" in content
    assert b"(Step)" in re.sub(
        rb"\)\s*-?[\d.]+\s*\(", b"", content
    )  # one byte for a character; TrueType has two


def test_pyplot_is_never_loaded():
    code = (
        "import sys; from relax.report import plot_convergence; from relax import Step\n"
        "assert plot_convergence([Step(0, 1.0, 1.0, 'start')])._repr_png_()\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
