"""From the distinct sites of a crystal and its symmetry operations to all the atoms of its cell."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from .._base.crystals import Array, Indices, Operations, typed_atoms
from ._checks import COINCIDENT, LABELS, check_density, check_size

_BATCH = 1000  # Sites whose images are held in memory at once
_DECIMALS = 14  # Of a fraction, so that −1e-17 is wrapped to 0 and not to 1


def crystal_from_sites(
    types: Sequence[str], labels: Sequence[str], points: Array, operations: Operations | None, cell: Array
) -> Atoms:
    """The images in the cell of fractional `points` (n, 3), site by site; without operations, the points."""
    orbits = list(points[:, None])
    if operations is not None:
        check_density(cell, multiplicities(points, operations, cell).sum())
        orbits = [_orbit(point, operations, cell) for point in points]
    counts = [len(orbit) for orbit in orbits]
    atoms = typed_atoms(np.repeat(types, counts), scaled_positions=np.vstack(orbits), cell=cell, pbc=True)
    if any(labels):
        atoms.arrays[LABELS] = np.repeat(labels, counts)
    return atoms


def multiplicities(points: Array, operations: Operations, cell: Array) -> Indices:
    """The number of atoms on each site. This is quick, and refuses too many before any is made.

    It is the number of operations divided by the number of those that leave the point in place.
    """
    rotations, translations = operations
    counts = np.zeros(len(points), dtype=np.int64)
    for start in range(0, len(points), _BATCH):
        batch = points[start : start + _BATCH]
        images = batch @ rotations.transpose(0, 2, 1) + translations[:, None]
        _, length = shortest_offsets(images, batch, cell)
        site_symmetry = np.maximum((length < COINCIDENT).sum(axis=0), 1)
        counts[start : start + _BATCH] = len(rotations) // site_symmetry
        check_size(counts.sum(), "The structure, at the least,")
    return counts


def shortest_offsets(points: Array, origins: Array, cell: Array) -> tuple[Array, Array]:
    """Fractional points − origins (..., 3), less whole cells, and their lengths in Å."""
    offsets = points - origins
    offsets -= np.rint(offsets)
    return offsets, np.linalg.norm(offsets @ cell, axis=-1)


def _orbit(point: Array, operations: Operations, cell: Array) -> Array:
    """The distinct images (n, 3) in the cell of a fractional point, itself first.

    Images that nearly coincide are one site whose coordinates were rounded, as 0.333 for 1/3, and their mean
    is the exact special position.
    """
    rotations, translations = operations
    offsets, length = shortest_offsets(rotations @ point + translations, point, cell)
    point = point + offsets[length < COINCIDENT].mean(axis=0)
    images = np.vstack([point, rotations @ point + translations])
    _, length = shortest_offsets(images[:, None], images, cell)
    first_on_same_site = np.argmax(length < COINCIDENT, axis=1)
    distinct = images[first_on_same_site == np.arange(len(images))]
    return np.asarray(np.round(distinct, _DECIMALS) % 1)
