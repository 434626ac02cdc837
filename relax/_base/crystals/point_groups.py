"""The names of the 32 crystallographic point groups."""

import numpy as np

from .geometry import Array, Indices
from .spglib_calls import point_group_number

# In the order of the International Tables, which spglib follows
_SCHOENFLIES = (
    *("C1", "Ci", "C2", "Cs", "C2h", "D2", "C2v", "D2h"),
    *("C4", "S4", "C4h", "D4", "C4v", "D2d", "D4h"),
    *("C3", "S6", "D3", "C3v", "D3d"),
    *("C6", "C3h", "C6h", "D6", "C6v", "D3h", "D6h"),
    *("T", "Th", "O", "Td", "Oh"),
)


def point_group_symbol(rotations: Array, lattice: Array) -> str | None:
    """The Schoenflies symbol of Cartesian `rotations` (m, 3, 3) that keep a primitive `lattice` (3, 3).

    It is None if they are no group, as when some were accepted within a tolerance and their product was not.
    """
    whole = np.rint(np.linalg.inv(lattice.T) @ rotations @ lattice.T).astype(int)
    if not len(whole) or _as_set(whole[:, None] @ whole) != _as_set(whole):
        return None
    return _SCHOENFLIES[point_group_number(whole) - 1]


def _as_set(matrices: Indices) -> set[tuple[int, ...]]:
    return set(map(tuple, matrices.reshape(-1, 9).tolist()))
