"""Pairs that sit where their force jumps, as it does at a cutoff that is not tapered.

The energy has a kink there. A minimum or a saddle may lie right on it, where the forces vanish on neither
side, and Newton's steps cross it back and forth for ever. A minimiser that is caught so *holds* the pair: the
jump in its force is replaced by a steep straight ramp, which makes the energy smooth. A pair that comes to
rest on the ramp has a force between those of the two sides. One that is pulled off it is let go again.

Where the energy itself has a step, as under a truncated model, the whole ramp lies on one side of it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from .._model.forms import Array
from .._sums.arrays import Indices, Mask
from .._sums.contributions import ForceConstants, SiteSum
from .._sums.interactions import ROUND_OFF, discontinuities_of
from .._sums.pair_sum import PairSum
from .evaluation import Evaluation

RAMP = 2e-3
"""The ramp's width in Å. It costs at most RAMP/16 times the jump in energy, or RAMP/4 beside a step."""

_SOFT_BOND = 1.0  # eV/Å². A jump throws a pair no farther than it would stretch such a bond.
# The most that one jump adds to the largest force, as a multiple of itself. Under a cell filter it is
# multiplied by the pair's length, and by the number of neighbours that cross together.
_LEVER = 10.0
_MOST_CROSSING = 100
_TRAIL = 5  # Points. Steps that are caught on several kinks take a few turns to come back.
_RECENT = 3  # Points. A pair that is farther from its ramp than at the last so many is leaving it.
_SETTLED = 3.0  # A pull off the ramp is believed once it is this many times the force that is left.


@dataclass(frozen=True, eq=False)
class Positions:
    """Particles at `x` (n, 3) in a `cell` (3, 3), which is the unit matrix if there is none."""

    x: Array
    cell: Array


