"""The figures of a defect's surroundings and size, and the example scripts that draw them."""

import io
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose

from relax import relax_defect, size_series
from relax.potentials import load
from relax.report import plot_convergence, plot_displacements, plot_neighbourhood, plot_size_series
from relax.structures import Substitution, Vacancy, crystal


@pytest.fixture(scope="module")
def series():
    return size_series(
        crystal("MgO"), Vacancy("Mg"), load("mgo-rigid"), neighbours=[6, 18, 26], embedding="frozen"
    )


@pytest.fixture
def result(series):
    return series.results[-1]


def arrows(figure):
    (quiver,) = (item for item in figure.axes[0].collections if isinstance(item, Quiver))
    return quiver.get_offsets(), np.column_stack([quiver.U, quiver.V])


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_displacements_are_sorted_by_species(result, tmp_path):
    result.save(tmp_path / "result.json")
    for source in (result, tmp_path / "result.json", tmp_path):
        found = {line.get_label(): line.get_data() for line in plot_displacements(source).axes[0].get_lines()}
        assert [len(found[symbol][0]) for symbol in ("Mg", "O")] == [12, 14]
        magnesium = result.atoms.symbols == "Mg"
        moved = np.linalg.norm(result.displacements[magnesium], axis=1)
        assert_allclose(found["Mg"], [result.distances[magnesium], moved])


@pytest.mark.parametrize(("view", "plane"), [((0, 0, 2), [0, 1]), ((1, 0, 0), [1, 2])])
def test_arrows_are_the_projected_displacements_times_the_stated_factor(view, plane, result):
    figure = plot_neighbourhood(result, radius=2.5, view=view)
    (factor,) = (
        float(text.get_text().split("×")[1]) for text in figure.axes[0].texts if "×" in text.get_text()
    )
    tails, vectors = arrows(figure)
    assert factor > 1
    assert_allclose(tails, result.initial_positions[:6, plane], atol=1e-12)
    assert_allclose(vectors, factor * result.displacements[:6, plane], atol=1e-12)
    assert legend(figure) == ["O", "vacancy"]


def test_the_default_view_hides_no_ion(result):
    tails, _ = arrows(plot_neighbourhood(result))
    assert len(tails) == 18
    assert np.sort(np.linalg.norm(tails[:, None] - tails, axis=2), axis=1)[:, 1].min() > 0.4


def test_a_defect_at_the_corner_of_a_supercell_is_drawn_whole():
    result = relax_defect(crystal("MgO"), Substitution(0, "Li"), load("mgo-shell"), supercell=2, fmax=1e-2)
    figure = plot_neighbourhood(result, radius=2.5)
    tails, _ = arrows(figure)
    assert len(tails) == 7
    assert np.linalg.norm(tails - tails[-1], axis=1).max() < 2.5
    assert legend(figure) == ["O", "Li", "added"]


@pytest.mark.parametrize("plot", [plot_displacements, plot_neighbourhood])
def test_a_run_that_did_not_converge_is_marked(plot, result):
    figure = plot(replace(result, converged=False), title="$x^$")
    assert figure.get_suptitle() == "$x^$ (not converged)"
    figure.savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize(
    "options", [{"radius": 1.0}, {"radius": np.nan}, {"scale": 0}, {"view": (0, 0, 0)}, {"view": (1, 0)}]
)
def test_bad_options_of_the_picture(options, result):
    with pytest.raises(ValueError, match=f"{next(iter(options))}|No ion"):
        plot_neighbourhood(result, **options)


def test_a_series_shows_its_points_and_its_limit(series, tmp_path):
    series.save(tmp_path / "series.json")
    figure = plot_size_series(tmp_path / "series.json")
    points, fit, *_ = figure.axes[0].get_lines()
    assert_allclose(points.get_data(), [series.abscissa, series.energies])
    assert_allclose(fit.get_xydata()[0], [0, series.energy])
    _, energy, _, error, unit = legend(figure)[-1].split()
    assert (float(energy), float(error)) == pytest.approx(
        (series.energy, series.error), abs=0.05 * series.error
    )
    assert unit == "eV"
    assert legend(plot_convergence(tmp_path / "series.json")) == ["6 ions", "18 ions", "26 ions"]


def test_a_series_with_a_failed_run_shows_no_limit(series):
    failed = replace(series, results=(*series.results[:2], replace(series.results[2], converged=False)))
    assert legend(plot_size_series(failed)) == ["calculated", "not converged"]


def test_a_series_marks_a_run_of_unknown_curvature(series):
    doubtful = replace(series, results=(*series.results[:2], replace(series.results[2], verification="none")))
    assert legend(plot_size_series(doubtful))[:2] == ["calculated", "not verified"]


def test_each_figure_refuses_the_others_input(series, result):
    for plot, wrong in [(plot_size_series, result), (plot_displacements, series)]:
        with pytest.raises(TypeError, match=type(wrong).__name__):
            plot(wrong)


@pytest.mark.parametrize(
    ("script", "images"),
    [
        ("compare_optimizers", ["convergence"]),
        ("defect_figures", ["displacements", "neighbourhood", "series"]),
    ],
)
def test_the_example_scripts_draw_the_manuals_images(script, images, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script])
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / f"{script}.py"))
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == images
