"""Putting a failed run down to its cause: atoms that have collapsed, or constraints that cannot be met."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from ase import Atoms

from ..._core import Outcome, Solution
from ..._core.free_coordinates import asymmetric
from ...potentials._interface import find_neighbours
from .constraints import added_forces, is_projection, kept_forces

_COLLAPSED = 0.5  # Å. No bond is so short: that of H₂ is 0.74 Å.

# Constraints are tested with random forces and directions of unit size.
_ITERATION_ERROR = 1e-5  # What a constraint that is solved by iteration may leave of those.
_DIFFERENCE_STEP = 1e-5  # Å
_SAME_SLOPE = 1e-3  # Relative, and far above the error of that difference.
_SMALL_MOVE = 1e-4  # Å. So short that a curved constraint is straight.
_UNHINDERED = 0.99  # The share of such a move that a constraint must leave.


def with_cause(solution: Solution, atoms: Atoms) -> Solution:
    """The core's solution, with the cause that only the atoms can show. No force is computed."""
    outcome = solution.outcome
    if outcome is Outcome.NON_FINITE and (pair := _collapsed_pair(atoms)):
        return solution.with_message(outcome, f"{solution.message} The atoms {pair}.")
    if outcome is Outcome.UNBOUNDED and (pair := _collapsed_pair(atoms)):
        reason = f"the atoms {pair}, past any barrier, and the energy is down to {solution.energy:.6g} eV"
        return replace(solution, outcome=Outcome.COLLAPSED, reason=reason)
    is_stuck = outcome in (Outcome.STALLED, Outcome.INCONSISTENT, Outcome.SADDLE)
    if is_stuck and (fault := _constraint_fault(atoms)):
        message = f"The constraints allow no minimum: {fault}. Remove or correct a constraint."
        return solution.with_message(Outcome.INCONSISTENT, message)
    return solution


def _collapsed_pair(atoms: Atoms) -> str | None:
    """Words such as "Mg 0 and O 1 are 0.012 Å apart", if any two atoms are closer than a bond can be."""
    if len(atoms) < 2:
        return None
    found = find_neighbours(atoms.positions, atoms.cell.array, atoms.pbc, _COLLAPSED, np.arange(len(atoms)))
    if not len(found.i):
        return None
    sites = atoms.positions[found.source] + found.shifts @ atoms.cell.array
    distances = np.linalg.norm(sites[found.j] - sites[found.i], axis=1)
    closest = distances.argmin()
    pair = sorted([found.source[found.i[closest]], found.source[found.j[closest]]])
    names = " and ".join(f"{atoms.symbols[index]} {index}" for index in pair)
    return f"{names} are {distances[closest]:.3f} Å apart"


def _constraint_fault(atoms: Atoms) -> str | None:
    """Why the constrained forces cannot vanish at a minimum of the energy, if that is so."""
    for constraint in atoms.constraints:
        name = type(constraint).__name__
        if not (is_projection([constraint], atoms, _ITERATION_ERROR) and _has_its_energy(atoms, constraint)):
            return f"the forces under the constraint {name} are not the gradient of the energy"
        if _blocks_its_forces(atoms, constraint):
            return f"the constraint {name} forbids a move but leaves the forces along it"
    for pair in combinations(atoms.constraints, 2):
        if not is_projection(pair, atoms, _ITERATION_ERROR):
            names = " and ".join(type(constraint).__name__ for constraint in pair)
            return f"{names} conflict, as ASE applies them in turn and one brings back what the other removed"
    return None


def _has_its_energy(atoms: Atoms, constraint: Any) -> bool:
    """Whether the force that a constraint adds is the slope of the energy that it adds."""
    direction = asymmetric(3 * len(atoms))

    def added_energy(distance: float) -> float:
        if not hasattr(constraint, "adjust_potential_energy"):
            return 0.0
        moved = atoms.copy()
        moved.positions += distance * direction.reshape(-1, 3)
        return float(constraint.adjust_potential_energy(moved))

    by_energy = (added_energy(_DIFFERENCE_STEP) - added_energy(-_DIFFERENCE_STEP)) / (2 * _DIFFERENCE_STEP)
    by_forces = -added_forces(constraint, atoms) @ direction
    return bool(np.isclose(by_energy, by_forces, rtol=_SAME_SLOPE, atol=_ITERATION_ERROR))


def _blocks_its_forces(atoms: Atoms, constraint: Any) -> bool:
    """Whether a constraint takes back part of a small move along the forces that it keeps."""
    move = _SMALL_MOVE * kept_forces(constraint, atoms, asymmetric(3 * len(atoms)))
    new = atoms.positions + move.reshape(-1, 3)
    constraint.adjust_positions(atoms, new)
    allowed_move = (new - atoms.positions).ravel()
    # A constraint that weights by mass turns the move aside, but does not shorten it.
    return bool(allowed_move @ move < _UNHINDERED * (move @ move))
