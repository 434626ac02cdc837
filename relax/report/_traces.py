"""Whatever can be plotted as a run, reduced to the columns that the convergence figure needs."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base import decode_text
from .._base.stored import format_of, result_file
from .._core.history import Step
from .._core.problem import Array
from ._history_file import FORMAT, load_history
from ._recording import Recording

_METHODS = ("start", "descent", "curvature", "newton")
# name:  step[force calls] hh:mm:ss  energy  fmax  further columns
_LOG_LINE = re.compile(
    r"^\s*(\w+):\s*(\d+)(?:\[\s*(\d+)\])?\s+(\d\d):(\d\d):(\d\d)"
    r"\s*(-?\d+\.\d+(?:e[-+]\d+)?|nan)\*?\s+(\d+\.\d+(?:e[-+]\d+)?|nan)(.*)$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Trace:
    """One run. The arrays have one entry per record; `x` holds the abscissae that the source knows."""

    label: str
    energy: Array
    fmax: Array
    methods: tuple[str, ...]
    x: Mapping[str, Array]
    atomic: bool = True
    """Whether the values are in eV and eV/Å, and not those of an arbitrary function."""
    origin: str = ""
    """The path read, which tells apart runs of the same name."""


def traces(source: Any) -> list[Trace]:
    """The runs in a source, or in a list or a mapping (label to source) of them."""
    if isinstance(source, str | os.PathLike):
        return [replace(trace, origin=os.fspath(source)) for trace in _read(result_file(source))]
    if hasattr(source, "history"):
        label = getattr(source, "name", None) or "MINIM"
        return [
            replace(_of_history(source.history, _marked(label, source)), atomic=not hasattr(source, "fun"))
        ]
    if hasattr(source, "optimizable"):
        raise TypeError(f"{type(source).__name__} keeps no history: run it with relax.report.record_run.")
    if isinstance(getattr(source, "results", None), tuple):  # a size series
        return [_of_history(run.history, _marked(f"{len(run.atoms)} ions", run)) for run in source.results]
    if isinstance(source, Mapping):
        return [replace(trace, label=str(key)) for key, item in source.items() for trace in traces(item)]
    if isinstance(source, Iterable) and not isinstance(source, bytes) and not hasattr(source, "positions"):
        items = list(source)
        if all(isinstance(item, Step) for item in items):
            return [_of_history(items, "MINIM")]
        if all(hasattr(item, "positions") for item in items):
            return [_of_frames(items, _optimizer_name(source) or "trajectory")]
        return [trace for item in items for trace in traces(item)]
    raise TypeError(
        f"Cannot plot the convergence of {type(source).__name__}: give a result, a history or a saved file."
    )


def _marked(label: str, run: Any) -> str:
    """The label, with a warning if the run's final energy is only how far it had fallen."""
    return f"{label} (collapsed)" if getattr(run, "outcome", None) == "collapsed" else label


def distinct_labels(runs: Sequence[Trace]) -> list[str]:
    """The runs' labels; where two are alike, with their paths, and failing that with numbers."""
    alike = Counter(run.label for run in runs)
    same = Counter((run.label, run.origin) for run in runs)
    seen: Counter[str] = Counter()
    labels = []
    for run in runs:
        seen[run.label] += 1
        detail = run.origin if run.origin and same[run.label, run.origin] == 1 else seen[run.label]
        labels.append(run.label if alike[run.label] == 1 else f"{run.label} ({detail})")
    return labels


def _of_history(history: Sequence[Step], label: str) -> Trace:
    if not len(history):
        raise ValueError("The history is empty: run the optimizer before plotting it.")
    methods = tuple(step.method for step in history)
    if label == "MINIM" and methods[-1] not in _METHODS:
        label = methods[-1]  # a recording's steps bear their optimizer's name
    columns = np.array(
        [(s.energy, s.fmax, s.step, s.evaluations + s.check_evaluations, s.seconds) for s in history], float
    ).T
    x = dict(zip(("step", "evaluations", "seconds"), columns[2:], strict=True))
    return Trace(label, columns[0], columns[1], methods, x)


