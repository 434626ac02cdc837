"""The one path of every defect: host, placement, embedding, minimiser, result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base import Progress, one_thread
from .._core import Outcome, Solution
from .._hosts.host import Host
from ..structures import Interstitial, Vacancy
from ..structures._interface import (
    LABELS,
    Defect,
    Placement,
    ion_types,
    ions_near,
    members,
    other_than,
    place,
    typed_atoms,
)
from .embeddings import Displacements, EmbeddedDefect, Embedding
from .growth import Trial, grow
from .minimiser import GROW_ADVICE, HARMONIC_LIMIT, Options, minimise, rattled_start, shifted, snapshot
from .results.defect import FALLEN, DefectResult
from .results.provenance import record

_RATTLE_REACH = 2.0  # In mean spacings between ions.
_MAX_EXTENT = 200.0  # Å
_RELISTINGS = 4
_LONGEST_BOND = 5.0  # Å


def place_in(host: Host, defect: Defect | Sequence[Defect]) -> Placement:
    """Locate a defect in the relaxed host, and refuse one that cannot be relaxed."""
    parts = [_in_engine_names(host, member) for member in members(defect)]
    try:
        placement = place(host.atoms, parts)
    except ValueError as error:
        raise ValueError(" ".join([str(error), *host.site_notes])) from None
    host.charge(placement)  # Refuses an added ion that the engine does not cover.
    if np.ptp(placement.centres, axis=0).max() > _MAX_EXTENT:
        raise ValueError(
            f"The members of the complex are over {_MAX_EXTENT:g} Å apart; relax them one by one."
        )
    if any(isinstance(part, Interstitial) for part in parts):
        return replace(placement, notes=placement.notes + _bonds_to_host(host, placement))
    return placement


def _bonds_to_host(host: Host, placement: Placement) -> tuple[str, ...]:
    """A note if an added ion starts in one molecule with an ion of the host, which may not be meant."""
    names = [name for name, _ in placement.added]
    if not any(map(host.engine.bonds.involve, names)):
        return ()
    points = np.array([point for _, point in placement.added])
    near = ions_near(host.atoms, points, _LONGEST_BOND)
    near = near[other_than(near, placement.removed)]
    types = names + np.array(ion_types(host.atoms))[near.index].tolist()
    table = host.engine.bonds.molecules(typed_atoms(types, positions=np.vstack([points, near.positions])))
    of_host = () if table is None else table[len(names) :, 0]
    # A molecule has the number of its first atom, and the added ones come first.
    joined = [(number, row) for row, number in enumerate(of_host) if 0 <= number < len(names)]
    return tuple(
        f"The added {names[number]} starts in one molecule with the host's "
        f"{host.atoms.arrays[LABELS][near.index[row]]}, and stays bonded so. If it should not, move it, or "
        "take that bond out of the model."
        for number, row in joined[:1]
    )


def _in_engine_names(host: Host, member: Defect) -> Defect:
    """A defect whose ion types have the names that the relaxed host has."""
    if isinstance(member, Interstitial) and member.molecule:
        return replace(
            member, molecule=tuple((host.engine.species.named(n), x, y, z) for n, x, y, z in member.molecule)
        )
    if not isinstance(member, Vacancy):
        member = replace(member, symbol=host.engine.species.named(member.symbol))
    if isinstance(member, Interstitial) or member.site in host.atoms.arrays[LABELS].tolist():
        return member
    return replace(member, site=host.renamed[member.site]) if member.site in host.renamed else member


@one_thread()
def relax(
    host: Host,
    defect: Defect | Sequence[Defect],
    embedding: Embedding,
    options: Options,
    warn: Callable[[str], None],
) -> DefectResult:
    """Relax a defect. `warn` is given each note, and a failure to converge."""
    placement = place_in(host, defect)
    known = host.notes + placement.notes
    for note in known:
        warn(note)
    at_size = partial(_relax_at, host, defect, placement, options)
    grown = grow(embedding, placement, at_size, options.logfile)
    result = grown.result
    if grown.record:
        provenance = result.provenance | {
            "sizes": result.provenance["sizes"] | {"growth": grown.record},
        }
        result = replace(result, error=grown.error, notes=result.notes + grown.notes, provenance=provenance)
    for note in result.notes[len(known) :]:
        warn(note)
    if not result.converged:
        warn(f"The {placement.name} did not converge. {result.message}")
    return replace(result, notes=result.notes + embedding.notes)


def _relax_at(
    host: Host,
    defect: Defect | Sequence[Defect],
    placement: Placement,
    options: Options,
    embedding: Embedding,
    last: Trial[DefectResult] | None,
) -> Trial[DefectResult]:
    """Relax a defect at one size on the way to a tolerance, starting from the solution at the `last`."""
    size = embedding.size
    with Progress(title="setting up"):
        embedded = embedding.embed(placement)
    if last is None:
        positions = rattled_start(embedded, options, _RATTLE_REACH * host.spacing)
    else:
        positions = last.runs[0].start_in(embedded)
        embedded.system.bonds.relist(positions)  # The angles of the unrelaxed start would lead elsewhere.
    options = options.suited_to(embedded)
    solution = minimise(embedded, positions, options.tightened(embedded, size.tolerance), _RELISTINGS)
    energy = np.nan if solution.outcome in FALLEN else solution.energy  # The history keeps the fall.
    corrected = embedded.corrected(solution.x, energy, is_stationary=solution.converged)
    notes = host.notes + placement.notes + embedded.notes + doubts(embedded, solution) + corrected.notes
    late = corrected.late_shift
    calls = embedded.system.force_calls(solution.history[-1])
    added, removed = host.exchanged(placement)
    sizes = {"method": embedding.name, "free_ions": len(embedded.atoms), **embedded.sizes}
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
        charge=host.charge(placement),
        added=added,
        removed=removed,
        atoms=snapshot(embedded, solution.x, energy, solution.gradient),
        initial_positions=embedded.atoms.positions,
        distances=embedded.distances,
        centres=placement.centres,
        history=[shifted(step, late) for step in solution.history] if late else solution.history,
        notes=notes,
        provenance=record(host, defect, size.settings() | options.settings(), sizes, added),
        corrections=dict(corrected.corrections),
        elastic_dipole=corrected.elastic_dipole,
        relaxation_volume=corrected.relaxation_volume,
        force_calls=calls + (0 if last is None else last.result.force_calls),
    )
    runs = [Displacements.of(embedded, placement, solution.x)]
    has_stalled = solution.outcome is Outcome.STALLED
    return Trial(result, [result.defect_energy], runs, solution.converged, may_need_room=has_stalled)


def doubts(defect: EmbeddedDefect, solution: Solution) -> tuple[str, ...]:
    """A sentence for each reason to distrust a run, beyond those in its message."""
    found = []
    if solution.converged and solution.verification == "none":
        found.append("The forces are within the tolerance, but the structure may be a saddle point.")
    if solution.outcome != "collapsed" and (push := defect.outer_push(solution.x)) > HARMONIC_LIMIT:
        found.append(
            f"An ion outside the free region moves by {push * defect.spacing:.2f} Å, too far to be harmonic; "
            f"{GROW_ADVICE}."
        )
    if solution.converged and (doubt := defect.system.bonds.doubt(solution.x)):
        found.append(doubt)
    return tuple(found)
