"""The screened states that could be the lowest, relaxed at the size or to the tolerance asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product, zip_longest

from ..._base import Note, NoteKind
from ..._defects.configuration import Configuration
from ..._defects.points import SAME_PLACE
from ..._defects.results.defect import (
    SCREENED_ONLY_KIND,
    DefectResult,
    configuration_of,
    energy_above,
    provenance_of,
)
from ..._defects.setup import Setup
from .arrangement import Arrangement
from .screening import ScreenedState, Screener
from .start import Start

# eV. The screening cell may misplace one state against another by this, and by what it is seen to.
_SCREENING_ERROR = 0.15
_MOST_CONTENDERS = 6
_MOST_ALTERNATIVES = 20
_SAME_ACROSS_SIZES = 2 * SAME_PLACE  # Å. A small cell holds the ions back.

SCREENED_ONLY = NoteKind(
    SCREENED_ONLY_KIND,
    "This state was only screened, in a supercell of {n_atoms} atoms, where it lies {above_lowest:.2f} eV "
    "above the lowest. To compare its energy with others, relax it at their size.",
)
CONTENDER_FAILED = NoteKind(
    "contender failed",
    "A state that may be lower, {description}, did not converge at this size. {message}",
)


@dataclass(frozen=True, eq=False)
class _FullSize:
    """A result at the user's size."""

    result: DefectResult
    configuration: Configuration


class Contenders:
    """The minima at the size of a `setup`: those of the `given` results, and of the low screened states."""

    def __init__(self, setup: Setup, screening: Screener, given: Sequence[DefectResult]) -> None:
        self._setup = setup
        self._screening = screening
        self._terrain = screening.terrain
        self._minima: list[_FullSize] = []
        self._found: dict[ScreenedState, _FullSize] = {}  # The screened states that are among those.
        self._relaxed: set[ScreenedState] = set()  # Those that have been tried at this size, found or not.
        self._failures: dict[ScreenedState, DefectResult] = {}  # The last start of each, if it failed.
        for result in sorted(given, key=lambda result: len(result.centres)):
            self._add(result)
        self._recognise_states()

    def relax(self) -> None:
        """Relax each state that could turn out the lowest, the likeliest first."""
        chosen: list[ScreenedState] = []
        while len(chosen) < _MOST_CONTENDERS and (states := self._could_be_lowest(chosen)):
            states = states[: _MOST_CONTENDERS - len(chosen)]
            chosen += states
            # Each state gets its next start only if the last has led elsewhere.
            for starts in zip_longest(*map(self._starts_towards, states)):
                pairs = zip(states, starts, strict=True)
                self._run({start: state for state, start in pairs if start and state not in self._found})

    def notes(self) -> tuple[Note, ...]:
        """One on each state that could be the lowest, but whose energy at this size is not known."""
        return tuple(
            CONTENDER_FAILED(description=state.result.description, message=failure.message)
            for state, failure in self._failures.items()
            if state not in self._found
        )

    def ranked(self) -> list[DefectResult]:
        """The distinct minima, the lowest first. That one is always at the user's size."""
        if not self._minima:
            return []
        states = self._screening.states
        lowest, *others = sorted((one.result for one in self._minima), key=lambda one: one.defect_energy)
        # A screened energy below the lowest would tell of the two sizes, and not of the two states.
        waiting = [state for state in self._waiting() if state.energy > lowest.defect_energy]
        others += [_as_screened(state, states[0]) for state in waiting]
        return [lowest, *sorted(others, key=lambda other: energy_above(other, lowest))[:_MOST_ALTERNATIVES]]

    def _run(self, starts: dict[Start, ScreenedState]) -> None:
        """Relax some starts, each of which is meant to reach a state."""
        for start, result in self._screening.budget.run(self._setup, list(starts)).items():
            self._relaxed.add(starts[start])
            if result.converged:
                self._failures.pop(starts[start], None)
                self._add(replace(result, name=self._name_of(result)))
            else:
                self._failures[starts[start]] = result
        self._recognise_states()

    def _waiting(self) -> list[ScreenedState]:
        """The states that have only been screened."""
        return [state for state in self._screening.states if state not in {*self._found, *self._relaxed}]

    def _could_be_lowest(self, chosen: Sequence[ScreenedState]) -> list[ScreenedState]:
        """Of those not yet `chosen`, first the lowest, which shows how the sizes differ; then its rivals."""
        waiting = [state for state in self._waiting() if state not in chosen]
        if not self._minima or waiting[:1] == self._screening.states[:1]:
            return waiting[:1]
        shifts = [minimum.result.defect_energy - state.energy for state, minimum in self._found.items()]
        lowest = min(minimum.result.defect_energy for minimum in self._minima)
        highest = lowest - min([0.0, *shifts]) + _SCREENING_ERROR
        return [state for state in waiting if state.energy < highest]

    def _starts_towards(self, state: ScreenedState) -> list[Start]:
        """Starts that should lead to a state at another size, the plainest first."""
        move = f"state from {state.start.move}"
        starts = [
            Start(move, arrangement.members())
            for arrangement in (state.arrangement.settled(), state.arrangement)
            if not any(map(arrangement.is_equivalent_to, self._screening.given))
        ]
        if state.start.rattle:  # No member tells where the anchored ions went.
            starts.append(replace(state.start, move=move, screening_cell=None))
        return list(dict.fromkeys(starts))

    def _recognise_states(self) -> None:
        """Give each minimum the screened state that is most like it, if any is."""
        group = self._terrain.group
        for minimum in self._minima:
            if minimum in self._found.values():
                continue
            others = [state for state in self._screening.states if state not in self._found]
            for tolerance, state in product((SAME_PLACE, _SAME_ACROSS_SIZES), others):
                if minimum.configuration.is_equivalent_to(state.configuration, group, tolerance):
                    self._found[state] = minimum
                    break

    def _name_of(self, result: DefectResult) -> str:
        return Arrangement.of_members(self._terrain, provenance_of(result).defect).name

    def _add(self, result: DefectResult) -> None:
        """Keep a minimum if it is new. The first start to reach one has the fewest members."""
        if not result.converged:
            return
        found = configuration_of(result)
        is_known = any(
            known.configuration.is_equivalent_to(found, self._terrain.group) for known in self._minima
        )
        if not (is_known or found.is_perfect):
            self._minima.append(_FullSize(result, found))


def _as_screened(state: ScreenedState, lowest: ScreenedState) -> DefectResult:
    note = SCREENED_ONLY(n_atoms=len(state.result.atoms), above_lowest=state.energy - lowest.energy)
    return replace(state.result, name=state.arrangement.name, notes=(*state.result.notes, note))
