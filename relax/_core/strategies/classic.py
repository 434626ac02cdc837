"""The algorithm of E. van der Voort and B. Dorpema, report EUR 4777 e (1972), as its listing has it."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from ..cholesky import cholesky
from ..objective import is_finite, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import Array, Criteria, Point, Problem, Settings
from ..solvers.factorisation import Factorisation
from ..solvers.hessian import Hessian
from .line_search import cubic_minimum
from .minimiser import Minimiser, pivot_summary
from .robust import choose_solver

# The 1972 loops have no exits for a function that is unbounded or has a wrong gradient.
_MOST_TRIALS = 200


def ldl(hessian: Hessian) -> tuple[Array, Array]:
    """H = L D Lᵀ without pivoting: the strict lower triangle of L (m, m) and the diagonal of D (m,)."""
    if (factor := cholesky(hessian.lower(), clean=True)) is not None:
        roots = np.diagonal(factor).copy()
        factor /= roots
        return factor, roots**2
    del factor
    a = hessian.lower()
    d = np.empty(len(a))
    with np.errstate(all="ignore"):
        for i in range(len(a)):
            a[i:, i] -= a[i:, :i] @ (a[i, :i] * d[:i])
            d[i] = a[i, i]
            a[i + 1 :, i] = np.where(a[i + 1 :, i] == 0, 0.0, a[i + 1 :, i] / d[i])
    return a, d


class Classic(Minimiser):
    """Steepest descent, a direction of negative curvature or Newton's, then Davidon's line search.

    Like the original it stops on a saddle, but it says so. Without `criteria` it runs until fmax is met.
    """

    def __init__(self, problem: Problem, x0: Array, settings: Settings) -> None:
        choose_solver(problem, len(x0), settings)
        super().__init__(problem, x0, settings)
        criteria = settings.criteria or Criteria()
        size = len(x0) if problem.basis is None else problem.basis.shape[1]
        self.nit = int(2 * size**0.333333) if criteria.nit is None else criteria.nit
        self._epsf = criteria.epsf
        self._factors: tuple[Point, Hessian, Array, Array] | None = None
        self._earlier_iterations = 0

    def state(self) -> dict[str, object]:
        return super().state() | {"iterations": self._earlier_iterations + len(self.history) - 1}

    def restore(self, state: dict[str, object]) -> None:
        super().restore(state)
        self._earlier_iterations = int(str(state["iterations"]))

    def _factorise(self) -> tuple[Hessian, Array, Array]:
        if self._factors is None or self._factors[0] is not self.current:
            self._factors = None
            hessian = Hessian(self.objective, self.current)
            hessian.remove_symmetries()
            self._factors = (self.current, hessian, *ldl(hessian))
        return self._factors[1:]

    def _judge(self) -> None:
        last = self.history[-1]
        reason = f"the largest force is {self.current.fmax:.3g}" if self._forces_are_small() else None
        if self.settings.criteria is not None:
            self.criterion, reason = self._fired(self.settings.criteria)
        if reason is None or self.settings.check_curvature:
            hessian, _, d = self._factorise()
            precise = hessian.error < 1e-9 * hessian.scale and not hessian.rough
            if reason is not None and not (precise and (d > 0).all()):
                # Unpivoted factors cannot tell a saddle from a flat direction or from noise.
                scaling = None if self.problem.atomic else hessian.natural_scaling()
                scaling = None if scaling is None else np.where(scaling > 0, scaling, 1.0)
                factorisation = Factorisation(hessian, scaling)
                self.verdict = Verdict() if factorisation.is_blurred else factorisation.verdict
            elif np.isfinite(d).all():
                self.verdict = Verdict("exact", int((d < 0).sum()), 0.0)
        if reason is None:
            self.monitor.check(self.current, 8, None)
        elif self.criterion == "imax":
            self.end(Outcome.STEP_LIMIT, reason)
        elif self.criterion in ("epsx", "epsf") and (last.method != "newton" or last.interpolations):
            # The report calls these two "security switches": only a full Newton step shows a minimum nearby.
            self.end(Outcome.STALLED, f"{reason} while the gradient norm is {norm(self.current.g):.3g}")
        else:
            self._conclude(reason)

    def _fired(self, criteria: Criteria) -> tuple[str | None, str | None]:
        """The first of the four criteria that holds, in the listing's order."""
        last = self.history[-1]
        if last.step_length is not None and last.previous_energy is not None:
            if last.step > criteria.imax:
                return "imax", f"the iteration number exceeds IMAX = {criteria.imax}"
            if last.step_length < criteria.epsx:
                return "epsx", f"the step was shorter than EPSX = {criteria.epsx:g}"
            if abs(last.previous_energy - last.energy) < criteria.epsf:
                return "epsf", f"the function changed by less than EPSF = {criteria.epsf:g}"
        # The listing always takes one step, which divides by zero if the gradient vanishes.
        if norm(self.current.g) <= (criteria.epsg if last.step else 0.0):
            return "epsg", f"the gradient norm is at most EPSG = {criteria.epsg:g}"
        return None, None

    def _advance(self) -> None:
        old = self.current
        hessian, lower, d = self._factorise()
        free = hessian.free
        g = free.project(old.g)
        ghg = float(g @ hessian.product(g))
        unstable = ~(d > 0)
        if not unstable.any():
            y = solve_triangular(lower, free.reduce(g), lower=True, unit_diagonal=True, check_finite=False)
            method, s = "newton", -free.expand(self._back_substitute(lower, y / d))
            shs = -float(g @ s)
        elif self._earlier_iterations + len(self.history) <= self.nit:
            method, s, shs = "descent", -g, ghg
        else:
            if not np.isfinite(d).all():
                raise Stop(
                    Outcome.NON_FINITE, "the factorisation met a zero pivot, which the robust strategy avoids"
                )
            method, s = "curvature", free.expand(self._back_substitute(lower, unstable.astype(float)))
            shs = float(d[d < 0].sum())
        if g @ s >= 0:
            s = -s
        slope = float(g @ s)
        if not slope < 0:
            raise Stop(Outcome.STALLED, "the slope along the search direction is zero")
        first = -slope / abs(shs) if shs else math.inf
        factor, new, trials, interpolations = self._line_search(
            s, slope, first if method == "newton" else min(first, 1 / norm(s)), method == "newton"
        )
        self.objective.check_hazard(new.x)
        self.current, self.verdict, self.direction, self.pivots = new, Verdict(), s, d
        self._record(
            method,
            trials=trials,
            interpolations=interpolations,
            negative_pivots=int(unstable.sum()),
            previous_energy=old.f,
            slope=slope,
            curvature=shs,
            gradient_curvature=ghg,
            direction_norm=norm(s),
            step_length=factor * norm(s),
            step_factor=factor,
            **pivot_summary(d),
        )
        self.monitor.note(new, factor * norm(s), 1e-13 * abs(old.f), False)

    @staticmethod
    def _back_substitute(lower: Array, a: Array) -> Array:
        return np.asarray(
            solve_triangular(lower, a, trans="T", lower=True, unit_diagonal=True, check_finite=False)
        )

    def _line_search(self, s: Array, slope: float, b: float, newton: bool) -> tuple[float, Point, int, int]:
        """λ, the point there, and the numbers of trials and of interpolations."""
        a, fa, ga = 0.0, self.current.f, slope
        trials = 0
        while True:
            trials += 1
            upper = self._trial(b * s)
            fb, gb = upper.f, float(upper.g @ s)
            if fb > fa + self._epsf or (gb > 0 and not newton):
                break
            if newton:
                return b, upper, trials, 0
            if trials == _MOST_TRIALS:
                raise Stop(
                    Outcome.UNBOUNDED, f"the function is down to {fb:.6g} and still falls along a line"
                )
            a, fa, ga, b = b, fb, gb, 2 * b
        for interpolations in range(1, _MOST_TRIALS):
            t = cubic_minimum(fb - fa, ga * (b - a), gb * (b - a))
            m = a + (t if t >= 0.05 else 0.05) * (b - a)
            middle = self._trial(m * s)
            if t >= 0.05 and middle.f > fa + self._epsf:
                b, fb, gb = m, middle.f, float(middle.g @ s)
            elif t >= 0.05 and middle.f > fb + self._epsf:
                a, fa, ga = m, middle.f, float(middle.g @ s)
            else:
                return m, middle, trials, interpolations
        raise Stop(Outcome.INCONSISTENT, "the interpolation finds no minimum where the slopes promise one")

    def _trial(self, s: Array) -> Point:
        x = self.objective.moved(self.current.x, s)
        if np.array_equal(x, self.current.x):
            return self.current
        trial = self.objective.evaluate(x)
        self.objective.require_response(self.current, trial)
        if not is_finite(trial):
            raise Stop(
                Outcome.NON_FINITE, "a trial of the classic strategy, which never backs off, is not finite"
            )
        return trial
