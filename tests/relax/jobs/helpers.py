"""Small surveys, migrations and commands that write to a folder."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from relax import migration, survey
from relax.potentials import load
from relax.structures import Vacancy, crystal

ARGON = load("argon")
SMALL = {"radius": 4.0, "embedding": "frozen"}


class Counting(ThreadPoolExecutor):
    """Counts its `jobs`, and calls `meanwhile` before the first."""

    def __init__(self, meanwhile=lambda: None):
        super().__init__(1)
        self.jobs, self._meanwhile = 0, meanwhile

    def submit(self, *job):
        self.jobs += 1
        if self.jobs == 1:
            self._meanwhile()
        return super().submit(*job)


def surveyed(out, host=None, executor=None, **options):
    host = crystal("Ar") if host is None else host
    return survey(host, ARGON, search=False, out=out, executor=executor or Counting(), **SMALL | options)


def migrated(out, host=None, executor=None, **options):
    host = crystal("Ar") if host is None else host
    return migration(
        host, Vacancy(0), ARGON, search=False, out=out, executor=executor or Counting(), **SMALL | options
    )


def contents(folder):
    """Every file below a folder, hidden or not."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def put(folder, *names):
    """Write files of the user's, and return them as `contents` does."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"mine")
    return dict.fromkeys(names, b"mine")


@contextmanager
def files_limited_to(size):
    """As on a full disk, a write beyond so many bytes fails with an error that names no file."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
