"""A model Hessian fitted to the forces with which the first end of a path was verified.

The bond model guesses from covalent radii, which suit ions badly. With fitted springs, a vacancy's hop in an
oxide takes 10 to 20% fewer force calls.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms
from scipy.optimize import nnls

from ..._core.free_coordinates import FreeCoordinates
from ..._core.problem import Array, Point, Problem, Sparse
from ...potentials._interface import Indices, find_neighbours
from ..optimizer.bonds import spring_matrix

_RANGE = 3.6  # Å, which takes in the anions' neighbours in an oxide
_DECAY = 4.0  # as in the bond model
_PROBE = 0.05  # Å; up to here a change of the forces is harmonic
_RIGID = 0.01  # eV/Å²; a softer probe was a rigid motion
_LEAST_PROBES, _MOST_PROBES = 8, 30
_BETTER = 0.8  # The fit is used only if its misfit is below this share of the bond model's.
_KEPT = 0.05  # of the bond model, which holds whatever the fit leaves loose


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
    near = [(x - minimum.x, g - minimum.g) for x, g in calls if 0 < problem.largest(x - minimum.x) < _PROBE]
    probes = [(s, y) for s, y in near if np.linalg.norm(y) > _RIGID * np.linalg.norm(s)]
    if (bond_model := problem.model) is None or len(probes) < _LEAST_PROBES:
        return problem
    moves, changes = np.transpose(
        [(s / np.linalg.norm(y), y / np.linalg.norm(y)) for s, y in probes], (1, 2, 0)
    )
    free, springs = FreeCoordinates.at(problem, minimum.x), _Springs(atoms, minimum.x)

    def fit(matrices: list[Sparse]) -> tuple[Array, float]:
        predictions = np.column_stack([free.project(matrix @ moves).ravel() for matrix in matrices])
        weights, misfit = nnls(predictions, changes.ravel(), maxiter=100 * len(matrices))
        return weights, misfit

    (scale,), plain_misfit = fit([bond_model(minimum.x)])
    if not (scale > 0 and (families := springs.at(minimum.x))):
        return problem
    stiffnesses, misfit = fit(families)
    if not misfit < _BETTER * plain_misfit:
        return problem

    def model(x: Array) -> Sparse:
        fitted = (k * matrix for k, matrix in zip(stiffnesses, springs.at(x), strict=True))
        return sum(fitted, _KEPT * scale * bond_model(x))

    return replace(problem, model=model)


class _Springs:
    """Two families of springs, along and across the bonds, for each two elements that are neighbours at x."""

    def __init__(self, atoms: Atoms, x: Array) -> None:
        self._atoms = atoms
        _, _, vectors, elements = self._neighbours(x)
        lengths = np.linalg.norm(vectors, axis=1)
        self._usual = {pair: np.quantile(lengths[elements == pair], 0.2) for pair in np.unique(elements)}

    def at(self, x: Array) -> list[Sparse]:
        """Each family's Hessian (n, n), with a stiffness of 1 at the usual length of its bonds."""
        i, j, vectors, elements = self._neighbours(x)
        matrices = []
        for pair, usual in self._usual.items():
            chosen = elements == pair
            lengths = np.linalg.norm(vectors[chosen], axis=1)[:, None, None]
            along = vectors[chosen, :, None] * vectors[chosen, None, :] / lengths**2
            for block in (along, np.eye(3) - along):
                blocks = np.exp(_DECAY * (1 - lengths / usual)) * block
                matrices.append(spring_matrix(len(self._atoms), i[chosen], j[chosen], blocks))
        return matrices

    def _neighbours(self, x: Array) -> tuple[Indices, Indices, Array, Indices]:
        """The two atoms (p,) of each pair, its vector (p, 3), and a number (p,) for its two elements."""
        atoms, positions = self._atoms, x.reshape(-1, 3)
        found = find_neighbours(positions, atoms.cell.array, atoms.pbc, _RANGE, np.arange(len(atoms)))
        sites = positions[found.source] + found.shifts @ atoms.cell.array
        i, j, vectors = found.source[found.i], found.source[found.j], sites[found.j] - sites[found.i]
        i, j, vectors = (each[(i != j) & vectors.any(axis=1)] for each in (i, j, vectors))
        lighter, heavier = np.sort(atoms.numbers[[i, j]], axis=0)
        return i, j, vectors, 1000 * lighter + heavier
