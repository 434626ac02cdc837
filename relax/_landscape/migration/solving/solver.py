"""From a planned hop to its result: the search at each size, until the barriers meet the tolerance."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...._base import one_thread
from ...._core import Outcome
from ...._defects.embeddings import Displacements, EmbeddedDefect, Embedding
from ...._defects.growth import Trial, grow
from ...._defects.relaxation import doubts
from ...._defects.setup import Setup
from ....structures._interface import Placement
from ..hop_result import Hop
from ..planning.planned_hop import PlannedHop
from ..planning.routes import count_routes
from .doubts import doubts_about_angles, doubts_about_fixed_ions, doubts_about_size
from .frequencies import PathEntropies, hop_entropies
from .path import corrected_path
from .placement import hop_placement, refusal_for_bonds, staying_members
from .search import FailedSearch, FoundPath, Guesses, search_hop

_AT_ANY_SIZE = (Outcome.COLLAPSED, Outcome.STEP_LIMIT)  # Failures that a larger region would not mend.


@dataclass(frozen=True, eq=False)
class _HopAtSize:
    """A `hop` at one size, and its `entropies` if a larger size may fall back on those."""

    hop: Hop
    entropies: PathEntropies | None = None


@dataclass(frozen=True, eq=False)
class HopSolver:
    """Computes planned hops. Each worker gets a copy.

    Attributes:
        setup: The host, the embedding of the hops, and the minimiser's options.
        fixed: The members of the defect that stay, if there are any.
        largest_move: How far in Å an ion may move as an end relaxes, before that end counts as no minimum.
        vibrating: As in `migration`.
    """

    setup: Setup
    fixed: Placement | None
    largest_move: float
    vibrating: int | None

    @one_thread()
    def solve(self, planned: PlannedHop) -> Hop:
        """The hop's result, which tells if it failed."""
        placement = hop_placement(self.setup.host, planned, self.fixed)
        refusal = refusal_for_bonds(self.setup.host, planned, placement)
        if refusal is not None:
            return planned.with_outcome("fixed bond", refusal)
        grown = grow(self.setup.embedding, placement, partial(self._at_size, planned, placement))
        hop = grown.result.hop
        sizes = hop.sizes.copy()
        if grown.record:
            sizes["growth"] = grown.record
        return replace(hop, error=grown.error, notes=hop.notes + grown.notes, sizes=sizes)

    def _at_size(
        self,
        planned: PlannedHop,
        placement: Placement,
        embedding: Embedding,
        smaller: Trial[_HopAtSize] | None,
    ) -> Trial[_HopAtSize]:
        """The hop in one `embedding`, starting from the last `smaller` size that gave it a barrier."""
        embedded = embedding.embed(placement)
        options = self.setup.options.tightened(embedded.system.fmax, embedding.size.tolerance)
        guesses = Guesses.of(planned, placement, embedded, smaller.runs if smaller else None)
        found = search_hop(planned, embedded, guesses, options, self.largest_move)
        if isinstance(found, FailedSearch):
            hop = replace(planned.with_outcome(found.outcome, found.message), history=found.history)
            return Trial(
                result=_HopAtSize(hop),
                energies=[],
                runs=[Displacements.of(embedded, placement, found.x)],
                converged=False,
                may_need_room=found.outcome not in _AT_ANY_SIZE,
            )

        result = _HopAtSize(self._with_path(planned, placement, embedded, found))
        if result.hop.has_barrier:
            smaller_entropies = smaller.result.entropies if smaller else None
            result = self._with_rates(result.hop, planned, embedded, found, smaller_entropies)
        solutions = found.start, found.end, found.saddle
        return Trial(
            result=result,
            energies=[result.hop.barrier, result.hop.reverse_barrier],
            runs=[Displacements.of(embedded, placement, solution.x) for solution in solutions],
            converged=result.hop.has_barrier,
            may_need_room=True,
        )

    def _with_path(
        self, planned: PlannedHop, placement: Placement, embedded: EmbeddedDefect, found: FoundPath
    ) -> Hop:
        """The hop with its outcome and its path, whether or not that joins the ends."""
        host = self.setup.host
        pathway = found.pathway
        solutions = found.start, found.end, *pathway.saddles
        if pathway.joins_ends and any(solution.verification == "none" for solution in solutions):
            hop = planned.with_outcome("unverified", "The forces vanish, but the curvature is unknown.")
        else:
            hop = planned.with_outcome(str(pathway.outcome), pathway.message)

        corrected = corrected_path(host, placement, embedded, pathway)
        saddle = corrected.highest
        # The three structures mostly share one doubt with other numbers, so the first stands for all.
        of_structures = doubts(embedded, found.start) + doubts(embedded, found.end) + doubts(embedded, saddle)
        staying = staying_members(host, planned, self.fixed)
        of_fixed_ions = doubts_about_fixed_ions(host, staying, planned, embedded, found)
        return replace(
            hop,
            path=corrected.path,
            history=saddle.history,
            negative_modes=saddle.negative_modes,
            notes=embedded.notes + corrected.notes + of_structures[:1] + of_fixed_ions,
            sizes={"free_ions": len(embedded.atoms), **embedded.sizes},
        )

    def _with_rates(
        self,
        hop: Hop,
        planned: PlannedHop,
        embedded: EmbeddedDefect,
        found: FoundPath,
        smaller: PathEntropies | None,
    ) -> _HopAtSize:
        """A hop whose path joins its ends, with its barriers and attempt frequencies."""
        assert hop.path is not None
        host = self.setup.host
        vibrational = hop_entropies(
            embedded,
            found,
            vibrating=self.vibrating,
            noise=host.crystal.noise,
            spacing=host.spacing,
            has_equivalent_ends=self.fixed is None and planned.start.image.state == planned.end.image.state,
            smaller=smaller,
        )
        path = replace(hop.path, entropies=vibrational.entropies, surroundings=vibrational.surroundings)
        saddle = path.highest_saddle
        too_small = doubts_about_size(planned, embedded, path)
        hop = replace(
            hop,
            path=path,
            routes=count_routes(host, planned, path),
            barrier=saddle.energy - path.start.energy,
            reverse_barrier=saddle.energy - path.end.energy,
            uncorrected_barrier=self.setup.embedding.uncorrected(_barrier_as_calculated(embedded, found)),
            attempt_frequency=float(np.exp(saddle.entropy - path.start.entropy)),
            reverse_attempt_frequency=float(np.exp(saddle.entropy - path.end.entropy)),
            notes=hop.notes + vibrational.notes + too_small + doubts_about_angles(host, planned),
            sizes={**hop.sizes, "free_ions_of_frequencies": vibrational.n_ions},
        )
        can_be_trusted = not too_small and np.isfinite(vibrational.entropies).all()
        return _HopAtSize(hop, vibrational if can_be_trusted else None)


def _barrier_as_calculated(embedded: EmbeddedDefect, found: FoundPath) -> float:
    """In eV, as a calculator would give it: without corrections, and with any steps at the cutoffs."""
    at_saddle = embedded.frame_energy(found.saddle.x, found.saddle.energy)
    start = found.pathway.minima[0]
    at_start = embedded.frame_energy(start.x, start.f)
    return at_saddle - at_start
