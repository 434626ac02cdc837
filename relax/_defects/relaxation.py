"""The one path of every defect: host, placement, embedding, minimiser, result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base import Note, NoteKind, Progress, one_thread
from .._core import Outcome, Solution
from .._records.provenance import SizesUsed
from ..structures._interface import Defect, Placement
from .embeddings import Displacements, EmbeddedDefect, Embedding
from .growth import Trial, grow
from .held.relaxation import Holding, RunEnd
from .logs import NO_LOGS, Logs
from .minimiser import GROW_ADVICE, HARMONIC_LIMIT, minimise, rattled_start, shifted, snapshot
from .placement import place_in
from .points import SAME_PLACE
from .results.defect import FALLEN, DefectResult, have_one_state, provenance_of, with_change_noted
from .setup import Setup
from .symmetry import DefectGroup

_RATTLE_REACH = 2.0  # In mean spacings between ions: the first two or three shells.
_RELISTINGS = 4  # Of the angles at a minimum. Those that still change then go round in a circle.

_UNVERIFIED = NoteKind(
    "unverified", "The forces are within the tolerance, but the structure may be a saddle point."
)
_NOT_HARMONIC = NoteKind(
    "outer ion not harmonic",
    f"An ion outside the free region moves by {{distance:.2f}} Å, too far to be harmonic; {GROW_ADVICE}.",
)


@one_thread()
def relax(
    setup: Setup,
    defect: Defect | Sequence[Defect],
    warn: Callable[[str], None] = lambda note: None,
    logs: Logs = NO_LOGS,
) -> DefectResult:
    """Relax a defect. `warn` is given each note, and a failure to converge."""
    placement = place_in(setup.host, defect)
    group = None
    if setup.options.keep_symmetry:
        group = DefectGroup.of(setup.host.atoms, placement)
        placement = group.symmetrised(placement)
        setup = replace(setup, embedding=setup.embedding.with_symmetry(group.rotations))
    holding = Holding.asked(placement, setup.options, group)
    known = setup.host.notes + placement.notes
    for note in known:
        warn(note)
    at_size = partial(_relax_at, setup, defect, placement, holding, logs)
    grown = grow(setup.embedding, placement, at_size, logs.logfile)
    result = grown.result
    if grown.record:
        provenance = provenance_of(result)
        provenance = replace(provenance, sizes={**provenance.sizes, "growth": grown.record})
        result = replace(result, error=grown.error, notes=result.notes + grown.notes, _provenance=provenance)
    for note in result.notes[len(known) :]:
        warn(note)
    if not result.converged:
        warn(f"The {placement.name} did not converge. {result.message}")
    return replace(result, notes=with_change_noted(result).notes + setup.embedding.notes)


def _relax_at(
    setup: Setup,
    defect: Defect | Sequence[Defect],
    placement: Placement,
    holding: Holding | None,
    logs: Logs,
    embedding: Embedding,
    last: Trial[DefectResult] | None,
) -> Trial[DefectResult]:
    """Relax a defect at one size on the way to a tolerance, starting from the solution at the `last`."""
    host = setup.host
    with Progress(title="setting up"):
        embedded = embedding.embed(placement)
    if last is None:
        positions = rattled_start(embedded, setup.options, _RATTLE_REACH * host.spacing)
    else:
        positions = last.runs[0].start_in(embedded)
        embedded.system.bonds.relist(positions)  # The angles of the unrelaxed start would lead elsewhere.
    options = replace(setup.options, fmax=setup.options.force_tolerance(embedded.system.fmax))
    tightened = options.tightened(embedded.system.fmax, embedding.size.tolerance)
    if holding is None:
        end = RunEnd(minimise(embedded, positions, tightened, _RELISTINGS, logs))
    else:
        end = holding.relax(embedded, positions, tightened, _RELISTINGS, logs)
    solution = end.solution

    energy = np.nan if solution.outcome in FALLEN else solution.energy  # The history keeps the fall.
    corrected = embedded.corrected(solution.x, energy, solution.converged, end.net_force)
    notes = host.notes + placement.notes + embedded.notes + end.notes
    notes += doubts(embedded, solution) + corrected.notes
    calls = embedded.system.force_calls(solution.history[-1])
    added, removed = host.exchanged(placement)
    sizes: SizesUsed = {"method": embedding.name, "free_ions": len(embedded.atoms), **embedded.sizes}
    if host.has_cutoff_steps:
        sizes["without_cutoff_steps"] = True
    result = DefectResult(
        name=placement.name,
        defect_energy=corrected.defect_energy,
        relaxation_energy=corrected.relaxation_energy,
        uncorrected_energy=corrected.uncorrected_energy,
        converged=solution.converged,
        negative_modes=solution.negative_modes,
        outcome=str(solution.outcome),
        message=solution.message,
        verification=solution.verification,
        threshold=solution.threshold,
        holding_force=end.holding_force,
        charge=host.charge(placement),
        added=added,
        removed=removed,
        atoms=snapshot(embedded, solution.x, energy, solution.gradient),
        initial_positions=embedded.atoms.positions,
        distances=embedded.distances,
        centres=placement.centres,
        history=[shifted(step, corrected.late_shift) for step in solution.history],
        notes=notes,
        _provenance=replace(setup, options=options).provenance(defect, added, sizes),
        corrections=dict(corrected.corrections),
        elastic_dipole=corrected.elastic_dipole,
        relaxation_volume=corrected.relaxation_volume,
        force_calls=calls + (0 if last is None else last.result.force_calls),
    )
    runs = [Displacements.of(embedded, placement, solution.x)]
    has_stalled = solution.outcome is Outcome.STALLED
    trial = Trial(result, [result.defect_energy], runs, solution.converged, may_need_room=has_stalled)
    return replace(trial, is_new_state=last is not None and _has_new_state(trial, last))


def _has_new_state(trial: Trial[DefectResult], last: Trial[DefectResult]) -> bool:
    """Whether a size ended in another state than the `last`, from whose solution it started."""
    has_moved = trial.converged and last.runs[0].largest_difference(trial.runs[0]) > SAME_PLACE
    return has_moved and not have_one_state(trial.result, last.result)


def doubts(defect: EmbeddedDefect, solution: Solution) -> tuple[Note, ...]:
    """A note for each reason to distrust a run, beyond those in its message."""
    found = []
    if solution.converged and solution.verification == "none" and not solution.negative_modes:
        found.append(_UNVERIFIED())
    push = defect.outer_push(solution.x)
    if push > HARMONIC_LIMIT and solution.outcome is not Outcome.COLLAPSED:
        found.append(_NOT_HARMONIC(distance=push * defect.spacing))
    if solution.converged and (doubt := defect.system.bonds.doubt(solution.x)):
        found.append(doubt)
    return tuple(found)
