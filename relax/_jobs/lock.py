"""The lock that lets one run at a time write to a folder."""

import errno
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from .._base import remove_temporaries

_LOCK_FILE = ".minim-relax.lock"
# How a filesystem says that it has no locks, as NFS and Lustre may be mounted.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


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
    # A lock that is a mere file would outlive a job that is killed, and bar its rerun on another node.
    lock = FileLock(folder / _LOCK_FILE, blocking=False, fallback_to_soft=False)
    with created(folder):
        try:
            lock.acquire()
        except Timeout:
            raise FileExistsError(
                f"Another run is writing to {folder}; wait for it to end, or choose another folder."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise OSError(error.errno, error.strerror, str(folder)) from error
            warnings.warn(
                f"The filesystem of {folder} has no locks, so see to it that no other run writes there.",
                stacklevel=1,
            )
        try:
            if lock.is_locked:  # Otherwise they may be those of a run that is alive.
                remove_temporaries(folder)
            yield
        finally:
            # Before the release, since afterwards the file may be another run's lock.
            with suppress(OSError):
                (folder / _LOCK_FILE).unlink()
            lock.release()
