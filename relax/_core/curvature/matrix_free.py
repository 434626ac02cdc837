"""The curvature without a dense Hessian: from exact products, or from gradients alone."""

import math
import zlib
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base import MISS_PROBABILITY, find_negative_curvature, ritz
from ..free_coordinates import SEED, FreeCoordinates, asymmetric
from ..objective import Objective, norm
from ..outcome import Outcome, Stop, Verdict
from ..problem import ROUND_OFF, Array, Operator, Point
from ..reasons import NoiseHidesSaddle, ProbesChangedNothing
from .differences import GradientDifferences, forward_difference
from .hessian import ZERO_MODE
from .noisy_search import NoisySearch
from .preconditioner import Preconditioner
from .protocol import Check, Curvature, Measurement
from .rigid import RigidMotions

# Curvatures, as shares of a typical one.
_LOST_IN_PRODUCTS = 1e-7  # The error of products for atoms, whose sums are cut off and whose shells iterate.
_LOST_IN_FUNCTION = 1e-12  # The same for a general function, where it is round-off alone.
_LOST_IN_DIFFERENCES = 1e-6  # The error of a difference of gradients that have no noise.
_SLIGHT = 1e-3  # An error of the Hessian may explain this, if the energy does not bear it out.
_NO_CURVATURE = 1e-9  # Not a share, but eV/Å²: round-off, where no probe has changed the forces at all.
_TINY = 1e-30  # Keeps a threshold positive where the function is flat.

_SAFETY = 3  # The error of a one-sided product is estimated, and may be this many times as large.
# Conjugate gradients take the products for exact. They serve if the errors are this far below a soft saddle.
_PRECISE = 5
_WELL_MEASURED = 0.1  # The relative error up to which one product settles the sign of a curvature.

# In exact arithmetic a search ends within one product for each coordinate. These allow for round-off,
_PRODUCTS_PER_COORDINATE = 3
_SPARE_PRODUCTS = 20
_MOST_PRODUCTS = 10_000  # and these give up on a large system,
_MOST_DIFFERENCES = 1000  # sooner if each product is a force call.
# A count of negative modes takes a search for each, and some more if noise has blurred their directions.
_SPARE_SEARCHES = 6
_MOST_SEARCHES = 50
_RECONJUGATED_SIZE = 1000  # Below so many variables, keeping all directions conjugate costs next to nothing.


