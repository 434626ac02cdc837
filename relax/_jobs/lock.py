"""The lock that lets one run at a time write to a folder."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..potentials._machine import remove_temporaries

_LOCK_FILE = ".minim-relax.lock"


@contextmanager
def created(folder: Path) -> Iterator[None]:
    """Make a folder with its parents, and remove those of them that are still empty at the end."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file: give a folder for the output.")
    missing = list(itertools.takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for path in missing:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder, keep other runs out of it, and clear the temporary files of a run that was killed.

    The operating system lifts the lock however the process ends, so a lock file that is left bars nobody.
    """
    lock = FileLock(folder / _LOCK_FILE, blocking=False)
    with created(folder):
        try:
            lock.acquire()
        except Timeout:
            raise FileExistsError(
                f"Another run is writing to {folder}; wait for it to end, or choose another folder."
            ) from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from error
        try:
            remove_temporaries(folder)
            yield
        finally:
            # Before the release, since afterwards the file may be another run's lock.
            with suppress(OSError):
                (folder / _LOCK_FILE).unlink()
            lock.release()
