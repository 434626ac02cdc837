"""Every call to spglib. It is imported on first use, and its warnings and exceptions never reach the user."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .geometry import Array

if TYPE_CHECKING:
    from spglib import SpaceGroupType, SpglibDataset

Operations: TypeAlias = tuple[Array, Array]
"""Rotations (m, 3, 3) and translations (m, 3) that act on fractional coordinates."""

N_SETTINGS = 530
"""The space groups with each choice of axes and origin. Their Hall numbers run from 1 to this."""

_NOT_FOUND = "The symmetry of the structure cannot be found; check it for coincident atoms."


@dataclass(frozen=True, eq=False)
class Analysis:
    """spglib's `dataset` for a structure, whose fractional coordinates refer to the `cell` (3, 3)."""

    cell: Array
    dataset: "SpglibDataset"


def analyse(
    cell: Array, positions: Array, kinds: NDArray[np.integer[Any]], tolerance: float, hall_number: int = 0
) -> Analysis:
    """The symmetry of atoms at `positions` (N, 3), which are alike if their `kinds` (N,) are.

    Positions that agree to the `tolerance` in Å are equivalent. A `hall_number` asks for that setting.

    Raises:
        ValueError: If spglib finds no symmetry, not even the identity.
    """
    return _analyse(
        np.asarray(cell, np.float64).tobytes(),
        np.asarray(positions, np.float64).tobytes(),
        np.asarray(kinds, np.int64).tobytes(),
        tolerance,
        hall_number,
    )


@lru_cache(maxsize=32)
def _analyse(
    cell_bytes: bytes, position_bytes: bytes, kind_bytes: bytes, tolerance: float, hall_number: int
) -> Analysis:
    """The arrays come as bytes, which can be the key of a cache: one defect asks for the group many times."""
    import spglib

    cell = np.frombuffer(cell_bytes).reshape(3, 3)
    fractions = np.frombuffer(position_bytes).reshape(-1, 3) @ np.linalg.inv(cell)
    kinds = np.frombuffer(kind_bytes, dtype=np.int64)
    structure = (cell.tolist(), fractions.tolist(), kinds.tolist())
    with _quietly():
        dataset = spglib.get_symmetry_dataset(structure, tolerance, hall_number=hall_number)
    if dataset is None:
        raise ValueError(_NOT_FOUND)
    return Analysis(cell, dataset)


def setting_names(hall_number: int) -> "SpaceGroupType":
    """The number, the symbols and the choice of axes and origin of one of spglib's settings."""
    import spglib

    with _quietly():
        names = spglib.get_spacegroup_type(hall_number)
    assert names is not None
    return names


def setting_operations(hall_number: int) -> Operations:
    """The operations of one of spglib's settings."""
    import spglib

    with _quietly():
        found = spglib.get_symmetry_from_database(hall_number)
    assert found is not None
    rotations = np.array(found["rotations"], dtype=float)
    translations = np.array(found["translations"], dtype=float)
    # Proper rotations first, as in the International Tables, so that atoms come in the usual order.
    order = np.argsort(np.linalg.det(rotations) < 0, kind="stable")
    return rotations[order], translations[order]


def point_group_number(rotations: NDArray[np.integer[Any]]) -> int:
    """From 1 to 32, for a group of `rotations` (m, 3, 3) that act on fractional coordinates."""
    import spglib

    with _quietly():
        found = spglib.get_pointgroup(rotations.astype(np.intc))
    assert found is not None
    return int(found[1])


@contextmanager
def _quietly() -> Iterator[None]:
    """A global switch, which is not ours to set, decides how spglib fails.

    Either it returns None and warns about the switch at every call, or it raises an exception, which becomes
    a `ValueError` here.
    """
    import spglib

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Set OLD_ERROR_HANDLING", DeprecationWarning)
        try:
            yield
        except spglib.SpglibError as error:
            raise ValueError(_NOT_FOUND) from error
