"""Curvature from differences of gradients, with steps that suit the gradient's measured noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..free_coordinates import FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..problem import Array, Point

# A step is the largest displacement: in Å for atoms, and else relative to the variables.
_SHORTEST, _LONGEST = 1e-6, 0.05
# A self-consistent field that starts from its last density shows its full noise only from about 1e-4 Å.
_NOISE_STEPS = (1e-4, 3e-3, 3e-2)
_NOISE_SAMPLES = 6
_ANHARMONIC = 0.3  # the distance over which a curvature changes by its own size


@dataclass(frozen=True, eq=False)
class Walk:
    """Along a unit vector v: the product Hv (n,), and the curvature vᵀHv with a bound on its error."""

    direction: Array
    image: Array
    curvature: float
    error: float


class GradientDifferences:
    """Hessian-vector products at a point. Making one measures the noise, in three evaluations or more.

    The third difference of the gradient along `probe`, over a short step, is nearly all noise.

    Attributes:
        noise: The standard deviation σ of one component of the gradient.
        scale: A typical curvature, |Hv| for a random unit vector v.
        sigmas: The number of standard deviations that bounds an error.
        responds: Whether any probe changed the gradient at all.
    """

    def __init__(
        self, objective: Objective, point: Point, free: FreeCoordinates, probe: Array, checking: bool
    ) -> None:
        self._objective, self._point, self._free, self._checking = objective, point, free, checking
        self._unit = 1.0 if objective.problem.atomic else np.maximum(np.abs(point.x), 1.0)
        self._root_n = math.sqrt(free.dimension)
        # Three, widened as in Student's t where few components have measured the noise.
        self.sigmas = 3 * (1 + 2 / max(free.dimension, _NOISE_SAMPLES))
        probe = probe / norm(probe)
        # With few components, more points are needed for a fair sample of the noise.
        places = range(-1, 2 + math.ceil(_NOISE_SAMPLES / free.dimension))
        for step in _NOISE_STEPS:
            t = self.length(probe, step)
            changes = [self._change(k * t * probe) if k else (0.0, 0 * probe) for k in places]
            energies, gradients = map(np.array, zip(*changes, strict=True))
            third = np.diff(gradients, 3, axis=0)  # The weights 1, 3, 3, 1 multiply the variance by 20.
            self.noise = norm(third.ravel()) / math.sqrt(20 * len(third)) / self._root_n
            slope = norm(gradients[3] - gradients[0]) / (3 * t)
            if self.noise * self._root_n < 0.3 * slope * t:
                break
        self.responds = bool(gradients.any())
        # Only the floor of the typical curvature applies. The error of a difference grows with the stiffest
        # springs, so the ceiling would understate it.
        self.scale = max(slope, objective.problem.typical_curvature(slope))
        self._reach = t / step  # the Euclidean length of a typical probe per unit of step
        # The energy's changes are the integrals of the slopes, but for noise. Equal ones are rounded.
        slopes = (gradients + point.g) @ probe
        misfit = np.diff(energies) - t * (slopes[1:] + slopes[:-1]) / 2
        self._energy_noise = norm(misfit) if np.diff(energies).all() else math.inf

    def step(self, central: bool) -> float:
        """The step h that balances noise, which falls as 1/h, against truncation: h, or h² if central."""
        blur = self.noise * self._root_n / (self._reach * self.scale or 1.0)  # moves g by as much as noise
        step = (3 * blur * _ANHARMONIC**2) ** (1 / 3) if central else math.sqrt(2 * blur * _ANHARMONIC)
        return min(max(step, _SHORTEST), _LONGEST)

    def length(self, v: Array, step: float) -> float:
        """The multiple of v whose largest displacement is `step`."""
        return step / self._objective.problem.largest(v / self._unit)

    def entry_noise(self, central: bool) -> float:
        """The standard deviation of one component of Hv for a typical unit vector v."""
        return self.noise * math.sqrt(0.5 if central else 2) / (self._reach * self.step(central))

    def product_error(self) -> float:
        """The length of the error of a one-sided Hv for a typical unit vector v."""
        return self.entry_noise(False) * self._root_n + self.scale * self.step(False) / _ANHARMONIC

    def stiffening(self, step: float) -> float:
        """How much too stiff a central difference typically makes a rotor, by stretching its bonds."""
        return self.scale * step**2 / 2

    def product(self, v: Array, central: bool = False) -> Array:
        """Hv, from one evaluation or, if `central`, from two."""
        if not v.any():
            return np.zeros_like(v)
        t = self.length(v, self.step(central))
        ahead = self._change(t * v)[1]
        return (ahead - self._change(-t * v)[1]) / (2 * t) if central else ahead / t

    def walk(self, v: Array, sigmas: float, wanted: float) -> Walk:
        """Measure the curvature along a unit vector v from both the slopes and the energies at ±tv.

        If the error, at that many `sigmas`, is above `wanted`, go twice as far too. Both measures err by a
        multiple of t², which (4 c(t) − c(2t)) / 3 cancels.
        """
        step = 2 * self.step(central=True)
        t = self.length(v, step)
        image, by_energy, truncation = self._both_ways(v, t)
        slope_error = sigmas * self.noise / (math.sqrt(2) * t)
        energy_error = sigmas * self._energy_noise * math.sqrt(6) / t**2
        truncation = max(truncation, self.stiffening(step))
        if min(slope_error, energy_error) + truncation > wanted:
            far_image, far_by_energy, _ = self._both_ways(v, 2 * t)
            image, by_energy = (4 * image - far_image) / 3, (4 * by_energy - far_by_energy) / 3
            slope_error, energy_error = 1.35 * slope_error, 1.3 * energy_error
            truncation *= (step / _ANHARMONIC) ** 2
        by_slope = float(v @ image)
        # Forces need not be the energy's exact gradient, and it is their curvature that is in question.
        if energy_error < slope_error and abs(by_energy - by_slope) < slope_error + truncation:
            return Walk(v, image + (by_energy - by_slope) * v, by_energy, energy_error + truncation)
        return Walk(v, image, by_slope, slope_error + truncation)

    def _both_ways(self, v: Array, t: float) -> tuple[Array, float, float]:
        """Hv from the gradients at ±tv, vᵀHv from the energies, and how much too stiff either may be.

        A straight move stretches bonds of stiffness k by a multiple of t². Their force, the even part e of
        the gradient's change, adds |e|² / (2kt²) to the curvature.
        """
        (rise, ahead), (other_rise, behind) = self._change(t * v), self._change(-t * v)
        stiffening = norm(ahead + behind) ** 2 / (2 * self.scale * t**2)
        return (ahead - behind) / (2 * t), (rise + other_rise) / t**2, stiffening

    def _change(self, s: Array) -> tuple[float, Array]:
        f, g = self._objective.probe(self._point.x, s, checking=self._checking)
        return f - self._point.f, self._free.project(g - self._point.g)


def difference_columns(
    objective: Objective, point: Point, free: FreeCoordinates, indices: Sequence[int]
) -> Array:
    """Columns (m, k) of the reduced Hessian, by central differences."""
    size = free.removed.shape[0]
    columns = np.zeros((size, len(indices)))
    step = 1e-4
    if objective.problem.atomic and free.dimension:
        probe = free.project(asymmetric(point.x.size))
        step = max(
            step, GradientDifferences(objective, point, free, probe, checking=False).step(central=True) / 2
        )
    for column, index in enumerate(indices):
        v = free.expand(np.eye(1, size, index)[0])
        if norm(v) < 1e-8:
            continue
        t = step if objective.problem.atomic else 1e-5 * max(float(np.abs(point.x) @ np.abs(v)), 1e-2)
        ahead, behind = (objective.probe(point.x, h * v, checking=False)[1] for h in (t, -t))
        columns[:, column] = free.reduce(free.project(ahead - behind)) / (2 * t)
    return columns
