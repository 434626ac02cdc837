"""Atomic file writing: a reader sees the old file or the new one, never a part."""

import itertools
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_TEMPORARY_NAME = re.compile(r"\.[0-9a-f]{32}\.partial(\.[^.]+)?")


def temporary_path(folder: Path, suffix: str = "") -> Path:
    """A new hidden name in a folder, of the kind that `remove_temporaries` knows."""
    return folder / f".{uuid.uuid4().hex}.partial{suffix}"


def unused_path(folder: Path, stem: str, suffix: str = "") -> Path:
    """The first of stem-1, stem-2 and so on that nothing in a folder is named."""
    paths = (folder / f"{stem}-{number}{suffix}" for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def remove_temporaries(folder: Path) -> None:
    """Delete what a killed process left at a `temporary_path`. No other process may be writing there."""
    for path in folder.glob(".*.partial*"):
        if not _TEMPORARY_NAME.fullmatch(path.name):
            continue
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def naming_failures(path: str | os.PathLike[str]) -> Iterator[None]:
    """For a block that writes to `path` alone. The system's error for a full disk names no file by itself."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename is None:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise


def flush_to_disk(path: Path) -> None:
    """Wait until a file is stored. A network filesystem may only now find that it has no room."""
    with naming_failures(path), path.open("rb+") as stream:
        os.fsync(stream.fileno())


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    If the system refuses the writing, its error names `path`.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    temporary = temporary_path(target.parent, target.suffix)
    try:
        with naming_failures(temporary):
            yield temporary
        flush_to_disk(temporary)
        temporary.replace(target)
    except OSError as error:
        if str(temporary) in (str(error.filename), str(error.filename2)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())
