"""The relaxations of a search, as far as its force calls allow."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from ..._base import Note, NoteKind
from ..._defects.logs import Log, opened
from ..._defects.results.defect import DefectResult
from ..._defects.results.digits import counted
from ..._defects.setup import Setup
from ..._jobs import Runner
from ...structures._interface import check_count
from .start import Start, relax_start

DEFAULT_BUDGET = 20_000  # Force calls. A single defect needs 100 to 3,000, and a trimer over 10,000.
_LARGEST_BATCH = (
    32  # Starts that run side by side. It is fixed, so that the workers do not change the result.
)
_BATCH_MARGIN = 3  # A batch must fit even if its starts cost so many times the dearest so far.

OUT_OF_BUDGET = NoteKind(
    "search out of budget",
    "The search ran out of its budget of {budget} force calls, so there may be a lower state. It left "
    "untried: {untried}. A larger budget carries on from there, if the relaxations are kept in a folder.",
)
STARTS_CRASHED = NoteKind(
    "starts of search crashed", "{count} of the search's starts could not be run; the first because: {reason}"
)


def check_budget(budget: int | None) -> int:
    """The force calls that a user allows a search."""
    return DEFAULT_BUDGET if budget is None else check_count("budget", budget)


@dataclass
class Budget:
    """Runs starts on a `runner` while a `limit` of force calls lasts, and lists each in a `logfile`.

    Attributes:
        spent: The force calls so far. Those of a stored result count too, so that a rerun ends the same.
        dearest: Those of the dearest relaxation so far, which the next is expected not to exceed.
        untried: How many starts of each move there was no budget for.
        unreached: The stages of the search that there was no budget to begin.
        crashes: Why each start that gave no result did not.
    """

    runner: Runner[Start, DefectResult]
    limit: int
    logfile: Log
    spent: int
    dearest: int
    untried: Counter[str] = field(default_factory=Counter)
    unreached: list[str] = field(default_factory=list)
    crashes: list[str] = field(default_factory=list)

    @property
    def has_run_out(self) -> bool:
        return bool(self.untried or self.unreached)

    def left(self, n_reserved: int = 0) -> int:
        """The force calls that remain, beyond those for `n_reserved` relaxations."""
        return self.limit - self.spent - n_reserved * self.dearest

    def run(self, setup: Setup, starts: Sequence[Start], n_reserved: int = 0) -> dict[Start, DefectResult]:
        """The results of as many of the starts as leave enough for `n_reserved` more relaxations."""
        results: dict[Start, DefectResult] = {}
        pending = list(starts)
        while pending and self.left(n_reserved) >= self.dearest:
            affordable = self.left(n_reserved) // (_BATCH_MARGIN * self.dearest)
            size = min(max(affordable, 1), _LARGEST_BATCH)
            results |= self._run_batch(setup, pending[:size])
            pending = pending[size:]
        self.untried.update(start.move for start in pending)
        return results

    def _run_batch(self, setup: Setup, starts: list[Start]) -> dict[Start, DefectResult]:
        runner = self.runner
        n_finished, n_crashed = len(runner.finished), len(runner.crashed)
        runner.run(starts, lambda: partial(relax_start, setup))
        results = {run.job: run.result for run in runner.finished[n_finished:]}
        crashes = [reason for _, reason in runner.crashed[n_crashed:]]
        calls = [result.force_calls for result in results.values()]
        self.dearest = max([self.dearest, *calls])
        self.spent += sum(calls) + len(crashes) * self.dearest  # A crash does not tell what it has cost.
        self.crashes += crashes
        with opened(self.logfile) as log:
            if log:
                for start, result in results.items():
                    ending = f"{result.defect_energy:.4f} eV" if result.converged else result.outcome
                    print(f"{start.name}: {ending}, {result.force_calls} force calls", file=log, flush=True)
        return results

    def notes(self) -> tuple[Note, ...]:
        """What was not tried, and why."""
        notes = []
        if self.has_run_out:
            untried = [f"{move} ({counted(count, 'start')})" for move, count in self.untried.items()]
            notes.append(OUT_OF_BUDGET(budget=self.limit, untried="; ".join(untried + self.unreached)))
        if self.crashes:
            notes.append(STARTS_CRASHED(count=len(self.crashes), reason=self.crashes[0]))
        return tuple(notes)
