"""The free ions around a defect, as a cluster in the host's infinite lattice."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._hosts.engines.force_field import particle_system
from ..._hosts.host import Host
from ...potentials._interface import Array, ClusterCalculator, Embedded, Sites
from ...structures._interface import Placement, distances, select_region, typed_atoms
from .protocol import EmbeddedDefect, Size

DEFAULT_NEIGHBOURS = 70  # For a region that cannot grow to a tolerance.


@dataclass(frozen=True, eq=False)
class FreeRegion:
    """The `free` and `removed` host ions around the `centres` (m, 3); the free ones reach `radius` Å.

    The centres are the defect's `members` (k, 3), and then any foci. `spacing` is the host's, in Å.
    """

    centres: Array
    free: Sites
    removed: Sites
    radius: float
    note: str | None
    members: Array
    spacing: float


def free_region(host: Host, placement: Placement, size: Size) -> FreeRegion:
    """Choose the free ions around a defect, by their number or by a radius."""
    atoms, lattice = host.atoms, host.crystal.lattice
    neighbours = DEFAULT_NEIGHBOURS if size.neighbours is None and size.radius is None else size.neighbours
    around = with_foci(placement, size.foci)
    region = select_region(atoms, around, neighbours, size.radius, per_defect=size.per_defect)
    vacated = [atoms.positions[atom] + np.array(cell) @ atoms.cell.array for atom, cell in placement.removed]
    free, removed = lattice.locate(region.positions), lattice.locate(np.reshape(vacated, (-1, 3)))
    radius = float(region.distances.max())
    note = None if size.neighbours is None or size.is_default else region.note  # Only of the user's choice.
    return FreeRegion(around.centres, free, removed, radius, note, placement.centres, host.spacing)


def with_foci(placement: Placement, foci: Array) -> Placement:
    """The placement with further centres (k, 3), at which nothing is added or removed."""
    numbers = np.pad(placement.added_numbers, (0, len(foci)))
    return replace(placement, centres=np.vstack([placement.centres, foci]), added_numbers=numbers)


def cluster_defect(
    host: Host, placement: Placement, region: FreeRegion, embedded: Embedded
) -> EmbeddedDefect:
    """The region's ions, with the energy that an embedding has given them."""
    cluster = embedded.cluster
    atoms = typed_atoms(cluster.symbols, positions=cluster.start[: len(cluster.symbols)])
    steps = host.crystal.exchanged_steps(*host.exchanged(placement))
    offset = embedded.offset + steps
    return EmbeddedDefect(
        atoms=atoms,
        system=particle_system(cluster, cluster.start),
        offset=offset,
        unrelaxed=embedded.unrelaxed + steps,
        distances=distances(atoms.positions, region.members).min(axis=1),
        sizes={"radius": region.radius},
        calculator=partial(ClusterCalculator, cluster, offset),
        notes=(region.note,) if region.note else (),
        spacing=region.spacing,
        condensed=cluster.condenser,
    )
