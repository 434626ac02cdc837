"""A model Hessian fitted to the forces with which the first end of a path was verified.

The bond model guesses from covalent radii, which suit ions badly. With fitted springs, a vacancy's hop in an
oxide takes 10 to 20% fewer force calls.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from scipy.optimize import nnls

from ..._core.free_coordinates import FreeCoordinates
from ..._core.problem import Array, Point, Problem, Sparse
from ...potentials._interface import Indices
from ..spring_network import SpringNetwork, stiffening

_REACH = 3.6  # Å, which takes in the anions' neighbours in an oxide.
_USUAL_QUANTILE = 0.2  # Of the lengths of the bonds between two elements. It falls among first neighbours.
_HARMONIC_MOVE = 0.05  # Å. Up to here a change of the forces is harmonic.
_RIGID_CURVATURE = 0.01  # eV/Å². A softer probe was a rigid motion.
_LEAST_PROBES = 8  # With fewer, a fit would follow the few directions that they happen to have.
_MOST_PROBES = 30  # The latest calls, which are those that verified the minimum.
_BETTER = 0.8  # The fit is used only if its misfit is below this share of the bond model's.
_BOND_MODEL_SHARE = 0.05  # So much of the bond model stays, and holds whatever the fit leaves loose.
_ITERATIONS_PER_STIFFNESS = 100  # SciPy's default of 3 is too few if some springs are nearly alike.


def recording(problem: Problem) -> tuple[Problem, Sequence[tuple[Array, Array]]]:
    """The same problem, and the positions and gradients of its latest calls."""
    calls: deque[tuple[Array, Array]] = deque(maxlen=_MOST_PROBES)

    def evaluate(x: Array) -> tuple[float, Array]:
        f, g = problem.evaluate(x)
        calls.append((x, np.array(g)))
        return f, g

    return replace(problem, evaluate=evaluate), calls


def with_fitted_springs(
    problem: Problem, atoms: Atoms, minimum: Point, calls: Sequence[tuple[Array, Array]]
) -> Problem:
    """The problem with a better `model`, if the positions and gradients of some `calls` give one."""
    bond_model = problem.model
    probes = _probes(problem, minimum, calls)
    if bond_model is None or len(probes) < _LEAST_PROBES:
        return problem
    moves = np.column_stack([move for move, _ in probes])
    changes = np.column_stack([change for _, change in probes])
    free = FreeCoordinates.at(problem, minimum.x)

    def fit(matrices: list[Sparse]) -> tuple[Array, float]:
        """The weights, none negative, with which the matrices best predict the changes, and the misfit."""
        predictions = np.column_stack([free.project(matrix @ moves).ravel() for matrix in matrices])
        iterations = _ITERATIONS_PER_STIFFNESS * len(matrices)
        weights, misfit = nnls(predictions, changes.ravel(), maxiter=iterations)
        return weights, misfit

    (scale,), misfit_of_bond_model = fit([bond_model(minimum.x)])
    families = _SpringFamilies(atoms, minimum.x)
    hessians = families.hessians(minimum.x)
    if not (scale > 0 and hessians):
        return problem
    stiffnesses, misfit = fit(hessians)
    if not misfit < _BETTER * misfit_of_bond_model:
        return problem

    def model(x: Array) -> Sparse:
        total = _BOND_MODEL_SHARE * scale * bond_model(x)
        for stiffness, hessian in zip(stiffnesses, families.hessians(x), strict=True):
            total = total + stiffness * hessian
        return total

    return replace(problem, model=model)


def _probes(
    problem: Problem, minimum: Point, calls: Sequence[tuple[Array, Array]]
) -> list[tuple[Array, Array]]:
    """The short moves from a minimum among the `calls`, each scaled to a unit change of the gradient."""
    probes = []
    for x, gradient in calls:
        move = x - minimum.x
        change = gradient - minimum.g
        size = np.linalg.norm(change)
        is_harmonic = 0 < problem.largest(move) < _HARMONIC_MOVE
        if is_harmonic and size > _RIGID_CURVATURE * np.linalg.norm(move):
            probes.append((move / size, change / size))
    return probes


class _SpringFamilies:
    """Two families of springs, along and across the bonds, for each two elements that are neighbours at x."""

    def __init__(self, atoms: Atoms, x: Array) -> None:
        self._atoms = atoms
        bonds, element_pairs = self._bonds(x)
        self._usual_lengths = {
            pair: np.quantile(bonds.lengths[element_pairs == pair], _USUAL_QUANTILE)
            for pair in np.unique(element_pairs)
        }

    def hessians(self, x: Array) -> list[Sparse]:
        """Each family's Hessian (3N, 3N), with a stiffness of 1 at the usual length of its bonds."""
        bonds, element_pairs = self._bonds(x)
        hessians = []
        for pair, usual_length in self._usual_lengths.items():
            family = bonds.where(element_pairs == pair)
            stiffness = stiffening(family.lengths / usual_length)
            hessians.append(family.hessian(along=stiffness, across=0.0))
            hessians.append(family.hessian(along=0.0, across=stiffness))
        return hessians

    def _bonds(self, x: Array) -> tuple[SpringNetwork, Indices]:
        """The p bonds at x, and for each a number (p,) that stands for its two elements."""
        atoms = self._atoms
        pairs = SpringNetwork.within(_REACH, x.reshape(-1, 3), atoms.cell.array, atoms.pbc)
        bonds = pairs.where(pairs.first != pairs.second)
        lighter, heavier = np.sort([atoms.numbers[bonds.first], atoms.numbers[bonds.second]], axis=0)
        return bonds, len(chemical_symbols) * lighter + heavier
