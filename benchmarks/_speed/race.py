"""Run the entries of a case one after another, and stop the peers that have lost."""

import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import relax
from relax.potentials import load
from relax.structures import crystal

from .cases import CASES, OURS, STEEP, Case, System
from .job import Job

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_SHORTEST_LIMIT = 2.0
_SHORT_RACE = 1.0  # Seconds. A machine's slow spells last longer, so such a race is run again.
_REMATCHES = 3


@dataclass(frozen=True)
class Settings:
    """``patient`` lets every peer run to the time limit. ``cpu_time`` is for tuning on a busy machine."""

    threads: int
    time_limit: float
    patient: bool
    cpu_time: bool


@dataclass(frozen=True)
class Run:
    """One contestant's result. For a "stopped" run, ``seconds`` is the time that it was allowed."""

    case: str
    contestant: str
    backend: str
    status: str
    seconds: float | None = None
    evaluations: int | None = None
    megabytes: float | None = None
    verification: str | None = None
    energy: float | None = None
    fmax: float | None = None

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def race(case: Case, entries: Iterable[tuple[str, str]], settings: Settings, earlier: list[Run]) -> list[Run]:
    """The result of each (contestant, backend) on this case, given the runs of the `earlier` cases."""
    job = pickle.dumps(Job(case, *_prepare(case.system), settings.threads))
    runs: list[Run] = []
    for contestant, backend in entries:
        if not settings.patient and _is_hopeless(case, contestant, backend, earlier):
            runs.append(Run(case.name, contestant, backend, "not run: lost on a smaller cell"))
            continue
        limit = settings.time_limit
        if contestant not in OURS and not settings.patient:
            limit = min(limit, _worth_waiting(case, runs))
        record = _spawn((contestant, job, limit, settings.cpu_time), backend, settings.threads)
        runs.append(Run(case.name, contestant, backend, **{"seconds": limit, **record}))
    for index in _REMATCHES * _contenders(case, runs):
        run = runs[index]
        request = run.contestant, job, settings.time_limit, settings.cpu_time
        again = Run(case.name, run.contestant, run.backend, **_spawn(request, run.backend, settings.threads))
        if again.converged and again.seconds < run.seconds:
            runs[index] = again
    return runs


def _contenders(case: Case, runs: list[Run]) -> list[int]:
    """In a short race, our runs, those within twice the best rival's time, and the best untuned one."""
    best = min((run.seconds for run in runs if run.converged and run.contestant in case.rivals), default=None)
    if best is None or best > _SHORT_RACE:
        return []
    untuned = [run for run in runs if run.converged and run.contestant.endswith("-default")]
    best_untuned = min(untuned, key=lambda run: run.seconds, default=None)
    return [
        index
        for index, run in enumerate(runs)
        if run.converged and (run.contestant in OURS or run.seconds < 2 * best or run is best_untuned)
    ]


def _is_hopeless(case: Case, contestant: str, backend: str, earlier: list[Run]) -> bool:
    """Whether a peer that scales badly has been stopped on a smaller supercell at the same tolerance."""
    smaller = {c.name for c in CASES if c.repeats and c.atoms < case.atoms and c.fmax == case.fmax}
    lost = {
        (run.contestant, run.backend) for run in earlier if run.case in smaller and run.status == "stopped"
    }
    return contestant in STEEP and (contestant, backend) in lost


def _worth_waiting(case: Case, runs: list[Run]) -> float:
    """The time after which a further peer cannot change the verdict. One rival always gets to finish."""
    rivals = [run.seconds for run in runs if run.converged and run.contestant in case.rivals]
    ours = [run.seconds for run in runs if run.converged and run.contestant in OURS]
    if not rivals:
        return float("inf")
    decided = max(2 * case.factor * min(ours), 2 * max(ours)) if ours else float("inf")
    return max(_SHORTEST_LIMIT, min(1.2 * min(rivals), decided))


@cache
def _prepare(system: System) -> tuple:
    model = load(system.model)
    return relax.relax_host(crystal(system.host), model).copy(), model


def _spawn(request: tuple, backend: str, threads: int) -> dict:
    libraries = [str(Path(sys.prefix, "lib")), os.environ.get("LD_LIBRARY_PATH", "")]  # LAMMPS's MPI
    environment = {
        **os.environ,
        **dict.fromkeys(_THREAD_VARIABLES, str(threads)),
        "MINIM_RELAX_BACKEND": backend,
        "LD_LIBRARY_PATH": os.pathsep.join(filter(None, libraries)),
    }
    with tempfile.TemporaryDirectory() as folder:
        question, answer = Path(folder, "request"), Path(folder, "answer")
        question.write_bytes(pickle.dumps(request))
        process = subprocess.run(
            [sys.executable, "-m", "benchmarks._speed.worker", question, answer],
            env=environment,
            cwd=Path(__file__).parents[2],
            capture_output=True,
            text=True,
        )
        if answer.exists():
            return json.loads(answer.read_text())
    if -process.returncode in (signal.SIGALRM, signal.SIGPROF):
        return {"status": "stopped"}
    print(process.stderr, file=sys.stderr)
    last_line = process.stderr.strip().rpartition("\n")[2] or f"exit status {process.returncode}"
    return {"status": f"failed: {last_line[:70]}", "seconds": None}
