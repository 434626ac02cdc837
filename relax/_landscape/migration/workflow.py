"""The migration of a defect: find its states, compute the hops that are not stored yet, and join them."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ..._base import JobProgress, Progress
from ..._defects.embeddings import Size
from ..._defects.placement import place_in
from ..._defects.relaxation import relax
from ..._defects.results.defect import DefectResult
from ..._defects.setup import Setup, set_up
from ..._hosts.engines import Charges, Model, portable
from ..._hosts.host import Host, PreparedHost
from ..._jobs import Runner, Workers
from ..._records.conditions import shows_conditions
from ..._records.options import DEFAULT_FMAX, Options
from ..._records.provenance import HopSettings
from ...structures import Interstitial, Vacancy
from ...structures._interface import AnyStructure, Defect, check_count, check_length
from .folder import MigrationFolder
from .hop import HopSolver, failed_hop, hop_placement
from .hop_result import Hop
from .joining import with_hops
from .plan import Move, check_distance, default_distance, plan_moves
from .result import MigrationResult
from .routes import unequal_routes
from .starts import Start, find_states, fixed_points, split_defect, starts_like

# How far an ion may move as an end relaxes, in mean spacings: from a known minimum, and from a mere guess.
_LEEWAY_KNOWN, _LEEWAY_GUESSED = 0.25, 0.45
_STATE_TOLERANCE = 1.0  # eV. A state gives only its structure, for which any size that holds it will do.


@shows_conditions(of_prepared_host=True)
def migration(
    host: AnyStructure | PreparedHost,
    defect: Defect | Sequence[Defect],
    model: Model,
    *,
    max_distance: float | None = None,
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
        host, model, charges, **conditions: As in `relax_defect`.
        defect: A `Vacancy` or an `Interstitial`. In a list, the first of those hops from where it is, and the
            other members stay.
        max_distance: The longest hop in Å. By default a little more than it takes to cross the crystal in
            every direction, and for an interstitial also every knock-on of a nearest neighbour.
        neighbours, radius, supercell, embedding, outer_radius, fmax, steps: As in `relax_defect`. A hop's
            region is the union of the regions around its two sites.
        tolerance: Instead of a size, the accuracy in eV of the barriers in both directions; 0.02 by default
            with a force field.
        vibrating: The number of nearest atoms whose vibrations give the attempt frequencies. By default all,
            but 300 in a very large region or cell, and with an ASE calculator.
        out: A folder for each hop as it finishes, and for the reports. A rerun skips what is there.
        overwrite, workers, executor, scheduler, progress: As in `survey`.
    """
    where = Workers(workers, executor, scheduler)
    options = Options.asked(fmax, steps)
    size = Size(neighbours, radius, supercell, embedding, outer_radius, tolerance=tolerance)
    distance = None if max_distance is None else check_length("max_distance", max_distance)
    vibrating = None if vibrating is None else check_count("vibrating", vibrating)
    with Progress(progress is not False, "Migration: setting up"):
        setup = set_up(host, portable(model), charges, conditions, size, options)
    relaxed_host = setup.host
    relaxed_host.warn()
    whole = place_in(relaxed_host, defect)
    mobile, fixed = split_defect(relaxed_host, defect)
    of_states = setup.embedding
    of_hops = of_states.for_hops()
    check_distance(relaxed_host, distance or 0.0)
    operations = of_hops.kept_operations()
    starts = starts_like(relaxed_host, mobile, operations)
    # A fixed defect may hold a vacancy on a site that it would leave in the perfect crystal.
    to_relax = [] if fixed is not None and isinstance(mobile, Vacancy) else starts

    def relaxing_task() -> Callable[[Start], dict[str, Any]]:
        shared = of_states.prepared([place_in(relaxed_host, start) for start in to_relax], 0.0)
        return partial(_relax_start, Setup(shared.with_tolerance(_STATE_TOLERANCE), options))

    def hopping_task() -> Callable[[Move], dict[str, Any]]:
        shared = of_hops.prepared([hop_placement(relaxed_host, move, fixed) for move in moves], 0.0)
        known = len(relaxed) == len(starts) and fixed is None
        leeway = relaxed_host.spacing * (_LEEWAY_KNOWN if known else _LEEWAY_GUESSED)
        return partial(_run_hop, HopSolver(relaxed_host, fixed, shared, options, leeway, vibrating))

    for_hops = Setup(of_hops, options)
    added, _ = relaxed_host.exchanged(whole)
    provenance = for_hops.provenance(defect, added, {"method": of_hops.name})
    blank = MigrationResult(whole.name, replace(provenance, hop_settings=HopSettings(vibrating, distance)))
    folder = None if out is None else MigrationFolder(out, overwrite, for_hops, blank)
    with folder or nullcontext(), where.open() as pool, JobProgress("Migration", "job", progress) as bar:
        relaxing: Runner[Any, Any] = Runner(pool, DefectResult.from_dict, folder, bar)
        relaxing.run(to_relax, relaxing_task)
        relaxed = {run.job: run.result for run in relaxing.finished if run.result.converged}
        states, notes = find_states(relaxed_host, starts, relaxed, operations)
        distance = distance or default_distance(states)
        moves, blocked = plan_moves(states, distance, max_distance is None, fixed_points(fixed))
        hopping: Runner[Any, Any] = Runner(pool, Hop.from_dict, folder, bar)
        hopping.run(moves, hopping_task)
        twins = unequal_routes(states, {run.job: run.result for run in hopping.finished}, fixed_points(fixed))
        hopping.run(twins, hopping_task)
        moves += twins

        done = {run.job: run.result for run in hopping.finished}
        done |= {move: failed_hop(move, fixed, "error", reason) for move, reason in hopping.crashed}
        start_notes, lost_voids = _unrelaxed(relaxed_host, to_relax, relaxing)
        notes = [*relaxed_host.notes, *whole.notes, *of_hops.notes, *notes, *start_notes]
        left_out = [
            f"The hop {failed_hop(m, fixed, '', '').name} leads through an ion, and is left out."
            for m in blocked
        ]
        notes += left_out
        inputs = folder.inputs if folder else {}
        result = replace(blank, inputs=inputs, max_distance=distance, missing=lost_voids, notes=tuple(notes))
        result = with_hops(result, states, {move: done[move] for move in moves}, is_alone=fixed is None)
        if folder is not None:
            result = replace(result, files=folder.report(result))
    of_our_choice = [*of_hops.notes, *(left_out if max_distance is None else ())]
    for note in result.notes:
        if note not in (*relaxed_host.notes, *of_our_choice):
            warnings.warn(note, stacklevel=2)
    for number, hop in enumerate(result.hops, 1):
        if not hop.converged:
            verdict = "has no one end" if hop.has_barrier else "failed"
            warnings.warn(f"Hop {number} ({hop.name}) {verdict}. {hop.message}", stacklevel=2)
    return result


def _unrelaxed(
    host: Host, starts: list[Start], runner: Runner[Start, DefectResult]
) -> tuple[list[str], tuple[str, ...]]:
    """A note on each start that reached no minimum, and the names of the voids that are left out for that."""
    reasons = dict(runner.crashed)
    reasons |= {run.job: run.result.message for run in runner.finished if not run.result.converged}
    notes, lost = [], []
    for start in filter(reasons.__contains__, starts):
        name = place_in(host, start).name
        if isinstance(start, Interstitial):
            name += f" at {start.position}"
            lost += [] if start is starts[0] else [f"the {name}"]
        notes.append(f"The {name} did not relax. {reasons[start]}")
    return notes, tuple(lost)


def _relax_start(setup: Setup, start: Start) -> dict[str, Any]:
    return relax(setup, start).to_dict()


def _run_hop(solver: HopSolver, move: Move) -> dict[str, Any]:
    return solver(move).to_dict()
