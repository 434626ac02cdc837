"""A search from end to end: explore in a small cell, relax the contenders, and rank them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..._base import NoteKind, one_thread
from ..._defects.logs import Log
from ..._defects.results.defect import DefectResult, provenance_of
from ..._defects.setup import Setup
from ..._jobs import Runner
from .arrangement import Arrangement
from .budget import Budget, check_budget
from .contenders import Contenders
from .exploration import explore
from .screening import Screener
from .start import Start
from .terrain import Terrain

_WIDEST_GAP = 4.0  # In mean spacings between ions. Parts that are further apart need too large a cell.

ANCHORED = NoteKind(
    "ions only rattled",
    "The search only rattled the ions of {types}, since they are in molecules or are not all alike. It tried "
    "no other sites for them.",
)
TOO_WIDE = NoteKind(
    "too wide to search",
    "The parts of this complex are {gap:.1f} Å apart, so it was not searched. Search each part on its own.",
)


@one_thread()
def lowest_state(
    setup: Setup,
    given: Sequence[DefectResult],
    runner: Runner[Start, DefectResult],
    budget: int | None = None,
    logfile: Log = None,
) -> DefectResult:
    """The lowest state that a search finds, with the other minima as its `alternatives`.

    Args:
        setup: The host, the size and the options, with the seed.
        given: Results of that setup, all with one change of composition. The search starts from them. If it
            finds no minimum at all, it returns the first.
        runner: Runs the starts, and stores them if it has a folder.
        budget: The force calls allowed, with those of the `given` results.
        logfile: Gets a line for each start.
    """
    terrain = Terrain.of(setup.host, provenance_of(given[0]).defect)
    starts = [Arrangement.of_members(terrain, provenance_of(result).defect) for result in given]
    compact = [start for start in starts if start.widest_gap <= _WIDEST_GAP and len(start.centres)]
    if not compact:
        note = TOO_WIDE(gap=min(start.widest_gap for start in starts) * terrain.spacing)
        lowest = min(given, key=lambda result: (not result.converged, result.defect_energy))
        return replace(lowest, notes=(*lowest.notes, note))

    calls = [result.force_calls for result in given]
    account = Budget(runner, check_budget(budget), logfile, spent=sum(calls), dearest=max(1, *calls))
    screening = Screener(setup, compact, min(map(_n_members, given)), account)
    explore(screening, setup.options.seed)
    contenders = Contenders(setup, screening, given)
    contenders.relax()

    lowest, *others = contenders.ranked() or [given[0]]
    notes = lowest.notes + account.notes() + contenders.notes()
    if terrain.anchored:
        notes += (ANCHORED(types=", ".join(sorted(terrain.anchored))),)
    return replace(lowest, alternatives=tuple(others), notes=notes, force_calls=account.spent)


def _n_members(result: DefectResult) -> int:
    """The point defects in a result. An ion that is both removed and added, as in a dumbbell, is none."""
    n_moved = (Counter(result.added) & Counter(result.removed)).total()
    return max(len(result.centres) - 2 * n_moved, 1)
