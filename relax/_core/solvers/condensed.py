"""Steps from a small stand-in for the Hessian, for as long as the minimum is far away."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..objective import Objective
from ..outcome import Verdict
from ..problem import Array, Evaluation, Operator
from .dense import DenseSolver
from .factorisation import DensePath, Factorisation
from .hessian import Hessian
from .paths import Move, Path

_NEAR = 0.05  # Å. After a step as short as this, the stand-in's errors outweigh the anharmonicity.


class Condensed(Protocol):
    """An approximate Hessian in the first m of the n variables, with all the others at their minimum."""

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

    def examine(self, point: Evaluation, final: bool) -> Verdict:
        self._approaching &= not final
        return Verdict() if self._approaching else super().examine(point, final)

    def path(self, point: Evaluation, radius: float) -> Path:
        if not self._approaching:
            return super().path(point, radius)
        model = self._condensed(point.x)
        g, extend = model.condense(point.g)
        small = Objective(replace(self.problem, hessian=lambda x: model.hessian))
        factorisation = Factorisation(Hessian(small, Evaluation(np.zeros(len(g)), 0.0, g, point.fmax)), None)
        bending = 0.0 if factorisation.definite else 3 * point.fmax
        condensed_path = DensePath(factorisation, g, self.measure, bending)

        def whole_path(radius: float) -> Move:
            move = condensed_path(radius)
            s = extend(move.s)
            # The other variables take a full Newton step, for which sᵀHs = −g·s.
            curvature = move.curvature + float(g @ move.s - point.g @ s)
            length = self.measure(s)
            t = radius / max(length, radius)
            return Move(t * s, t * length, t * t * curvature, move.limited or t < 1, move.method)

        return whole_path

    def learn(self, old: Evaluation, new: Evaluation, move: Move) -> None:
        if not self._approaching:
            super().learn(old, new, move)
        elif move.length < _NEAR:
            self._approaching = False

    def forget(self) -> bool:
        was_approaching, self._approaching = self._approaching, False
        return super().forget() or was_approaching
