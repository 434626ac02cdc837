"""The levels of the states that a search found."""

import math
import textwrap

from matplotlib.figure import Figure

from .._base.figures import add_legend, colour, new_figure, styled, with_raised_charges
from ._results import ResultSource, as_result, warning_title

_LABEL_WIDTH = 34  # In characters, which leaves about half of the column to the energies
# Heights in inches
_LINE = 0.115
_GAP = 0.09
_AXIS = 0.55


def plot_states(result: ResultSource, *, most: int = 10, title: str | None = None) -> Figure:
    """Plot the energy (eV) of each state that a search found, above the lowest, beside its description.

    States that were only screened in a small cell are open circles. The others have error bars, if their
    errors are known.

    Args:
        result: What `relax_defect` returns with `search=True`, or its saved file.
        most: Show no more than so many of the lowest states. The title counts the rest.
        title: A title above the figure.
    """
    from .._defects.results.defect import energy_above, screening_of

    result = as_result(result)
    if isinstance(most, bool) or not isinstance(most, int) or most < 1:
        raise ValueError(f"most must be a positive whole number, not {most!r}.")
    found = [result, *result.alternatives]
    states = found[:most]
    if len(found) > most:
        title = f"{title or ''} (the lowest {most} of {len(found)} states)".strip()
    labels = [textwrap.fill(with_raised_charges(state.description), _LABEL_WIDTH) for state in states]
    row_height = _GAP + _LINE * max(len(label.splitlines()) for label in labels)
    gaps = [0.0, *(energy_above(state, result) for state in states[1:])]

    with styled():
        figure = new_figure(_AXIS + row_height * len(states), warning_title(result, title))
        axes = figure.subplots()
        axes.hlines(range(len(states)), 0, gaps, color="0.75", linewidth=0.8)
        samples = {}
        for row, (state, gap) in enumerate(zip(states, gaps, strict=True)):
            is_screened = screening_of(state) is not None
            kind = "screened in a small cell" if is_screened else "at full size"
            fill = "white" if is_screened else colour(0)
            (samples[kind],) = axes.plot(gap, row, "o", color=colour(0), mfc=fill, zorder=3)
            if state.error is not None and math.isfinite(state.error):
                axes.errorbar(gap, row, xerr=state.error, fmt="none", color=colour(0), lw=0.8, capsize=2)
        axes.set_yticks(range(len(states)), labels, parse_math=False)
        axes.tick_params(axis="y", length=0)
        axes.set(xlabel="Energy above the lowest (eV)", ylim=(-0.6, len(states) - 0.4))
        axes.locator_params(axis="x", nbins=4)
        if len(samples) > 1:
            add_legend(figure, list(samples.values()), list(samples))
    return figure
