"""Graphs of a migration: the energy along each hop, and the diffusivity against temperature."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._base.figures import add_legend, colour, dashes, marker, new_figure, styled

if TYPE_CHECKING:  # Figures of other results should not have to load ASE and SciPy.
    from ...potentials._interface import Array
    from .hop_result import Hop
    from .network import Network
    from .result import MigrationResult

# Heights in inches, for a figure one column wide.
_PROFILE_HEIGHT = 2.3
_PANEL_HEIGHT = 1.15
_ABSCISSA_HEIGHT = 0.4
_ARRHENIUS_HEIGHT = 2.6

_HOPS_PER_PANEL = 6  # More curves could not be told apart.
_POINTS_PER_PROFILE = 200
_LEAST_STEP = 1e-9  # Å. It keeps two equal frames apart on the abscissa, as the interpolation needs.

_TEMPERATURES_PER_LINE = 40
_ALIKE = 1e-3  # Principal values that differ by less than this share are drawn as one.
_RESOLVED = 1e-13  # A smaller share of the largest principal value is round-off.
_ROUNDEST_FIRST = (1, 2, 5, 3, 6, 8, 4, 1.5, 7, 1.2, 9)  # The leading digits of the temperatures on the axis.
_LEAST_TICK_GAP = 1 / 8  # Of the axis, so that the labels do not touch.


def plot_migration(
    paths: MigrationResult | str | os.PathLike[str],
    *,
    hops: Sequence[Hop] | None = None,
    title: str | None = None,
) -> Figure:
    """Plot the energy along each hop that has a barrier, with a marker on each saddle.

    Energies are in eV above the hop's start. The abscissa is the distance that the ions have covered, as a
    fraction of the whole path.

    Args:
        paths: What `migration` returns, its folder, or its saved file.
        hops: Those of its hops to draw, such as `paths.hops[:3]`. By default all.
        title: Above the graph.

    Returns:
        The figure, with one panel for up to six hops and several for more.
    """
    paths = _as_migration(paths)
    chosen = paths.hops if hops is None else hops
    if not all(hop in paths.hops for hop in chosen):
        raise ValueError("hops must be some of the result's own, such as paths.hops[:3].")
    drawn = [hop for hop in chosen if hop.has_barrier]
    if not drawn:
        raise ValueError("There is no converged hop to plot.")
    if len(drawn) < len(chosen):
        title = _with_caveat(title, f"without {len(chosen) - len(drawn)} that failed")
    draw = _in_one_panel if len(drawn) <= _HOPS_PER_PANEL else _in_several_panels
    with styled():
        figure = draw(drawn, _labels(paths.hops), title)
        figure.axes[-1].set(xlabel="Fraction of the path", xlim=(0, 1))
    return figure


def plot_arrhenius(
    paths: MigrationResult | str | os.PathLike[str],
    *,
    temperatures: tuple[float, float] = (600.0, 2000.0),
    title: str | None = None,
) -> Figure:
    """Plot the defect's principal diffusivities in cm²/s against 1000/T.

    Args:
        paths: What `migration` returns, its folder, or its saved file.
        temperatures: The two ends of the abscissa, in K.
        title: Above the graph.

    Returns:
        The figure. Each line is labelled with its mean slope, as an activation energy in eV.
    """
    paths = _as_migration(paths)
    if np.shape(temperatures) != (2,) or not 0 < min(temperatures) < max(temperatures) < math.inf:
        raise ValueError(f"temperatures must be two different positive numbers in K, not {temperatures!r}.")
    paths.diffusivity(max(temperatures))  # Refuses or warns, once.
    assert paths.network is not None
    inverse = np.linspace(1000 / max(temperatures), 1000 / min(temperatures), _TEMPERATURES_PER_LINE)
    principal_values = _principal_values(paths.network, 1000 / inverse)
    lines = _equal_rows(principal_values)
    if not lines:
        raise ValueError("The hops do not cross the crystal, so there is no diffusivity to plot.")
    if paths.missing:
        title = _with_caveat(title, "lacking hops that failed")

    with styled():
        figure = new_figure(_ARRHENIUS_HEIGHT, title)
        axes = figure.subplots()
        labels = []
        for style, rows in enumerate(lines):
            values = principal_values[rows[0]]
            axes.semilogy(inverse, values, color=colour(style), linestyle=dashes(style))
            names = " = ".join("D" + "₁₂₃"[row] for row in rows)
            labels.append(f"{names}: {_mean_activation_energy(inverse, values):.2f} eV")
        axes.set(xlabel="1000/T (1/K)", ylabel="Diffusivity of the defect (cm²/s)")
        axes.set_xlim(inverse[0], inverse[-1])
        axes.tick_params(which="minor", left=False, right=False)
        axes.tick_params(top=False)
        _add_temperature_axis(axes, inverse)
        add_legend(figure, axes.get_lines(), labels, handle=2.0)
    return figure


def _as_migration(source: MigrationResult | str | os.PathLike[str]) -> MigrationResult:
    from .result import MigrationResult

    if isinstance(source, str | os.PathLike):
        return MigrationResult.load(source)
    if not isinstance(source, MigrationResult):
        raise TypeError(f"Expected a result of migration or its folder, not {type(source).__name__}.")
    return source


def _with_caveat(title: str | None, caveat: str) -> str:
    return f"{title} ({caveat})" if title else f"({caveat})"


def _in_one_panel(hops: list[Hop], labels: dict[Hop, str], title: str | None) -> Figure:
    figure = new_figure(_PROFILE_HEIGHT, title)
    axes = figure.subplots()
    curves = [_draw_hop(axes, hop, style) for style, hop in enumerate(hops)]
    add_legend(figure, curves, [labels[hop] for hop in hops], handle=2.4)
    axes.set_ylabel("Energy (eV)")
    return figure


def _in_several_panels(hops: list[Hop], labels: dict[Hop, str], title: str | None) -> Figure:
    panels = _panels(hops)
    figure = new_figure(_ABSCISSA_HEIGHT + _PANEL_HEIGHT * len(panels), title)
    for axes, panel in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        curves = [_draw_hop(axes, hop, style) for style, hop in enumerate(panel)]
        # The labels are set afterwards, since matplotlib would drop one that starts with "_".
        legend = axes.legend(curves, ["label"] * len(panel), loc="center left", bbox_to_anchor=(1, 0.5))
        for text, hop in zip(legend.get_texts(), panel, strict=True):
            text.set(text=labels[hop], parse_math=False)
    figure.supylabel("Energy (eV)", size="medium")
    return figure


def _panels(hops: list[Hop]) -> list[list[Hop]]:
    """The hops between each two sites together, as far as they fit."""
    by_sites: dict[tuple[str, str], list[Hop]] = {}
    for hop in hops:
        by_sites.setdefault((hop.start, hop.end), []).append(hop)
    panels: list[list[Hop]] = [[]]
    for group in by_sites.values():
        for first in range(0, len(group), _HOPS_PER_PANEL):
            part = group[first : first + _HOPS_PER_PANEL]
            if len(panels[-1]) + len(part) > _HOPS_PER_PANEL:
                panels.append([])
            panels[-1] += part
    return panels


def _labels(hops: Sequence[Hop]) -> dict[Hop, str]:
    """The sites and the distance of each hop, or its number in the table if those do not tell them apart."""
    labels = {hop: f"{hop.start}→{hop.end} {hop.distance:.2f} Å" for hop in hops}
    if len(set(labels.values())) == len(hops):
        return labels
    return {hop: f"{number}: {hop.mechanism}, {hop.distance:.2f} Å" for number, hop in enumerate(hops, 1)}


def _draw_hop(axes: Axes, hop: Hop, style: int) -> Line2D:
    """A curve through the computed points that has its extremes at the minima and saddles alone."""
    from scipy.interpolate import PchipInterpolator

    path = hop.path
    assert path is not None
    step_lengths = np.linalg.norm(np.diff(path.positions, axis=0), axis=(1, 2)) + _LEAST_STEP
    travelled = np.append(0, np.cumsum(step_lengths))
    fractions = travelled / travelled[-1]
    grid = np.union1d(np.linspace(0, 1, _POINTS_PER_PROFILE), fractions[list(path.stationary)])
    saddle_fractions = [fractions[saddle.frame] for saddle in path.saddles]
    (curve,) = axes.plot(
        grid,
        PchipInterpolator(fractions, path.energies)(grid),
        color=colour(style),
        linestyle=dashes(style),
        marker=marker(style),
        markevery=np.searchsorted(grid, saddle_fractions).tolist(),
        markersize=3,
    )
    return curve


def _principal_values(network: Network, temperatures: Array) -> Array:
    """(3, n) in cm²/s, the largest first. One that is lost in round-off is NaN."""
    ascending = np.linalg.eigvalsh([network.diffusivity(temperature) for temperature in temperatures])
    values = np.flip(ascending.T, axis=0)
    return np.where(values > _RESOLVED * values[0], values, np.nan)


def _equal_rows(values: Array) -> list[list[int]]:
    """The rows of the principal `values` that each line stands for. A row needs two points to be drawn."""
    lines: list[list[int]] = []
    for row, row_values in enumerate(values):
        if np.count_nonzero(np.isfinite(row_values)) < 2:
            continue
        for line in lines:
            if np.allclose(values[line[0]], row_values, rtol=_ALIKE, atol=0, equal_nan=True):
                line.append(row)
                break
        else:
            lines.append([row])
    return lines


def _mean_activation_energy(inverse: Array, diffusivities: Array) -> float:
    """In eV, from a straight line through ln D against `inverse` = 1000/T."""
    from ase.units import kB

    is_known = np.isfinite(diffusivities)
    slope, _ = np.polyfit(inverse[is_known], np.log(diffusivities[is_known]), 1)
    return float(-1000 * kB * slope)


def _add_temperature_axis(axes: Axes, inverse: Array) -> None:
    """Round temperatures along the top, as many as have room on an axis of `inverse` = 1000/T."""
    least_gap = _LEAST_TICK_GAP * (inverse[-1] - inverse[0])
    ticks: list[float] = []
    for temperature in np.outer(_ROUNDEST_FIRST, [1, 10, 100, 1000, 10_000]).ravel():
        tick = 1000 / temperature
        has_room = all(abs(tick - other) > least_gap for other in ticks)
        if inverse[0] <= tick <= inverse[-1] and has_room:
            ticks.append(tick)
    top = axes.secondary_xaxis("top")
    top.set_ticks(ticks, [f"{1000 / tick:g}" for tick in ticks])
    top.set_xlabel("Temperature (K)")
