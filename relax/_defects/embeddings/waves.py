"""Sums over the waves that fit in a supercell, from which the energies with its images follow."""

import math
from collections.abc import Callable

import numpy as np
from ase.geometry import minkowski_reduce

from ..._base.crystals import integer_triples
from ...potentials._interface import VOIGT, Array

_WAVES = 6  # A sum fades at so many wavelengths across the cell, where it has long been like the integral.
_REACH = 2  # It ends at so many times that wave number, where the damping is e⁻¹⁶.
_N_ANGLES = 64  # For a mean over directions, in each of θ and φ. It resolves a very anisotropic crystal.
_COSINES, _WEIGHTS = np.polynomial.legendre.leggauss(_N_ANGLES)


def relaxation_of_waves(elastic: Array, n: Array, forces: Array) -> Array:
    """(m,) f·Γ⁻¹·f for `forces` f (m, 3) on elastic waves along the unit vectors `n` (m, 3).

    Γ = n·C·n is Christoffel's matrix of the `elastic` constants C (6, 6).
    """
    tensor = elastic[VOIGT][:, :, VOIGT]
    christoffel = np.tensordot(n[:, :, None] * n[:, None], tensor, ([1, 2], [1, 3]))
    amplitudes = np.linalg.solve(christoffel, forces[..., None])[..., 0]
    return np.asarray((forces * amplitudes).sum(axis=1))


def sum_less_integral(cell: Array, f: Callable[[Array], Array], power: int) -> float:
    """(Σ_k/V − ∫d³k/(2π)³) f(k/|k|) |k|^p over the waves k ≠ 0 of a cell, for an even f: (m, 3) → (m,).

    The sum and the integral differ only through small k, so both are damped by exp(−(k/k₀)⁴). The integral
    is then ⟨f⟩ k₀^(p+3) Γ((p+3)/4)/(8π²).
    """
    cell = minkowski_reduce(cell)[0]
    lengths = np.linalg.norm(cell, axis=1)
    k0 = 2 * np.pi * _WAVES / lengths.min()
    triples = integer_triples(np.ceil(_REACH * _WAVES * lengths / lengths.min()).astype(int))
    k = triples[: len(triples) // 2] @ (2 * np.pi * np.linalg.inv(cell).T)  # One of each pair ±k.
    k = k[np.linalg.norm(k, axis=1) < _REACH * k0]
    k_length = np.linalg.norm(k, axis=1)
    damped = np.exp(-((k_length / k0) ** 4)) * k_length**power
    lattice_sum = 2 * f(k / k_length[:, None]) @ damped / abs(np.linalg.det(cell))
    integral = _mean_over_directions(f) * k0 ** (power + 3) * math.gamma((power + 3) / 4) / (8 * np.pi**2)
    return float(lattice_sum - integral)


def _mean_over_directions(f: Callable[[Array], Array]) -> float:
    """Of an even f, so half of all directions do: by Gauss's rule in cos θ, and evenly in φ."""
    cos_theta, phi = np.meshgrid(_COSINES, np.pi * np.arange(_N_ANGLES) / _N_ANGLES)
    sin_theta = np.sqrt(1 - cos_theta**2)
    directions = np.stack([sin_theta * np.cos(phi), sin_theta * np.sin(phi), cos_theta], axis=-1)
    values = f(directions.reshape(-1, 3)).reshape(cos_theta.shape)
    return float(values.mean(axis=0) @ _WEIGHTS / 2)
