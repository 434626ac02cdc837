"""The entries of a case take turns, so that a slow spell of the machine falls on all of them alike."""

import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from .cases import FASTEST, OURS, Case, Entry

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 21
_PATIENCE = 1.5  # A further peer is stopped at this multiple of the time of the fastest one.
_SHORTEST_LIMIT = 2.0  # Seconds


@dataclass(frozen=True)
class Settings:
    """Rounds are added until a case has taken `seconds`. `cpu_time` is for tuning on a busy machine."""

    threads: int
    seconds: float
    time_limit: float
    cpu_time: bool


@dataclass
class Run:
    """One entry's result, with its time in each round. A "stopped" one has the time that it was allowed."""

    entry: Entry
    status: str = "converged"
    times: list[float] = field(default_factory=list)
    evaluations: int | None = None
    megabytes: float | None = None
    verification: str | None = None
    energy: float | None = None
    fmax: float | None = None

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def race(case: Case, entries: list[Entry], settings: Settings) -> list[Run]:
    """Time the entries in rounds. One that fails or is stopped drops out."""
    runs = [Run(entry) for entry in entries]
    with ExitStack() as stack:
        workers: dict[Entry, subprocess.Popen] = {}
        for number in range(_MOST_ROUNDS):
            if number >= _LEAST_ROUNDS and sum(sum(run.times) for run in runs) > settings.seconds:
                break
            for run in (run for run in runs if run.converged):
                if run.entry not in workers:
                    workers[run.entry] = stack.enter_context(_worker(run.entry, case, settings))
                _take_turn(run, workers[run.entry], _limit(run, runs, settings))
    return runs


def _limit(run: Run, runs: list[Run], settings: Settings) -> float:
    peers = [other.times[0] for other in runs if other.times and other.entry.contestant in FASTEST]
    if run.times or run.entry.contestant in OURS + FASTEST or not peers:
        return settings.time_limit
    return max(_SHORTEST_LIMIT, _PATIENCE * min(peers))


def _take_turn(run: Run, worker: subprocess.Popen, limit: float) -> None:
    pickle.dump(limit, worker.stdin)
    if answer := worker.stdout.readline():
        record = json.loads(answer)
        run.times.append(record.pop("seconds"))
        vars(run).update(record)
    elif -worker.wait() in (signal.SIGALRM, signal.SIGPROF):
        run.status, run.times = "stopped", [limit]
    else:
        run.status, run.times = "failed", []


@contextmanager
def _worker(entry: Entry, case: Case, settings: Settings) -> Iterator[subprocess.Popen]:
    libraries = [str(Path(sys.prefix, "lib")), os.environ.get("LD_LIBRARY_PATH", "")]  # LAMMPS's MPI
    environment = {
        **os.environ,
        **dict.fromkeys(_THREAD_VARIABLES, str(settings.threads)),
        "MINIM_RELAX_BACKEND": entry.backend,
        "LD_LIBRARY_PATH": os.pathsep.join(filter(None, libraries)),
    }
    # An installed package has its bytecode. A checkout without any would compile itself in every command.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [entry.python or sys.executable, "-m", "benchmarks._speed.worker"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    # In a folder with the benchmarks alone, each Python finds its own installation, not the checkout.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "benchmarks").symlink_to(Path(__file__).resolve().parents[1])
        with subprocess.Popen(command, env=environment, cwd=folder, **pipes) as process:
            pickle.dump((entry.contestant, case, settings.threads, settings.cpu_time), process.stdin)
            try:
                yield process
            finally:
                process.terminate()
