"""The search for a hop at one size: relax both ends, and find the saddles between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...._core import Outcome, Point, Settings, Solution, Step
from ...._core.outcome import Stop
from ...._core.saddles import Pathway, find_path
from ...._defects.embeddings import Displacements, EmbeddedDefect
from ...._defects.minimiser import GIVING_WAY, blame_region, minimise
from ...._records.options import Options
from ....potentials._interface import Array
from ....structures._interface import Placement
from ..planning.planned_hop import PlannedHop
from .placement import guessed_positions


@dataclass(frozen=True, eq=False)
class FoundPath:
    """The relaxed `start` and `end` of a hop, and a `pathway` with a saddle, which need not join them.

    `saddle` is the highest before any correction.
    """

    start: Solution
    end: Solution
    pathway: Pathway
    saddle: Solution


@dataclass(frozen=True, eq=False)
class FailedSearch:
    """Why no saddle was found, as in `Hop`, and the flat positions `x` at which the search gave up."""

    outcome: str
    message: str
    x: Array
    history: list[Step] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Guesses:
    """Where the particles (n, 3) start: for each end, and for the saddle if anything is known of it."""

    start: Array
    end: Array
    saddle: Array | None

    @staticmethod
    def of(
        planned: PlannedHop,
        placement: Placement,
        embedded: EmbeddedDefect,
        smaller: Sequence[Displacements] | None,
    ) -> "Guesses":
        """From the start, the end and the saddle at a `smaller` size, or else from the plan."""
        moving = planned.moving
        saddle: Array | None = None
        if smaller is None:
            start = guessed_positions(embedded, placement, planned.start.configuration, moving.before)
            end = guessed_positions(embedded, placement, planned.end.configuration, moving.after)
            if planned.detour is not None:
                saddle = (start + end) / 2 + _bend(planned, embedded)
        else:
            start, end, saddle = (run.start_in(embedded) for run in smaller)
        if planned.saddle_guess is not None:
            at_saddle = moving.halfway.snapped(planned.saddle_guess.ions, reach=np.inf)
            saddle = guessed_positions(embedded, placement, planned.saddle_guess, at_saddle)
        return Guesses(start, end, saddle)


def _bend(planned: PlannedHop, embedded: EmbeddedDefect) -> Array:
    """(n, 3) what takes the particles from the middle of a hop's straight line to its detour."""
    assert planned.detour is not None
    of_ions = np.zeros((len(embedded.atoms), 3))
    of_ions[-len(planned.moving) :] = planned.detour.positions - planned.moving.halfway.positions
    owner = embedded.system.owner
    of_particles = np.zeros_like(embedded.system.start)
    of_particles[: len(owner)] = of_ions[owner]
    return of_particles


def search_hop(
    planned: PlannedHop, embedded: EmbeddedDefect, guesses: Guesses, options: Options, largest_move: float
) -> FoundPath | FailedSearch:
    """Relax the ends, and join them. An end fails if an ion goes over `largest_move` Å from its guess."""
    embedded.system.bonds.start_path(guesses.start)
    start = _relaxed_end(f"The start, {planned.start.name},", embedded, guesses.start, options, largest_move)
    if isinstance(start, FailedSearch):
        return start
    end = _relaxed_end(f"The end, {planned.end.name},", embedded, guesses.end, options, largest_move)
    if isinstance(end, FailedSearch):
        return end

    def stop_if_region_gives_way(point: Point, step: Step) -> None:
        if embedded.outer_push(point.x) > GIVING_WAY:
            raise Stop(Outcome.COLLAPSED, "the region gave way")

    pathway = find_path(
        embedded.system.problem,
        start.x,
        end.x,
        options.force_tolerance(embedded.system.fmax),
        options.steps,
        Settings(solver=embedded.solver),
        watch=stop_if_region_gives_way,
        guess=None if guesses.saddle is None else guesses.saddle.ravel(),
        steepest=True,
    )
    saddle = blame_region(embedded, pathway.highest or pathway.search)
    if not saddle.converged:
        return FailedSearch(str(saddle.outcome), saddle.message, saddle.x, list(saddle.history))
    return FoundPath(start, end, pathway, saddle)


def _relaxed_end(
    subject: str, embedded: EmbeddedDefect, guess: Array, options: Options, largest_move: float
) -> Solution | FailedSearch:
    """The minimum next to a `guess` (n, 3). A failure's message begins with the `subject`."""
    solution = minimise(embedded, guess, options)
    if not solution.converged:
        return FailedSearch(str(solution.outcome), f"{subject} did not relax. {solution.message}", solution.x)
    moves = solution.x.reshape(-1, 3) - guess
    farthest = np.linalg.norm(moves[: len(embedded.atoms)], axis=1).max()
    if farthest > largest_move:
        message = f"{subject} is not a minimum here: an ion moves on by {farthest:.2f} Å."
        return FailedSearch("no minimum", message, solution.x)
    return solution
