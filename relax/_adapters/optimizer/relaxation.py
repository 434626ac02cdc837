"""One minimisation of one surface: keeps the atoms, the core and the restart state in step."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms

from ..._base.crystals import type_numbers
from ..._core import Problem, Settings, Solution, start
from ..._core.problem import Array, Point, Sparse
from ..._core.strategies.robust import Robust
from ..restart import RunRestart, SystemSignature, Task
from .cell import CellFilterSurface
from .curvature import curvature_source
from .faults import with_cause
from .hessians import HessianOption
from .positions import PositionSurface
from .surface import OptimizableSurface
from .unwrap import make_surface, unwrap

_SAME_PLACE = 1e-6  # Å. Structure files in text keep fewer digits than a restart file.
# A calculator that has not been changed repeats its results to round-off: relatively, and in eV/Å.
_SAME_ENERGY = 1e-12
_SAME_FORCE = 1e-10


def system_of(optimizable: Any) -> SystemSignature:
    """What a restart file must have in common with this Optimizable."""
    _, atoms = unwrap(optimizable)
    ion_types = None if atoms is None else type_numbers(atoms).tolist()
    return SystemSignature(optimizable.ndofs(), ion_types)


def task_of(settings: Settings) -> Task:
    return "saddle" if settings.order else "minimum"


def thread_limit(atoms: Atoms | None) -> Callable[[], AbstractContextManager[None]]:
    """A calculator keeps its threads unless its curvature source limits them."""
    source = curvature_source(atoms)
    return nullcontext if source is None else source.thread_limit


class Relaxation:
    """Evaluates the present state and, if `saved` was written there, carries on where that run left off.

    `hessian` and `alpha` are MINIM's options.
    """

    def __init__(
        self,
        optimizable: Any,
        settings: Settings,
        hessian: HessianOption,
        alpha: float | None,
        saved: RunRestart | None,
    ) -> None:
        resumed = None if saved is None else _saved_start(optimizable, saved)
        self.surface, x = resumed or _fresh_start(optimizable)
        if not np.isfinite(x).all():
            raise ValueError("The positions or the cell hold NaN or infinity: give finite coordinates.")
        problem = self.surface.problem(hessian)
        if alpha is not None:
            problem = _with_mean_curvature(problem, alpha)
        self._threads = thread_limit(self.surface.atoms)
        with self._threads():
            self.minimiser = start(problem, x, settings)
        can_resume = resumed is not None and self.minimiser.outcome is None
        if can_resume and saved is not None and saved.coordinates == self.surface.coordinates:
            self.minimiser.restore(saved.run)
        self._return_to_current()

    def is_undisturbed(self) -> bool:
        """Whether the atoms, their constraints and their calculator are as this run left them."""
        return self.surface.fingerprint() == self._fingerprint

    def can_go_on(self, settings: Settings, compare_results: bool) -> bool:
        """Whether this run still serves. Only its results show an edit of the calculator's parameters."""
        if self.minimiser.settings != settings or not self.is_undisturbed():
            return False
        return not compare_results or self._has_same_results()

    def _has_same_results(self) -> bool:
        point = self.minimiser.current
        if not np.isfinite(point.f):
            return False
        f, g = self.surface.evaluate(point.x)
        same_energy = abs(f - point.f) <= _SAME_ENERGY * (1 + abs(f))
        return bool(same_energy and np.allclose(g, point.g, rtol=0, atol=_SAME_FORCE))

    @contextmanager
    def working(self) -> Iterator[None]:
        """Whatever happens within, the atoms end at the accepted point."""
        try:
            with self._threads():
                yield
        finally:
            self._return_to_current()

    def replay(self, frames: Iterable[Atoms]) -> None:
        """Offer the core the points of an earlier run in the same fixed cell."""
        if not isinstance(self.surface, PositionSurface) or not isinstance(self.minimiser, Robust):
            return
        points = []
        for frame in frames:
            if not np.array_equal(frame.numbers, self.surface.atoms.numbers):
                raise ValueError("The trajectory to replay holds other atoms than those being optimized.")
            x = frame.get_positions().ravel()
            g = -frame.get_forces().ravel()
            # The curvature is learnt from the gradients, so the frames need no energies.
            points.append(Point(x, f=0.0, g=g, fmax=self.minimiser.problem.largest(g)))
        self.minimiser.solver.replay(points)

    def restart(self) -> RunRestart:
        """What the restart file holds."""
        surface = self.surface
        return RunRestart(
            task=task_of(self.minimiser.settings),
            system=system_of(surface.optimizable),
            x=self.minimiser.current.x,
            coordinates=surface.coordinates,
            reference_cell=surface.reference if isinstance(surface, CellFilterSurface) else None,
            run=self.minimiser.state(),
        )

    def solution(self) -> Solution:
        """The core's solution, with any cause of failure that the atoms show."""
        solution = self.minimiser.solution()
        return solution if self.surface.atoms is None else with_cause(solution, self.surface.atoms)

    def _return_to_current(self) -> None:
        current, best = self.minimiser.current, self.minimiser.monitor.best
        self.surface.pin(current.x, best.x)
        self.surface.place(current.x)
        self._fingerprint = self.surface.fingerprint()


def _saved_start(optimizable: Any, saved: RunRestart) -> tuple[OptimizableSurface, Array] | None:
    """The surface and the x of a saved run, if the atoms are still where that left them."""
    surface = make_surface(optimizable, saved.reference_cell)
    x = surface.adopt()
    is_there = x.shape == saved.x.shape and np.allclose(x, saved.x, rtol=0, atol=_SAME_PLACE)
    return (surface, saved.x) if is_there else None


def _fresh_start(optimizable: Any) -> tuple[OptimizableSurface, Array]:
    surface = make_surface(optimizable)
    if isinstance(surface, PositionSurface) and surface.constraints.curved:
        # Bond lengths may have been prescribed that the start does not have. ASE's setter imposes them.
        surface.atoms.set_positions(surface.atoms.get_positions())
    return surface, surface.adopt()


def _with_mean_curvature(problem: Problem, curvature: float) -> Problem:
    """The problem with its guess at the Hessian scaled to this mean of the diagonal."""
    model = problem.model
    if model is None:
        return problem

    def scaled(x: Array) -> Sparse:
        guess = model(x)
        return guess * (curvature / guess.diagonal().mean())

    return replace(problem, model=scaled)
