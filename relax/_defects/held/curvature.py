"""The negative modes of a structure with all its constraints lifted."""

from dataclasses import replace

from ..._core import FreeCoordinates, Objective, Settings, Solution
from ..._core.curvature import Factorisation, Hessian, Preconditioner, matrix_free_curvature
from ..._core.outcome import Verdict
from ..._core.problem import ORDINARY_SADDLE, Array, Point
from ..._core.strategies.robust import choose_solver
from ..embeddings import EmbeddedDefect


def with_free_modes(defect: EmbeddedDefect, solution: Solution, fmax: float) -> tuple[Solution, Array]:
    """The solution with the verdict on all modes of the free `defect`, and the whole gradient (3n,) there."""
    objective = Objective(defect.system.problem)
    objective.tolerance = fmax
    point = objective.evaluate(solution.x)
    verdict = _count(objective, point, defect.solver)
    if verdict.threshold is not None and verdict.threshold > ORDINARY_SADDLE:  # Noise may hide further modes.
        verdict = Verdict(negative_modes=verdict.negative_modes or None)
    *earlier, last = solution.history
    last = replace(
        last,
        negative_modes=verdict.negative_modes,
        hessian_evaluations=last.hessian_evaluations + objective.hessian_evaluations,
        check_evaluations=last.check_evaluations + objective.evaluations + objective.check_evaluations,
    )
    counted = replace(
        solution,
        verification=verdict.verification,
        threshold=verdict.threshold,
        negative_modes=verdict.negative_modes,
        history=[*earlier, last],
    )
    return counted, point.g


def _count(objective: Objective, point: Point, solver: str) -> Verdict:
    problem = objective.problem
    if choose_solver(problem, point.x.size, Settings(solver=solver)) == "dense":
        return Factorisation(Hessian(objective, point), scaling=None).verdict
    curvature = matrix_free_curvature(objective, point, FreeCoordinates.at(problem, point.x))
    return curvature.count_negative_modes(Preconditioner.of(problem, point.x))
