"""What has formed around a defect, and whether two defects are the same under the host's symmetry.

A configuration knows only where the ions are. It does not depend on where they started, on which of two like
ions moved, or on whether they relaxed in a supercell or in a cluster.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from .._base.crystals import Symmetry, shortest_images
from ..potentials._interface import Array
from ..structures._interface import Placement, position_of
from .points import SAME_PLACE, Points, SymmetryOperation

SAME_CENTRE = 0.5
"""Configurations whose centres are farther apart than this, in Å, differ. It spares comparing their ions."""

SITE_RADIUS = 0.25
"""An ion this close to a site, in mean spacings between the host's ions, is on it. The neighbours of a defect
mostly relax by less, and an ion that is shared between two sites is twice as far from each."""

# The next lengths are in mean spacings too.
# Ions are compared out to this distance from the misplaced ions and vacated sites: the nearest neighbours.
_CORE_RADIUS = 1.3
# The crystal is kept this far beyond the free ions, so that a core at their edge can be compared too.
_MARGIN = 2 * _CORE_RADIUS
# An ion or a site counts towards the centre once its misfit exceeds the first of these, and fully from the
# second. The weight rises smoothly, so that the centre does not jump when an ion crosses the site radius.
_LEAST_WEIGHED_MISFIT = 0.2
_FULLY_WEIGHED_MISFIT = 0.6

_ROUND_OFF = 1e-6  # Å


@dataclass(frozen=True, eq=False)
class Configuration:
    """The ions around a defect, set against the sites of the perfect host. Lengths are in Å.

    The misfit of an ion is its distance from the nearest site of its type, and that of a site is its distance
    from the nearest ion of its type. Those with a misfit above the `site_radius` make up the defect.

    Attributes:
        ions: The free ions, and the crystal around them: the host's ions, or a supercell's periodic images.
        is_free: (n,) whether each of those was free to move. The others are taken to be on their sites.
        is_in_core: (n,) whether each is a misplaced ion, or a neighbour of one or of a vacated site.
        misplaced_ions: The ions that are on no site of their own type.
        vacated_sites: The sites that hold no ion of their own type, by falling misfit.
        site_misfits: (m,) the misfits of those sites.
        centre: (3,) the middle of the defect. Unlike the lists, it changes smoothly with the ions' positions.
        site_radius: How close to a site an ion has to be to occupy it.
    """

    ions: Points
    is_free: NDArray[np.bool_]
    is_in_core: NDArray[np.bool_]
    misplaced_ions: Points
    vacated_sites: Points
    site_misfits: Array
    centre: Array
    site_radius: float

    @staticmethod
    def of(host: Atoms, atoms: Atoms, region_sites: Array, near: Array) -> "Configuration":
        """The configuration of a supercell or a cluster.

        Args:
            host: The relaxed perfect crystal.
            atoms: A periodic supercell of it, or the free ions of a cluster.
            region_sites: (m, 3) the host's sites whose ions a cluster takes the place of.
            near: (3,) a point near the defect, which tells it from its periodic images.
        """
        spacing = mean_spacing(host)
        site_radius = SITE_RADIUS * spacing
        if atoms.pbc.any():
            crystal = _repeated_supercell(host, atoms, near, spacing)
        else:
            crystal = _embedded_cluster(host, atoms, region_sites, near, spacing)

        is_shared_ion, is_shared_site = _unevenly_shared(crystal, site_radius)
        misplaced_ions = crystal.ions[(crystal.ion_misfits > site_radius) | is_shared_ion]
        is_vacated = (crystal.site_misfits > site_radius) | is_shared_site
        by_falling_misfit = np.argsort(-crystal.site_misfits, kind="stable")
        vacated = by_falling_misfit[is_vacated[by_falling_misfit]]
        vacated_sites = crystal.sites[vacated]
        places = (misplaced_ions + vacated_sites).positions
        to_defect = crystal.ions.distances_to(places)
        return Configuration(
            ions=crystal.ions,
            is_free=crystal.is_free,
            is_in_core=to_defect < _CORE_RADIUS * spacing,
            misplaced_ions=misplaced_ions,
            vacated_sites=vacated_sites,
            site_misfits=crystal.site_misfits[vacated],
            centre=_centre(crystal, spacing, default=places.mean(axis=0) if len(places) else near),
            site_radius=site_radius,
        )

    @staticmethod
    def of_defect(host: Atoms, placement: Placement, atoms: Atoms, start: Array) -> "Configuration":
        """The configuration of a defect whose free ions have moved from `start` (N, 3) to the `atoms`."""
        return Configuration.of(
            host, atoms, sites_of_region(host, placement, start), near=placement.centres.mean(axis=0)
        )

    @property
    def is_perfect(self) -> bool:
        """Whether the crystal has healed, as when an interstitial falls into a vacancy."""
        return len(self.misplaced_ions) == 0 and len(self.vacated_sites) == 0

    @property
    def core(self) -> Points:
        """The ions by which configurations are compared."""
        return self.ions[self.is_in_core]

    def occupants(self, sites: Points) -> Points:
        """The ion of its own type on each of the `sites`. Where none is known, one is put there."""
        return sites.snapped(self.ions, self.site_radius)

    def moved(self, operation: SymmetryOperation) -> "Configuration":
        """The image under a symmetry operation of the host."""
        return replace(
            self,
            ions=self.ions.moved(operation),
            misplaced_ions=self.misplaced_ions.moved(operation),
            vacated_sites=self.vacated_sites.moved(operation),
            centre=operation.apply(self.centre),
        )

    def coincides_with(self, other: "Configuration", tolerance: float = SAME_PLACE) -> bool:
        """Whether each ion in the core of either has one of its type within `tolerance` Å in the other."""
        return self._core_is_in(other, tolerance) and other._core_is_in(self, tolerance)

    def operations_onto(
        self, other: "Configuration", group: Symmetry, tolerance: float = SAME_PLACE
    ) -> Iterator[SymmetryOperation]:
        """The operations of a space group that make this configuration coincide with the `other`."""
        # Ions beyond both cores decide nothing, and moving a large region's takes most of the time.
        reach = max(self._core_radius, other._core_radius) + SAME_CENTRE + max(tolerance, self.site_radius)
        one, other = self._within(reach), other._within(reach)
        centres = group.images(self.centre[None])[:, 0]
        for number in np.flatnonzero(group.mismatch(centres, other.centre) < SAME_CENTRE).tolist():
            shift = group.translations[number] + group.lattice_part(other.centre - centres[number])
            operation = SymmetryOperation(number, group.rotations[number], shift)
            if one.moved(operation).coincides_with(other, tolerance):
                yield operation

    def is_equivalent_to(
        self, other: "Configuration", group: Symmetry, tolerance: float = SAME_PLACE
    ) -> bool:
        """Whether any operation of a space group makes this configuration coincide with the `other`."""
        if self.is_perfect or other.is_perfect:
            return self.is_perfect and other.is_perfect
        return next(self.operations_onto(other, group, tolerance), None) is not None

    @property
    def _core_radius(self) -> float:
        return float(self.core.distances_to(self.centre[None]).max(initial=0.0))

    def _within(self, radius: float) -> "Configuration":
        """The same, with only the ions within `radius` Å of the centre."""
        kept = self.ions.distances_to(self.centre[None]) <= radius
        return replace(
            self, ions=self.ions[kept], is_free=self.is_free[kept], is_in_core=self.is_in_core[kept]
        )

    def _core_is_in(self, other: "Configuration", tolerance: float) -> bool:
        separations, partners = self.core.nearest(other.ions)
        # How far an ion outside the free region would have moved is not known, so it only has to be there.
        are_both_free = self.is_free[self.is_in_core] & other.is_free[partners]
        allowed = np.where(are_both_free, tolerance, self.site_radius)
        return bool((separations < allowed).all())


def mean_spacing(host: Atoms) -> float:
    """In Å, the edge of a cube with the volume of one ion."""
    return float(np.cbrt(host.cell.volume / len(host)))


def removed_sites(host: Atoms, placement: Placement) -> Array:
    """(m, 3) in Å, the sites from which a placement takes the host's ions."""
    sites = [position_of(host, ion) for ion in placement.removed]
    return np.reshape(sites, (-1, 3))


