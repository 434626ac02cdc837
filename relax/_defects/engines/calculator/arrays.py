"""A host's per-atom arrays, such as masses, tags and magnetic moments, which a calculator may read."""

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

from ....potentials._interface import Indices
from ....structures._interface import LABELS, MOLECULES, TYPES, shortest_images

_GEOMETRY = ("numbers", "positions")
_MOMENT_DECIMALS = 3  # Moments only start a calculation, and those from an earlier one have noise.
_DIGITS = 9  # Other numbers are alike if they agree to so many digits of their array's largest.


def _traits(atoms: Atoms) -> dict[str, np.ndarray]:
    """The arrays that say what an atom is like. A site's label is only its name."""
    return {name: array for name, array in atoms.arrays.items() if name not in (*_GEOMETRY, LABELS)}


def atom_kinds(atoms: Atoms) -> Indices:
    """(N,) a number that atoms share if they are alike in their element and in every array."""
    columns = [atoms.numbers]
    for name, array in _traits(atoms).items():
        if name == "initial_magmoms":
            array = array.round(_MOMENT_DECIMALS)
        elif array.dtype.kind == "f":
            array = (array / (np.abs(np.nan_to_num(array)).max() or 1.0)).round(_DIGITS)
        rows = [repr(row) for row in (array + 0.0 if array.dtype.kind == "f" else array).tolist()]
        columns.append(np.unique(rows, return_inverse=True)[1])
    return np.asarray(np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel())


def has_directions(atoms: Atoms) -> bool:
    """Whether an array may hold vectors, such as non-collinear moments, which a rotation would change."""
    return any(
        array.ndim > 1 and array.dtype.kind == "f" and array.any() for array in _traits(atoms).values()
    )


def with_host_arrays(atoms: Atoms, host: Atoms, sites: Indices) -> Atoms:
    """A copy of a defect's cell with the `host`'s arrays and `info`.

    Its first n atoms repeat the host's atoms `sites` (n,), and the rest are added. An added atom is like the
    nearest atom of its element. That of a foreign element has its usual mass, and zero in other arrays.
    """
    added = [_nearest_like(host, atom.number, atom.position) for atom in atoms[len(sites) :]]
    sources = np.array([*sites, *added], dtype=np.int64)
    is_foreign = host.numbers[sources] != atoms.numbers
    cell: Atoms = atoms.copy()
    cell.info = dict(host.info)
    for name, array in host.arrays.items():
        if name not in (*_GEOMETRY, TYPES, MOLECULES):
            cell.arrays[name] = array[sources]
            cell.arrays[name][is_foreign] = np.zeros((), array.dtype)
    if "masses" in host.arrays:
        cell.arrays["masses"][is_foreign] = atomic_masses[atoms.numbers[is_foreign]]
    return cell


def _nearest_like(host: Atoms, number: int, position: np.ndarray) -> int:
    """The host's nearest atom with an atomic `number`; of several, the first. Any atom if there is none."""
    distances = np.linalg.norm(shortest_images(host.positions - position, host.cell.array), axis=1)
    return int(np.where(host.numbers == number, distances.round(4), np.inf).argmin())
