"""The look shared by all figures, applied without pyplot and without changing matplotlib's settings."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

COLUMN = 3.37
"""Width of a journal column in inches (8.56 cm)."""
_TEXT_WIDTH = 72 * COLUMN - 14  # In points: the column less a margin of 7 on each side.
# The heights, in inches, by which a figure grows.
_TITLE_LINE = 0.15
_LEGEND_LINE = 0.13
_LEGEND_MARGIN = 0.1
_NOTEBOOK_DPI = 150
_LINE_LENGTHS = range(60, 0, -4)  # In characters, to be tried in turn. No more than 60 fit in a column.

# Paul Tol's high- and medium-contrast schemes, whose lightness differs enough for greyscale.
_COLOURS = ("#004488", "#BB5566", "#DDAA33", "#000000", "#6699CC", "#997700", "#EE99AA")
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2, 1, 1.2)))
_MARKERS = ("o", "s", "^", "D", "v", "P")
_OXIDATION_STATE = re.compile(r"\b([A-Z][a-z]?)_?([1-9][+-])(?![\w.])")

_LOOK: dict[Any, Any] = {
    "font.family": "DejaVu Sans",  # ships with matplotlib, so the figure is the same everywhere
    "font.size": 8,
    "figure.titlesize": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.6,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "legend.borderaxespad": 0.3,
    "xtick.top": True,
    "ytick.right": True,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
}
# Type 42 is TrueType; publishers refuse matplotlib's default Type 3.
_FONTS: dict[Any, Any] = {
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "pdf.use14corefonts": False,
    "ps.useafm": False,
}
_OUTPUT: dict[Any, Any] = {"savefig.dpi": 300, "savefig.bbox": None, "savefig.facecolor": "auto"}
# The groups of settings that change what is drawn. The user's own are put aside for matplotlib's defaults.
_DRAWN = (
    *("axes.", "figure.", "font.", "grid.", "legend.", "lines.", "markers.", "mathtext."),
    *("patch.", "path.", "text.", "errorbar.", "scatter.", "xaxis.", "yaxis.", "xtick.", "ytick."),
)
_DEFAULTS = {key: value for key, value in matplotlib.rcParamsDefault.items() if key.startswith(_DRAWN)}


def styled() -> AbstractContextManager[None]:
    """The context in which a figure's artists are made; the user's settings return at its end."""
    return matplotlib.rc_context(_DEFAULTS | _LOOK)


class PaperFigure(Figure):
    """A figure that keeps its style when drawn or saved later: ticks and fonts are only made then."""

    def draw(self, renderer: RendererBase) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        # PdfPages embeds fonts when it closes, by the user's setting, and the text must be encoded to match.
        fonts = {} if hasattr(fname, "get_pagecount") else _FONTS
        with styled(), matplotlib.rc_context(_OUTPUT | fonts):
            super().savefig(fname, **kwargs)

    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure although pyplot was never imported."""
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=_NOTEBOOK_DPI)
        return stream.getvalue()


def new_figure(height: float, title: str | None = None) -> Figure:
    """An empty figure one column wide and `height` inches high, plus its title. Call within `styled()`."""
    figure = PaperFigure(figsize=(COLUMN, height), layout="constrained")
    if title:
        lines = _wrap(title, _LOOK["figure.titlesize"], _TEXT_WIDTH)
        figure.suptitle("\n".join(lines), parse_math=False)
        figure.set_figheight(height + _TITLE_LINE * len(lines))
    return figure


def colour(index: int) -> str:
    """The colour of series `index`. Pair it with `dashes` or `marker`, so that it is never the only cue."""
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> Any:
    """The line style of series `index`."""
    return _DASHES[index % len(_DASHES)]


def marker(index: int) -> str:
    """The marker of series `index`."""
    return _MARKERS[index % len(_MARKERS)]


def add_legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str], handle: float = 1.0) -> None:
    """Put a legend under the axes, where it hides nothing, and make the figure taller to hold it.

    Labels are shown as typed: `$` starts no formula and a leading `_` hides no entry.
    `handle` is the length of each sample, in font sizes.
    """
    size = _LOOK["legend.fontsize"]
    # Widths are in points.
    sample_width = size * (handle + _LOOK["legend.handletextpad"])
    column_gap = size * _LOOK["legend.columnspacing"]
    wrapped = [_wrap(label, size, _TEXT_WIDTH - sample_width) for label in labels]
    widest = max(_width(line, size) for lines in wrapped for line in lines)
    most_columns = max(1, int((_TEXT_WIDTH + column_gap) / (sample_width + widest + column_gap)))
    entries_per_column = math.ceil(len(labels) / most_columns)
    columns = math.ceil(len(labels) / entries_per_column)
    # The labels are put in afterwards, since matplotlib would interpret them.
    legend = figure.legend(
        handles, ["x"] * len(labels), loc="outside lower center", ncols=columns, handlelength=handle
    )
    for text, lines in zip(legend.get_texts(), wrapped, strict=True):
        text.set(text="\n".join(lines), parse_math=False)
    rows = math.ceil(sum(map(len, wrapped)) / columns)
    figure.set_figheight(figure.get_figheight() + _LEGEND_MARGIN + _LEGEND_LINE * rows)


def with_raised_charges(label: str) -> str:
    """Write the ion types that spell an oxidation state as chemists do: Ce_3+ as Ce³⁺."""
    raised = str.maketrans("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻")

    def with_superscript(match: re.Match[str]) -> str:
        element, charge = match.groups()
        return element + charge.removeprefix("1").translate(raised)

    return _OXIDATION_STATE.sub(with_superscript, label)


def _width(text: str, size: float) -> float:
    """In points."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), ismath=False)[0]


def _wrap(text: str, size: float, width: float) -> list[str]:
    """Lines of at most `width` points, in a font of `size`."""
    for characters in _LINE_LENGTHS:
        lines = textwrap.wrap(text, characters) or [" "]
        if all(_width(line, size) <= width for line in lines):
            break
    return lines
