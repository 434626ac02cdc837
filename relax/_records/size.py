"""How much of the crystal relaxes around a defect, and what surrounds it."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.codec import expect, register
from ..structures._interface import supercell_matrix

Repeats: TypeAlias = Annotated[ArrayLike | None, "of the host's cell: one, three, or a 3×3 matrix"]


@dataclass(frozen=True, eq=False)
class Size:
    """The arguments of `relax_defect` that choose the free ions and their surroundings."""

    neighbours: int | None = None
    radius: float | None = None
    supercell: Repeats = None
    embedding: str | None = None
    outer_radius: float | None = None
    per_defect: bool = False
    tolerance: float | None = None

    def __post_init__(self) -> None:
        given = [name for name in ("neighbours", "radius", "supercell") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"Give one size, not {' and '.join(given)}.")
        if self.tolerance is not None:
            self._check_tolerance()

    def _check_tolerance(self) -> None:
        if isinstance(self.tolerance, bool) or not isinstance(self.tolerance, Real):
            raise TypeError(f"tolerance must be an energy in eV, not {self.tolerance!r}.")
        if not 0 < float(self.tolerance) < math.inf:
            raise ValueError(f"tolerance must be a positive, finite energy in eV, not {self.tolerance}.")
        for name in ("neighbours", "radius", "outer_radius"):
            if getattr(self, name) is not None:
                raise ValueError(f"A tolerance chooses the size; give tolerance or {name}, not both.")


def _read_repeats(data: object) -> object:
    if data is not None:
        supercell_matrix(expect(data, int | float | list, "whole numbers"))
    return data


register(Repeats, lambda repeats: np.asarray(repeats).tolist(), _read_repeats)
