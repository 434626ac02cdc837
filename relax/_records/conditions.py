"""What holds the host's cell: a pressure, or its given shape."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

_MAX_PRESSURE = 1e4  # GPa. A larger number is one in another unit.


@dataclass(frozen=True)
class Conditions:
    """The cell relaxes under a hydrostatic `pressure` in GPa, or stays as it is given."""

    pressure: float = 0.0
    fixed_cell: bool = False

    @staticmethod
    def of(pressure: float | None, fixed_cell: bool | None) -> "Conditions":
        """The conditions that a user's arguments ask for. None stands for an argument that was left out."""
        pressure = 0.0 if pressure is None else pressure
        if isinstance(pressure, bool) or not isinstance(pressure, Real):
            raise TypeError(f"pressure must be a number in GPa, not {pressure!r}.")
        if math.isnan(pressure) or abs(float(pressure)) > _MAX_PRESSURE:
            raise ValueError(f"pressure is in GPa and must be within ±{_MAX_PRESSURE:g}, not {pressure:g}.")
        if not isinstance(fixed_cell, bool | np.bool_ | None):
            raise TypeError(f"fixed_cell must be True or False, not {fixed_cell!r}.")
        if pressure and fixed_cell:
            raise ValueError(
                "A pressure does not act on a fixed cell; give pressure or fixed_cell, not both."
            )
        return Conditions(float(pressure), bool(fixed_cell))

    def settings(self) -> dict[str, Any]:
        """The arguments that differ from their defaults, for a record."""
        return {name: value for name, value in vars(self).items() if value}

    def __str__(self) -> str:
        return "in its given cell" if self.fixed_cell else f"at {self.pressure:g} GPa"
