"""The table of hops for a spreadsheet and a paper. Labels from users' files stay plain text."""

import csv
import io
import math
from collections.abc import Mapping

from ..survey.tables import LATEX_ESCAPES, csv_cell, tabular
from .hop_result import Hop
from .result import MigrationResult, diffusion_lines, hop_rows

_UNITS = {
    **dict.fromkeys(("start", "end", "mechanism", "via"), ""),
    "distance": "_A",
    **dict.fromkeys(("multiplicity", "routes"), ""),
    **dict.fromkeys(("barrier", "reverse_barrier", "uncorrected_barrier", "error"), "_eV"),
    **dict.fromkeys(("attempt_frequency", "reverse_attempt_frequency"), "_THz"),
    "negative_modes": "",
}
_EXTRA = ("x_A", "y_A", "z_A", "start_to_fixed_A", "end_to_fixed_A", "saddles", "trajectory", "status")


def csv_table(result: MigrationResult, trajectories: Mapping[Hop, str]) -> str:
    """One row per hop at full precision. One that failed has its cause, and no energies."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["hop", *(name + unit for name, unit in _UNITS.items()), *_EXTRA])
    for number, hop in enumerate(result.hops, 1):
        status = hop.outcome if hop.has_barrier else f"failed: {hop.message}"
        row = [number, *(getattr(hop, name) for name in _UNITS)]
        row += [
            *hop.vector,
            *(hop.separations or (None, None)),
            len(hop.saddles),
            trajectories.get(hop),
            status,
        ]
        writer.writerow(None if isinstance(x, float) and math.isnan(x) else csv_cell(x) for x in row)
    return stream.getvalue()


def latex_table(result: MigrationResult) -> str:
    """A tabular to \\input, or a longtable if it is longer than a page."""
    rows = [
        [cell.translate(LATEX_ESCAPES).replace("×", r"$\times$") for cell in row] for row in hop_rows(result)
    ]
    columns = "".join("l" if heading in ("From", "To", "Mechanism") else "r" for heading in rows[0])
    return tabular(rows[:2], rows[2:], columns, [" ".join(line.split()) for line in diffusion_lines(result)])
