"""Newton's step for the shells while the cores stand still, from a dense Hessian or from its products."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import eigh

from ..._base import KrylovResult, cholesky, conjugate_gradients, find_negative_curvature, solve_with
from .._model.forms import Array
from .._sums.arrays import Operator
from .evaluation import Evaluation
from .surface import EnergySurface

TOLERANCE = 1e-10
"""eV/Å on a shell: far enough below 1e-6 for finite differences of the forces on the atoms."""
SHORT_STEP = 1e-4
"""Å. Over such a step the curvature stays what it was, and energies differ by noise."""
LONGEST_STEP = 0.15
"""Å. A longer step could carry a shell over the barrier that keeps it from a neighbour."""

# Particles. Up to here a factorisation is faster: it saves 40% of a force call on a unit cell of ceria.
_DENSE_SIZE = 100
_SOFTEST = 1.0  # eV/Å². Beside a saddle no mode counts as softer, which is far below any spring.
# The residual of a step, as a share of the gradient.
_FORCING_PER_FORCE = 0.01  # Å/eV. It falls with the force, as Newton's method needs, from a force of 1 eV/Å,
_TIGHTEST_FORCING = 1e-6  # but no further than this,
_AIM = 0.1  # nor than leaves this share of the tolerance.
_CAUTION = 0.1  # The shells are checked at every force call, so a check may miss this much less often.
_PRODUCTS_PER_VARIABLE = 10  # Exact arithmetic would need one.


class ShellStep(NamedTuple):
    """A flat `move` of the shells, in Å. Unless their energy `is_convex`, it leaves a saddle."""

    move: Array
    is_convex: bool


Stepper: TypeAlias = Callable[[Array], ShellStep]


def stepper_at(surface: EnergySurface, evaluation: Evaluation) -> Stepper:
    """The map from the shells' flat gradient to their step, with the Hessian of this evaluation."""
    if len(evaluation.x) <= _DENSE_SIZE:
        first = 3 * surface.particles.n_atoms
        return _dense_stepper(evaluation.hessian()[first:, first:])
    return _IterativeStepper(ShellBlock(surface, evaluation))


class ShellBlock:
    """The Hessian of the shells alone, through the products of the whole Hessian.

    Attributes:
        whole: v → Hv for the flat moves of all particles.
        first: The number of the cores' variables, which come first.
    """

    def __init__(self, surface: EnergySurface, evaluation: Evaluation) -> None:
        self.whole: Operator = evaluation.operator()
        self.first = 3 * surface.particles.n_atoms
        self._size = evaluation.x.size - self.first
        self._limit = _PRODUCTS_PER_VARIABLE * self._size
        self._precondition = surface.shell_preconditioner(evaluation.x)

    def solve(self, forces: Array, accuracy: float) -> KrylovResult:
        """The shells' move under flat `forces`, of which the share `accuracy` may be left."""
        tolerance = accuracy * float(np.linalg.norm(forces))
        return conjugate_gradients(
            self._product, self._precondition, forces, tolerance=tolerance, limit=self._limit
        )

    def find_negative_curvature(self) -> KrylovResult:
        """Search from a random vector, since by symmetry the gradient may have no part along a mode."""
        start = np.random.default_rng(0).standard_normal(self._size)
        return find_negative_curvature(
            self._product, self._precondition, start, threshold=0.0, limit=self._limit, weight=_CAUTION
        )

    def _product(self, v: Array) -> Array:
        return self.whole(np.concatenate([np.zeros(self.first), v]))[self.first :]


def unstable_direction(search: KrylovResult) -> Array | None:
    """None if a search has shown a convex energy, and else a direction in which to look for a way down.

    That is the negative mode that it has met. If it did not finish, it is the solution so far, which is
    mostly the softest modes, or zeros after a first product of NaN.
    """
    if search.negative is not None:
        return search.negative.lowest
    return None if search.finished else search.solution


class _IterativeStepper:
    def __init__(self, block: ShellBlock) -> None:
        self._block = block
        self._is_verified = False

    def __call__(self, gradient: Array) -> ShellStep:
        force = float(np.abs(gradient).max())
        move = np.zeros_like(gradient)
        unstable = None
        if force >= TOLERANCE:
            accuracy = max(_FORCING_PER_FORCE * min(force, 1.0), _TIGHTEST_FORCING, _AIM * TOLERANCE / force)
            search = self._block.solve(-gradient, accuracy)
            move = search.solution
            unstable = unstable_direction(search)
        is_nearly_there = unstable is None and np.abs(move).max() < SHORT_STEP
        if is_nearly_there and not self._is_verified:
            unstable = unstable_direction(self._block.find_negative_curvature())
            self._is_verified = unstable is None
        if unstable is not None:
            return ShellStep(_downhill(unstable, gradient), is_convex=False)
        return ShellStep(move, is_convex=True)


def _dense_stepper(hessian: Array) -> Stepper:
    factor = cholesky(np.array(hessian, order="F"))
    if factor is not None:
        return lambda gradient: ShellStep(-solve_with(factor, gradient), is_convex=True)
    values, modes = eigh(hessian)
    inverse = (modes / np.maximum(np.abs(values), _SOFTEST)) @ modes.T
    return lambda gradient: ShellStep(_downhill(modes[:, 0], gradient) - inverse @ gradient, is_convex=False)


def _downhill(direction: Array, gradient: Array) -> Array:
    """The longest step along a direction of negative curvature, unless that is all zeros."""
    if not direction.any():
        return direction
    length = LONGEST_STEP / float(np.abs(direction).max())
    return direction * (-length if direction @ gradient > 0 else length)
