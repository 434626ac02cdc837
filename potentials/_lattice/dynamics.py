"""The force constants of a perfect crystal in reciprocal space.

Φ(k)ᵢⱼ = Σ_L Φ(i0, jL) exp(2πi k·L), with k in reciprocal cell vectors and shells as particles.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from ..._base.crystals import integer_triples
from .._model.forms import Array
from .._sums.arrays import COLUMN, ROW, VOIGT, Complex, Indices
from .._sums.long_range import LongRange, Split, transform_without_origin
from .._sums.neighbours import partners_within, require_pairs
from .._system.cell_sums import CellSums
from .._system.particles import Particles
from .lattice import Lattice
from .recognition import RecognisedCrystal

_RANGE = 3.0  # Cell lengths summed in real space, which is the cheaper half when there are many k.
_BATCH = 100_000  # Complex numbers in a working array: they stay in the cache.
_BYTES_PER_PAIR = 700  # At the peak: nine numbers with their indices, and a sorted copy.
_MOST_PARTNERS = 300_000  # Of one particle. With so many, a Green's function takes minutes.


def check_range(particles: Particles, volume: float, split: Split | None = None) -> None:
    """Refuse a crystal of `volume` Å³ whose force constants reach too far to be held or transformed."""
    terms = particles.terms
    radius = max(
        [terms.pair_range(split) if split else terms.cutoff, *(2 * t.reach for t in terms.many_body)]
    )
    partners = partners_within(radius, len(particles) / volume)
    if partners > _MOST_PARTNERS:
        raise ValueError(
            f"With a cutoff of {radius:.3g} Å each ion of this crystal meets about {partners:.1e} cores and "
            f"shells, and its phonons can be summed over {_MOST_PARTNERS:,} at most; use a shorter cutoff."
        )
    if split:
        require_pairs(len(particles) * partners / 2, radius, _BYTES_PER_PAIR)


class SmoothField:
    """The smooth part of a long-range potential in a `cell`, as the waves K = k + G up to `wavenumber`."""

    def __init__(self, cell: Array, potential: LongRange, alpha: float, wavenumber: float) -> None:
        self._potential, self._alpha, self._volume = potential, alpha, abs(float(np.linalg.det(cell)))
        self._basis = 2 * np.pi * np.linalg.inv(cell).T
        # One set of G serves every k in [−½, ½]³, which keeps Φ(k) smooth and the sum rule exact.
        reach = np.floor(wavenumber * np.linalg.norm(cell, axis=1) / (2 * np.pi) + 0.5).astype(int)
        g = integer_triples(reach) @ self._basis
        length = np.linalg.norm(g, axis=1)
        extent = np.abs(g @ self._basis.T).sum(axis=1) / 2  # |G| times the zone's extent along G
        self.g: Array = g[length**2 - extent <= wavenumber * length]

    def waves(self, k: Array) -> tuple[Array, Array]:
        """K (m, G, 3) for k (m, 3), and the Fourier coefficients ŵ/V (m, G); that of K = 0 is left out."""
        vectors = (k @ self._basis)[:, None] + self.g
        squares = np.einsum("mga,mga->mg", vectors, vectors)
        return vectors, transform_without_origin(self._potential, squares, self._alpha)[0] / self._volume

    def phases(self, k: Array, x: Array) -> tuple[Complex, Complex]:
        """The two factors of exp(iK·x) for x (n, 3): (m, n) from k and (n, G) from G."""
        return np.exp(1j * (k @ self._basis @ x.T)), np.exp(1j * (x @ self.g.T))

    def couplings(self, k: Array, charges: Array, x: Array) -> Complex:
        """(m, 3n, 3n) Σ_G qᵢqⱼ (ŵ/V) K Kᵀ exp(iK·(xᵢ − xⱼ)), for `charges` (n,) at `x` (n, 3)."""
        vectors, coefficients = self.waves(k)
        of_k, of_g = self.phases(k, x)
        by_axis = vectors.transpose(0, 2, 1)
        weights = (coefficients[:, None] * by_axis[:, ROW] * by_axis[:, COLUMN]).reshape(6 * len(k), -1)
        outer, conjugates = of_k * charges, np.ascontiguousarray(of_g.conj().T)
        result = np.empty((len(k), len(x), 3, len(x), 3), complex)
        for i, phases in enumerate(of_g):
            # The weights are real, so they multiply real and imaginary parts side by side.
            sums = (weights @ (phases[:, None] * conjugates).view(float)).view(complex).reshape(len(k), 6, -1)
            sums *= (outer[:, i, None] * outer.conj())[:, None]
            result[:, i] = sums[:, VOIGT].swapaxes(2, 3)
        return result.reshape(len(k), x.size, x.size)


class DynamicalMatrices:
    """Φ(k) in eV/Å² of `particles` at `x` (n, 3) in a compact `cell`, by the Ewald sum of a `split`."""

    def __init__(self, particles: Particles, x: Array, cell: Array, split: Split) -> None:
        self.size, self._x = x.size, x
        self._fields = [
            (SmoothField(cell, potential, split.alpha, split.wavenumber), particles.charges_in(potential))
            for potential in particles.terms.long_range
        ]
        check_range(particles, abs(float(np.linalg.det(cell))), split)
        i, j, cells, blocks = _force_constants(particles, x, cell, split)
        reach = np.abs(cells).max(axis=0, initial=0)
        used, column = np.unique(np.ravel_multi_index((cells + reach).T, 2 * reach + 1), return_inverse=True)
        self._cells = integer_triples(reach)[used]
        axes = np.arange(3)
        entry = (3 * i[:, None, None] + axes[:, None]) * self.size + 3 * j[:, None, None] + axes
        # Each block once, as a map from the phases of the cells to the entries of Φ.
        places = entry.ravel(), column.repeat(9)
        self._from_phases = csr_array((blocks.ravel(), places), shape=(self.size**2, len(used)))
        # A uniform translation costs nothing, which fixes each particle's own block.
        gamma = np.zeros((1, 3))
        self._own = -self._couplings(gamma, self._listed(gamma)).real.reshape(len(x), 3, -1, 3).sum(axis=2)

    def _listed(self, k: Array) -> Complex:
        """(m, 9n²) Σ_L Φ(i0, jL) exp(2πi k·L) over the listed blocks, which lack their transposes."""
        # One factor for each axis needs few exponentials.
        reach = np.abs(self._cells).max(initial=0)
        factors = np.exp(2j * np.pi * np.arange(-reach, reach + 1)[:, None] * k.T[:, None])
        phases, *others = (factors[axis].take(self._cells[:, axis] + reach, axis=0) for axis in range(3))
        for other in others:
            phases *= other
        return np.asarray((self._from_phases @ phases.view(float)).view(complex).T)

    def _couplings(self, k: Array, listed: Complex) -> Complex:
        """Φ(k) but for a constant block of each particle with itself."""
        half = listed.reshape(len(k), self.size, self.size)
        matrices: Complex = np.ascontiguousarray(half + half.conj().transpose(0, 2, 1))
        for field, charges in self._fields:
            matrices += field.couplings(k, charges, self._x)
        return matrices

    def of_supercell(self, crystal: RecognisedCrystal) -> Complex:
        """Φ (waves, 3n, 3n) at all the `wave_vectors` of a crystal, by one transform over its cells."""
        by_cell = np.zeros((math.prod(crystal.shape), self.size**2))
        np.add.at(by_cell, crystal.cell_index(-self._cells), self._from_phases.T.toarray())
        batches = self.matrices(crystal.wave_vectors(), crystal.transform.forward(by_cell))
        return np.concatenate([batch for _, batch in batches])

    def matrices(self, k: Array, listed: Complex | None = None) -> Iterator[tuple[slice, Complex]]:
        """Yield batches of the wave vectors k (m, 3), each within ±½, with their Φ (batch, 3n, 3n)."""
        widths = [self.size**2, len(self._cells), *(6 * len(field.g) for field, _ in self._fields)]
        step = max(_BATCH // max(widths), 1)
        index = np.arange(self.size).reshape(-1, 3)
        for start in range(0, len(k), step):
            batch = slice(start, start + step)
            matrices = self._couplings(k[batch], self._listed(k[batch]) if listed is None else listed[batch])
            matrices[:, index[:, :, None], index[:, None]] += self._own
            yield batch, matrices


def _force_constants(
    particles: Particles, x: Array, cell: Array, split: Split
) -> tuple[Indices, Indices, Indices, Array]:
    """The blocks Φ(i0, jL) of all sums of finite range, as i (p,), j (p,), L (p, 3) and (p, 3, 3)."""
    batches = [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3), int), np.zeros((0, 3, 3)))]
    for total in CellSums(particles, np.ones(3, bool)).at(x, cell, split, "numpy", skin=0.0):
        cell_of = np.rint((total.x - x[total.source]) @ np.linalg.inv(cell)).astype(int)
        for i, j, blocks in total.force_constants():
            batches.append((total.source[i], total.source[j], cell_of[j] - cell_of[i], blocks))
    i, j, cells, blocks = map(np.concatenate, zip(*batches, strict=True))
    return i, j, cells, blocks


class LatticeDynamics(DynamicalMatrices):
    """Φ(k) of a `lattice`, to the accuracy that its harmonic response needs."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        split = lattice.split(_RANGE * np.cbrt(lattice.volume))
        super().__init__(lattice.particles, lattice.x, lattice.cell, split)


def soft_mode(dynamics: LatticeDynamics) -> tuple[Array, float] | None:
    """The wave vector (3,) and curvature in eV/Å² of the most unstable mode away from Γ, if there is one.

    The mesh holds the zone's faces and corners, and waves up to 28 Å long.
    """
    shape = np.array([1 if h > 28 else 2 * int(np.ceil(14 / h)) for h in dynamics.lattice.heights])
    steps = np.indices(shape.tolist()).reshape(3, -1)
    # Φ(−k) is the conjugate of Φ(k).
    mirror = np.ravel_multi_index(tuple(-steps % shape[:, None]), tuple(shape))
    k = (steps.T / shape)[np.arange(len(mirror)) <= mirror][1:]
    k -= np.rint(k)
    lowest = np.zeros(len(k))
    for batch, matrices in dynamics.matrices(k):
        try:
            np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            lowest[batch] = np.linalg.eigvalsh(matrices)[:, 0]
    return (k[lowest.argmin()], float(lowest.min())) if lowest.min(initial=0.0) < -1e-9 else None
