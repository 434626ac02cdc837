"""Sending jobs to an executor. All that they need travels with them, so workers share no files."""

import pickle
import queue
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Hashable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any, Generic, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from .._base import Progress

Job = TypeVar("Job", bound=Hashable)
Answer: TypeAlias = dict[str, Any] | str  # A result in JSON's types, or why there is none.

_TRIES_IF_KILLED = 2  # A job under which a second worker dies is probably the cause.
_TRIES_IF_CANCELLED = 10  # Each restart of a Dask client cancels every job, through no fault of the job.
_POLL_SECONDS = 0.5  # Between looks at a Dask client, which tells no job that it has closed.

# A worker unpickles the task once. Each thread has its own copy, since a task may cache what it computes.
_worker = threading.local()


def run_on_worker(pickled_task: bytes, job: object) -> Answer:
    """What the executor is asked to call for each job."""
    try:
        if getattr(_worker, "pickled_task", None) != pickled_task:
            _worker.task = pickle.loads(pickled_task)
            _worker.pickled_task = pickled_task
        with threadpool_limits(1), Progress(enabled=False):  # The caller has a bar for all the jobs.
            result: dict[str, Any] = _worker.task(job)
        return result
    except (Exception, SystemExit) as error:  # One job must not stop the rest, whatever went wrong with it.
        return _reason(error)


def _run_here(task: Callable[[Job], dict[str, Any]], job: Job) -> Answer:
    try:
        with Progress(enabled=False):
            return task(job)
    except Exception as error:
        return _reason(error)


def _reason(error: BaseException) -> str:
    """Why a job failed, on one line. Our own errors are sentences already, and others need their type."""
    if isinstance(error, SystemExit):
        return f"its model called sys.exit({error.code!r})"
    is_ours = isinstance(error, ValueError | ChildProcessError)
    message = str(error) if is_ours else f"{type(error).__name__}: {error}"
    return " ".join(message.split())


def dispatch(
    executor: Any, task: Callable[[Job], dict[str, Any]], jobs: Sequence[Job]
) -> Generator[tuple[Job, Answer], None, None]:
    """Yield each job as it ends, with the answer of `task` to it. A lost job is sent again.

    Without an `executor` the jobs run here, one by one, and so the task need not be picklable.
    """
    if executor is None:
        yield from ((job, _run_here(task, job)) for job in jobs)
        return
    import cloudpickle

    # Unlike pickle, it can send a potential written as a lambda, in a script or in a notebook.
    running: _SentJobs[Job] = _SentJobs(executor, cloudpickle.dumps(task))
    cancellations: Counter[Job] = Counter()
    deaths: Counter[Job] = Counter()
    try:
        for job in jobs:
            running.start(job)
        while running.futures:
            job, future = running.next_ended()
            try:
                answer = future.result()
            except CancelledError:
                cancellations[job] += 1
                answer = "the executor kept cancelling it"
                if cancellations[job] < _TRIES_IF_CANCELLED:
                    running.start(job)
                    continue
            except Exception as error:
                deaths[job] += 1
                answer = _reason(error)
                if deaths[job] < _TRIES_IF_KILLED:
                    running.start(job)
                    continue
            yield job, answer
    finally:
        running.cancel()


class _SentJobs(Generic[Job]):
    """The `futures` of the jobs that an executor has been sent, and whose answers have not been taken."""

    def __init__(self, executor: Any, pickled_task: bytes) -> None:
        self.futures: dict[Job, Any] = {}
        self._executor = executor
        self._pickled_task = pickled_task
        self._is_dask = hasattr(executor, "scheduler_info")
        self._task_in_dask: Any = None
        self._ended: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def start(self, job: Job) -> None:
        """Send a job. One that cannot be sent ends at once, with the reason as its answer."""
        try:
            self.futures[job] = self._submit(job)
            self.futures[job].add_done_callback(lambda _: self._ended.put(job))
        except Exception as error:  # The executor is broken or shut down.
            self.futures[job] = _failed(_reason(error))
            self._ended.put(job)

    def _submit(self, job: Job) -> Any:
        if not self._is_dask:
            return self._executor.submit(run_on_worker, self._pickled_task, job)
        # Dask gets the bytes once, as a future. Unlike scattered data, that survives the loss of a worker.
        if self._task_in_dask is None or self._task_in_dask.cancelled():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._task_in_dask = self._executor.submit(bytes, self._pickled_task, pure=False)
        return self._executor.submit(run_on_worker, self._task_in_dask, job, pure=False)

    def _is_closed(self) -> bool:
        return self._is_dask and self._executor.status in ("closing", "closed")

    def next_ended(self) -> tuple[Job, Any]:
        """Wait for a job to end, and take it out of the `futures`."""
        while not self._is_closed():
            with suppress(queue.Empty):
                job = self._ended.get(timeout=_POLL_SECONDS)
                return job, self.futures.pop(job)
        job, _ = self.futures.popitem()
        return job, _failed("the Dask client was closed")

    def cancel(self) -> None:
        for future in self.futures.values():
            with suppress(Exception):  # A closed executor has nothing left to cancel.
                future.cancel()


def _failed(reason: str) -> Future[Answer]:
    """The future of a job that cannot run, and that a retry would not help."""
    future: Future[Answer] = Future()
    future.set_result(reason)
    return future
