"""Atomic file writing: a reader sees the old file or the new one, never a part."""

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
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    If the system refuses the writing, its error names `path`.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    temporary = temporary_path(target.parent, target.suffix)
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        temporary.replace(target)
    except OSError as error:
        # The error of a full disk names no file, and any other names the temporary one.
        named = (str(error.filename), str(error.filename2))
        is_about_this_file = error.filename is None or str(temporary) in named
        if error.errno is not None and is_about_this_file:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())
