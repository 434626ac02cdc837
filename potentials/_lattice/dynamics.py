"""The force constants of a perfect crystal in reciprocal space.

Φ(k)ᵢⱼ = Σ_L Φ(i0, jL) exp(2πi k·L), with k in reciprocal cell vectors and shells as particles. It is a sum in
real space over the terms of finite range, and one over waves for the smooth part of each long-range term.
"""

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
from .cell_transform import grid_points, to_waves
from .lattice import Lattice, distinct_rows
from .recognition import RecognisedCrystal

_REAL_SPACE_CELLS = 3.0  # Cell lengths summed in real space, which is the cheaper half when there are many k.
_BATCH = 100_000  # Complex numbers in a working array: they stay in the cache.
_BYTES_PER_PAIR = 700  # At the peak: nine numbers with their indices, and a sorted copy.
_MOST_PARTNERS = 300_000  # Of one particle. With so many, a Green's function takes minutes.
_LONGEST_WAVE = 28.0  # Å, in the search for a soft mode. The elastic constants speak for longer ones.
_ROUND_OFF = 1e-9  # eV/Å². A curvature must be more negative than this to be unstable.


def check_range(particles: Particles, volume: float, split: Split | None = None) -> None:
    """Refuse a crystal of `volume` Å³ whose force constants reach too far to be held or transformed."""
    terms = particles.terms
    pair_range = terms.pair_range(split) if split else terms.cutoff
    # A many-body term couples two neighbours of one ion, which may lie on opposite sides of it.
    radius = max([pair_range, *(2 * term.reach for term in terms.many_body)])
    partners = partners_within(radius, len(particles) / volume)
    if partners > _MOST_PARTNERS:
        raise ValueError(
            f"With a cutoff of {radius:.3g} Å each ion of this crystal meets about {partners:.1e} cores and "
            f"shells, and its phonons can be summed over {_MOST_PARTNERS:,} at most; use a shorter cutoff."
        )
    if split:
        require_pairs(len(particles) * partners / 2, radius, _BYTES_PER_PAIR)


class SmoothField:
    """The smooth part w of a long-range `potential` in a `cell`, as the waves K = k + G up to `wavenumber`.

    Attributes:
        g: (G, 3) the reciprocal lattice vectors in Å⁻¹.
    """

    def __init__(self, cell: Array, potential: LongRange, alpha: float, wavenumber: float) -> None:
        self._potential = potential
        self._alpha = alpha
        self._volume = abs(float(np.linalg.det(cell)))
        self._reciprocal = 2 * np.pi * np.linalg.inv(cell).T
        # One set of G serves every k in [−½, ½]³, which keeps Φ(k) smooth and the sum rule exact.
        reach = np.floor(wavenumber * np.linalg.norm(cell, axis=1) / (2 * np.pi) + 0.5).astype(int)
        g = integer_triples(reach) @ self._reciprocal
        length = np.linalg.norm(g, axis=1)
        extent = np.abs(g @ self._reciprocal.T).sum(axis=1) / 2  # |G| times the zone's extent along G.
        self.g: Array = g[length**2 - extent <= wavenumber * length]

    def _waves(self, k: Array) -> tuple[Array, Array]:
        """K (m, G, 3) for k (m, 3), and the Fourier coefficients ŵ/V (m, G); that of K = 0 is left out."""
        vectors = (k @ self._reciprocal)[:, None] + self.g
        squares = np.einsum("mga,mga->mg", vectors, vectors)
        return vectors, transform_without_origin(self._potential, squares, self._alpha)[0] / self._volume

    def _phases(self, k: Array, x: Array) -> tuple[Complex, Complex]:
        """The two factors of exp(iK·x) for x (n, 3): (m, n) from k, and (G, n) from G."""
        return np.exp(1j * (k @ self._reciprocal @ x.T)), np.exp(1j * (self.g @ x.T))

    def couplings(self, k: Array, charges: Array, x: Array) -> Complex:
        """(m, 3n, 3n) Σ_G qᵢqⱼ (ŵ/V) K Kᵀ exp(iK·(xᵢ − xⱼ)), for `charges` (n,) at `x` (n, 3)."""
        vectors, coefficients = self._waves(k)
        of_k, of_g = self._phases(k, x)
        charges_of_k = charges * of_k
        # (ŵ/V) K Kᵀ is symmetric, so each k has six rows of weights.
        by_axis = vectors.swapaxes(1, 2)
        weights = (coefficients[:, None] * by_axis[:, ROW] * by_axis[:, COLUMN]).reshape(6 * len(k), -1)
        result = np.empty((len(k), len(x), 3, len(x), 3), complex)
        for i in range(len(x)):
            sums = _real_times_complex(weights, of_g[:, i, None] * of_g.conj()).reshape(len(k), 6, -1)
            sums *= (charges_of_k[:, i, None] * charges_of_k.conj())[:, None]
            result[:, i] = sums[:, VOIGT].swapaxes(2, 3)
        return result.reshape(len(k), x.size, x.size)

    def gradients(self, k: Array, charges: Array, x: Array) -> Complex:
        """(m, 3n) Σ_G qᵢ (ŵ/V) iK exp(iK·xᵢ): what a unit charge at the origin does to those `charges`."""
        vectors, coefficients = self._waves(k)
        of_k, of_g = self._phases(k, x)
        weights = (coefficients[:, None] * vectors.swapaxes(1, 2)).reshape(3 * len(k), -1)
        sums = _real_times_complex(weights, of_g).reshape(len(k), 3, -1).swapaxes(1, 2)
        return np.asarray(1j * (charges * of_k)[..., None] * sums).reshape(len(k), -1)


