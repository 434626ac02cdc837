"""Steps from a small stand-in for the Hessian, for as long as the minimum is far away."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from scipy.linalg import orth

from ..._base import Modes, ritz, shifted_cholesky, solve_with
from ..curvature.factorisation import FIRST_SHIFT
from ..curvature.hessian import KNOWN_SIGN
from ..free_coordinates import asymmetric
from ..objective import Objective
from ..outcome import Outcome, Stop, Verdict
from ..problem import Array, Operator, Point
from .dense import DenseSolver
from .paths import NewtonPath, StepPath, TrialStep

_SHIFT_GROWTH = 3  # Factors of the stand-in are cheap, so the shift can stay nearer to the lowest mode.
_INVERSE_ITERATIONS = 8  # Fewer than for an exact Hessian, as no negative mode has to be found here.
# The iterates become nearly parallel. Where they differ by less than this, round-off would steer the step.
_INDEPENDENT = 1e-6
_NEAR = 0.05  # Å. After a step as short as this, the stand-in's errors outweigh the anharmonicity.


class Condensed(Protocol):
    """An approximate Hessian in m of the n variables, with all the others at their minimum."""

    @property
    def hessian(self) -> Array:
        """(m, m). It may be indefinite."""

    def condense(self, g: Array) -> tuple[Array, Operator]:
        """The gradient (m,) that belongs to g (n,), and the map from a step (m,) to the whole step (n,)."""


class CondensedSolver(DenseSolver):
    """Approaches the minimum with the `condensed` Hessians, and ends and verifies it with exact ones.

    An oxygen interstitial in zirconia then needs 2 exact Hessians instead of 17, and a quarter of the time.
    """

    def __init__(self, objective: Objective, condensed: Callable[[Array], Condensed]) -> None:
        super().__init__(objective, reuse=True)
        self._condensed = condensed
        self._is_approaching = True

    def examine(self, point: Point, final: bool) -> Verdict:
        if final:
            self._is_approaching = False
        return Verdict() if self._is_approaching else super().examine(point, final)

    def path(self, point: Point, radius: float) -> StepPath:
        if not self._is_approaching:
            return super().path(point, radius)
        model = self._condensed(point.x)
        if not np.isfinite(model.hessian).all():
            raise Stop(Outcome.STALLED, "the approximate Hessian is not finite")  # Exact ones take over.
        g, extend = model.condense(point.g)
        condensed_path = self._condensed_path(model.hessian, g, point.fmax)

        def whole_path(radius: float) -> TrialStep:
            move = condensed_path(radius)
            s = extend(move.s)
            # The other variables take a full Newton step, for which sᵀHs = −g·s.
            curvature = move.curvature + float(g @ move.s - point.g @ s)
            length = self.measure(s)
            t = radius / max(length, radius)
            return TrialStep(t * s, t * length, t * t * curvature, move.limited or t < 1, move.method)

        return whole_path

    def learn(self, old: Point, new: Point, move: TrialStep) -> None:
        hands_over = self._is_approaching and move.length < _NEAR
        # If the stand-in's last step was poor, that says nothing of how far the exact Hessian holds.
        self.keeps_radius = not hands_over
        if hands_over:
            self._is_approaching = False
        elif not self._is_approaching:
            super().learn(old, new, move)

    def forget(self) -> bool:
        was_approaching = self._is_approaching
        self._is_approaching = False
        return super().forget() or was_approaching

    def _condensed_path(self, hessian: Array, g: Array, fmax: float) -> NewtonPath:
        """The steps (m,) of the stand-in. It proves nothing, so its negative modes are not counted."""
        size = len(g)
        scale = self.problem.typical_curvature(float(np.abs(hessian.diagonal()).mean()))

        def shifted(shift: float) -> Array:
            return np.asarray(hessian + shift * np.eye(size)).T  # In Fortran's order.

        factor, shift = shifted_cholesky(shifted, 0.0, FIRST_SHIFT * scale, _SHIFT_GROWTH)
        is_definite = shift == 0

        def low_modes() -> Modes:
            starts = [g] if is_definite else [g, asymmetric(size)]
            space = _inverse_iterates(factor, starts)
            return ritz(space, hessian @ space)

        solve = partial(solve_with, factor) if is_definite else None
        return NewtonPath(g, solve, low_modes, KNOWN_SIGN * scale, self.measure, force=fmax)


def _inverse_iterates(factor: Array, starts: list[Array]) -> Array:
    """Orthonormal columns (m, k) for the part of a Krylov space that stands well above round-off.

    `inverse_krylov_space` keeps all of it, as it must to find a hidden mode. Here that is no faster, and it
    leads some interstitials off a symmetric site by another way, to energies that differ by up to 0.06 meV.
    """
    blocks = [np.column_stack(starts)]
    for _ in range(_INVERSE_ITERATIONS):
        blocks.append(solve_with(factor, blocks[-1]))
    iterates = np.hstack(blocks)
    lengths = np.linalg.norm(iterates, axis=0)
    is_nonzero = lengths > 0
    return np.asarray(orth(iterates[:, is_nonzero] / lengths[is_nonzero], rcond=_INDEPENDENT))
