"""The survey: plan the defects, relax those that are not stored yet, and rank them."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ..._base import JobProgress, NoteKind, Progress
from ..._base.crystals import ion_types
from ..._defects.embeddings import Size
from ..._defects.folders import shared_inputs
from ..._defects.relaxation import relax
from ..._defects.results.defect import DefectResult
from ..._defects.setup import Setup, set_up
from ..._hosts.engines import Charges, Model, portable
from ..._hosts.host import Host, PreparedHost
from ..._jobs import Runner, Workers
from ..._records.conditions import shows_conditions
from ..._records.options import DEFAULT_FMAX, Options
from ...structures import Interstitial, Substitution
from ...structures._interface import AnyStructure, check_length, molecule_numbers, place
from .assembly import assemble
from .folder import SurveyFolder
from .plan import (
    Candidate,
    Job,
    Starts,
    Wanted,
    check_reach,
    named,
    pair_defects,
    single_defects,
)
from .ranking import Run, ranked
from .result import SurveyFailure, SurveyResult

_WHOLE_MOLECULES = NoteKind(
    "whole molecules", "Molecules are removed whole; no dopant or vacancy is tried on a single atom of one."
)
_NO_PAIRS = NoteKind("no pairs", "There are no pairs of relaxed defects within {distance:g} Å.")


@shows_conditions(of_prepared_host=True)
def survey(
    host: AnyStructure | PreparedHost,
    model: Model,
    *,
    vacancies: bool = True,
    interstitials: bool | Iterable[str] = True,
    split_interstitials: bool | None = None,
    antisites: bool | None = None,
    dopants: Iterable[str] = (),
    pair_distance: float | None = None,
    paired: Iterable[str] | None = None,
    distortions: int = 0,
    rattle: float = 0.15,
    seed: int = 0,
    neighbours: int | None = None,
    radius: float | None = None,
    supercell: ArrayLike | None = None,
    tolerance: float | None = None,
    embedding: str | None = None,
    charges: Charges = None,
    fmax: float = DEFAULT_FMAX,
    steps: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **conditions: Any,
) -> SurveyResult:
    """Relax every distinct defect of a host, merge equal structures, and rank the minima.

    A defect that fails is warned of and listed in `failures`; it stops nothing else.

    Args:
        host, model, charges, **conditions: As in `relax_defect`. The host is examined only once.
        vacancies: Whether to empty each distinct site.
        interstitials: The ion types to put in each distinct void; True for the host's, False for none.
        split_interstitials: Whether each of the host's elements among those also shares each site.
        antisites: Whether to put each of the host's elements on the sites of the others. By default, both
            are tried with a calculator or a model of metals, but not with fixed charges or pairs alone.
        dopants: The elements or types to put on each distinct site.
        pair_distance: Also relax the distinct pairs of defects out to so many Å.
        paired: The names of the defects to pair, such as "O1 vacancy". By default the vacancies, the dopants
            on sites of their own sign of charge, and the lowest interstitial of each type.
        distortions: Also start each defect from so many random displacements of the ions around it.
        rattle, seed: The standard deviation of those in Å, and their seed.
        neighbours, radius, supercell, tolerance, embedding, fmax, steps: As in `relax_defect`. In a pair,
            each member gets the region that it has alone.
        out: A folder for each result as it finishes, and for the reports. A rerun skips what is there.
        overwrite: Replace the reports of a survey in `out` that had another host, model or settings.
        workers: The number of local processes; by default one for each core.
        executor: Instead, a `concurrent.futures` executor or a Dask client, which is left running.
        scheduler: Instead, the address or the scheduler file of a Dask cluster.
        progress: Whether to show a progress bar; by default only on a terminal or in a notebook.
    """
    where = Workers(workers, executor, scheduler)
    size = Size(neighbours, radius, supercell, embedding, tolerance=tolerance)
    options = Options.asked(fmax, steps)
    starts = Starts(distortions, rattle, seed)
    if pair_distance is not None:
        check_length("pair_distance", pair_distance)
    elif paired is not None:
        raise ValueError("paired only chooses the members of pairs; give a pair distance too.")

    with Progress(progress is not False, "Survey: setting up"):
        setup = set_up(host, portable(model), charges, conditions, size, options)
    setup.host.warn()
    atoms = setup.host.atoms
    notes = [*setup.host.notes, *setup.embedding.notes]
    if (molecule_numbers(atoms) >= 0).any():
        notes.append(_WHOLE_MOLECULES())

    wanted = Wanted.asked(setup.host, interstitials, split_interstitials, antisites, dopants)
    singles = single_defects(atoms, vacancies, wanted)
    chosen = None if paired is None else named(singles, paired)
    jobs = starts.jobs(singles)
    # What cannot work is refused here, and not by each worker.
    reach = pair_distance or 0.0
    check_reach(atoms, reach, len(chosen or singles))
    placements = [place(atoms, single.members) for single in singles]
    setup.embedding.check_room(placements, reach)

    def make_task() -> Callable[[Job], dict[str, Any]]:
        shared = setup.embedding.prepared(placements, reach)
        # A size that grows needs a wider response than the first, which is all that was prepared.
        is_fixed = setup.embedding.size.tolerance is None
        return partial(_relax_job, replace(setup, embedding=shared) if is_fixed else setup)

    inputs = shared_inputs(setup.calculation())
    folder = None if out is None else SurveyFolder(out, inputs, overwrite, setup)
    with folder or nullcontext(), where.open() as pool, JobProgress("Survey", "defect", progress) as bar:
        runner = Runner(pool, DefectResult.from_dict, folder, bar)
        runner.run(jobs, make_task)
        if pair_distance is not None:
            pairs = pair_defects(atoms, _to_pair(setup.host, runner.finished, chosen), pair_distance)
            runner.run(starts.jobs(pairs), make_task)
            if not pairs:
                notes.append(_NO_PAIRS(distance=float(pair_distance)))
        crashes = [SurveyFailure(job.name, reason, None) for job, reason in runner.crashed]
        result = assemble(setup.host, folder.inputs if folder else inputs, runner.finished, crashes, notes)
        if folder is not None:
            result = replace(result, files=folder.report(result))
    _warn_of_shortfalls(result, len(runner.finished) + len(crashes), setup.embedding.size.tolerance)
    return result


def _warn_of_shortfalls(result: SurveyResult, n_runs: int, tolerance: float | None) -> None:
    if result.failures:
        n_failed = len(result.failures)
        warnings.warn(f"{n_failed} of {n_runs} relaxations failed and are not ranked.", stacklevel=3)
    if tolerance is not None and any((entry.error or 0.0) > tolerance for entry in result.entries):
        warnings.warn("Not every defect meets the tolerance; see their errors and the notes.", stacklevel=3)


def _relax_job(setup: Setup, job: Job) -> dict[str, Any]:
    """A worker's task. It does not warn, because the survey reports the notes and the failures."""
    embedding = setup.embedding.for_complex() if job.candidate.parts else setup.embedding
    options = replace(setup.options, rattle=job.rattle, seed=job.seed)
    return relax(Setup(embedding, options), job.candidate.members).to_dict()


def _to_pair(host: Host, runs: Sequence[Run], chosen: Sequence[Candidate] | None) -> list[Candidate]:
    """The single defects to pair. One without a minimum has no energy to measure a binding from."""
    good = [run for run in runs if run.result.verified and len(run.job.candidate.members) == 1]
    relaxed = list(dict.fromkeys(run.job.candidate for run in good))
    if chosen is not None:
        return [candidate for candidate in relaxed if candidate in chosen]
    lowest = {entry.name for entry in ranked(host.atoms, good)[0] if entry.rank == 1}
    best_voids = {run.job.candidate for run in good if run.job.name in lowest}

    def wanted(candidate: Candidate) -> bool:
        match candidate.members[0]:
            case Interstitial():
                return candidate in best_voids
            case Substitution(site=int(site), symbol=symbol):  # Only on a site of its own sign of charge.
                charge = host.engine.species.charge
                return charge([symbol]) * charge([ion_types(host.atoms)[site]]) >= 0
        return True

    return list(filter(wanted, relaxed))
