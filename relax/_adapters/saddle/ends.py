"""The two ends of a path: matching their atoms, and making sure that each is a minimum."""

import warnings

import numpy as np
from ase import Atoms
from ase.geometry import find_mic
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..._core import Problem, Settings, start
from ..._core.free_coordinates import FreeCoordinates
from ..._core.objective import Objective
from ..._core.problem import Array, Point
from ..._core.saddles.zero_modes import ZeroModes
from ...potentials._interface import Indices
from ...structures._interface import ion_types
from ..optimizer.positions import rigid_motions

_LOOSE_FORCE = 0.05  # eV/Å; ASE's default tolerance, to which an end may have been relaxed
_AT_REST = 0.005  # Å; about as far as that force would move an atom in a stiff solid
_SETTLING = 0.3  # Å; how far the atoms of such an end may still move
_SAME_SITE = 0.05  # Å
_FAR = 1.0  # Å
_MOST_RENUMBERED = 1000
_LONGEST_DETOUR = 3  # atoms that may be meant to move in a chain, where one hop would do
# Halfway through an exchange, as a share of the shortest distance before. A turning methyl group keeps 0.58.
_COLLIDING = 0.55


def check_ends(initial: Atoms, final: Atoms) -> None:
    """Refuse ends that are not two structures of the same atoms in the same cell."""
    for name, end in (("initial", initial), ("final", final)):
        if not isinstance(end, Atoms):
            raise TypeError(f"find_saddle needs two Atoms, but {name} is a {type(end).__name__}.")
        if not (len(end) and np.isfinite(end.positions).all()):
            raise ValueError(f"The {name} structure needs atoms with finite positions.")
    if initial.calc is None:
        raise ValueError("The initial structure has no calculator: set initial.calc.")
    first, last = ion_types(initial), ion_types(final)
    if sorted(initial.numbers) != sorted(final.numbers):
        formulas = " and ".join(end.get_chemical_formula() for end in (initial, final))
        raise ValueError(f"The two ends have different atoms: {formulas}.")
    if first != last:
        index = next(i for i, (a, b) in enumerate(zip(first, last, strict=True)) if a != b)
        raise ValueError(
            f"The two ends have different atoms at index {index}: {first[index]} and {last[index]}. Atoms "
            "are matched by their order, so make the final structure by moving atoms in a copy of the first."
        )
    if (initial.pbc != final.pbc).any():
        raise ValueError(f"The two ends have different cells: pbc is {initial.pbc} and {final.pbc}.")
    if (change := np.abs(initial.cell.array - final.cell.array)[initial.pbc].max(initial=0.0)) > 1e-4:
        raise ValueError(
            f"The two ends have different cells, by up to {change:.2g} Å. The path is sought in a fixed "
            "cell: give both the same one, and relax only their positions."
        )


def polished(problem: Problem, x: Array, name: str, fmax: float, steps: int, settings: Settings) -> Point:
    """An end, relaxed to `fmax` and verified. Raises ValueError if it was not at a minimum."""
    run = start(problem, x, settings)
    refusal = f"The {name} structure is not a minimum"
    if run.current.fmax > max(fmax, _LOOSE_FORCE) and not _rests_on_kinks(problem, x, steps):
        raise ValueError(
            f"{refusal}: its largest force is {run.current.fmax:.3g} eV/Å. Relax it first, as with MINIM."
        )
    for step in run.run(fmax, steps):
        if step.negative_modes:
            raise ValueError(f"{refusal} but a saddle point: a curvature is negative. Relax it with MINIM.")
    if not (solution := run.solution()).converged:
        raise ValueError(f"{refusal} to within fmax={fmax:g}. {solution.message}")
    if (moved := problem.largest(solution.x - x)) > _SETTLING:
        raise ValueError(
            f"{refusal}: on relaxing, an atom moves {moved:.2f} Å. Relax it first, as with MINIM."
        )
    return run.current


def _rests_on_kinks(problem: Problem, x: Array, steps: int) -> bool:
    """Whether x is a minimum in spite of its forces, because they jump at a cutoff there."""
    if problem.kinks is None:
        return False
    run = start(problem, x, Settings(check_curvature=False))
    for _ in run.run(_LOOSE_FORCE / 100, steps):
        if problem.largest(run.current.x - x) > _SETTLING:
            return False
    return run.solution().converged and problem.largest(run.current.x - x) < _AT_REST


