"""The minimisation of an embedded defect."""

from dataclasses import replace
from functools import partial

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from .._core import Minimiser, Settings, Solution, Step, start
from .._core.history import COUNTERS
from .._core.outcome import Outcome
from .._core.solvers.condensed import CondensedSolver
from .._core.strategies.robust import Robust
from .._records.options import Options
from ..potentials._interface import Array
from .embeddings import EmbeddedDefect
from .logs import NO_LOGS, Logs, StepWriter

# Moves of an ion outside the free region, in mean spacings between ions.
HARMONIC_LIMIT = 0.15  # Beyond this it is not nearly harmonic.
GIVING_WAY = 0.4  # Beyond this it is running away, since harmonic neighbours cannot stop it.
GROW_ADVICE = "if you fixed the size, free more ions, or give tolerance= (in eV) to have it chosen"

_SORTING_DIRECTION = np.sqrt([1.0, 0.0123, 0.000567])  # Irrational, so that no two sites are level along it.


def rattled_start(defect: EmbeddedDefect, options: Options, reach: float) -> Array:
    """The start (n, 3) after seeded moves of the ions within `reach` Å of the defect, with their shells."""
    near = np.flatnonzero(defect.distances <= reach)
    # Round-off decides the order of equally distant ions, so they are sorted along a direction.
    near = near[np.argsort(defect.atoms.positions[near] @ _SORTING_DIRECTION)]
    moves = np.zeros((len(defect.atoms), 3))
    moves[near] = np.random.default_rng(options.seed).normal(0.0, options.rattle, (len(near), 3))
    positions = defect.system.start.copy()
    owner = defect.system.owner
    positions[: len(owner)] += moves[owner]
    return positions


def snapshot(defect: EmbeddedDefect, x: Array, energy: float, gradient: Array) -> Atoms:
    """The free ions at flat `x`, with their forces and the defect energy, or a supercell's total energy."""
    atoms: Atoms = defect.atoms.copy()
    atoms.positions = x.reshape(-1, 3)[: len(atoms)]
    energy = defect.frame_energy(x, energy)
    forces = -gradient.reshape(-1, 3)[: len(atoms)]
    atoms.calc = SinglePointCalculator(atoms, energy=energy, free_energy=energy, forces=forces)
    return atoms


def blame_region(defect: EmbeddedDefect, solution: Solution) -> Solution:
    """The solution, as a collapse with its cause named if the region gave way, or it ends beyond a table."""
    push = defect.outer_push(solution.x)
    collapsed = solution.outcome is Outcome.COLLAPSED
    if push > (HARMONIC_LIMIT if collapsed else GIVING_WAY):
        message = (
            f"Collapsed: the region of {len(defect.atoms)} free ions gave way. An ion outside it was pushed "
            f"{push * defect.spacing:.2f} Å, where the harmonic crystal cannot hold it; {GROW_ADVICE}."
        )
    elif not collapsed and (beyond := defect.system.out_of_range(solution.x)):
        message = f"The run ended outside the model's range. {beyond}"
    else:
        return solution
    return solution.with_message(Outcome.COLLAPSED, message)


def shifted(step: Step, shift: float) -> Step:
    """A step with `shift` eV added to its energies."""
    before = None if step.previous_energy is None else step.previous_energy + shift
    return replace(step, energy=step.energy + shift, previous_energy=before)


def minimise(
    defect: EmbeddedDefect, positions: Array, options: Options, relistings: int = 0, logs: Logs = NO_LOGS
) -> Solution:
    """Relax from `positions` (n, 3). The energies in the history are defect energies.

    If the minimum has other angles within their cutoffs, it goes on with those, up to `relistings` times.
    If they still change, the model has no minimum there.
    """
    with logs.writing() as write:
        return descend(defect, positions, options, relistings, write)


def descend(
    defect: EmbeddedDefect, positions: Array, options: Options, relistings: int, write: StepWriter
) -> Solution:
    """`minimise`, for a caller that has opened the logs."""
    bonds = defect.system.bonds
    solution = _run(defect, positions, options, [], write)
    for _ in range(relistings):
        if not (solution.converged and bonds.relist(solution.x)):
            return solution
        solution = _run(defect, solution.x, options, solution.history, write)
    if relistings and solution.converged and (doubt := bonds.doubt(solution.x)):
        message = (
            f"Stalled: each of {relistings + 1} minima had other angles within their cutoffs than it was "
            f"found with. {doubt} Change the cutoffs of the angles, or fix the bonds with Molecules."
        )
        return solution.with_message(Outcome.STALLED, message)
    return solution


def climb(defect: EmbeddedDefect, earlier: Solution, options: Options, write: StepWriter) -> Solution:
    """Go on from an `earlier` run, up the softest mode, to a saddle with one negative mode."""
    return _run(defect, earlier.x, options, earlier.history, write, order=1)


def _run(
    defect: EmbeddedDefect,
    positions: Array,
    options: Options,
    earlier: list[Step],
    write: StepWriter,
    order: int = 0,
) -> Solution:
    """One run to a point with `order` negative modes. It continues the `earlier` steps and their limit."""
    # The minimiser itself sees the unshifted energy, whose size tells it the round-off.
    shift = defect.offset + sum(defect.corrections.values())
    minimiser = _started(defect, positions.ravel(), order)
    fmax = options.force_tolerance(defect.system.fmax)
    for step in minimiser.run(fmax, max(options.steps - len(earlier), 0)):
        point = minimiser.current
        write(_after(earlier, shifted(step, shift)), partial(snapshot, defect, point.x, point.f, point.g))
        if defect.outer_push(point.x) > GIVING_WAY:
            break
    solution = blame_region(defect, minimiser.solution())
    steps = [_after(earlier, shifted(step, shift)) for step in solution.history]
    return replace(solution, history=earlier + steps)


def _started(defect: EmbeddedDefect, x: Array, order: int) -> Minimiser:
    settings = Settings(maxstep=defect.system.maxstep, solver=defect.solver, order=order)
    if defect.condensed and defect.solver == "dense" and order == 0:
        return Robust(
            defect.system.problem, x, settings, partial(CondensedSolver, condensed=defect.condensed)
        )
    return start(defect.system.problem, x, settings)


def _after(history: list[Step], step: Step) -> Step:
    """A step of a run that goes on from an earlier `history`, with its number and counts continued."""
    if not history:
        return step
    counts = {name: getattr(step, name) + getattr(history[-1], name) for name in COUNTERS}
    return replace(step, step=len(history) + step.step, **counts)
