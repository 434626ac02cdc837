"""Graphs of results: a defect's displacements, and a size series."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._base.figures import add_legend, colour, dashes, marker, new_figure, styled, with_raised_charges
from .._base.stored import result_file
from ._results import ResultSource, as_result, changed_title, species_of, types_of, warning_title

if TYPE_CHECKING:
    from .._defects.results.series import SizeSeries


def plot_displacements(result: ResultSource, *, title: str | None = None) -> Figure:
    """Plot how far each free ion moved (Å) against its site's distance from the defect (Å), by species.

    Args:
        result: A defect's result or its saved file. In a complex, the distance is to the nearest member.
        title: A title above the figure.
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

    Runs without a verified minimum are crosses, and those that collapsed are vertical lines. Sizes that
    end in another state than the largest are open circles, and are not fitted.

    Args:
        series: What `size_series` returns, or its saved file.
        title: A title above the figure.
    """
    from .._defects.results.defect import why_no_minimum
    from .._defects.results.series import SizeSeries

    if isinstance(series, str | os.PathLike):
        series = SizeSeries.load(result_file(series))
    if not isinstance(series, SizeSeries):
        raise TypeError(f"Expected a result of size_series or its saved file, not {type(series).__name__}.")
    x, energies = series.abscissa, series.energies
    converged = np.array([result.converged for result in series.results])
    fallen = np.isnan(energies)
    verified = np.array([result.verified for result in series.results])
    held = np.array([bool(why_no_minimum(result)) for result in series.results])
    is_other_state = ~series.same_state & series.converged
    marks: dict[str, tuple[NDArray[np.bool_], dict[str, Any]]] = {
        "calculated": (verified & ~is_other_state, {"marker": "o"}),
        "no minimum": (held & ~is_other_state, {"marker": "^"}),
        "another state": (is_other_state, {"marker": "o", "mfc": "none"}),
        "not verified": (converged & ~verified & ~held, {"marker": "+"}),
        "not converged": (~converged & ~fallen, {"marker": "x"}),
    }
    with styled():
        figure = new_figure(2.3, changed_title(series.results[-1], title))
        axes = figure.subplots()
        entries: dict[str, Artist] = {}
        for label, (chosen, look) in marks.items():
            if chosen.any():
                (entries[label],) = axes.plot(
                    x[chosen], energies[chosen], ls="none", color=colour(0), zorder=3, **look
                )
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
