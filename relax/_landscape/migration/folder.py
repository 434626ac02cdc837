"""A migration's folder: its relaxations and hops, and its tables, trajectories and figures."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._base.codec import from_data
from ..._base.crystals import types_in_info
from ..._defects.folders import (
    DefectFolder,
    Index,
    Relaxed,
    figure_writers,
    shared_inputs,
    table_writer,
    without_noise,
)
from ..._defects.results.defect import DefectResult, provenance_of
from ..._defects.setup import Setup
from ..._jobs.folder import RESULTS, Writer
from ..._records.provenance import Provenance
from ...structures import Interstitial, Vacancy
from ...structures._interface import defect_to_data
from .. import search
from .hop_result import Hop
from .planning.planned_hop import PlannedHop
from .planning.starts import Start
from .result import INDEX, MigrationResult, provenance_of_migration
from .solving.bound import Bounding, HopBound
from .tables import csv_table, latex_table

MigrationJob: TypeAlias = Start | search.Start | Bounding | PlannedHop
MigrationJobResult: TypeAlias = DefectResult | HopBound | Hop

_PATHS = "paths"
_KEY_DECIMALS = 2  # Of positions in Å. A state that is relaxed again still finds its stored hops.
_LONGEST_SITE_NAMES = 60  # Characters in the name of a trajectory. Labels come from the user's files.


class MigrationFolder(DefectFolder[MigrationJob, MigrationJobResult]):
    """Stores the relaxed starts and the hops of a migration, whose `blank` result has no hops yet."""

    KIND = "migration"
    INDEX = INDEX
    TABLES = ("migration.csv", "migration.tex")
    SUBFOLDERS = (RESULTS, _PATHS)

    def __init__(
        self,
        path: str | os.PathLike[str],
        overwrite: bool,
        setup: Setup,
        blank: MigrationResult,
    ) -> None:
        self._blank = blank
        provenance = provenance_of_migration(blank)
        # These decide every hop. The distance and the step limit only decide which hops are found.
        inputs = shared_inputs(setup.calculation()) | {"defect": defect_to_data(provenance.defect)}
        if provenance.hop_settings and provenance.hop_settings.vibrating:
            inputs["vibrating"] = provenance.hop_settings.vibrating
        super().__init__(path, inputs, overwrite, setup)

    def identify(self, job: MigrationJob) -> tuple[str, list[Any]]:
        if isinstance(job, Bounding):
            name, identity = self.identify(job.hop)
            return f"bound {name}", identity
        inputs = without_noise(self.inputs)
        if isinstance(job, search.Start):
            return job.name, [inputs, *job.identity()]
        if not isinstance(job, PlannedHop):
            return "start", [inputs, defect_to_data(job)]
        ions = [job.moving.before.positions, job.moving.after.positions]
        if job.saddle_guess is not None:
            ions.append(job.saddle_guess.core.positions)
        positions = np.vstack(ions).round(_KEY_DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
        name = f"hop {job.start.name} {job.end.name} {job.distance:.3f}"
        return name, [inputs, positions.tolist(), job.end.image.operation, job.multiplicity]

    def start_of(self, job: MigrationJob) -> Relaxed | None:
        return Relaxed((job,)) if isinstance(job, Vacancy | Interstitial) else None

    def outdated_by(self, index: Index) -> str:
        """No hop of revision 1 stands, since nothing tells which masses it had."""
        return super().outdated_by(index) or "no record of the masses behind their attempt frequencies"

    def encode(self, result: MigrationJobResult) -> dict[str, Any]:
        data = result.to_dict()
        data.setdefault("provenance", self._blank.provenance)  # A hop has none of its own.
        return data

    def from_dict(self, job: MigrationJob, data: dict[str, Any]) -> tuple[MigrationJobResult, Provenance]:
        if isinstance(job, PlannedHop):
            return Hop.from_dict(data), from_data(data.get("provenance"), Provenance)
        if isinstance(job, Bounding):
            return HopBound.from_dict(data), from_data(data.get("provenance"), Provenance)
        result = DefectResult.from_dict(data)
        return result, provenance_of(result)

    def read_index(self) -> Index:
        earlier = MigrationResult.load(self.index)
        model = provenance_of_migration(earlier).calculation.model
        return Index(earlier.inputs, [model] if earlier.inputs else [])

    def write_unfinished_index(self) -> None:
        replace(self._blank, inputs=self.inputs).save(self.index)

    def report(self, result: MigrationResult) -> tuple[Path, ...]:
        """Write the index, the tables, the figures that have something to show, and the trajectories."""
        from .figures import plot_arrhenius, plot_migration  # Loads matplotlib.

        trajectories = _trajectories(result)
        written = {hop: file for hop, file in trajectories.items() if self.may_write(file)}
        writers: dict[str, Writer] = {
            INDEX: result.save,
            "migration.csv": table_writer(csv_table(result, written)),
            "migration.tex": table_writer(latex_table(result)),
        }
        if any(hop.has_barrier for hop in result.hops):
            writers |= figure_writers("migration", plot_migration(result))
        if result.network is not None and np.isfinite(result.network.percolation_barriers()).any():
            writers |= figure_writers("arrhenius", plot_arrhenius(result))
        writers |= {file: partial(_write_trajectory, hop) for hop, file in trajectories.items()}
        return self.publish(writers)


def _trajectories(result: MigrationResult) -> dict[Hop, str]:
    """The file of each hop that has a path."""
    files = {}
    for number, hop in enumerate(result.hops, 1):
        if hop.path is not None:
            words = re.findall(r"[A-Za-z0-9]+", f"{hop.start} {hop.end}")
            site_names = "-".join(words)[:_LONGEST_SITE_NAMES]
            files[hop] = f"{_PATHS}/hop-{number:02}-{site_names}.traj"
    return files


def _write_trajectory(hop: Hop, path: Path) -> None:
    from ase.io.trajectory import TrajectoryWriter

    with TrajectoryWriter(os.fspath(path), "w") as writer:
        for frame in hop.frames:
            with types_in_info(frame):
                writer.write(frame)
