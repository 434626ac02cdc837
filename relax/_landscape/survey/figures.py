"""The graph of a survey's binding energies."""

import os

from matplotlib.figure import Figure

from ..._base.figures import add_legend, colour, marker, new_figure, styled, with_raised_charges
from ..._defects.results.digits import counted
from .result import SurveyResult


def plot_binding(survey: SurveyResult | str | os.PathLike[str], *, title: str | None = None) -> Figure:
    """Plot the binding energy (eV, negative if bound) of each pair against its separation before relaxing.

    Args:
        survey: What `survey` returns, its folder, or the survey.json in it. Each kind of pair is a series.
            Pairs that changed their identity have no binding energy, and the title counts them.
        title: A title above the figure.
    """
    if isinstance(survey, str | os.PathLike):
        survey = SurveyResult.load(survey, results=False)
    if not isinstance(survey, SurveyResult):
        raise TypeError(f"Expected a result of survey or its folder, not {type(survey).__name__}.")
    changed = [entry for entry in survey.entries if entry.changed_identity and entry.separation is not None]
    n_left_out = sum(entry.binding_energy is None for entry in changed)
    left_out = f"{counted(n_left_out, 'pair')} changed identity" if n_left_out else ""
    if not survey.pairs:
        advice = f", since {left_out}" if left_out else "; run it to its end with a pair distance"
        raise ValueError(f"The survey has no binding energies to plot{advice}.")
    if left_out:
        title = f"{title or ''} (not shown: {left_out})".strip()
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
