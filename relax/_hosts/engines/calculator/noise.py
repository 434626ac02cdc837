"""How exact a calculator's answers are, and the tolerances and steps that suit that."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...._core.free_coordinates import asymmetric
from ....potentials._interface import Array

NEGLIGIBLE = 1e-6  # eV/Å. Noise below this in a tiny cell leaves the tolerance as it is in a large one.
_STEP = 1e-3  # Å; enough to show the rounding of printed forces, and the noise of a self-consistent field
_LEAST_FMAX = 1e-4  # eV/Å. It leaves 1e-6 eV in an energy, and tighter forces only cost calls.
# In Å. The first reaches over the knots of a table and the ripples of a learnt potential. Beyond the second,
# the anharmonicity of any bond shows.
_CHECKING_STEP, _LONGEST_STEP = 0.01, 0.06

Measured = TypeVar("Measured")


def measure_noise(gradient: Callable[[Array], Array], at_origin: Array) -> float:
    """The standard deviation in eV/Å of one component of a `gradient` (n,), from three more calls.

    It takes a displacement (n,). Its third difference over a short line is nearly all noise.
    """
    direction = asymmetric(at_origin.size)
    direction *= _STEP / np.abs(direction).max()
    third = gradient(2 * direction) - 3 * gradient(direction) + 3 * at_origin - gradient(-direction)
    if not np.isfinite(third).all():
        raise ValueError("The calculator gives NaN or infinity before anything has relaxed.")
    return math.sqrt(np.mean(third**2) / 20)  # The weights 1, 3, 3, 1 multiply the variance by 20.


def defect_fmax(noise: float) -> float:
    """The default tolerance. The largest force among hundreds of atoms is about five times the noise."""
    return max(_LEAST_FMAX, float(f"{10 * noise:.1g}"))


def difference_step(noise: float) -> float:
    """The displacement in Å that balances the noise of a central difference against its truncation."""
    return float(np.clip(np.cbrt(0.05 * noise), 0.002, 0.03))


def least_curvature(noise: float, size: int) -> float:
    """The smallest eigenvalue in eV/Å² that differences can show in a Hessian with `size` rows."""
    return 2e-3 + 2 * math.sqrt(size) * noise / difference_step(noise)


def independent_of_step(
    measure: Callable[[float], Measured], agree: Callable[[Measured, Measured], bool], noise: float
) -> tuple[Measured, str | None]:
    """What differences `measure` with the shortest step in Å that the next longer step confirms, and None.

    If no two steps `agree`: what the longest step gives, and the words "steps of … Å" for a message.
    """
    steps = [difference_step(noise)]
    value = measure(steps[0])
    while (step := max(2 * steps[-1], _CHECKING_STEP)) <= _LONGEST_STEP:
        shorter, value = value, measure(step)
        if agree(shorter, value):
            return shorter, None
        steps.append(step)
    return value, f"steps of {steps[0]:.2g} to {steps[-1]:.2g} Å"
