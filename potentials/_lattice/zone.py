"""Integrals ∫ d³k F(k) exp(2πi k·L) over the Brillouin zone, for an F that diverges as 1/k² at Γ.

F(−k) is the conjugate of F(k), so the integrals are real and half of the wave vectors will do.
`Meshes` serve the cells L near the origin, and `LongWaves` those far from it.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import gamma, rgamma

from .._model.forms import Array
from .._sums.arrays import Complex, Indices

_N_MESHES = 4  # They cancel the errors in 1/L, 1/L³ and 1/L⁵, for supercells of the size L.
_LEAST_GROWTH = 8.0  # Å. Each supercell is larger than the last by the fewest whole cells that span this.
_ROOM = 1.5  # The smallest supercell over the span.
_SHORTFALL = 0.1  # Of one growth. A supercell that is short of its room by less is not enlarged.
_LEAST_SCALE = 2  # Growths in the smallest supercell. In one alone, the series in 1/L does not hold yet.

_DEGREE = 16  # Of the spherical harmonics that describe the long waves' dependence on direction.
_WAVENUMBERS = np.array([0.2, 0.4])  # Times the inverse length of the cell. Each gives two powers of k.

_BATCH = 256  # Columns or cells that are summed at once, which keeps the working arrays small.


def _batches(count: int) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, count, _BATCH)]


class _Mesh:
    """Half of a uniform mesh of the Brillouin zone that avoids Γ, as `k` (m, 3) of total `weight`."""

    def __init__(self, counts: Indices, weight: float) -> None:
        self._nodes = []
        for count in counts.tolist():
            nodes = (np.arange(count) + 0.5) / count
            self._nodes.append(np.where(nodes > 0.5, nodes - 1, nodes))
        # Along the first axis only the positive half is kept. Each of its planes stands for the opposite
        # one too, but for the zone's face, which is its own opposite.
        self._nodes[0] = self._nodes[0][self._nodes[0] > 0]
        self._weights = np.where(self._nodes[0] == 0.5, 1, 2) * weight / counts.prod()
        self.k = np.stack(np.meshgrid(*self._nodes, indexing="ij"), axis=-1).reshape(-1, 3)

    def integrate(self, values: Complex, low: Indices, high: Indices) -> Array:
        """The sum of values(k) exp(2πi k·L) for every L from `low` to `high`, as (cells, columns)."""
        along_a, along_b, along_c = (
            np.exp(2j * np.pi * np.outer(np.arange(first, last + 1), nodes))
            for first, last, nodes in zip(low, high, self._nodes, strict=True)
        )
        n_a, n_b, n_c = map(len, self._nodes)
        # The phase is a product, so the three axes are summed one after another.
        sums = along_c @ values.reshape(n_a, n_b, n_c, -1)
        sums = along_b @ sums.reshape(n_a, n_b, -1)
        sums = sums.reshape(n_a, -1)
        # Of the last and largest sum, only the real part is formed.
        weighted = along_a * self._weights
        real_part: Array = np.hstack([weighted.real, -weighted.imag]) @ np.vstack([sums.real, sums.imag])
        return real_part.reshape(-1, values.shape[1])


class Meshes:
    """The wave vectors `k` (m, 3) for cells up to `span` Å from the origin.

    A uniform mesh that avoids Γ gives the response of an antiperiodic supercell, whose error is a series
    in the odd powers of its inverse size. Richardson's combination of several cancels the leading terms.
    """

    def __init__(self, cell: Array, span: float) -> None:
        lengths = np.linalg.norm(cell, axis=1)
        # The supercells are multiples of one, so that all have the same shape.
        growth = np.ceil(_LEAST_GROWTH / lengths).astype(int)
        smallest = int(np.ceil(_ROOM * span / (growth * lengths).min() - _SHORTFALL))
        scales = max(smallest, _LEAST_SCALE) + np.arange(_N_MESHES)
        # The weights add up to 1, and leave nothing of each odd power.
        powers = np.array([0, *range(1, 2 * _N_MESHES - 2, 2)])
        weights = np.linalg.solve((scales[0] / scales) ** powers[:, None], powers == 0)
        self._meshes = [_Mesh(scale * growth, weight) for scale, weight in zip(scales, weights, strict=True)]
        self.k: Array = np.vstack([mesh.k for mesh in self._meshes])

    def integrate(self, values: Complex, cells: Indices) -> Array:
        """(c, columns) integrals of the `values` (m, columns) of F, for the `cells` (c, 3)."""
        low = cells.min(axis=0)
        high = cells.max(axis=0)
        place_in_box = np.ravel_multi_index(tuple((cells - low).T), tuple(high - low + 1))
        by_mesh = np.split(values, np.cumsum([len(mesh.k) for mesh in self._meshes[:-1]]))
        result = np.zeros((len(cells), values.shape[1]))
        for mesh, own_values in zip(self._meshes, by_mesh, strict=True):
            for columns in _batches(values.shape[1]):
                result[:, columns] += mesh.integrate(own_values[:, columns], low, high)[place_in_box]
        return result


class LongWaves:
    """The wave vectors `k` (m, 3) for cells at a distance r of several cell lengths or more.

    There only the singularity at Γ counts. Along each direction n, k²F = Σ Aₚ(n) kᵖ, and the term p adds

        V/(8π³) r⁻ᵖ⁻¹ ∮ dn Aₚ(n) Σₗ (2l + 1) iˡ cₚₗ Pₗ(n·r/r),    cₚₗ = ∫ tᵖ jₗ(t) dt

    in which l is even or odd as p is. The term p = 0 is the elastic, dielectric and piezoelectric continuum.
    """

    def __init__(self, cell: Array) -> None:
        self._cell = cell
        self._directions, solid_angles = _hemisphere()
        # V/(8π³) dn. Each direction stands for its opposite too.
        self._weights = 2 * solid_angles * abs(np.linalg.det(cell)) / (2 * np.pi) ** 3
        self._wavenumbers = _WAVENUMBERS / np.linalg.norm(cell, axis=1).max()
        vectors = self._wavenumbers[:, None, None] * self._directions
        self.k: Array = vectors.reshape(-1, 3) @ cell.T / (2 * np.pi)

    def integrate(self, values: Complex, cells: Indices) -> Array:
        """(c, columns) integrals of the `values` (m, columns) of F, for the `cells` (c, 3)."""
        n_powers = len(self._wavenumbers)
        result = np.zeros((len(cells), values.shape[1]))
        # The real part of F holds the even powers of k, and the imaginary part the odd ones.
        for parity, part in enumerate((values.real, values.imag)):
            powers = parity + 2 * np.arange(n_powers)
            to_series = np.linalg.inv(self._wavenumbers[:, None] ** (powers - 2.0))
            # Aₚ(n), with a row for each power and direction.
            series = (to_series @ part.reshape(n_powers, -1)).reshape(values.shape)
            polynomials = np.column_stack([_angular_polynomial(p) for p in powers.tolist()])
            for batch in _batches(len(cells)):
                result[batch] += self._factors(cells[batch], powers, polynomials) @ series
        return result

    def _factors(self, cells: Indices, powers: Indices, polynomials: Array) -> Array:
        """(c, powers × directions) all that multiplies Aₚ(n), for `powers` p of one parity."""
        vectors = cells @ self._cell
        r = np.linalg.norm(vectors, axis=1, keepdims=True)
        cosines = vectors / r @ self._directions.T
        squares = cosines * cosines
        # The weighted powers of the cosine that have this parity, as (monomials, cells, directions).
        monomials = np.empty((len(polynomials), *cosines.shape))
        monomials[0] = self._weights * cosines ** (powers[0] % 2)
        for row in range(1, len(monomials)):
            np.multiply(monomials[row - 1], squares, out=monomials[row])
        angular = np.tensordot(polynomials, monomials, (0, 0)).swapaxes(0, 1)
        return np.asarray(angular / (r ** (powers + 1))[..., None]).reshape(len(cells), -1)


def _hemisphere() -> tuple[Array, Array]:
    """Directions (d, 3) with z > 0, and their solid angles (d,).

    With their opposites they are Gauss's rule in z times a uniform one around it, which is exact for the
    product of two spherical harmonics of up to `_DEGREE`.
    """
    heights, weights = legendre.leggauss(_DEGREE + 2)
    is_upper = heights > 0
    n_angles = 2 * _DEGREE + 2
    angles = np.linspace(0, 2 * np.pi, n_angles, endpoint=False)
    z, azimuth = np.meshgrid(heights[is_upper], angles, indexing="ij")
    radius = np.sqrt(1 - z**2)
    directions = np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z], axis=-1)
    return directions.reshape(-1, 3), weights[is_upper].repeat(n_angles) * 2 * np.pi / n_angles


def _angular_polynomial(p: int) -> Array:
    """Σₗ (2l + 1) iˡ cₚₗ Pₗ, times i if p is odd, as the coefficients of the powers of p's parity."""
    degrees = np.arange(p % 2, _DEGREE + 1, 2)
    integrals = np.sqrt(np.pi) * 2.0 ** (p - 1) * gamma((degrees + p + 1) / 2) * rgamma((degrees - p + 2) / 2)
    signs = (-1.0) ** ((degrees + 1) // 2)
    series = np.zeros(_DEGREE + 1)
    series[degrees] = (2 * degrees + 1) * signs * integrals
    return np.asarray(legendre.leg2poly(series)[p % 2 :: 2])
