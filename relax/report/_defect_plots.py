"""Graphs of results: a defect's displacements, a size series, and the binding energies of a survey."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ._results import ResultSource, as_result, result_file, species_of, types_of, warning_title
from ._style import add_legend, colour, dashes, marker, new_figure, styled, with_raised_charges

if TYPE_CHECKING:
    from .._defects.results.series import SizeSeries
    from .._defects.results.survey import SurveyResult


def plot_displacements(result: ResultSource, *, title: str | None = None) -> Figure:
    """Plot how far each free ion moved (Å) against its site's distance from the defect (Å), by species.

    `result` is a defect result or its saved JSON file. In a complex, the distance is to the nearest member.
    """
    result = as_result(result)
    lengths = np.linalg.norm(result.displacements, axis=1)
    symbols = np.array(types_of(result))
    species = species_of(result)
    with styled():
        figure = new_figure(2.3, warning_title(result, title))
        axes = figure.subplots()
        for index, symbol in enumerate(species):
            chosen = symbols == symbol
            axes.plot(
                result.distances[chosen],
                lengths[chosen],
                linestyle="none",
                marker=marker(index),
                markersize=4 if len(symbols) <= 150 else 2.5,
                markeredgecolor=colour(index),
                markerfacecolor=colour(index) if index else "none",
                label=symbol,
                clip_on=False,
            )
        axes.set(xlabel="Distance from the defect (Å)", ylabel="Displacement (Å)")
        axes.set_xlim(left=0)
        # The floor keeps round-off from looking like a pattern when nothing moved.
        axes.set_ylim(0, max(1.08 * float(lengths.max()), 1e-3))
        add_legend(figure, axes.get_lines(), list(map(with_raised_charges, species)))
    return figure


def plot_size_series(series: SizeSeries | str | os.PathLike[str], *, title: str | None = None) -> Figure:
    """Plot the defect energies (eV) of a size series, their fit, and the extrapolated energy with its error.

    `series` is what `size_series` returns, or its saved file. Runs without a verified minimum are crosses,
    and those that collapsed are vertical lines.
    """
    from .._defects.results.series import SizeSeries

    if isinstance(series, str | os.PathLike):
        series = SizeSeries.load(result_file(series))
    if not isinstance(series, SizeSeries):
        raise TypeError(f"Expected a result of size_series or its saved file, not {type(series).__name__}.")
    x, energies = series.abscissa, series.energies
    converged = np.array([result.converged for result in series.results])
    fallen = np.isnan(energies)
    verified = np.array([result.verified for result in series.results])
    marks = {
        "calculated": (verified, "o"),
        "not verified": (converged & ~verified, "+"),
        "not converged": (~converged & ~fallen, "x"),
    }
    with styled():
        figure = new_figure(2.3, title)
        axes = figure.subplots()
        entries: dict[str, Artist] = {}
        for label, (chosen, symbol) in marks.items():
            if chosen.any():
                (entries[label],) = axes.plot(x[chosen], energies[chosen], symbol, color=colour(0), zorder=3)
        for place in x[fallen]:  # Such a size has no energy to mark.
            entries["collapsed"] = axes.axvline(place, color="0.4", linestyle=dashes(2), lw=0.8)
        if math.isfinite(series.energy):
            grid = np.linspace(0, x.max(), 100)
            (entries["fit"],) = axes.plot(grid, series.fit(grid), color="0.4", linestyle=dashes(1), lw=0.8)
            limit = axes.errorbar(0, series.energy, series.error, fmt="s", color=colour(1), capsize=2.5)
            entries[_with_error(series.energy, series.error)] = limit.lines[0]
        axes.set(
            xlabel=series.abscissa_label.replace("^(", "$^{").replace("/3)", "/3}$"),
            ylabel="Defect energy (eV)",
        )
        axes.set_xlim(-0.04 * x.max(), 1.05 * x.max())
        axes.locator_params(axis="x", nbins=5)
        add_legend(figure, list(entries.values()), list(entries), handle=1.6)
    return figure


def _with_error(energy: float, error: float) -> str:
    """Both to the second digit of the error, and to 0.1 meV at most."""
    digits = int(np.clip(1 - math.floor(math.log10(error)), 0, 4)) if 0 < error < math.inf else 4
    return f"limit {energy:.{digits}f} ± {error:.{digits}f} eV".replace("-", "−")


def plot_binding(survey: SurveyResult | str | os.PathLike[str], *, title: str | None = None) -> Figure:
    """Plot the binding energy (eV, negative if bound) of each pair against its separation before relaxing.

    `survey` is what `survey` returns, its folder, or the survey.json in it. Each kind of pair is a series.
    """
    from .._defects.results.survey import SurveyResult

    if isinstance(survey, str | os.PathLike):
        survey = SurveyResult.load(survey, results=False)
    if not isinstance(survey, SurveyResult):
        raise TypeError(f"Expected a result of survey or its folder, not {type(survey).__name__}.")
    if not survey.pairs:
        raise ValueError(
            "The survey has no binding energies to plot; run it to its end with a pair distance."
        )
    kinds = sorted({entry.parts for entry in survey.pairs})
    with styled():
        figure = new_figure(2.4, title)
        axes = figure.subplots()
        axes.axhline(0, color="0.6", linewidth=0.6)
        handles = []
        for number, kind in enumerate(kinds):
            pairs = [pair for pair in survey.pairs if pair.parts == kind]
            points = [(pair.separation, pair.binding_energy, pair.binding_error or 0.0) for pair in pairs]
            # Six markers, filled and open, tell twelve kinds apart without colour.
            fill = "none" if number // 6 % 2 else colour(number)
            x, y, errors = zip(*points, strict=True)
            handles += axes.plot(x, y, marker(number), color=colour(number), mfc=fill, mew=0.8)
            if any(errors):
                axes.errorbar(x, y, errors, fmt="none", color=colour(number), lw=0.8, capsize=2)
        axes.set(xlabel="Separation (Å)", ylabel="Binding energy (eV)")
        add_legend(figure, handles, [with_raised_charges(" + ".join(kind)) for kind in kinds])
    return figure
