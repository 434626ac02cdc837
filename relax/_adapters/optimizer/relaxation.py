"""One minimisation of one surface: keeps the atoms, the core and the restart state in step."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms

from ..._core import Settings, Solution, start
from ..._core.problem import Point
from ..._core.strategies.robust import Robust, choose_solver
from ...structures._interface import type_numbers
from .cell import CellFilterSurface
from .curvature import curvature_source
from .faults import with_cause
from .positions import PositionSurface
from .unwrap import make_surface, unwrap

_SAME_PLACE = 1e-6  # Å; structure files in text keep fewer digits than a restart file


def system_of(optimizable: Any) -> dict[str, Any]:
    """What a restart file must have in common with the system that it is used for."""
    atoms = unwrap(optimizable)[1]
    return {
        "variables": optimizable.ndofs(),
        "numbers": None if atoms is None else type_numbers(atoms).tolist(),
    }


def thread_limit(atoms: Atoms | None) -> Callable[[], AbstractContextManager[None]]:
    """A calculator keeps its threads unless its curvature source limits them."""
    source = curvature_source(atoms)
    return nullcontext if source is None else source.thread_limit


class Relaxation:
    """Evaluates the present state and, if `saved` was written there, carries on where that run left off."""

    def __init__(
        self,
        optimizable: Any,
        settings: Settings,
        hessian: object,
        alpha: float | None,
        saved: dict[str, Any] | None,
    ) -> None:
        self.surface = surface = make_surface(optimizable, None if saved is None else saved["reference"])
        x = surface.adopt()
        if saved is not None and x.shape == saved["x"].shape and np.allclose(x, saved["x"], 0, _SAME_PLACE):
            x = saved["x"]
        elif saved is not None:
            saved, self.surface = None, (surface := make_surface(optimizable))
            x = surface.adopt()
        if saved is None and isinstance(surface, PositionSurface) and surface.constraints.curved:
            # Bond lengths may have been prescribed that the start does not have.
            surface.atoms.set_positions(surface.atoms.get_positions())
            x = surface.adopt()
        if not np.isfinite(x).all():
            raise ValueError("The positions or the cell hold NaN or infinity: give finite coordinates.")
        problem = surface.problem(hessian)
        if alpha is not None and (model := problem.model) is not None:
            problem = replace(
                problem, model=lambda x: (guess := model(x)) * (alpha / guess.diagonal().mean())
            )
        strategy = "climb" if settings.order else settings.strategy
        self._method = [type(surface).__name__, strategy, choose_solver(problem, x.size, settings)]
        self._threads = thread_limit(surface.atoms)
        with self._threads():
            self.minimiser = start(problem, x, settings)
        if saved is not None and saved["method"] == self._method and self.minimiser.outcome is None:
            self.minimiser.restore(saved["state"])
        self._settle()

    def is_current(self, thorough: bool) -> bool:
        """Whether the atoms are as they were left; if `thorough`, also whether the energy and forces are."""
        if self.surface.fingerprint() != self._fingerprint:
            return False
        point = self.minimiser.current
        if not thorough or not np.isfinite(point.f):
            return not thorough
        f, g = self.surface.evaluate(point.x)
        return bool(abs(f - point.f) <= 1e-12 * (1 + abs(f)) and np.allclose(g, point.g, rtol=0, atol=1e-10))

    @contextmanager
    def working(self) -> Iterator[None]:
        """Whatever happens within, the atoms end at the accepted point."""
        try:
            with self._threads():
                yield
        finally:
            self._settle()

    def replay(self, frames: Iterable[Atoms]) -> None:
        """Offer the core the points of an earlier run in the same fixed cell."""
        if not isinstance(self.surface, PositionSurface) or not isinstance(self.minimiser, Robust):
            return
        points = []
        for frame in frames:
            if not np.array_equal(frame.numbers, self.surface.atoms.numbers):
                raise ValueError("The trajectory to replay holds other atoms than those being optimized.")
            g = -frame.get_forces().ravel()
            points.append(Point(frame.get_positions().ravel(), 0.0, g, self.minimiser.problem.largest(g)))
        self.minimiser.solver.replay(points)

    def content(self) -> dict[str, Any]:
        """What the restart file holds."""
        surface = self.surface
        return {
            "task": "saddle" if self.minimiser.settings.order else "minimum",
            "system": system_of(surface.optimizable),
            "method": self._method,
            "reference": surface.reference if isinstance(surface, CellFilterSurface) else None,
            "x": self.minimiser.current.x,
            "state": self.minimiser.state(),
        }

    def solution(self) -> Solution:
        solution, atoms = self.minimiser.solution(), self.surface.atoms
        return solution if atoms is None else with_cause(solution, atoms)

    def _settle(self) -> None:
        minimiser = self.minimiser
        self.surface.pin(minimiser.current.x, minimiser.monitor.best.x)
        self.surface.place(minimiser.current.x)
        self._fingerprint = self.surface.fingerprint()
