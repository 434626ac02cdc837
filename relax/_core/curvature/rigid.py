"""The test of which translations and rotations cost no energy. See docs/method/minimiser.md."""

import math
from dataclasses import replace

import numpy as np

from ..free_coordinates import FreeCoordinates, orthonormal
from ..objective import norm
from ..problem import ORDINARY_SADDLE, Array, Operator, Point, Problem

_FORBIDDEN = 1e-12  # A unit vector is not allowed if the square of its part outside the constraints is more.
_BY_CHANCE = 2  # Under noise, so many modes out of several may look flat by chance.


class RigidMotions:
    """The problem's candidate symmetries at a point, as far as the `free` coordinates allow them.

    The function is invariant along a candidate c if it shows in the gradient, g·c = 0, and in the Hessian:
    Hc = 0 for a translation, and Hc = Wg for a rotation c = Wx. The second test is the one that tells a free
    cluster from a tethered one at equilibrium.

    Attributes:
        modes: The candidates, as orthonormal columns (n, k).
    """

    def __init__(self, problem: Problem, point: Point, free: FreeCoordinates) -> None:
        self._problem = problem
        self._point = point
        self._free = free
        self.modes: Array = np.empty((point.x.size, 0))
        self._images = self.modes  # What HC (n, k) is if the function has the symmetries.
        if problem.symmetries is not None:
            self.modes, self._images = _allowed(free, *problem.symmetries(point.x, point.g))
        self.count = self.modes.shape[1]

    def net_force(self) -> Array:
        """The part (n,) of the gradient that would move or turn the whole."""
        return np.asarray(self.modes @ (self.modes.T @ self._point.g))

    def are_all_flat(self, product: Operator, flat: float) -> bool:
        """Whether the curvature along a mixture of all candidates is below `flat`, from one product."""
        weights = self._mixture_of_all(phase=0.0)
        return norm(self._misfit(product, weights)) < flat * norm(weights)

    def remove_all(self) -> FreeCoordinates:
        """The coordinates without any of the candidates."""
        return self._without(self.modes, leak=0.0)

    def remove_free(self, product: Operator, flat: float, fmax: float, error: float = 0.0) -> FreeCoordinates:
        """The coordinates without those mixtures of the candidates that pass both tests.

        Args:
            product: v → Hv.
            flat: The curvature that still counts as zero.
            fmax: The largest force at which the run will end.
            error: A bound on the error of one component of a product.
        """
        if self.count == 0:
            return self._free
        flat_modes = self._flat_modes(product, flat, error)
        if flat_modes is None:
            return self._free
        modes, leak = flat_modes
        # A uniform field has no curvature either. Its force must stay in the problem if it matters.
        slopes = modes.T @ self._point.g
        negligible = negligible_force(fmax, error=error, largest=self._point.fmax, flat=flat)
        if self._problem.largest(modes @ slopes) > negligible:
            at_right_angles = np.linalg.svd(slopes[None, :]).Vh[1:]
            modes = modes @ at_right_angles.T
        return self._without(modes, leak)

    def _flat_modes(self, product: Operator, flat: float, error: float) -> tuple[Array, float] | None:
        """The mixtures (n, j) that pass the Hessian's test, with a bound on their curvature; or None."""

        def misfit(mixture: Array) -> Array:
            residual = self._misfit(product, mixture)
            if not error:
                return residual
            # The net forces and torques count in full, and the many other components by their mean square.
            return np.concatenate([self.modes.T @ residual, residual / math.sqrt(self._free.dimension)])

        # One product settles the usual case, in which all are flat, unless its error could hide a saddle.
        weights = self._mixture_of_all(phase=1.0)
        mixed_error = error * norm(weights)
        if mixed_error < 2 * ORDINARY_SADDLE:
            leak = norm(misfit(weights))
            if leak <= flat + mixed_error:
                return self.modes, leak
        misfits = np.column_stack([misfit(mixture) for mixture in np.eye(self.count)])
        _, leaks, mixtures = np.linalg.svd(misfits, full_matrices=False)
        is_flat = leaks <= flat + 2 * error
        fewest = min(_BY_CHANCE + 1, self.count) if error else 1
        if is_flat.sum() < fewest:
            return None
        return self.modes @ mixtures[is_flat].T, float(leaks[is_flat].max())

    def _mixture_of_all(self, phase: float) -> Array:
        """Weights (k,) that are unequal and far from zero, so that no misfits cancel; any `phase` does."""
        return np.asarray(2.0 + np.cos(phase + np.arange(self.count)))

    def _misfit(self, product: Operator, mixture: Array) -> Array:
        """Hc (n,) for a mixture (k,) of the candidates, less what it would be for a symmetry."""
        return self._free.project(product(self.modes @ mixture) - self._images @ mixture)

    def _without(self, modes: Array, leak: float) -> FreeCoordinates:
        free = self._free
        return replace(free, removed=np.hstack([free.removed, free.reduce(modes)]), leak=leak)


def negligible_force(fmax: float, error: float = 0.0, largest: float = 0.0, flat: float = 0.0) -> float:
    """The net force on one particle that may be ignored, in a run that ends at `fmax`.

    `error` and `flat` are the curvatures that `remove_free` takes, and `largest` is the largest force.
    """
    leaves_room_to_converge = 0.3 * fmax
    # The others matter where `fmax` is tighter than the forces are precise.
    noise = 0.1 * error  # A product's error times the longest span of a central difference, in Å.
    round_off_of_forces = 1e-6 * largest  # In single precision.
    round_off_of_positions = 1e-7 * flat  # About 1e-12 Å times a typical curvature.
    return max(leaves_room_to_converge, noise, round_off_of_forces, round_off_of_positions)


def _allowed(free: FreeCoordinates, modes: Array, images: Array) -> tuple[Array, Array]:
    """Orthonormal mixtures of the modes (n, k) that lie within the free coordinates, and their images."""
    if modes.shape[1] == 0:
        return modes, images
    modes, mixing = orthonormal(modes)
    images = images @ mixing
    if free.basis is None and not free.removed.size:
        return modes, images
    outside = modes - free.project(modes)
    squares, mixtures = np.linalg.eigh(outside.T @ outside)
    inside = mixtures[:, squares < _FORBIDDEN]
    return free.project(modes @ inside), images @ inside