def _real_times_complex(real: Array | csr_array, values: Complex) -> Complex:
    """The product of two matrices, without making the first complex, which would double the work."""
    side_by_side = np.ascontiguousarray(values).view(float)
    return np.asarray(real @ side_by_side).view(complex)


class DynamicalMatrices:
    """Φ(k) in eV/Å² of `particles` at `x` (n, 3) in a compact `cell`, by the Ewald sum of a `split`.

    Attributes:
        size: 3n, the number of rows of Φ.
    """

    def __init__(self, particles: Particles, x: Array, cell: Array, split: Split) -> None:
        self.size = x.size
        self._x = x
        self._fields = [
            (SmoothField(cell, potential, split.alpha, split.wavenumber), particles.charges_in(potential))
            for potential in particles.terms.long_range
        ]
        check_range(particles, abs(float(np.linalg.det(cell))), split)
        self._cells, self._by_cell = _real_space_constants(particles, x, cell, split)
        # A uniform translation costs nothing, which fixes each particle's own block.
        gamma = np.zeros((1, 3))
        at_gamma = self._couplings(gamma, self._short_range(gamma)).real
        self._own_blocks = -at_gamma.reshape(len(x), 3, len(x), 3).sum(axis=2)

    def matrices(self, k: Array, short_range: Complex | None = None) -> Iterator[tuple[slice, Complex]]:
        """Yield batches of the wave vectors k (m, 3), each within ±½, with their Φ (batch, 3n, 3n).

        `short_range` spares the sums in real space, if they are known.
        """
        widths = [self.size**2, len(self._cells), *(6 * len(field.g) for field, _ in self._fields)]
        batch_size = max(_BATCH // max(widths), 1)
        coordinates = np.arange(self.size).reshape(-1, 3)
        for start in range(0, len(k), batch_size):
            batch = slice(start, start + batch_size)
            sums = self._short_range(k[batch]) if short_range is None else short_range[batch]
            matrices = self._couplings(k[batch], sums)
            matrices[:, coordinates[:, :, None], coordinates[:, None]] += self._own_blocks
            yield batch, matrices

    def at(self, k: Array) -> Complex:
        """Φ (m, 3n, 3n) at any wave vectors k (m, 3), all at once."""
        return np.concatenate([matrices for _, matrices in self.matrices(k - np.rint(k))])

    def of_supercell(self, crystal: RecognisedCrystal) -> Complex:
        """Φ (waves, 3n, 3n) at all the wave vectors of a supercell, by one Fourier transform over its cells.

        With `at`, a defect among 16,000 atoms of iron takes an eighth longer.
        """
        by_cell = np.zeros((*crystal.shape, self.size**2))
        # The transform has the opposite sign in its exponent.
        places = (-self._cells @ crystal.unit_in_steps) % crystal.shape
        np.add.at(by_cell, tuple(places.T), self._by_cell.T.toarray())
        short_range = to_waves(by_cell.reshape(-1, self.size**2), crystal.shape)
        k = crystal.wave_vectors()
        batches = self.matrices(k - np.rint(k), short_range)
        return np.concatenate([matrices for _, matrices in batches])

    def _short_range(self, k: Array) -> Complex:
        """(m, 9n²) Σ_L Φ(0, L) exp(2πi k·L) over the listed pairs."""
        return _real_times_complex(self._by_cell, self._cell_phases(k)).T

    def _couplings(self, k: Array, short_range: Complex) -> Complex:
        """Φ(k) but for a constant block of each particle with itself."""
        # Each pair is listed once, so the conjugate transpose is the other half.
        half = short_range.reshape(len(k), self.size, self.size)
        matrices: Complex = np.ascontiguousarray(half + half.conj().swapaxes(1, 2))
        for field, charges in self._fields:
            matrices += field.couplings(k, charges, self._x)
        return matrices

    def _cell_phases(self, k: Array) -> Complex:
        """(cells, m) exp(2πi k·L), as a product of one factor for each axis.

        That needs few exponentials. With the plain sum, a vacancy in a garnet takes a sixth longer.
        """
        reach = np.abs(self._cells).max(initial=0)
        steps = np.arange(-reach, reach + 1)
        phases = np.ones((len(self._cells), len(k)), complex)
        for axis in range(3):
            factors = np.exp(2j * np.pi * np.outer(steps, k[:, axis]))
            phases *= factors[self._cells[:, axis] + reach]
        return phases


def _real_space_constants(
    particles: Particles, x: Array, cell: Array, split: Split
) -> tuple[Indices, csr_array]:
    """The cells L (c, 3) within range, and the sparse (9n², c) entries of Φ(0, L), with each pair once."""
    inverse = np.linalg.inv(cell)
    row_axes, column_axes = np.indices((3, 3))
    # The home cell is always listed, so that a model without any short-range term needs no care.
    pair_cells = [np.zeros((1, 3), int)]
    entries = [np.zeros((1, 3, 3), int)]
    values = [np.zeros((1, 3, 3))]
    for total in CellSums(particles, np.ones(3, bool)).at(x, cell, split, "numpy", skin=0.0):
        cell_of = np.rint((total.x - x[total.source]) @ inverse).astype(int)
        for i, j, blocks in total.force_constants():
            rows = 3 * total.source[i, None, None] + row_axes
            columns = 3 * total.source[j, None, None] + column_axes
            pair_cells.append(cell_of[j] - cell_of[i])
            entries.append(rows * x.size + columns)
            values.append(blocks)
    cells, place = distinct_rows(np.concatenate(pair_cells))
    places = (np.concatenate(entries).ravel(), place.repeat(9))
    return cells, csr_array((np.concatenate(values).ravel(), places), shape=(x.size**2, len(cells)))


class LatticeDynamics(DynamicalMatrices):
    """Φ(k) of a `lattice`, to the accuracy that its harmonic response needs."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        split = lattice.split(_REAL_SPACE_CELLS * np.cbrt(lattice.volume))
        super().__init__(lattice.particles, lattice.x, lattice.cell, split)


def are_positive_definite(matrices: Complex) -> bool:
    """Whether all of some Hermitian `matrices` (m, 3n, 3n) are."""
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True


def soft_mode(dynamics: LatticeDynamics) -> tuple[Array, float] | None:
    """The wave vector (3,) and curvature in eV/Å² of the most unstable mode away from Γ, if there is one."""
    k = _stability_mesh(dynamics.lattice.heights)
    lowest = np.zeros(len(k))
    for batch, matrices in dynamics.matrices(k):
        # Eigenvalues only where they are needed. That saves a quarter of a garnet's bulk properties.
        if not are_positive_definite(matrices):
            lowest[batch] = np.linalg.eigvalsh(matrices)[:, 0]
    if lowest.min(initial=0.0) < -_ROUND_OFF:
        return k[lowest.argmin()], float(lowest.min())
    return None


def _stability_mesh(heights: Array) -> Array:
    """(m, 3) a mesh without Γ for a cell of these `heights` (3,). Even counts reach the zone's boundary."""
    even_counts = 2 * np.ceil(_LONGEST_WAVE / (2 * heights)).astype(int)
    shape = tuple(np.where(heights > _LONGEST_WAVE, 1, even_counts))
    points = grid_points(shape)
    # Φ(−k) is the conjugate of Φ(k), so the first of each two opposite points will do.
    place = np.arange(len(points))
    place_of_opposite = np.ravel_multi_index(tuple(-points.T), shape, mode="wrap")
    k = points[(place > 0) & (place <= place_of_opposite)] / shape
    return np.asarray(k - np.rint(k))
