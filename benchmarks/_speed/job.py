"""What a contestant is given, and what it hands back."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

import relax
from relax.potentials import ForceField, PairCalculator
from relax.structures import Vacancy, sites

from .cases import Case


@dataclass(frozen=True)
class Job:
    """A case with its model and its host, which is already relaxed."""

    case: Case
    host: Atoms
    model: ForceField
    threads: int
    steps: int = 2000

    @property
    def vacancy(self) -> Vacancy:
        return Vacancy(self.case.system.site)

    def start(self) -> Atoms:
        """The unrelaxed structure with a calculator that has not yet been called."""
        if self.case.repeats is None:
            return relax.defect_cluster(
                self.host, self.vacancy, self.model, neighbours=self.case.atoms, embedding=self.case.embedding
            )
        site = self.case.system.site
        index = next(s.index for s in sites(self.host) if site in (s.label, s.symbol))
        atoms = self.host.repeat(self.case.repeats)
        del atoms[index]
        atoms.calc = PairCalculator(self.model)
        return atoms


@dataclass(frozen=True)
class Finish:
    """Where a contestant stopped (N, 3), and what it claims about that point."""

    positions: np.ndarray
    converged: bool
    evaluations: int
    verification: str = "none"


def largest_force(forces: np.ndarray) -> float:
    """ASE's fmax: the largest norm of one atom's force, in eV/Å."""
    return float(np.linalg.norm(np.reshape(forces, (-1, 3)), axis=1).max())
