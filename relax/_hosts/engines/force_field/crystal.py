"""A perfect crystal under a force field, and the surroundings that it gives a defect."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from threading import Lock

import numpy as np
from ase import Atoms, units

from ...._base.crystals import ion_types, symmetry, typed_atoms
from ...._core import Problem
from ....potentials._interface import (
    Array,
    BondWatch,
    CellSurface,
    EnergySurface,
    GreensFunction,
    Lattice,
    LatticeDynamics,
    SurfaceKinks,
)
from ..harmonic import HarmonicCrystal
from ..inherited import with_host_arrays
from ..modes import SoftMode, soft_strains
from ..protocol import PerfectCell
from ..system import CellSteps, PeriodicSystem, System
from .soft_waves import longer_waves, modes_at, short_waves

_KEPT_BYTES = 2e8  # Of Green's functions, beside the newest. That is little beside a large region's needs.
_KEPT_COUNTS = 16  # Of a cell's steps: more than a hop has minima and saddles.
_GREEN_LOCK = Lock()  # Not a crystal's own, because a crystal is pickled for workers.


class ForceFieldCrystal(HarmonicCrystal):
    """The `Crystal` of a force field, and its own `BulkResponse`."""

    noise = 0.0

    @cached_property
    def primitive(self) -> "ForceFieldCrystal":
        lattice = self.lattice
        n_atoms = len(lattice.symbols)
        if n_atoms == len(self.atoms):
            return self
        atoms = typed_atoms(lattice.symbols, positions=lattice.x[:n_atoms], cell=lattice.cell, pbc=True)
        return ForceFieldCrystal(self.model, atoms, lattice.x, self.pressure)

    def soft_modes(self, with_strains: bool) -> tuple[SoftMode, ...]:
        bulk = self.primitive
        if not bulk.instabilities:
            return ()
        dynamics = LatticeDynamics(bulk.lattice)
        modes = short_waves(dynamics)
        # An unstable mode at Γ leaves the elastic constants without meaning.
        is_stable_at_gamma = all(mode.wave_vector.any() for mode in modes)
        strains = soft_strains(bulk.atoms, bulk.elastic) if is_stable_at_gamma else []
        if with_strains:
            modes += strains
        if bulk._softest_phonon is not None:
            k, curvature = bulk._softest_phonon
            if not strains:  # Or else a long wave is only that strain, in layers.
                modes += longer_waves(dynamics, curvature)
            # The softest may be too long to follow, but it shows that the crystal is unstable.
            modes = modes or modes_at(dynamics, [k])
        return tuple(modes)

    def _n_sites(self, cell: Array) -> int:
        """The number of sites in a supercell (3, 3)."""
        n_cells: int = round(abs(np.linalg.det(cell)) / self.atoms.cell.volume)
        return n_cells * len(self.atoms)

    def perfect_cell(self, cell: Array) -> PerfectCell:
        bulk = self.primitive
        return PerfectCell(
            energy=self._n_sites(cell) * bulk.lattice_energy / len(bulk.formula),
            virial=abs(np.linalg.det(cell)) * bulk.stress * units.GPa,
        )

    def defect_cell(self, atoms: Atoms, added: Sequence[str], removed: Sequence[str]) -> PeriodicSystem:
        n_on_sites = len(atoms) - len(added)
        sites = self.lattice.locate(atoms.positions[:n_on_sites])
        types, start = self.lattice.populate(
            sites, ion_types(atoms)[n_on_sites:], atoms.positions[n_on_sites:]
        )
        surface = CellSurface(self.lattice.model, types, atoms.cell.array)
        return PeriodicSystem(
            **vars(particle_system(surface, start, surface.cell)),
            atoms=with_host_arrays(atoms, self.atoms, len(added)),
            virial=lambda x: surface.at(x).virial(),
            steps=self._cell_steps(surface, added, removed),
        )

    def _cell_steps(self, surface: CellSurface, added: Sequence[str], removed: Sequence[str]) -> CellSteps:
        steps = self.cutoff_steps
        uncrossed = self._n_sites(surface.cell) * steps.per_atom + steps.of_exchange(added, removed)

        @lru_cache(_KEPT_COUNTS)  # A structure's energy and its corrections both need the count.
        def crossed(positions: bytes) -> float:
            return steps.in_cell(surface.particles, surface.cell, np.frombuffer(positions).copy()) - uncrossed

        return CellSteps(lambda x: crossed(x.tobytes()), are_in_problem=False, uncrossed=uncrossed)


class ForceFieldSurroundings:
    """The `InfiniteCrystal` of a force field's crystal. It keeps the Green's functions that it has made."""

    def __init__(self, crystal: ForceFieldCrystal) -> None:
        self._crystal = crystal
        self._by_span: dict[float, GreensFunction] = {}

    @property
    def lattice(self) -> Lattice:
        return self._crystal.lattice

    def greens_function(self, span: float) -> GreensFunction:
        # A wider one would serve too, but then an energy would depend a little on what was run before.
        with _GREEN_LOCK:
            if span not in self._by_span:
                # A growing region comes back to the same few spans with each defect.
                if sum(green.n_bytes for green in self._by_span.values()) > _KEPT_BYTES:
                    self._by_span.clear()
                group = symmetry(self._crystal.atoms)
                symmetries = zip(group.rotations, group.translations, strict=True)
                self._by_span[span] = GreensFunction(LatticeDynamics(self.lattice), span, symmetries)
            return self._by_span[span]

    def exchanged_steps(self, added: Iterable[str], removed: Iterable[str]) -> float:
        return self._crystal.cutoff_steps.of_exchange(added, removed)


def particle_system(surface: EnergySurface, start: Array, cell: Array | None = None) -> System:
    """The energy of all cores and shells together, which is faster than relaxing the shells at each step.

    They `start` at positions (n, 3) in Å. A periodic `cell` (3, 3) can move as a whole at no cost, whereas
    the crystal around a cluster holds it in place.
    """

    def evaluate(x: Array) -> tuple[float, Array]:
        point = surface.at(x)
        return point.energy, point.gradient.flatten()

    translations = np.tile(np.eye(3), len(start)).T
    problem = Problem(
        evaluate,
        hessian=lambda x: surface.at(x).hessian(),
        hessian_operator=lambda x: surface.at(x).operator(),
        preconditioner=surface.preconditioner,
        preconditioner_adapts=cell is not None,
        null_space=None if cell is None else lambda x: translations,
        hazard=surface.hazard,
        safe_step=surface.safe_step,
        softened=surface.stiff_springs.softened if surface.stiff_springs else None,
        kinks=SurfaceKinks(surface),
        block=3,
    )
    return System(
        problem=problem,
        start=start,
        owner=surface.particles.owner,
        bonds=BondWatch(surface, start, cell),
        out_of_range=lambda x: surface.at(x).out_of_range,
    )
