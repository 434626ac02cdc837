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
    """Runs batches of jobs. Those `finished` and those `crashed`, with the reason, keep the order given."""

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
        finished: dict[Job, Finished[Job, Result]] = {}
        crashed: dict[Job, str] = {}
        for job in jobs:
            if self.folder and (stored := self.folder.find(job)):
                finished[job] = Finished(job, *stored)
        self.bar.expect(len(jobs))
        self.bar.advance(len(finished))
        if pending := [job for job in jobs if job not in finished]:
            # Workers that are threads of this process would otherwise undo each other's limits.
            with threadpool_limits(1), closing(dispatch(self.executor, make_task(), pending)) as ended:
                for job, answer in ended:
                    if isinstance(answer, str):
                        crashed[job] = answer
                    else:
                        result = self.decode(answer)
                        file = self.folder.store(job, result) if self.folder else None
                        finished[job] = Finished(job, result, file)
                    self.bar.advance()
        self.finished += [finished[job] for job in jobs if job in finished]
        self.crashed += [(job, crashed[job]) for job in jobs if job in crashed]
