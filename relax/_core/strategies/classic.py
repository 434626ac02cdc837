"""The algorithm of E. van der Voort and B. Dorpema, report EUR 4777 e (1972), as its listing has it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..._base import cholesky
from .. import reasons
from ..curvature import Factorisation, Hessian
from ..objective import is_finite, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import Array, Criteria, Point, Problem, Settings
from ..reasons import CriterionMet
from ..state import ClassicState, RunState
from .line_search import cubic_minimum
from .minimiser import Minimiser, free_variables, pivot_summary
from .robust import choose_solver

# The numbers of 1972.
_CUBE_ROOT = 0.333333  # With six digits, the root of 8 falls just short of 2, and NIT is rounded down.
_LEAST_SHARE = 0.05  # A minimum that is nearer to the start of its bracket is moved to this share of it.

# The loops of 1972 have no exits for a function that is unbounded or noisy, or has a wrong gradient.
_MOST_TRIALS = 200
_PATIENCE = 8  # Steps without progress.
_ROUND_OFF = 1e-13  # A fall by less than this share of the value is no progress.
# Only a Hessian whose relative error is below this is trusted to show a minimum by its pivots alone.
_PRECISE_HESSIAN = 1e-9


def ldl(hessian: Hessian) -> tuple[Array, Array]:
    """H = L D Lᵀ without pivoting: the strict lower triangle of L (m, m) and the diagonal of D (m,)."""
    # For a positive H, LAPACK's Cholesky factor is L√D.
    factor = cholesky(hessian.lower(), clean=True)
    if factor is not None:
        roots = np.diagonal(factor).copy()
        factor /= roots
        return factor, roots**2
    a = hessian.lower()
    d = np.empty(len(a))
    with np.errstate(all="ignore"):
        for i in range(len(a)):
            a[i:, i] -= a[i:, :i] @ (a[i, :i] * d[:i])
            d[i] = a[i, i]
            below = a[i + 1 :, i]
            a[i + 1 :, i] = np.where(below == 0, 0.0, below / d[i])  # A zero stays so under a zero pivot.
    return a, d


@dataclass(frozen=True, eq=False)
class _Factors:
    """The Hessian at a point, with the `lower` triangle L and the `pivots` D of `ldl`."""

    point: Point
    hessian: Hessian
    lower: Array
    pivots: Array

    def forward(self, v: Array) -> Array:
        """L⁻¹v (m,) for a full vector v (n,)."""
        reduced = self.hessian.free.reduce(v)
        return np.asarray(
            solve_triangular(self.lower, reduced, lower=True, unit_diagonal=True, check_finite=False)
        )

    def backward(self, a: Array) -> Array:
        """The full vector (n,) of L⁻ᵀa."""
        s = solve_triangular(self.lower, a, trans="T", lower=True, unit_diagonal=True, check_finite=False)
        return self.hessian.free.expand(s)


@dataclass(frozen=True, eq=False)
class _Direction:
    """A search direction s (n,) that points downhill, with g·s, s·Hs, and g·Hg for the record."""

    method: str
    s: Array
    slope: float
    curvature: float
    gradient_curvature: float


@dataclass(frozen=True, eq=False)
class _OnLine:
    """The point x + λs, with its `factor` λ and its `slope` g·s."""

    factor: float
    point: Point
    slope: float


class Classic(Minimiser):
    """Steepest descent, a direction of negative curvature or Newton's, then Davidon's line search.

    Like the original it stops on a saddle, but it says so. Without `criteria` it runs until fmax is met.
    `nit` is the last iteration that may use steepest descent.
    """

    def __init__(self, problem: Problem, x0: Array, settings: Settings) -> None:
        choose_solver(problem, len(x0), settings)  # This refuses a Hessian that cannot fit.
        super().__init__(problem, x0, settings)
        criteria = settings.criteria or Criteria()
        default_nit = int(2 * free_variables(problem, len(x0)) ** _CUBE_ROOT)
        self.nit = default_nit if criteria.nit is None else criteria.nit
        self._epsf = criteria.epsf
        self._factors: _Factors | None = None
        self._iterations = 0  # Those before a restart count too.

    def state(self) -> ClassicState:
        return ClassicState(
            energy=self.current.f,
            fmax=self.current.fmax,
            iterations=self._iterations,
            monitor=self.monitor.state(),
        )

    def restore(self, state: RunState) -> None:
        if not isinstance(state, ClassicState):
            return
        self._iterations = state.iterations
        if self._is_same_function(state):
            self.monitor.restore(state.monitor)

    def _factorise(self) -> _Factors:
        if self._factors is None or self._factors.point is not self.current:
            self._factors = None  # This frees two matrices before the next two are made.
            hessian = Hessian(self.objective, self.current)
            self._factors = _Factors(self.current, hessian, *ldl(hessian))
        return self._factors

    def _judge(self) -> None:
        reason = self._reason_to_stop()
        self.criterion = reason.name if isinstance(reason, CriterionMet) else None
        if reason is None:
            self._count_negative_pivots()
            self.monitor.check(self.current, _PATIENCE, obstacle=None)
            return
        if self.settings.check_curvature:
            self._verify()
        if self.criterion == "imax":
            self.end(Outcome.STEP_LIMIT, reason)
        elif isinstance(reason, CriterionMet) and self._stops_short(reason):
            self.end(Outcome.STALLED, reasons.StoppedShort(reason, norm(self.current.g)))
        else:
            self._end_at_stationary_point(reason)

    def _reason_to_stop(self) -> reasons.Reason | None:
        """The first of the four criteria that holds, in the listing's order; without them, small forces."""
        criteria = self.settings.criteria
        if criteria is None:
            return reasons.LargestForce(self.current.fmax) if self._forces_are_small() else None
        last = self.history[-1]
        gradient_norm = norm(self.current.g)
        if last.step_length is None or last.previous_energy is None:
            # The listing always takes a first step, which divides by zero if the gradient vanishes.
            return CriterionMet("epsg", criteria.epsg) if gradient_norm == 0 else None
        if last.step > criteria.imax:
            return CriterionMet("imax", criteria.imax)
        if last.step_length < criteria.epsx:
            return CriterionMet("epsx", criteria.epsx)
        if abs(last.previous_energy - last.energy) < criteria.epsf:
            return CriterionMet("epsf", criteria.epsf)
        if gradient_norm <= criteria.epsg:
            return CriterionMet("epsg", criteria.epsg)
        return None

    def _stops_short(self, criterion: CriterionMet) -> bool:
        """The report calls EPSX and EPSF "security switches": only Newton's step shows a minimum."""
        last = self.history[-1]
        was_full_newton_step = last.method == "newton" and not last.interpolations
        return criterion.name in ("epsx", "epsf") and not was_full_newton_step

    def _count_negative_pivots(self) -> None:
        pivots = self._factorise().pivots
        if np.isfinite(pivots).all():
            self.verdict = Verdict("exact", negative_modes=int((pivots < 0).sum()), threshold=0.0)

    def _verify(self) -> None:
        """Examine the end point. Unpivoted factors cannot tell a saddle from a flat direction or noise."""
        factors = self._factorise()
        hessian = factors.hessian
        is_precise = hessian.error < _PRECISE_HESSIAN * hessian.scale and not hessian.rough
        if is_precise and (factors.pivots > 0).all():
            self._count_negative_pivots()
            return
        scaling = None
        if not self.problem.atomic:
            natural = hessian.natural_scaling()
            scaling = np.where(natural > 0, natural, 1.0)
        factorisation = Factorisation(hessian, scaling)
        self.verdict = Verdict() if factorisation.is_inexact else factorisation.verdict

    def _advance(self) -> None:
        old = self.current
        factors = self._factorise()
        direction = self._choose_direction(factors)
        end, trials, interpolations = self._line_search(direction)
        self.objective.check_hazard(end.point.x)
        length = end.factor * norm(direction.s)

        self.current = end.point
        self.verdict = Verdict()
        self.direction = direction.s
        self.pivots = factors.pivots
        self._iterations += 1
        self._record(
            direction.method,
            trials=trials,
            interpolations=interpolations,
            negative_pivots=int(_not_positive(factors.pivots).sum()),
            previous_energy=old.f,
            slope=direction.slope,
            curvature=direction.curvature,
            gradient_curvature=direction.gradient_curvature,
            direction_norm=norm(direction.s),
            step_length=length,
            step_factor=end.factor,
            **pivot_summary(factors.pivots),
        )
        self.monitor.note(end.point, length, _ROUND_OFF * abs(old.f), blocked=False)

    def _choose_direction(self, factors: _Factors) -> _Direction:
        """Newton's if H is positive; else steepest descent up to iteration NIT, then negative curvature."""
        d = factors.pivots
        g = factors.hessian.free.project(self.current.g)
        gradient_curvature = float(g @ factors.hessian.product(g))
        is_unstable = _not_positive(d)
        if not is_unstable.any():
            method = "newton"
            s = -factors.backward(factors.forward(g) / d)
            curvature = -float(g @ s)
        elif self._iterations + 1 <= self.nit:
            method = "descent"
            s = -g
            curvature = gradient_curvature
        elif np.isfinite(d).all():
            method = "curvature"
            s = factors.backward(is_unstable.astype(float))
            curvature = float(d[d < 0].sum())
        else:
            raise Stop(
                Outcome.NON_FINITE, "the factorisation met a zero pivot, which the robust strategy avoids"
            )
        if g @ s >= 0:
            s = -s
        slope = float(g @ s)
        if not slope < 0:
            raise Stop(Outcome.STALLED, "the slope along the search direction is zero")
        return _Direction(method, s, slope, curvature, gradient_curvature)

    def _line_search(self, direction: _Direction) -> tuple[_OnLine, int, int]:
        """Where the step ends, and the numbers of trials and of interpolations.

        Newton's step is taken unless the value rises. Any other is doubled until a minimum is bracketed.
        """
        is_newton = direction.method == "newton"
        factor = -direction.slope / abs(direction.curvature) if direction.curvature else math.inf
        if not is_newton:
            factor = min(factor, 1 / norm(direction.s))
        near = _OnLine(0.0, self.current, direction.slope)
        for trials in range(1, _MOST_TRIALS + 1):
            far = self._trial(factor, direction.s)
            has_risen = self._is_higher(far, near)
            if is_newton and not has_risen:
                return far, trials, 0
            if has_risen or far.slope > 0:
                end, interpolations = self._interpolate(near, far, direction.s)
                return end, trials, interpolations
            near = far
            factor *= 2
        raise Stop(Outcome.UNBOUNDED, reasons.EndlessLine(near.point.f))

    def _interpolate(self, near: _OnLine, far: _OnLine, s: Array) -> tuple[_OnLine, int]:
        """A point of the bracket that is below both its ends, and the number of cubics that it took."""
        for interpolations in range(1, _MOST_TRIALS):
            width = far.factor - near.factor
            share = cubic_minimum(far.point.f - near.point.f, near.slope * width, far.slope * width)
            if not share >= _LEAST_SHARE:  # That includes a cubic without a minimum.
                return self._trial(near.factor + _LEAST_SHARE * width, s), interpolations
            middle = self._trial(near.factor + share * width, s)
            if self._is_higher(middle, near):
                far = middle
            elif self._is_higher(middle, far):
                near = middle
            else:
                return middle, interpolations
        raise Stop(Outcome.INCONSISTENT, "the interpolation finds no minimum where the slopes promise one")

    def _is_higher(self, first: _OnLine, second: _OnLine) -> bool:
        return first.point.f > second.point.f + self._epsf

    def _trial(self, factor: float, s: Array) -> _OnLine:
        x = self.objective.moved(self.current.x, factor * s)
        if np.array_equal(x, self.current.x):
            return _OnLine(factor, self.current, float(self.current.g @ s))
        point = self.objective.evaluate(x)
        self.objective.require_response(self.current, point)
        if not is_finite(point):
            raise Stop(
                Outcome.NON_FINITE, "a trial of the classic strategy, which never backs off, is not finite"
            )
        return _OnLine(factor, point, float(point.g @ s))


def _not_positive(pivots: Array) -> Array:
    """Which pivots are negative, zero or NaN."""
    return np.asarray(~(pivots > 0))