class Frame:
    """The rigid motions that cost the atoms nothing, found by trial at a minimum."""

    def __init__(self, problem: Problem, minimum: Point, fmax: float) -> None:
        objective = Objective(problem)
        objective.tolerance = fmax
        self._motions = ZeroModes(objective).free_at(minimum).beyond(FreeCoordinates.at(problem, minimum.x))
        positions = minimum.x.reshape(-1, 3)
        candidates = rigid_motions(positions, positions, rotations=True)[0]
        costless = np.abs(self._rigid_part(candidates) - candidates).max(axis=0) < 0.01
        self.translates, self.rotates = bool(costless[:3].all()), bool(costless.all())

    def align(self, x: Array, reference: Array) -> Array:
        """The positions x (3N,), moved rigidly to lie nearest to the reference."""
        if not self.translates:
            return x - self._rigid_part(x - reference)
        moved, centre = x.reshape(-1, 3), reference.reshape(-1, 3).mean(axis=0)
        moved = moved - moved.mean(axis=0)
        if self.rotates:  # Kabsch's method, without reflections
            left, _, right = np.linalg.svd(moved.T @ (reference.reshape(-1, 3) - centre))
            moved = moved @ (left * [1, 1, np.linalg.det(left @ right)]) @ right
        return np.asarray((moved + centre).ravel())

    def _rigid_part(self, s: Array) -> Array:
        return np.asarray(self._motions @ (self._motions.T @ s))


def nearest_images(initial: Atoms, final: Atoms, translates: bool) -> Array:
    """The final positions (N, 3), each in the periodic image that the atom reaches by the shortest move."""
    moves = final.positions - initial.positions
    if not initial.pbc.any():
        return np.asarray(final.positions)
    cell, shift = initial.cell.complete(), np.zeros(3)
    if translates:  # A shift of the whole crystal is the circular mean of the moves.
        phases = np.exp(2j * np.pi * cell.scaled_positions(moves)).sum(axis=0)
        shift = (initial.pbc * np.angle(phases) / (2 * np.pi)) @ cell.array
    moves = moves - shift
    shortest, lengths = find_mic(moves, initial.cell, initial.pbc)
    # Across half a cell both ways are as short, and the one given is the one meant.
    as_given = np.linalg.norm(moves, axis=1) < 1.1 * lengths
    return np.asarray(initial.positions + shift + np.where(as_given[:, None], moves, shortest))


def obeying_constraints(initial: Atoms, positions: Array) -> Array:
    """The final positions (N, 3) under the initial constraints. Raises ValueError if they break one."""
    atoms = initial.copy()
    atoms.set_positions(positions)
    changes = atoms.positions - positions
    if len(atoms) > 1 and np.allclose(changes, changes[0]):
        changes = changes - changes[0]  # A fixed centre of mass shifts all atoms alike, which is harmless.
    errors = np.linalg.norm(changes, axis=1)
    if errors.max() > _SAME_SITE:
        raise ValueError(
            f"The constraints of the initial structure do not let it reach the final one: atom "
            f"{errors.argmax()} would be {errors.max():.2f} Å from its place."
        )
    return np.asarray(atoms.positions)


def check_numbering(initial: Atoms, positions: Array) -> None:
    """Object if like atoms have changed places at the final `positions` (N, 3), and so seem to move."""
    moves = positions - initial.positions
    lengths = np.linalg.norm(moves, axis=1)
    movers = np.flatnonzero(lengths > _FAR / 2)
    if not 1 < len(movers) <= _MOST_RENUMBERED:
        return
    types = np.array(ion_types(initial))[movers]
    distances = _distances(initial, initial.positions[movers], positions[movers])
    rows, columns = linear_sum_assignment(distances**2 + 1e6 * (types[:, None] != types))
    renumbered = distances[rows, columns]
    count, fewer = (lengths > _FAR).sum(), (renumbered > _FAR).sum()
    if max(renumbered.max(), np.delete(lengths, movers).max(initial=0.0)) < _SAME_SITE:
        before, halfway = (_closest(initial, initial.positions + t * moves, movers) for t in (0.0, 0.5))
        if halfway < _COLLIDING * before:
            raise ValueError(
                f"The two ends are the same state: {len(movers)} like atoms, the first of them {movers[0]}, "
                "have only changed places. To study that exchange, split it at a minimum on the way."
            )
    elif count > 1 and fewer <= count / 2:
        # Deleting a different atom from each end shifts the numbers of all atoms between the two.
        message = (
            f"Atoms are matched by their order, in which {count} move far; renumbered, only {fewer} would. "
            "Make the final structure by moving atoms in a copy of the initial one"
        )
        if count > _LONGEST_DETOUR and fewer == 1:
            raise ValueError(f"{message}.")
        warnings.warn(f"{message}, unless that is meant.", stacklevel=3)


def _distances(atoms: Atoms, a: Array, b: Array) -> Array:
    """Between points (j, 3) and (k, 3) in the atoms' cell. Short ones are those of the nearest images."""
    if not atoms.pbc.any():
        return np.asarray(cdist(a, b))
    cell = atoms.cell.complete()
    fractions = cell.scaled_positions(a)[:, None] - cell.scaled_positions(b)
    return np.asarray(np.linalg.norm((fractions - atoms.pbc * fractions.round()) @ cell.array, axis=2))


def _closest(atoms: Atoms, positions: Array, movers: Indices) -> float:
    distances = _distances(atoms, positions[movers], positions)
    distances[np.arange(len(movers)), movers] = np.inf
    return float(distances.min())
