"""The list of all terms, and their sum. No other module names a term in order to compute an energy."""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement

from .._model import ForceField
from .._model.kinds import Kind
from .._sums.interactions import Interaction, Rule, combine
from .._sums.long_range import LongRangeKernel, Portion, Split
from .bonded.groups import AngleTerm, OutOfPlaneTerm, TorsionTerm
from .bonded.molecule import MoleculeTerm
from .coulomb import CoulombTerm
from .dispersion import DispersionTerm
from .embedded_atom import EmbeddedAtomTerm
from .pair import PairTerm
from .spring import SpringTerm
from .step import StepTerm
from .term import Surroundings, Term

TERMS: list[type[Term]] = [
    PairTerm,
    CoulombTerm,
    SpringTerm,
    EmbeddedAtomTerm,
    DispersionTerm,
    MoleculeTerm,
    AngleTerm,
    TorsionTerm,
    OutOfPlaneTerm,
    StepTerm,
]


class Terms:
    """Every term of a `model` among some `kinds` of particle, with their kernels joined into rules.

    Attributes:
        cutoff: The longest range in Å of a short-range kernel between ions.
        long_range: The potentials that are summed to infinity.
        many_body: The terms that are bound to a `Neighbourhood`.
        bonded: Those of them whose lists stay as they were at the start.
    """

    def __init__(self, model: ForceField, kinds: tuple[Kind, ...]) -> None:
        self._terms = [term(model, kinds) for term in TERMS]
        potentials = (potential for term in self._terms for potential in term.long_range())
        self.long_range = [potential for potential in potentials if any(map(potential.charge, kinds))]
        self.many_body = [term for term in self._terms if term.reach]
        self.bonded = [term for term in self.many_body if term.bonded]
        interactions = (self.short_range(*pair) for pair in combinations_with_replacement(kinds, 2))
        self.cutoff = max((interaction.cutoff for interaction in interactions if interaction), default=0.0)

    def short_range(self, first: Kind, second: Kind) -> Interaction | None:
        """The rule for particles of different ions, without the long-range potentials."""
        return combine(term.between_ions(first, second) for term in self._terms)

    def steps(self, first: Kind, second: Kind, surroundings: Surroundings) -> Iterator[tuple[float, float]]:
        """The `steps` of every term."""
        for term in self._terms:
            yield from term.steps(first, second, surroundings)

    def pair_range(self, split: Split | None) -> float:
        """In Å, how far the rule `between_ions` acts."""
        if not self.long_range:
            return self.cutoff
        return max(self.cutoff, split.cutoff) if split else math.inf

    def between_ions(self, split: Split | None) -> Rule:
        """The rule for particles of different ions: their whole interaction, or a split's near part."""

        def rule(first: Kind, second: Kind) -> Interaction | None:
            short = (term.between_ions(first, second) for term in self._terms)
            return combine([*short, *self._portions(first, second, "near" if split else "whole", split)])

        return rule

    def within_ions(self, split: Split | None) -> Rule:
        """The rule for a core and its own shell. With a split, it takes their share out of the waves."""

        def rule(core: Kind, shell: Kind) -> Interaction | None:
            excluded = self._portions(core, shell, "minus smooth", split) if split else ()
            return combine([*(term.within_ion(core, shell) for term in self._terms), *excluded])

        return rule

    def minus_smooth(self, split: Split) -> Rule:
        """The rule that takes a site out of the waves."""
        return lambda first, second: combine(self._portions(first, second, "minus smooth", split))

    def _portions(
        self, first: Kind, second: Kind, portion: Portion, split: Split | None
    ) -> Iterator[LongRangeKernel]:
        alpha = split.alpha if split else 0.0
        cutoff = split.cutoff if split and portion == "near" else math.inf
        for potential in self.long_range:
            strength = potential.charge(first) * potential.charge(second)
            if strength:
                yield LongRangeKernel(potential, strength, portion, alpha, cutoff)
