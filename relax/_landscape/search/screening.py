"""Quick relaxations of many starts in one small supercell, and the distinct states that they reach."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest

import numpy as np
from numpy.typing import ArrayLike

from ..._base.crystals import distances
from ..._defects.configuration import Configuration
from ..._defects.embeddings import Size, default_supercell, embedding_for
from ..._defects.results.defect import DefectResult, configuration_of
from ..._defects.setup import Setup
from ...structures._interface import place, supercell, supercell_matrix
from .arrangement import Arrangement
from .budget import Budget
from .hops import LONGEST_HOP
from .start import Start

_ATOMS = 110  # In the cell of a single defect. That is 108 of fcc, 128 of bcc and 96 of fluorite.
_ATOMS_PER_MEMBER = 70  # For each further member of a complex
_MOST_ATOMS = 500  # For a wide complex. More would make screening as dear as the full size.
_FMAX = 0.005  # eV/Å. It leaves about a meV.
_STEPS = 150  # A start that needs more has seldom anywhere to go.
_SAME_ENERGY = 0.01  # eV. In one cell, two starts that reach one state agree to this.
# A state with more misplaced ions than so many for each member, and so many more, is no point defect: the
# small cell has melted or changed its phase.
_MOST_MISPLACED = 6
N_RESERVED = 2  # Relaxations at the user's size for which the screening leaves force calls.


@dataclass(frozen=True, eq=False)
class ScreenedState:
    """A minimum in the screening cell: the first `start` that reached it, and that one's `result`."""

    start: Start
    result: DefectResult
    configuration: Configuration
    arrangement: Arrangement

    @property
    def energy(self) -> float:
        return self.result.defect_energy


class Screener:
    """Finds the `states` of a defect with `n_members`, lowest first. No two of its starts are equivalent."""

    def __init__(self, setup: Setup, given: Sequence[Arrangement], n_members: int, budget: Budget) -> None:
        self.terrain = given[0].terrain
        self.given = given
        self.n_members = n_members
        self.budget = budget
        self.states: list[ScreenedState] = []
        self._tried: list[Arrangement] = []
        # A complex may rearrange, but not come apart.
        self._widest_gap = max(LONGEST_HOP, *(arrangement.widest_gap for arrangement in given))
        matrix = supercell_matrix(_screening_cell(setup, given, n_members))
        self._cell = tuple(matrix.ravel().tolist())
        embedding = embedding_for(setup.host, Size(supercell=matrix.tolist())).prepared([], 0.0)
        options = replace(setup.options, steps=min(setup.options.steps, _STEPS))
        fmax = max(_FMAX, options.fmax or 0.0, 10 * setup.host.crystal.noise)
        self._setup = Setup(embedding, replace(options, fmax=fmax))

    def try_moves(self, moves: Mapping[str, Iterable[Arrangement]], most: int | None = None) -> None:
        """Relax the `most` first new starts of each move. The moves take turns, in case the budget ends."""
        by_move = [list(islice(self._new_starts(*move), most)) for move in moves.items()]
        in_turns = chain.from_iterable(zip_longest(*by_move))
        self._relax(dict(pair for pair in in_turns if pair is not None))

    def try_rattles(self, arrangement: Arrangement, rattle: float, seeds: Iterable[int]) -> None:
        """Relax a start after random moves of all ions around it, with a deviation of `rattle` Å."""
        members = arrangement.members()
        self._relax({Start("rattle", members, rattle, seed, self._cell): arrangement for seed in seeds})

    def _new_starts(
        self, move: str, arrangements: Iterable[Arrangement]
    ) -> Iterable[tuple[Start, Arrangement]]:
        for arrangement in arrangements:
            if not len(arrangement.centres) or arrangement.widest_gap > self._widest_gap:
                continue
            if not any(map(arrangement.is_equivalent_to, self._tried)):
                self._tried.append(arrangement)
                roomy = arrangement.with_room()
                start = Start(move, roomy.members(), screening_cell=self._cell)
                if self._fits(start):
                    yield start, roomy

    def _fits(self, start: Start) -> bool:
        """Whether none of its ions falls on another, or on an image in a small cell."""
        host = self.terrain.host.atoms
        try:
            supercell(host, place(host, start.members), np.reshape(self._cell, (3, 3)))
        except ValueError:
            return False
        return True

    def _relax(self, starts: dict[Start, Arrangement]) -> None:
        for start, result in self.budget.run(self._setup, list(starts), N_RESERVED).items():
            if result.converged:
                self._add(start, starts[start], result)

    def _add(self, start: Start, arrangement: Arrangement, result: DefectResult) -> None:
        """Keep a minimum if it is new. The perfect crystal is no state of a defect."""
        found = configuration_of(result)
        if found.is_perfect or len(found.misplaced_ions) > _MOST_MISPLACED * (self.n_members + 1):
            return
        for known in self.states:
            is_level = abs(known.energy - result.defect_energy) < _SAME_ENERGY
            if is_level and known.configuration.is_equivalent_to(found, self.terrain.group):
                return
        relaxed = arrangement.relaxed_to(found)
        if relaxed is not None and len(relaxed.settled().centres):
            self.states.append(ScreenedState(start, result, found, relaxed))
            self.states.sort(key=lambda state: state.energy)


def _screening_cell(setup: Setup, given: Sequence[Arrangement], n_members: int) -> ArrayLike:
    """The repeats of a cell in which the defect is nearer to itself than to its images.

    If the user has asked for a smaller supercell, it is that one.
    """
    host = setup.host
    width = max(distances(one.centres, one.centres).max() for one in given) / host.spacing
    n_atoms = max(_ATOMS + _ATOMS_PER_MEMBER * (n_members - 1), min(round((2 * width) ** 3), _MOST_ATOMS))
    size = setup.embedding.size
    if size.supercell is not None and size.tolerance is None:
        n_asked = abs(np.linalg.det(supercell_matrix(size.supercell))) * len(host.atoms)
        if n_asked < n_atoms:
            return size.supercell
    return default_supercell(host.atoms, n_atoms)
