"""The displacements of a lattice's sites, as a function of where the ions are and not of where they began.

A particle near a site of its own kind displaces that site by its own offset d. Farther out the site
takes v = h(d²)·d, where h falls smoothly to zero by half-way to the next such site. So a site that an
ion has left is undisplaced, as a vacancy's is, and any like ion that arrives takes it over.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import bsr_array

from .._lattice.lattice import Lattice, Sites
from .._model.forms import Array
from .._sums.arrays import Indices
from .._sums.long_range import fading
from .._system.particles import Particles

_HELD, _LOST = 0.25, 0.5  # Of the distance between like sites: where h begins to fall, and where it is zero.


class SiteMap:
    """The m particles `sites` of a lattice, the first `n_inner` of them open to the `free` particles.

    Each of the others belongs for good to a particle of the buffer. Those follow the free ones.
    """

    def __init__(self, lattice: Lattice, sites: Sites, n_inner: int, free: Particles) -> None:
        self.free = free
        self.x = lattice.positions(sites)
        self.n_inner = n_inner
        self.n_free = len(free)
        self.held, self.lost = np.array([_HELD, _LOST]) * lattice.like_distance
        kinds = lattice.particles.kinds
        self._site_kind = lattice.particles.kind[sites.index[:n_inner]]
        self._kind = np.array([kinds.index(k) if k in kinds else -1 for k in free.kinds], int)[free.kind]
        self._site = np.append(np.zeros(len(free), int), np.arange(n_inner, len(sites)))

    @cached_property
    def _sites_by_kind(self) -> dict[int, tuple[Indices, Any]]:
        """The inner sites of each kind, with a tree for finding the nearest."""
        from scipy.spatial import KDTree  # Slow to import, and supercells do without.

        sites = {kind: np.flatnonzero(self._site_kind == kind) for kind in set(self._site_kind.tolist())}
        return {kind: (each, KDTree(self.x[each])) for kind, each in sites.items()}

    def nearest(self, x: Array) -> tuple[Indices, Array]:
        """For particles at `x` (n, 3), the site (n,) of each, and its squared distance (n_free,) if free."""
        site = self._site[: self.n_free]  # A view: each search starts from the sites that the last found.
        squares = np.square(x[: self.n_free] - self.x[site]).sum(axis=1)
        squares[self._site_kind[site] != self._kind] = np.inf
        is_lost = squares >= self.lost**2
        for kind in set(self._kind[is_lost].tolist()) & self._sites_by_kind.keys():
            seekers = is_lost & (self._kind == kind)
            offered, tree = self._sites_by_kind[kind]
            distances, found = tree.query(x[: self.n_free][seekers])
            site[seekers] = offered[found]
            squares[seekers] = distances**2
        return self._site.copy(), squares


class Occupation:
    """The `displacements` v (m, 3) of the sites, with the particles at `x` (n, 3).

    Attributes:
        site: (n,) the site that each particle displaces, if any.
        loose: The particles whose offset is not simply their site's displacement.
        slopes: (loose, 3, 3) their dv/dx.
    """

    def __init__(self, sites: SiteMap, x: Array) -> None:
        self.site, squares = sites.nearest(x)
        self.loose = np.flatnonzero(squares > sites.held**2)
        offsets = x - sites.x[self.site]
        d = offsets[self.loose]
        self._d = d
        s = np.minimum(squares[self.loose], sites.lost**2)[:, None, None]
        # h has the gradient a·d and the Hessian a·I + b·d dᵀ.
        h, self._a, self._b = fading(s, sites.held**2, sites.lost**2)
        self.slopes: Array = h * np.eye(3) + self._a * d[:, :, None] * d[:, None]
        offsets[self.loose] *= h[:, 0]
        self.displacements = np.zeros(sites.x.shape)
        np.add.at(self.displacements, self.site, offsets)

    def jacobian_transpose(self) -> Any:
        """(dv/dx)ᵀ as a sparse (3n, 3m) array."""
        blocks = np.tile(np.eye(3), (len(self.site), 1, 1))
        blocks[self.loose] = self.slopes
        shape = 3 * len(blocks), self.displacements.size
        return bsr_array((blocks, self.site, np.arange(len(blocks) + 1)), shape=shape)

    def curvature(self, gradient: Array) -> Array:
        """(loose, 3, 3) d²(g·v)/dx², for a fixed `gradient` g (m, 3) on the sites."""
        g = gradient[self.site[self.loose]]
        d = self._d
        along = np.einsum("ia,ia->i", g, d)[:, None, None]
        mixed = g[:, :, None] * d[:, None]
        of_h = self._a * np.eye(3) + self._b * d[:, :, None] * d[:, None]
        return np.asarray(along * of_h + self._a * (mixed + mixed.swapaxes(1, 2)))
