"""An approximate Hessian of the free particles alone, with the buffer and the crystal following them.

The perfect crystal resists displacements of the inner sites, those of the free and the removed ions, with
the stiffness Gᵢᵢ⁻¹. Less the Hessian of those sites' ions in isolation, that is the share of the
surroundings. It is taken as constant, and added to the Hessian of the free ions in isolation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._lattice.compliance import DenseCompliance, inverted
from .._model.forms import Array
from .._sums.arrays import Indices, Operator, coordinates_of
from .._system.isolated import IsolatedHessian
from .._system.particles import Particles
from .occupation import SiteMap


class Condenser:
    """Gives the `CondensedHessian` at any positions. The particles `perfect` are those of the inner sites."""

    def __init__(self, compliance: DenseCompliance, site_map: SiteMap, perfect: Particles) -> None:
        self._site_map, self._perfect, self._n_inner = site_map, perfect, 3 * site_map.n_inner
        self._green, self._isolated = compliance.green, IsolatedHessian(site_map.free, "auto")

    @cached_property
    def _inner_stiffness(self) -> Array:
        return inverted(self._green[: self._n_inner, : self._n_inner])

    @cached_property
    def _of_surroundings(self) -> Array:
        sites = self._site_map.x[: self._site_map.n_inner]
        return self._inner_stiffness - IsolatedHessian(self._perfect, "auto")(sites)

    def __call__(self, x: Array) -> "CondensedHessian":
        """At the flat positions `x` of the free particles and the buffer."""
        x, site_map = x.reshape(-1, 3), self._site_map
        site, squares = site_map.nearest(x)
        # A particle that is far from every site of its kind feels the other free ones alone.
        on_sites = np.flatnonzero(squares < site_map.lost**2)
        rows, site_rows = coordinates_of(on_sites), coordinates_of(site[on_sites])
        hessian = self._isolated(x[: site_map.n_free])
        hessian[np.ix_(rows, rows)] += self._of_surroundings.take(site_rows, axis=0).take(site_rows, axis=1)
        return CondensedHessian(hessian, self._green, self._inner_stiffness, rows, site_rows)


@dataclass(frozen=True, eq=False)
class CondensedHessian:
    """The `hessian` (3n, 3n) of the n free particles, whose `rows` displace the `site_rows` of inner sites.

    `green` is G among the inner sites and then the buffer's, and `inner_stiffness` is Gᵢᵢ⁻¹.
    """

    hessian: Array
    green: Array
    inner_stiffness: Array
    rows: Indices
    site_rows: Indices

    def condense(self, gradient: Array) -> tuple[Array, Operator]:
        """The free particles' gradient once the buffer has relaxed, and the map from their step to all."""
        n_free, n_inner = len(self.hessian), len(self.inner_stiffness)
        buffer_rows = self.green[n_inner:]
        # The forces on the buffer alone would displace all sites by so much.
        drift = -gradient[n_free:] @ buffer_rows
        condensed = gradient[:n_free].copy()
        condensed[self.rows] -= (self.inner_stiffness @ drift[:n_inner])[self.site_rows]

        def extend(step: Array) -> Array:
            # Forces on the inner sites take them from there to where the step puts them.
            wanted = np.bincount(self.site_rows, step[self.rows], n_inner)
            forces = self.inner_stiffness @ (wanted - drift[:n_inner])
            return np.append(step, drift[n_inner:] + buffer_rows[:, :n_inner] @ forces)

        return condensed, extend
