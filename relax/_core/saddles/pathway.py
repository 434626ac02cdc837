"""The path between two minima: its saddles, each verified by going downhill on both sides."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..history import Step
from ..objective import Objective, norm
from ..outcome import Outcome, Solution, Stop, explain
from ..problem import Array, Point, Problem, Settings
from ..reasons import describe_kinks
from .climber import DEFAULT_MAXSTEP, Climber
from .descent import Align, Basins
from .starts import FRACTIONS, starting_point

Watch: TypeAlias = Callable[[Point, Step], None]

_MOST_SEARCHES = 12
_DENSE_SIZE = 600  # At 645 variables, products find a vacancy's hop in MgO in a third of the time.
_DEEPEST = 5.0  # eV below both ends. A search that gets there has left their neighbourhood for good.


@dataclass(frozen=True, eq=False)
class Pathway:
    """Saddle i lies between minima i and i + 1, and its `mode` points onwards.

    `points` run through them all. Unless the path `joins_ends`, these are what was reached instead, and
    `search` is the last search for a saddle.
    """

    outcome: Outcome
    message: str
    minima: list[Point]
    saddles: list[Solution]
    points: list[Point]
    search: Solution

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED

    @property
    def joins_ends(self) -> bool:
        """Whether it has converged, or would have but for a fork with one branch to the right minimum."""
        return self.outcome in (Outcome.CONVERGED, Outcome.FORKED)

    @property
    def highest(self) -> Solution | None:
        return max(self.saddles, key=lambda saddle: saddle.energy, default=None)

    @property
    def barrier(self) -> float:
        """The height of the highest saddle above the first minimum; NaN unless the path joins the ends."""
        return self.highest.energy - self.minima[0].f if self.joins_ends and self.highest else math.nan

    @property
    def reverse_barrier(self) -> float:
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

    def reversed(self) -> "_Link":
        assert self.saddle.mode is not None
        saddle = replace(self.saddle, mode=-self.saddle.mode)
        return _Link(self.last, saddle, self.first, self.points[::-1], self.forks)


def path_settings(problem: Problem, n: int, settings: Settings) -> Settings:
    """The settings for a path in n variables. A climb cannot reuse a factor, so products pay sooner."""
    size = n if problem.basis is None else problem.basis.shape[1]
    is_large = settings.solver == "auto" and problem.hessian_operator is not None and size > _DENSE_SIZE
    return replace(settings, solver="iterative") if is_large else settings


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
    """Join two minima (n,), which are taken on trust. Raises ValueError if they are the same.

    `steps` limits each search and each descent. `watch` is called after each step of a search, and may raise
    Stop to end it. `guess` (n,) is where the first search starts. `Basins` has the other two.
    """
    settings = replace(settings, order=1, check_curvature=True, maxstep=settings.maxstep or DEFAULT_MAXSTEP)
    evaluate = Objective(problem).evaluate
    start, end = (x if isinstance(x, Point) else evaluate(x) for x in (first, last))
    settings = path_settings(problem, start.x.size, settings)
    basins = Basins(problem, fmax, steps, settings, align, steepest)
    basins.minima += [start, end]
    if basins.are_same(start, end):
        raise ValueError("The two ends are the same state, so no barrier lies between them.")
    links: list[_Link] = []
    tried: dict[tuple[Point, Point], int] = {}
    failures: list[Solution] = []
    failed_descents: list[Solution] = []
    for _ in range(_MOST_SEARCHES):
        if (gap := _shortest_gap(basins, links, tried)) is None:
            break
        tried[gap] = tried.get(gap, 0) + 1
        heading = basins.separation(gap[1].x, gap[0].x)
        x = starting_point(problem, gap[0].x, heading, tried[gap] - 1) if guess is None else guess
        climber, guess = Climber(problem, x, settings, heading), None
        search = _run(climber, fmax, steps, watch, min(start.f, end.f))
        if not search.converged:
            failures.append(search)
        elif not any(basins.distance(search.x, link.saddle.x) < 0.02 for link in links):
            found = _descend_both_ways(basins, climber, heading)
            if isinstance(found, Solution):
                failed_descents.append(found)
            else:
                links += found
        if end in (routes := _routes(start, links)):
            return _joined(basins, routes[end], search)
    if links:
        return _elsewhere(basins, links, search)
    # A saddle that leads nowhere says more about the path than a search that found none.
    failures = failed_descents or failures
    failure = min(failures, key=lambda run: np.nan_to_num(problem.largest(run.gradient), nan=math.inf))
    return Pathway(failure.outcome, failure.message, [start], [], [start], failure)


def _run(climber: Climber, fmax: float, steps: int | None, watch: Watch | None, lower_end: float) -> Solution:
    """Search for a saddle, given the energy of the `lower_end` of the path."""
    try:
        for step in climber.run(fmax, steps):
            if watch is not None:
                watch(climber.current, step)
            if step.energy < lower_end - _DEEPEST:
                raise Stop(
                    Outcome.COLLAPSED, f"on the way the energy falls over {_DEEPEST:g} eV below both ends"
                )
    except Stop as stop:
        climber.end(stop.outcome, stop.reason)
    return climber.solution()


def _descend_both_ways(basins: Basins, climber: Climber, heading: Array) -> list[_Link] | Solution:
    """The links through the saddle that a search has found, several if a way forks; or a failed descent."""
    saddle = climber.solution()
    assert saddle.mode is not None
    mode = saddle.mode if saddle.mode @ heading > 0 else -saddle.mode
    saddle = replace(saddle, mode=mode)
    ways_back, ways_on = (basins.descend(saddle, s * mode, climber.model.inverse()) for s in (-1, 1))
    for way in (*ways_back, *ways_on):
        if way.failed:
            message = f"A descent from the saddle failed. {way.failed.message}"
            return way.failed.with_message(way.failed.outcome, message)
    forks = [(ways[0].minimum, ways[1].minimum) for ways in (ways_back, ways_on) if len(ways) > 1]
    return [
        _Link(back.minimum, saddle, on.minimum, [*back.points[::-1], climber.current, *on.points], forks)
        for back in ways_back
        for on in ways_on
    ]


def _routes(origin: Point, links: list[_Link]) -> dict[Point, list[_Link]]:
    """For each minimum that can be reached from the origin, the chain of links with the lowest top."""
    routes: dict[Point, list[_Link]] = {origin: []}
    both_ways = [*links, *(link.reversed() for link in links)]
    while onward := [link for link in both_ways if link.first in routes and link.last not in routes]:
        link = min(onward, key=lambda link: link.saddle.energy)
        routes[link.last] = [*routes[link.first], link]
    return routes


def _shortest_gap(
    basins: Basins, links: list[_Link], tried: dict[tuple[Point, Point], int]
) -> tuple[Point, Point] | None:
    """The two minima to join next: one that the start leads to, and one that it does not yet.

    Only minima on the way count, through which the path is less than twice as long.
    """
    start, end = basins.minima[:2]

    def apart(a: Point, b: Point) -> float:
        return norm(basins.separation(a.x, b.x))

    between = [m for m in basins.minima[2:] if apart(m, start) + apart(m, end) < 2 * apart(start, end)]
    reached, leading_on = _routes(start, links), _routes(end, links)
    gaps = [
        (a, b)
        for a in (start, *between)
        for b in (end, *between)
        if a in reached and b not in reached and (b in leading_on or a is start)
        if tried.get((a, b), 0) < len(FRACTIONS)
    ]
    return min(gaps, key=lambda gap: apart(*gap) * (1 + tried.get(gap, 0)), default=None)


def _elsewhere(basins: Basins, links: list[_Link], search: Solution) -> Pathway:
    """The chain from the start that comes nearest to the end, or else the first saddle that was found."""
    start, end = basins.minima[:2]
    chains = [chain for chain in _routes(start, links).values() if chain] or [links[:1]]
    chain = min(chains, key=lambda chain: norm(basins.separation(chain[-1].last.x, end.x)))

    detail = f"it joins {basins.describe(chain[0].first)} to {basins.describe(chain[-1].last)}"
    if not search.converged:
        detail += f", and the last search for a way on ended as '{search.outcome}'"
    return _pathway(Outcome.ELSEWHERE, explain(Outcome.ELSEWHERE, detail), chain, search)


def _joined(basins: Basins, chain: list[_Link], search: Solution) -> Pathway:
    """A chain from the start to the end, which has converged unless a way down forks."""
    forks = [f"{basins.describe(a)} or {basins.describe(b)}" for link in chain for a, b in link.forks]
    if forks:
        detail = f"a slight push decides whether it ends in {forks[0]}"
        return _pathway(Outcome.FORKED, explain(Outcome.FORKED, detail), chain, search)
    saddles = "one saddle joins" if len(chain) == 1 else f"{len(chain)} saddles in a row join"
    return _pathway(Outcome.CONVERGED, explain(Outcome.CONVERGED, f"{saddles} the two ends"), chain, search)


def _pathway(outcome: Outcome, message: str, chain: list[_Link], search: Solution) -> Pathway:
    minima = [chain[0].first, *(link.last for link in chain)]
    points = [chain[0].first, *(point for link in chain for point in (*link.points, link.last))]
    for number, link in enumerate(chain, 1):
        if count := link.saddle.pairs_on_cutoffs:
            where = "on the saddle" if len(chain) == 1 else f"on saddle {number}"
            message += f" {describe_kinks(count, where)}."
    return Pathway(outcome, message, minima, [link.saddle for link in chain], points, search)
