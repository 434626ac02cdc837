"""A step in the energy of a pair, which exerts no force: E = Σ height over the pairs within a radius."""

from dataclasses import dataclass

import numpy as np

from .._model.forms import Array, Derivatives
from .._model.kinds import Kind, terms_between
from .._model.term_parameters import TermParameters
from .term import Term


@dataclass(frozen=True)
class PairStep(TermParameters, form="pair-step"):
    """The energy `height` in eV of each pair of two `species` that are less than `radius` Å apart.

    Users do not write it. It is added to a truncated model, to cancel the steps at its cutoffs.
    """

    species: tuple[str, ...]
    radius: float
    height: float

    def named_species(self) -> tuple[str, ...]:
        return self.species


@dataclass(frozen=True)
class _StepKernel:
    """The sum of some `steps`, as a `Kernel`."""

    steps: tuple[PairStep, ...]

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(step.radius for step in self.steps)

    @property
    def cutoff(self) -> float:
        return max(self.breaks)

    def __call__(self, s: Array) -> Derivatives:
        r = np.sqrt(s)
        energy = np.zeros(len(s))
        for step in self.steps:
            energy += step.height * (r < step.radius)
        return energy, np.zeros(len(s)), np.zeros(len(s))


class StepTerm(Term):
    def between_ions(self, first: Kind, second: Kind) -> _StepKernel | None:
        steps = terms_between(self.model, PairStep, first, second)
        return _StepKernel(tuple(steps)) if steps else None
