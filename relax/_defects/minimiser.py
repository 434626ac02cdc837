"""The minimisation of an embedded defect, with its options, step table and trajectory."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import IO, Any, TypeAlias

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from .._adapters.optimizer.step_table import step_row
from .._base import Progress, naming_failures
from .._core import Settings, Solution, Step
from .._core.history import COUNTERS
from .._core.outcome import Outcome
from .._core.problem import check_limits
from .._core.solvers.condensed import CondensedSolver
from .._core.strategies.robust import Robust
from ..potentials._interface import Array
from ..structures._interface import check_count, types_in_info
from .embeddings import EmbeddedDefect

Log: TypeAlias = IO[str] | str | os.PathLike[str] | None

_DEFAULT_STEPS = 300
_MAX_RATTLE = 1.0  # Å
_FORCE_PER_ERROR = 0.01  # 1/Å. For 0.02 eV, such forces on 10,000 ions as soft as argon leave under 2 meV.
# Moves of an ion outside the free region, in mean spacings between ions. Beyond the first it is not nearly
# harmonic. Beyond the second it is running away, since harmonic neighbours cannot stop it.
HARMONIC_LIMIT, GIVING_WAY = 0.15, 0.4
GROW_ADVICE = "if you fixed the size, free more ions, or give tolerance= (in eV) to have it chosen"


class _DefaultTolerance(float):
    """A tolerance that the user did not give. An equal one that was given is honoured whatever the model."""


DEFAULT_FMAX: float = _DefaultTolerance(1e-6)  # eV/Å for a force field. A calculator's suits its noise.


@dataclass(frozen=True)
class Options:
    """The arguments of `relax_defect` that steer the minimiser."""

    fmax: float
    steps: int | None = None
    rattle: float = 0.0
    seed: int = 0
    logfile: Log = None
    trajectory: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        check_limits(self.fmax, self.steps)
        if not np.isfinite([self.fmax, self.step_limit]).all():
            raise ValueError(f"fmax and steps must be finite, not {self.fmax} and {self.step_limit}.")
        if not (isinstance(self.rattle, Real) and 0 <= float(self.rattle) <= _MAX_RATTLE):
            raise ValueError(f"rattle must be a length from 0 to {_MAX_RATTLE:g} Å, not {self.rattle!r}.")
        check_count("seed", self.seed, least=0)

    @property
    def step_limit(self) -> int:
        return _DEFAULT_STEPS if self.steps is None else self.steps

    def suited_to(self, defect: EmbeddedDefect) -> "Options":
        """These options, with the engine's own tolerance in place of the default."""
        return replace(self, fmax=defect.system.fmax) if isinstance(self.fmax, _DefaultTolerance) else self

    def tightened(self, defect: EmbeddedDefect, tolerance: float | None) -> "Options":
        """These options, with forces small enough for energies of a `tolerance` in eV, if the noise allows.

        A larger size starts with small forces on many ions, so under a loose `fmax` it would not relax.
        """
        if tolerance is None:
            return self
        return replace(self, fmax=min(self.fmax, max(_FORCE_PER_ERROR * tolerance, defect.system.fmax)))

    def settings(self) -> dict[str, Any]:
        """The arguments that decide the result, for its provenance."""
        return {"fmax": self.fmax, "steps": self.step_limit, "rattle": self.rattle, "seed": self.seed}


def rattled_start(defect: EmbeddedDefect, options: Options, reach: float) -> Array:
    """The start (n, 3) after seeded moves of the ions within `reach` Å of the defect, with their shells."""
    near = np.flatnonzero(defect.distances <= reach)
    # Round-off decides the order of equally distant ions, so they are sorted along an irrational direction.
    near = near[np.argsort(defect.atoms.positions[near] @ np.sqrt([1.0, 0.0123, 0.000567]))]
    moves = np.zeros((len(defect.atoms), 3))
    moves[near] = np.random.default_rng(options.seed).normal(0.0, options.rattle, (len(near), 3))
    positions, owner = defect.system.start.copy(), defect.system.owner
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


@contextmanager
def opened(log: Log) -> Iterator[IO[str] | None]:
    """The stream that a `logfile` argument stands for."""
    if not isinstance(log, str | os.PathLike):
        yield log
    elif log == "-":
        yield sys.stdout
    else:
        with _closing_file(open(log, "a", encoding="utf-8"), log) as stream:
            yield stream


@contextmanager
def _closing_file(stream: Any, path: str | os.PathLike[str]) -> Iterator[Any]:
    """Close a file at the end. What a full disk refused is tried again then, and the error gets its name."""
    try:
        yield stream
    finally:
        with naming_failures(path):
            stream.close()


def blame_region(defect: EmbeddedDefect, solution: Solution) -> Solution:
    """The solution, as a collapse with its cause named if the region gave way, or it ends beyond a table."""
    push, collapsed = defect.outer_push(solution.x), solution.outcome is Outcome.COLLAPSED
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


def minimise(defect: EmbeddedDefect, positions: Array, options: Options, relistings: int = 0) -> Solution:
    """Relax from `positions` (n, 3). The energies in the history are defect energies.

    If the minimum has other angles within their cutoffs, it goes on with those, up to `relistings` times.
    If they still change, the model has no minimum there.
    """
    # The minimiser itself sees the unshifted energy, whose size tells it the round-off.
    shift = defect.offset + sum(defect.corrections.values())

    with ExitStack() as stack:
        log, frames = stack.enter_context(opened(options.logfile)), None
        if options.trajectory is not None:
            from ase.io.trajectory import TrajectoryWriter

            path = os.fspath(options.trajectory)
            frames = stack.enter_context(_closing_file(TrajectoryWriter(path, "w"), path))
        progress = stack.enter_context(closing(Progress(log is not sys.stdout)))
        settings = Settings(maxstep=defect.system.maxstep, solver=defect.solver)
        condensed = defect.condensed if defect.solver == "dense" else None
        make_solver = partial(CondensedSolver, condensed=condensed) if condensed else None
        fmax, history = options.suited_to(defect).fmax, list[Step]()
        for left in range(relistings, -1, -1):
            minimiser = Robust(defect.system.problem, positions.ravel(), settings, make_solver)
            for unshifted in minimiser.run(fmax, max(options.step_limit - len(history), 0)):
                step = _after(history, shifted(unshifted, shift))
                progress(step)
                if log:
                    print(step_row(step), file=log, flush=True)
                if frames is not None:
                    frame = snapshot(defect, minimiser.current.x, minimiser.current.f, minimiser.current.g)
                    with types_in_info(frame), naming_failures(path):
                        frames.write(frame)
                if defect.outer_push(minimiser.current.x) > GIVING_WAY:
                    break
            solution = blame_region(defect, minimiser.solution())
            history += [_after(history, shifted(step, shift)) for step in solution.history]
            positions = solution.x
            if not (left and solution.converged and defect.system.bonds.relist(positions)):
                break
    if relistings and not left and solution.converged and (doubt := defect.system.bonds.doubt(positions)):
        message = (
            f"Stalled: each of {relistings + 1} minima had other angles within their cutoffs than it was "
            f"found with. {doubt} Change the cutoffs of the angles, or fix the bonds with Molecules."
        )
        solution = solution.with_message(Outcome.STALLED, message)
    return replace(solution, history=history)


def _after(history: list[Step], step: Step) -> Step:
    """A step of a run that goes on from an earlier `history`, with its number and counts continued."""
    if not history:
        return step
    counts = {name: getattr(step, name) + getattr(history[-1], name) for name in COUNTERS}
    return replace(step, step=len(history) + step.step, **counts)
