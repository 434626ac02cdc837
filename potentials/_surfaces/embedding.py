"""The two ways to embed a defect's cluster in its crystal. See docs/method/embedding.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base import require_memory
from .._lattice.compliance import compliance_among
from .._lattice.green import GreensFunction
from .._lattice.lattice import Lattice, Sites
from .._model.forms import Array
from .cluster import ClusterSurface
from .condensed import Condenser, nearest_ions
from .occupation import SiteMap
from .response import Response
from .sources import Sources

_BYTES_PER_PARTICLE = 5e4  # The least that its pairs and its share of the Green's function take.


@dataclass(frozen=True, eq=False)
class Embedded:
    """A `cluster` whose energy plus `offset` is the defect energy; `unrelaxed` is that with nothing moved."""

    cluster: ClusterSurface
    offset: float
    unrelaxed: float


def frozen(lattice: Lattice, free: Sites, removed: Sites, added: Sequence[tuple[str, Array]]) -> Embedded:
    """Free ions in a crystal that does not move."""
    cluster = ClusterSurface(lattice, free, removed, added)
    perfect = ClusterSurface(lattice, free + removed)
    offset = -perfect.at(perfect.start).energy
    return Embedded(cluster, offset, cluster.at(cluster.start).energy + offset)


def check_size(n_particles: float) -> None:
    """Refuse a Mott-Littleton problem that cannot fit, before its ions are listed."""
    require_memory(
        _BYTES_PER_PARTICLE * n_particles,
        f"The Mott-Littleton embedding of {n_particles:,.0f} cores and shells",
        "free fewer ions, or use a supercell",
    )


def mott_littleton(
    green: GreensFunction,
    free: Sites,
    removed: Sites,
    added: Sequence[tuple[str, Array]],
    buffer: Sites,
    centres: Array,
    outer_radius: float,
) -> Embedded:
    """Free ions in a crystal that responds harmonically.

    The `buffer` holds the other ions within `outer_radius` of the `centres` (m, 3). Their displacements stay
    variables, so that the free ions feel them where they are; all ions beyond are solved for exactly.
    """
    lattice = green.lattice
    diameter = 2 * outer_radius + np.linalg.norm(centres[:, None] - centres, axis=2).max()
    if diameter > green.span:
        green = green.unlimited
    inner = lattice.particles_of(free + removed)
    sites = inner + lattice.particles_of(buffer)
    cluster = ClusterSurface(lattice, free, removed, added, buffer)
    perfect = ClusterSurface(lattice, free + removed, buffer=buffer)
    # The removed and the added ions count as near wherever they are.
    near = nearest_ions(lattice.positions(free), centres)
    near_in_perfect, near_in_defect = (np.append(near, np.ones(len(each), bool)) for each in (removed, added))
    compliance = compliance_among(green, sites, np.flatnonzero(near_in_perfect[perfect.particles.owner]))
    ideal = perfect.at(perfect.start)
    site_map = SiteMap(lattice, sites, len(inner), cluster.particles)
    response = Response(compliance, site_map, ideal)
    if lattice.particles.charges.any():
        sources = Sources(lattice, inner, cluster.particles.charges, centres, outer_radius)
        response.add_sources(sources, green, sites)
    unrelaxed = cluster.at(cluster.start).energy - ideal.energy
    on_near_sites = perfect.particles.of_atoms(near_in_perfect)
    condenser = Condenser(compliance, site_map, cluster.start, near_in_defect, on_near_sites)
    cluster.respond_with(response, condenser)
    return Embedded(cluster, -ideal.energy, unrelaxed)
