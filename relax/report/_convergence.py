"""Energy and force against the progress of one or more runs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from .._base.figures import add_legend, colour, dashes, new_figure, styled
from .._core.problem import Array
from ._traces import Trace, distinct_labels, traces

_ABSCISSAE = {"step": "Step", "evaluations": "Evaluations of energy and forces", "seconds": "Time (s)"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Method: legend entry, marker, whether it is filled.
_MARKS = {
    "start": ("start", "o", False),
    "descent": ("descent", "v", True),
    "curvature": ("curvature", "D", False),
    "newton": ("Newton", "o", True),
}


def plot_convergence(
    *runs: Any,
    x: str = "step",
    labels: Sequence[str] | None = None,
    reference: str | float = "final",
    title: str | None = None,
) -> Figure:
    """Plot the energy above the final value and the largest force on log axes, with each step's method.

    Values at or below zero, such as the last energy, have no place on a log axis and are left out.

    Args:
        *runs: Each is a result, a history, a recording, or the path of a saved result, a history CSV, an
            ASE trajectory or an optimizer's log. Give several, a list, or a mapping from label to run.
        x: "step", "evaluations" (those of the curvature check included) or "seconds".
        labels: A name for each run.
        reference: What energies are measured from. "final" is each run's own final energy. "lowest" is the
            lowest final energy of all, which shows a run that stopped on a saddle. A number is in eV.
        title: A title above the figure.
    """
    if x not in _ABSCISSAE:
        raise ValueError(f"x must be 'step', 'evaluations' or 'seconds', not {x!r}.")
    curves = [trace for run in runs for trace in traces(run)]
    if not curves:
        raise ValueError("There is nothing to plot: give a result, a history or a saved file.")
    if labels is None:
        labels = distinct_labels(curves)
    labels = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    if len(labels) != len(curves):
        raise ValueError(f"There are {len(labels)} labels for {len(curves)} runs: give one for each.")
    for label, trace in zip(labels, curves, strict=True):
        if x not in trace.x:
            raise ValueError(
                f"The run {label} has no record of {x}: plot it against step, or record it with record_run."
            )
    zeros, zero_name = _reference_energies(curves, reference)

    with styled():
        figure = new_figure(3.6, title)
        upper, lower = figure.subplots(2, sharex=True)
        # Set first: an axis that turns logarithmic while it holds no positive value warns.
        upper.set_yscale("log")
        lower.set_yscale("log")
        energies = [_positive(trace.energy - zero) for trace, zero in zip(curves, zeros, strict=True)]
        forces = [_positive(trace.fmax) for trace in curves]
        for axes, columns in [(upper, energies), (lower, forces)]:
            _set_decades(axes, np.concatenate(columns))
            handles = [
                _draw(axes, trace, trace.x[x], values, index, labels[index])
                for index, (trace, values) in enumerate(zip(curves, columns, strict=True))
            ]
        atomic = any(trace.atomic for trace in curves)
        upper.set_ylabel(f"Energy above {zero_name} (eV)" if atomic else f"Value above {zero_name}")
        if hasattr(upper.yaxis.label, "set_fontfeatures"):
            # From matplotlib 3.11 on, the ligature in "final" would embed the font a second time.
            upper.yaxis.label.set_fontfeatures(["-liga"])
        lower.set_ylabel("Largest force (eV/Å)" if atomic else "Largest gradient")
        lower.set_xlabel(_ABSCISSAE[x] if atomic or x != "evaluations" else "Evaluations")
        end = max(float(trace.x[x].max()) for trace in curves) or 1.0
        lower.set_xlim(-0.03 * end, 1.03 * end)
        lower.xaxis.set_major_locator(MaxNLocator(7, integer=x != "seconds", steps=[1, 2, 5, 10]))
        _add_method_key(upper, curves)
        add_legend(figure, handles, labels, handle=2.8)
        figure.align_ylabels()
    return figure


def _reference_energies(curves: Sequence[Trace], reference: str | float) -> tuple[list[float], str]:
    """The energy from which each run is measured, and its name."""
    # A run that ended on a non-finite energy is measured from its last finite one.
    finals = [float(next((e for e in trace.energy[::-1] if math.isfinite(e)), math.inf)) for trace in curves]
    if reference == "final":
        return finals, "final"
    if reference == "lowest":
        return [min(finals)] * len(curves), "lowest"
    if isinstance(reference, str) or not math.isfinite(reference):
        raise ValueError(f"The reference must be 'final', 'lowest' or an energy in eV, not {reference!r}.")
    return [reference] * len(curves), "reference"


def _positive(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _set_decades(axes: Axes, values: Array) -> None:
    """Limits that hold at least two labelled powers of ten."""
    powers = np.log10(values[np.isfinite(values)]).clip(-100, 100)
    low, high = (powers.min(), powers.max()) if len(powers) else (-6, 0)
    if high - low < 2:
        low, high = math.floor(low), math.floor(high) + 1
    margin = 0.06 * (high - low)
    axes.set_ylim(10.0 ** (low - margin), 10.0 ** (high + margin))
    axes.yaxis.set_major_locator(LogLocator(numticks=7))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(_power_of_ten)
    axes.tick_params(axis="y", labelsize=8)  # for the sake of the exponents


def _power_of_ten(value: float, _position: float) -> str:
    """In plain characters: typesetting formulas would take a third of the time that a figure needs."""
    power = round(math.log10(value))
    return "10" + str(power).translate(_SUPERSCRIPTS) if math.isclose(value, 10.0**power) else f"{value:g}"


def _marker_style(method: str, shade: str) -> dict[str, Any]:
    _, symbol, filled = _MARKS[method]
    return {"marker": symbol, "linestyle": "none", "color": shade, "mfc": shade if filled else "white"}


def _draw(axes: Axes, trace: Trace, x: Array, y: Array, index: int, label: str) -> Line2D:
    """One run's curve and marks; the first runs lie on top."""
    shade, layer = colour(index), 2 + 1 / (index + 2)
    # The third colour is pale. Drawn wider it reads as well, and shows where it runs under another curve.
    width = 2.0 if index == 2 else 1.1
    (line,) = axes.plot(x, y, color=shade, linestyle=dashes(index), lw=width, label=label, zorder=layer)
    methods = np.array(trace.methods)
    size = 4 if len(x) <= 60 else 2.5
    for method in _MARKS:
        if (chosen := methods == method).any():
            axes.plot(x[chosen], y[chosen], markersize=size, zorder=layer, **_marker_style(method, shade))
    # Steps of other optimizers get a dot where the run is short, or where no line reaches them.
    drawn = np.pad(np.isfinite(y), 1)
    dots = ~np.isin(methods, list(_MARKS)) & ((len(x) <= 20) | ~(drawn[:-2] | drawn[2:]))
    if dots.any():
        axes.plot(x[dots], y[dots], ".", markersize=3, color=shade, zorder=layer)
    return line


def _add_method_key(axes: Axes, curves: Sequence[Trace]) -> None:
    used = [method for method in _MARKS if any(method in trace.methods for trace in curves)]
    if used:
        shade = colour(0) if len(curves) == 1 else "0.25"
        handles = [Line2D([], [], **_marker_style(method, shade)) for method in used]
        names = [_MARKS[method][0] for method in used]
        axes.legend(
            handles,
            names,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=4,
            handlelength=0.8,
            borderpad=0,
        )
