"""The stages of a survey: the single defects, their pairs, and then each larger size of cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..._base import JobProgress, Note, NoteKind
from ..._defects.relaxation import relax
from ..._defects.results.defect import FALLEN, DefectResult
from ..._defects.setup import Setup
from ..._jobs import Runner
from ...structures import Interstitial
from ...structures._interface import place
from .clusters import extent, larger_clusters
from .folder import SurveyFolder
from .ground_states import GroundStates
from .plan import Candidate, Job, Plan, is_on_opposite_site, pair_defects
from .ranking import Run, ranked
from .result import SurveyFailure

_NO_PAIRS = NoteKind("no pairs", "There are no pairs of relaxed defects within {distance:g} Å.")
_NO_CLUSTERS = NoteKind("no clusters", "No cluster of {size} defects could be grown from the smaller ones.")
_TOO_WIDE = NoteKind(
    "clusters too wide",
    "{count} of the clusters of {size} defects do not fit in the supercell, and are left out.",
)
_NO_ROOM = NoteKind(
    "no room", "These start outside the voids, too close to their neighbours for the model: {names}."
)


@dataclass
class Stages:
    """Carries out a `plan`, and collects its `runs`, the jobs that crashed and the `notes`."""

    setup: Setup
    plan: Plan
    pool: Any
    folder: SurveyFolder | None
    bar: JobProgress
    runs: list[Run] = field(default_factory=list)
    crashes: list[SurveyFailure] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def run(self) -> None:
        """Each stage builds on the minima of those before it."""
        search = None
        if self.plan.budget is not None:
            seed = self.plan.starts.seed
            search = GroundStates(self.setup, self.plan.budget, seed, self.pool, self.folder, self.bar)

        runs = self._relax(self.plan.singles)
        self.runs += search.added_to(runs) if search else runs
        members = self._to_pair() if self.plan.sizes else []
        for size in self.plan.sizes:
            complexes = self._pairs(members) if size == 2 else self._clusters(members, size)
            if not complexes:
                break
            runs = self._relax(search.measured_from_them(complexes, self.runs) if search else complexes)
            self.runs += search.added_to(runs) if search else runs
        self.notes += search.notes if search else []

    def _relax(self, candidates: Sequence[Candidate]) -> list[Run]:
        runner = Runner(self.pool, DefectResult.from_dict, self.folder, self.bar)
        runner.run(self.plan.starts.jobs(candidates), self._make_task)
        self.crashes += [SurveyFailure(job.name, reason, None) for job, reason in runner.crashed]
        if crushed := [run.job.name for run in runner.finished if _had_no_room(run)]:
            self.notes.append(_NO_ROOM(names="; ".join(crushed)))
        return [run for run in runner.finished if not _had_no_room(run)]

    def _make_task(self) -> Callable[[Job], dict[str, Any]]:
        setup = self.setup
        placements = [place(setup.host.atoms, single.members) for single in self.plan.singles]
        shared = setup.embedding.prepared(placements, self.plan.distance * len(self.plan.sizes))
        # A size that grows needs a wider response than the first, which is all that was prepared.
        is_fixed = setup.embedding.size.tolerance is None
        return partial(_relax_job, replace(setup, embedding=shared) if is_fixed else setup)

    def _to_pair(self) -> list[Candidate]:
        """The single defects that make up complexes. One without a minimum has no binding to measure."""
        host = self.setup.host
        simple = [single for single in self.plan.singles if len(single.members) == 1]
        good = [run for run in self.runs if run.result.verified and run.job.candidate in simple]
        relaxed = list(dict.fromkeys(run.job.candidate for run in good))
        if self.plan.paired is not None:
            return [candidate for candidate in relaxed if candidate in self.plan.paired]
        lowest = {entry.name for entry in ranked(host.atoms, good)[0] if entry.rank == 1}
        best_sites = {run.job.candidate for run in good if run.job.name in lowest}

        def is_wanted(candidate: Candidate) -> bool:
            if isinstance(candidate.members[0], Interstitial):
                return candidate in best_sites
            return not is_on_opposite_site(host, candidate)

        return list(filter(is_wanted, relaxed))

    def _pairs(self, members: Sequence[Candidate]) -> list[Candidate]:
        pairs = pair_defects(self.setup.host.atoms, members, self.plan.distance)
        if not pairs:
            self.notes.append(_NO_PAIRS(distance=self.plan.distance))
        return pairs

    def _clusters(self, members: Sequence[Candidate], size: int) -> list[Candidate]:
        grown = larger_clusters(self.setup.host.atoms, self.runs, members, size, self.plan.distance)
        clusters = list(filter(self._has_room_for, grown))
        if not grown:
            self.notes.append(_NO_CLUSTERS(size=size))
        elif len(clusters) < len(grown):
            self.notes.append(_TOO_WIDE(count=len(grown) - len(clusters), size=size))
        return clusters

    def _has_room_for(self, cluster: Candidate) -> bool:
        try:
            self.setup.embedding.check_room([], extent(self.setup.host.atoms, cluster))
        except ValueError:
            return False
        return True


def _had_no_room(run: Run) -> bool:
    """Whether a tight start collapsed. That rules its site out, and is no failure of the survey."""
    return run.job.candidate.is_tight and run.result.outcome in FALLEN


def _relax_job(setup: Setup, job: Job) -> dict[str, Any]:
    """A worker's task. It does not warn, because the survey reports the notes and the failures."""
    embedding = setup.embedding.for_complex() if job.candidate.parts else setup.embedding
    options = replace(setup.options, rattle=job.rattle, seed=job.seed)
    return relax(Setup(embedding, options), job.candidate.members).to_dict()
