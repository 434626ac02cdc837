"""The part of the free ions' electric field that the displacements of their sites do not account for.

The harmonic crystal sees a site's displacement as a dipole. What is left are the charges that were added
or removed, ions away from any site, and the higher multipoles of large displacements. Beyond the buffer
a few fixed sources give the same field: charges at the defect's centres, and dipoles on the sites near
them. Their strengths are fitted to the potential at points around the buffer, by least squares.
"""

import numpy as np

from .._lattice.lattice import Lattice, Sites
from .._model.forms import Array
from .._sums.arrays import SAME_DISTANCE
from .._terms.coulomb import COULOMB

_POINTS = 120  # Around each centre.
_POINTS_PER_MODE = 2.5  # With fewer, the fit would swing between them.
_DIPOLE_REACH = 2.7  # From a centre, in spacings between ions.
_WEAKEST = 0.03  # V per Å, the root mean square potential of the weakest pattern of dipoles that is kept.
_SMALL_CLUSTER = 0.25  # If all patterns are weak, those down to this fraction of the strongest are kept.
_NO_FIELD = 1e-9  # A pattern that is weaker still is round-off.


def _points_around(centres: Array, radius: float) -> Array:
    """(c, 3) points that cover the outside of the spheres around the `centres` evenly, on golden spirals."""
    heights = (2 * np.arange(_POINTS) + 1) / _POINTS - 1
    golden_angle = np.pi * (3 - np.sqrt(5))
    around = np.sqrt(1 - heights**2) * np.exp(1j * golden_angle * np.arange(_POINTS))
    points = (centres[:, None] + radius * np.column_stack([around.real, around.imag, heights])).reshape(-1, 3)
    to_nearest_centre = np.linalg.norm(points[:, None] - centres, axis=2).min(axis=1)
    return np.asarray(points[to_nearest_centre > radius - SAME_DISTANCE])


class PointPotentials:
    """The Coulomb potentials, `values` (c,) in V, at some `points` (c, 3) of `charges` (n,) at `x` (n, 3)."""

    def __init__(self, points: Array, charges: Array, x: Array) -> None:
        self._points = points - points[0]
        self._x = x - points[0]
        squares = (self._points**2).sum(axis=1)[:, None] + (self._x**2).sum(axis=1)
        self._inverse_squares = 1 / (squares - 2 * self._points @ self._x.T)
        each = COULOMB * charges * np.sqrt(self._inverse_squares)
        self.values: Array = each.sum(axis=1)
        self._over_cubes = each * self._inverse_squares

    def gradients(self, weights: Array) -> Array:
        """(s, 3n) derivatives in x of the sums of the potentials with `weights` (s, c)."""
        along = [(weights * column) @ self._over_cubes for column in self._points.T]
        gradients = np.stack(along, axis=2) - (weights @ self._over_cubes)[..., None] * self._x
        return np.asarray(gradients).reshape(len(weights), -1)

    def curvature(self, weights: Array) -> Array:
        """(n, 3, 3) second derivatives of one such sum, with `weights` (c,)."""
        d = self._points - self._x[:, None]
        scaled = (3 * weights * (self._over_cubes * self._inverse_squares).T)[..., None] * d
        return np.asarray(scaled.swapaxes(1, 2) @ d - (weights @ self._over_cubes)[:, None, None] * np.eye(3))


class Sources:
    """The sources that stand for free particles of some `charges` (n,) in place of the particles `inner`.

    Their strengths are s = `fit` @ φ − `of_sites` @ v + `constant`, where φ (c,) is the potential of the free
    particles at the `points` (c, 3), and v (3 inner,) the displacements of the sites.

    Attributes:
        ions: The p lattice ions, nearest to the `centres`, at which the charges lie.
        point_charges: (p, s) those charges in e, for a unit strength of each source.
        dipoles: (3 inner, s) the displacements in Å of the sites that make up the rest of each source.
    """

    def __init__(self, lattice: Lattice, inner: Sites, charges: Array, centres: Array, radius: float) -> None:
        x = lattice.positions(inner)
        on_sites = lattice.particles.charges[inner.index]
        from_centres = np.linalg.norm(x[:, None] - centres, axis=2).min(axis=1)
        # However thin the buffer is, no free ion may come close to a point.
        self.points = _points_around(centres, max(radius, from_centres.max() + lattice.spacing))
        self.charges = charges
        self.ions = lattice.nearest_ions(centres)
        p = len(self.ions)
        ideal = PointPotentials(self.points, on_sites, x)
        of_charges = COULOMB / np.linalg.norm(self.points[:, None] - lattice.positions(self.ions), axis=2)

        # The first source is the net charge, which is not fitted. The others only move charge about.
        shared = np.full(p, 1 / p)
        net = charges.sum() - on_sites.sum()
        transfers = np.eye(p) - shared
        near = from_centres < _DIPOLE_REACH * lattice.spacing
        of_dipoles = PointPotentials(self.points, on_sites[near], x[near]).gradients(np.eye(len(self.points)))
        fields, sizes, patterns = np.linalg.svd(
            np.hstack([of_charges @ transfers, of_dipoles]), full_matrices=False
        )
        weakest = min(_WEAKEST * np.sqrt(_POINTS), _SMALL_CLUSTER * sizes[0])
        strong = sizes > max(weakest, _NO_FIELD)
        count = min(int(strong.sum()), int(len(self.points) / _POINTS_PER_MODE))

        self.point_charges = np.column_stack([shared, transfers @ patterns[:count, :p].T])
        self.dipoles = np.zeros((x.size, 1 + count))
        self.dipoles[near.repeat(3), 1:] = patterns[:count, p:].T
        self.fit = np.vstack([np.zeros(len(self.points)), (fields[:, :count] / sizes[:count]).T])
        self.of_sites = ideal.gradients(self.fit)
        self.constant: Array = -self.fit @ (ideal.values + net * of_charges @ shared)
        self.constant[0] = net
