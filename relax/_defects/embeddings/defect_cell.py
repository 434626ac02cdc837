"""A defect's supercell, and the corrections that take its energy to the dilute limit."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base import Note, NoteKind
from ..._hosts.engines import PerfectCell, PeriodicSystem
from ..._hosts.host import Host
from ...potentials._interface import Array
from .elastic import elastic_images, force_images, relaxation_volume, stiffness
from .embedded import Corrected, EmbeddedDefect
from .images import image_virial

CHARGED_IMAGES = "charged images"
ELASTIC_IMAGES = "elastic images"
FORCE_IMAGES = "images of the holding force"
CUTOFF_STEPS = "cutoff steps"
_ROUND_OFF = 1e-12  # eV. Steps that are counted in two orders differ by this much.

NO_STRESS = NoteKind(
    "no stress", "The calculator gives no stress, so the energy is not corrected for the elastic images."
)
UNSTABLE_UNDER_STRAIN = NoteKind(
    "unstable under strain",
    "The host is unstable under strain, so the energy is not corrected for the elastic images.",
)
STEPS_NOT_MEASURED = NoteKind(
    "cutoff steps not measured",
    "The work of the forces could not be integrated, so the energy keeps any steps at the cutoffs.",
)


@dataclass(frozen=True, eq=False)
class _Strain:
    """What a cell's stress shows: the `dipole` (3, 3) and `images` in eV, and the `volume` in Å³."""

    dipole: Array | None = None
    volume: float | None = None
    images: float | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class DefectCell(EmbeddedDefect):
    """A defect with a `charge` in e, in the cell of a `perfect` supercell of the `host`."""

    system: PeriodicSystem
    host: Host
    perfect: PerfectCell
    charge: float

    def frame_energy(self, x: Array, energy: float) -> float:
        return energy if math.isnan(energy) else self.system.energy_as_written(x, energy)

    def corrected(
        self, x: Array, energy: float, is_stationary: bool = True, net_force: Array | None = None
    ) -> Corrected:
        x = x.ravel()
        corrections = dict(self.corrections)
        strain = self._strain(x) if is_stationary else _Strain()
        notes = strain.notes
        if strain.images is not None:
            corrections[ELASTIC_IMAGES] = -strain.images
        if net_force is not None and net_force.any():
            elastic = stiffness(self.host.crystal.primitive, self.host.conditions.pressure)
            if np.linalg.eigvalsh(elastic)[0] > 0:
                corrections[FORCE_IMAGES] = -force_images(self.atoms.cell.array, net_force, elastic)

        # Steps that are in the problem take force calls to measure, which a failed run is not worth.
        has_energy = not math.isnan(energy)
        if has_energy and (is_stationary or not self.system.steps.are_in_problem):
            crossed = self.system.steps.crossed(x)
            if crossed is None:
                notes += (STEPS_NOT_MEASURED(),)
            elif abs(crossed) > _ROUND_OFF:
                corrections[CUTOFF_STEPS] = -crossed

        uncorrected = self.frame_energy(x, energy) - self.perfect.energy
        defect_energy = uncorrected + sum(corrections.values())
        fixed_corrections = sum(self.corrections.values())
        while_moving = energy + self.offset + fixed_corrections
        return Corrected(
            defect_energy=defect_energy,
            relaxation_energy=defect_energy - (self.unrelaxed + fixed_corrections),
            uncorrected_energy=uncorrected,
            corrections=corrections,
            late_shift=defect_energy - while_moving if has_energy else 0.0,
            elastic_dipole=strain.dipole,
            relaxation_volume=strain.volume,
            notes=notes,
        )

    def _strain(self, x: Array) -> _Strain:
        """What follows from the stress at a stationary point x."""
        virial = self.system.virial(x)
        if virial is None or self.perfect.virial is None:
            return _Strain(notes=(NO_STRESS(),))
        cell = self.atoms.cell.array
        bulk = self.host.crystal.primitive
        dipole = self.perfect.virial - virial + image_virial(cell, self.charge, bulk)
        if not np.isfinite(dipole).all():
            raise ValueError("The stress of the defect's cell is NaN or infinite.")

        elastic = stiffness(bulk, self.host.conditions.pressure)
        is_stable = np.linalg.eigvalsh(elastic)[0] > 0
        volume = relaxation_volume(dipole, elastic) if is_stable else None
        if self.charge:  # It strains the crystal through its field too, which no point dipole describes.
            return _Strain(dipole, volume)
        if not is_stable:
            return _Strain(dipole, notes=(UNSTABLE_UNDER_STRAIN(),))
        return _Strain(dipole, volume, elastic_images(cell, dipole, elastic))
