"""Tables that read well in a terminal and paste into the docs as Markdown."""

from collections.abc import Iterable, Sequence

from tabulate import tabulate


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print an aligned Markdown table. Floats get three significant digits, and None a dash."""
    cells = [[_text(value) for value in row] for row in rows]
    print(f"\n### {title}\n")
    print(tabulate(cells, header, "github", disable_numparse=True), flush=True)


def verdict(met: bool) -> str:
    """The word for a target's column."""
    return "met" if met else "MISSED"


def _text(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)
