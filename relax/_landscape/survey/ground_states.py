"""The search for the lowest state of each composition, from the minima that a survey's starts reached."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from ..._base import JobProgress, Note, NoteKind
from ..._defects.results.defect import DefectResult, provenance_of
from ..._defects.setup import Setup
from ..._jobs import Finished, Runner
from ..search import OUT_OF_BUDGET, lowest_state
from .folder import SurveyFolder
from .plan import Candidate, Job, Search
from .ranking import NO_CHANGE, Run, composition, ranked

# A search starts from so many of the lowest minima. Their force calls count against its budget, and the
# widest of them sets the size of its cell.
_MINIMA_GIVEN = 4

_NOT_BOUND = NoteKind(
    "no bound state", "The search found no bound state of {parts}; the parts are lowest far apart."
)


@dataclass
class GroundStates:
    """Searches each composition once, with a `seed` and a `budget` of force calls for each.

    Attributes:
        lowest: The run with the lowest state of each composition that has been searched.
        notes: On the searches that gave no run.
    """

    setup: Setup
    budget: int
    seed: int
    pool: Any
    folder: SurveyFolder | None
    bar: JobProgress
    lowest: dict[str, Run] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def added_to(self, runs: Sequence[Run]) -> list[Run]:
        """The runs of one stage, and one more for each composition in which a search finds a lower state.

        Where it finds none, the lowest run gets the search's alternatives and notes.
        """
        by_name = {run.job.name: run for run in runs}
        verified = [run for run in runs if run.result.verified]
        minima: dict[str, list[Run]] = defaultdict(list)
        for entry in ranked(self.setup.host.atoms, verified)[0]:
            minima[entry.composition].append(by_name[entry.name])
        for change, given in minima.items():
            # The lowest state with no change of composition is the perfect crystal.
            if change == NO_CHANGE or change in self.lowest:
                continue
            found = self.lowest[change] = self._search(given[:_MINIMA_GIVEN])
            if self._has_drifted_apart(found):
                self.notes.append(_NOT_BOUND(parts=" + ".join(found.job.candidate.parts)))
                self.notes += filter(OUT_OF_BUDGET.matches, found.result.notes)
            else:
                by_name[found.job.name] = found
        return list(by_name.values())

    def measured_from_them(self, complexes: Sequence[Candidate], runs: Sequence[Run]) -> list[Candidate]:
        """The complexes, each to be measured from the ground states of its parts, which are in the `runs`."""
        change_of = {run.job.candidate.name: composition(run.result) for run in runs}

        def ground_state(part: str) -> str:
            return self.lowest[change_of[part]].job.candidate.name

        return [replace(one, ground_states=tuple(map(ground_state, one.parts))) for one in complexes]

    def _has_drifted_apart(self, found: Run) -> bool:
        """Whether a new state is an unbound complex. Parts that repel go as far as the search lets them."""
        candidate = found.job.candidate
        if not (candidate.is_searched and candidate.parts):
            return False
        energies = {run.job.candidate.name: run.result.defect_energy for run in self.lowest.values()}
        return found.result.defect_energy > sum(energies[name] for name in candidate.ground_states)

    def _search(self, given: Sequence[Run]) -> Run:
        """The lowest state that is found from the `given` minima, as one of their runs or as a new one."""
        first = given[0].job.candidate
        name = f"{' + '.join(first.parts) or first.name}, searched"
        search = Search(tuple(run.job for run in given), self.budget, self.seed, self.setup.options.steps)
        result, file = self._result_and_file(replace(first, name=name), search, given)
        members = provenance_of(result).defect
        for run in given:
            is_same_start = members == provenance_of(run.result).defect
            # A complex that has changed gets its binding energy only under the search's name.
            keeps_name = not (first.parts and run.result.changed_identity)
            if is_same_start and keeps_name and result.defect_energy == run.result.defect_energy:
                return Finished(run.job, result, file)
        candidate = Candidate(name, members, first.parts, ground_states=first.ground_states, is_searched=True)
        return Finished(Job(candidate), result, file)

    def _result_and_file(
        self, candidate: Candidate, search: Search, given: Sequence[Run]
    ) -> tuple[DefectResult, str | None]:
        """Those of a search, which is carried out unless the folder has it."""
        folder = self.folder
        if folder and (stored := folder.find(Job(candidate, search=search))):
            return stored
        embedding = self.setup.embedding.for_complex() if candidate.parts else self.setup.embedding
        setup = Setup(embedding, replace(self.setup.options, seed=self.seed))
        with folder.for_search(setup) if folder else nullcontext() as subfolder:
            runner = Runner(self.pool, DefectResult.from_dict, subfolder, self.bar)
            result = lowest_state(setup, [run.result for run in given], runner, self.budget)
        if folder is None:
            return result, None
        job = Job(candidate, search=replace(search, crashed=tuple(start for start, _ in runner.crashed)))
        return folder.find(job) or (result, folder.store(job, result))
