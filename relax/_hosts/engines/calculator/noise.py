"""How exact a calculator's answers are, and the tolerances and steps that suit that."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...._core.free_coordinates import asymmetric
from ....potentials._interface import Array

NEGLIGIBLE = 1e-6  # eV/Å. Noise below this in a tiny cell leaves the tolerance as it is in a large one.
_NOISE_STEP = 1e-3  # Å. Enough to show the rounding of printed forces, and a self-consistent field's noise.
_LEAST_FMAX = 1e-4  # eV/Å. It leaves 1e-6 eV in an energy, and tighter forces only cost calls.
_FMAX_OVER_NOISE = 10  # The largest force among hundreds of atoms is about five times the noise.

# A central difference over h errs by noise/h, and by h² times a bond's fourth derivative. Their sum is least
# where h³ is the noise times this, in Å⁴/eV, for a fourth derivative of some 60 eV/Å⁴.
_STEP_CUBED_PER_NOISE = 0.05
_SHORTEST_STEP = 0.002  # Å. Its truncation is already below what any result shows.
_LONGEST_FIRST_STEP = 0.03  # Å. It leaves room for one step of twice the length to confirm it.
_CHECKING_STEP = 0.01  # Å. It reaches over the knots of a table and the ripples of a learnt potential.
_LONGEST_STEP = 0.06  # Å. Beyond this, the anharmonicity of any bond shows.
_TRUNCATION = 2e-3  # eV/Å². What differences may be off by without any noise.

Measured = TypeVar("Measured")


def measure_noise(gradient: Callable[[Array], Array], at_origin: Array) -> float:
    """The standard deviation in eV/Å of one component of a `gradient` (n,), from three more calls.

    It takes a displacement (n,). Its third difference over a short line is nearly all noise.
    """
    direction = asymmetric(at_origin.size)
    direction *= _NOISE_STEP / np.abs(direction).max()
    third = gradient(2 * direction) - 3 * gradient(direction) + 3 * at_origin - gradient(-direction)
    if not np.isfinite(third).all():
        raise ValueError("The calculator gives NaN or infinity before anything has relaxed.")
    return math.sqrt(np.mean(third**2) / 20)  # The weights 1, 3, 3, 1 multiply the variance by 20.


def defect_fmax(noise: float) -> float:
    """The default tolerance in eV/Å for forces with this `noise`, rounded to one digit."""
    return max(_LEAST_FMAX, float(f"{_FMAX_OVER_NOISE * noise:.1g}"))


def difference_step(noise: float) -> float:
    """The displacement in Å that balances the noise of a central difference against its truncation."""
    return float(np.clip(np.cbrt(_STEP_CUBED_PER_NOISE * noise), _SHORTEST_STEP, _LONGEST_FIRST_STEP))


def least_curvature(noise: float, size: int) -> float:
    """The smallest eigenvalue in eV/Å² that differences can show in a Hessian with `size` rows."""
    # The eigenvalues of a random matrix reach 2√n times the deviation of its entries.
    return _TRUNCATION + 2 * math.sqrt(size) * noise / difference_step(noise)


def independent_of_step(
    measure: Callable[[float], Measured], agree: Callable[[Measured, Measured], bool], noise: float
) -> tuple[Measured, str | None]:
    """What differences `measure` with the shortest step in Å that the next longer step confirms, and None.

    If no two steps `agree`: what the longest step gives, and the words "steps of … Å" for a message.
    """
    first_step = difference_step(noise)
    step = first_step
    value = measure(step)
    while True:
        longer_step = max(2 * step, _CHECKING_STEP)
        if longer_step > _LONGEST_STEP:
            return value, f"steps of {first_step:.2g} to {step:.2g} Å"
        longer_value = measure(longer_step)
        if agree(value, longer_value):
            return value, None
        step = longer_step
        value = longer_value
