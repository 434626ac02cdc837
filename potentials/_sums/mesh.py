"""The reciprocal sum of a large cell, by smooth particle-mesh Ewald (Essmann et al., 1995)."""

import math
from collections.abc import Callable

import numpy as np

from ..._base import require_memory
from .._model.forms import Array
from .arrays import Complex, Indices, Operator
from .long_range import LongRange, Split, constant_energies, transform_without_origin
from .stencil import HIGHEST_ORDER, SplineStencil, spline_power

# Found by measuring, so that a mesh's error in the forces stays within the accuracy asked for.
_DECAY_PER_ORDER, _LOWEST_ORDER = 1.85, 5
_TOLERATED_SLOPE, _TOLERATED_OFFSET = 1.06, 0.5
_BYTES_PER_POINT = 150


def _order_and_resolution(split: Split) -> tuple[int, float]:
    """The order of the splines, and the grid's wavenumber G in 1/Å, for aliases within the split's error.

    A wave k = 2αu has the weight exp(−u²), and an alias whose force is (k/(G − k))^(order − 1) of its own.
    G keeps their product below exp(−tolerated) for every k.
    """
    decay = (split.wavenumber / (2 * split.alpha)) ** 2  # The last wave has the weight exp(−decay).
    order = min(max(round(decay / _DECAY_PER_ORDER), _LOWEST_ORDER), HIGHEST_ORDER)
    tolerated = _TOLERATED_SLOPE * decay - _TOLERATED_OFFSET
    u = np.linspace(0.0, math.sqrt(decay), 50)
    resolutions = 2 * split.alpha * u * (1 + np.exp((tolerated - u * u) / (order - 1)))
    return order, float(resolutions.max())


class PeriodicMesh:
    """A grid on `cell`, with errors as large as those of the `Waves` of the same `split`.

    Only the waves within the cutoff are wanted, a seventh of the grid's. A matrix product along each
    axis gives just those, for a grid of any size, and folds a stencil's repeated planes as it does so. For
    2,591 atoms of zirconia it also takes a fifth less time than an FFT.

    Attributes:
        to_grid: (3, 3) takes positions in Å to grid units.
    """

    def __init__(self, cell: Array, split: Split, potential: LongRange) -> None:
        self.potential = potential
        self.alpha = split.alpha
        self.volume = abs(float(np.linalg.det(cell)))
        self.order, resolution = _order_and_resolution(split)
        lengths = np.linalg.norm(cell, axis=1) / (2 * np.pi)
        counts = np.ceil(resolution * lengths)
        limits = (split.wavenumber * lengths).astype(int)
        require_memory(
            _BYTES_PER_POINT * counts.prod(), "The Ewald mesh", "use a smaller cell or a looser accuracy"
        )
        self.shape = tuple(np.maximum(counts.astype(int), 2 * limits + 1).tolist())
        self.to_grid: Array = np.linalg.inv(cell) * self.shape

        # Each wave's change of phase from one grid point to the next, along each axis.
        angles = [2 * np.pi * np.arange(-m, m + 1) / n for m, n in zip(limits, self.shape, strict=True)]
        angles[2] = angles[2][limits[2] :]  # The grid is real, so these stand for their opposites too.
        self._phases = [
            np.exp(-1j * np.outer(np.arange(n), t)) for t, n in zip(angles, self.shape, strict=True)
        ]
        self._angles = np.ix_(*angles)
        a, b, c = self._angles
        squares = np.add.reduce([(a * row[0] + b * row[1] + c * row[2]) ** 2 for row in self.to_grid])
        # With the very waves of `Waves`, a supercell's energy is its unit cell's up to the aliases.
        scale = (squares < split.wavenumber**2) / self.volume
        scale[:, :, 0] /= 2  # This plane holds both k and −k.
        for t in self._angles:
            scale /= spline_power(t / (2 * np.pi), self.order)
        transform, slopes, _ = transform_without_origin(potential, squares, split.alpha)
        self._weights = scale * transform
        self._slopes = scale * slopes

    def structure_factors(self, grid: Array, planes: Indices) -> Complex:
        """S(k) of the charges on a grid whose last axis holds the given `planes`."""
        x, y, z = self._phases
        along_z = (grid.reshape(-1, len(planes)) @ z[planes].view(float)).view(complex)
        along_yz = y.T @ along_z.reshape(len(x), len(y), -1)
        return np.asarray(x.T @ along_yz.reshape(len(x), -1)).reshape(self._weights.shape)

    def potential_grid(self, structure: Complex, planes: Indices) -> Array:
        """The potential on such a grid, from the structure factors."""
        x, y, z = self._phases
        along_x = 2 * x.conj() @ (self._weights * structure).reshape(len(structure), -1)
        along_xy = y.conj() @ along_x.reshape(len(x), *structure.shape[1:])
        grid: Array = along_xy.view(float).reshape(len(x) * len(y), -1) @ z[planes].view(float).T
        return grid.reshape(len(x), len(y), -1)

    def energy(self, structure: Complex) -> float:
        """The sum over all waves but k = 0, in eV."""
        return float(np.sum(self._weights * (structure.real**2 + structure.imag**2)))

    def stretching(self, structure: Complex) -> Array:
        """(3, 3) dE/de at constant volume."""
        weights = -2 * self._slopes * (structure.real**2 + structure.imag**2)
        moments = np.array([[np.sum(weights * (a * b)) for a in self._angles] for b in self._angles])
        return np.asarray(self.to_grid @ moments @ self.to_grid.T)


class MeshSum:
    """What `WaveSum` gives, but for the dense blocks, in a time that grows nearly as n.

    The grid exerts a net force of the size of its error, which is taken out.
    """

    def __init__(
        self,
        mesh: PeriodicMesh,
        charges: Array,
        x: Array,
        stencil: Callable[[tuple[int, ...], int, Array], SplineStencil],
    ) -> None:
        self._mesh = mesh
        self._q = charges
        self._stencil = stencil(mesh.shape, mesh.order, x @ mesh.to_grid)
        self._structure = mesh.structure_factors(self._stencil.spread(charges), self._stencil.planes)
        own, uniform = constant_energies(mesh.potential, charges, mesh.alpha, mesh.volume)
        self._over_volume = mesh.energy(self._structure) + uniform
        self.energy = self._over_volume + own
        self.gradient = self._to_particles(self._stencil.gather(self._potential(self._structure)))

    def _potential(self, structure: Complex) -> Array:
        return self._mesh.potential_grid(structure, self._stencil.planes)

    def _to_particles(self, slopes: Array) -> Array:
        gradient = self._q[:, None] * slopes @ self._mesh.to_grid.T
        return np.asarray(gradient - gradient.mean(axis=0))

    def virial(self) -> Array:
        return self._mesh.stretching(self._structure) - self._over_volume * np.eye(3)

    def operator(self) -> Operator:
        mesh = self._mesh
        stencil = self._stencil
        curvature = stencil.curvature(self._potential(self._structure))

        def product(v: Array) -> Array:
            moves = (v - v.mean(axis=0)) @ mesh.to_grid
            dipoles = stencil.spread_dipoles(self._q[:, None] * moves)
            change = self._potential(mesh.structure_factors(dipoles, stencil.planes))
            return self._to_particles(stencil.gather(change) + np.einsum("iab,ib->ia", curvature, moves))

        return product
