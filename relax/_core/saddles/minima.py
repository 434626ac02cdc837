"""The minima that a path has met, and the tests of whether a point is one of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..free_coordinates import FreeCoordinates
from ..objective import norm
from ..problem import Array, Point, Problem, Settings
from ..strategies.robust import Robust

Align: TypeAlias = Callable[[Array, Array], Array]

IDENTICAL = 0.02
"""Å. Two stationary points are one if no particle is further than this from its place in the other."""

_NEARBY = 0.7  # Å. Loosely relaxed copies of one soft minimum may lie this far apart.
# Such copies are relaxed further, each time to a tenth of the force, ...
_MOST_TIGHTENINGS = 3
_LOOSEST_FMAX = 0.05  # ... from at most this, in eV/Å,
_TIGHTEST_FMAX = 2e-5  # ... and no more once it is below this, which few calculators could better.
_ANHARMONIC = 0.25  # The share by which the energy in a minimum's well may differ from a parabola's.


class KnownMinima:
    """The two ends of a path, and the other minima that its descents have reached.

    Args:
        problem: The function.
        start: The first end.
        end: The second.
        fmax: The largest force on a minimum.
        steps: The limit for each relaxation.
        settings: For those relaxations.
        align: (x, reference) → the copy of x, under the problem's symmetries, that is nearest to the
            reference. By default the motion along the null space is taken out.

    Attributes:
        others: The minima besides the ends, in the order in which they were met.
    """

    def __init__(
        self,
        problem: Problem,
        start: Point,
        end: Point,
        fmax: float,
        steps: int | None,
        settings: Settings,
        align: Align | None,
    ) -> None:
        self.problem = problem
        self.start = start
        self.end = end
        self.fmax = fmax
        self.steps = steps
        self.settings = replace(settings, order=0)
        self._align = align
        self.others: list[Point] = []

    @property
    def all(self) -> list[Point]:
        """The ends, and then the others."""
        return [self.start, self.end, *self.others]

    def separation(self, x: Array, reference: Array) -> Array:
        """The move (n,) from the reference to x, less any rigid motion."""
        if self._align is not None:
            return self._align(x, reference) - reference
        return FreeCoordinates.at(self.problem, reference).project(x - reference)

    def distance(self, x: Array, reference: Array) -> float:
        """The longest move of a particle."""
        return self.problem.length(self.separation(x, reference))

    def path_length(self, a: Point, b: Point) -> float:
        """The length of the straight line between two points, over all variables."""
        return norm(self.separation(a.x, b.x))

    def are_same(self, a: Point, b: Point) -> bool:
        """Whether two relaxed points are one minimum. In doubt, both are relaxed further."""
        x, y = a.x, b.x
        fmax = min(self.fmax, _LOOSEST_FMAX)
        for _ in range(_MOST_TIGHTENINGS):
            is_in_doubt = IDENTICAL < self.distance(x, y) < _NEARBY
            if not is_in_doubt or fmax < _TIGHTEST_FMAX:
                break
            fmax /= 10
            x = self._relaxed(x, fmax)
            y = self._relaxed(y, fmax)
        return self.distance(x, y) <= IDENTICAL

    def add(self, minimum: Point) -> Point:
        """The known minimum that this is a copy of, or else itself, which is known from now on."""
        for known in self.all:
            if self.are_same(minimum, known):
                return known
        self.others.append(minimum)
        return minimum

    def well_at(self, point: Point, reach: float) -> Point | None:
        """The minimum within `reach` Å in whose harmonic well a point lies, if any.

        There E − E₀ = g·(x − x₀)/2. Near a second minimum or a barrier close by, that fails.
        """
        for minimum in self.all:
            s = -self.separation(minimum.x, point.x)
            if self.problem.length(s) > reach:
                continue
            rise = point.f - minimum.f
            harmonic = float(point.g @ s) / 2
            uncertainty = norm(minimum.g) * norm(s) / 2  # From the force that is left on the minimum.
            if abs(rise - harmonic) < _ANHARMONIC * harmonic - uncertainty:
                return minimum
        return None

    def describe(self, minimum: Point) -> str:
        """A minimum in words, by how it differs from the two ends."""
        if minimum is self.start:
            return "the start"
        if minimum is self.end:
            return "the end"
        places = []
        for name, other in (("start", self.start), ("end", self.end)):
            moves = self.separation(minimum.x, other.x).reshape(-1, self.problem.block)
            lengths = np.linalg.norm(moves, axis=1)
            places.append(f"atom {lengths.argmax()} is {lengths.max():.2f} Å from its place at the {name}")
        return (
            f"another minimum ({minimum.f - self.start.f:+z.4f} eV from the start; {', and '.join(places)})"
        )

    def _relaxed(self, x: Array, fmax: float) -> Array:
        run = Robust(self.problem, x, replace(self.settings, check_curvature=False))
        for _ in run.run(fmax, self.steps):
            pass
        return run.current.x
