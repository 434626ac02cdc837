"""A survey's folder: its relaxations, and its tables and figure."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._defects.folders import DefectFolder, Index, Relaxed, figure_writers, table_writer, without_noise
from ..._defects.results.defect import DefectResult, provenance_of
from ..._defects.setup import Setup
from ..._jobs.folder import Writer
from ..._records.provenance import Provenance
from ...structures._interface import defect_to_data
from ..search.folder import SearchFolder
from .plan import Job
from .result import INDEX, SurveyResult
from .tables import csv_table, latex_table

_SEARCHES = "searches"


class SurveyFolder(DefectFolder[Job, DefectResult]):
    """Stores the relaxations of a survey, and what each of its searches found."""

    KIND = "survey"
    INDEX = INDEX
    TABLES = ("survey.csv", "survey.tex")

    def identify(self, job: Job) -> tuple[str, list[Any]]:
        if search := job.search:
            given = [self.identify(one) for one in search.given]
            crashed = [start.identity() for start in search.crashed]
            return job.name, [given, search.budget, search.seed, search.steps, crashed]
        start = [defect_to_data(job.candidate.members), job.rattle, job.seed]
        return job.name, [without_noise(self.inputs), *start]

    def start_of(self, job: Job) -> Relaxed | None:
        return None if job.search else Relaxed(job.candidate.members, job.rattle, job.seed)

    def for_search(self, setup: Setup) -> SearchFolder:
        """The subfolder for the many relaxations of the searches. This one has checked the inputs already."""
        return SearchFolder(self.path / _SEARCHES, self.inputs, overwrite=True, setup=setup)

    def encode(self, result: DefectResult) -> dict[str, Any]:
        return result.to_dict()

    def from_dict(self, job: Job, data: dict[str, Any]) -> tuple[DefectResult, Provenance]:
        result = DefectResult.from_dict(data)
        return result, provenance_of(result)

    def read_index(self) -> Index:
        earlier = SurveyResult.load(self.index, results=False)
        models = []
        if "calculator" in earlier.inputs:
            for file in earlier.result_files.values():
                with suppress(FileNotFoundError, ValueError):  # That result is computed again.
                    models.append(provenance_of(DefectResult.load(self.path / file)).calculation.model)
        return Index(earlier.inputs, models)

    def write_unfinished_index(self) -> None:
        SurveyResult(self.inputs, complete=False).save(self.index)

    def report(self, result: SurveyResult) -> tuple[Path, ...]:
        """Write the index, the tables and, if there are pairs, the figure. Return their paths."""
        writers: dict[str, Writer] = {
            INDEX: result.save,
            "survey.csv": table_writer(csv_table(result)),
            "survey.tex": table_writer(latex_table(result)),
        }
        if result.pairs:
            from .figures import plot_binding  # Loads matplotlib.

            writers |= figure_writers("binding", plot_binding(result))
        return self.publish(writers)
