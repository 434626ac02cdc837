"""A resumable folder of calculations in one relaxed host."""

import os
import warnings
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from ..._base import write_text
from ..._jobs import Folder
from ..._jobs.dispatch import Job
from ..._jobs.folder import Writer, file_words, read_object
from ..._records.model import ModelRecord
from ..._records.provenance import Provenance
from ..results.defect import DefectResult, provenance_of
from ..setup import Setup
from . import revision_1
from .inputs import differences
from .revision_1 import Relaxed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_FORMATS = ("pdf", "png")
_SAME_PLACE = 1e-5  # Å, between the ions of two relaxations of one host
_PLACE_PER_NOISE = 30  # Å for each eV/Å of noise in a calculator's forces


class _Outcome(Protocol):
    @property
    def converged(self) -> bool: ...


Result = TypeVar("Result", bound=_Outcome)


@dataclass(frozen=True)
class Index:
    """What a folder's index says.

    Attributes:
        inputs: Those of the run that wrote it.
        models: Those of its results, if they can show another calculator than `inputs` do.
    """

    inputs: dict[str, Any]
    models: list[ModelRecord]


class DefectFolder(Folder[Job, Result]):
    """Stores results of one `setup`. Each file has a provenance."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        inputs: dict[str, Any],
        overwrite: bool,
        setup: Setup,
    ) -> None:
        super().__init__(path, inputs, overwrite)
        self._host = setup.host
        self._calculation = setup.calculation()
        self._unconverged = f"-unconverged-{setup.options.steps}"

    @abstractmethod
    def read_index(self) -> Index:
        """Raises a ValueError if the index is damaged or foreign."""

    @abstractmethod
    def from_dict(self, job: Job, data: dict[str, Any]) -> tuple[Result, Provenance]:
        """The job's kind of result and its provenance, from the content of its file."""

    @abstractmethod
    def start_of(self, job: Job) -> Relaxed | None:
        """What a job relaxes, if it is a relaxation."""

    def endings(self) -> tuple[str, ...]:
        return "", self._unconverged

    def ending(self, result: Result) -> str:
        """A result that converged stands whatever the step limit, and another only for the same limit."""
        return "" if result.converged else self._unconverged

    def decode(self, job: Job, data: dict[str, Any]) -> Result:
        result, provenance = self.from_dict(job, data)
        if not (self._is_our_host(provenance) and self._is_our_model(provenance.calculation.model)):
            raise ValueError("The result is of another model, or of another minimum of the host.")
        return result

    def _is_our_host(self, provenance: Provenance) -> bool:
        """No key can hold where the host relaxed to. One that loses symmetry may fall another way."""
        moves = provenance.relaxed_host.positions - self._host.atoms.positions
        return bool(np.abs(moves).max() < _SAME_PLACE + _PLACE_PER_NOISE * self._host.crystal.noise)

    def _is_our_model(self, model: ModelRecord) -> bool:
        """Nor can a key hold a calculator's noisy responses."""
        return model.is_confirmed_by(self._host.engine.describe(model.species))

    def examine_index(self) -> list[str]:
        index = self.read_index()
        if revision_1.is_revision_1(index.inputs):
            changed = differences(
                revision_1.completed(index.inputs, self.inputs, self._calculation, self.path), self.inputs
            )
            if not changed and (cause := self.outdated_by(index)):
                self._warn_of_outdated(cause)
            return changed
        if changed := differences(index.inputs, self.inputs):
            return changed
        # The inputs show only how a calculator treats the host. A result shows its dopants too.
        if not all(map(self._is_our_model, index.models)):
            return ["calculator"]
        self.inputs = index.inputs  # So that a calculator's noise does not change the reports.
        return []

    def _warn_of_outdated(self, cause: str) -> None:
        warnings.warn(
            f"{self.path} holds results of minim-relax 1.0.0 with {cause}, which are computed again. "
            "Their files are kept.",
            stacklevel=6,  # Past the folder's four calls and the workflow
        )

    def outdated_by(self, index: Index) -> str | None:
        """Why the results of an index of revision 1 do not stand, if they do not."""
        if revision_1.has_new_default_size(index.inputs, self.inputs):
            return "its default size"
        return revision_1.outdated_by(self._calculation.model)

    def find(self, job: Job) -> tuple[Result, str] | None:
        return super().find(job) or self._find_in_revision_1(job)

    @cached_property
    def _files_of_revision_1(self) -> dict[str, list[str]]:
        return {} if revision_1.outdated_by(self._calculation.model) else revision_1.result_files(self.path)

    def _find_in_revision_1(self, job: Job) -> tuple[Result, str] | None:
        """Such a result has no key, so its provenance must show that it is the job's."""
        start = self.start_of(job)
        if start is None:
            return None
        name, _ = self.identify(job)
        for file in self._files_of_revision_1.get(file_words(name), ()):
            with suppress(ValueError):
                data = read_object(self.path / file)
                stored = DefectResult.from_dict(data)
                if stored.converged and revision_1.answers(provenance_of(stored), self._calculation, start):
                    result = self.decode(job, data)
                    if cause := revision_1.result_outdated_by(stored):
                        self._warn_of_outdated(cause)
                        return None
                    return result, file
        return None


def figure_writers(stem: str, figure: "Figure") -> dict[str, Writer]:
    """A figure as a report in each format."""
    return {f"{stem}.{suffix}": figure.savefig for suffix in FIGURE_FORMATS}


def table_writer(text: str) -> Writer:
    return lambda path: write_text(path, text)
