"""Steps from a small stand-in for the Hessian, for as long as the minimum is far away."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import orth

from ..cholesky import cholesky, solve_with
from ..free_coordinates import asymmetric
from ..objective import Objective
from ..outcome import Outcome, Stop, Verdict
from ..problem import Array, Operator, Point, Problem
from .dense import DenseSolver
from .paths import Curve, Measure, StepPath, StraightPath, TrialStep, ritz

_INVERSE_ITERATIONS = 8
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
    """Approaches the minimum with the `condensed` Hessians, and ends and verifies it with exact ones."""

    def __init__(self, objective: Objective, condensed: Callable[[Array], Condensed]) -> None:
        super().__init__(objective, reuse=True)
        self._condensed, self._approaching = condensed, True

    def examine(self, point: Point, final: bool) -> Verdict:
        self._approaching &= not final
        return Verdict() if self._approaching else super().examine(point, final)

    def path(self, point: Point, radius: float) -> StepPath:
        if not self._approaching:
            return super().path(point, radius)
        model = self._condensed(point.x)
        if not np.isfinite(model.hessian).all():
            raise Stop(Outcome.STALLED, "the approximate Hessian is not finite")  # Exact ones take over.
        g, extend = model.condense(point.g)
        condensed_path = _RoughPath(self.problem, model.hessian, g, self.measure, point.fmax)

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
        hands_over = self._approaching and move.length < _NEAR
        # If the stand-in's last step was poor, that says nothing of how far the exact Hessian holds.
        self.keeps_radius = not hands_over
        if hands_over:
            self._approaching = False
        elif not self._approaching:
            super().learn(old, new, move)

    def forget(self) -> bool:
        was_approaching, self._approaching = self._approaching, False
        return super().forget() or was_approaching


class _RoughPath:
    """A `DensePath` for a Hessian that proves nothing, so that its negative modes need not be counted.

    A few inverse iterations stand in for its eigenvectors, which saves 7% of a survey.
    """

    def __init__(self, problem: Problem, hessian: Array, g: Array, measure: Measure, fmax: float) -> None:
        self._hessian, self._g, self._measure = hessian, g, measure
        self._scale = problem.typical_curvature(float(np.abs(hessian.diagonal()).mean()))
        shift = 0.0
        while (factor := cholesky((hessian + shift * np.eye(len(g))).T)) is None:
            shift = max(3 * shift, 0.03 * self._scale)
        self._factor, self._bending, self._newton = factor, 3 * fmax if shift else 0.0, None
        if not shift:
            s = -solve_with(factor, g)
            self._newton = StraightPath(s, float(g @ s), measure(s))

    @cached_property
    def _curve(self) -> Curve:
        # The gradient leads to the damped Newton steps, and a random vector to the negative modes.
        blocks = [np.column_stack([self._g] if self._newton else [self._g, asymmetric(len(self._g))])]
        for _ in range(_INVERSE_ITERATIONS):
            blocks.append(solve_with(self._factor, blocks[-1]))
        iterates = np.hstack(blocks)
        lengths = np.linalg.norm(iterates, axis=0)
        vectors = orth(iterates[:, lengths > 0] / lengths[lengths > 0], rcond=_INDEPENDENT)
        values, modes = ritz(vectors, self._hessian @ vectors)
        return Curve(values, modes, self._g, 1e-9 * self._scale, self._measure, self._bending)

    def __call__(self, radius: float) -> TrialStep:
        if self._newton and self._newton.length <= 3 * radius:
            return self._newton(radius)
        return self._curve(radius)
