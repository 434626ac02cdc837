"""Displacement against distance from a defect."""

import numpy as np
from matplotlib.figure import Figure

from ._results import ResultSource, as_result, species_of, warning_title
from ._style import add_legend, colour, marker, new_figure, styled


def plot_displacements(result: ResultSource, *, title: str | None = None) -> Figure:
    """Plot how far each free ion moved (Å) against its site's distance from the defect (Å), by species.

    `result` is a defect result or its saved JSON file. In a complex, the distance is to the nearest member.
    """
    result = as_result(result)
    lengths = np.linalg.norm(result.displacements, axis=1)
    symbols = np.array(result.atoms.get_chemical_symbols())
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
        add_legend(figure, axes.get_lines(), species)
    return figure
