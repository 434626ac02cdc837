"""A defect's elastic dipole, and its energy with its periodic images in a cell of fixed shape.

The correction is that of Varvenne, Bruneval, Marinica and Clouet, Phys. Rev. B 88, 134102 (2013), summed
over waves, which needs no Green's function and holds in any symmetry.
"""

import numpy as np
from ase import units

from ..._hosts.bulk import VOLUME_CURVATURE
from ..._hosts.engines import BulkResponse
from ...potentials._interface import Array
from .waves import relaxation_of_waves, sum_less_integral


def stiffness(crystal: BulkResponse, pressure: float) -> Array:
    """(6, 6) stress per strain in eV/Å³. A fixed cell has a pressure of its own, not the given one in GPa."""
    own_pressure = -np.trace(crystal.stress) / 3
    return np.asarray((crystal.elastic + (own_pressure - pressure) * VOLUME_CURVATURE) * units.GPa)


def relaxation_volume(dipole: Array, elastic: Array) -> float:
    """The trace of C⁻¹:P in Å³, for a `dipole` P (3, 3) in eV and the `stiffness` C."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = dipole
    volume_times_strain = np.linalg.solve(elastic, np.array([xx, yy, zz, yz, xz, xy]))
    return float(volume_times_strain[:3].sum())


def elastic_images(cell: Array, dipole: Array, elastic: Array) -> float:
    """What its images add to a defect's energy, in eV: −½ (Σ_k/V − ∫d³k/(2π)³) (P·n)·Γ⁻¹·(P·n).

    Each wave k ≠ 0 of the `cell` (3, 3) relaxes under the force P·n, where n = k/|k|, against Christoffel's
    matrix Γ = n·C·n. In the infinite crystal every wave does.
    """

    def relaxation(n: Array) -> Array:
        return relaxation_of_waves(elastic, n, forces=n @ dipole)

    return -sum_less_integral(cell, relaxation, power=0) / 2


def force_images(cell: Array, force: Array, elastic: Array) -> float:
    """The same for the net `force` F (3,) in eV/Å that holds an ion: −½ (Σ_k/V − ∫d³k/(2π)³) F·Γ⁻¹·F/k².

    A cell lacks the long waves by which an infinite crystal yields to that force. This fades only as 1/L.
    """

    def relaxation(n: Array) -> Array:
        return relaxation_of_waves(elastic, n, forces=np.broadcast_to(force, n.shape))

    return -sum_less_integral(cell, relaxation, power=-2) / 2
