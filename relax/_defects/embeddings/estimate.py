"""The two signs of an energy's distance from the dilute limit. docs/method/sizes.md explains them."""

from collections.abc import Sequence

import numpy as np
from ase import units
from scipy.spatial import KDTree

from ..._hosts.host import Host
from ...potentials._interface import Array
from .displacements import Displacements

SIZES_COMPARED = 3  # Two sizes may agree by chance.
_BOND = 1.3  # In mean spacings between ions: it holds the nearest neighbours, and few others.
_SAME_ION = 0.3  # Å. A shell's site is nearer than this to its core's.


def errors_from_changes(counts: Sequence[int], energies: Array) -> list[float]:
    """The error in eV of the last of k sizes, as each of the few before it shows.

    The sizes have `counts` (k,) of free ions and `energies` (k, m). If the error is a/N, two sizes leave
    |E − E'| / (N/N' − 1) in the larger.
    """
    earlier = slice(-SIZES_COMPARED, -1)
    errors = []
    for earlier_count, earlier_energies in zip(counts[earlier], energies[earlier], strict=True):
        change = float(np.abs(energies[-1] - earlier_energies).max())
        errors.append(change / (counts[-1] / earlier_count - 1))
    return errors


def anharmonic_energy(host: Host, run: Displacements) -> float:
    """The scale in eV of the cubic terms that the outer ions lack: K v Σ |ε|³ over the bonds between them.

    K is the bulk modulus, v the volume of an ion, and ε the strain of a bond.
    """
    sites = run.sites[run.n_particles :]
    moves = run.moves[run.n_particles :]
    # Of a core and its shell, the shell comes later.
    shells = KDTree(sites).query_pairs(_SAME_ION, output_type="ndarray")[:, 1]
    sites = np.delete(sites, shells, axis=0)
    moves = np.delete(moves, shells, axis=0)

    i, j = KDTree(sites).query_pairs(_BOND * host.spacing, output_type="ndarray").T
    bonds = sites[j] - sites[i]
    strains = np.sum((moves[j] - moves[i]) * bonds, axis=1) / np.sum(bonds**2, axis=1)
    bulk_modulus = host.crystal.primitive.elastic[:3, :3].mean() * units.GPa
    return float(bulk_modulus * host.spacing**3 * np.sum(np.abs(strains) ** 3))
