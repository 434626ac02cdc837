"""Sources of curvature for the robust strategy: each proposes steps and judges a point."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .dense import Factorisation
from .hessian import Hessian
from .objective import Objective, norm
from .outcome import Verdict
from .paths import Line, Move, Path
from .problem import Array, Point
from .secant import Secant

# Above this size a factorisation costs several evaluations, so it is kept while it serves.
_REUSE_SIZE = 600


class Source(ABC):
    """Knows the curvature; knows nothing of accepting a step."""

    patience = 8  # steps without progress after which the run has stalled
    keeps_radius = True  # whether a shortened step also shortens the next
    pivots: Array | None = None
    gradient_curvature: float | None = None

    def __init__(self, objective: Objective) -> None:
        self.objective, self.problem = objective, objective.problem

    @abstractmethod
    def examine(self, point: Point, final: bool) -> Verdict:
        """Prepare a step from this point. If `final`, verify the curvature here whatever it costs."""

    @abstractmethod
    def path(self, point: Point, radius: float) -> Path:
        """The steps on offer from the point last examined."""

    @abstractmethod
    def learn(self, old: Point, new: Point, move: Move) -> None:
        """Take note of an accepted step."""

    @abstractmethod
    def forget(self) -> bool:
        """Drop what may be out of date after a failed step, and say whether there was any."""

    def measure(self, s: Array) -> float:
        """The length that the radius limits."""
        return self.problem.length(s) if self.problem.atomic else norm(s)

    def is_slight(self, point: Point) -> float | None:
        """The size of the lowest curvature, if it is so small that noise in the Hessian may explain it."""
        return None

    def replay(self, points: list[Point]) -> None:  # noqa: B027
        """Learn from the points of an earlier run."""

    def state(self) -> dict[str, Any]:
        """Numbers, arrays and lists of them from which `restore` continues the run."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027
        pass


class DenseSource(Source):
    """Newton steps from a factorised Hessian. With `reuse`, a large one serves on under L-BFGS."""

    def __init__(self, objective: Objective, reuse: bool) -> None:
        super().__init__(objective)
        self._reuse = reuse
        self._symmetric = True  # whether the last test for zero modes found any
        self._factorisation: Factorisation | None = None
        self._anchor: Point | None = None  # where the factorisation belongs
        self._serves = False
        self._secant = Secant()
        self._scaling: Array | None = None

    def examine(self, point: Point, final: bool) -> Verdict:
        if self._serves and not final and self._anchor is not point:
            self.pivots = self.gradient_curvature = None
            return Verdict()
        return self._factorise(point, final).verdict

    def _factorise(self, point: Point, final: bool = False) -> Factorisation:
        if self._factorisation is not None and self._anchor is point:
            return self._factorisation
        self._factorisation = None  # frees two matrices before the next two are made
        hessian = Hessian(self.objective, point)
        if not self.problem.atomic:
            # Moré's scaling shrinks only late, which keeps a variable whose effect fades from running away.
            scaling = hessian.natural_scaling()
            if self._scaling is not None and not final:
                scaling = np.where(scaling > 0, np.clip(self._scaling, scaling, 100 * scaling), self._scaling)
            self._scaling = np.where(scaling > 0, scaling, 1.0)
        self._factorisation = factorisation = self._factorise_without_symmetries(hessian, point.g)
        if self._anchor is not point:
            self._secant = Secant()
        self._anchor = point
        self.pivots = factorisation.pivots
        return factorisation

    def _factorise_without_symmetries(self, hessian: Hessian, g: Array) -> Factorisation:
        def factorised() -> Factorisation:
            self.gradient_curvature = float(g @ hessian.product(g))  # While the factor has not replaced H.
            return Factorisation(hessian, self._scaling)

        # Where there were none before, only a failed Cholesky factorisation is reason to look again.
        plain = None if self._symmetric else factorised()
        if plain is None or not plain.definite:
            self._symmetric = hessian.remove_symmetries()
        return factorised() if plain is None or self._symmetric else plain

    def path(self, point: Point, radius: float) -> Path:
        if not self._serves or self._anchor is None or self._anchor is point:
            bending = 3 * self.problem.largest(point.g) if self.problem.atomic else 0.0
            return self._factorise(point).path(point.g, self.measure, bending)
        s = -self._secant.solve(point.g, self._factorise(self._anchor).solve, rescale=False)
        return Line(s, float(point.g @ s), self.measure(s))

    def learn(self, old: Point, new: Point, move: Move) -> None:
        factorisation = self._factorisation
        self._serves = (
            self._reuse
            and factorisation is not None
            and factorisation.definite
            and factorisation.space.dimension > _REUSE_SIZE
            and self.problem.retract is None
            and self._scaling is None
            and len(self._secant.pairs) < 40
        )
        if self._serves:
            expected = move.curvature / float(old.g @ move.s or 1.0) * old.g
            damped = self._secant.learn(new.x - old.x, new.g - old.g, expected)
            self._serves = not damped and norm(new.g) < 0.8 * norm(old.g)

    def forget(self) -> bool:
        stale, self._serves = self._serves, False
        return stale

    def measure(self, s: Array) -> float:
        if self._scaling is None:
            return super().measure(s)
        return norm(self._scaling * (s if self.problem.basis is None else self.problem.basis.T @ s))

    def is_slight(self, point: Point) -> float | None:
        hessian = self._factorise(point).hessian
        return hessian.resolution if hessian.exceeds(-hessian.resolution) else None

    def state(self) -> dict[str, Any]:
        anchor = self._anchor if self._serves else None
        return {
            "anchor": None if anchor is None else [anchor.x, anchor.f, anchor.g, anchor.fmax],
            "pairs": self._secant.pairs if self._serves else [],
            "scaling": self._scaling,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._serves = state["anchor"] is not None
        self._anchor = Point(*state["anchor"]) if self._serves else None
        self._secant.pairs = [(s, y) for s, y in state["pairs"]]
        self._scaling = state["scaling"]
