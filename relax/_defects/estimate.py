"""How far the energies of a region or a supercell are from the dilute limit. See docs/method/sizes.md."""

from collections.abc import Sequence

import numpy as np
from ase import units
from scipy.spatial import KDTree

from .._hosts.host import Host
from ..potentials._interface import Array
from .displacements import Displacements

SIZES_COMPARED = 3
SIZES_JUDGED = 5  # Before growth is called hopeless. One or two sizes may differ through a rearrangement.
# Each size doubles the last, so a change of energy should be a quarter of the one two sizes before.
_TOO_SLOW = 0.5
# Margins on the two parts of the estimate. They were chosen on the first cases of benchmarks/accuracy.py.
_ON_CHANGES, _ON_STRAIN = 1.5, 2.0
_ON_CELLS = 2.5  # For the changes alone. Small supercells approach the limit more slowly than 1/N.
_BOND = 1.3  # In mean spacings between ions: it holds the nearest neighbours, and few others.
_SAME_ION = 0.3  # Å. A shell's site is nearer than this to its core's.


def estimate_error(
    host: Host, counts: Sequence[int], energies: Array, runs: Sequence[Displacements]
) -> float:
    """In eV, for the last of k sizes with `counts` (k,) of free ions and `energies` (k, m).

    `runs` are the structures of the last size. The estimate is infinite for a single supercell.
    """
    # If the error is a/N, two sizes leave |E − E'| / (N/N' − 1) in the larger. One pair may agree by chance.
    changes = [
        float(np.abs(energies[-1] - earlier).max()) / (counts[-1] / count - 1)
        for count, earlier in zip(counts[-SIZES_COMPARED:-1], energies[-SIZES_COMPARED:-1], strict=True)
    ]
    with_outer_ions = [run for run in runs if len(run.sites) > run.n_particles]
    if not with_outer_ions:
        return _ON_CELLS * max(changes, default=np.inf)
    strain = max(anharmonic_energy(host, run) for run in with_outer_ions)
    # With fewer sizes to compare, the strain has to stand in for them.
    strain *= SIZES_COMPARED - len(changes)
    return max(_ON_CHANGES * max(changes, default=0.0), _ON_STRAIN * strain)


def is_converging(energies: Array, tolerance: float) -> bool:
    """Whether the `energies` (k, m) of k sizes may yet meet the tolerance.

    They will not if the last change, and one of the two before it, each exceeded it and failed to shrink.
    """
    if len(energies) < SIZES_JUDGED:
        return True
    changes = np.abs(np.diff(energies, axis=0)).max(axis=1)
    setbacks = [
        changes[k] > max(tolerance, _TOO_SLOW * changes[k - 2 : k].max()) for k in range(2, len(changes))
    ]
    return not (setbacks[-1] and any(setbacks[-3:-1]))


def anharmonic_energy(host: Host, run: Displacements) -> float:
    """The scale in eV of the cubic terms that the outer ions lack: K v Σ |ε|³ over the bonds between them.

    K is the bulk modulus, v the volume of an ion, and ε the strain of a bond.
    """
    sites, moves = run.sites[run.n_particles :], run.moves[run.n_particles :]
    cores = np.ones(len(sites), bool)
    cores[KDTree(sites).query_pairs(_SAME_ION, output_type="ndarray")[:, 1]] = False
    sites, moves = sites[cores], moves[cores]
    i, j = KDTree(sites).query_pairs(_BOND * host.spacing, output_type="ndarray").T
    bonds = sites[j] - sites[i]
    strains = np.sum((moves[j] - moves[i]) * bonds, axis=1) / np.sum(bonds**2, axis=1)
    modulus = host.crystal.primitive.elastic[:3, :3].mean() * units.GPa
    return float(modulus * host.spacing**3 * np.sum(np.abs(strains) ** 3))
