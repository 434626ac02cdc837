"""The energy of a supercell's charge with its periodic images and its neutralising background."""

from functools import partial

import numpy as np
from ase import units

from ..._hosts.bulk import COULOMB_PER_SQUARE_METRE, is_piezoelectric
from ..._hosts.engines import BulkResponse
from ...potentials import ForceField
from ...potentials._interface import COULOMB, VOIGT, Array, CellSurface
from .waves import relaxation_of_waves, sum_less_integral

_CONVENIENT_SIDE = 5.0  # Å. An Ewald sum for one charge is cheap in a cell of about this size.


def image_energy(cell: Array, charge: float, crystal: BulkResponse) -> float:
    """In eV, for a point `charge` in e in a `cell` (3, 3) of the crystal, which is taken as a continuum."""
    assert crystal.static_dielectric is not None  # An engine with charges has it.
    of_unit_charge = _dielectric_images(cell, crystal.static_dielectric) + _piezoelectric_images(
        cell, crystal
    )
    return charge**2 * of_unit_charge


def image_virial(cell: Array, charge: float, crystal: BulkResponse) -> Array:
    """(3, 3) the slope of `image_energy` with strain, in eV. The dielectric tensor changes with it too."""
    if not charge:
        return np.zeros((3, 3))
    assert crystal.static_dielectric is not None
    stretched, _ = _as_vacuum(cell, crystal.static_dielectric)
    in_vacuum, virial = _unit_charge(stretched)

    def energy(strained_cell: Array, strained: BulkResponse) -> float:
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


def _dielectric_images(cell: Array, dielectric: Array) -> float:
    """For a unit charge, in eV."""
    stretched, factor = _as_vacuum(cell, dielectric)
    in_vacuum, _ = _unit_charge(stretched)
    return factor * in_vacuum


def _as_vacuum(cell: Array, dielectric: Array) -> tuple[Array, float]:
    """Stretching space by ε^(−1/2) makes a vacuum. This gives its cell, and 1/√det ε to scale its energy."""
    values, axes = np.linalg.eigh(dielectric)
    if values[0] <= 0:
        raise ValueError("The host is unstable in a field, so the charged images cannot be corrected for.")
    stretched = cell @ (axes / np.sqrt(values)) @ axes.T
    return stretched, float(1 / np.sqrt(values.prod()))


def _unit_charge(cell: Array) -> tuple[float, Array]:
    """The energy and the virial (3, 3) in eV of a unit charge in a cell of vacuum."""
    # Both go as 1/length, so they are summed in a cell of a convenient size.
    scale = float(_CONVENIENT_SIDE / np.cbrt(abs(np.linalg.det(cell))))
    total = CellSurface(ForceField(charges={"H": 1.0}), ["H"], scale * cell).at(np.zeros((1, 3)))
    return scale * total.energy, scale * total.virial()


def _piezoelectric_images(cell: Array, crystal: BulkResponse) -> float:
    """What the strain in its field adds for a unit charge: 2πC (Σ_k/V − ∫d³k/(2π)³) Δ(k/|k|)/k².

    C is Coulomb's constant and Δ is `_extra_screening`.
    """
    dielectric = crystal.static_dielectric
    piezoelectric = crystal.piezoelectric
    assert dielectric is not None and piezoelectric is not None
    if not is_piezoelectric(piezoelectric):
        return 0.0
    screening = partial(_extra_screening, dielectric, piezoelectric, crystal.elastic)
    return 2 * np.pi * COULOMB * sum_less_integral(cell, screening, power=-2)


def _extra_screening(dielectric: Array, piezoelectric: Array, elastic: Array, n: Array) -> Array:
    """(m,) the change in 1/ε along unit vectors `n` (m, 3) when the crystal is free to strain.

    ε rises from n·ε·n by 4πC γ·Γ⁻¹·γ, with γ = n·e·n for the piezoelectric tensor e and Christoffel's Γ.
    """
    clamped = np.einsum("ma,ab,mb->m", n, dielectric, n)
    nn = n[:, :, None] * n[:, None]
    gamma = np.tensordot(nn, piezoelectric[:, VOIGT] / COULOMB_PER_SQUARE_METRE, ([1, 2], [0, 2]))
    free = clamped + 4 * np.pi * COULOMB * relaxation_of_waves(elastic * units.GPa, n, forces=gamma)
    return np.asarray(1 / free - 1 / clamped)