class MatrixFreeCurvature(Curvature):
    """Looks for negative curvature by the Lanczos process, from a random vector."""

    verification = "iterative"

    @abstractmethod
    def _search(self, space: FreeCoordinates, random: Array, preconditioner: Preconditioner) -> Check:
        """Look within a space of one dimension or more, from a standard normal vector (n,) in it."""

    @cached_property
    def _allowed(self) -> FreeCoordinates:
        """All that the constraints allow. A check does not take on trust that other motions are free."""
        return FreeCoordinates.at(self.problem, self.point.x)

    def check_minimum(self, preconditioner: Preconditioner) -> Check:
        return self._check(self._allowed, SEED, preconditioner)

    def check_plane(self, normal: Array, preconditioner: Preconditioner) -> Check:
        # The random vector must be a new one. Of two equal modes, a climb takes the one in the usual seeded
        # vector, which therefore has no part along the other.
        seed = zlib.crc32(self.point.x.tobytes())
        return self._check(self._allowed.without(normal[:, None]), seed, preconditioner)

    def count_negative_modes(self, preconditioner: Preconditioner) -> Verdict:
        """Count them all, where `check_minimum` stops at the first. A count that is cut short is unverified.

        If H has k negative modes V among the directions found so far, it has at least k. If no curvature is
        negative at right angles to HV, it has at most k, as in `check_saddle`. Else one more is found.
        """
        space = self._allowed
        found = np.empty((self.point.x.size, 0))
        images = found
        count = 0
        while found.shape[1] < min(count + _SPARE_SEARCHES, _MOST_SEARCHES):
            seed = SEED + found.shape[1]  # The random vector must be a new one, as in `check_plane`.
            check = self._check(space, seed, preconditioner)
            if check.verdict.negative_modes == 0:
                return replace(check.verdict, negative_modes=count)
            if check.downhill is None:
                break
            new = check.downhill.lowest - found @ (found.T @ check.downhill.lowest)
            measured = self.along(new / norm(new))
            found = np.column_stack([found, measured.direction])
            images = np.column_stack([images, measured.image])
            modes = ritz(found, images)
            is_negative = modes.values < -(check.verdict.threshold or 0.0)
            count = int(is_negative.sum())
            space = self._allowed
            for mode, curvature in zip(modes.vectors.T[is_negative], modes.values[is_negative], strict=True):
                known = Measurement(mode, images @ (found.T @ mode), curvature, measured.error)
                space = space.without(self._normal(known)[:, None])
        return Verdict(negative_modes=count or None)

    def _check(self, space: FreeCoordinates, seed: int, preconditioner: Preconditioner) -> Check:
        if space.dimension == 0:
            return Check(self.point, Verdict("iterative", 0, 0.0))
        return self._search(space, space.project(asymmetric(self.point.x.size, seed)), preconditioner)

    def _start(self, random: Array, product: Operator, scale: float, threshold: float) -> tuple[Array, float]:
        """A search's first vector, and the least standard deviation of its part along a negative mode."""
        if self.problem.hidden_constraints and scale > 0:
            # Changes of the gradient obey the hidden constraints, and so does all that is built from them.
            return product(random) / scale, threshold / scale
        return random, 1.0

    def _by_conjugate_gradients(
        self,
        space: FreeCoordinates,
        random: Array,
        preconditioner: Preconditioner,
        product: Operator,
        *,
        scale: float,
        threshold: float,
        is_exact: bool,
    ) -> Check:
        """Look for a curvature below -`threshold`, where a typical one is `scale`."""
        problem, point = self.problem, self.point
        if problem.hidden_constraints:
            # Round-off limits how small a mode's share of the start may be.
            threshold = max(threshold, min(_SLIGHT * scale, problem.ordinary_curvature(scale)))
        start, weight = self._start(random, product, scale, threshold)
        space = RigidMotions(problem, point, space).remove_free(
            product, flat=max(ZERO_MODE * scale, threshold), fmax=self.objective.tolerance
        )
        enough = _PRODUCTS_PER_COORDINATE * space.dimension + _SPARE_PRODUCTS
        search = find_negative_curvature(
            lambda v: space.project(product(v)),
            preconditioner.within(space),
            space.project(start),
            threshold=threshold,
            limit=min(enough, _MOST_PRODUCTS if is_exact else _MOST_DIFFERENCES),
            reconjugate=not is_exact or start.size < _RECONJUGATED_SIZE,
            weight=weight,
        )
        if not search.finished:
            return Check(point, Verdict(doubt="the search for negative curvature did not finish"))
        modes = search.negative
        if modes is None:
            return Check(point, Verdict("iterative", 0, max(threshold, space.leak)))
        if not is_exact:
            # A Ritz value is a mixture of many products and their errors. One more product settles it.
            measured = modes.lowest @ product(modes.lowest)
            if measured > min(-threshold, modes.values[0]) / 2:
                return Check(point, Verdict(doubt="two measures of the lowest curvature disagree"))
        count = max(int((modes.values < -threshold).sum()), 1)
        return Check(point, Verdict("iterative", count, threshold), modes, resolution=_SLIGHT * scale)


class ProductCurvature(MatrixFreeCurvature):
    """The problem's own Hessian-vector products."""

    def __init__(self, objective: Objective, point: Point, free: FreeCoordinates) -> None:
        super().__init__(objective, point, free)
        self._probed: tuple[Array, Array] | None = None  # The last probe of `scale_along`, and its image.

    def product(self, v: Array) -> Array:
        return self.free.project(self._unprojected(v))

    def scale_along(self, probe: Array, space: FreeCoordinates) -> tuple[float, float]:
        """A typical curvature within a space, and the least whose sign is known, from one product.

        That product is kept, so it costs nothing if the `probe` (n,) is the first direction of an iteration.
        """
        image = self._unprojected(probe)
        self._probed = probe, image
        mean = norm(space.project(image)) / norm(probe)
        scale = self.problem.typical_curvature(mean)
        lost = _LOST_IN_PRODUCTS if self.problem.atomic else _LOST_IN_FUNCTION
        return scale, max(lost * scale, ROUND_OFF * mean, _TINY)

    def along(self, v: Array) -> Measurement:
        scale, _ = self.scale_along(v, self.free)
        image = self.product(v)
        # This `scale` belongs to the softest mode, so it understates a typical one.
        return Measurement(v, image, float(v @ image), ZERO_MODE * max(scale, 1.0))

    def _search(self, space: FreeCoordinates, random: Array, preconditioner: Preconditioner) -> Check:
        def product(v: Array) -> Array:
            return space.project(self._unprojected(v))

        scale, threshold = self.scale_along(preconditioner.within(space)(random), space)
        return self._by_conjugate_gradients(
            space, random, preconditioner, product, scale=scale, threshold=threshold, is_exact=True
        )

    @cached_property
    def _operator(self) -> Operator:
        assert self.problem.hessian_operator is not None
        self.objective.hessian_evaluations += 1
        return self.problem.hessian_operator(self.point.x)

    def _unprojected(self, v: Array) -> Array:
        if self._probed is not None and np.array_equal(v, self._probed[0]):
            return self._probed[1]
        # A copy, as callers may hand back the same buffer each time.
        image = np.array(self._operator(v), dtype=float).ravel()
        if image.shape != v.shape:
            raise ValueError(f"A Hessian-vector product has {image.size} components instead of {v.size}.")
        if not math.isfinite(norm(image)):
            raise Stop(Outcome.NON_FINITE, "a Hessian-vector product is not finite")
        return image


