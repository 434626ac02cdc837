"""The public function `migration`: its arguments, its folder and its warnings."""

import os
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import JobProgress, Progress
from ..._defects.embeddings import Size
from ..._defects.given_cell import in_host_cell
from ..._defects.placement import place_in
from ..._defects.setup import Setup, set_up
from ..._hosts.engines import Charges, Model, portable
from ..._hosts.host import PreparedHost
from ..._jobs import Workers
from ..._records.conditions import shows_conditions
from ..._records.options import DEFAULT_FMAX, Options
from ..._records.provenance import HopSettings
from ...structures._interface import AnyStructure, Defect, check_count, check_length, members
from .folder import MigrationFolder
from .jobs import MigrationJobs
from .planning.plan import check_distance
from .planning.starts import split_defect
from .planning.subgroup import Subgroup
from .result import MigrationResult
from .stages import BLOCKED_HOP, MigrationStages


@shows_conditions(of_prepared_host=True)
def migration(
    host: AnyStructure | PreparedHost,
    defect: Defect | Sequence[Defect],
    model: Model,
    *,
    max_distance: float | None = None,
    to: ArrayLike | None = None,
    search: bool = True,
    neighbours: int | None = None,
    radius: float | None = None,
    supercell: ArrayLike | None = None,
    embedding: str | None = None,
    outer_radius: float | None = None,
    tolerance: float | None = None,
    charges: Charges = None,
    vibrating: int | None = None,
    fmax: float = DEFAULT_FMAX,
    steps: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **conditions: Any,
) -> MigrationResult:
    """Find the distinct hops of a vacancy or an interstitial over all sites that it can reach.

    A hop that fails is warned of and listed with its cause; it stops nothing else.

    Args:
        host: The perfect crystal, or what `prepare_host` returns.
        defect: A `Vacancy` or an `Interstitial`. In a list, the first of those hops from where it is, and the
            other members stay.
        model: A `ForceField`, an ASE calculator, or a function that makes one.
        max_distance: Compute every hop up to this length in Å. By default the network goes on from each state
            that matters until no untried hop could change the diffusivity, and lists its elementary hops.
        to: Compute only the hop to this place, in fractions of the host's cell, which may lie outside 0 to 1.
            For a vacancy, it is the site of the atom that fills it.
        search: Whether to search for the defect's ground state, as `relax_defect` can, and start from there.
            One chosen hop, and those beside a fixed defect, always start where the defect is put.
        neighbours: The number of free ions around each of a hop's two sites. The region of the hop is the
            union of the two.
        radius: Instead, the distance in Å from either site within which ions are free.
        supercell: Instead, a periodic cell, as in `relax_defect`.
        embedding: What surrounds the free ions, as in `relax_defect`.
        outer_radius: In Å, as in `relax_defect`.
        tolerance: Instead of a size, the accuracy in eV of the barriers in both directions; 0.02 by default
            with a force field.
        charges: Those of a calculator's ions, as in `relax_defect`.
        vibrating: The number of nearest atoms whose vibrations give the attempt frequencies. By default all,
            but 300 in a very large region or cell, and with an ASE calculator.
        fmax: The largest force in eV/Å that is left at a minimum or a saddle.
        steps: The most steps of each relaxation and of each search for a saddle.
        out: A folder for each hop as it finishes, and for the reports. A rerun skips what is there.
        overwrite: Replace the reports of a migration in `out` that had another host, model or settings.
        workers: The number of local processes; by default one for each core.
        executor: Instead, a `concurrent.futures` executor or a Dask client, which is left running.
        scheduler: Instead, the address or the scheduler file of a Dask cluster.
        progress: Whether to show a progress bar; by default only on a terminal or in a notebook.
        **conditions: `pressure` in GPa and `fixed_cell`, as in `relax_defect`.

    Returns:
        The hops with their barriers and attempt frequencies, the sites that they join, and the diffusivity.
    """
    where = Workers(workers, executor, scheduler)
    options = Options.asked(fmax, steps)
    size = Size(neighbours, radius, supercell, embedding, outer_radius, tolerance=tolerance)
    if to is not None and max_distance is not None:
        raise ValueError("Choose the hops either with to or with max_distance, not with both.")
    settings = HopSettings(
        to=None if to is None else _checked_place(to),
        search=bool(search) and to is None and len(members(defect)) == 1,
        max_distance=None if max_distance is None else check_length("max_distance", max_distance),
        vibrating=None if vibrating is None else check_count("vibrating", vibrating),
    )
    with Progress(progress is not False, "Migration: setting up"):
        of_states = set_up(host, portable(model), charges, conditions, size, options)
    of_states.host.warn()
    defect = in_host_cell(of_states.host, defect)
    of_hops = Setup(of_states.embedding.for_hops(), options)
    mobile, fixed = split_defect(of_hops.host, defect)
    if settings.max_distance is not None:
        check_distance(of_hops.host, settings.max_distance, advice="give a max_distance")

    blank = _blank_result(of_hops, defect, settings)
    folder = None if out is None else MigrationFolder(out, overwrite, of_hops, blank)
    with folder or nullcontext(), where.open() as pool, JobProgress("Migration", "job", progress) as bar:
        group = Subgroup(of_hops.host.atoms, of_hops.embedding.kept_operations())
        jobs = MigrationJobs(of_states, of_hops, group, fixed, settings.vibrating, pool, folder, bar)
        result = MigrationStages(jobs, mobile, settings).complete(blank)
        if folder is not None:
            result = replace(result, inputs=folder.inputs)
            result = replace(result, files=folder.report(result))
    for warning in _warnings(result, of_hops, settings):
        warnings.warn(warning, stacklevel=2)
    return result


def _checked_place(to: ArrayLike) -> tuple[float, ...]:
    fault = f"to must be three fractions of the host's cell, such as (0.5, 0.5, 0), not {to!r}."
    try:
        fractions = np.array(to, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(fault) from None
    if fractions.shape != (3,) or not np.isfinite(fractions).all():
        raise ValueError(fault)
    return tuple(fractions.tolist())


def _blank_result(setup: Setup, defect: Defect | Sequence[Defect], settings: HopSettings) -> MigrationResult:
    """What is known before any job has run: the provenance, and the notes on the host, defect and size."""
    placement = place_in(setup.host, defect)
    added, _ = setup.host.exchanged(placement)
    provenance = setup.provenance(defect, added, {"method": setup.embedding.name})
    notes = (*setup.host.notes, *placement.notes, *setup.embedding.notes)
    return MigrationResult(placement.name, replace(provenance, hop_settings=settings), notes=notes)


def _warnings(result: MigrationResult, setup: Setup, settings: HopSettings) -> list[str]:
    """The notes that call for the user's attention, and a sentence on each hop that did not converge."""
    sentences = []
    for note in result.notes:
        was_warned_of = note in setup.host.notes
        is_on_default_size = note in setup.embedding.notes
        is_on_default_distance = BLOCKED_HOP.matches(note) and settings.max_distance is None
        if not (was_warned_of or is_on_default_size or is_on_default_distance):
            sentences.append(note)
    for number, hop in enumerate(result.hops, 1):
        if not hop.converged:
            verdict = "has no one end" if hop.has_barrier else "failed"
            sentences.append(f"Hop {number} ({hop.name}) {verdict}. {hop.message}")
    return sentences
