"""A picture of the relaxed ions around a defect, with an arrow for each displacement."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .._base.crystals import distances
from .._base.figures import add_legend, colour, marker, new_figure, styled, with_raised_charges
from .._core.problem import Array
from .._defects.embeddings import boundary_of
from ._results import ResultSource, as_result, species_of, types_of, warning_title

if TYPE_CHECKING:
    from .._defects.results.defect import DefectResult

_DEFAULT_IONS = 14  # As many as can be told apart in one column. The last shell is then completed.
_LONGEST_ARROW = 1.4  # Å
_OUTLINE: dict[str, Any] = {"mec": "black", "zorder": 3.5}  # Above the ions and below the arrows.


def plot_neighbourhood(
    result: ResultSource,
    *,
    radius: float | None = None,
    view: Sequence[float] | None = None,
    scale: float | None = None,
    title: str | None = None,
) -> Figure:
    """Draw the relaxed ions around a defect in parallel projection, with arrows along their displacements.

    Args:
        result: A defect's result or its saved file.
        radius: Draw the ions whose sites lie within so many Å of the defect; by default the nearest shells.
        view: The Cartesian direction towards the viewer; by default one in which few ions are hidden.
        scale: The factor by which the arrows are magnified; by default a round one. The figure states it.
            Each arrow starts where its ion started, so at a factor of 1 it ends on the ion.
        title: A title above the figure.
    """
    result = as_result(result)
    for name, value in [("radius", radius), ("scale", scale)]:
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"The {name} must be a positive number, not {value}.")
    if radius is None:
        radius = float(np.sort(result.distances)[:_DEFAULT_IONS][-1]) + 0.05
    empty_sites = _empty_sites(result)
    # A vacancy that has moved is drawn where it ended, and with its neighbours there.
    sites = boundary_of(result.atoms).around(
        result.initial_positions, np.vstack([result.centres, empty_sites])
    )
    to_vacancy = distances(sites, empty_sites).min(axis=1, initial=np.inf)
    shown = np.flatnonzero(np.minimum(result.distances, to_vacancy) <= radius)
    if not len(shown):
        raise ValueError(
            f"No ion lies within {radius:g} Å of the defect: the first is at {result.distances.min():.2f} Å."
        )
    sites, moves = sites[shown], result.displacements[shown]
    frame = _clearest_frame(np.vstack([sites + moves, empty_sites]), moves) if view is None else _frame(view)
    if scale is None:
        scale = _magnification(float(np.linalg.norm(moves, axis=1).max()))
    # In the viewer's frame, the first two coordinates lie in the page and the third points out of it.
    starts = sites @ frame.T
    ions = (sites + moves) @ frame.T
    vacancies = empty_sites @ frame.T
    arrows = scale * moves @ frame.T
    symbols = np.array(types_of(result))[shown]
    added = ions[shown >= len(result.atoms) - len(result.added)]
    width = max(float(np.ptp(ions[:, :2], axis=0).max()), 1.0)
    size = float(np.clip(70 / width, 3, 11))  # Of the markers, in points.

    with styled():
        figure = new_figure(3.3, warning_title(result, title))
        axes = figure.subplots()
        _draw_bonds(axes, ions, sites, np.array(result.atoms.symbols)[shown])
        legend = _draw_ions(axes, ions, symbols, species_of(result), size)
        if len(added):
            (legend["added"],) = axes.plot(*added[:, :2].T, "o", ms=1.7 * size, mfc="none", **_OUTLINE)
        if len(vacancies):
            (legend["vacancy"],) = axes.plot(*vacancies[:, :2].T, "X", ms=7, mfc="white", **_OUTLINE)
            _draw_broken_bonds(axes, ions, vacancies)
        x, y, u, v = *starts[:, :2].T, *arrows[:, :2].T
        axes.quiver(x, y, u, v, angles="xy", scale_units="xy", scale=1, width=0.005, minlength=0, zorder=4)
        _annotate(axes, np.vstack([ions, starts, starts + arrows, vacancies])[:, :2], frame, scale)
        aspect = np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
        figure.set_figheight(figure.get_figheight() * min(1, 0.05 + aspect))
        add_legend(figure, list(legend.values()), list(map(with_raised_charges, legend)))
        for handle in figure.legends[0].get_lines():
            handle.set_markersize(7)
    return figure


def _empty_sites(result: "DefectResult") -> Array:
    """(m, 3) in Å, those at the end of the run. A structure that has collapsed has no sites."""
    from .._defects.results.defect import FALLEN, end_state_of

    return np.empty((0, 3)) if result.outcome in FALLEN else end_state_of(result).empty_sites


def _frame(view: Sequence[float] | Array) -> Array:
    """Rows: the directions to the right, up and towards the viewer. z points up unless it is the view."""
    out = np.asarray(view, dtype=float)
    if out.shape != (3,) or not np.isfinite(out).all() or not out.any():
        raise ValueError(f"The view must be a direction of three numbers, such as (0, 0, 1), not {view}.")
    out = out / np.linalg.norm(out)
    right = np.cross([0, 0, 1] if abs(out[2]) < 0.99 else [0, 1, 0], out)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(out, right), out])


def _clearest_frame(points: Array, moves: Array) -> Array:
    """Of views spread over a half sphere by the golden angle, the one with the least clutter.

    Clutter is Σ (d + 0.1 Å)⁻⁴ / (Σ u²)³ for the projected distances d between points and displacements u:
    it is least where no two points overlap and the arrows are long.
    """
    from scipy.spatial.distance import pdist  # Slow to load, and no other figure needs it.

    height = np.linspace(0.2, 0.9, 200)
    angle = np.pi * (3 - math.sqrt(5)) * np.arange(len(height))
    # Near a plane of two axes, the labels of the drawn axes would overlap.
    oblique = np.abs(np.sin(2 * angle)) > 0.45
    height, angle = height[oblique], angle[oblique]
    ring = np.sqrt(1 - height**2)
    frames = [_frame(view) for view in np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])]

    def clutter(frame: Array) -> float:
        crowding = np.sum((pdist(points[:200] @ frame[:2].T) + 0.1) ** -4)
        return float(crowding / (np.sum((moves @ frame[:2].T) ** 2) + 1e-8) ** 3)

    return min(frames, key=clutter)


def _magnification(largest: float) -> float:
    """A round factor that makes the largest displacement plain to see, but does not blow up round-off."""
    factors = (1, 2, 3, 5, 10, 20, 50, 100)
    return max(factor for factor in factors if factor == 1 or factor * largest <= _LONGEST_ARROW)


def _draw_ions(
    axes: Axes, ions: Array, symbols: NDArray[np.str_], species: list[str], size: float
) -> dict[str, Line2D]:
    """Draw nearer ions larger and on top, and return a legend's sample of each species that is shown."""
    nearness = (ions[:, 2] - ions[:, 2].min()) / max(float(np.ptp(ions[:, 2])), 1.0)
    samples = {}
    for index, symbol in enumerate(species):
        tint = tuple(0.6 + 0.4 * channel for channel in to_rgb(colour(index)))  # Pale, so that arrows show.
        look: dict[str, Any] = {"marker": marker(index), "mfc": tint, "mec": colour(index), "ls": "none"}
        for i in np.flatnonzero(symbols == symbol):
            axes.plot(*ions[i, :2], ms=size * (0.75 + 0.4 * nearness[i]), zorder=2 + nearness[i], **look)
        if symbol in symbols:
            samples[symbol] = Line2D([], [], **look)
    return samples


