"""The smooth part of a long-range potential, summed wave by wave.

E = (1/2V) Σ ŵ(k²) |S(k)|² − ½ smooth(0) Σq², with the structure factor S = Σ q exp(ik·x).
"""

from collections.abc import Iterator

import numpy as np

from ..._base import require_memory, threads_for
from .._model.forms import Array
from .arrays import COLUMN, ROW, VOIGT, Complex, Operator, add_diagonal
from .long_range import LongRange, Split, constant_energies

_BATCH = 2_000_000  # Phase factors held at once.
_BYTES_PER_WAVE = 800  # For each wave of one octant, at the peak.
_FEWEST_WAVES = 256  # In a batch. With fewer, its matrix products would be slow.


def _harmonics(angles: Array, limit: float) -> Complex:
    """(2·limit + 1, n) exp(i·m·angles) for m from −limit to limit."""
    return np.exp(1j * np.outer(np.arange(-limit, limit + 1), angles))


class Waves:
    """One of each k and −k of the reciprocal lattice of `cell`, within the cutoff of a `split`.

    Attributes:
        k: (K, 3) in 1/Å, which is (`indices` − `limits`) @ `basis`.
        weights: (K,) ŵ/V, with which E = Σ weights·|S|². `slopes` and `curvatures` are its derivatives in k².
    """

    def __init__(self, cell: Array, split: Split, potential: LongRange) -> None:
        self.potential = potential
        self.alpha = split.alpha
        self.volume = abs(float(np.linalg.det(cell)))
        self.basis = 2 * np.pi * np.linalg.inv(cell).T
        self.limits = np.floor(split.wavenumber * np.linalg.norm(cell, axis=1) / (2 * np.pi))
        require_memory(
            _BYTES_PER_WAVE * np.prod(self.limits + 1), "The Ewald sum", "use a less elongated cell"
        )
        shape = (2 * self.limits + 1).astype(int)
        # In this order −k mirrors k about the middle.
        indices = np.column_stack(np.unravel_index(np.arange(shape.prod() // 2), shape))
        k = (indices - self.limits) @ self.basis
        squares = np.einsum("ka,ka->k", k, k)
        inside = squares < split.wavenumber**2
        self.indices = indices[inside]
        self.k = k[inside]
        transform = potential.transform(squares[inside], split.alpha)
        self.weights, self.slopes, self.curvatures = (array / self.volume for array in transform)

    def phases(self, x: Array) -> Iterator[tuple[slice, Complex]]:
        """Yield batches of waves with their (waves, n) factors exp(ik·x): one factor from each axis."""
        first, second, third = map(_harmonics, self.basis @ x.T, self.limits)
        step = max(_BATCH // len(x), _FEWEST_WAVES)
        for start in range(0, len(self.k), step):
            batch = slice(start, start + step)
            a, b, c = self.indices[batch].T
            phases = first[a]
            phases *= second[b]
            phases *= third[c]
            yield batch, phases


class WaveSum:
    """The energy E of `charges` (n,) at `x` (n, 3), as a `CellContribution`."""

    def __init__(self, waves: Waves, charges: Array, x: Array) -> None:
        self._waves = waves
        self._q = charges
        self._x = x
        self._kept = list(waves.phases(x)) if len(waves.k) * len(x) <= _BATCH else None
        self._weighted_k = waves.k * waves.weights[:, None]
        self._structure = np.empty(len(waves.k), complex)
        self.gradient = np.zeros((len(x), 3))
        for batch, phases in self._phases():
            self._structure[batch] = phases @ charges
            self.gradient -= self._at_particles(phases, self._weighted_k[batch], self._structure[batch]).imag
        self._intensities = np.abs(self._structure) ** 2
        own, uniform = constant_energies(waves.potential, charges, waves.alpha, waves.volume)
        self._over_volume = float(waves.weights @ self._intensities) + uniform  # All that goes as 1/V.
        self.energy = self._over_volume + own

    def _phases(self) -> Iterator[tuple[slice, Complex]]:
        return self._waves.phases(self._x) if self._kept is None else iter(self._kept)

    def _at_particles(self, phases: Complex, factors: Array, amplitudes: Complex) -> Complex:
        """(n, c) sums 2qᵢ Σ f·conj(A)·exp(ik·xᵢ), for factors f (waves, c) and amplitudes A (waves,)."""
        return np.asarray(2 * self._q * ((factors.T * amplitudes.conj()) @ phases)).T

    def _stretching(self) -> Array:
        """(3, 3) dE/de at constant volume. A strain leaves S as it is, and changes k² by −2k·e·k."""
        k = self._waves.k
        return np.asarray(-2 * (k.T * (self._waves.slopes * self._intensities)) @ k)

    def virial(self) -> Array:
        return self._stretching() - self._over_volume * np.eye(3)

    def _own_blocks(self) -> Array:
        """(n, 3, 3) the charge of each particle times the second derivative of the potential there."""
        factors = self._weighted_k[:, ROW] * self._waves.k[:, COLUMN]
        total = np.zeros((len(self._x), 6))
        for batch, phases in self._phases():
            total -= self._at_particles(phases, factors[batch], self._structure[batch]).real
        return total[:, VOIGT]

    def add_hessian(self, hessian: Array) -> None:
        """The block of i and j is 2qᵢqⱼ Σ w·k kᵀ cos(k·(xᵢ − xⱼ)), with that cosine expanded."""
        for batch, phases in self._phases():
            cos_and_sin = self._q * np.vstack([phases.real, phases.imag])
            for a, b in zip(ROW, COLUMN, strict=True):
                weights = 2 * self._weighted_k[batch, a] * self._waves.k[batch, b]
                with threads_for(len(self._x)):
                    block = (cos_and_sin.T * np.tile(weights, 2)) @ cos_and_sin
                hessian[a::3, b::3] += block
                if a != b:
                    hessian[b::3, a::3] += block
        add_diagonal(hessian, self._own_blocks())

    def operator(self) -> Operator:
        own_blocks = self._own_blocks()

        def product(v: Array) -> Array:
            result: Array = np.einsum("iab,ib->ia", own_blocks, v)
            dipoles = (self._q[:, None] * v).astype(complex)
            for batch, phases in self._phases():
                amplitudes = np.einsum("ka,ka->k", phases @ dipoles, self._waves.k[batch])
                result += self._at_particles(phases, self._weighted_k[batch], amplitudes).real
            return result

        return product

    def strain_blocks(self) -> tuple[Array, Array]:
        """Only the weights ŵ(k²)/V change with the strain, through k² = |(I + e)⁻ᵀk|² and V."""
        waves = self._waves
        identity = np.eye(3)
        kk = waves.k[:, ROW] * waves.k[:, COLUMN]
        dw_de = -2 * waves.slopes[:, None] * kk - waves.weights[:, None] * identity[ROW, COLUMN]
        mixed = np.zeros((len(self._x), 18))
        for batch, phases in self._phases():
            factors = (waves.k[batch, :, None] * dw_de[batch, None, :]).reshape(-1, 18)
            mixed -= self._at_particles(phases, factors, self._structure[batch]).imag

        strain = (4 * (kk.T * (waves.curvatures * self._intensities)) @ kk)[VOIGT][:, :, VOIGT]
        stretching = self._stretching()
        # Two terms from k² and 1/V changing together, and three from k² to second order.
        for subscripts in ("ab,cd", "cd,ab", "ad,bc", "cb,da", "ac,bd"):
            strain -= np.einsum(f"{subscripts}->abcd", stretching, identity)
        for subscripts in ("ab,cd", "ad,bc"):  # 1/V to second order.
            strain += self._over_volume * np.einsum(f"{subscripts}->abcd", identity, identity)
        return mixed.reshape(-1, 3, 6)[:, :, VOIGT], strain


def in_waves(waves: Waves, factors: Complex, x: Array) -> Array:
    """(n, c) sums Re Σ factor·exp(ik·x) over the waves, for `factors` (c, K) and `x` (n, 3)."""
    sums = np.zeros((len(factors), len(x)))
    for batch, phases in waves.phases(x):
        sums += (factors[:, batch] @ phases).real
    return sums.T