@dataclass(frozen=True, eq=False)
class HeldPairs:
    """The p pairs whose jumps are replaced by ramps that are `width` Å wide.

    Attributes:
        particles: (p, 2) the two ends. An end that is fixed has the number after the last particle's.
        offsets: (p, 3) in cell vectors, from the second particle to the image of it that is meant, or from
            the origin to a fixed end.
        cutoffs: (p,) in Å, where the force jumps.
        jumps: (p,) in eV/Å, the rise of dE/dr there. It is positive in a trough and negative on a ridge.
        steps: (p,) in eV, the rise of the energy itself, which holding takes out too.
    """

    width: float = RAMP
    particles: Indices = field(default_factory=lambda: np.zeros((0, 2), dtype=np.intp))
    offsets: Array = field(default_factory=lambda: np.zeros((0, 3)))
    cutoffs: Array = field(default_factory=lambda: np.zeros(0))
    jumps: Array = field(default_factory=lambda: np.zeros(0))
    steps: Array = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.jumps)

    def __getitem__(self, rows: Mask) -> "HeldPairs":
        return HeldPairs(self.width, *(column[rows] for column in self._columns()))

    def __add__(self, other: "HeldPairs") -> "HeldPairs":
        columns = zip(self._columns(), other._columns(), strict=True)
        return HeldPairs(self.width, *(np.concatenate(both) for both in columns))

    def without(self, others: "HeldPairs") -> "HeldPairs":
        known = set(others._keys())
        return self[np.array([key not in known for key in self._keys()], dtype=bool)]

    def ends(self, at: Positions) -> Array:
        """(p, 2, 3) the positions of both ends."""
        ends: Array = np.vstack([at.x, np.zeros(3)])[self.particles]
        ends[:, 1] += self.offsets @ at.cell
        return ends

    def gaps(self, at: Positions) -> Array:
        """(p,) how far each pair is beyond its cutoff, in Å."""
        ends = self.ends(at)
        return np.asarray(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) - self.cutoffs)

    @property
    def centres(self) -> Array:
        """(p,) the gaps at the middles of the ramps, in Å.

        A trough's ramp lies on the low side of a step, and a ridge's on the high side.
        """
        sides = -np.sign(self.steps * self.jumps)
        return np.where(np.abs(self.steps) > ROUND_OFF, sides * self.width / 2, 0.0)

    def staying(self, now: Positions, before: Sequence[Positions], force: float) -> "HeldPairs":
        """Those that are on their ramps `now`, or on the way there while a `force` has yet to relax."""
        distances = np.abs(self.gaps(now) - self.centres)
        farthest = np.abs([self.gaps(at) - self.centres for at in before]).max(axis=0)
        pulls = np.abs(self.jumps) / self.width * (distances - self.width / 2)
        is_on_the_way = (distances <= farthest) & (pulls <= _SETTLED * force)
        return self[(distances <= self.width / 2) | is_on_the_way]

    def in_troughs(self) -> "HeldPairs":
        return self[self.jumps > 0]

    def for_minimum(self) -> "HeldPairs":
        """No minimum lies on a ridge, so only a step there is taken out: it may bar the way down."""
        levelled = replace(self, jumps=np.maximum(self.jumps, 0.0))
        return levelled[(self.jumps > 0) | (np.abs(self.steps) > ROUND_OFF)]

    def springs(self, at: Positions, owner: Indices, compliance: Array) -> Any:
        """A sparse A (k, 3m) for which AᵀA is about the curvature that the stiff ramps add.

        The particles follow the m variables `owner` (n,), but for their `compliance` (n,) in Å²/eV.
        """
        stiff = self[self.jumps / self.width > _SOFT_BOND]
        ends = stiff.ends(at)
        size = 3 * (owner.max() + 1)
        d = ends[:, 0] - ends[:, 1]
        compliances = stiff.width / stiff.jumps + np.append(compliance, 0.0)[stiff.particles].sum(axis=1)
        along = d / (np.linalg.norm(d, axis=1) * np.sqrt(compliances))[:, None]
        # The last three columns collect the fixed ends.
        columns = np.append(3 * owner, size)[stiff.particles][:, :, None] + np.arange(3)
        places = np.arange(len(stiff)).repeat(6), columns.ravel()
        entries = np.stack([along, -along], axis=1).ravel()
        return coo_array((entries, places), shape=(len(stiff), size + 3)).tocsr()[:, :size]

    def _columns(self) -> tuple[Any, ...]:
        return self.particles, self.offsets, self.cutoffs, self.jumps, self.steps

    def _keys(self) -> list[tuple[float, ...]]:
        """Tuples that are equal for the same pair, whichever of its ends was listed first."""
        forwards = np.column_stack([self.cutoffs, self.particles, self.offsets.round(4)]).tolist()
        backwards = np.column_stack([self.cutoffs, self.particles[:, ::-1], -self.offsets.round(4)]).tolist()
        return [tuple(min(both)) for both in zip(forwards, backwards, strict=True)]


class Ramps(SiteSum):
    """What holding adds to the energy: J(c − m + w/2)²/2w, less Jc + S beyond the cutoff.

    J is a pair's jump, S its step, c its gap, m the ramp's middle and w its width. A ramp that lies beyond
    the cutoff adds S everywhere, so that the energy on it is that of its own side.
    """

    def __init__(self, held: HeldPairs, at: Positions) -> None:
        ends = held.ends(at)
        d = ends[:, 0] - ends[:, 1]
        r = np.linalg.norm(d, axis=1)
        gaps = r - held.cutoffs
        is_beyond = gaps >= 0
        shares = 0.5 + (gaps - held.centres) / held.width  # Of the jump: from 0 to 1 along the ramp.
        of_ramps = held.jumps @ shares**2 * held.width / 2 + held.steps @ (held.centres > 0)
        of_kinks = (held.jumps * gaps + held.steps) @ is_beyond
        energy = float(of_ramps - of_kinks)

        slopes = held.jumps * (shares - is_beyond)
        curvatures = held.jumps / held.width
        unit = d / r[:, None]
        along = unit[:, :, None] * unit[:, None, :]
        across = np.eye(3) - along
        self._blocks = curvatures[:, None, None] * along + (slopes / r)[:, None, None] * across
        pulls = slopes[:, None] * unit
        on_ends = np.stack([pulls, -pulls], axis=1).reshape(-1, 3)
        super().__init__(ends.reshape(-1, 3), held.particles.ravel(), len(at.x), energy, on_ends)

    def force_constants(self) -> Iterator[ForceConstants]:
        first = np.arange(0, len(self.x), 2)
        yield ForceConstants(first, first + 1, -self._blocks)


