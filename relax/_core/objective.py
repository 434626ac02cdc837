"""Counted access to the function."""

import math

import numpy as np

from .outcome import Outcome, Stop
from .problem import Array, Point, Problem

_TELLING_MOVE = 0.03  # Å. A move this long changes the forces, however coarsely they are rounded.
# If a barrier leaves less than this share of a step, the atoms are pressed against it. The trial then goes
# over it, so that the collapse is seen and named.
_PRESSED_AGAINST_BARRIER = 0.02


class Objective:
    """Evaluates a problem, counts the calls and remembers where it has been.

    Attributes:
        evaluations: The gradients spent on steps.
        hessian_evaluations: The Hessians that were computed.
        check_evaluations: The gradients spent on verifying the curvature.
        tolerance: The fmax that was asked for.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.evaluations = 0
        self.hessian_evaluations = 0
        self.check_evaluations = 0
        self.tolerance = 0.0
        self._visited: set[int] = set()

    def evaluate(self, x: Array) -> Point:
        """Evaluate at x. Raises Stop if the structure has collapsed."""
        self.evaluations += 1
        f, g = self._evaluate(x)
        self._visited.add(hash(x.tobytes()))
        force_norm = self.problem.force_norm
        fmax = self.problem.largest(g) if force_norm is None else float(force_norm(x, g))
        return Point(x, f, g, fmax)

    def moved(self, x: Array, s: Array) -> Array:
        """The allowed point at, or next to, x + s."""
        return x + s if self.problem.retract is None else self.problem.retract(x, s)

    def safe_share(self, x: Array, s: Array) -> float:
        """The share of a step s from x to try, so that it jumps no barrier unless it is pressed on one."""
        if self.problem.safe_step is None or not s.any():
            return 1.0
        share = self.problem.safe_step(x, s)
        return share if share > _PRESSED_AGAINST_BARRIER else 1.0

    def is_new(self, x: Array) -> bool:
        """Whether `evaluate` has never been called at x."""
        return hash(x.tobytes()) not in self._visited

    def probe(self, x: Array, s: Array, *, checking: bool) -> tuple[float, Array]:
        """The value and the gradient at x + s, for a finite difference. `checking` says how it counts."""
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
        if not self.problem.atomic:
            return
        is_unchanged = trial.f == point.f and np.array_equal(trial.g, point.g)
        if not is_unchanged or not point.g.any():
            return
        downhill = -_TELLING_MOVE * point.g / self.problem.largest(point.g)
        f, g = self.probe(point.x, downhill, checking=False)
        if f == point.f and np.array_equal(g, point.g):
            raise ValueError(
                "The energy and forces did not change when the atoms moved. MINIM evaluates several points "
                "within one step, so it needs a calculator that follows the atoms. For forces that are "
                "supplied once for each step, use BFGS or FIRE."
            )

    def check_hazard(self, x: Array) -> None:
        """Raise Stop if the problem says that x is a collapsed structure."""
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
    """Whether the value and the gradient's norm are finite."""
    return math.isfinite(point.f) and math.isfinite(point.g.dot(point.g))


def norm(v: Array) -> float:
    """The Euclidean length of a vector, as a Python float."""
    return math.sqrt(v.dot(v))
