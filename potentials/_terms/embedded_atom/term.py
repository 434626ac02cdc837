"""The term, which finds each kind's functions in a model and hands the sum to a backend."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import product

import numpy as np

from ..._compiled.backend import runs_compiled
from ..._model.embedded_atom.parameters import Density, EmbeddedPair, EmbeddingEnergy
from ..._model.forms import Array
from ..._model.kinds import Kind, kind_named, terms_between
from ..._sums.contributions import SiteSum
from ..._sums.neighbourhood import Neighbourhood
from ..term import Surroundings, Term
from .functions import Function
from .listing import DensityList, PairFunctions
from .numpy_sum import DensitySum

_COST = 2.0  # Of one pair in NumPy, relative to a pair of ions.


class EmbeddedAtomTerm(Term):
    def _is(self, kind: Kind, name: str) -> bool:
        """Whether `name`, written as in a pair, means this kind."""
        return kind_named(self.model, name) == kind

    @cached_property
    def _embedding(self) -> dict[Kind, Function]:
        entries = self.model.terms_of(EmbeddingEnergy)
        parts = {kind: tuple(e.function for e in entries if self._is(kind, e.species)) for kind in self.kinds}
        return {kind: Function(functions) for kind, functions in parts.items() if functions}

    def _density(self, host: Kind, source: Kind) -> Function | None:
        parts = tuple(
            entry.function
            for entry in self.model.terms_of(Density)
            if self._is(source, entry.species) and (entry.at is None or self._is(host, entry.at))
        )
        if not parts or host not in self._embedding:
            return None
        return Function(parts, self.model.cutoff, self.model.cutoff_mode)

    def _pair(self, first: Kind, second: Kind) -> Function | None:
        entries = terms_between(self.model, EmbeddedPair, first, second)
        return Function(tuple(entry.r_times_energy for entry in entries)) if entries else None

    @cached_property
    def _between(self) -> dict[tuple[Kind, Kind], PairFunctions]:
        every = {
            (a, b): PairFunctions(self._density(a, b), self._density(b, a), self._pair(a, b))
            for a, b in product(self.kinds, repeat=2)
        }
        return {kinds: functions for kinds, functions in every.items() if any(functions)}

    @cached_property
    def reach(self) -> float:
        return max((functions.cutoff for functions in self._between.values()), default=0.0)

    def bind(self, sites: Neighbourhood) -> Callable[[Array], SiteSum]:
        return partial(_sum, DensityList(sites, self._between, self._embedding, self.model.name))

    def steps(self, first: Kind, second: Kind, surroundings: Surroundings) -> Iterator[tuple[float, float]]:
        """A step Δρ in a density is one of F′·Δρ in the energy, with the slope F′ of the perfect crystal."""
        if pair := self._pair(first, second):
            for found in pair.discontinuities():
                yield found.radius, -found.step / found.radius
        for host, source in ((first, second), (second, first)):
            if density := self._density(host, source):
                slope = self._embedding_slope(host, surroundings)
                for found in density.discontinuities():
                    yield found.radius, -slope * found.step

    def _embedding_slope(self, host: Kind, surroundings: Surroundings) -> float:
        total = 0.0
        for source in self.kinds:
            if (density := self._density(host, source)) and len(surroundings[host, source]):
                total += density(surroundings[host, source])[0].sum()
        return float(self._embedding[host](np.array([total]))[1][0]) if total else 0.0


def _sum(listing: DensityList, x: Array) -> SiteSum:
    if runs_compiled(listing.pairs, listing.sites.backend, _COST):
        from .compiled_sum import compiled_sum

        if total := compiled_sum(listing, x):
            return total
    return DensitySum(listing, x)
