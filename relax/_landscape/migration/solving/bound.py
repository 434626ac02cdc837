"""A cheap lower bound on the barrier of a hop, which tells whether it is worth a search.

Every path from one end to the other crosses the plane halfway between them, in the space of all coordinates.
So no saddle on the way lies below the least energy in that plane, nor below the end.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...._base import one_thread
from ...._base.stored import Format, Stored
from ...._core import Outcome, Problem, Settings, Solution
from ...._core.saddles.starts import sideways
from ...._core.strategies.robust import Robust
from ...._defects.configuration import Configuration, sites_of_region
from ...._defects.embeddings import EmbeddedDefect
from ...._defects.minimiser import GIVING_WAY, snapshot
from ...._defects.setup import Setup
from ...._hosts.host import Host
from ...._records.structure import AtomsWithForces, Vectors
from ....potentials._interface import Array
from ....structures._interface import Placement
from ..planning.planned_hop import PlannedHop
from .placement import hop_placement, refusal_for_bonds
from .search import Guesses

_FMAX = 3e-3  # eV/Å. It leaves an error of about 1 meV even in a rare-gas crystal.
_MOST_STEPS = 60  # Several times as many as a relaxation takes that does not wander off.
_NUDGE = 0.1  # Å off the straight line, which may run along a ridge.


@dataclass(frozen=True, eq=False)
class Bounding:
    """The job of bounding a `hop`."""

    hop: PlannedHop


@dataclass(frozen=True, eq=False)
class HopBound(Stored):
    """The least that a hop's barrier can be, at the smallest size.

    Attributes:
        energy: In eV above the start; None if the way collapses, or could not be tried.
        halfway: The lowest structure in the plane between the ends.
        below: The structure to which that one runs down when it is let go.
        replaced: As in `HopPath`.
    """

    _FORMAT = Format("minim-relax-hop-bound")
    _FOREIGN = ("key", "provenance")

    energy: float | None = None
    halfway: AtomsWithForces | None = None
    below: AtomsWithForces | None = None
    replaced: Vectors | None = None

    @property
    def converged(self) -> bool:
        return self.energy is not None

    def configurations(self, host: Host, planned: PlannedHop) -> list[Configuration]:
        """Those of `halfway` and `below`, if the hop has a bound."""
        if self.halfway is None or self.below is None or self.replaced is None:
            return []
        frames = self.halfway, self.below
        return [Configuration.of(host.atoms, frame, self.replaced, near=planned.middle) for frame in frames]


@one_thread()
def bound_hop(setup: Setup, fixed: Placement | None, planned: PlannedHop) -> HopBound:
    """Relax a hop's ends and its middle, with no test of the curvature."""
    placement = hop_placement(setup.host, planned, fixed)
    if refusal_for_bonds(setup.host, planned, placement) is not None:
        return HopBound()
    embedded = setup.embedding.embed(placement)
    guesses = Guesses.of(planned, placement, embedded, smaller=None)
    embedded.system.bonds.start_path(guesses.start)
    problem = embedded.system.problem

    heading = (guesses.end - guesses.start).ravel()
    middle = (guesses.start.ravel() + heading / 2) if guesses.saddle is None else guesses.saddle.ravel()
    middle = middle + _NUDGE * sideways(problem, middle, heading, seed=0)
    start = _descend(setup, embedded, problem, guesses.start.ravel())
    halfway = _descend(setup, embedded, _in_plane(problem, heading), middle)
    end = start
    if planned.end.image.state != planned.start.image.state:
        end = _descend(setup, embedded, problem, guesses.end.ravel())
    if start is None or halfway is None or end is None:
        return HopBound()
    below = _descend(setup, embedded, problem, halfway.x) or halfway
    return HopBound(
        below=snapshot(embedded, below.x, below.energy, below.gradient),
        energy=max(halfway.energy, end.energy, start.energy) - start.energy,
        halfway=snapshot(embedded, halfway.x, halfway.energy, halfway.gradient),
        replaced=sites_of_region(setup.host.atoms, placement, embedded.atoms.positions),
    )


def _in_plane(problem: Problem, normal: Array) -> Problem:
    """The problem with no move along the `normal` (n,)."""
    removed = normal[:, None]
    if problem.null_space is not None:  # A supercell's translations, which are the same everywhere.
        translations = problem.null_space(normal)
        removed = removed - translations @ np.linalg.lstsq(translations, removed, rcond=None)[0]
    unit = removed[:, 0] / np.linalg.norm(removed)

    def evaluate(x: Array) -> tuple[float, Array]:
        energy, gradient = problem.evaluate(x)
        return energy, gradient - unit * (unit @ gradient)

    def null_space(x: Array) -> Array:
        return removed if problem.null_space is None else np.hstack([problem.null_space(x), removed])

    return replace(problem, evaluate=evaluate, null_space=null_space, symmetries=None)


def _descend(setup: Setup, embedded: EmbeddedDefect, problem: Problem, x: Array) -> Solution | None:
    """As far down from the flat positions `x` as a short run gets; None if the structure collapses."""
    settings = Settings(maxstep=embedded.system.maxstep, solver=embedded.solver, check_curvature=False)
    minimiser = Robust(problem, x, settings)
    fmax = max(_FMAX, setup.options.force_tolerance(embedded.system.fmax))
    for _ in minimiser.run(fmax, _MOST_STEPS):
        if embedded.outer_push(minimiser.current.x) > GIVING_WAY:
            return None
    solution = minimiser.solution()
    has_collapsed = solution.outcome is Outcome.COLLAPSED or not np.isfinite(solution.energy)
    return None if has_collapsed else solution
