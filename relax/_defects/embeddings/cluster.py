"""The free ions around a defect, as a cluster in the host's infinite lattice."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from ..._base import Note
from ..._base.crystals import distances, ion_types, typed_atoms
from ..._hosts.engines import InfiniteCrystal, particle_system
from ..._hosts.host import Host
from ..._records.size import Size
from ...potentials._interface import Array, ClusterCalculator, Embedded, Sites
from ...structures._interface import Placement, check_count, check_length, select_region
from ..configuration import removed_sites
from .boundary import OpenBoundary
from .displacements import FAR_MOVE, Displacements
from .embedded import EmbeddedDefect
from .protocol import GROWTH, Embedding

DEFAULT_NEIGHBOURS = 70  # For a region that does not grow to a tolerance.
# In mean spacings between ions:
_FIRST_RADIUS = 2.1  # About 40 ions around each member of the defect.
_SAME_FOCUS = 0.5  # A focus that is nearer than this to a centre would add hardly an ion to the region.
# New foci alone may double the count, but the surroundings of the other centres must be tested too.
_LEAST_WIDENING = 1.1


@dataclass(frozen=True, eq=False)
class FreeRegion:
    """The host's ions that a cluster takes out of the perfect crystal.

    Attributes:
        centres: (m, 3) in Å: the defect's members, and then any foci.
        free: The ions that move.
        removed: Those that the defect removes.
        radius: The distance in Å from the farthest free ion to its nearest centre.
        notes: Any doubt about the user's choice of the size.
    """

    centres: Array
    free: Sites
    removed: Sites
    radius: float
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Cluster(Embedding):
    """The nearest `neighbours` ions are free, or else those within `radius` Å.

    Attributes:
        is_default: Whether the number of neighbours was chosen for the user.
        whole_shells: Whether to free every ion that is as near as the last of the neighbours.
        foci: (k, 3) in Å, places where ions moved far at a smaller size. The radius extends from them too.
    """

    neighbours: int | None = None
    radius: float | None = None
    is_default: bool = False
    whole_shells: bool = False
    foci: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @classmethod
    def settled(cls, host: Host, size: Size) -> Self:
        if size.tolerance is None:
            return cls.fixed(host, size)
        size = replace(size, embedding=cls.name, tolerance=float(size.tolerance))
        return cls(host=host, size=size, radius=_FIRST_RADIUS * host.spacing)

    @classmethod
    def fixed(cls, host: Host, size: Size) -> Self:
        """The cluster of a size that has no tolerance, and that is to get none by default."""
        size = replace(size, embedding=cls.name)
        if size.radius is not None:
            radius = check_length("radius", size.radius)
            return cls(host=host, size=replace(size, radius=radius), radius=radius)
        is_default = size.neighbours is None
        count = DEFAULT_NEIGHBOURS if is_default else check_count("neighbours", size.neighbours)
        return cls(host=host, size=replace(size, neighbours=count), neighbours=count, is_default=is_default)

    def for_complex(self) -> Self:
        """Each member gets its own neighbours. A radius extends from each in any case."""
        return replace(self, size=replace(self.size, per_defect=self.neighbours is not None))

    def for_hops(self) -> Self:
        """The region is filled up to whole shells, so that it has the symmetry of the hop.

        A saddle that a lopsided region pushes aside would count as two routes.
        """
        size = replace(self.size, per_defect=True)
        if not self.is_default:
            return replace(self, size=size, whole_shells=self.neighbours is not None)
        # No number of neighbours gives that region, so none is recorded.
        return replace(self, size=replace(size, neighbours=None), whole_shells=True)

    def with_symmetry(self, rotations: Array) -> Self:
        """A number of neighbours is filled up to whole shells, which have any symmetry of the defect."""
        return replace(self, whole_shells=True)

    def check_room(self, placements: Sequence[Placement], pair_distance: float) -> None:
        for placement in placements:
            select_region(self.host.atoms, placement, self.neighbours, self.radius)

    def larger(self, placement: Placement, n_ions: int, runs: Sequence[Displacements]) -> Self:
        """A region of whole shells that holds the last, and extends from wherever its ions moved far."""
        foci = self._foci_after(placement, runs)
        doubled = select_region(self.host.atoms, _with_foci(placement, foci), round(GROWTH * n_ions))
        radius = max(float(doubled.distances.max()), _LEAST_WIDENING * (self.radius or 0.0))
        return replace(self, neighbours=None, radius=radius, foci=foci)

    def _foci_after(self, placement: Placement, runs: Sequence[Displacements]) -> Array:
        """(k, 3) the foci so far, and the new places that far-moving ions of the `runs` left or reached."""
        if not runs:
            return self.foci
        spacing = self.host.spacing
        candidates = np.vstack([run.far_ends(FAR_MOVE * spacing) for run in runs])
        known = np.vstack([placement.centres, self.foci])
        is_new = distances(candidates, known).min(axis=1) > _SAME_FOCUS * spacing
        return np.vstack([self.foci, candidates[is_new]])

    @property
    def infinite_crystal(self) -> InfiniteCrystal:
        """The crystal around the cluster."""
        assert self.host.infinite_crystal is not None  # `choose_cluster` has refused an engine without one.
        return self.host.infinite_crystal

    def free_region(self, placement: Placement) -> FreeRegion:
        """Choose the free ions around a defect."""
        atoms = self.host.atoms
        around = _with_foci(placement, self.foci)
        region = select_region(atoms, around, self.neighbours, self.radius, per_defect=self.size.per_defect)
        if self.whole_shells:
            region = select_region(atoms, around, radius=float(region.distances.max()))
        lattice = self.infinite_crystal.lattice
        return FreeRegion(
            centres=around.centres,
            free=lattice.locate(region.positions),
            removed=lattice.locate(removed_sites(atoms, placement)),
            radius=float(region.distances.max()),
            notes=(region.note,) if region.note and not self.is_default else (),
        )

    def cluster_defect(self, placement: Placement, region: FreeRegion, embedded: Embedded) -> EmbeddedDefect:
        """The region's ions, with the energy that their surroundings have given them."""
        cluster = embedded.cluster
        atoms = typed_atoms(cluster.symbols, positions=cluster.start[: len(cluster.symbols)])
        host_masses = dict(zip(ion_types(self.host.atoms), self.host.atoms.get_masses(), strict=True))
        usual_masses = zip(ion_types(atoms), atoms.get_masses(), strict=True)
        steps = self.infinite_crystal.exchanged_steps(*self.host.exchanged(placement))
        offset = embedded.offset + steps
        return EmbeddedDefect(
            atoms=atoms,
            masses=np.array([host_masses.get(name, usual) for name, usual in usual_masses]),
            distances=OpenBoundary().distances(atoms.positions, placement.centres),
            system=particle_system(cluster, cluster.start),
            offset=offset,
            unrelaxed=embedded.unrelaxed + steps,
            sizes={"radius": region.radius},
            calculator=partial(ClusterCalculator, cluster, offset),
            notes=region.notes,
            condensed=cluster.condenser,
            spacing=self.host.spacing,
        )


def _with_foci(placement: Placement, foci: Array) -> Placement:
    """The placement with further centres (k, 3), at which nothing is added or removed."""
    numbers = np.pad(placement.added_numbers, (0, len(foci)))
    return replace(placement, centres=np.vstack([placement.centres, foci]), added_numbers=numbers)
