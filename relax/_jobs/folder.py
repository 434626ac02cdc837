"""A resumable folder: a file for each job's result, named by all that decides it, and the reports."""

import hashlib
import itertools
import json
import os
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

from .._base import naming_failures, remove_temporaries, write_text
from .dispatch import Job
from .lock import locked
from .reports import Reports

Result = TypeVar("Result")
Writer: TypeAlias = Callable[[Path], None]  # Writes one report to the path that it is given.

RESULTS = "results"
KEY_LENGTH = 12  # Hexadecimal digits of a result's key that go into the name of its file
_LONGEST_NAME = 80  # With the key and the ending, well within any filesystem's 255 characters


class FolderConflictError(FileExistsError, ValueError):
    """A folder holds other work. Either the folder or an argument is wrong, so it is both kinds of error."""


class Folder(ABC, Generic[Job, Result]):
    """Holds the results for one set of `inputs`, and refuses others unless it may `overwrite` their reports.

    It is used in a `with` block, which keeps other runs out. Nothing is written before a result. The file of
    a result is never replaced or deleted, and earlier reports stay until all the new ones are written.

    A subclass names its `KIND`, the `INDEX` that records the inputs, the `TABLES` that every run writes, and
    the `SUBFOLDERS` that it writes to.
    """

    KIND: ClassVar[str]
    INDEX: ClassVar[str]
    TABLES: ClassVar[tuple[str, ...]] = ()
    SUBFOLDERS: ClassVar[tuple[str, ...]] = (RESULTS,)

    def __init__(self, path: str | os.PathLike[str], inputs: dict[str, Any], overwrite: bool) -> None:
        self.path = Path(path)
        self.inputs = inputs
        self._overwrite = overwrite
        self.index = self.path / self.INDEX

    @abstractmethod
    def identify(self, job: Job) -> tuple[str, list[Any]]:
        """The job's name, and all that decides its result, inputs included, in JSON's types."""

    @abstractmethod
    def endings(self) -> tuple[str, ...]:
        """Each `ending` with which a stored result is of use to this run, the best first."""

    @abstractmethod
    def ending(self, result: Result) -> str:
        """Words for the end of a result's file name, if it stands only under some further condition."""

    @abstractmethod
    def encode(self, result: Result) -> dict[str, Any]:
        """What the file of a result holds."""

    @abstractmethod
    def decode(self, job: Job, data: dict[str, Any]) -> Result:
        """The inverse of `encode`. Raises a ValueError if the result is damaged or does not fit this run."""

    @abstractmethod
    def examine_index(self) -> list[str]:
        """The names of the inputs in which the index differs. Raises a ValueError if it cannot be read."""

    @abstractmethod
    def write_unfinished_index(self) -> None:
        """Record the inputs, and that the work has not run to its end."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(locked(self.path))
            self.reports = Reports(self.path, self.KIND)
            # Without their list, an earlier run's reports cannot be told from the user's files.
            self._has_lost_list = self.index.exists() and not self.reports.has_list
            conflict = self._conflict()
            if conflict and not self._overwrite:
                raise FolderConflictError(
                    f"{conflict}; choose another folder, or ask to overwrite its reports."
                )
            for name in self.SUBFOLDERS:
                remove_temporaries(self.path / name)
            self._lock = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.close()

    def _conflict(self) -> str | None:
        """What in the folder belongs to something else."""
        if not os.path.lexists(self.index):
            taken = [self.path / name for name in self.TABLES if os.path.lexists(self.path / name)]
            return f"{taken[0]} exists" if taken else None
        try:
            changed = self.examine_index()
        except ValueError as error:
            return str(error).rstrip(".")
        if changed:
            return f"{self.path} holds a {self.KIND} with a different {' and '.join(changed)}"
        if self._has_lost_list:
            return None
        foreign = [self.path / name for name in (self.INDEX, *self.TABLES) if self.reports.is_foreign(name)]
        return f"{foreign[0]} exists, and is not as the {self.KIND} wrote it" if foreign else None

    def find(self, job: Job) -> tuple[Result, str] | None:
        """The job's stored result and its file. A file that is damaged or has another key counts as none."""
        for ending in self.endings():
            key, files = self._key_and_files(job, ending)
            for file in itertools.takewhile(self._is_taken, files):
                with suppress(ValueError):
                    data = read_object(self.path / file)
                    if data.get("key") == key:
                        return self.decode(job, data), file
        return None

    def store(self, job: Job, result: Result) -> str:
        """Write a result atomically, and return its file relative to the folder."""
        key, files = self._key_and_files(job, self.ending(result))
        file = next(name for name in files if not self._is_taken(name))
        if not os.path.lexists(self.index):
            self.write_unfinished_index()
            self.reports.add(self.INDEX)
        (self.path / RESULTS).mkdir(exist_ok=True)
        write_text(self.path / file, json.dumps(self.encode(result) | {"key": key}, allow_nan=False) + "\n")
        return file

    def _key_and_files(self, job: Job, ending: str) -> tuple[str, Iterator[str]]:
        """The key of a result, and the endless series of names of which it gets the first that is free."""
        name, identity = self.identify(job)
        key = digest([name, identity, ending])
        stem = f"{RESULTS}/{file_words(name)}-{key[:KEY_LENGTH]}{ending}"
        numbered = (f"{stem}.{number}.json" for number in itertools.count(2))
        return key, itertools.chain([f"{stem}.json"], numbered)

    def _is_taken(self, file: str) -> bool:
        return os.path.lexists(self.path / file)

    def may_write(self, name: str) -> bool:
        """Whether a report may get this name, which it may not if a file of the user's would have to move."""
        may_move_files = self._overwrite or self._has_lost_list
        return name == self.INDEX or may_move_files or not self.reports.is_foreign(name)

    def publish(self, writers: Mapping[str, Writer]) -> tuple[Path, ...]:
        """Write the reports by their names, the index first, in place of the earlier. Return their paths."""
        names = [name for name in writers if self.may_write(name)]
        with self.reports.staging() as stage:
            for name in names:
                (stage / name).parent.mkdir(exist_ok=True)
                with naming_failures(stage / name):
                    writers[name](stage / name)
            self.reports.publish(stage, names)
        for name in writers:
            if name not in names:
                warnings.warn(
                    f"{self.path / name} is not the {self.KIND}'s own, and is left as it is. For the report "
                    "of that name, move the file away or ask to overwrite it.",
                    stacklevel=4,  # Past the subclass's report and the workflow
                )
        return tuple(self.path / name for name in names)


def digest(data: object) -> str:
    """The SHA-256 of data in JSON's types."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def file_words(name: str) -> str:
    """A job's name as the safe start of a file's name: its words and decimal numbers, joined by hyphens."""
    words = re.findall(r"[A-Za-z0-9]+(?:\.[0-9]+)?", name)
    return "-".join(words)[:_LONGEST_NAME]


def read_object(path: Path) -> dict[str, Any]:
    """The JSON object in a file. Raises a ValueError if there is none."""
    data = None
    with suppress(FileNotFoundError, IsADirectoryError, RecursionError):
        data = json.loads(path.read_bytes())
    if not isinstance(data, dict):
        raise ValueError(f"{path} holds no JSON object.")
    return data
