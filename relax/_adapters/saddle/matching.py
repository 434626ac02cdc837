"""Matching the final atoms of a path to the initial ones, so that each takes the way that was meant."""

import warnings

import numpy as np
from ase import Atoms
from ase.geometry import find_mic
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..._base.crystals import ion_types
from ..._core import FreeCoordinates, Objective, Point, Problem
from ..._core.problem import Array
from ..._core.saddles import ZeroModes
from ...potentials._interface import Indices
from ..optimizer.positions import rigid_motions

_WHOLLY_FREE = 0.01  # The most that an atom's unit move in a rigid motion may lie outside the zero modes.
_AS_SHORT = 1.1  # A way that is at most so many times the shortest is as good as that.
_SAME_SITE = 0.05  # Å
_FAR = 1.0  # Å. An atom that moves further has changed its site.
_MOST_RENUMBERED = 1000  # The assignment of more moving atoms would take too long.
_UNLIKE = 1e6  # Å². Its cost for two atoms of different types, which forbids that match.
_LONGEST_DETOUR = 3  # Atoms that may be meant to move in a chain, where one hop would do.
# Halfway through an exchange, as a share of the shortest distance before. A turning methyl group keeps 0.58.
_COLLIDING = 0.55


class RigidAlignment:
    """Takes out the rigid motions that cost the atoms nothing, which are found by trial at a minimum.

    Attributes:
        translates: Whether all three translations are free.
        rotates: Whether all rotations are free too.
    """

    def __init__(self, problem: Problem, minimum: Point, fmax: float) -> None:
        objective = Objective(problem)
        objective.tolerance = fmax
        allowed = FreeCoordinates.at(problem, minimum.x)
        self._zero_modes = ZeroModes(objective).free_at(minimum).beyond(allowed)
        positions = minimum.x.reshape(-1, 3)
        motions, _ = rigid_motions(positions, np.zeros_like(positions), rotations=True)
        is_free = np.abs(self._rigid_part(motions) - motions).max(axis=0) < _WHOLLY_FREE
        self.translates = bool(is_free[:3].all())
        self.rotates = bool(is_free.all())

    def align(self, x: Array, reference: Array) -> Array:
        """The positions x (3N,), moved rigidly to lie nearest to the reference."""
        if not self.translates:
            return x - self._rigid_part(x - reference)
        positions = x.reshape(-1, 3)
        targets = reference.reshape(-1, 3)
        centre = targets.mean(axis=0)
        centred = positions - positions.mean(axis=0)
        if self.rotates:  # Kabsch's method, without reflections.
            left, _, right = np.linalg.svd(centred.T @ (targets - centre))
            handedness = np.linalg.det(left @ right)
            centred = centred @ (left * [1, 1, handedness]) @ right
        return np.asarray((centred + centre).ravel())

    def _rigid_part(self, s: Array) -> Array:
        return np.asarray(self._zero_modes @ (self._zero_modes.T @ s))


def nearest_images(initial: Atoms, final: Atoms, translates: bool) -> Array:
    """The final positions (N, 3), each in the periodic image that the atom reaches by the shortest move.

    If the crystal `translates` freely, a shift of the whole does not count towards that move.
    """
    if not initial.pbc.any():
        return np.asarray(final.positions)
    moves = final.positions - initial.positions
    shift = np.zeros(3)
    if translates:  # The shift is the circular mean of the moves.
        cell = initial.cell.complete()
        phases = np.exp(2j * np.pi * cell.scaled_positions(moves)).sum(axis=0)
        shift = (initial.pbc * np.angle(phases) / (2 * np.pi)) @ cell.array
    moves = moves - shift
    shortest, lengths = find_mic(moves, initial.cell, initial.pbc)
    # Across half a cell both ways are as short, and the one given is the one meant.
    keeps_given = np.linalg.norm(moves, axis=1) < _AS_SHORT * lengths
    return np.asarray(initial.positions + shift + np.where(keeps_given[:, None], moves, shortest))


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
    lengths = np.linalg.norm(positions - initial.positions, axis=1)
    movers = np.flatnonzero(lengths > _FAR / 2)
    if not 1 < len(movers) <= _MOST_RENUMBERED:
        return
    renumbered = lengths.copy()
    renumbered[movers] = _shortest_moves(initial, positions, movers)
    if renumbered.max() < _SAME_SITE:
        _refuse_collision(initial, positions, movers)
        return
    far_as_given = (lengths > _FAR).sum()
    far_if_renumbered = (renumbered > _FAR).sum()
    if far_as_given > 1 and far_if_renumbered <= far_as_given / 2:
        # Deleting a different atom from each end shifts the numbers of all atoms between the two.
        message = (
            f"Atoms are matched by their order, in which {far_as_given} move far; renumbered, only "
            f"{far_if_renumbered} would. Make the final structure by moving atoms in a copy of the "
            "initial one"
        )
        if far_as_given > _LONGEST_DETOUR and far_if_renumbered == 1:
            raise ValueError(f"{message}.")
        warnings.warn(f"{message}, unless that is meant.", stacklevel=3)


def _shortest_moves(initial: Atoms, positions: Array, movers: Indices) -> Array:
    """How far (k,) the `movers` (k,) would go if like atoms could take each other's final places."""
    types = np.array(ion_types(initial))[movers]
    are_unlike = types[:, None] != types
    distances = _distances(initial, initial.positions[movers], positions[movers])
    atoms, places = linear_sum_assignment(distances**2 + _UNLIKE * are_unlike)
    return np.asarray(distances[atoms, places])


def _refuse_collision(initial: Atoms, positions: Array, movers: Indices) -> None:
    """Like atoms that only change places may make a path, but not if they would run into each other."""
    halfway = (initial.positions + positions) / 2
    if _closest(initial, halfway, movers) < _COLLIDING * _closest(initial, initial.positions, movers):
        raise ValueError(
            f"The two ends are the same state: {len(movers)} like atoms, the first of them {movers[0]}, "
            "have only changed places. To study that exchange, split it at a minimum on the way."
        )


def _distances(atoms: Atoms, a: Array, b: Array) -> Array:
    """Between points (j, 3) and (k, 3) in the atoms' cell. Short ones are those of the nearest images."""
    if not atoms.pbc.any():
        return np.asarray(cdist(a, b))
    cell = atoms.cell.complete()
    fractions = cell.scaled_positions(a)[:, None] - cell.scaled_positions(b)
    wrapped = fractions - atoms.pbc * fractions.round()
    return np.asarray(np.linalg.norm(wrapped @ cell.array, axis=2))


def _closest(atoms: Atoms, positions: Array, movers: Indices) -> float:
    """The shortest distance from any of the `movers` to another atom."""
    distances = _distances(atoms, positions[movers], positions)
    distances[np.arange(len(movers)), movers] = np.inf
    return float(distances.min())
