"""An approximate Hessian of the particles near a defect, with the rest of the crystal following them.

The perfect crystal resists displacements of the near sites with the stiffness Gₙₙ⁻¹. Less the Hessian of
those sites' ions in isolation, that is the share of their surroundings. It is taken as constant, and added
to the Hessian that the near ions have in isolation where they are now.
"""

import math
from functools import cached_property

import numpy as np

from .._lattice.compliance import Compliance, inverted
from .._model.forms import Array
from .._sums.arrays import SAME_DISTANCE, Indices, Mask, Operator, coordinates_of
from .._system.isolated import IsolatedHessian
from .._system.particles import Particles
from .occupation import SiteMap

_NEAR = 60  # Ions around one centre. More would cost more than the steps that they save.
_SOFTEST = 0.1  # A preconditioner's least curvature, relative to that of one ion in the perfect crystal.


def nearest_ions(positions: Array, centres: Array) -> Mask:
    """(N,) which of the ions at `positions` (N, 3) count as near to the `centres` (m, 3)."""
    distances = np.linalg.norm(positions[:, None] - centres, axis=2).min(axis=1)
    count = min(round(_NEAR * math.sqrt(len(centres))), len(distances))
    # Equally distant ions stay together, so that steps keep the defect's symmetry.
    farthest = np.sort(distances)[:count].max(initial=0.0)
    return np.asarray(distances <= farthest + SAME_DISTANCE)


class Condenser:
    """Gives the `CondensedHessian` of the free ions `near` (N,), for particles that began at `start` (n, 3).

    The near sites are those of the `compliance`. They hold the `perfect` particles in the perfect crystal.

    Attributes:
        near, others: The rows, in a flat vector of all particles, of the near ones and of the rest.
        near_sites, other_sites: The rows of their sites, in a flat vector of all sites.
    """

    def __init__(
        self, compliance: Compliance, site_map: SiteMap, start: Array, near: Mask, perfect: Particles
    ) -> None:
        self.compliance = compliance
        self._site_map = site_map
        self._perfect = perfect
        free = site_map.free
        self._isolated = IsolatedHessian(free.of_atoms(near), "auto")
        self._particles = np.flatnonzero(near[free.owner])
        # Every other particle is taken to stay with the site on which it began.
        others = np.setdiff1d(np.arange(len(start)), self._particles)
        self.near = coordinates_of(self._particles)
        self.near_sites = coordinates_of(compliance.near)
        self.others = coordinates_of(others)
        self.other_sites = coordinates_of(site_map.nearest(start)[0][others])

    @cached_property
    def stiffness(self) -> Array:
        """Gₙₙ⁻¹."""
        return inverted(self.compliance.near_rows[:, self.near_sites])

    @cached_property
    def _of_surroundings(self) -> Array:
        return self.stiffness - IsolatedHessian(self._perfect, "auto")(self._site_map.x[self.compliance.near])

    def __call__(self, x: Array) -> "CondensedHessian":
        """At the flat positions `x` of all particles."""
        x = x.reshape(-1, 3)
        near_sites = self.compliance.near
        site, squares = (each[self._particles] for each in self._site_map.nearest(x))
        # A particle that is on none of the near sites feels the other near ones alone.
        on_sites = np.flatnonzero((squares < self._site_map.lost**2) & np.isin(site, near_sites))
        rows = coordinates_of(on_sites)
        site_rows = coordinates_of(np.searchsorted(near_sites, site[on_sites]))
        hessian = self._isolated(x[self._particles])
        hessian[np.ix_(rows, rows)] += self._of_surroundings.take(site_rows, axis=0).take(site_rows, axis=1)
        return CondensedHessian(self, hessian, rows, site_rows)

    def preconditioner(self, x: Array) -> Operator:
        """The inverse of the whole approximate Hessian at `x`, made positive definite."""
        condensed = self(x)
        values, modes = np.linalg.eigh(condensed.hessian)
        one_ion = 1 / self.compliance.near_rows[:, self.near_sites].diagonal().mean()
        inverse = modes / np.maximum(np.abs(values), _SOFTEST * one_ion) @ modes.T

        def apply(forces: Array) -> Array:
            gradient, extend = condensed.condense(-forces)
            return extend(-inverse @ gradient)

        return apply


class CondensedHessian:
    """The `hessian` of the near particles, whose `rows` displace the `site_rows` among the near sites."""

    def __init__(self, condenser: Condenser, hessian: Array, rows: Indices, site_rows: Indices) -> None:
        self.hessian = hessian
        self._condenser = condenser
        self._rows = rows
        self._site_rows = site_rows

    def condense(self, gradient: Array) -> tuple[Array, Operator]:
        """The near particles' gradient once the others have relaxed, and the map from their step to all."""
        shared = self._condenser
        rows = self._rows
        site_rows = self._site_rows
        forces = np.zeros(shared.compliance.near_rows.shape[1])
        forces[shared.other_sites] = -gradient[shared.others]
        # The forces on the others alone would displace the near sites by so much.
        drift = shared.compliance.near_rows @ forces
        condensed = gradient[shared.near]
        condensed[rows] -= (shared.stiffness @ drift)[site_rows]

        def extend(step: Array) -> Array:
            # Forces on the near sites take them on to where the step puts them. An empty one stays still.
            wanted = np.bincount(site_rows, step[rows], len(drift))
            forces[shared.near_sites] = shared.stiffness @ (wanted - drift)
            whole = np.empty(len(gradient))
            whole[shared.near] = step
            whole[shared.others] = shared.compliance.displacements(forces)[shared.other_sites]
            return whole

        return condensed, extend
