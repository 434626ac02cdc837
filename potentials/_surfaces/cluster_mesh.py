"""The smooth part of a long-range potential within a large cluster, on a mesh without periodic images.

The charge δρ is that of the moving particles less that of the sites which they replace. Its energy
½ δρ·smooth·δρ is a convolution, which is exact in a box twice as wide as the charge.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.special import erf

from ..._base import require_memory
from .._model.forms import Array
from .._sums.arrays import Indices, Operator
from .._sums.long_range import LongRange, constant_energies
from .._sums.stencil import SplineStencil, spline_power

_ORDER = 8  # Of the splines.
_SPACING = 0.38  # Of the grid, times α. The error in a defect energy is then below 1e-4 eV.
_KEPT_WAVES = 0.9  # Of the largest wavenumber that the grid holds. The smooth part has faded by then.
_LEVELLING = 3.0  # Grid steps, over which the kernel levels off at the edge of the box.
_BYTES_PER_POINT = 400
_MARGIN = 2.0  # Å, by which the particles may spread before a larger grid is needed.


def padded_points(x: Array, alpha: float) -> float:
    """About how many points the transforms for particles at `x` (n, 3) have."""
    return float(np.prod(2 * (np.ptp(x, axis=0) + 2 * _MARGIN) * alpha / _SPACING + 2 * _ORDER))


def _levelling_off(n: int) -> Array:
    """0, 1, …, n, but with steps that shrink to nothing at the end, where no two particles are so far apart.

    The kernel then has no kink where it repeats, which the splines would spread to all distances.
    """
    return np.append(0.0, np.cumsum(erf((n - 0.5 - np.arange(n)) / _LEVELLING)))


def _real_waves(n: int) -> tuple[Indices, Array]:
    """The ascending numbers (w,) of orthonormal cosines and sines of period 2n, and their values (w, n).

    Products with these skip the empty half of the box, and take half of the time of an FFT.
    """
    numbers = np.arange(1, 2 * int(_KEPT_WAVES * n)) // 2
    angles = np.pi / n * np.outer(numbers, np.arange(n))
    values = np.cos(angles)
    values[0] = np.sqrt(0.5)
    values[2::2] = np.sin(angles[2::2])
    return numbers, values / np.sqrt(n)


class OpenMesh:
    """A grid that holds the points `x` (n, 3), and the `site_charges` (m,) to be taken out at `sites` (m, 3).

    Its points lie at whole multiples of its spacing, so that a larger grid gives the same energy.
    """

    def __init__(
        self, potential: LongRange, alpha: float, x: Array, sites: Array, site_charges: Array
    ) -> None:
        self.potential = potential
        self.alpha = alpha
        self.spacing = _SPACING / alpha
        points = np.vstack([x, sites])
        self._low = self.spacing * np.floor((points.min(axis=0) - _MARGIN) / self.spacing)
        self._high = points.max(axis=0) + _MARGIN
        self._shape = tuple(((self._high - self._low) / self.spacing).astype(int) + _ORDER)
        n_points = np.prod(self._shape, dtype=float)
        require_memory(_BYTES_PER_POINT * n_points, "The mesh", "keep the free ions together")
        # The kernel is even along each axis, so a cosine transform of one octant gives all of it.
        a, b, c = np.ix_(*(self.spacing * _levelling_off(n) for n in self._shape))
        squares = a * a + b * b + c * c
        kernel = potential.smooth(squares.ravel(), 1.0, alpha)[0].reshape(squares.shape)
        weights = fft.dctn(kernel, type=1)
        for waves in np.ix_(*(np.arange(n + 1) / (2 * n) for n in self._shape)):
            weights /= spline_power(waves, _ORDER)
        numbers, self._bases = zip(*map(_real_waves, self._shape), strict=True)
        # For each wave along z, the weights of those along x and y that can lie within the kept sphere.
        self._weights = []
        for number in numbers[2]:
            radius = np.sqrt(_KEPT_WAVES**2 - (number / self._shape[2]) ** 2)
            kept = (along[along <= radius * n] for along, n in zip(numbers[:2], self._shape[:2], strict=True))
            self._weights.append(weights[..., number][np.ix_(*kept)])
        on_sites = self.stencil(sites, SplineStencil)
        self.replaced = self.layers(on_sites, on_sites.spread(site_charges))

    def holds(self, x: Array) -> bool:
        return bool(((x > self._low) & (x < self._high)).all())

    def stencil(self, x: Array, kind: type[SplineStencil]) -> SplineStencil:
        return kind(self._shape, _ORDER, (x - self._low) / self.spacing)

    def layers(self, stencil: SplineStencil, grid: Array) -> Array:
        """A stencil's `grid` as the amplitudes (w, a, b) of the waves along z, at each x and y."""
        layers: Array = self._bases[2][:, stencil.planes] @ grid.reshape(-1, grid.shape[2]).T
        return layers.reshape(-1, *grid.shape[:2])

    def grid(self, stencil: SplineStencil, layers: Array) -> Array:
        """The reverse of `layers`."""
        grid: Array = layers.reshape(len(layers), -1).T @ self._bases[2][:, stencil.planes]
        return grid.reshape(*layers.shape[1:], -1)

    def potential_of(self, charge: Array) -> Array:
        """The layers of the potential, from those of the `charge`. Each is small enough for the cache."""
        potential = np.empty_like(charge)
        for layer, weights, out in zip(charge, self._weights, potential, strict=True):
            x = self._bases[0][: weights.shape[0]]
            y = self._bases[1][: weights.shape[1]]
            out[:] = x.T @ (weights * (x @ layer @ y.T)) @ y
        return potential


class OpenMeshSum:
    """The energy of δρ for the `charges` (n,) at `x` (n, 3), less each one's own, as a `Contribution`.

    A mesh has no dense Hessian, so one mesh of a cluster is given an `add_hessian` for them all.
    """

    def __init__(
        self,
        mesh: OpenMesh,
        charges: Array,
        x: Array,
        stencil: type[SplineStencil],
        add_hessian: Callable[[Array], None] | None,
    ) -> None:
        self._mesh = mesh
        self._stencil = mesh.stencil(x, stencil)
        self._add_hessian = add_hessian
        self._per_step = charges[:, None] / mesh.spacing
        charge = mesh.layers(self._stencil, self._stencil.spread(charges)) - mesh.replaced
        potential = mesh.potential_of(charge)
        own, _ = constant_energies(mesh.potential, charges, mesh.alpha, volume=1.0)
        self.energy = float(np.vdot(charge, potential)) / 2 + own
        self._potential = mesh.grid(self._stencil, potential)
        self.gradient: Array = self._per_step * self._stencil.gather(self._potential)

    def add_hessian(self, hessian: Array) -> None:
        if self._add_hessian:
            self._add_hessian(hessian)

    def operator(self) -> Operator:
        mesh = self._mesh
        stencil = self._stencil
        per_step = self._per_step
        curvature = stencil.curvature(self._potential) / mesh.spacing

        def product(v: Array) -> Array:
            charge = mesh.layers(stencil, stencil.spread_dipoles(per_step * v))
            slopes = stencil.gather(mesh.grid(stencil, mesh.potential_of(charge)))
            return np.asarray(per_step * (slopes + np.einsum("iab,ib->ia", curvature, v)))

        return product
