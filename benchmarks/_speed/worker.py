"""One contestant in a process of its own: ``python -m benchmarks._speed.worker REQUEST ANSWER``."""

import json
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from .cases import OURS
from .contestants import CONTESTANTS
from .job import Job, largest_force

# A short run is repeated, and its best time counts.
_REPEATS = 20
_REPEAT_SECONDS = 1.0


def measure(contestant: str, pickled_job: bytes, limit: float, cpu_time: bool) -> dict:
    """Time one contestant, then judge its end point with a fresh calculator."""
    run = CONTESTANTS[contestant]
    clock, timer = (
        (time.process_time, signal.ITIMER_PROF) if cpu_time else (time.perf_counter, signal.ITIMER_REAL)
    )
    _warm_up(contestant, pickle.loads(pickled_job))
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS:
        job = pickle.loads(pickled_job)  # A fresh model and host, so that no cache outlives a run.
        atoms = job.start()
        # The signal's default action ends the process even inside LAPACK or LAMMPS.
        signal.setitimer(timer, 0 if times else limit)
        begin = clock()
        finish = run(job, atoms)
        times.append(clock() - begin)
        signal.setitimer(timer, 0)
        if len(times) == 1:
            megabytes = _peak_megabytes()
    judge = job.start()
    judge.positions = finish.positions
    return {
        "status": "converged" if finish.converged else "not converged",
        "seconds": min(times),
        "evaluations": finish.evaluations,
        "megabytes": megabytes,
        "verification": finish.verification,
        "energy": float(judge.get_potential_energy()),
        "fmax": largest_force(judge.get_forces()),
    }


def _warm_up(contestant: str, job: Job) -> None:
    """Import the contestant's modules and load its compiled code, by a short run on a small structure."""
    job.start().get_forces()
    # Peers with a dense Hessian would take long on a cell large enough for our mesh kernels.
    cells = (4, 3, 3) if contestant in OURS else (2, 2, 2)
    small = replace(job.case, repeats=job.case.repeats and cells, fmax=1.0)
    job = replace(job, case=small, steps=20 if contestant in OURS else 1)
    CONTESTANTS[contestant](job, job.start())


def measure_command(job: Job, limit: float, cpu_time: bool) -> dict:
    """Time the whole ``minim-relax defect`` command, from the start of Python to the saved figure."""
    system = job.case.system
    command = [sys.executable, "-m", "relax", "defect", system.host, "--vacancy", system.site]
    command += [
        "--neighbours",
        str(job.case.atoms),
        "--model",
        system.model,
        "--embedding",
        job.case.embedding,
    ]
    clock = (lambda: sum(os.times()[2:4])) if cpu_time else time.perf_counter
    times = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            begin = clock()
            subprocess.run([*command, "--out", folder], stdout=subprocess.DEVNULL, timeout=limit, check=True)
            times.append(clock() - begin)
    return {"status": "converged", "seconds": min(times), "megabytes": _rusage(resource.RUSAGE_CHILDREN)}


def _peak_megabytes() -> float:
    # On Linux getrusage starts from the parent's peak, so ask for this process's own.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return _rusage(resource.RUSAGE_SELF)


def _rusage(who: int) -> float:
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main(request: str, answer: str) -> None:
    contestant, job, limit, cpu_time = pickle.loads(Path(request).read_bytes())
    if contestant == "command":
        record = measure_command(pickle.loads(job), limit, cpu_time)
    else:
        record = measure(contestant, job, limit, cpu_time)
    Path(answer).write_text(json.dumps(record))


if __name__ == "__main__":
    main(*sys.argv[1:])
