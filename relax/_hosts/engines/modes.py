"""The unstable modes of a crystal, in a form that depends neither on its cell nor on its engine."""

from dataclasses import dataclass, field

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from ..._base.crystals import Array, SiteFinder
from ..bulk import VOIGT_STRAINS

LONGEST_PERIOD = 6  # In primitive cells, of a wave that is followed
# (8, 3) in reciprocal cell vectors: Γ, and the waves that double a cell
SHORT_WAVES = np.indices((2, 2, 2)).reshape(3, -1).T / 2


@dataclass(frozen=True, eq=False)
class SoftMode:
    """A wave or a uniform strain that lowers the energy of a crystal.

    Attributes:
        crystal: A primitive cell of n atoms.
        wave_vector: (3,) q in cycles per Å. An atom's image at L moves by Re(e·exp(2πi q·L)).
        amplitudes: (n, 3) e, of any size.
        strain: (3, 3) of any size.
    """

    crystal: Atoms
    wave_vector: Array
    amplitudes: NDArray[np.complex128]
    strain: Array = field(default_factory=lambda: np.zeros((3, 3)))

    def in_cell(self, atoms: Atoms) -> Array:
        """(3N + 9,) the moves of the atoms in a cell of the crystal that holds the wave, and the strain."""
        sources = SiteFinder(self.crystal)(atoms.positions)
        inverse = np.linalg.inv(self.crystal.cell.array)
        cells = np.rint((atoms.positions - self.crystal.positions[sources]) @ inverse)
        phases = np.exp(2j * np.pi * cells @ self.crystal.cell.array @ self.wave_vector)
        waves = self.amplitudes[sources] * phases[:, None]
        moves = max(waves.real, waves.imag, key=lambda part: float(np.linalg.norm(part)))  # One may vanish.
        return np.vstack([moves, self.strain]).ravel()


def soft_waves(crystal: Atoms, k: Array, matrix: NDArray[np.complex128], resolution: float) -> list[SoftMode]:
    """The modes of Φ(k) with a curvature below −`resolution`, the softest first.

    k (3,) is in the reciprocal vectors of the `crystal`. Any rows of shells come after those of its atoms.
    """
    curvatures, vectors = np.linalg.eigh(matrix)
    wave_vector = np.linalg.solve(crystal.cell.array, k)
    unstable = vectors[: 3 * len(crystal), curvatures < -resolution]
    return [SoftMode(crystal, wave_vector, vector.reshape(-1, 3)) for vector in unstable.T]


def soft_strains(crystal: Atoms, elastic: Array) -> list[SoftMode]:
    """The strains along which the `elastic` constants (6, 6) are negative."""
    # In strains of unit norm, which the crystal's rotations mix without changing their stiffness.
    scale = 1 / np.linalg.norm(VOIGT_STRAINS, axis=0)
    stiffnesses, vectors = np.linalg.eigh(scale[:, None] * elastic * scale)
    strains = (VOIGT_STRAINS * scale) @ vectors[:, stiffnesses <= 0]
    at_rest = np.zeros((len(crystal), 3), complex)
    return [SoftMode(crystal, np.zeros(3), at_rest, strain.reshape(3, 3)) for strain in strains.T]
