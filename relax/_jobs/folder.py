"""A folder with one file for each job's result, named by all that decides it, and reports on them all."""

import hashlib
import json
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from .dispatch import Job

Result = TypeVar("Result")


class Folder(ABC, Generic[Job, Result]):
    """Holds the results for one set of `inputs`, and refuses others. Nothing is written before a result.

    A subclass names its `KIND` for messages, and its `REPORTS`, of which the first is the index: the file
    that records the inputs.
    """

    KIND: ClassVar[str]
    REPORTS: ClassVar[tuple[str, ...]]

    def __init__(self, path: str | os.PathLike[str], inputs: dict[str, Any], overwrite: bool) -> None:
        self.path, self.inputs = Path(path), inputs
        self.index = self.path / self.REPORTS[0]
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{path} is a file; give a folder for the {self.KIND}.")
        self._conflict = self._find_conflict()
        if self._conflict and not overwrite:
            raise FileExistsError(
                f"{self._conflict}; choose another folder, or ask to overwrite its reports."
            )

    @abstractmethod
    def find(self, job: Job) -> tuple[Result, str] | None:
        """The job's stored result and its file. A damaged file counts as none, and is written again."""

    @abstractmethod
    def store(self, job: Job, result: Result) -> str:
        """`claim` the folder, write a result atomically, and return its file relative to the folder."""

    @abstractmethod
    def stored_inputs(self) -> dict[str, Any]:
        """The inputs that the index records, or a ValueError."""

    @abstractmethod
    def write_unfinished_index(self) -> None:
        """Record the inputs, and that the work has not run to its end."""

    def result_file(self, name: str, identity: list[Any], ending: str = "") -> str:
        """A safe file name for a job. Its `identity`, in JSON's types, and the inputs decide its result."""
        digest = hashlib.sha256(json.dumps([self.inputs, *identity], sort_keys=True).encode()).hexdigest()
        words = "-".join(re.findall(r"[A-Za-z0-9]+(?:\.[0-9]+)?", name))
        return f"results/{words[:80]}-{digest[:12]}{ending}.json"

    def claim(self) -> None:
        """Mark the folder as ours, so that no earlier report passes for ours if the work is cut short."""
        (self.path / "results").mkdir(parents=True, exist_ok=True)
        if self._conflict:
            self.remove(self.REPORTS)
            self._conflict = None
        if not self.index.exists():
            self.write_unfinished_index()

    def reports(self) -> tuple[Path, ...]:
        """The reports that are there."""
        return tuple(self.path / name for name in self.REPORTS if (self.path / name).exists())

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def _find_conflict(self) -> str | None:
        """What in the folder belongs to something else."""
        if not self.index.exists():
            return next((f"{report} exists" for report in self.reports()), None)
        try:
            earlier = self.stored_inputs()
        except ValueError as error:
            return str(error).rstrip(".")
        if earlier == self.inputs:
            self.inputs = earlier  # The files are named by its text, in which a radius of 4 is not 4.0.
        changed = " and ".join(
            key for key in self.inputs | earlier if earlier.get(key) != self.inputs.get(key)
        )
        return f"{self.path} holds a {self.KIND} with a different {changed}" if changed else None
