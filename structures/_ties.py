"""A choice among equally distant ions that depends on the geometry alone."""

import numpy as np
from ase import Atoms

from .._base.crystals import Array, Indices, distances, nearest_ions, shell_numbers

_MIN_AXIS_LENGTH = 0.3  # Å. An ion nearer than this to the origin or to an axis cannot orient a frame.
_SAME_SCORE = 1e-5  # Far above the error of a relaxed host, and far below what tells unlike choices apart.
_SCORED_IONS = 60  # Several shells of neighbours, which show the symmetry of a site.

# These are arbitrary, and in no simple ratio, so that unlike choices never score alike. Other values would
# make other choices, and so change which ions a defect is made of.
_SLOPE = 1e-2 * np.array([0.8147, 0.3571, 0.1269])  # Å⁻¹
_WAVE_VECTOR = np.array([0.7071, 0.4339, 0.2618])  # Å⁻¹
_PHASE = 0.9
_CROWDING = 10.0  # The cost of an ion beside a chosen one. It far outweighs the slope.
_EMPTY_CENTRE = 200  # A centre counts as an atomic number beyond every element's: this,
_PER_ADDED_NUMBER = 50  # and so much more for each unit of the atomic number that is put on it.


def break_tie(host: Atoms, centres: Array, added_numbers: Indices, tied: Array, count: int) -> Indices:
    """Choose `count` of the positions `tied` (n, 3), spread out around the `centres` (m, 3).

    Only the geometry decides, so another cell, origin, orientation or order of atoms leads to the same
    choice or to its image under a symmetry of the defect. `added_numbers` (m,) are the atomic numbers put on
    the centres, 0 for none, which tell unlike centres apart.
    """
    origin = centres.mean(axis=0)
    local = (tied - origin) @ _own_axes(host, centres, added_numbers).T
    separation = distances(local, local)
    # A slight slope settles exact ties. Ions near a chosen one cost more, which spreads them out.
    cost = local @ _SLOPE
    chosen = []
    for _ in range(count):
        best = _first_least(cost)
        chosen.append(best)
        cost += _CROWDING / (1 + separation[best])
        cost[best] = np.inf
    return np.array(chosen, dtype=np.int64)


def _first_least(values: Array) -> int:
    """The place of the first of the least `values`. Round-off must not choose among equal ones."""
    return int(np.argmax(values <= values.min() + _SAME_SCORE))


def _own_axes(host: Atoms, centres: Array, added_numbers: Indices) -> Array:
    """Orthonormal axes (3, 3) that the surroundings of a defect single out, up to its symmetry.

    Every frame R spanned by two of the nearest ions is scored with Σ_j w_j sin(q·R r_j + φ) over the nearest
    ions and the centres, with a weight w for each element. The constants q and φ are arbitrary, so frames
    score the same only if the surroundings look the same from them.
    """
    origin = centres.mean(axis=0)
    ions = nearest_ions(host, origin[None], _SCORED_IONS, lambda found: np.ones(len(found), dtype=bool))
    offsets = ions.positions - origin
    shell = shell_numbers(np.linalg.norm(offsets, axis=1))
    frames = _frames(offsets, shell)
    if frames is None:
        return np.eye(3)

    is_scored = shell <= np.sort(shell)[_SCORED_IONS - 1]
    points = np.vstack([offsets[is_scored], centres - origin])
    centre_numbers = _EMPTY_CENTRE + _PER_ADDED_NUMBER * added_numbers
    weights = np.sqrt(np.concatenate([host.numbers[ions.index[is_scored]], centre_numbers]))
    scores = np.sin(_WAVE_VECTOR @ frames @ points.T + _PHASE) @ weights
    return np.asarray(frames[_first_least(-scores)])


def _frames(offsets: Array, shell: Indices) -> Array | None:
    """(f, 3, 3) the frames of either hand with x towards a nearest ion, and y towards the nearest off x.

    The ions are at `offsets` (n, 3), in the `shell` (n,) of their distance. None means a lone chain of atoms,
    around which every frame is as good.
    """
    length = np.linalg.norm(offsets, axis=1)
    is_off_origin = length > _MIN_AXIS_LENGTH
    is_nearest = is_off_origin & (shell == shell[is_off_origin].min())
    frames = []
    for first in np.flatnonzero(is_nearest):
        x = offsets[first] / length[first]
        across = offsets - np.outer(offsets @ x, x)
        width = np.linalg.norm(across, axis=1)
        is_off_axis = width > _MIN_AXIS_LENGTH
        if not is_off_axis.any():
            return None
        second = is_off_axis & (shell == shell[is_off_axis].min())
        y = across[second] / width[second, None]
        z = np.cross(x, y)
        for hand in (1, -1):
            frames.append(np.stack([np.broadcast_to(x, y.shape), y, hand * z], axis=1))
    return np.concatenate(frames)
