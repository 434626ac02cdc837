"""The reciprocal sum of a large cell, by smooth particle-mesh Ewald (Essmann et al., 1995)."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from .._forms import Array
from .assembler import Operator
from .ewald import Complex, Split, Waves, WaveSum, constant_terms
from .memory import require_memory
from .particles import COULOMB
from .stencil import Stencil, spline_weights

PRODUCT_ERROR = 1e-3  # eV/Å², a bound on the error of a curvature from the coarse grid.
_PRODUCT_DECAY = 12.5


class Mesh:
    """A grid on `cell` whose errors are of the size of an Ewald sum's that is cut off at exp(−`decay`)."""

    def __init__(self, cell: Array, alpha: float, decay: float) -> None:
        self.alpha, self.volume = alpha, abs(float(np.linalg.det(cell)))
        self.order = min(max(2 * round(decay / 3.5), 4), 14)
        # On a grid of wavenumber G, a wave k has an alias whose force is (k/(G − k))^(order − 1) of its own.
        u = np.linspace(0.0, math.sqrt(decay), 50)
        wavenumber = np.max(2 * alpha * u * (1 + np.exp((decay - u * u) / (self.order - 1))))
        counts = np.ceil(wavenumber * np.linalg.norm(cell, axis=1) / (2 * np.pi) + 0.5)
        require_memory(150 * counts.prod(), "The Ewald mesh", "use a smaller cell or a looser accuracy")
        self.shape = tuple(fft.next_fast_len(int(count), real=axis == 2) for axis, count in enumerate(counts))
        self.to_grid: Array = np.linalg.inv(cell) * self.shape

        frequencies = fft.fftfreq(self.shape[0]), fft.fftfreq(self.shape[1]), fft.rfftfreq(self.shape[2])
        self._angles = np.ix_(*(2 * np.pi * f for f in frequencies))
        squares = self._squares()
        self.influence: Array = (
            4 * np.pi * COULOMB / self.volume * np.exp(-squares / (4 * alpha**2)) / squares
        )
        for angle in self._angles:
            # Dividing by the splines' whole power, aliases included, leaves the energy without bias.
            power = sum(np.sinc(angle / (2 * np.pi) + alias) ** (2 * self.order) for alias in range(-3, 4))
            # The sign of the highest frequency is ambiguous, and on oblique axes k² depends on it.
            self.influence *= (np.abs(angle) < np.pi * (1 - 1e-9)) / power

    def _squares(self) -> Array:
        """k² on the half grid of a real transform; infinite at k = 0, which the sum leaves out."""
        metric, (a, b, c) = self.to_grid.T @ self.to_grid, self._angles
        squares: Array = metric[0, 0] * a * a + 2 * metric[0, 1] * a * b + metric[1, 1] * b * b
        squares = squares + (2 * metric[0, 2] * a + 2 * metric[1, 2] * b + metric[2, 2] * c) * c
        squares[0, 0, 0] = np.inf
        return squares

    def potential(self, spectrum: Complex) -> Array:
        """The potential on the grid, from the transform of the charges on it."""
        return np.asarray(fft.irfftn(spectrum * self.influence, self.shape, norm="forward", overwrite_x=True))

    def energies(self, spectrum: Complex) -> Array:
        """The energy of each wave of the half grid together with its opposite."""
        energies: Array = self.influence * (spectrum.real**2 + spectrum.imag**2)
        energies[:, :, 0] /= 2
        return energies

    def virial(self, spectrum: Complex) -> Array:
        energies = self.energies(spectrum)
        weights = 2 * energies * (1 / (4 * self.alpha**2) + 1 / self._squares())
        moments = np.array([[np.sum(weights * (a * b)) for a in self._angles] for b in self._angles])
        return np.asarray(self.to_grid @ moments @ self.to_grid.T - energies.sum() * np.eye(3))


class Meshes:
    """The grids of one cell. Hessian products only steer and verify, so a coarser one serves for them."""

    def __init__(self, cell: Array, split: Split) -> None:
        self.cell, self.split = cell, split
        self._decay = (split.alpha * split.cutoff) ** 2
        self.fine = Mesh(cell, split.alpha, self._decay)

    @cached_property
    def coarse(self) -> Mesh:
        return Mesh(self.cell, self.split.alpha, min(self._decay, _PRODUCT_DECAY))


class MeshSum:
    """What `WaveSum` gives, in a time that grows as n log n. The dense blocks are still `WaveSum`'s."""

    def __init__(self, meshes: Meshes, charges: Array, x: Array, compiled: bool) -> None:
        self._meshes, self._q, self._x, self._stencil = meshes, charges, x, Stencil
        if compiled:
            from .compiled import CompiledStencil

            self._stencil = CompiledStencil
        mesh = meshes.fine
        points, weights = spline_weights((x @ mesh.to_grid).T, mesh.shape, mesh.order, 2)
        stencil = self._stencil(mesh.shape, points, *weights)
        self._spectrum = fft.rfftn(stencil.spread(charges))
        self_energy, self._background = constant_terms(charges, mesh.alpha, mesh.volume)
        self.energy = float(mesh.energies(self._spectrum).sum()) + self_energy + self._background
        self.gradient: Array = (
            charges[:, None] * stencil.gather(mesh.potential(self._spectrum)) @ mesh.to_grid.T
        )
        self.gradient -= self.gradient.mean(axis=0)  # The grid exerts a net force, of the size of its error.

    def virial(self) -> Array:
        return self._meshes.fine.virial(self._spectrum) - self._background * np.eye(3)

    def operator(self) -> Operator:
        mesh, q = self._meshes.coarse, self._q[:, None]
        points, (value, slope, bend) = spline_weights((self._x @ mesh.to_grid).T, mesh.shape, mesh.order, 3)
        stencil = self._stencil(mesh.shape, points, value, slope)
        potential = mesh.potential(fft.rfftn(stencil.spread(self._q)))
        curvature = np.empty((len(q), 3, 3))
        for axis, chosen in enumerate(np.eye(3, dtype=bool)[:, :, None, None]):
            differentiated = np.where(chosen, slope, value), np.where(chosen, bend, slope)
            curvature[:, axis] = self._stencil(mesh.shape, points, *differentiated).gather(potential)

        def product(v: Array) -> Array:
            moves = v @ mesh.to_grid
            field = stencil.gather(mesh.potential(fft.rfftn(stencil.spread(dipoles=q * moves))))
            return np.asarray(q * (field + np.einsum("iab,ib->ia", curvature, moves)) @ mesh.to_grid.T)

        return product

    @cached_property
    def _by_waves(self) -> WaveSum:
        return WaveSum(Waves(self._meshes.cell, self._meshes.split), self._q, self._x)

    def add_hessian(self, hessian: Array) -> None:
        self._by_waves.add_hessian(hessian)

    def strain_blocks(self) -> tuple[Array, Array]:
        return self._by_waves.strain_blocks()
