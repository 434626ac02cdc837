"""The folder in which `relax_defect` keeps the relaxations of a search."""

import json
from pathlib import Path
from typing import Any

from ..._base import write_text
from ..._base.stored import Format
from ..._defects.folders import DefectFolder, Index, without_noise
from ..._defects.results.defect import DefectResult, provenance_of
from ..._jobs.folder import read_object
from ..._records.provenance import Provenance
from .start import Start

_FORMAT = Format("minim-relax-search", [])


class SearchFolder(DefectFolder[Start, DefectResult]):
    """Stores the relaxation of each start. Its index has only the inputs."""

    KIND = "search"
    INDEX = "search.json"

    def identify(self, job: Start) -> tuple[str, list[Any]]:
        return job.name, [without_noise(self.inputs), self._calculation.size.per_defect, *job.identity()]

    def start_of(self, job: Start) -> None:
        return None

    def encode(self, result: DefectResult) -> dict[str, Any]:
        return result.to_dict()

    def from_dict(self, job: Start, data: dict[str, Any]) -> tuple[DefectResult, Provenance]:
        result = DefectResult.from_dict(data)
        return result, provenance_of(result)

    def read_index(self) -> Index:
        inputs = _FORMAT.content(read_object(self.index), str(self.index)).get("inputs")
        if not isinstance(inputs, dict):
            raise ValueError(f"{self.index} does not list the inputs of a search.")
        return Index(inputs, models=[])

    def write_unfinished_index(self) -> None:
        self._write_index(self.index)

    def report(self) -> None:
        """Write the index, in place of one with other inputs."""
        self.publish({self.INDEX: self._write_index})

    def _write_index(self, path: Path) -> None:
        write_text(path, json.dumps(_FORMAT.with_header({"inputs": self.inputs})) + "\n")
