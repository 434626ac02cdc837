"""A perfect supercell: its energy, its noise and its force constants."""

from functools import cached_property, partial

import numpy as np
from ase import Atoms
from scipy.linalg import eigvalsh

from ...._base.crystals import SiteFinder
from ....potentials._interface import Array, Indices
from ....structures._interface import place, supercell
from .driver import Answer, Driver
from .noise import NEGLIGIBLE, difference_step, least_curvature, measure_noise
from .symmetry import operations, probing_directions

_PAST_RIPPLES = 0.05  # Å


def repeated(primitive: Atoms, matrix: Indices) -> Atoms:
    """The supercell `matrix` @ cell, whose atom i repeats atom i mod n with all its arrays."""
    bare = supercell(primitive, place(primitive, []), matrix)
    atoms: Atoms = primitive[np.arange(len(bare)) % len(primitive)]
    atoms.cell, atoms.positions = bare.cell, bare.positions
    return atoms


class PerfectSupercell:
    """N `atoms` that repeat a `primitive` cell, in which the forces had some `noise` in eV/Å.

    It is computed as the supercell that it is, since a calculator's sampling may depend on the cell.
    """

    def __init__(self, driver: Driver, primitive: Atoms, matrix: Indices, noise: float) -> None:
        self.driver, self.atoms = driver, repeated(primitive, matrix)
        self._primitive_noise, self._n_basis = noise, len(primitive)
        # The operations that turn the supercell's lattice into itself.
        group, cell = operations(primitive), self.atoms.cell.array
        turned = cell @ group.rotations.transpose(0, 2, 1) @ np.linalg.inv(cell)
        kept = np.abs(turned - np.rint(turned)).max(axis=(1, 2)) < 1e-3
        self._rotations, self._images = group.rotations[kept], group.images[kept]

    @cached_property
    def answer(self) -> Answer:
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

    @cached_property
    def _probes(self) -> dict[int, list[Array]]:
        """For each distinct atom, the directions (3,) in which it must be displaced."""
        return {
            atom: probing_directions(partial(np.matmul, self._site_rotations(atom)), np.eye(3))
            for atom in np.unique(self._images.min(axis=0)).tolist()
        }

    def _site_rotations(self, atom: int) -> Array:
        return np.asarray(self._rotations[self._images[:, atom] == atom])

    @property
    def n_displacements(self) -> int:
        """What the force constants cost: one or two calls each."""
        return sum(map(len, self._probes.values()))

    @property
    def force_constants(self) -> Array:
        """(3N, 3N) in eV/Å². An fcc or bcc metal needs one call."""
        return self._harmonic[0]

    @property
    def instability(self) -> str | None:
        """A sentence, if a phonon that fits in this cell is unstable."""
        return self._harmonic[1]

    @cached_property
    def _harmonic(self) -> tuple[Array, str | None]:
        step, limit = (
            difference_step(self._primitive_noise),
            least_curvature(self._primitive_noise, 3 * len(self.atoms)),
        )
        constants = self.differences(step)
        if (lowest := eigvalsh(constants, subset_by_index=(0, 0))[0]) > -limit:
            return constants, None
        found = f"A phonon in a cell of {len(self.atoms)} atoms has the curvature {lowest:.3g} eV/Å²"
        # Some learnt potentials have a tiny bump where bonds are exactly in line. Longer steps see past it.
        if step < _PAST_RIPPLES:
            coarse = self.differences(_PAST_RIPPLES)
            if eigvalsh(coarse, subset_by_index=(0, 0))[0] > -limit:
                return (
                    coarse,
                    f"{found}, but is stable over {_PAST_RIPPLES} Å: the surface may only be rippled.",
                )
        return constants, f"{found}."

    def differences(self, step: float) -> Array:
        """The force constants from displacements of `step` Å."""
        positions, n, find = self.atoms.positions, len(self.atoms), SiteFinder(self.atoms)
        constants = np.empty((n, 3, n, 3))
        for atom, directions in self._probes.items():
            around, rotations = positions - positions[atom], self._site_rotations(atom)
            # The sum over a site with inversion makes a one-sided difference central.
            central = np.trace(rotations, axis1=1, axis2=2).min() > -2.9
            row = np.zeros((n, 3, 3))  # Each atom's gradient along the last axis, for this atom's moves.
            for v in directions:
                response = self._response(atom, v, step, central)
                for rotation in rotations:
                    turned = find(around @ rotation.T + positions[atom])
                    row[turned] += (rotation @ v)[:, None] * (response @ rotation.T)[:, None]
            for image, operation in zip(*np.unique(self._images[:, atom], return_index=True), strict=True):
                rotation = self._rotations[operation]
                turned_row = rotation @ row @ rotation.T
                for other in range(image, n, self._n_basis):
                    constants[other, :, find(around @ rotation.T + positions[other])] = turned_row
        matrix = constants.reshape(3 * n, 3 * n)
        if not np.isfinite(matrix).all():
            raise ValueError("The calculator gives NaN or infinity for the perfect crystal.")
        return (matrix + matrix.T) / 2

    def _response(self, atom: int, v: Array, step: float, central: bool) -> Array:
        """(N, 3) the change of the gradient when an atom moves by v."""
        t = step / np.linalg.norm(v)
        moves = np.zeros((len(self.atoms), 3))
        moves[atom] = t * v
        behind = self.driver.gradient(self.atoms, -moves) if central else -self.answer.forces.ravel()
        response = (self.driver.gradient(self.atoms, moves) - behind).reshape(-1, 3) / (
            2 * t if central else t
        )
        return np.asarray(response - response.mean(axis=0))  # Any net force is the calculator's error.
