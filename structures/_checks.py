"""What every structure must satisfy before anything is computed for it."""

from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from .._base.crystals import Array, Indices, compact_cell, integer_triples

LABELS = "site_labels"
"""Name of the per-atom array that holds site labels."""

MAX_ATOMS = 1_000_000
MAX_LENGTH = 1e5
"""Largest coordinate or cell component, Å."""

COINCIDENT = 0.1
"""Atoms closer than this (Å) are on the same site."""

# Per atom, Å³. Diamond has 5.7 and a Lennard-Jones solid in reduced units 0.9.
_MIN_VOLUME = 0.2
_SHORTEST_LATTICE_VECTOR = 5 * COINCIDENT
_FLAT_CELL = 1e-6  # Å. A cell that is thinner than this in some direction has no volume.
_OCCUPANCY_ROUNDING = 5e-4  # Files give occupancies to three decimals or more.
_BATCH = 1000  # Atoms that are searched at once for coincident ones
_PAIRS_NAMED = 4  # Of coincident atoms, in the error


def is_element(symbol: str) -> bool:
    """Whether `symbol` is a chemical symbol, in its proper case. ASE's placeholder X is not."""
    return bool(atomic_numbers.get(symbol))


def abridged(names: Sequence[str], limit: int) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:limit]) + (", …" if len(names) > limit else "")


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` if it is a whole number, `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        bound = "positive" if least == 1 else f"at least {least}"
        raise ValueError(f"{name} must be {bound}, not {value}.")
    return int(value)


