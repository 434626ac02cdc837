"""The choice of where jobs run."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..structures._interface import check_count
from .processes import Processes, available_cores


@dataclass(frozen=True)
class Workers:
    """So many local `workers`, the caller's `executor`, or a Dask `scheduler`; by default all local cores."""

    workers: int | None = None
    executor: Any = None
    scheduler: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        given = [name for name, choice in vars(self).items() if choice is not None]
        if len(given) > 1:
            raise ValueError(f"Give one way to run the jobs, not {' and '.join(given)}.")
        if self.workers is not None:
            check_count("workers", self.workers)
        executor = self.executor
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(f"executor must be a running concurrent.futures executor, not {executor!r}.")

    @contextmanager
    def open(self) -> Iterator[Any]:
        """An executor. The caller's is left running; a Dask client or local processes are closed."""
        if self.executor is not None:
            yield self.executor
        elif self.scheduler is not None:
            with _connect(str(self.scheduler)) as client:
                yield client
        else:
            with closing(Processes(self.workers or available_cores())) as processes:
                yield processes


def _connect(scheduler: str) -> Any:
    """A Dask client for a scheduler's address or file."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs Dask: pip install 'minim-relax[dask]'.") from None
    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise ValueError(
            f"The scheduler {scheduler!r} is neither a file nor an address like tcp://HOST:8786."
        )
    try:
        if is_file:
            return Client(scheduler_file=scheduler, set_as_default=False)
        return Client(address=scheduler, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler}; check that it is running."
        ) from error
