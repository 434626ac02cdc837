"""The energy of a supercell's charge with its periodic images and its neutralising background."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from ase import units
from ase.geometry import minkowski_reduce

from ..._hosts.bulk import COULOMB_PER_SQUARE_METRE, is_piezoelectric
from ..._hosts.engines import Response
from ...potentials import ForceField
from ...potentials._interface import COULOMB, VOIGT, Array, CellSurface
from ...structures._interface import integer_triples

_WAVES = 6  # A sum over waves fades at so many wavelengths across the cell.
_GAUSS = np.polynomial.legendre.leggauss(64)


def image_energy(cell: Array, charge: float, crystal: Response) -> float:
    """In eV, for a point charge in the crystal as a continuum."""
    assert crystal.static_dielectric is not None  # An engine with charges has it.
    return charge**2 * (
        dielectric_images(cell, crystal.static_dielectric) + _piezoelectric_images(cell, crystal)
    )


def image_virial(cell: Array, charge: float, crystal: Response) -> Array:
    """(3, 3) the slope of `image_energy` with strain, in eV. The dielectric tensor changes with it too."""
    if not charge:
        return np.zeros((3, 3))
    assert crystal.static_dielectric is not None
    stretched = _as_vacuum(cell, crystal.static_dielectric)[0]
    in_vacuum, virial = _unit_charge(stretched)

    def energy(strained_cell: Array, strained: Response) -> float:
        """To first order in the change of the stretched cell, so that one Ewald sum serves all strains."""
        assert strained.static_dielectric is not None
        other, factor = _as_vacuum(strained_cell, strained.static_dielectric)
        change = float((virial * np.linalg.solve(stretched, other - stretched)).sum())
        return factor * (in_vacuum + change) + _piezoelectric_images(strained_cell, strained)

    unstrained = energy(cell, crystal)
    slopes = [
        (energy(cell + cell @ strain, strained) - unstrained) / strain.sum()
        for strain, strained in crystal.slightly_strained
    ]
    return np.asarray(charge**2 * np.array(slopes)[VOIGT])


def dielectric_images(cell: Array, dielectric: Array) -> float:
    """For a unit charge, in eV."""
    stretched, factor = _as_vacuum(cell, dielectric)
    return factor * _unit_charge(stretched)[0]


def _as_vacuum(cell: Array, dielectric: Array) -> tuple[Array, float]:
    """Stretching space by ε^(−1/2) makes a vacuum. This gives its cell, and 1/√det ε to scale its energy."""
    values, axes = np.linalg.eigh(dielectric)
    if values[0] <= 0:
        raise ValueError("The host is unstable in a field, so the charged images cannot be corrected for.")
    return cell @ (axes / np.sqrt(values)) @ axes.T, float(1 / np.sqrt(values.prod()))


def _unit_charge(cell: Array) -> tuple[float, Array]:
    """The energy and the virial (3, 3) in eV of a unit charge in a cell of vacuum."""
    # Both go as 1/length, so they are summed in a cell of a convenient size.
    scale = float(5 / np.cbrt(abs(np.linalg.det(cell))))
    total = CellSurface(ForceField(charges={"H": 1.0}), ["H"], scale * cell).at(np.zeros((1, 3)))
    return scale * total.energy, scale * total.virial()


def _piezoelectric_images(cell: Array, crystal: Response) -> float:
    """What the strain in its field adds for a unit charge: 2πC (Σ_k/V − ∫d³k/(2π)³) Δ(k/|k|)/k².

    C is Coulomb's constant and Δ is `_extra_screening`.
    """
    dielectric, piezoelectric = crystal.static_dielectric, crystal.piezoelectric
    assert dielectric is not None and piezoelectric is not None
    if not is_piezoelectric(piezoelectric):
        return 0.0
    screening = partial(_extra_screening, dielectric, piezoelectric, crystal.elastic)
    return 2 * np.pi * COULOMB * sum_less_integral(cell, screening, power=-2)


def sum_less_integral(cell: Array, f: Callable[[Array], Array], power: int) -> float:
    """(Σ_k/V − ∫d³k/(2π)³) f(k/|k|) |k|^p over the waves k ≠ 0 of a cell, for an even f: (m, 3) → (m,).

    The sum and the integral differ only through small k, so both are damped by exp(−(k/k₀)⁴). The integral
    is then ⟨f⟩ k₀^(p+3) Γ((p+3)/4)/(8π²).
    """
    cell = minkowski_reduce(cell)[0]
    lengths = np.linalg.norm(cell, axis=1)
    k0 = 2 * np.pi * _WAVES / lengths.min()
    triples = integer_triples(np.ceil(2 * _WAVES * lengths / lengths.min()).astype(int))
    k = triples[: len(triples) // 2] @ (2 * np.pi * np.linalg.inv(cell).T)  # One of each pair ±k.
    k = k[np.linalg.norm(k, axis=1) < 2 * k0]
    k_length = np.linalg.norm(k, axis=1)
    damped = np.exp(-((k_length / k0) ** 4)) * k_length**power
    lattice_sum = 2 * f(k / k_length[:, None]) @ damped / abs(np.linalg.det(cell))

    # The mean over half of all directions, by Gauss's rule in cos θ and evenly in φ.
    cosines, weights = _GAUSS
    z, phi = np.meshgrid(cosines, np.pi * np.arange(len(cosines)) / len(cosines))
    directions = np.stack([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z], axis=-1)
    mean = f(directions.reshape(-1, 3)).reshape(z.shape).mean(axis=0) @ weights / 2
    return float(lattice_sum - mean * k0 ** (power + 3) * math.gamma((power + 3) / 4) / (8 * np.pi**2))


def _extra_screening(dielectric: Array, piezoelectric: Array, elastic: Array, n: Array) -> Array:
    """(m,) the change in 1/ε along unit vectors `n` (m, 3) when the crystal is free to strain.

    ε rises from n·ε·n by 4πC γ·Γ⁻¹·γ, with γ = n·e·n for the piezoelectric tensor e and Christoffel's Γ.
    """
    clamped = np.einsum("ma,ab,mb->m", n, dielectric, n)
    nn = n[:, :, None] * n[:, None]
    gamma = np.tensordot(nn, piezoelectric[:, VOIGT] / COULOMB_PER_SQUARE_METRE, ([1, 2], [0, 2]))
    christoffel = np.tensordot(nn, elastic[VOIGT][:, :, VOIGT] * units.GPa, ([1, 2], [1, 3]))
    strain = np.linalg.solve(christoffel, gamma[..., None])[..., 0]
    return np.asarray(1 / (clamped + 4 * np.pi * COULOMB * (gamma * strain).sum(axis=1)) - 1 / clamped)