def check_length(name: str, value: object) -> float:
    """Return `value` if it is a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise TypeError(f"{name} must be a length in Å, not {value!r}.")
    if not 0 < value < np.inf:
        raise ValueError(f"{name} must be a positive, finite length in Å, not {value}.")
    return float(value)


def check_size(count: float, what: str) -> None:
    """Refuse more atoms than the limit, before they are made."""
    if count > MAX_ATOMS:
        raise ValueError(f"{what} has {count:,.0f} atoms, beyond the limit of {MAX_ATOMS:,}; use fewer.")


def check_occupancy(sites: Iterable[tuple[str, float]]) -> None:
    """Refuse sites, given as (name, occupancy), that are not fully occupied."""
    named = [f"{name} {share:g}" for name, share in sites if abs(share - 1) > _OCCUPANCY_ROUNDING]
    partial = list(dict.fromkeys(named))
    if partial:
        raise ValueError(
            f"Sites have partial occupancy ({abridged(partial, 20)}); give the ordered host, and add "
            "dopants and vacancies as defects."
        )


def check_structure(atoms: Atoms, *, periodic: bool = True) -> None:
    """Refuse a structure that is empty, huge or not finite, or that has coincident atoms.

    With `periodic`, it must also be a crystal: a cell with a volume, repeated in three directions.
    """
    if not isinstance(atoms, Atoms):
        raise TypeError(f"Expected ase.Atoms, not {type(atoms).__name__}; crystal(name_or_path) gives one.")
    if not len(atoms):
        raise ValueError("The structure has no atoms.")
    check_size(len(atoms), "The structure")
    bad = np.flatnonzero(~(np.abs(atoms.positions) < MAX_LENGTH).all(axis=1))
    if bad.size:
        raise ValueError(
            f"The position of {_name(atoms, bad[0])} is {atoms.positions[bad[0]].tolist()}; "
            f"coordinates must be finite (not NaN) and below {MAX_LENGTH:g} Å."
        )
    if not (np.abs(atoms.cell.array) < MAX_LENGTH).all():
        raise ValueError(f"The cell must be finite (not NaN) and shorter than {MAX_LENGTH:g} Å.")
    if periodic or atoms.pbc.any():
        _check_cell(atoms, periodic)
    pairs = _coincident(atoms)
    if pairs:
        listed = "; ".join(f"{_name(atoms, i)} and {_name(atoms, j)}, {d:.3f} Å apart" for i, j, d in pairs)
        raise ValueError(f"The structure has coincident atoms ({listed}); keep one atom on each site.")


def _name(atoms: Atoms, index: int) -> str:
    label = atoms.arrays[LABELS][index] if LABELS in atoms.arrays else ""
    return f"{label or atoms.symbols[index]} (atom {index})"


def _check_cell(atoms: Atoms, must_be_crystal: bool) -> None:
    if not atoms.cell.array.any():
        names = abridged(list(dict.fromkeys(map(str, atoms.arrays.get(LABELS, atoms.symbols)))), 8)
        raise ValueError(f"The structure (sites {names}) has no cell; a crystal needs three lattice vectors.")
    if must_be_crystal and not atoms.pbc.all():
        raise ValueError(
            f"A host must be periodic in all three directions, but this one has pbc={atoms.pbc.tolist()}; "
            "set pbc=True if it is a crystal."
        )
    vectors = atoms.cell.array[atoms.pbc]
    if np.linalg.svd(vectors, compute_uv=False).min() < _FLAT_CELL:
        raise ValueError("The cell has no volume: its vectors are zero or lie in a plane; correct the cell.")
    if atoms.pbc.all():
        check_density(vectors, len(atoms))


def check_density(cell: Array, count: int) -> None:
    """Refuse a cell (3, 3) that is too small for `count` atoms, or so thin that an atom meets its image."""
    volume = abs(np.linalg.det(cell)) / count
    if volume < _MIN_VOLUME:
        fault = f"{volume:.3g} Å³ per atom"
    elif (shortest := np.linalg.norm(compact_cell(cell), axis=1).min()) < _SHORTEST_LATTICE_VECTOR:
        fault = f"a lattice vector of {shortest:.3g} Å"
    else:
        return
    raise ValueError(
        f"The cell is too small to be real ({fault}); check its numbers, and that lengths are in Å."
    )


def _coincident(atoms: Atoms) -> list[tuple[int, int, float]]:
    """The first few pairs of atoms on one site, across the cell's faces too, with their distance."""
    from scipy.spatial import KDTree

    points, atom_of_point = _with_images_at_faces(atoms)
    tree = KDTree(points)
    pairs: dict[tuple[int, int], float] = {}
    # In batches, since a k-d tree is slow on a heap of identical points and the first few are enough.
    for start in range(0, len(atoms), _BATCH):
        batch = points[start : min(start + _BATCH, len(atoms))]
        lengths, nearest_two = tree.query(batch, k=2, distance_upper_bound=COINCIDENT)
        for row in np.flatnonzero(np.isfinite(lengths[:, 1])):
            i, j = sorted(atom_of_point[nearest_two[row]].tolist())
            pairs[i, j] = float(lengths[row, 1])
        if pairs:
            break
    return [(i, j, length) for (i, j), length in sorted(pairs.items())[:_PAIRS_NAMED]]


def _with_images_at_faces(atoms: Atoms) -> tuple[Array, Indices]:
    """(n, 3) the atoms in their cell, then the images just outside its faces; and (n,) whose each is."""
    everyone = np.arange(len(atoms))
    if not atoms.pbc.any():
        return atoms.positions, everyone
    cell = compact_cell(atoms.cell.array) if atoms.pbc.all() else atoms.cell.complete().array
    inverse = np.linalg.inv(cell)
    scaled = atoms.positions @ inverse
    scaled[:, atoms.pbc] %= 1
    # How far an image may be from the middle of the cell, as a fraction of each lattice vector
    reach = np.where(atoms.pbc, 0.5 + COINCIDENT * np.linalg.norm(inverse, axis=0), np.inf)
    at_a_face = np.flatnonzero((np.abs(scaled - 0.5) >= 1 - reach).any(axis=1))
    points = [scaled]
    owners = [everyone]
    for step in integer_triples(atoms.pbc.astype(np.int64)):
        if step.any():
            images = scaled[at_a_face] + step
            is_near = (np.abs(images - 0.5) <= reach).all(axis=1)
            points.append(images[is_near])
            owners.append(at_a_face[is_near])
    return np.concatenate(points) @ cell, np.concatenate(owners)
