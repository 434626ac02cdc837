"""The energy of a periodic cell or an isolated group of ions."""

from collections.abc import Iterable
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._compiled.backend import stencil_like
from .._lattice.crystal_inverse import CrystalInverse, crystal_inverse
from .._model import ForceField
from .._model.forms import Array
from .._model.kinds import kinds_of
from .._sums.arrays import Operator
from .._sums.contributions import Contribution
from .._sums.ewald import Waves, WaveSum
from .._sums.long_range import Split, choose_split
from .._sums.mesh import MeshSum, PeriodicMesh
from .._sums.neighbours import reduce_cell
from .._sums.pair_sum import PairSum
from .._system.cell_sums import CellSums
from .._system.evaluation import Evaluation
from .._system.local_inverse import local_inverse, spring_inverse
from .._system.particles import Particles
from .._system.surface import EnergySurface, checked_rows

ACCURACY = 1e-8
_MESH_ABOVE = 200  # Particles. A mesh saves two thirds of relaxing 767 atoms of zirconia.
# In Å. For a dense Hessian the real-space sum spans two thirds of the cell, in steps so as to reuse tables.
_RADIUS_STEP, _WIDTH_PER_STEP = 4, 6
# A strain, and a move in Å. Smaller ones leave a crystal's preconditioner as good as it was.
_NEW_STRAIN, _NEW_PLACE = 0.01, 0.1


class CellSurface(EnergySurface):
    """The energy of atoms of given `symbols` in a `cell` (3, 3), over the positions of their particles."""

    def __init__(
        self,
        model: ForceField,
        symbols: Iterable[str],
        cell: ArrayLike,
        pbc: ArrayLike = True,
        *,
        accuracy: float = ACCURACY,
        backend: str = "auto",
    ) -> None:
        particles = Particles(model, symbols)
        super().__init__(particles, len(particles), particles.terms, backend)
        self.accuracy = accuracy
        self.pbc = np.broadcast_to(np.array(pbc, dtype=bool), 3)
        self._charges = {
            potential: particles.charges_in(potential) for potential in particles.terms.long_range
        }
        if self._charges and self.pbc.any() and not self.pbc.all():
            raise ValueError(
                f"The Coulomb sum of ions that are periodic in only {self.pbc.sum()} of 3 directions is not "
                "supported; set pbc=True with enough vacuum, or pbc=False for a cluster."
            )
        self._sums = CellSums(particles, self.pbc)
        self._crystal: CrystalInverse | None = None
        self._searched_at: tuple[Array, Array] | None = None  # The positions and the cell.
        self.set_cell(cell)

    def set_cell(self, cell: ArrayLike) -> None:
        """Change the cell. The pair list is kept if it still holds."""
        cell = checked_rows(cell, "cell vectors")
        self._reduced_cell = reduce_cell(cell, self.pbc, self.particles.n_atoms) @ cell
        self.cell = cell
        self._last = None
        self._split = self._choose_split(cell, 0.0) if self._charges and self.pbc.all() else None
        self._waves: list[Waves] = []
        self._meshes: list[PeriodicMesh] = []

    def _choose_split(self, cell: Array, radius: float) -> Split:
        # Taken over the whole model, so that a host and its doped supercell have the same errors.
        charge = max(abs(kind.charge) for name in self.model.species for kind in kinds_of(self.model, name))
        density = len(self.particles) / abs(np.linalg.det(cell))
        return choose_split(self.accuracy, charge, density, max(self.particles.terms.cutoff, radius))

    def _evaluate(self, x: Array) -> Evaluation:
        cell = self._reduced_cell
        split = self._split
        charges = self._charges
        sums = self._sums.at(x, self.cell, split, self.backend)
        between_ions = cast(PairSum, sums[0])
        wrapped = sums[0].x[: len(x)]
        self._hazards.refuse_coincident(between_ions)
        if split and len(x) > _MESH_ABOVE:
            self._meshes = self._meshes or [PeriodicMesh(cell, split, potential) for potential in charges]
            stencil = stencil_like(between_ions)
            on_meshes = (MeshSum(mesh, charges[mesh.potential], wrapped, stencil) for mesh in self._meshes)
            without_mesh = partial(self._without_mesh, x, self.cell, cell)
            return Evaluation(x, [*sums, *on_meshes], [between_ions], without_mesh)
        if split:
            self._waves = self._waves or [Waves(cell, split, potential) for potential in charges]
        in_waves = (WaveSum(waves, charges[waves.potential], wrapped) for waves in self._waves)
        return Evaluation(x, [*sums, *in_waves], [between_ions])

    def _without_mesh(self, x: Array, cell: Array, reduced_cell: Array) -> list[Contribution]:
        """The parts of a plain Ewald sum. Each wave costs a dense Hessian n², so this split has few."""
        width = float(np.cbrt(abs(np.linalg.det(cell))))
        radius = _RADIUS_STEP * round(width / _WIDTH_PER_STEP)
        split = self._choose_split(cell, radius)
        sums = self._sums.without_pair_list().at(x, cell, split, self.backend, skin=0.0)
        wrapped = sums[0].x[: len(x)]
        in_waves = [
            WaveSum(Waves(reduced_cell, split, potential), charges, wrapped)
            for potential, charges in self._charges.items()
        ]
        return [*sums, *in_waves]

    def relist(self, x: Array) -> None:
        self._last = None
        self._sums.relist(x, self.cell, self.backend)

    def first_guess(self, positions: Array) -> Array:
        return positions.take(self.particles.owner, axis=0)

    def preconditioner(self, x: Array) -> Operator:
        return self.crystal_preconditioner(x) or local_inverse(self.particles, self.at(x))

    def crystal_preconditioner(self, x: Array) -> Operator | None:
        crystal = self._underlying_crystal(x)
        return crystal.of_all(np.reshape(x, (-1, 3))) if crystal else None

    def shell_preconditioner(self, x: Array) -> Operator:
        crystal = self._underlying_crystal(x)
        return crystal.of_shells if crystal else spring_inverse(self.particles)

    def _underlying_crystal(self, x: Array) -> CrystalInverse | None:
        x = np.reshape(x, (-1, 3))
        if self.pbc.all() and len(x) and self._has_moved_since_search(x):
            self._crystal = crystal_inverse(self.particles, x, self._reduced_cell, self.backend)
            self._searched_at = x.copy(), self.cell
        return self._crystal

    def _has_moved_since_search(self, x: Array) -> bool:
        """Whether the cell, or most of the particles, have moved since the crystal was last recognised."""
        if self._searched_at is None:
            return True
        positions, cell = self._searched_at
        deformation = np.linalg.solve(cell, self.cell)
        moves = x - positions @ deformation
        n_moved = np.count_nonzero(np.einsum("ia,ia->i", moves, moves) >= _NEW_PLACE**2)
        is_strained = np.abs(deformation - np.eye(3)).max() >= _NEW_STRAIN
        return bool(is_strained or n_moved > len(x) / 2)
