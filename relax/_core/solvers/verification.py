"""Verifying a minimum without a dense Hessian: from exact products, or from gradients alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..free_coordinates import SEED, FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import ROUND_OFF, Array, Operator, Point
from ..reasons import NoiseHidesSaddle, ProbesChangedNothing
from .differences import GradientDifferences
from .krylov import MISS_PROBABILITY, find_negative_curvature
from .noisy_search import NoisySearch
from .paths import Curve, Measure

Preconditioner: TypeAlias = Callable[[FreeCoordinates], Operator]


@dataclass(frozen=True, eq=False)
class Check:
    """The verdict at a point and, if it is a saddle, curvatures (k,) and modes (n, k) that lead off it.

    A negative curvature smaller than `slight` may be an error of the Hessian. `noise` is the gradient's.
    """

    point: Point
    verdict: Verdict
    values: Array | None = None
    modes: Array | None = None
    slight: float = 0.0
    noise: float = 0.0

    def downhill(self, measure: Measure) -> Curve:
        assert self.values is not None and self.modes is not None
        threshold = min(self.verdict.threshold or 0.0, -self.values[0] / 2)
        return Curve(self.values, self.modes, self.point.g, threshold, measure)

    def slight_bound(self) -> float | None:
        """Twice the size of the lowest curvature, if that is slight."""
        if self.values is None or -self.values[0] > self.slight:
            return None
        return -2 * float(self.values[0])


def exact_products(
    objective: Objective, point: Point, free: FreeCoordinates, probe: Array
) -> tuple[Operator, float, float]:
    """The problem's own v → Hv, a typical curvature along `probe`, and the curvature lost in round-off."""
    problem = objective.problem
    assert problem.hessian_operator is not None
    objective.hessian_evaluations += 1
    operator = problem.hessian_operator(point.x)

    def product(v: Array) -> Array:
        image = np.asarray(operator(v), dtype=float).ravel()
        if image.shape != v.shape:
            raise ValueError(f"A Hessian-vector product has {image.size} components instead of {v.size}.")
        return free.project(image)

    first = product(probe)
    if not math.isfinite(mean := norm(first) / norm(probe)):
        raise Stop(Outcome.NON_FINITE, "a Hessian-vector product is not finite")
    scale = problem.typical_curvature(mean)
    threshold = max((1e-7 if problem.atomic else 1e-12) * scale, ROUND_OFF * mean, 1e-30)
    return (lambda v: first if np.array_equal(v, probe) else product(v)), scale, threshold


class Verification:
    """The search for negative curvature at a point, within the `free` coordinates less any rigid motions."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        free: FreeCoordinates,
        preconditioner: Preconditioner,
        seed: int = SEED,
    ) -> None:
        self._objective, self._problem = objective, objective.problem
        self._point, self._free, self._preconditioner = point, free, preconditioner
        self._random = free.project(asymmetric(point.x.size, seed))

    def by_products(self) -> Check:
        """With the problem's own Hessian-vector products."""
        # The search begins with this direction, so the product that sets the scale is not wasted.
        probe = self._preconditioner(self._free)(self._random)
        products = exact_products(self._objective, self._point, self._free, probe)
        return self._by_conjugate_gradients(*products, exact=True)

    def by_gradients(self, differences: GradientDifferences | None = None) -> Check:
        """With differences of gradients, as precisely as their noise allows. That is measured, if need be."""
        if self._free.dimension == 0:
            return Check(self._point, Verdict("iterative", 0, 0.0))
        if differences is None:
            differences = GradientDifferences(
                self._objective, self._point, self._free, self._random, checking=True
            )
        if not differences.responds and not self._is_rigid():
            return Check(self._point, Verdict(doubt=ProbesChangedNothing()))
        scale = differences.scale
        threshold = max(1e-6 * scale, 3 * differences.product_error(), 1e-30)
        if threshold < self._problem.ordinary_curvature(scale) / 5:
            check = self._by_conjugate_gradients(differences.product, scale, threshold, exact=False)
            if check.verdict.negative_modes is not None or differences.noise == 0:
                return check
        return self._through_noise(differences)

    def _is_rigid(self) -> bool:
        """Whether nothing but rigid motions is free, as for one atom."""
        rest = self._free.without_symmetries(self._problem, self._point, np.zeros_like, 1e-9, math.inf)
        return rest.dimension == 0

    def _start(self, product: Operator, scale: float, threshold: float) -> tuple[Array, float]:
        """A random vector, and the least standard deviation of its part along a mode below -threshold."""
        if not (self._problem.hidden_constraints and scale > 0):
            return self._random, 1.0
        # Changes of the gradient obey the hidden constraints, and so does all that is built from them.
        return product(self._random) / scale, threshold / scale

    def _by_conjugate_gradients(
        self, product: Operator, scale: float, threshold: float, exact: bool
    ) -> Check:
        problem, point = self._problem, self._point
        if problem.hidden_constraints:
            # Round-off limits how small a mode's share of the start may be.
            threshold = max(threshold, min(1e-3 * scale, problem.ordinary_curvature(scale)))
        b, weight = self._start(product, scale, threshold)
        tolerance = max(1e-5 * scale, threshold)
        free = self._free.without_symmetries(problem, point, product, tolerance, self._objective.tolerance)
        search = find_negative_curvature(
            lambda v: free.project(product(v)),
            self._preconditioner(free),
            free.project(b),
            threshold=threshold,
            limit=min(3 * free.dimension + 20, 10_000 if exact else 1000),
            reconjugate=not exact or b.size < 1000,
            weight=weight,
        )
        if not search.finished:
            return Check(point, Verdict(doubt="the search for negative curvature did not finish"))
        if search.values is None or search.modes is None:
            return Check(point, Verdict("iterative", 0, max(threshold, free.leak)))
        # A Ritz value is a mixture of many products and their errors. One more product settles it.
        lowest = search.modes[:, 0]
        if not exact and lowest @ product(lowest) > min(-threshold, search.values[0]) / 2:
            return Check(point, Verdict(doubt="two measures of the lowest curvature disagree"))
        verdict = Verdict("iterative", max(int((search.values < -threshold).sum()), 1), threshold)
        return Check(point, verdict, search.values, search.modes, slight=1e-3 * scale)

    def _through_noise(self, differences: GradientDifferences) -> Check:
        problem, point, scale = self._problem, self._point, differences.scale
        ordinary = problem.ordinary_curvature(scale)
        sigmas = differences.sigmas

        def product(v: Array) -> Array:
            return differences.product(v, central=True)

        error = sigmas * differences.entry_noise(True) + differences.stiffening(differences.step(True))
        free = self._free.without_symmetries(problem, point, product, 0.0, self._objective.tolerance, error)
        if free.dimension == 0:
            return Check(point, Verdict("iterative", 0, error))
        b, weight = self._start(product, scale, ordinary)
        precondition = self._preconditioner(free)
        # One-sided differences cost half as much, so they come first if they stand a chance.
        for central in (False, True) if differences.entry_noise(False) < ordinary else (True,):
            search = NoisySearch(differences, point.x.size, ordinary, central)
            verdict = search.run(
                free.project, precondition, free.project(b), weight * MISS_PROBABILITY, sigmas
            )
            if verdict.negative_modes:
                return Check(point, verdict, *search.modes(), slight=ordinary / 2, noise=differences.noise)
            if verdict.negative_modes == 0:
                return Check(point, verdict, noise=differences.noise)
        doubt = NoiseHidesSaddle(differences.noise, ordinary)
        return Check(point, Verdict(doubt=doubt), noise=differences.noise)
