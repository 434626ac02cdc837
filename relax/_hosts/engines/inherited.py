"""What a supercell inherits from its host: masses, tags, magnetic moments and all other arrays."""

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

from ..._base.crystals import TYPES, Indices, SiteFinder, shortest_images
from ...structures._interface import MOLECULES, place, supercell

_DECIMALS = 4  # Of distances in Å, so that round-off does not choose among equally near atoms.


def repeated(primitive: Atoms, matrix: Indices) -> Atoms:
    """The supercell `matrix` @ cell, whose atom i repeats atom i mod n with all its arrays."""
    bare = supercell(primitive, place(primitive, []), matrix)
    atoms: Atoms = primitive[np.arange(len(bare)) % len(primitive)]
    atoms.cell = bare.cell
    atoms.positions = bare.positions
    return atoms


def with_host_arrays(atoms: Atoms, host: Atoms, n_added: int) -> Atoms:
    """A copy of a defect's cell with the `host`'s arrays and `info`.

    Its atoms are on the host's sites, but for the last `n_added`. An added atom is like the nearest atom of
    its element. One of a foreign element has its usual mass, and zero in other arrays.
    """
    n_host = len(atoms) - n_added
    sites = SiteFinder(host)(atoms.positions[:n_host])
    added = [_nearest_like(host, atom.number, atom.position) for atom in atoms[n_host:]]
    # For each atom, the host's atom whose values it takes.
    sources = np.array([*sites, *added], dtype=np.int64)
    is_foreign = host.numbers[sources] != atoms.numbers
    cell: Atoms = atoms.copy()
    cell.info = dict(host.info)
    for name, array in host.arrays.items():
        if name not in ("numbers", "positions", TYPES, MOLECULES):
            cell.arrays[name] = array[sources]
            cell.arrays[name][is_foreign] = np.zeros((), array.dtype)
    if "masses" in host.arrays:
        cell.arrays["masses"][is_foreign] = atomic_masses[atoms.numbers[is_foreign]]
    return cell


def _nearest_like(host: Atoms, number: int, position: np.ndarray) -> int:
    """The host's nearest atom with an atomic `number`; of several, the first. Any atom if there is none."""
    distances = np.linalg.norm(shortest_images(host.positions - position, host.cell.array), axis=1)
    distances[host.numbers != number] = np.inf
    return int(distances.round(_DECIMALS).argmin())
