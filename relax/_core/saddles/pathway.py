"""The path between two minima: its saddles, each verified by going downhill on both sides."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self, TypeAlias

from ..history import Step
from ..objective import Objective
from ..outcome import Outcome, Solution, Stop, explain
from ..problem import Array, Point, Problem, Settings
from ..reasons import describe_kinks
from ..strategies.minimiser import free_variables
from .climber import DEFAULT_MAXSTEP, Climber
from .descent import Descents
from .minima import IDENTICAL, Align, KnownMinima
from .starts import FRACTIONS, starting_point

Watch: TypeAlias = Callable[[Point, Step], None]

_MOST_SEARCHES = 12  # All the starts of two gaps.
_DENSE_SIZE = 600  # At 645 variables, products find a vacancy's hop in MgO in a third of the time.
_DEEPEST = 5.0  # eV below both ends. A search that gets there has left their neighbourhood for good.
_LONGEST_DETOUR = 2  # A minimum is on the way if the path through it is less than so many times as long.


@dataclass(frozen=True, eq=False)
class Pathway:
    """A chain of minima and saddles. Unless it `joins_ends`, it is what was reached instead.

    Attributes:
        outcome: How the search for it ended.
        message: The same in words.
        minima: In order, with the ends.
        saddles: Number i lies between minima i and i + 1, and its `mode` points onwards.
        points: Those of the descents, which run through them all.
        search: The last search for a saddle or, if none led anywhere, the run that came nearest.
    """

    outcome: Outcome
    message: str
    minima: list[Point]
    saddles: list[Solution]
    points: list[Point]
    search: Solution

    @property
    def converged(self) -> bool:
        """Whether each saddle is verified, and the ways down from them join the two ends."""
        return self.outcome is Outcome.CONVERGED

    @property
    def joins_ends(self) -> bool:
        """Whether it has converged, or would have but for a fork with one branch to the right minimum."""
        return self.outcome in (Outcome.CONVERGED, Outcome.FORKED)

    @property
    def highest(self) -> Solution | None:
        """The highest saddle, if there is any."""
        return max(self.saddles, key=lambda saddle: saddle.energy, default=None)

    @property
    def barrier(self) -> float:
        """The height of the highest saddle above the first minimum; NaN unless the path joins the ends."""
        return self.highest.energy - self.minima[0].f if self.joins_ends and self.highest else math.nan

    @property
    def reverse_barrier(self) -> float:
        """The same above the last minimum."""
        return self.barrier + self.minima[0].f - self.minima[-1].f


@dataclass(frozen=True, eq=False)
class _Link:
    """A saddle, the minima on its two sides, and the points between these.

    `forks` has the two minima of each side on which the way down forks.
    """

    first: Point
    saddle: Solution
    last: Point
    points: list[Point]
    forks: list[tuple[Point, Point]]

    def reversed(self) -> Self:
        assert self.saddle.mode is not None
        saddle = replace(self.saddle, mode=-self.saddle.mode)
        return replace(self, first=self.last, saddle=saddle, last=self.first, points=self.points[::-1])


class _Gap(NamedTuple):
    """A minimum that the start leads to, and one that it does not yet."""

    reached: Point
    unreached: Point


def path_settings(problem: Problem, n: int, settings: Settings) -> Settings:
    """The settings for a path in n variables. A climb cannot reuse a factor, so products pay sooner."""
    may_use_products = settings.solver == "auto" and problem.hessian_operator is not None
    if may_use_products and free_variables(problem, n) > _DENSE_SIZE:
        return replace(settings, solver="iterative")
    return settings


def find_path(
    problem: Problem,
    first: Array | Point,
    last: Array | Point,
    fmax: float,
    steps: int | None,
    settings: Settings,
    *,
    watch: Watch | None = None,
    guess: Array | None = None,
    align: Align | None = None,
    steepest: bool = False,
) -> Pathway:
    """Join two minima, which are taken on trust.

    Args:
        problem: The function.
        first: One minimum, as its x (n,) or already evaluated.
        last: The other.
        fmax: The largest force on a saddle or a minimum.
        steps: The limit for each search and each descent.
        settings: Their solver and their longest step.
        watch: Is called after each step of a search, and may raise Stop to end it.
        guess: Where (n,) the first search starts, instead of the midpoint.
        align: As for `KnownMinima`.
        steepest: Make each descent the path of least energy.

    Raises:
        ValueError: If the two minima are the same.
    """
    objective = Objective(problem)
    start = first if isinstance(first, Point) else objective.evaluate(first)
    end = last if isinstance(last, Point) else objective.evaluate(last)
    settings = replace(settings, order=1, check_curvature=True, maxstep=settings.maxstep or DEFAULT_MAXSTEP)
    settings = path_settings(problem, start.x.size, settings)
    minima = KnownMinima(problem, start, end, fmax, steps, settings, align)
    if minima.are_same(start, end):
        raise ValueError("The two ends are the same state, so no barrier lies between them.")

    links: list[_Link] = []
    attempts: Counter[_Gap] = Counter()
    failed_searches: list[Solution] = []
    failed_descents: list[Solution] = []
    for _ in range(_MOST_SEARCHES):
        gap = _shortest_gap(minima, links, attempts)
        if gap is None:
            break
        heading = minima.separation(gap.unreached.x, gap.reached.x)
        if guess is not None and not attempts:
            x = guess
        else:
            x = starting_point(problem, gap.reached.x, heading, attempts[gap])
        attempts[gap] += 1
        climber = Climber(problem, x, settings, heading)
        search = _climb(climber, minima, watch)
        if not search.converged:
            failed_searches.append(search)
            continue
        if any(minima.distance(search.x, link.saddle.x) < IDENTICAL for link in links):
            continue
        links_or_failure = _descend_both_ways(minima, climber, heading, steepest)
        if isinstance(links_or_failure, Solution):
            failed_descents.append(links_or_failure)
            continue
        links += links_or_failure
        routes = _routes(start, links)
        if end in routes:
            return _joined(minima, routes[end], search)
    if links:
        return _elsewhere(minima, links, search)
    # A saddle that leads nowhere says more about the path than a search that found none.
    return _nearest_failure(minima, failed_descents or failed_searches)


def _climb(climber: Climber, minima: KnownMinima, watch: Watch | None) -> Solution:
    """Run a search for a saddle to its end."""
    lowest_allowed = min(minima.start.f, minima.end.f) - _DEEPEST
    try:
        for step in climber.run(minima.fmax, minima.steps):
            if watch is not None:
                watch(climber.current, step)
            if step.energy < lowest_allowed:
                reason = f"on the way the energy falls over {_DEEPEST:g} eV below both ends"
                raise Stop(Outcome.COLLAPSED, reason)
    except Stop as stop:
        climber.end(stop.outcome, stop.reason)
    return climber.solution()


def _descend_both_ways(
    minima: KnownMinima, climber: Climber, heading: Array, steepest: bool
) -> list[_Link] | Solution:
    """The links through the saddle that a search has found, several if a way forks; or a failed descent."""
    saddle = climber.solution()
    assert saddle.mode is not None
    onwards = saddle.mode if saddle.mode @ heading > 0 else -saddle.mode
    saddle = replace(saddle, mode=onwards)
    descents = Descents(minima, saddle.x, climber.model.inverse(), steepest)
    ways_back = descents.along(-onwards)
    ways_on = descents.along(onwards)
    for way in (*ways_back, *ways_on):
        if way.failed:
            message = f"A descent from the saddle failed. {way.failed.message}"
            return way.failed.with_message(way.failed.outcome, message)
    forks = [(ways[0].minimum, ways[1].minimum) for ways in (ways_back, ways_on) if len(ways) > 1]
    links = []
    for back, on in product(ways_back, ways_on):
        points = [*reversed(back.points), climber.current, *on.points]
        links.append(_Link(back.minimum, saddle, on.minimum, points, forks))
    return links


def _routes(origin: Point, links: list[_Link]) -> dict[Point, list[_Link]]:
    """For each minimum that can be reached from the origin, the chain of links with the lowest top."""
    routes: dict[Point, list[_Link]] = {origin: []}
    both_ways = [*links, *(link.reversed() for link in links)]
    while True:  # Prim's method: always cross the lowest saddle that leads somewhere new.
        onward = [link for link in both_ways if link.first in routes and link.last not in routes]
        if not onward:
            return routes
        lowest = min(onward, key=lambda link: link.saddle.energy)
        routes[lowest.last] = [*routes[lowest.first], lowest]


def _shortest_gap(minima: KnownMinima, links: list[_Link], attempts: Counter[_Gap]) -> _Gap | None:
    """The two minima to join next, among those on the way. Each failed attempt counts against a gap."""
    start, end = minima.start, minima.end
    longest = _LONGEST_DETOUR * minima.path_length(start, end)
    on_the_way = [
        minimum
        for minimum in minima.others
        if minima.path_length(minimum, start) + minima.path_length(minimum, end) < longest
    ]
    from_start = _routes(start, links)
    from_end = _routes(end, links)
    gaps = []
    for a, b in product([start, *on_the_way], [end, *on_the_way]):
        is_open = a in from_start and b not in from_start
        # A minimum that is joined to neither end is sought from the start only.
        is_useful = b in from_end or a is start
        if is_open and is_useful and attempts[_Gap(a, b)] < len(FRACTIONS):
            gaps.append(_Gap(a, b))
    return min(gaps, key=lambda gap: minima.path_length(*gap) * (1 + attempts[gap]), default=None)


def _nearest_failure(minima: KnownMinima, failures: list[Solution]) -> Pathway:
    """A path without saddles, which ends as did the run that came nearest to converging."""

    def largest_force(run: Solution) -> float:
        force = minima.problem.largest(run.gradient)
        return math.inf if math.isnan(force) else force

    nearest = min(failures, key=largest_force)
    return Pathway(
        nearest.outcome, nearest.message, [minima.start], saddles=[], points=[minima.start], search=nearest
    )


def _elsewhere(minima: KnownMinima, links: list[_Link], search: Solution) -> Pathway:
    """The chain from the start that comes nearest to the end, or else the first saddle that was found."""
    chains = [chain for chain in _routes(minima.start, links).values() if chain]
    chain = min(chains, key=lambda chain: minima.path_length(chain[-1].last, minima.end), default=[links[0]])
    reason = f"it joins {minima.describe(chain[0].first)} to {minima.describe(chain[-1].last)}"
    if not search.converged:
        reason += f", and the last search for a way on ended as '{search.outcome}'"
    return _pathway(Outcome.ELSEWHERE, reason, chain, search)


def _joined(minima: KnownMinima, chain: list[_Link], search: Solution) -> Pathway:
    """A chain from the start to the end, which has converged unless a way down forks."""
    forks = [fork for link in chain for fork in link.forks]
    if forks:
        one, other = forks[0]
        reason = (
            f"a slight push decides whether it ends in {minima.describe(one)} or {minima.describe(other)}"
        )
        return _pathway(Outcome.FORKED, reason, chain, search)
    saddles = "one saddle joins" if len(chain) == 1 else f"{len(chain)} saddles in a row join"
    return _pathway(Outcome.CONVERGED, f"{saddles} the two ends", chain, search)


def _pathway(outcome: Outcome, reason: str, chain: list[_Link], search: Solution) -> Pathway:
    message = explain(outcome, reason)
    minima = [chain[0].first]
    points = [chain[0].first]
    for number, link in enumerate(chain, 1):
        minima.append(link.last)
        points += [*link.points, link.last]
        if link.saddle.pairs_on_cutoffs:
            where = "on the saddle" if len(chain) == 1 else f"on saddle {number}"
            message += f" {describe_kinks(link.saddle.pairs_on_cutoffs, where)}."
    return Pathway(outcome, message, minima, [link.saddle for link in chain], points, search)
