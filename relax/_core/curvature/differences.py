"""Curvature from differences of gradients, with steps that suit the gradient's measured noise.

A step is the largest displacement of a particle: in Å for atoms, and else relative to the variables.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..problem import Array, Point
from .protocol import Measurement

ROUGH_STEP = 0.005
"""Å. It is long enough for noisy forces, where a rough curvature will do."""

_SHORTEST_STEP = 1e-6  # Below this, the rounding of the positions spoils a difference.
_LONGEST_STEP = 0.05  # Above this, anharmonicity does.
_ANHARMONIC = 0.3  # The distance over which a curvature changes by its own size.

# The noise is measured over the first of these steps at which it is a small share of the gradient's change.
# A self-consistent field that starts from its last density shows its full noise only from about 1e-4 Å.
_NOISE_STEPS = (1e-4, 3e-3, 3e-2)
_SMALL_SHARE = 0.3
_NOISE_SAMPLES = 6  # The fewest components from which it is estimated.
_THIRD_DIFFERENCE_VARIANCE = 20  # 1² + 3² + 3² + 1²

# By how much the extrapolation (4 c(t) − c(2t)) / 3 magnifies the noise in a curvature c:
_EXTRAPOLATED_SLOPE_NOISE = 1.35  # from slopes, √(4² + ½²) / 3,
_EXTRAPOLATED_ENERGY_NOISE = 1.3  # and from energies, which share the one in the middle.

# Steps for the columns of a dense Hessian.
_LEAST_COLUMN_STEP = 1e-4  # Å
_RELATIVE_COLUMN_STEP = 1e-5  # The cube root of the round-off, which is best for a central difference.
_LEAST_VARIABLE = 1e-2  # The size that a variable near zero is taken to have.
_REMOVED = 1e-8  # What is left of a unit vector that lies along the removed modes.


def forward_difference(
    objective: Objective, point: Point, free: FreeCoordinates, v: Array, step: float = ROUGH_STEP
) -> Array:
    """Hv (n,) from one evaluation at a fixed `step`, whatever the noise."""
    t = step / objective.problem.largest(v)
    _, g = objective.probe(point.x, t * v, checking=False)
    return free.project(g - point.g) / t


class _CentralDifference(NamedTuple):
    """From the points at ±tv: Hv (n,), vᵀHv from the energies, and how much too stiff either may be."""

    image: Array
    from_energies: float
    stiffening: float


class GradientDifferences:
    """Hessian-vector products at a point. Making one measures the noise, in three evaluations or more.

    The third difference of the gradient along a random line, over a short step, is nearly all noise.
    The evaluations count as those of a check if `checking`.

    Attributes:
        noise: The standard deviation σ of one component of the gradient.
        scale: A typical curvature, |Hv| for a random unit vector v.
        sigmas: The number of standard deviations that bounds an error.
        responds: Whether any probe changed the gradient at all.
    """

    def __init__(self, objective: Objective, point: Point, free: FreeCoordinates, *, checking: bool) -> None:
        self._objective = objective
        self._point = point
        self._free = free
        self._checking = checking
        self._units = 1.0 if objective.problem.atomic else np.maximum(np.abs(point.x), 1.0)
        self._root_dimension = math.sqrt(free.dimension)
        # Three, widened as in Student's t where few components have measured the noise.
        self.sigmas = 3 * (1 + 2 / max(free.dimension, _NOISE_SAMPLES))
        line = free.project(asymmetric(point.x.size))
        line = line / norm(line)
        for step in _NOISE_STEPS:
            t = self.length(line, step)
            energies, gradients = self._changes_along(line, t)
            third = np.diff(gradients, 3, axis=0)
            variance_gain = _THIRD_DIFFERENCE_VARIANCE * len(third)
            self.noise = norm(third.ravel()) / math.sqrt(variance_gain) / self._root_dimension
            curvature = norm(gradients[3] - gradients[0]) / (3 * t)
            if self.noise * self._root_dimension < _SMALL_SHARE * curvature * t:
                break
        self.responds = bool(gradients.any())
        # Only the floor of the typical curvature applies. The error of a difference grows with the stiffest
        # springs, so the ceiling would understate it.
        self.scale = max(curvature, objective.problem.typical_curvature(curvature))
        self._length_per_step = t / step  # The Euclidean length of a typical probe of unit step.
        # The energy's changes are the integrals of the slopes, but for noise. Equal energies are rounded.
        slopes = (gradients + point.g) @ line
        rises = np.diff(energies)
        integrals = t * (slopes[1:] + slopes[:-1]) / 2
        self._energy_noise = norm(rises - integrals) if rises.all() else math.inf

    def step(self, central: bool) -> float:
        """The step h that balances noise, which falls as 1/h, against truncation: h, or h² if central."""
        change_per_step = self._length_per_step * self.scale or 1.0
        lost_in_noise = self.noise * self._root_dimension / change_per_step
        if central:
            step = (3 * lost_in_noise * _ANHARMONIC**2) ** (1 / 3)
        else:
            step = math.sqrt(2 * lost_in_noise * _ANHARMONIC)
        return float(min(max(step, _SHORTEST_STEP), _LONGEST_STEP))

    def length(self, v: Array, step: float) -> float:
        """The multiple of v whose largest displacement is `step`."""
        return step / self._objective.problem.largest(v / self._units)

    def difference_noise(self, central: bool) -> float:
        """The standard deviation of one component of g(x + s) − g(x), or of (g(x + s) − g(x − s)) / 2."""
        return self.noise * math.sqrt(0.5 if central else 2)

    def entry_noise(self, central: bool) -> float:
        """The standard deviation of one component of Hv for a typical unit vector v."""
        return self.difference_noise(central) / (self._length_per_step * self.step(central))

    def product_error(self) -> float:
        """The length of the error of a one-sided Hv for a typical unit vector v."""
        truncation = self.scale * self.step(central=False) / _ANHARMONIC
        return self.entry_noise(central=False) * self._root_dimension + truncation

    def central_error(self) -> float:
        """A bound on the error of one component of a central Hv for a typical unit vector v."""
        return self.sigmas * self.entry_noise(central=True) + self.stiffening(self.step(central=True))

    def stiffening(self, step: float) -> float:
        """How much too stiff a central difference typically makes a rotor, by stretching its bonds."""
        return self.scale * step**2 / 2

    def product(self, v: Array, central: bool = False) -> Array:
        """Hv (n,), from one evaluation or, if `central`, from two."""
        if not v.any():
            return np.zeros_like(v)
        t = self.length(v, self.step(central))
        _, ahead = self._change(t * v)
        if not central:
            return ahead / t
        _, behind = self._change(-t * v)
        return (ahead - behind) / (2 * t)

    def central_product(self, v: Array) -> Array:
        """Hv (n,), from two evaluations."""
        return self.product(v, central=True)

    def scan(self, v: Array, wanted_error: float) -> Measurement:
        """Measure the curvature along a unit vector v from both the slopes and the energies at ±tv.

        If the error is above the one wanted, go twice as far too. Both measures err by a multiple of t²,
        which Richardson's extrapolation (4 c(t) − c(2t)) / 3 cancels.
        """
        step = 2 * self.step(central=True)
        t = self.length(v, step)
        near = self._both_ways(v, t)
        image = near.image
        from_energies = near.from_energies
        slope_error = self.sigmas * self.noise / (math.sqrt(2) * t)
        energy_error = self.sigmas * self._energy_noise * math.sqrt(6) / t**2
        truncation = max(near.stiffening, self.stiffening(step))
        if min(slope_error, energy_error) + truncation > wanted_error:
            far = self._both_ways(v, 2 * t)
            image = (4 * near.image - far.image) / 3
            from_energies = (4 * near.from_energies - far.from_energies) / 3
            slope_error *= _EXTRAPOLATED_SLOPE_NOISE
            energy_error *= _EXTRAPOLATED_ENERGY_NOISE
            truncation *= (step / _ANHARMONIC) ** 2
        from_slopes = float(v @ image)
        # Forces need not be the energy's exact gradient, and it is their curvature that is in question.
        energies_agree = abs(from_energies - from_slopes) < slope_error + truncation
        if energies_agree and energy_error < slope_error:
            image = image + (from_energies - from_slopes) * v
            return Measurement(v, image, from_energies, energy_error + truncation)
        return Measurement(v, image, from_slopes, slope_error + truncation)

    def _both_ways(self, v: Array, t: float) -> _CentralDifference:
        rise_ahead, ahead = self._change(t * v)
        rise_behind, behind = self._change(-t * v)
        # A straight move stretches bonds of stiffness k by a multiple of t². Their force, the even part e of
        # the gradient's change, adds |e|² / (2kt²) to the curvature.
        stiffening = norm(ahead + behind) ** 2 / (2 * self.scale * t**2)
        return _CentralDifference((ahead - behind) / (2 * t), (rise_ahead + rise_behind) / t**2, stiffening)

    def _changes_along(self, line: Array, t: float) -> tuple[Array, Array]:
        """Of the energy (j,) and the gradient (j, n), at −t, 0, t, 2t, and further for few components."""
        count = 3 + math.ceil(_NOISE_SAMPLES / self._free.dimension)
        energies = np.zeros(count)
        gradients = np.zeros((count, line.size))
        for row, multiple in enumerate(range(-1, count - 1)):
            if multiple != 0:
                energies[row], gradients[row] = self._change(multiple * t * line)
        return energies, gradients

    def _change(self, s: Array) -> tuple[float, Array]:
        """Of the energy and the gradient (n,), over a move s (n,)."""
        f, g = self._objective.probe(self._point.x, s, checking=self._checking)
        return f - self._point.f, self._free.project(g - self._point.g)


def difference_columns(
    objective: Objective, point: Point, free: FreeCoordinates, indices: Sequence[int]
) -> Array:
    """Columns (m, k) of the reduced Hessian, by central differences."""
    size = free.removed.shape[0]
    atomic_step = _LEAST_COLUMN_STEP
    if objective.problem.atomic and free.dimension:
        differences = GradientDifferences(objective, point, free, checking=False)
        atomic_step = max(atomic_step, differences.step(central=True) / 2)
    columns = np.zeros((size, len(indices)))
    for column, index in enumerate(indices):
        unit = np.zeros(size)
        unit[index] = 1.0
        v = free.expand(unit)
        if norm(v) < _REMOVED:
            continue
        if objective.problem.atomic:
            t = atomic_step
        else:
            t = _RELATIVE_COLUMN_STEP * max(float(np.abs(point.x) @ np.abs(v)), _LEAST_VARIABLE)
        _, ahead = objective.probe(point.x, t * v, checking=False)
        _, behind = objective.probe(point.x, -t * v, checking=False)
        columns[:, column] = free.reduce(free.project(ahead - behind)) / (2 * t)
    return columns
