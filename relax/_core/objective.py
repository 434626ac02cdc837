"""Counted access to the function."""

import math

import numpy as np

from .outcome import Outcome, Stop
from .problem import Array, Point, Problem

_PLAIN_MOVE = 0.03  # Å; changes the forces however coarsely they are rounded


class Objective:
    """Evaluates a problem, counts the calls and remembers where it has been."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.evaluations = 0
        self.hessian_evaluations = 0
        self.check_evaluations = 0
        self.tolerance = 0.0  # the fmax asked for
        self._visited: set[int] = set()

    def evaluate(self, x: Array) -> Point:
        """Evaluate at x. Raises Stop if the structure has collapsed."""
        self.evaluations += 1
        f, g = self._evaluate(x)
        self._visited.add(hash(x.tobytes()))
        norm = self.problem.force_norm
        return Point(x, f, g, self.problem.largest(g) if norm is None else float(norm(x, g)))

    def moved(self, x: Array, s: Array) -> Array:
        """The allowed point at, or next to, x + s."""
        return x + s if self.problem.retract is None else self.problem.retract(x, s)

    def is_new(self, x: Array) -> bool:
        return hash(x.tobytes()) not in self._visited

    def probe(self, x: Array, s: Array, *, checking: bool) -> tuple[float, Array]:
        """The value and the gradient at x + s, for a finite difference."""
        if checking:
            self.check_evaluations += 1
        else:
            self.evaluations += 1
        f, g = self._evaluate(self.moved(x, s))
        if not np.isfinite(g).all():
            raise Stop(Outcome.NON_FINITE, "the gradient is not finite right beside the current point")
        return f, g

    def require_response(self, point: Point, trial: Point) -> None:
        """Refuse a calculator that has given the same results at a trial point, and does so further away."""
        if not (
            self.problem.atomic and trial.f == point.f and point.g.any() and np.array_equal(trial.g, point.g)
        ):
            return
        f, g = self.probe(point.x, -_PLAIN_MOVE * point.g / self.problem.largest(point.g), checking=False)
        if f == point.f and np.array_equal(g, point.g):
            raise ValueError(
                "The energy and forces did not change when the atoms moved. MINIM evaluates several points "
                "within one step, so it needs a calculator that follows the atoms. For forces that are "
                "supplied once for each step, use BFGS or FIRE."
            )

    def check_hazard(self, x: Array) -> None:
        if self.problem.hazard is not None and (hazard := self.problem.hazard(x)):
            raise Stop(Outcome.COLLAPSED, hazard)

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        try:
            f, g = self.problem.evaluate(x)
        except Exception as error:
            if getattr(error, "collapsed", False):
                raise Stop(Outcome.COLLAPSED, str(error)) from error
            raise
        # A copy, as callers may hand back the same buffer each time.
        g = np.array(g, dtype=float).ravel()
        if g.shape != x.shape:
            raise ValueError(f"The gradient has {g.size} components, but there are {x.size} variables.")
        return float(f), g


def is_finite(point: Point) -> bool:
    return math.isfinite(point.f) and math.isfinite(point.g.dot(point.g))


def norm(v: Array) -> float:
    """The Euclidean length. With np.linalg.norm, `minimize` takes 5% longer on ten variables."""
    return math.sqrt(v.dot(v))