def _read(path: Path) -> list[Trace]:
    """The runs in a file, known by its content: users name their logs anything."""
    with path.open("rb") as stream:
        head = stream.read(1 << 16).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(b"{"):
        return traces(_load_json(path))
    if path.suffix.lower() == ".csv" or FORMAT in decode_text(head):
        return [_of_history(load_history(path), "MINIM")]
    if not head.startswith(b"- of Ulm") and (logged := _of_log(path)):
        return logged
    return [_of_trajectory(path)]


def _load_json(path: Path) -> Any:
    """The recording, size series or defect result saved at `path`."""
    from .._defects.results.defect import DefectResult
    from .._defects.results.series import SizeSeries
    from ._optimization import Optimization

    try:
        data = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        data = {}
    if data.get("format") == format_of(Recording):
        return (Optimization if "atoms" in data else Recording).load(path)
    # Any other file is refused by DefectResult, with the reason.
    return (SizeSeries if data.get("format") == format_of(SizeSeries) else DefectResult).load(path)


def _of_log(path: Path) -> list[Trace]:
    """The runs in an ASE log, to which each new run is appended."""
    runs: list[list[Any]] = []
    last_name, last_step = None, 0
    for row in _LOG_LINE.findall(decode_text(path.read_bytes())):
        name, step = row[0], int(row[1])
        if name != last_name or step <= last_step:
            runs.append([])
        runs[-1].append(row)
        last_name, last_step = name, step
    return [_of_log_rows(rows) for rows in runs]


def _of_log_rows(rows: list[Any]) -> Trace:
    names, steps, calls, hours, minutes, seconds, energy, fmax, rests = zip(*rows, strict=True)
    x = {"step": np.array(steps, float)}
    if all(calls):
        x["evaluations"] = np.array(calls, float) + 1  # the logged count leaves out the start
    clock = np.array([hours, minutes, seconds], float).T @ [3600, 60, 1]
    elapsed = np.cumsum(np.diff(clock, prepend=clock[0]) % 86400)
    if elapsed[-1] > 0:
        x["seconds"] = elapsed
    methods = tuple(next((word for word in rest.lower().split() if word in _METHODS), "") for rest in rests)
    return Trace(names[0], np.array(energy, float), np.array(fmax, float), methods, x)


def _of_trajectory(path: Path) -> Trace:
    import ase.io

    try:
        frames = ase.io.read(path, ":", do_not_split_by_at_sign=True)
        label = path.name
        if path.suffix == ".traj":
            with ase.io.Trajectory(path) as trajectory:
                label = _optimizer_name(trajectory) or label
    except Exception:  # each of ASE's readers fails in its own way
        frames = []
    if not len(frames):
        raise ValueError(f"{path} is not a saved result, a history, an ASE trajectory or an optimizer's log.")
    return _of_frames(frames, label)


def _optimizer_name(trajectory: Any) -> str | None:
    return (getattr(trajectory, "description", None) or {}).get("optimizer")


def _of_frames(frames: Iterable[Any], label: str) -> Trace:
    rows, cells = [], []
    for index, atoms in enumerate(frames):
        try:
            # Optimizers minimise the free energy where there is one; constraints act on both values.
            free = "free_energy" in getattr(atoms.calc, "results", ())
            energy, forces = atoms.get_potential_energy(force_consistent=free), atoms.get_forces()
        except RuntimeError:
            raise ValueError(f"Frame {index} of {label} has no energy and forces to plot.") from None
        rows.append((energy, np.linalg.norm(forces, axis=1).max(initial=0)))
        cells.append(atoms.cell.array)
    if np.ptp(cells, axis=0).any():
        warnings.warn(
            f"The cell changes in the trajectory of {label}, whose energies and forces leave out "
            "pressure and stress: plot its log or history to include them.",
            stacklevel=2,
        )
    energies, fmax = np.array(rows).T
    return Trace(label, energies, fmax, ("",) * len(rows), {"step": np.arange(len(rows), dtype=float)})
