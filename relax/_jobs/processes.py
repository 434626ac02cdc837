"""Local worker processes that are independent of each other and of the caller's script.

The standard process pool imports the caller's script again, which then needs a `__main__` guard, or forks,
which is unsafe once threads run. It also fails every task when one worker dies, and its workers outlive a
caller that is killed.

loky mends only the first of these. For the rest it needs an executor for each worker, with the threads and
the watch on the caller that are here. It then starts two more processes, takes 15% longer to start, and
reports leaked semaphores when a batch system ends the run.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "TQDM_DISABLE": "1",  # The caller's bar is the only one, even if a calculator has its own.
}
_STDIN, _STDOUT, _STDERR = 0, 1, 2
# Ctrl-C reaches every process of the terminal, but is for the caller to act on.
_START = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {__name__} as m; m.serve()"


def available_cores() -> int:
    """The cores that this process may use, which under a batch system are not all that the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Processes:
    """Runs tasks in up to `count` single-threaded processes. One that dies fails only its own task.

    A thread for each running task sends it to an idle worker, and waits for the answer.
    """

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._started: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Call a function that can be pickled. If its worker dies, the future has a ChildProcessError."""
        return self._threads.submit(self._run, function, arguments)

    def close(self) -> None:
        """End the workers at once, whatever they are doing."""
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._started:
            process.kill()
        self._threads.shutdown()
        for process in self._started:
            with contextlib.suppress(OSError), process:  # Closes the pipes and reaps the process.
                pass

    def _start(self) -> subprocess.Popen[bytes]:
        environment = os.environ | _WORKER_ENVIRONMENT
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        # -P keeps the current folder's files from hiding modules. -W silences warnings, since what a job
        # warns of is in its result, which the caller reports.
        command = [sys.executable, "-P", "-W", "ignore", "-c", _START]
        with self._lock:
            if self._closed:
                raise ChildProcessError("the workers have been closed")
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
            )
            self._started.append(process)
        return process

    def _run(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = self._start()
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump((function, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            status = process.wait()
            cause = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise ChildProcessError(f"its worker {cause}") from None
        self._idle.put(process)
        return answer


def serve() -> None:
    """A worker's life: answer the tasks on standard input, and end as soon as that is closed."""
    # The pipes move to descriptors of their own, out of reach of a user's potential that prints or reads.
    requests = os.fdopen(os.dup(_STDIN), "rb")
    answers = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    os.dup2(_STDERR, _STDOUT)
    tasks: queue.SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...]]] = queue.SimpleQueue()

    def listen() -> None:
        # The system closes the pipe however the caller ends, so no worker is left behind, even in mid-task.
        try:
            while True:
                tasks.put(pickle.load(requests))
        except (EOFError, pickle.UnpicklingError):
            pass
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        while True:
            function, arguments = tasks.get()
            pickle.dump(function(*arguments), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