def sites_of_region(host: Atoms, placement: Placement, start: Array) -> Array:
    """(m, 3) in Å, the host's sites that a defect and its free ions take up.

    `start` (N, 3) has the free ions before they moved, with the added ones last.
    """
    n_host_ions = len(start) - len(placement.added)
    return np.vstack([start[:n_host_ions], removed_sites(host, placement)])


@dataclass(frozen=True, eq=False)
class _Neighbourhood:
    """The `ions` and the perfect host's `sites` in a sphere around a defect, each with its misfit in Å."""

    ions: Points
    is_free: NDArray[np.bool_]
    ion_misfits: Array
    sites: Points
    site_misfits: Array


def _embedded_cluster(
    host: Atoms, cluster: Atoms, region_sites: Array, near: Array, spacing: float
) -> _Neighbourhood:
    """A cluster's free ions, among the host's other ions on their sites."""
    reach = np.linalg.norm(np.vstack([cluster.positions, region_sites]) - near, axis=1).max()
    sites = Points.near(host, near[None], reach + _MARGIN * spacing)
    ions = Points.of(cluster) + sites.without(region_sites)
    is_free = np.arange(len(ions)) < len(cluster)
    ion_misfits, _ = ions.nearest(sites)
    site_misfits, _ = sites.nearest(ions)
    return _Neighbourhood(ions, is_free, ion_misfits, sites, site_misfits)


