"""The survey: plan the defects, relax those that are not stored yet, and rank them."""

import os
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ..._base import JobProgress, NoteKind, Progress
from ..._defects.embeddings import Size
from ..._defects.folders import shared_inputs
from ..._defects.setup import set_up
from ..._hosts.engines import Charges, Model, portable
from ..._hosts.host import PreparedHost
from ..._jobs import Workers
from ..._records.conditions import shows_conditions
from ..._records.options import DEFAULT_FMAX, Options
from ...structures._interface import AnyStructure, molecule_numbers, place
from ..search import check_budget
from .assembly import assemble
from .folder import SurveyFolder
from .plan import Complexes, Plan, Starts, Wanted, is_on_opposite_site, named, single_defects
from .result import SurveyResult
from .stages import Stages

_WHOLE_MOLECULES = NoteKind(
    "whole molecules", "Molecules are removed whole; no dopant or vacancy is tried on a single atom of one."
)
_OPPOSITE_SITES = NoteKind(
    "opposite sites",
    "No cation is put on an anion's site, or the reverse, unless antisites are asked for. Left out: {names}.",
)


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
    cluster_size: int = 2,
    search: bool = True,
    budget: int | None = None,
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
        interstitials: The ion types to put on each distinct interstitial site; True for the host's, False
            for none.
        split_interstitials: Whether each of the host's elements among those also shares each site.
        antisites: Whether to put each of the host's elements on the sites of the others. By default, both
            are tried with a calculator or a model of metals, but not with fixed charges or pairs alone.
            Cations go on the sites of anions, and the reverse, only if this is True.
        dopants: The elements or types to put on each distinct site of their own sign of charge.
        pair_distance: Also relax the distinct pairs of defects out to so many Å.
        paired: The names of the defects to pair, such as "O1 vacancy". By default the vacancies, the dopants
            on sites of their own sign of charge, and the lowest interstitial of each type.
        cluster_size: The most defects in one complex, up to 8. With 3 or more, each size is grown from the
            lowest clusters of the last, and `pair_distance` is by default twice the mean spacing of the ions.
        search: Whether to search each change of composition for its lowest state, as `relax_defect` does.
            Frenkel, Schottky and binding energies then rest on those states.
        budget: The force calls that each of those searches may take, as in `relax_defect`.
        distortions: Also start each defect from so many random displacements of the ions around it.
        rattle, seed: The standard deviation of those in Å, and the seed of those and of the searches.
        neighbours, radius, supercell, tolerance, embedding, fmax, steps: As in `relax_defect`. In a complex,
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
    budget = _budget(search, budget)
    complexes = Complexes(cluster_size, pair_distance)
    if paired is not None and not complexes.sizes:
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
    if not wanted.opposite_sites:
        unnamed = [single for single in singles if single not in (chosen or ())]
        if left_out := [single for single in unnamed if is_on_opposite_site(setup.host, single)]:
            singles = [single for single in singles if single not in left_out]
            notes.append(_OPPOSITE_SITES(names="; ".join(single.name for single in left_out)))
    plan = Plan(singles, chosen, complexes.sizes, complexes.distance_in(setup.host), starts, budget)
    # What cannot work is refused here, and not by each worker.
    plan.check_count(setup.host)
    setup.embedding.check_room([place(atoms, single.members) for single in singles], plan.distance)

    inputs = shared_inputs(setup.calculation())
    folder = None if out is None else SurveyFolder(out, inputs, overwrite, setup)
    with folder or nullcontext(), where.open() as pool, JobProgress("Survey", "defect", progress) as bar:
        stages = Stages(setup, plan, pool, folder, bar, notes=notes)
        stages.run()
        result = assemble(
            setup.host, folder.inputs if folder else inputs, stages.runs, stages.crashes, stages.notes
        )
        if folder is not None:
            result = replace(result, files=folder.report(result))
    _warn_of_shortfalls(result, len(stages.runs) + len(stages.crashes), setup.embedding.size.tolerance)
    return result


def _budget(search: bool, budget: int | None) -> int | None:
    """The force calls for each search, or None if there are to be no searches."""
    if search not in (True, False):
        raise TypeError(f"search must be True or False, not {search!r}.")
    if not search and budget is not None:
        raise ValueError("A budget only limits the search; leave it out, or let the survey search.")
    return check_budget(budget) if search else None


def _warn_of_shortfalls(result: SurveyResult, n_runs: int, tolerance: float | None) -> None:
    if result.failures:
        n_failed = len(result.failures)
        warnings.warn(f"{n_failed} of {n_runs} relaxations failed and are not ranked.", stacklevel=3)
    if tolerance is not None and any((entry.error or 0.0) > tolerance for entry in result.entries):
        warnings.warn("Not every defect meets the tolerance; see their errors and the notes.", stacklevel=3)
