"""The table of hops for a spreadsheet and a paper."""

import math
from collections.abc import Mapping

from ..._base.tables import Column, Table
from .hop_result import Hop
from .result import MigrationResult
from .summary import diffusion_lines, direction_cell, hop_table

_CSV_COLUMNS = (
    Column("hop"),
    Column("start"),
    Column("end"),
    Column("mechanism"),
    Column("via"),
    Column("distance", "A"),
    Column("multiplicity"),
    Column("routes"),
    Column("barrier", "eV"),
    Column("reverse_barrier", "eV"),
    Column("uncorrected_barrier", "eV"),
    Column("error", "eV"),
    Column("attempt_frequency", "THz"),
    Column("reverse_attempt_frequency", "THz"),
    Column("negative_modes"),
    Column("x", "A"),
    Column("y", "A"),
    Column("z", "A"),
    Column("start_to_fixed", "A"),
    Column("end_to_fixed", "A"),
    Column("saddles"),
    Column("trajectory"),
    Column("status"),
    Column("direction"),
)


def csv_table(result: MigrationResult, trajectories: Mapping[Hop, str]) -> str:
    """One row per hop at full precision. One that failed has its cause, and no energies."""
    rows = [_csv_row(number, hop, trajectories.get(hop)) for number, hop in enumerate(result.hops, 1)]
    return Table(_CSV_COLUMNS, rows).csv()


def _csv_row(number: int, hop: Hop, trajectory: str | None) -> list[object]:
    """The cells under `_CSV_COLUMNS`. A column that is not named here is an attribute of the hop."""
    x, y, z = hop.vector
    start_to_fixed, end_to_fixed = hop.separations or (None, None)
    derived = {
        "hop": number,
        "via": " | ".join(hop.via),
        "direction": direction_cell(hop),
        "x": x,
        "y": y,
        "z": z,
        "start_to_fixed": start_to_fixed,
        "end_to_fixed": end_to_fixed,
        "saddles": len(hop.saddles),
        "trajectory": trajectory,
        "status": hop.outcome if hop.has_barrier else f"failed: {hop.message}",
    }
    names = [column.heading for column in _CSV_COLUMNS]
    cells = [derived[name] if name in derived else getattr(hop, name) for name in names]
    return [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in cells]


def latex_table(result: MigrationResult) -> str:
    """The hops, under comments that give the diffusivity."""
    table = hop_table(result.hops)
    lines = diffusion_lines(result.network, result.hops, result.missing, result.refusal)
    notes = [" ".join(line.split()) for line in lines]
    return Table(table.columns, table.rows, notes=notes).latex()
