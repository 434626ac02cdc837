"""The reports that we have written to a folder: telling them from the user's files, and replacing them."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..potentials._machine import atomic_path, temporary_path, write_text

_HEADER = {"format": "minim-relax-files", "version": 1}


class Reports:
    """The files that the last run of one `kind` wrote to a `folder`, by their names relative to it.

    A hidden list has the digest of each, so a file that the user has changed or replaced is ours no longer.
    """

    def __init__(self, folder: Path, kind: str) -> None:
        self._folder, self._list = folder, folder / f".minim-relax-{kind}.json"
        # A file has two digests while it is being replaced.
        self._digests: dict[str, list[str]] = {}
        self._is_listed = False
        if self._list.is_file():
            self._read_list()

    def _read_list(self) -> None:
        try:
            files = json.loads(self._list.read_bytes())["files"]
            self._digests = {name: list(digests) for name, digests in files.items()}
        except (ValueError, RecursionError, KeyError, TypeError, AttributeError):
            return  # A damaged list proves nothing to be ours, and the next run writes a new one.
        self._is_listed = True

    def recognise(self, marks: Mapping[str, bytes]) -> None:
        """If the list is missing, take each of these files for ours if it has its mark somewhere in it.

        Version 1.0.0 kept no list, and a copy of a folder may lack its hidden files.
        """
        if self._is_listed:
            return
        for name, mark in marks.items():
            path = self._folder / name
            if path.is_file() and mark in path.read_bytes():
                self._digests[name] = [_digest(path)]

    def is_ours(self, name: str) -> bool:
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

    def publish(self, stage: Path, names: list[str], spared: Path | None = None) -> None:
        """Move files from the `stage` into place, and delete our other reports, unless one is `spared`.

        No report is replaced until all stand beside their places. The first name is replaced last.
        """
        new = {name: [_digest(stage / name)] for name in names}
        obsolete = [name for name in self._digests if name not in new and self.is_ours(name)]
        for name in names:
            _make_way(self._folder / name)
        # If we are killed among the replacements, the list must know the old files and the new.
        both = {name: self._digests.get(name, []) + new.get(name, []) for name in self._digests | new}
        self._write_list(both)
        with ExitStack() as replacements:
            for name in names:
                shutil.move(stage / name, replacements.enter_context(atomic_path(self._folder / name)))
        for name in obsolete:
            if spared is None or (self._folder / name).resolve() != spared.resolve():
                (self._folder / name).unlink()
        self._write_list(new)

    def _write_list(self, digests: dict[str, list[str]]) -> None:
        write_text(self._list, json.dumps(_HEADER | {"files": digests}, indent=1) + "\n")
        self._digests, self._is_listed = digests, True


def _make_way(target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    if target.is_symlink():  # The file that it leads to is not ours to replace.
        target.unlink()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {target}, which is a folder; move it away.")


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
