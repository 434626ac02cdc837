"""The distinct directions in which a degenerate mode can distort a crystal.

The images of a mode under a crystal's operations span the space of its order parameter, with all arms of its
star. Most directions in it keep little symmetry. Those that keep most are the only ones along which the
energy has to be stationary, so they are tried, and any others are reached from them in a second step.
"""

import numpy as np
from scipy.linalg import orth

from ..._base.crystals import Array, CellOperations

_NEGLIGIBLE = 1e-3  # Of a unit vector. A mode from finite differences has less of other modes in it.
_DECIMALS = 3  # Of a matrix of order 1, for the same reason.


def _images(group: CellOperations, change: Array) -> Array:
    """(m, 3N + 9) those of a change (3N + 9,), which is the moves of the atoms and then a strain."""
    rows = change.reshape(-1, 3)
    strains = group.rotations @ rows[-3:] @ group.rotations.transpose(0, 2, 1)
    return np.hstack([group.turned(rows[:-3]), strains]).reshape(len(strains), -1)


def order_parameter(group: CellOperations, change: Array) -> Array:
    """(3N + 9, d) orthonormal columns that span the images of a `change` (3N + 9,)."""
    return np.asarray(orth(_images(group, change).T, rcond=_NEGLIGIBLE))


def lies_in(space: Array, change: Array) -> bool:
    """Whether a `change` is a sum of the orthonormal columns of a `space`."""
    rest = change - space @ (space.T @ change)
    return bool(np.linalg.norm(rest) < _NEGLIGIBLE * np.linalg.norm(change))


def symmetric_directions(group: CellOperations, space: Array) -> list[Array]:
    """One change (3N + 9,) in a `space` for each largest subgroup, and its opposite if that is another."""
    # (m, d, d): what each operation does to the order parameter
    actions = np.stack([_images(group, column) @ space for column in space.T], axis=2)
    directions = []
    for subspace in _smallest_fixed_subspaces(_distinct(actions)):
        # Symmetry may leave a choice within the subspace. The relaxation then makes it.
        direction = subspace @ np.sqrt(np.arange(2, len(subspace) + 2))
        direction /= np.linalg.norm(direction)
        images = actions @ direction
        keeps_it = np.linalg.norm(images - direction, axis=1) < _NEGLIGIBLE
        exact = _images(group, space @ direction)[keeps_it].mean(axis=0)
        directions.append(exact)
        if np.linalg.norm(images + direction, axis=1).min() > _NEGLIGIBLE:
            directions.append(-exact)
    return directions


def _smallest_fixed_subspaces(actions: Array) -> list[Array]:
    """The projectors (d, d) on what the largest subgroups leave fixed, without images of each other."""
    identity = np.eye(actions.shape[1])
    subspaces = [identity]
    smallest = []
    for subspace in subspaces:  # The list grows.
        # What an action leaves fixed within the subspace is the null space of this sum of squares.
        changes = actions - identity
        values, vectors = np.linalg.eigh(changes.transpose(0, 2, 1) @ changes + identity - subspace)
        is_fixed = values < _NEGLIGIBLE
        projectors = (vectors * is_fixed[:, None]) @ vectors.transpose(0, 2, 1)
        dimensions = is_fixed.sum(axis=1)
        smaller = projectors[(dimensions > 0) & (dimensions < round(subspace.trace()))]
        if not len(smaller):
            smallest.append(subspace)
        for projector in _distinct(smaller):
            images = actions @ projector @ actions.transpose(0, 2, 1)
            if all(np.abs(images - known).max(axis=(1, 2)).min() > _NEGLIGIBLE for known in subspaces):
                subspaces.append(projector)
    return smallest


def _distinct(matrices: Array) -> Array:
    """The first of each set of equal `matrices` (m, d, d)."""
    _, first = np.unique(matrices.round(_DECIMALS) + 0.0, axis=0, return_index=True)
    return matrices[np.sort(first)]
