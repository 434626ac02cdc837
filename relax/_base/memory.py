"""Refusal of a calculation that cannot fit in memory, before anything is allocated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 50e6  # Bytes. For less than this the limits are not even read.
_WITHOUT_A_LIMIT = float(2**40)  # Bytes. More than any job should ask for, where the system does not tell.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError):
    """A calculation that would not fit in memory."""


def memory_limit() -> float:
    """The least of the machine's, the container's and the process's memory, in bytes."""
    limits = [_WITHOUT_A_LIMIT]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        for path in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)  # An unlimited resource reads as −1.


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise a TooLargeError, "`what` would take … GB …; `advice`.", unless `size` bytes fit."""
    if size <= _ALWAYS_FITS:
        return
    limit = memory_limit()
    if size > limit:
        raise TooLargeError(
            f"{what} would take about {size / 1e9:.3g} GB of memory, "
            f"and there are {limit / 1e9:.3g} GB; {advice}."
        )
