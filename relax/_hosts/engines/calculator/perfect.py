"""A perfect supercell: its energy, its noise and its force constants."""

from functools import cached_property, partial

import numpy as np
from ase import Atoms
from scipy.linalg import eigvalsh

from ...._base.crystals import CellOperations, keeps_lattice
from ....potentials._interface import Array, Indices
from ...force_constants import ProbingMoves
from ..inherited import repeated
from ..modes import SHORT_WAVES, SoftMode, soft_waves
from .driver import Answer, Driver
from .noise import NEGLIGIBLE, difference_step, least_curvature, measure_noise
from .symmetry import operations

# Å. Some learnt potentials have a tiny bump where bonds are exactly in line. Steps this long see past it.
_PAST_RIPPLES = 0.05


class PerfectSupercell:
    """N `atoms` that repeat a `primitive` cell, in which the forces had some `noise` in eV/Å.

    It is computed as the supercell that it is, since a calculator's sampling may depend on the cell.
    """

    def __init__(self, driver: Driver, primitive: Atoms, matrix: Indices, noise: float) -> None:
        self.driver = driver
        self.atoms = repeated(primitive, matrix)
        self._primitive = primitive
        self._primitive_noise = noise
        # The operations that turn the supercell's lattice into itself.
        group = operations(primitive)
        kept = keeps_lattice(group.rotations, self.atoms.cell.array)
        self._displacements = ProbingMoves(
            self.atoms, CellOperations(group.rotations[kept], group.images[kept])
        )

    @cached_property
    def answer(self) -> Answer:
        """The energy, forces and virial with every atom on its site."""
        answer = self.driver.ask(self.atoms, stress=True)
        if not np.isfinite([answer.energy, *answer.forces.ravel()]).all():
            raise ValueError("The calculator gives NaN or infinity for the perfect crystal.")
        return answer

    @cached_property
    def noise(self) -> float:
        """In eV/Å. It grows with the cell if, for example, positions are rounded to float32."""
        if self._primitive_noise < NEGLIGIBLE:
            return self._primitive_noise
        gradient = partial(self.driver.gradient, self.atoms)
        return max(self._primitive_noise, measure_noise(gradient, -self.answer.forces.ravel()))

    @property
    def n_displacements(self) -> int:
        """What the force constants cost: one or two calls each."""
        return len(self._displacements)

    @property
    def force_constants(self) -> Array:
        """(3N, 3N) in eV/Å². An fcc or bcc metal needs one call."""
        constants, _ = self._constants_and_instability
        return constants

    @property
    def instability(self) -> str | None:
        """A sentence, if a phonon that fits in this cell is unstable."""
        _, instability = self._constants_and_instability
        return instability

    @cached_property
    def _constants_and_instability(self) -> tuple[Array, str | None]:
        step = difference_step(self._primitive_noise)
        resolution = least_curvature(self._primitive_noise, 3 * len(self.atoms))
        constants = self.differences(step)
        lowest = _lowest_eigenvalue(constants)
        if lowest > -resolution:
            return constants, None
        found = f"A phonon in a cell of {len(self.atoms)} atoms has the curvature {lowest:.3g} eV/Å²"
        if step < _PAST_RIPPLES:
            coarse = self.differences(_PAST_RIPPLES)
            if _lowest_eigenvalue(coarse) > -resolution:
                found += f", but is stable over {_PAST_RIPPLES} Å: the surface may only be rippled"
                constants = coarse
        return constants, f"{found}."

    def soft_modes(self) -> list[SoftMode]:
        """The unstable phonons at Γ and on the boundary of the zone, as far as they fit in this cell."""
        n = len(self._primitive)
        crystal = Atoms(positions=self.atoms.positions[:n], cell=self._primitive.cell, pbc=True)
        cells = np.rint(crystal.cell.scaled_positions(self.atoms.positions[::n] - crystal.positions[0]))
        edges = np.rint(crystal.cell.scaled_positions(self.atoms.cell.array))
        by_cell = self.force_constants[: 3 * n].reshape(3 * n, len(cells), 3 * n)
        resolution = least_curvature(self._primitive_noise, 3 * len(self.atoms))
        modes = []
        for k in SHORT_WAVES[~(SHORT_WAVES @ edges.T % 1).any(axis=1)]:
            matrix = np.einsum("icj,c->ij", by_cell, np.exp(2j * np.pi * cells @ k))
            modes += soft_waves(crystal, k, matrix, resolution)
        return modes

    def differences(self, step: float) -> Array:
        """The force constants from displacements of `step` Å."""
        gradient = partial(self.driver.gradient, self.atoms)
        matrix = self._displacements.force_constants(gradient, lambda: -self.answer.forces.ravel(), step)
        if not np.isfinite(matrix).all():
            raise ValueError("The calculator gives NaN or infinity for the perfect crystal.")
        return matrix


def _lowest_eigenvalue(matrix: Array) -> float:
    return float(eigvalsh(matrix, subset_by_index=(0, 0))[0])
