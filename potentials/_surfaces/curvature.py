"""What a pair calculator offers the minimiser beyond forces."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import one_thread, require_memory
from .._model.forms import Array
from .._sums.arrays import Operator
from .._sums.errors import CollapseError
from .._system.evaluation import Evaluation
from .._system.kinks import PairHold
from .._system.shells import core_operator, eliminate
from .._system.surface import EnergySurface, SurfaceKinks


@dataclass(frozen=True)
class PairCurvature:
    """MINIM's `CurvatureSource` for atoms whose shells follow them. That protocol documents it.

    `relaxed` gives the surface and its evaluation, with relaxed shells, for the atoms as they are now.
    """

    relaxed: Callable[[], tuple[EnergySurface, Evaluation]]
    hessian: Callable[[], Array]
    apply_hold: Callable[[PairHold | None], None]
    dense_only: bool
    anchored: bool = False

    def hessian_operator(self) -> Operator:
        return core_operator(*self.relaxed())

    def strain_hessian(self) -> tuple[Array, Array, Array]:
        surface, evaluation = self.relaxed()
        hessian = core_hessian(evaluation, surface.particles.n_atoms, strain=True)
        return hessian[:-9, :-9], hessian[:-9, -9:], hessian[-9:, -9:]

    def preconditioner(self) -> Operator | None:
        surface, evaluation = self.relaxed()
        inverse = surface.crystal_preconditioner(evaluation.x)
        size = 3 * surface.particles.n_atoms
        if inverse is None:
            return None  # MINIM's model of the bonds does better than the surface's fallback.
        return lambda v: inverse(np.append(v, np.zeros(evaluation.x.size - size)))[:size]

    def hazard(self) -> str | None:
        try:
            surface, evaluation = self.relaxed()
        except CollapseError as error:
            return str(error)
        return surface.hazard(evaluation.x)

    def safe_step(self, step: Array) -> float:
        surface, evaluation = self.relaxed()
        return surface.safe_step(evaluation.x, surface.carried(np.reshape(step, (-1, 3))))

    def revised_hold(self, hold: PairHold | None, force: float, *, is_stuck: bool, ridges: bool) -> PairHold:
        surface, evaluation = self.relaxed()
        return SurfaceKinks(surface).revised(hold, evaluation.x, force, is_stuck=is_stuck, ridges=ridges)

    def held_springs(self) -> Any:
        surface, evaluation = self.relaxed()
        return SurfaceKinks(surface).springs_between_atoms(evaluation.x)

    def thread_limit(self) -> AbstractContextManager[None]:
        return one_thread()


def core_hessian(evaluation: Evaluation, n_atoms: int, *, strain: bool) -> Array:
    """The Hessian of the cores, and then of the nine strains if asked, with the shells following."""
    shells = slice(3 * n_atoms, evaluation.x.size)
    has_shells = len(evaluation.x) > n_atoms
    if has_shells or strain:
        require_memory(
            4 * 8.0 * evaluation.x.size**2,  # Itself, and the copies that elimination makes.
            f"The dense Hessian of {len(evaluation.x)} particles",
            "use fewer atoms",
        )
    hessian = evaluation.hessian()
    if strain:
        mixed, pure = evaluation.strain_blocks()
        hessian = np.block([[hessian, mixed], [mixed.T, pure]])
    return eliminate(hessian, shells)
