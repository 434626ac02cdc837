"""A model Hessian from the bonds alone, for calculators that give only forces."""

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from scipy.spatial import cKDTree

from ..._core.problem import Sparse
from ..spring_network import SpringNetwork, stiffening

_BADGER = 40.0  # eV·Å. A bond of length r has a stiffness of about this over r³, from C-H to Cu-Cu.
_REACH = 1.6  # In bond lengths. It takes in the second neighbours of a close-packed or rock-salt crystal.
_ISOTROPIC = 0.1  # The share of a bond's stiffness that it has in every direction. It stands in for angles.
_TETHER = 0.02  # The share of a bond's stiffness that holds each atom, so that one without bonds has some.
_SIZE_FACTORS = (0.1, 10.0)  # Beyond these, the atoms overlap or are isolated, and say nothing of the scale.


def bond_model(atoms: Atoms) -> Sparse:
    """A positive definite (3N, 3N) matrix in eV/Å²: a spring between each pair of near neighbours.

    Bond lengths are sums of covalent radii, times one factor that fits them to the structure, so that
    rare gases and reduced units work too.
    """
    radii = covalent_radii[atoms.numbers] * _size_factor(atoms)
    pairs = SpringNetwork.within(2 * _REACH * radii.max(), atoms.positions, atoms.cell.array, atoms.pbc)
    usual_lengths = radii[pairs.first] + radii[pairs.second]
    is_bond = (pairs.lengths < _REACH * usual_lengths) & (pairs.first != pairs.second)
    bonds = pairs.where(is_bond)
    usual_lengths = usual_lengths[is_bond]

    stiffness = _BADGER / usual_lengths**3 * stiffening(bonds.lengths / usual_lengths)
    blocks = stiffness[:, None, None] * (bonds.projectors + _ISOTROPIC * np.eye(3))
    return bonds.hessian_of_blocks(blocks, tethers=_TETHER * _BADGER / (2 * radii) ** 3)


def _size_factor(atoms: Atoms) -> float:
    """The median distance to the nearest neighbour, in sums of covalent radii."""
    radii = covalent_radii[atoms.numbers]
    positions = atoms.get_positions(wrap=bool(atoms.pbc.any()))
    # The first nearest is the atom itself. A lone atom has no second, and gets the index N, infinitely far.
    distances, neighbours = cKDTree(positions).query(positions, k=[2])
    to_neighbour = distances[:, 0] / (radii + radii[neighbours[:, 0] % len(atoms)])
    periods = atoms.cell.lengths()[atoms.pbc]
    to_own_image = periods[periods > 0].min(initial=np.inf) / (2 * radii)
    return float(np.clip(np.median(np.minimum(to_neighbour, to_own_image)), *_SIZE_FACTORS))
