"""Directions in a crystal, as indices [uvw] of its standard cell."""

from functools import cache
from typing import TypeAlias

import numpy as np
from ase import Atoms

from .geometry import Array, Indices, integer_triples
from .space_group import conventional_cell, symmetry

Direction: TypeAlias = tuple[int, int, int]

SAME_DIRECTION = 3.0
"""In degrees: half of the angle between [111] and [554], so the directions that papers name stay apart."""

_LARGEST_INDEX = 9  # So that each index is one digit.


def direction_indices(host: Atoms, vector: Array, within: float = SAME_DIRECTION) -> Direction:
    """[uvw] of a Cartesian `vector` (3,) in the host's standard cell, whichever cell describes the host.

    A vector between general positions is along no lattice vector, and takes the shortest that is `within` so
    many degrees.

    Directions that the crystal's symmetry makes equivalent, and opposite ones, get the same indices: those
    with the fewest minus signs, then the smallest, then in falling order. So a cube's edges are all [100].
    """
    length = np.linalg.norm(vector)
    if not length > 0:
        raise ValueError(f"The vector {np.asarray(vector).tolist()} has no direction.")
    cell = conventional_cell(host)
    rows = _coprime_triples() @ cell
    lengths = np.linalg.norm(rows, axis=1)
    cosines = rows @ vector / (lengths * length)
    is_along = cosines >= min(np.cos(np.radians(within)), cosines.max())
    row = rows[is_along][lengths[is_along].argmin()]
    images = np.rint(symmetry(host).rotations @ row @ np.linalg.inv(cell)).astype(int)
    u, v, w = min(np.vstack([images, -images]).tolist(), key=_awkwardness)
    return u, v, w


def tilt_from(host: Atoms, indices: Direction, vector: Array) -> float:
    """In degrees, between a Cartesian `vector` (3,) and the nearest direction that is equivalent to [uvw]."""
    rows = symmetry(host).rotations @ (np.array(indices) @ conventional_cell(host))
    cosine = np.abs(rows @ vector).max() / (np.linalg.norm(rows[0]) * np.linalg.norm(vector))
    return float(np.degrees(np.arccos(min(cosine, 1.0))))


def direction_text(indices: Direction) -> str:
    """Such as "[110]" or "[10-1]". Indices of two digits are set apart."""
    gap = " " if max(map(abs, indices)) > _LARGEST_INDEX else ""
    return f"[{gap.join(map(str, indices))}]"


@cache
def _coprime_triples() -> Indices:
    triples = integer_triples(_LARGEST_INDEX)
    return np.asarray(triples[np.gcd.reduce(triples, axis=1) == 1])


def _awkwardness(indices: list[int]) -> tuple[int, int, list[int]]:
    return sum(index < 0 for index in indices), sum(map(abs, indices)), [-index for index in indices]
