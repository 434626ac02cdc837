"""A list of pairs, laid out so that they are quick to sum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._model.forms import Array
from .._model.kinds import Kind
from .arrays import Indices
from .interactions import Interaction, Rule

_CHUNK = 8192  # Pairs per NumPy call: its temporaries stay in the second-level cache.


@dataclass(frozen=True)
class Group:
    """The `runs` of pairs that share their two kinds, and whether their second sites move."""

    first: Kind
    second: Kind
    partners_move: bool
    interaction: Interaction
    runs: slice


@dataclass(frozen=True)
class Chunk:
    """Whole runs of group `index`. Run r joins the site `i[r]` to `counts[r]` of `j`, from `starts[r]`."""

    index: int
    group: Group
    pairs: slice
    i: Indices
    j: Indices
    starts: Indices
    counts: Indices

    @property
    def first_sites(self) -> Indices:
        """(pairs,) the site i of each pair."""
        return self.i.repeat(self.counts)

    def differences(self, x: Array) -> Array:
        """xᵢ − xⱼ as (3, pairs), for x of shape (3, sites)."""
        d = x.take(self.i, axis=1).repeat(self.counts, axis=1)
        d -= x.take(self.j, axis=1, mode="clip")
        return d

    def scatter(self, values: Array, out: Array, sign: int) -> None:
        """Add (c, pairs) values to `out` (c, sites) at the first sites, and times `sign` at the second."""
        accumulate = np.add if sign > 0 else np.subtract
        out[:, self.i] += np.add.reduceat(values, self.starts, axis=1)
        if self.group.partners_move:
            j = self.j.astype(np.intp)
            for row, value in zip(out, values, strict=True):
                accumulate.at(row, j, value)


class PairList:
    """Pairs of sites, sorted into groups by kind and, within a group, into runs with one first site.

    Run r joins the site `i[r]`, which moves, to the sites `j[starts[r]:starts[r + 1]]`.

    Args:
        rule: Gives the interaction of two kinds. Pairs without one are dropped.
        kinds, kind: The distinct kinds, and each site's (m,) index into them.
        i, j: The two sites of each pair, each pair once. Pairs of two fixed sites are dropped.
        n_moving: The number of particles that move; by default, all sites.
        source: (m,) the particle that each site moves with, such as the original of a periodic image;
            by default, the particle of the same index. A site whose source is not below `n_moving` is fixed.
    """

    def __init__(
        self,
        rule: Rule,
        kinds: Sequence[Kind],
        kind: Indices,
        i: Indices,
        j: Indices,
        *,
        n_moving: int | None = None,
        source: Indices | None = None,
    ) -> None:
        self.n_sites = len(kind)
        self.has_images = source is not None
        self.n_moving = self.n_sites if n_moving is None else n_moving
        self.source: Indices = np.minimum(np.arange(len(kind)) if source is None else source, self.n_moving)
        fixed = self.source == self.n_moving
        i, j = _in_runs(i, j, fixed)

        # A pair's group is (first kind, second kind, fixed) in one number. A small type sorts by radix.
        shape = len(kinds), len(kinds), 2
        n_codes = math.prod(shape)
        small = np.min_scalar_type(n_codes)
        codes = np.zeros(len(i), small)
        if len(kinds) > 1 or fixed.any():
            as_first = (2 * len(kinds) * kind).astype(small)
            as_second = (2 * kind + fixed).astype(small)
            codes = as_first.take(i) + as_second.take(j)
            order = np.argsort(codes, kind="stable")
            codes, i, j = codes.take(order), i.take(order), j.take(order)
        edges = np.searchsorted(codes, np.arange(n_codes + 1, dtype=small))

        self.groups: list[Group] = []
        firsts = [np.zeros(0, np.intp)]
        seconds = []
        starts = []
        n_runs = n_pairs = 0
        for code in np.flatnonzero(np.diff(edges)).tolist():
            first, second, partners_fixed = map(int, np.unravel_index(code, shape))
            interaction = rule(kinds[first], kinds[second])
            if interaction is None:
                continue
            members = slice(edges[code], edges[code + 1])
            sites = i[members]
            begins = _beginnings(sites)
            runs = slice(n_runs, n_runs + len(begins))
            self.groups.append(Group(kinds[first], kinds[second], not partners_fixed, interaction, runs))
            firsts.append(sites[begins].astype(np.intp))
            seconds.append(j[members].astype(np.uint32))
            starts.append(begins + n_pairs)
            n_runs += len(begins)
            n_pairs += len(sites)
        self.i: Indices = np.concatenate(firsts)
        # The compiled loop reads four pairs at a time, and so up to three past the end.
        self.padded_j: Indices = np.concatenate([*seconds, np.zeros(3, np.uint32)])
        self.j = self.padded_j[:-3]
        self.starts: Indices = np.concatenate([*starts, [n_pairs]]).astype(np.intp)
        self.all_partners_fixed = bool(self.groups) and not any(group.partners_move for group in self.groups)

    def __len__(self) -> int:
        return len(self.j)

    def first_sites(self) -> Indices:
        """(pairs,) the site i of each pair."""
        return self.i.repeat(np.diff(self.starts))

    def by_runs(self, values: Array, columns: Indices, n_columns: int) -> Any:
        """A sparse (runs, n_columns) array with each pair's value in its column, given as uint32."""
        starts = self.starts.astype(np.int32 if len(self) < 2**31 else np.int64)
        return csr_array((values, columns.view(np.int32), starts), shape=(len(self.i), n_columns))

    @cached_property
    def chunks(self) -> list[Chunk]:
        """The pairs in pieces that suit NumPy."""
        return [chunk for index in range(len(self.groups)) for chunk in self._chunks_of(index)]

    def _chunks_of(self, index: int) -> Iterator[Chunk]:
        group = self.groups[index]
        low = group.runs.start
        while low < group.runs.stop:
            high = min(int(np.searchsorted(self.starts, self.starts[low] + _CHUNK)), group.runs.stop)
            starts = self.starts[low : high + 1]
            pairs = slice(int(starts[0]), int(starts[-1]))
            yield Chunk(
                index, group, pairs, self.i[low:high], self.j[pairs], starts[:-1] - starts[0], np.diff(starts)
            )
            low = high


def _in_runs(i: Indices, j: Indices, fixed: Indices) -> tuple[Indices, Indices]:
    """The pairs that have a moving site, with it first, and those of one first site side by side."""
    if fixed.any() and fixed[i].any():
        swap = fixed[i]
        keep = ~(swap & fixed[j])
        i, j = np.where(swap, j, i)[keep], np.where(swap, i, j)[keep]
    has_broken_runs = len(i) and np.bincount(i[_beginnings(i)]).max() > 1
    if has_broken_runs:
        order = np.argsort(i, kind="stable")
        return i[order], j[order]
    return i, j


def _beginnings(values: Indices) -> Indices:
    """Where each stretch of equal values begins."""
    return np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1])
