"""A resumable folder of calculations in one relaxed host."""

import os
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from ..._base import write_text
from ..._hosts.host import Host
from ..._jobs import Folder
from ..._jobs.dispatch import Job
from ..._jobs.folder import Writer, file_words, read_object
from ..results.provenance import structure_from_dict
from . import revision_1
from .inputs import differences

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
        records: The provenances of its results, if they can show another calculator than `inputs` do.
    """

    inputs: dict[str, Any]
    records: list[dict[str, Any]]


class DefectFolder(Folder[Job, Result]):
    """Stores results in the relaxed `host` that had the step limit `steps`. Each file has a provenance."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        inputs: dict[str, Any],
        overwrite: bool,
        host: Host,
        steps: int | None,
    ) -> None:
        super().__init__(path, inputs, overwrite)
        self._host = host
        self._unconverged = "-unconverged" if steps is None else f"-unconverged-{steps}"

    @abstractmethod
    def read_index(self) -> Index:
        """Raises a ValueError if the index is damaged or foreign."""

    @abstractmethod
    def from_dict(self, job: Job, data: dict[str, Any]) -> Result:
        """The job's kind of result, from the content of its file."""

    @abstractmethod
    def in_provenance(self, job: Job) -> dict[str, Any] | None:
        """The defect and the settings that a provenance has of this job alone; None if it has none."""

    def endings(self) -> tuple[str, ...]:
        return "", self._unconverged

    def ending(self, result: Result) -> str:
        """A result that converged stands whatever the step limit, and another only for the same limit."""
        return "" if result.converged else self._unconverged

    def decode(self, job: Job, data: dict[str, Any]) -> Result:
        try:
            fits = self._has_our_host(data["provenance"])
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError("The provenance is damaged.") from error
        if not fits:
            raise ValueError("The result is of another model, or of another minimum of the host.")
        return self.from_dict(job, data)

    def _has_our_host(self, record: Mapping[str, Any]) -> bool:
        """What no key can hold: a calculator's noisy responses, and where the host went as it relaxed.

        A host that loses symmetry may fall another way on another machine.
        """
        moves = structure_from_dict(record["relaxed_host"]).positions - self._host.atoms.positions
        is_in_place = np.abs(moves).max() < _SAME_PLACE + _PLACE_PER_NOISE * self._host.crystal.noise
        return bool(is_in_place and self._host.engine.gave(record))

    def examine_index(self) -> list[str]:
        index = self.read_index()
        if revision_1.is_revision_1(index.inputs):
            changed = differences(revision_1.completed(index.inputs, self.inputs, self._host), self.inputs)
            if not changed and (cause := self.outdated_by(index)):
                self._warn_of_outdated(cause)
            return changed
        if changed := differences(index.inputs, self.inputs):
            return changed
        # The inputs show only how a calculator treats the host. A result shows its dopants too.
        if not all(map(self._host.engine.gave, index.records)):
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
        return revision_1.outdated_by(self._host)

    def find(self, job: Job) -> tuple[Result, str] | None:
        return super().find(job) or self._find_in_revision_1(job)

    @cached_property
    def _files_of_revision_1(self) -> dict[str, list[str]]:
        return {} if revision_1.outdated_by(self._host) else revision_1.result_files(self.path)

    def _find_in_revision_1(self, job: Job) -> tuple[Result, str] | None:
        """Such a result has no key, so its provenance must show that it is the job's."""
        own = self.in_provenance(job)
        if own is None:
            return None
        name, _ = self.identify(job)
        for file in self._files_of_revision_1.get(file_words(name), ()):
            with suppress(ValueError, KeyError, TypeError):
                data = read_object(self.path / file)
                if data["converged"] and revision_1.answers(data["provenance"], self.inputs, own):
                    result = self.decode(job, data)
                    if cause := revision_1.result_outdated_by(data):
                        self._warn_of_outdated(cause)
                        return None
                    return result, file
        return None


def figure_writers(stem: str, figure: "Figure") -> dict[str, Writer]:
    """A figure as a report in each format."""
    return {f"{stem}.{suffix}": figure.savefig for suffix in FIGURE_FORMATS}


def table_writer(text: str) -> Writer:
    return lambda path: write_text(path, text)
