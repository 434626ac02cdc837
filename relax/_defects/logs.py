"""The step table and the trajectory of a relaxation, which are written as it runs."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

from ase import Atoms

from .._adapters.optimizer.step_table import step_row
from .._base import Progress, naming_failures
from .._base.crystals import types_in_info
from .._core import Step

Log: TypeAlias = IO[str] | str | os.PathLike[str] | None
StepWriter: TypeAlias = Callable[[Step, Callable[[], Atoms]], None]  # Takes a step, and a maker of its frame.


@dataclass(frozen=True)
class Logs:
    """The arguments of `relax_defect` of these names."""

    logfile: Log = None
    trajectory: str | os.PathLike[str] | None = None

    @contextmanager
    def writing(self) -> Iterator[StepWriter]:
        """Open both for one relaxation, and show its progress unless the terminal has the step table."""
        with ExitStack() as stack:
            log = stack.enter_context(opened(self.logfile))
            write_frame = stack.enter_context(_trajectory(self.trajectory))
            progress = stack.enter_context(closing(Progress(log is not sys.stdout)))

            def write(step: Step, frame: Callable[[], Atoms]) -> None:
                progress(step)
                if log:
                    print(step_row(step), file=log, flush=True)
                if write_frame:
                    write_frame(frame())

            yield write


NO_LOGS = Logs()


@contextmanager
def opened(log: Log) -> Iterator[IO[str] | None]:
    """The stream that a `logfile` argument stands for."""
    if not isinstance(log, str | os.PathLike):
        yield log
    elif log == "-":
        yield sys.stdout
    else:
        with _closing_file(open(log, "a", encoding="utf-8"), log) as stream:
            yield stream


@contextmanager
def _trajectory(path: str | os.PathLike[str] | None) -> Iterator[Callable[[Atoms], None] | None]:
    if path is None:
        yield None
        return
    from ase.io.trajectory import TrajectoryWriter

    with _closing_file(TrajectoryWriter(os.fspath(path), "w"), path) as writer:

        def write(frame: Atoms) -> None:
            with types_in_info(frame), naming_failures(path):
                writer.write(frame)

        yield write


@contextmanager
def _closing_file(stream: Any, path: str | os.PathLike[str]) -> Iterator[Any]:
    """Close a file at the end. What a full disk refused is tried again then, and the error gets its name."""
    try:
        yield stream
    finally:
        with naming_failures(path):
            stream.close()