def _repeated_supercell(host: Atoms, supercell: Atoms, near: Array, spacing: float) -> _Neighbourhood:
    """A supercell among its periodic images. Only the defect that is closest to `near` has any misfits."""
    cell = supercell.cell.array
    reach = np.linalg.norm(shortest_images(supercell.positions - near, cell), axis=1).max()
    radius = reach + _MARGIN * spacing
    sites = Points.near(host, near[None], radius)
    ions = _without_drift(Points.near(supercell, near[None], radius), sites, spacing)

    def misfits(points: Points, others: Points) -> Array:
        offsets = points.positions - near
        least_distances = np.linalg.norm(shortest_images(offsets, cell), axis=1)
        is_closest_image = np.linalg.norm(offsets, axis=1) <= least_distances + _ROUND_OFF
        separations, _ = points.nearest(others)
        return np.where(is_closest_image, separations, 0.0)

    is_free = np.ones(len(ions), dtype=bool)
    return _Neighbourhood(ions, is_free, misfits(ions, sites), sites, misfits(sites, ions))


def _without_drift(ions: Points, sites: Points, spacing: float) -> Points:
    """A supercell's ions, shifted back onto the sites. When one ion goes far, all others recoil a little."""
    misfits, own_sites = ions.nearest(sites)
    displacements = ions.positions - sites.positions[own_sites]
    is_on_site = misfits < SITE_RADIUS * spacing
    # A cell that has slid further, as a whole, has no ion on a site.
    drift = displacements[is_on_site].mean(axis=0) if is_on_site.any() else np.median(displacements, axis=0)
    return Points(ions.types, ions.positions - drift)


def _unevenly_shared(
    crystal: _Neighbourhood, site_radius: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether each ion, and each site, is one of two that are both close to the same partner, or is that one.

    A bond can be shorter than two radii: H₂ fits on one site, and one atom between the two sites of O₂.
    """
    crowding_ions, crowded_sites = _sharing(crystal.ions, crystal.ion_misfits, crystal.sites, site_radius)
    crowding_sites, crowded_ions = _sharing(crystal.sites, crystal.site_misfits, crystal.ions, site_radius)
    return crowding_ions | crowded_ions, crowded_sites | crowding_sites


def _sharing(
    points: Points, misfits: Array, partners: Points, radius: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which points have their partner within the `radius` in common with another, and which partners."""
    rows = np.flatnonzero((misfits > 0) & (misfits <= radius))  # Periodic images have no misfit.
    _, nearest = points[rows].nearest(partners)
    is_shared = np.bincount(nearest, minlength=len(partners)) > 1
    shares = np.zeros(len(points), dtype=bool)
    shares[rows] = is_shared[nearest]
    return shares, is_shared


def _centre(crystal: _Neighbourhood, spacing: float, default: Array) -> Array:
    """(3,) the mean position of the ions and sites, weighted by their misfits; `default` if all are small."""
    misfits = np.concatenate([crystal.ion_misfits, crystal.site_misfits]) / spacing
    weights = (np.clip(misfits, _LEAST_WEIGHED_MISFIT, _FULLY_WEIGHED_MISFIT) - _LEAST_WEIGHED_MISFIT) ** 2
    if not weights.any():
        return default
    return np.asarray(np.average((crystal.ions + crystal.sites).positions, axis=0, weights=weights))
