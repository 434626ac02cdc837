"""A defect in a periodic cell with the fixed shape of the relaxed host."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms

from ..._hosts.engines import PerfectCell, System
from ..._hosts.host import Host
from ...potentials._interface import Array
from ...structures._interface import LABELS, Placement, shortest_images, supercell, supercell_matrix
from .elastic import elastic_images, relaxation_volume, stiffness
from .images import image_energy, image_virial
from .protocol import Corrected, EmbeddedDefect, Embedding, Size

ELASTIC_IMAGES = "elastic images"
CUTOFF_STEPS = "cutoff steps"


class Supercell(Embedding):
    name, title = "supercell", "supercell"
    periodic, screens = True, True

    def embed(self, host: Host, placement: Placement, size: Size) -> EmbeddedDefect:
        assert size.supercell is not None
        atoms, bulk = supercell(host.atoms, placement, size.supercell), host.crystal.primitive
        atoms = host.crystal.with_arrays(atoms, len(placement.added))
        cell, charge = atoms.cell.array, host.charge(placement)
        perfect = host.crystal.perfect_cell(cell)
        system = host.crystal.periodic_system(atoms, len(placement.added))
        _forget_host_sites(atoms)
        atoms.positions = system.start[: len(atoms)]
        to_members = shortest_images((atoms.positions[:, None] - placement.centres).reshape(-1, 3), cell)
        # The steps at the cutoffs count as they stand in the perfect crystal, wherever the ions go.
        steps = perfect.steps + host.crystal.exchanged_steps(*host.exchanged(placement))
        offset = steps - perfect.energy
        return EmbeddedDefect(
            atoms=atoms,
            system=system,
            offset=offset,
            unrelaxed=system.problem.evaluate(system.start.ravel())[0] + offset,
            distances=np.linalg.norm(to_members, axis=1).reshape(len(atoms), -1).min(axis=1),
            sizes={"supercell": supercell_matrix(size.supercell).tolist(), "perfect_energy": perfect.energy},
            calculator=host.engine.calculator,
            corrections={"charged images": -image_energy(cell, charge, bulk)} if charge else {},
            notes=perfect.notes,
            strain_field=lambda x: _without_steps(
                _strain_field(host, cell, perfect, system, charge, x), system, x
            ),
            crossed_steps=lambda x: system.steps(x) - steps,
        )

    def prepare(self, host: Host, placements: Sequence[Placement], size: Size, margin: float) -> Size:
        assert size.supercell is not None
        host.crystal.perfect_cell(supercell_matrix(size.supercell) @ host.atoms.cell.array)
        return size


def _forget_host_sites(atoms: Atoms) -> None:
    """Take the host's sites and symmetry, as we or ASE's reader of CIFs noted them, from a defect's cell."""
    for name in LABELS, "spacegroup_kinds":
        atoms.arrays.pop(name, None)
    for name in "spacegroup", "unit_cell", "occupancy":
        atoms.info.pop(name, None)


def _without_steps(found: Corrected, system: System, x: Array) -> Corrected:
    """The corrections, and one more for any steps at the cutoffs that the system's energy includes at x."""
    steps = system.included_steps(x)
    if steps is None:
        note = "The work of the forces could not be integrated, so the energy keeps any steps at the cutoffs."
        return replace(found, notes=(*found.notes, note))
    return replace(found, corrections={**found.corrections, CUTOFF_STEPS: -steps}) if steps else found


def _strain_field(
    host: Host, cell: Array, perfect: PerfectCell, system: System, charge: float, x: Array
) -> Corrected:
    """What follows from the stress of a defect cell at a stationary point x."""
    bulk, virial = host.crystal.primitive, system.virial(x)
    if virial is None or perfect.virial is None:
        note = "The calculator gives no stress, so the energy is not corrected for the elastic images."
        return Corrected(notes=(note,))
    dipole = perfect.virial - virial + image_virial(cell, charge, bulk)
    if not np.isfinite(dipole).all():
        raise ValueError("The stress of the defect's cell is NaN or infinite.")
    elastic = stiffness(bulk, host.conditions.pressure)
    if np.linalg.eigvalsh(elastic)[0] <= 0:
        note = "The host is unstable under strain, so the energy is not corrected for the elastic images."
        return Corrected(elastic_dipole=dipole, notes=() if charge else (note,))
    # A charge strains the crystal through its field too, which no point dipole describes.
    corrections = {} if charge else {ELASTIC_IMAGES: -elastic_images(cell, dipole, elastic)}
    return Corrected(corrections, dipole, relaxation_volume(dipole, elastic))