class GradientCurvature(MatrixFreeCurvature):
    """Differences of gradients. A check first measures their noise, and is as precise as that allows."""

    def product(self, v: Array) -> Array:
        return forward_difference(self.objective, self.point, self.free, v)

    @cached_property
    def _differences(self) -> GradientDifferences:
        return GradientDifferences(self.objective, self.point, self._allowed, checking=True)

    def along(self, v: Array) -> Measurement:
        differences = self._differences
        image = differences.product(v)
        measured = Measurement(v, image, float(v @ image), _SAFETY * differences.product_error())
        size = abs(measured.curvature)
        if measured.error > _WELL_MEASURED * size:
            measured = differences.scan(v, wanted_error=size / 2)
        return replace(measured, image=self.free.project(measured.image))

    def _normal(self, first: Measurement) -> Array:
        # Noise in the many components of Hv may tilt the plane more than an error in v does.
        is_noisy = self._differences.product_error() > abs(first.curvature)
        return first.direction if is_noisy else first.image

    def _search(self, space: FreeCoordinates, random: Array, preconditioner: Preconditioner) -> Check:
        differences = self._differences
        if not differences.responds and not self._has_only_rigid_motions(space):
            return Check(self.point, Verdict(doubt=ProbesChangedNothing()))
        scale = differences.scale
        threshold = max(_LOST_IN_DIFFERENCES * scale, _SAFETY * differences.product_error(), _TINY)
        if threshold < self.problem.ordinary_curvature(scale) / _PRECISE:
            check = self._by_conjugate_gradients(
                space,
                random,
                preconditioner,
                differences.product,
                scale=scale,
                threshold=threshold,
                is_exact=False,
            )
            if check.verdict.negative_modes is not None or differences.noise == 0:
                return check
        return self._through_noise(space, random, preconditioner)

    def _has_only_rigid_motions(self, space: FreeCoordinates) -> bool:
        """Whether it is right that no probe changed the gradient, as for one atom."""
        motions = RigidMotions(self.problem, self.point, space)
        return motions.remove_free(np.zeros_like, flat=_NO_CURVATURE, fmax=math.inf).dimension == 0

    def _through_noise(self, space: FreeCoordinates, random: Array, preconditioner: Preconditioner) -> Check:
        point, differences = self.point, self._differences
        noise = differences.noise
        ordinary = self.problem.ordinary_curvature(differences.scale)
        error = differences.central_error()
        space = RigidMotions(self.problem, point, space).remove_free(
            differences.central_product, flat=0.0, fmax=self.objective.tolerance, error=error
        )
        if space.dimension == 0:
            return Check(point, Verdict("iterative", 0, error))
        start, weight = self._start(random, differences.central_product, differences.scale, ordinary)
        precondition = preconditioner.within(space)
        # One-sided differences cost half as much, so they come first if they stand a chance.
        one_sided_may_do = differences.entry_noise(central=False) < ordinary
        for central in (False, True) if one_sided_may_do else (True,):
            search = NoisySearch(differences, point.x.size, ordinary, central)
            verdict = search.run(space.project, precondition, space.project(start), weight * MISS_PROBABILITY)
            if verdict.negative_modes:
                return Check(point, verdict, search.modes(), resolution=ordinary / 2, noise=noise)
            if verdict.negative_modes == 0:
                return Check(point, verdict, noise=noise)
        return Check(point, Verdict(doubt=NoiseHidesSaddle(noise, ordinary)), noise=noise)


def matrix_free_curvature(objective: Objective, point: Point, free: FreeCoordinates) -> MatrixFreeCurvature:
    """From the problem's products if it has them, and else from its gradients."""
    if objective.problem.hessian_operator is None:
        return GradientCurvature(objective, point, free)
    return ProductCurvature(objective, point, free)
