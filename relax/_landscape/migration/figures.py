"""Graphs of a migration: the energy along each hop, and the diffusivity against temperature."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._base.figures import add_legend, colour, dashes, marker, new_figure, styled

if TYPE_CHECKING:
    from ...potentials._interface import Array
    from .hop_result import Hop
    from .result import MigrationResult

Source: TypeAlias = "MigrationResult | str | os.PathLike[str]"

_PER_PANEL = 6
_ALIKE = 1e-3  # Principal values that differ by less than this share are drawn as one.
_RESOLVED = 1e-13  # A smaller share of the largest principal value is round-off.


def _as_migration(source: Source) -> MigrationResult:
    from .result import MigrationResult

    if isinstance(source, str | os.PathLike):
        return MigrationResult.load(source)
    if not isinstance(source, MigrationResult):
        raise TypeError(f"Expected a result of migration or its folder, not {type(source).__name__}.")
    return source


def plot_migration(paths: Source, *, hops: Sequence[Hop] | None = None, title: str | None = None) -> Figure:
    """Plot the energy (eV above its start) along each converged hop, with a marker on each saddle.

    The abscissa is the distance that the ions have covered, as a fraction of the whole path.

    Args:
        paths: What `migration` returns, its folder, or its saved file.
        hops: Which of its hops to draw; by default all.
        title: A title above the figure.
    """
    paths = _as_migration(paths)
    chosen = paths.hops if hops is None else hops
    if not all(hop in paths.hops for hop in chosen):
        raise ValueError("hops must be some of the result's own, such as paths.hops[:3].")
    if not (drawn := [hop for hop in chosen if hop.has_barrier]):
        raise ValueError("There is no converged hop to plot.")
    if len(drawn) < len(chosen):
        title = f"{title or ''} (without {len(chosen) - len(drawn)} that failed)".strip()
    labels = _labels(paths.hops)
    with styled():
        if len(drawn) <= _PER_PANEL:
            figure = new_figure(2.3, title)
            axes = figure.subplots()
            handles = [_draw_hop(axes, hop, style) for style, hop in enumerate(drawn)]
            add_legend(figure, handles, [labels[hop] for hop in drawn], handle=2.4)
            axes.set_ylabel("Energy (eV)")
        else:
            panels = _panels(drawn)
            figure = new_figure(0.4 + 1.15 * len(panels), title)
            for axes, panel in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
                handles = [_draw_hop(axes, hop, style) for style, hop in enumerate(panel)]
                legend = axes.legend(handles, "x" * len(panel), loc="center left", bbox_to_anchor=(1, 0.5))
                for text, hop in zip(legend.get_texts(), panel, strict=True):
                    text.set(text=labels[hop], parse_math=False)
            figure.supylabel("Energy (eV)", size="medium")
        axes.set(xlabel="Fraction of the path", xlim=(0, 1))
    return figure


def _panels(hops: list[Hop]) -> list[list[Hop]]:
    """The hops between each two sites together, as far as they fit."""
    groups: dict[tuple[str, str], list[Hop]] = {}
    for hop in hops:
        groups.setdefault((hop.start, hop.end), []).append(hop)
    panels: list[list[Hop]] = [[]]
    for group in groups.values():
        for first in range(0, len(group), _PER_PANEL):
            part = group[first : first + _PER_PANEL]
            if len(panels[-1]) + len(part) > _PER_PANEL:
                panels.append([])
            panels[-1] += part
    return panels


def _labels(hops: Sequence[Hop]) -> dict[Hop, str]:
    """The sites and the distance of each hop, or its number in the table if those do not tell them apart."""
    labels = {hop: f"{hop.start}→{hop.end} {hop.distance:.2f} Å" for hop in hops}
    if len(set(labels.values())) == len(hops):
        return labels
    return {hop: f"{k}: {hop.mechanism}, {hop.distance:.2f} Å" for k, hop in enumerate(hops, 1)}


def _draw_hop(axes: Axes, hop: Hop, style: int) -> Line2D:
    """A curve through the computed points that has its extremes at the minima and saddles alone."""
    from scipy.interpolate import PchipInterpolator

    assert hop.path is not None
    positions, stationary = hop.path.positions, list(hop.path.stationary)
    fraction = np.append(0, np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=(1, 2)) + 1e-9))
    fraction /= fraction[-1]
    grid = np.union1d(np.linspace(0, 1, 200), fraction[stationary])
    marked = np.searchsorted(grid, fraction[stationary[1::2]]).tolist()
    energies = PchipInterpolator(fraction, hop.path.energies)(grid)
    return axes.plot(
        grid,
        energies,
        color=colour(style),
        linestyle=dashes(style),
        marker=marker(style),
        markevery=marked,
        ms=3,
    )[0]


def plot_arrhenius(
    paths: Source, *, temperatures: tuple[float, float] = (600.0, 2000.0), title: str | None = None
) -> Figure:
    """Plot the defect's principal diffusivities (cm²/s) against 1000/T.

    Each line is labelled with its mean slope, as an activation energy.

    Args:
        paths: What `migration` returns, its folder, or its saved file.
        temperatures: The lowest and the highest, in K.
        title: A title above the figure.
    """
    from ase.units import kB

    paths = _as_migration(paths)
    if np.shape(temperatures) != (2,) or not 0 < min(temperatures) < max(temperatures) < math.inf:
        raise ValueError(f"temperatures must be two different positive numbers in K, not {temperatures!r}.")
    inverse = np.linspace(1000 / max(temperatures), 1000 / min(temperatures), 40)
    paths.diffusivity(max(temperatures))  # Refuses or warns, once.
    assert paths.network is not None
    values = np.linalg.eigvalsh([paths.network.diffusivity(1000 / x) for x in inverse])[:, ::-1].T
    values[values <= _RESOLVED * values[0]] = np.nan
    lines: dict[int, list[int]] = {}  # The principal values that each line stands for.
    for k in np.flatnonzero(np.isfinite(values).sum(axis=1) > 1).tolist():
        alike = (j for j in lines if np.allclose(values[j], values[k], _ALIKE, 0, equal_nan=True))
        lines.setdefault(next(alike, k), []).append(k)
    if not lines:
        raise ValueError("The hops do not cross the crystal, so there is no diffusivity to plot.")
    with styled():
        figure = new_figure(
            2.6, f"{title or ''} (lacking hops that failed)".strip() if paths.missing else title
        )
        axes, labels = figure.subplots(), []
        for style, (k, shared) in enumerate(lines.items()):
            axes.semilogy(inverse, values[k], color=colour(style), linestyle=dashes(style))
            known = np.isfinite(values[k])
            energy = -1000 * kB * np.polyfit(inverse[known], np.log(values[k, known]), 1)[0]
            labels.append(f"{' = '.join('D' + '₁₂₃'[j] for j in shared)}: {energy:.2f} eV")
        axes.set(xlabel="1000/T (1/K)", ylabel="Diffusivity of the defect (cm²/s)", xlim=inverse[[0, -1]])
        axes.tick_params(which="minor", left=False, right=False)
        axes.tick_params(top=False)
        _temperature_axis(axes, inverse)
        add_legend(figure, axes.get_lines(), labels, handle=2.0)
    return figure


def _temperature_axis(axes: Axes, inverse: Array) -> None:
    """Round temperatures along the top, as many as have room on an axis of `inverse` = 1000/T."""
    roundest_first = np.outer([1, 2, 5, 3, 6, 8, 4, 1.5, 7, 1.2, 9], 10.0 ** np.arange(5)).ravel()
    ticks: list[float] = []
    for x in 1000 / roundest_first:
        if inverse[0] <= x <= inverse[-1] and all(abs(x - other) > np.ptp(inverse) / 8 for other in ticks):
            ticks.append(x)
    top = axes.secondary_xaxis("top")
    top.set_ticks(ticks, [f"{1000 / x:g}" for x in ticks])
    top.set_xlabel("Temperature (K)")
