"""Running the jobs that are not stored yet, with a progress bar."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Generic

from threadpoolctl import threadpool_limits

from .._base import JobProgress
from .dispatch import Job, dispatch
from .folder import Folder, Result


@dataclass(frozen=True, eq=False)
class Finished(Generic[Job, Result]):
    """A job that gave a result, and the file that holds it, relative to the folder."""

    job: Job
    result: Result
    file: str | None


@dataclass
class Runner(Generic[Job, Result]):
    """Runs batches of jobs. Those `finished` and those `crashed`, with the reason, keep the order given.

    Attributes:
        executor: What `Workers.open` gives, or None to run the jobs in this process.
        decode: Turns a worker's answer, in JSON's types, into a result.
        folder: Where results are looked for and stored, if anywhere.
        bar: Counts the jobs of every batch.
    """

    executor: Any
    decode: Callable[[dict[str, Any]], Result]
    folder: Folder[Job, Result] | None
    bar: JobProgress
    finished: list[Finished[Job, Result]] = field(default_factory=list)
    crashed: list[tuple[Job, str]] = field(default_factory=list)

    def run(self, jobs: Sequence[Job], make_task: Callable[[], Callable[[Job], dict[str, Any]]]) -> None:
        """Take what the folder has, and store each of the rest as it ends.

        `make_task` is called only if there is work left. Its task is sent to the workers, where it turns a
        job into the plain data that `decode` takes.
        """
        finished = self._stored(jobs)
        crashed: dict[Job, str] = {}
        self.bar.expect(len(jobs))
        self.bar.advance(len(finished))
        pending = [job for job in jobs if job not in finished]
        if pending:
            # Workers that are threads of this process would otherwise undo each other's limits.
            with threadpool_limits(1), closing(dispatch(self.executor, make_task(), pending)) as ended:
                for job, answer in ended:
                    if isinstance(answer, str):
                        crashed[job] = answer
                    else:
                        finished[job] = self._store(job, self.decode(answer))
                    self.bar.advance()
        self.finished += [finished[job] for job in jobs if job in finished]
        self.crashed += [(job, crashed[job]) for job in jobs if job in crashed]

    def _stored(self, jobs: Sequence[Job]) -> dict[Job, Finished[Job, Result]]:
        """Those of the jobs whose results the folder has."""
        if self.folder is None:
            return {}
        found = {job: self.folder.find(job) for job in jobs}
        return {job: Finished(job, *stored) for job, stored in found.items() if stored}

    def _store(self, job: Job, result: Result) -> Finished[Job, Result]:
        file = None if self.folder is None else self.folder.store(job, result)
        return Finished(job, result, file)
