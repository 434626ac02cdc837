"""Which atoms are alike to a calculator, which may read their masses, tags, moments or any other array."""

from collections.abc import Collection

import numpy as np
from ase import Atoms

from ....potentials._interface import Indices
from ....structures._interface import LABELS

_GEOMETRY = ("numbers", "positions")
_MOMENT_DECIMALS = 3  # Moments only start a calculation, and those from an earlier one have noise.
_DIGITS = 9  # Other numbers are alike if they agree to so many digits of their array's largest.


def traits(atoms: Atoms) -> dict[str, np.ndarray]:
    """The arrays that say what an atom is like. A site's label is only its name."""
    return {name: array for name, array in atoms.arrays.items() if name not in (*_GEOMETRY, LABELS)}


def atom_kinds(atoms: Atoms, ignoring: Collection[str] = ()) -> Indices:
    """(N,) a number that atoms share if they are alike in their element and in every array not ignored."""
    columns = [value_ranks(name, array) for name, array in traits(atoms).items() if name not in ignoring]
    return _ranks(np.column_stack([atoms.numbers, *columns]))


def value_ranks(name: str, array: np.ndarray) -> Indices:
    """(N,) the place of each atom's value among the distinct values of an array."""
    if name == "initial_magmoms":
        array = array.round(_MOMENT_DECIMALS)
    elif array.dtype.kind == "f":
        largest = np.abs(np.nan_to_num(array)).max()
        array = (array / (largest or 1.0)).round(_DIGITS)

    # Objects cannot be sorted, NaN equals nothing, and −0 is not 0 to a comparison of rows.
    if array.dtype.kind == "O":
        array = np.array([repr(row) for row in array.tolist()])
    elif array.dtype.kind == "f":
        array = np.nan_to_num(array) + 0.0
    return _ranks(array)


def _ranks(rows: np.ndarray) -> Indices:
    """(N,) the place of each row among the distinct ones."""
    _, ranks = np.unique(rows, axis=0, return_inverse=True)
    return np.asarray(ranks.ravel())


def uneven_arrays(atoms: Atoms) -> list[str]:
    """The names of the arrays in which atoms of one element differ."""
    n_elements = len(set(atoms.numbers))
    uneven = []
    for name, array in traits(atoms).items():
        elements_and_values = set(zip(atoms.numbers, value_ranks(name, array), strict=True))
        if len(elements_and_values) > n_elements:
            uneven.append(name)
    return uneven


def signed_kinds(atoms: Atoms) -> Indices | None:
    """(N,) kinds from 1 on, negative for a negative magnetic moment; None if each element is of one kind."""
    if len(set(atom_kinds(atoms))) == len(set(atoms.numbers)):
        return None
    moments = atoms.get_initial_magnetic_moments().round(_MOMENT_DECIMALS)
    if moments.ndim > 1:  # Non-collinear moments have no sign.
        return atom_kinds(atoms) + 1
    upright: Atoms = atoms.copy()
    upright.set_initial_magnetic_moments(np.abs(moments))
    return np.where(moments < 0, -1, 1) * (atom_kinds(upright) + 1)


def has_directions(atoms: Atoms) -> bool:
    """Whether an array may hold vectors, such as non-collinear moments, which a rotation would change."""
    return any(map(holds_vectors, traits(atoms).values()))


def holds_vectors(array: np.ndarray) -> bool:
    """Whether a per-atom array has a row of real numbers for each atom, and not only zeros."""
    return bool(array.ndim > 1 and array.dtype.kind == "f" and array.any())
