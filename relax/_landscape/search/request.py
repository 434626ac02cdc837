"""The search that `relax_defect` makes: its workers, its folder and its warnings."""

import os
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

from ..._base import JobProgress
from ..._defects.folders import shared_inputs
from ..._defects.logs import Log
from ..._defects.placement import place_in
from ..._defects.results.defect import DefectResult
from ..._defects.setup import Setup
from ..._jobs import Runner, Workers
from ..._records.options import Options
from ...structures import Interstitial
from ...structures._interface import Defect, members
from .budget import check_budget
from .folder import SearchFolder
from .start import Start, relax_start
from .workflow import lowest_state


@dataclass(frozen=True)
class SearchRequest:
    """The arguments of `relax_defect` that only a search takes."""

    budget: int | None
    out: str | os.PathLike[str] | None
    overwrite: bool
    where: Workers

    def __post_init__(self) -> None:
        check_budget(self.budget)

    @property
    def runs_here(self) -> bool:
        """Whether the starts run in this process."""
        return self.where == Workers()

    def check_unused(self) -> None:
        """Refuse any of them, in a call that does not search."""
        arguments = {"budget": self.budget, "out": self.out, "overwrite": self.overwrite or None}
        for name, value in (arguments | vars(self.where)).items():
            if value is not None:
                raise ValueError(f"{name} is for a search; ask for one too, or leave it out.")


def check_searchable(defect: Defect | Sequence[Defect], options: Options, trajectory: object) -> None:
    """Refuse the arguments of `relax_defect` that a search cannot honour."""
    if not members(defect):
        raise ValueError("There is nothing to search; give a defect.")
    held = {
        "keep_symmetry": options.keep_symmetry,
        "saddle": options.saddle,
        "a fixed interstitial": any(
            isinstance(part, Interstitial) and any(part.fixed) for part in members(defect)
        ),
    }
    for name, is_asked in held.items():
        if is_asked:
            raise ValueError(
                f"A search finds free minima, so it cannot have {name}; leave out one of the two."
            )
    if trajectory is not None:
        raise ValueError(
            "A search has no one trajectory; for that of its result, call "
            "relax_defect(**result.inputs(), trajectory=...)."
        )


def search_defect(
    setup: Setup, defect: Defect | Sequence[Defect], request: SearchRequest, logfile: Log
) -> DefectResult:
    """Relax a defect as it is given, search from there, and warn of the notes of the lowest state."""
    place_in(setup.host, defect)  # What cannot work is refused here, and not by a worker.
    given = Start("given start", tuple(members(defect)), setup.options.rattle, setup.options.seed)
    folder = None
    if request.out is not None:
        folder = SearchFolder(request.out, shared_inputs(setup.calculation()), request.overwrite, setup)
    workers = nullcontext() if request.runs_here else request.where.open()
    with folder or nullcontext(), workers as pool, JobProgress("Search", "start", None) as bar:
        runner = Runner(pool, DefectResult.from_dict, folder, bar)
        runner.run([given], lambda: partial(relax_start, setup))
        for _, reason in runner.crashed:
            raise ValueError(reason)
        result = lowest_state(setup, [runner.finished[0].result], runner, request.budget, logfile)
        if folder is not None:
            folder.report()
    doubts = [note for note in result.notes if note not in setup.embedding.notes]
    failures = [] if result.converged else [f"No start of the {result.name} converged. {result.message}"]
    for doubt in doubts + failures:
        warnings.warn(doubt, stacklevel=3)  # Past `relax_defect`
    return result