def _caught_pairs(
    evaluation: Evaluation, trail: Sequence[Positions], force: float, width: float
) -> HeldPairs:
    """The pairs that have crossed a jump and back along a `trail`, or rest on one at its end.

    The `evaluation` is that of the last point. None is caught unless they can explain its largest `force`.
    """
    near = _all_near_jumps(evaluation, trail[-1], force / (_LEVER * _MOST_CROSSING), width)
    gaps = np.array([near.gaps(at) for at in trail])
    crossings = np.diff(gaps >= 0, axis=0).sum(axis=0)
    is_resting = (np.abs(gaps[-2:]) <= width / 2 + np.abs(near.centres)).all(axis=0)
    caught = near[is_resting | (crossings >= 2)]
    return caught if _LEVER * np.abs(caught.jumps).sum() >= force else HeldPairs(width)


def resting_pairs(evaluation: Evaluation, cell: Array) -> HeldPairs:
    """The pairs that are within a ramp's width of a trough."""
    at = Positions(evaluation.x, cell)
    near = _all_near_jumps(evaluation, at, 0.0, RAMP)
    return near[np.abs(near.gaps(at)) <= RAMP].in_troughs()


def _all_near_jumps(evaluation: Evaluation, at: Positions, least_jump: float, width: float) -> HeldPairs:
    """The `_near_jumps` of all the sums of an evaluation."""
    near = HeldPairs(width)
    for total in evaluation.contacts:
        for pairs in _near_jumps(total, at, least_jump, width):
            near += pairs
    return near


def _near_jumps(total: PairSum, at: Positions, least_jump: float, width: float) -> Iterator[HeldPairs]:
    """The pairs of a sum that a jump above `least_jump` eV/Å may have thrown to where they are."""
    kinks = [
        [kink for kink in discontinuities_of(group.interaction) if abs(kink.jump) > least_jump]
        for group in total.pairs.groups
    ]
    if not any(kinks):
        return
    source = np.where(total.source < total.n_moving, total.source, len(at.x))
    shifts = (total.x - np.vstack([at.x, np.zeros(3)])[source]) @ np.linalg.pinv(at.cell)
    for chunk, d in total.vectors():
        for cutoff, step, jump in kinks[chunk.index]:
            reach = max(width, 2 * abs(jump) / _SOFT_BOND)
            is_near = np.abs(np.linalg.norm(d, axis=0) - cutoff) <= reach
            i, j = chunk.first_sites[is_near], chunk.j[is_near]
            if len(i):
                particles = np.column_stack([source[i], source[j]])
                same_for_all = (np.full(len(i), value) for value in (cutoff, jump, step))
                yield HeldPairs(width, particles, shifts[j] - shifts[i], *same_for_all)


@dataclass(frozen=True, eq=False)
class PairHold:
    """The `pairs` that a minimiser holds, and the `trail` of its last few points.

    `has_changed` says whether the pairs differ from those before the last revision.
    """

    pairs: HeldPairs = field(default_factory=HeldPairs)
    trail: tuple[Positions, ...] = ()
    has_changed: bool = False

    @property
    def count(self) -> int:
        return len(self.pairs)

    def revised(
        self,
        evaluation: Evaluation,
        cell: Array,
        force: float,
        is_stuck: bool,
        eligible: Callable[[HeldPairs], HeldPairs],
    ) -> "PairHold":
        """Let go of what has left its ramp and, if the run `is_stuck`, hold what has caught it.

        `force` is the largest that is left at the evaluation. `eligible` picks the pairs that may be held.
        """
        now = Positions(evaluation.x, cell)
        trail = (*self.trail, now)[-_TRAIL:]
        kept = self.pairs
        if self.pairs:
            before = self.trail[-_RECENT:] or (now,)
            kept = self.pairs.staying(now, before, force)
        new = HeldPairs()
        if is_stuck:
            caught = _caught_pairs(evaluation, trail, force, self.pairs.width)
            new = eligible(caught).without(self.pairs)
        if not new and len(kept) == len(self.pairs):
            return PairHold(self.pairs, trail)
        return PairHold(kept + new, trail, has_changed=True)
