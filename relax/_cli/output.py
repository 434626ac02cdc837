"""A command's output folder: claimed before the work starts, filled only when there is a result."""

import contextlib
import errno
import os
import re
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ase import Atoms

from .._base import atomic_path, unused_path, write_text
from .._base.stored import RESULT_FILE
from .._defects.folders import FIGURE_FORMATS
from .._jobs import Reports, created, locked
from ..structures._interface import split_entry, structure_texts
from .console import Console, to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRAJECTORY = "trajectory.traj"
HISTORY = "history.csv"
SUMMARY = "summary.txt"
STRUCTURES = ("relaxed.extxyz", "relaxed.cif")
# Every command's files, so that a folder never holds a mixture of two runs.
_FILES = (
    *(RESULT_FILE, SUMMARY, HISTORY, TRAJECTORY, *STRUCTURES),
    *(f"{figure}.{suffix}" for figure in ("convergence", "series") for suffix in FIGURE_FORMATS),
)
_KIND = "run"
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def chosen_folder(arguments: Namespace, *words: str) -> Path:
    """The folder of --out, or one named after the input and `words`, such as m-ZrO2_vacancy_O1."""
    if arguments.out:
        return Path(arguments.out)
    file, entry = split_entry(arguments.host, arguments.entry)
    parts = [file.stem, *([] if entry is None else [str(entry)]), *words]
    return Path(re.sub(r"[^\w.+-]+", "_", "_".join(parts))[:100])


def refuse_existing(paths: Sequence[Path]) -> None:
    """Raise if any of the paths exists."""
    for path in paths:
        if os.path.lexists(path):
            raise FileExistsError(f"{path} exists: choose another --out, or add --overwrite to replace it.")


@contextlib.contextmanager
def resumable_folder(folder: Path, jobs: str, console: Console) -> Iterator[None]:
    """Make the folder of a run that stores its `jobs` as they end, and say so if it is interrupted."""
    with created(folder):
        try:
            yield
        except KeyboardInterrupt:
            console.note(f"Finished {jobs} are kept in {folder}: the same command carries on from there.")
            raise


@contextlib.contextmanager
def output_folder(folder: Path, arguments: Namespace, console: Console) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to `folder` at the end. No other run may use it meanwhile.

    Earlier results stay as they are until then. A result is kept whatever fails after it, and an interrupted
    run leaves its trajectory, renamed.
    """
    with locked(folder), _terminate_as_interrupt():
        if not arguments.overwrite:
            refuse_existing([folder / name for name in _FILES])
        reports = Reports(folder, _KIND)
        with reports.staging() as stage:
            try:
                with _naming_trajectory(stage):
                    yield stage
                if not arguments.overwrite and _has_files(folder):
                    raise FileExistsError(f"Something else has written to {folder} meanwhile.")
                reports.publish(stage, _staged(stage), spared=split_entry(arguments.host, None)[0])
            except BaseException as error:
                _salvage(stage, folder, error, console)
                raise


@contextlib.contextmanager
def _naming_trajectory(stage: Path) -> Iterator[None]:
    """The trajectory grows step by step, so it is the one file whose failure would not name it."""
    try:
        yield
    except OSError as error:
        if error.errno in _OUT_OF_SPACE and error.filename is None and (stage / TRAJECTORY).exists():
            raise OSError(error.errno, error.strerror, str(stage / TRAJECTORY)) from error
        raise


def _salvage(stage: Path, folder: Path, error: BaseException, console: Console) -> None:
    """Keep what is of use from a run that ended in an `error`, at no cost to an earlier run's files."""
    if (stage / RESULT_FILE).exists() and _has_files(folder):
        kept = stage.replace(unused_path(folder, "run"))
        console.note(f"This run's result is in {kept}.")
    elif (stage / RESULT_FILE).exists():
        for name in _staged(stage):
            (stage / name).replace(folder / name)
    elif isinstance(error, KeyboardInterrupt) and (stage / TRAJECTORY).exists():
        kept = (stage / TRAJECTORY).replace(unused_path(folder, "interrupted", ".traj"))
        console.note(f"The steps so far are in {kept}.")


def _has_files(folder: Path) -> bool:
    return any(os.path.lexists(folder / name) for name in _FILES)


def _staged(stage: Path) -> list[str]:
    return [name for name in _FILES if (stage / name).exists()]


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A queueing system ends a job with SIGTERM, which should tidy up as Ctrl-C does."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, previous)
        yield


def report(console: Console, summary: str, data: dict[str, object], folder: Path | None) -> None:
    """Print a result and say where it was written, if anywhere."""
    if folder is None:
        console.result(summary, data)
        return
    files = Reports(folder, _KIND).paths()
    text = f"{summary.rstrip()}\n\nWritten to {folder}: {', '.join(path.name for path in files)}"
    console.result(text, data | {"files": [str(path) for path in files]})


def save_figure(figure: "Figure", stem: Path) -> None:
    """Write a figure as PDF and PNG."""
    for suffix in FIGURE_FORMATS:
        with atomic_path(f"{stem}.{suffix}") as temporary:
            figure.savefig(temporary)
        # The first drawing has settled the layout, which takes as long as the drawing itself.
        figure.set_layout_engine("none")


def save_structure(atoms: Atoms, folder: Path) -> None:
    """Write extended XYZ, and CIF too for a crystal."""
    for suffix, text in structure_texts(atoms).items():
        write_text(folder / f"relaxed{suffix}", text)


def save_result(data: dict[str, Any], summary: str, folder: Path) -> None:
    """Write a result as JSON, and its summary."""
    write_text(folder / RESULT_FILE, to_json(data))
    write_text(folder / SUMMARY, summary + "\n")
