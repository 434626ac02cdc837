"""A defect in a periodic cell with the fixed shape of the relaxed host."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from ase import Atoms

from ..._base import NoteKind
from ..._base.crystals import ion_types, keeps_lattice, symmetry
from ..._hosts.host import Host
from ..._records.size import Size
from ...potentials._interface import Array, Indices
from ...structures._interface import LABELS, Placement, supercell, supercell_matrix
from .boundary import PeriodicBoundary
from .defect_cell import CHARGED_IMAGES, DefectCell
from .displacements import Displacements
from .estimate import errors_from_changes
from .images import image_energy
from .protocol import DEFAULT_TOLERANCE, GROWTH, Embedding
from .shape import default_supercell, symmetric_supercell

_DEFAULT_ATOMS = 200  # In a default supercell that does not grow. Most studies by DFT use about as many.
_FIRST_ATOMS = 50  # In the first of those that grow, so that the third has the default's size.
_LEAST_GROWTH = 0.85 * GROWTH  # Whole repeats seldom double a cell exactly, and the next would overshoot.
_NEARLY_EQUAL = 1.1  # The ratio within which edges grow together, which keeps the cell's shape.
# Small supercells approach the limit more slowly than 1/N. This was chosen on benchmarks/accuracy.py.
_MARGIN_ON_CHANGES = 2.5

DEFAULT_SUPERCELL = NoteKind(
    "default supercell", "No size was given, so the {which} is supercell={repeats}, with {n_sites} sites."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Supercell(Embedding):
    """The periodic cell whose vectors are `matrix` (3, 3) times the host's."""

    name = "supercell"
    title = "supercell"

    matrix: Indices

    @classmethod
    def check(cls, size: Size) -> None:
        if size.supercell is not None:
            supercell_matrix(size.supercell)

    @classmethod
    def settled(cls, host: Host, size: Size) -> Self:
        tolerance = None if size.tolerance is None else float(size.tolerance)
        size = replace(size, embedding=None, tolerance=tolerance)
        if size.supercell is not None:
            return cls(host=host, size=size, matrix=supercell_matrix(size.supercell))

        repeats = default_supercell(host.atoms, _DEFAULT_ATOMS if tolerance is None else _FIRST_ATOMS)
        if tolerance is None and _has_charged_ions(host):
            # Fixed charges are a classical model, which is cheap, and whose charged cells converge slowly.
            size = replace(size, tolerance=DEFAULT_TOLERANCE)
        return cls._chosen_for_user(host, size, repeats)

    @classmethod
    def _chosen_for_user(cls, host: Host, size: Size, repeats: list[int] | list[list[int]]) -> Self:
        matrix = supercell_matrix(repeats)
        n_sites = round(np.linalg.det(matrix)) * len(host.atoms)
        which = "cell" if size.tolerance is None else "first cell"
        shown = repeats if host.enlargement is None else host.enlargement.given_supercell(repeats)
        note = DEFAULT_SUPERCELL(which=which, repeats=shown, n_sites=n_sites)
        return cls(host=host, size=replace(size, supercell=repeats), notes=(note,), matrix=matrix)

    def with_symmetry(self, rotations: Array) -> Self:
        """A default supercell that lacks some of the rotations gives way to one of about its size."""
        is_default = any(map(DEFAULT_SUPERCELL.matches, self.notes))
        if not is_default or keeps_lattice(rotations, self._cell).all():
            return self
        repeats = symmetric_supercell(self.host.atoms, rotations, n_cells=np.linalg.det(self.matrix))
        return self if repeats is None else self._chosen_for_user(self.host, self.size, repeats)

    @property
    def _cell(self) -> Array:
        return np.asarray(self.matrix @ self.host.atoms.cell.array)

    def embed(self, placement: Placement) -> DefectCell:
        host = self.host
        cell = self._cell
        bare = supercell(host.atoms, placement, self.matrix)
        perfect = host.crystal.perfect_cell(cell)
        system = host.crystal.defect_cell(bare, *host.exchanged(placement))
        atoms = _without_host_sites(system.atoms)
        atoms.positions = system.start[: len(atoms)]
        charge = host.charge(placement)
        # The steps at the cutoffs count as they stand in the perfect crystal, wherever the ions go.
        offset = system.steps.uncrossed - perfect.energy
        unrelaxed_energy, _ = system.problem.evaluate(system.start.ravel())
        return DefectCell(
            atoms=atoms,
            masses=atoms.get_masses(),
            distances=PeriodicBoundary(cell).distances(atoms.positions, placement.centres),
            system=system,
            offset=offset,
            unrelaxed=unrelaxed_energy + offset,
            corrections={CHARGED_IMAGES: -image_energy(cell, charge, host.crystal.primitive)}
            if charge
            else {},
            sizes={"supercell": self.matrix.tolist(), "perfect_energy": perfect.energy},
            calculator=host.engine.calculator,
            notes=perfect.notes,
            host=host,
            perfect=perfect,
            charge=charge,
        )

    def check_room(self, placements: Sequence[Placement], pair_distance: float) -> None:
        """Beyond half a period, one member of a pair would be nearer to an image of the other."""
        half_period = PeriodicBoundary(self._cell).shortest_period / 2
        if pair_distance > half_period:
            raise ValueError(
                f"Pairs over {half_period:.2f} Å apart do not fit in this supercell; give a larger one, or a "
                "shorter pair distance."
            )

    def prepared(self, placements: Sequence[Placement], margin: float) -> Self:
        self.host.crystal.perfect_cell(self._cell)  # The crystal keeps it.
        return self

    def kept_operations(self) -> Indices:
        """One supercell may lack some rotations. The dilute limit, which a tolerance reaches, has all."""
        if self.size.tolerance is not None:
            return super().kept_operations()
        return np.flatnonzero(keeps_lattice(symmetry(self.host.atoms).rotations, self._cell))

    def larger(self, placement: Placement, n_ions: int, runs: Sequence[Displacements]) -> Self:
        """A supercell with edges in the same directions, lengthened where they are shortest."""
        repeats = np.gcd.reduce(self.matrix, axis=1)
        directions = self.matrix // repeats[:, None]
        periods = np.linalg.norm(directions @ self.host.atoms.cell.array, axis=1)
        target = _LEAST_GROWTH * repeats.prod()
        while repeats.prod() < target:
            lengths = (repeats + 0.5) * periods  # Halfway between each edge as it is and as it would be.
            is_shortest = lengths < _NEARLY_EQUAL * lengths.min()
            repeats = np.where(is_shortest, repeats + 1, repeats)
        return replace(self, matrix=directions * repeats[:, None])

    def error(self, counts: Sequence[int], energies: Array, runs: Sequence[Displacements]) -> float:
        return _MARGIN_ON_CHANGES * max(errors_from_changes(counts, energies), default=math.inf)

    @staticmethod
    def uncorrected(energy: float) -> float:
        return energy


def _has_charged_ions(host: Host) -> bool:
    return any(host.engine.species.charge([name]) for name in set(ion_types(host.atoms)))


def _without_host_sites(cell: Atoms) -> Atoms:
    """A copy of a defect's cell without the host's sites and symmetry, as we or a CIF's reader noted them."""
    atoms: Atoms = cell.copy()
    for name in (LABELS, "spacegroup_kinds"):
        atoms.arrays.pop(name, None)
    for name in ("spacegroup", "unit_cell", "occupancy"):
        atoms.info.pop(name, None)
    return atoms