def _draw_bonds(axes: Axes, ions: Array, sites: Array, symbols: NDArray[np.str_]) -> None:
    """Join the nearest neighbours, of unlike elements if there are several, to give the picture depth."""
    first, second = np.triu_indices(len(sites), 1)
    if len(set(symbols)) > 1:
        unlike = symbols[first] != symbols[second]
        first, second = first[unlike], second[unlike]
    if len(first):
        lengths = np.linalg.norm(sites[first] - sites[second], axis=1)
        # The shortest distance may be an interstitial's, so the (n/2)th shortest for n ions sets the scale.
        bond = np.quantile(lengths, min(1, 0.5 * len(sites) / len(lengths)), method="lower")
        near = lengths < 1.2 * bond
        segments = np.stack([ions[first[near], :2], ions[second[near], :2]], axis=1)
        axes.add_collection(LineCollection(list(segments), colors="0.75", linewidths=0.8, zorder=1))


def _draw_broken_bonds(axes: Axes, ions: Array, vacancies: Array) -> None:
    """Join each vacancy to its nearest neighbours with dotted lines."""
    for vacancy in vacancies:
        lengths = np.linalg.norm(ions - vacancy, axis=1)
        segments = [np.array([vacancy[:2], ion[:2]]) for ion in ions[lengths < 1.15 * lengths.min()]]
        axes.add_collection(LineCollection(segments, colors="0.6", linewidths=0.8, linestyles=":", zorder=1))


def _annotate(axes: Axes, points: Array, frame: Array, scale: float) -> None:
    """Fit the axes to the points, with a strip below for the Cartesian axes, a scale bar and the factor."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    half = max(0.56 * float(np.ptp(points, axis=0).max()), 2.0)
    left, right, strip = middle[0] - half, middle[0] + half, points[:, 1].min() - 0.3 * half
    axes.set(xlim=(left, right), ylim=(strip - 0.2 * half, points[:, 1].max() + 0.1 * half), aspect="equal")
    axes.set_axis_off()
    # The Cartesian axes, but for one that points at the viewer.
    origin = np.array([left + 0.2 * half, strip])
    for name, direction in zip("xyz", frame[:2].T, strict=True):
        length = float(np.linalg.norm(direction))
        if length > 0.15:
            tip = origin + 0.13 * half * direction
            axes.plot(*np.array([origin, tip]).T, color="0.3", linewidth=0.7)
            x, y = tip + 0.05 * half * direction / length
            axes.text(x, y, name, ha="center", va="center", size=7, style="italic")
    bar = max(1, round(half / 4))  # Å
    axes.plot([right - 0.1 * half - bar, right - 0.1 * half], [strip, strip], "k", solid_capstyle="butt")
    axes.text(right - 0.1 * half - bar / 2, strip + 0.02 * half, f"{bar} Å", ha="center", va="bottom", size=7)
    axes.text(middle[0], strip, f"arrows: displacement × {scale:g}", ha="center", va="center", size=7)
