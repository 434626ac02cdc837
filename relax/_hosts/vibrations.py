"""The harmonic vibrations of atoms around a stationary point of any engine's energy."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from ase import Atoms, units
from scipy.linalg import eigvalsh, lu_factor, lu_solve

from .._base.crystals import SHELL_WIDTH, SYMMETRY_TOLERANCE
from ..potentials._interface import Array, Indices, eliminate
from .engines.calculator.symmetry import operations
from .engines.system import System
from .force_constants import ProbingMoves

_THZ = units.s / (2 * np.pi * 1e12)  # The frequency for a curvature of 1 eV/Å² and a mass of 1 u.
_DENSE_VARIABLES = 6000  # A Hessian of this size takes 300 MB, and its eigenvalues some ten seconds.
_MOST_VIBRATING = 300  # Atoms. Without a dense Hessian each costs three products, or up to six force calls.
_TRANSLATION = 100.0  # THz, given to a periodic cell's translations, so that they cancel between two spectra.


@dataclass(frozen=True, eq=False)
class LocalCompliance:
    """How the N atoms of a system give way to small forces on n of them: a part of the inverse Hessian.

    Attributes:
        variables: (3n,) where those n atoms stand among the flat positions.
        responses: (3N, 3n) in Å²/eV, the moves of all atoms under a unit force on each of the `variables`.
    """

    variables: Indices
    responses: Array

    @property
    def local(self) -> Array:
        """(3n, 3n) the moves of the n atoms themselves. Times kT, it is their covariance at a minimum."""
        return self.responses[self.variables]

    def holding(self, direction: Array) -> Self:
        """The compliance that is left when the n atoms cannot move along a `direction` (3n,)."""
        response = self.responses @ direction
        local_response = response[self.variables]
        held = np.outer(response, local_response) / (direction @ local_response)
        return replace(self, responses=self.responses - held)


@dataclass(frozen=True, eq=False)
class Vibrations:
    """The harmonic motion of the N atoms of a system. Shells and any surroundings follow them, without mass.

    Attributes:
        system: The energy and its derivatives.
        atoms: The system's atoms, whose cell and arrays give the symmetry. Their positions are not used.
        masses: (N,) in u.
        vibrating: (k,) the atoms that move, rising, while all else but their shells is held still. None means
            that everything moves, and needs a system with a Hessian.
    """

    system: System
    atoms: Atoms
    masses: Array
    vibrating: Indices | None

    @classmethod
    def of_nearest(
        cls, system: System, atoms: Atoms, masses: Array, distances: Array, count: int | None = None
    ) -> Self:
        """Those of the `count` atoms at the least `distances` (N,), in whole shells of equal distance.

        By default as many vibrate as are cheap.
        """
        if count is None:
            if system.problem.hessian is not None and system.start.size <= _DENSE_VARIABLES:
                return cls(system, atoms, masses, None)
            count = _MOST_VIBRATING
        radius = np.sort(distances)[:count].max()
        return cls(system, atoms, masses, np.flatnonzero(distances <= radius + SHELL_WIDTH))

    @property
    def is_whole(self) -> bool:
        """Whether nothing is held still: neither an atom, nor a particle of the surroundings."""
        if self.vibrating is None:
            return True
        has_surroundings = len(self.system.start) > len(self.system.owner)
        return len(self.vibrating) == len(self.masses) and not has_surroundings

    @property
    def needs_differences(self) -> bool:
        """Whether the engine gives only forces, so that the frequencies need a step."""
        return self.vibrating is not None and self.system.problem.hessian_operator is None

    @property
    def _moving(self) -> Indices:
        return np.arange(len(self.masses)) if self.vibrating is None else self.vibrating

    @property
    def _can_translate(self) -> bool:
        return self.system.problem.null_space is not None and len(self._moving) == len(self.masses)

    def squared_frequencies(self, force_constants: Array) -> Array:
        """(3k,) in THz², rising. An unstable mode's is negative."""
        masses = self.masses[self._moving]
        weights = np.repeat(masses, 3) ** -0.5
        dynamical = _THZ**2 * weights[:, None] * force_constants * weights
        if self._can_translate:
            # D becomes (1 − TTᵀ) D (1 − TTᵀ) + ν² TTᵀ, for the orthonormal translations T (3k, 3).
            translations = np.kron(np.sqrt(masses / masses.sum())[:, None], np.eye(3))
            dynamical -= translations @ (translations.T @ dynamical)
            dynamical += (_TRANSLATION**2 * translations - dynamical @ translations) @ translations.T
        return np.asarray(eigvalsh(dynamical, check_finite=False))

    def compliance(self, force_constants: Array, atoms: Indices) -> LocalCompliance:
        """That to forces on those of some `atoms` that vibrate. A periodic cell keeps its centre."""
        moving = _variables_of(self._moving)
        pushed = np.intersect1d(moving, _variables_of(atoms))
        forces = np.equal.outer(moving, pushed).astype(float)
        matrix = np.array(force_constants, order="F")
        if self._can_translate:
            # Balanced forces do not move the centre, so any spring on it makes the matrix regular.
            spring = np.abs(matrix.diagonal()).mean() / len(self.masses)
            for axis in range(3):
                forces[axis::3] -= forces[axis::3].mean(axis=0)
                matrix[axis::3, axis::3] += spring
        responses = np.zeros((3 * len(self.masses), len(pushed)))
        responses[moving] = lu_solve(lu_factor(matrix, overwrite_a=True, check_finite=False), forces)
        return LocalCompliance(pushed, responses)

    def force_constants(self, x: Array, step: float | None = None) -> Array:
        """(3k, 3k) in eV/Å² at the flat positions `x`, with whatever follows the vibrating atoms relaxed.

        They come from differences of forces over `step` Å, or without one from the engine's own curvatures.

        Raises:
            ShellRunawayError: If the shells or the surroundings alone are unstable there.
        """
        if self.vibrating is None:
            assert self.system.problem.hessian is not None
            return eliminate(self.system.problem.hessian(x), slice(3 * len(self.masses), None))
        if step is None:
            return self._from_products(x, self.vibrating)
        return self._from_differences(x, self.vibrating, step)

    def _from_products(self, x: Array, vibrating: Indices) -> Array:
        assert self.system.problem.hessian_operator is not None
        product = self.system.problem.hessian_operator(x)
        cores_and_shells = np.flatnonzero(np.isin(self.system.owner, vibrating))
        variables = _variables_of(cores_and_shells)
        hessian = np.empty((len(variables), len(variables)))
        for row, variable in enumerate(variables):
            unit_move = np.zeros(len(x))
            unit_move[variable] = 1.0
            hessian[row] = product(unit_move)[variables]
        return eliminate((hessian + hessian.T) / 2, slice(3 * len(vibrating), None))

    def _from_differences(self, x: Array, vibrating: Indices, step: float) -> Array:
        """An engine that gives only forces has a periodic cell, and no shells."""
        atoms = self.atoms.copy()
        atoms.positions = x.reshape(-1, 3)

        def gradient(moves: Array) -> Array:
            return self.system.problem.evaluate(x + moves.ravel())[1]

        @cache
        def at_origin() -> Array:
            return self.system.problem.evaluate(x)[1]

        # A stationary point is only as symmetric as its forces are small, so the tolerance is the wide one.
        moves = ProbingMoves(atoms, operations(atoms, SYMMETRY_TOLERANCE), vibrating)
        return moves.force_constants(gradient, at_origin, step)


def _variables_of(particles: Indices) -> Indices:
    """Where some particles stand among the flat positions."""
    return (3 * particles[:, None] + np.arange(3)).ravel()
