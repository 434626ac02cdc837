"""Detection of collapse: ions inside the barrier of their interaction, and shells that leave their cores."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from .._model.forms import Array
from .._model.kinds import kinds_of
from .._sums.arrays import longest
from .._sums.errors import COINCIDENT, CollapseError
from .._sums.interactions import Interaction, Kernel, combine
from .._sums.long_range import LongRangeKernel
from .._sums.pair_sum import PairSum
from .._sums.pairs import Group
from .._terms.bonded.molecule import species_with_bond_potential
from .._terms.registry import Terms
from .evaluation import Evaluation
from .particles import Particles

RUNAWAY = 1.0  # Å from its core. Sound models stay below half of this.
_NO_BARRIER = 0.5  # Å, at which a pair that attracts all the way counts as collapsed.
_APPROACH = 0.8  # The fraction of the way to its barrier that one step may take a pair.
_SCAN = np.geomspace(0.02, 3.0, 400)  # Å. A barrier is sought among these, which are about 1% apart.


@dataclass(frozen=True)
class Barrier:
    """Two ions closer than `radius` (Å) fall into each other. `height` (eV) is None if nothing repels."""

    radius: float
    height: float | None


@lru_cache(maxsize=1024)
def _innermost_maximum(interaction: Interaction) -> Barrier | None:
    """None if the interaction repels at contact."""
    with np.errstate(all="ignore"):
        slope = interaction(_SCAN**2)[1]
        acting = np.flatnonzero(np.isfinite(slope) & (slope != 0))
        if not len(acting) or slope[acting[0]] < 0:
            return None
        repulsive = acting[slope[acting] < 0]
        if not len(repulsive):
            return Barrier(_NO_BARRIER, None)
        low = _SCAN[repulsive[0] - 1]
        high = _SCAN[repulsive[0]]
        for _ in range(2):  # Two finer scans place the top within 1e-6 Å.
            r = np.linspace(low, high, 200)
            energy, slope, _ = interaction(r**2)
            top = max(int(np.argmax(slope < 0)), 1)
            low = r[top - 1]
            high = r[top]
    return Barrier(float(high), float(energy[top]))


class Hazards:
    """The checks on `particles`, which meet each other and perhaps a crystal around them under `terms`."""

    def __init__(self, particles: Particles, terms: Terms) -> None:
        self._particles = particles
        self._terms = terms
        self._barriers: dict[tuple[str, str], Barrier | None] = {}

    def _barrier(self, group: Group) -> Barrier | None:
        """That of the whole interaction of the group's two species, with their shells on their cores."""
        species = group.first.species, group.second.species
        if species not in self._barriers:
            first, second = (kinds_of(self._particles.model, name) for name in species)
            short = filter(None, (self._terms.short_range(*pair) for pair in product(first, second)))
            kernels: list[Kernel] = [kernel for interaction in short for kernel in interaction.kernels]
            for potential in self._terms.long_range:
                strength = sum(map(potential.charge, first)) * sum(map(potential.charge, second))
                kernels.append(LongRangeKernel(potential, strength))
            whole = combine(kernels)
            barrier = _innermost_maximum(whole) if whole else None
            # The pair list knows no bonds, and one may be shorter than the barrier between molecules.
            may_bond = set(species) in species_with_bond_potential(self._particles.model)
            if barrier and barrier.radius > _NO_BARRIER and may_bond:
                barrier = Barrier(_NO_BARRIER, None)
            self._barriers[species] = barrier
        return self._barriers[species]

    def _closest_approaches(self, total: PairSum) -> list[tuple[float, int, Barrier]]:
        """The least distance in Å, the index and the barrier of each group of pairs that has a barrier."""
        approaches = []
        squares = total.closest.tolist()
        for index, group in enumerate(total.pairs.groups):
            if barrier := self._barrier(group):
                approaches.append((math.sqrt(squares[index]), index, barrier))
        return approaches

    def _closest_pair(self, total: PairSum, index: int) -> str:
        """Name the closest pair of a group, as "O 3 and Zr 17"."""
        least = math.inf
        sites = [0, 0]
        for chunk, d in total.vectors():
            s = np.einsum("ap,ap->p", d, d)
            if chunk.index == index and s.min() < least:
                least = s.min()
                sites = [chunk.first_sites[s.argmin()], chunk.j[s.argmin()]]
        owner = self._particles.owner
        group = total.pairs.groups[index]
        atoms = [owner[particle] if particle < len(owner) else -1 for particle in total.source[sites]]
        names = sorted(zip(atoms, (group.first.species, group.second.species), strict=True))
        return " and ".join(f"{name} {atom}" if atom >= 0 else f"a fixed {name}" for atom, name in names)

    def refuse_coincident(self, total: PairSum) -> None:
        """Raise a CollapseError if two sites of the sum coincide."""
        if total.closest.min(initial=math.inf) < COINCIDENT**2:
            names = self._closest_pair(total, int(total.closest.argmin()))
            raise CollapseError(f"The atoms {names} are at the same place; move or remove one of them.")

    def describe(self, evaluation: Evaluation) -> str | None:
        """A sentence on a pair of ions inside its barrier, or on a runaway shell, if there is one."""
        for total in evaluation.contacts:
            for distance, index, barrier in sorted(self._closest_approaches(total)):
                if distance < barrier.radius:
                    start = f"The ions {self._closest_pair(total, index)} are {distance:.3f} Å apart"
                    if barrier.height is None:
                        return f"{start}, and the model has no repulsive barrier between them."
                    return (
                        f"{start}, inside the barrier of their interaction at {barrier.radius:.3f} Å "
                        f"({barrier.height:.4g} eV), where the energy falls without a minimum."
                    )
        return self._runaway(evaluation.x)

    def _runaway(self, x: Array) -> str | None:
        particles = self._particles
        if not len(particles.shell_owner):
            return None
        distances = np.linalg.norm(x[particles.n_atoms : len(particles)] - x[particles.shell_owner], axis=1)
        if distances.max() <= RUNAWAY:
            return None
        atom = particles.shell_owner[distances.argmax()]
        return (
            f"The shell of {particles.symbols[atom]} {atom} has run away, to "
            f"{distances.max():.2f} Å from its core: its spring cannot hold it in this field, so move the "
            "ions further apart, or use a stiffer or a quartic spring."
        )

    def safe_fraction(self, evaluation: Evaluation, step: Array) -> float:
        """The fraction of `step` (n, 3) that takes no pair over four fifths of the way to its barrier."""
        fraction = 1.0
        for total in evaluation.contacts:
            moves = step[: total.n_moving]
            closing = 2 * longest(moves)
            radii_at_risk = {
                index: barrier.radius
                for distance, index, barrier in self._closest_approaches(total)
                if _APPROACH * (distance - barrier.radius) < closing
            }
            if not radii_at_risk:
                continue
            on_sites = np.vstack([moves, np.zeros(3)]).T.take(total.source, axis=1)
            for chunk, d in total.vectors():
                if radius := radii_at_risk.get(chunk.index):
                    fraction = min(fraction, _first_contact(d, chunk.differences(on_sites), radius))
        return fraction


def _first_contact(d: Array, u: Array, radius: float) -> float:
    """The least t at which |d + t·u| falls to its limit, for (3, pairs) vectors d and their changes u."""
    dd, du, uu = (np.einsum("ap,ap->p", p, q) for p, q in ((d, d), (d, u), (u, u)))
    limit = _APPROACH * radius + (1 - _APPROACH) * np.sqrt(dd)
    room = dd - limit**2
    discriminant = du * du - uu * room
    hits = (room > 0) & (du < 0) & (discriminant > 0)
    return float((room[hits] / (np.sqrt(discriminant[hits]) - du[hits])).min(initial=math.inf))
