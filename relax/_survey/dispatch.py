"""Sending relaxations to workers. All they need travels with the task, so they share no files."""

import pickle
import queue
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from .._defects.host import PreparedHost
from .._defects.result import DefectResult
from .._defects.workflow import relax_defect
from .plan import Job
from .processes import Processes, available_cores

# A worker unpacks the host once. Each thread has its own, since a host caches what it computes.
_unpacked = threading.local()


def relax_job(parcel: bytes, job: Job) -> dict[str, Any] | str:
    """On a worker: the result as plain data, or why there is none."""
    # The survey reports these itself. A filter for this module alone, as catch_warnings is not thread-safe.
    warnings.filterwarnings("ignore", category=UserWarning, module=__name__)
    try:
        if getattr(_unpacked, "parcel", None) != parcel:
            _unpacked.content, _unpacked.parcel = pickle.loads(parcel), parcel
        host, options = _unpacked.content
        per_defect = len(job.candidate.members) > 1 and options["neighbours"] is not None
        with threadpool_limits(1):
            result = relax_defect(
                host,
                list(job.candidate.members),
                host.model,
                per_defect=per_defect,
                rattle=job.rattle,
                seed=job.seed,
                **options,
            )
        return result.to_dict()
    except Exception as error:  # One defect must not stop the rest, whatever went wrong with it.
        return _reason(error)


def _reason(error: BaseException) -> str:
    plain = isinstance(error, ValueError | ChildProcessError)
    return " ".join((str(error) if plain else f"{type(error).__name__}: {error}").split())


@contextmanager
def open_executor(workers: int | None, executor: Any, scheduler: object) -> Iterator[Any]:
    """The caller's executor, which is left running, or a Dask client or local processes, which are not."""
    with ExitStack() as stack:
        if scheduler is not None:
            executor = stack.enter_context(_connect(str(scheduler)))
        elif executor is None:
            executor = Processes(workers or available_cores())
            stack.callback(executor.close)
        yield executor


def _connect(scheduler: str) -> Any:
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
        return Client(**{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler}; check that it is running."
        ) from error


def run_jobs(
    executor: Any, host: PreparedHost, options: dict[str, Any], jobs: Sequence[Job]
) -> Generator[tuple[Job, DefectResult | str], None, None]:
    """Yield each job as it ends, with its result or why it has none. One whose worker died gets a retry."""
    import cloudpickle

    # Unlike pickle, it can send a potential written as a lambda, in a script or in a notebook.
    parcel = cloudpickle.dumps((host, options))
    submit = executor.submit
    if hasattr(executor, "scheduler_info"):
        # On Dask the host is sent once, as a task: unlike scattered data, that survives the loss of a worker.
        submit = partial(executor.submit, pure=False)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            parcel = submit(bytes, parcel)
    ended: queue.SimpleQueue[tuple[Job, Any]] = queue.SimpleQueue()
    running: dict[Job, Any] = {}
    retried = set()

    def start(job: Job) -> None:
        try:
            running[job] = submit(relax_job, parcel, job)
            running[job].add_done_callback(lambda future: ended.put((job, future)))
        except RuntimeError as error:  # The executor is broken or shut down.
            running[job] = None
            ended.put((job, _reason(error)))

    try:
        for job in jobs:
            start(job)
        while running:
            job, future = ended.get()
            del running[job]
            try:
                answer = future if isinstance(future, str) else future.result()
            except Exception as error:
                if job not in retried:
                    retried.add(job)
                    start(job)
                    continue
                answer = _reason(error)
            yield job, answer if isinstance(answer, str) else DefectResult.from_dict(answer)
    finally:
        for future in filter(None, running.values()):
            future.cancel()
