"""The reports that we have written to a folder: telling them from the user's files, and replacing them."""

import hashlib
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .._base import flush_to_disk, temporary_path, unused_path
from .._base.stored import Format, Stored


@dataclass(frozen=True)
class _FileList(Stored):
    """The SHA-256 of each report, by its name. A file has two while it is being replaced."""

    _FORMAT = Format("minim-relax-files")

    files: dict[str, list[str]]


class Reports:
    """The files that the last run of one `kind` wrote to a `folder`, by their names relative to it.

    A hidden list has the digest of each, so a file that the user has changed or replaced is ours no longer.
    Without the list nothing is ours: version 1.0.0 kept none, and a copy of a folder may lack it.
    """

    def __init__(self, folder: Path, kind: str) -> None:
        self._folder = folder
        self._list = folder / f".minim-relax-{kind}.json"
        self._digests: dict[str, list[str]] = {}
        self.has_list = False
        if self._list.is_file():
            self._read_list()

    def _read_list(self) -> None:
        try:
            self._digests = _FileList.load(self._list).files
        except ValueError:
            return  # A damaged list proves nothing to be ours, and the next run writes a new one.
        self.has_list = True

    def is_ours(self, name: str) -> bool:
        """Whether the file of this name is as we wrote it."""
        path = self._folder / name
        return name in self._digests and path.is_file() and _digest(path) in self._digests[name]

    def is_foreign(self, name: str) -> bool:
        """Whether something that we did not write has this name."""
        return os.path.lexists(self._folder / name) and not self.is_ours(name)

    def paths(self) -> tuple[Path, ...]:
        """The reports that are there, and are as we wrote them."""
        return tuple(self._folder / name for name in self._digests if self.is_ours(name))

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield a scratch folder for new reports. A failure to write one names the file that it was to be."""
        stage = temporary_path(self._folder)
        try:
            stage.mkdir()
            yield stage
        except OSError as error:
            if isinstance(error.filename, str) and Path(error.filename).is_relative_to(stage):
                intended = self._folder / Path(error.filename).relative_to(stage)
                raise OSError(error.errno, error.strerror, str(intended)) from error
            raise
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def add(self, name: str) -> None:
        """List a file that we have just written."""
        self._write_list(self._digests | {name: [_digest(self._folder / name)]})

    def publish(self, stage: Path, names: list[str], spared: Path | None = None) -> None:
        """Move files from the `stage` into place, and delete our other reports, unless one is `spared`.

        No report is replaced until all are on the disk, and the first name is replaced last. A file in the
        way that is not ours moves to a new subfolder.
        """
        for name in names:
            flush_to_disk(stage / name)
            (self._folder / name).parent.mkdir(exist_ok=True)
        new = {name: [_digest(stage / name)] for name in names}
        obsolete = [self._folder / name for name in self._digests if name not in new and self.is_ours(name)]
        if spared is not None:
            obsolete = [path for path in obsolete if path.resolve() != spared.resolve()]
        # If we are killed among the replacements, the list must know the old files and the new.
        both = {name: self._digests.get(name, []) + new.get(name, []) for name in self._digests | new}
        self._write_list(both)
        aside = unused_path(self._folder, "earlier")
        try:
            self._replace(stage, new, obsolete, aside)
        except KeyboardInterrupt:
            self._replace(stage, new, obsolete, aside)  # To stop halfway would mix two runs.
            raise
        if aside.exists():
            moved = ", ".join(name for name in names if os.path.lexists(aside / name))
            warnings.warn(
                f"These files had the names of new reports and may hold work of yours, so they were moved to "
                f"{aside}: {moved}.",
                stacklevel=5,  # Past the folder's two calls and the workflow
            )

    def _replace(self, stage: Path, new: dict[str, list[str]], obsolete: list[Path], aside: Path) -> None:
        """Make those of the changes to the folder that are still to be made."""
        for name in reversed(new):  # The index, which comes first, says that the rest are there.
            if not (stage / name).exists():
                continue
            if self.is_foreign(name):
                (aside / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(self._folder / name, aside / name)
            os.replace(stage / name, self._folder / name)
        for path in obsolete:
            path.unlink(missing_ok=True)
        self._write_list(new)

    def _write_list(self, digests: dict[str, list[str]]) -> None:
        _FileList(digests).save(self._list)
        self._digests = digests
        self.has_list = True


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
