"""The tree of phases that branches from a crystal along its soft modes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import inf, lcm

import numpy as np
from ase import Atoms

from ..._base.crystals import KINDS, Array, CellOperations, Indices, find_operations, site_kinds
from ..._records.conditions import Conditions
from ..engines import Crystal, Engine
from ..engines.inherited import repeated
from ..engines.modes import LONGEST_PERIOD, SoftMode
from .cells import compact_supercell, is_whole, n_cells, smallest_supercell
from .directions import lies_in, order_parameter, symmetric_directions
from .distortion import EXACT, Distortion, moved_to

# A phase's primitive cell holds at most so many of the parent's, and so many atoms. The longest tilt pattern
# of the common perovskites, that of NaNbO₃, has 8 cells.
MOST_CELLS = 16
MOST_ATOMS = 200
MOST_RELAXATIONS = 150  # No further phase is branched from after so many.
_LARGEST_STAR = 8  # In cells. That holds every star of waves that double a cell.
_FIRST_MOVE = 0.1  # Å, of the atom that moves most. It is about as large as a small tilt.
_FIRST_STRAIN = 0.03
# A phase that two modes make together owes at least half of its gain to one of them, unless they help each
# other. So a step that gains less than this share of the way to the best phase is not followed further.
_PROMISING_SHARE = 0.4
# eV per atom. Tilts and polar shifts gain a tenth of this. A crystal that gains more has rebuilt its bonds,
# and then a small first step says nothing of where it leads.
_REBUILT = 0.2
_SAME_ENTHALPY = 1e-8  # eV per atom, of two relaxations that end in one phase
_ENTHALPY_PER_NOISE = 0.01  # Å. What each eV/Å of noise in a calculator's forces adds to that.


@dataclass(frozen=True)
class _Reach:
    """How far a phase is followed: the period of a wave and the size of a start in cells, and the budget."""

    period: int
    cells: int
    relaxations: int


_OF_LOWEST = _Reach(LONGEST_PERIOD, MOST_CELLS, MOST_RELAXATIONS)
# Large cells are dear, and a phase that is already beaten must leave some budget for whatever it leads to.
_OF_BEATEN = _Reach(2, MOST_CELLS // 2, MOST_RELAXATIONS // 2)


@dataclass(frozen=True, eq=False)
class Phase:
    """A crystal at rest. Enthalpies are in eV per atom.

    Attributes:
        crystal: As the engine has it.
        distortion: The same, in the cell and the order of that crystal.
        start_enthalpy: That of the phase whose mode has led to it.
    """

    crystal: Crystal
    distortion: Distortion
    enthalpy: float
    start_enthalpy: float


def operations(atoms: Atoms) -> CellOperations:
    """Those that a cell has exactly."""
    return find_operations(atoms, site_kinds(atoms), EXACT)


def for_engine(atoms: Atoms) -> Atoms:
    """A copy without the array that tells kinds of atom apart, which an engine does for itself."""
    plain: Atoms = atoms.copy()
    plain.arrays.pop(KINDS, None)
    return plain


class PhaseSearch:
    """Follows the soft modes of a `parent`, a primitive cell that is at rest, and then those of each phase.

    The lowest unstable phase always comes next, and every choice is made by energy or by symmetry. So the
    outcome does not depend on the orientation of the parent, or on the order of its atoms.

    Attributes:
        best: The lowest stable phase.
        dead_ends: The unstable ones from which no mode led to a lower phase within the limits.
        n_untried: The number of promising phases above the best that the budget did not reach.
    """

    def __init__(self, parent: Atoms, engine: Engine, conditions: Conditions, noise: float) -> None:
        self.best: Phase | None = None
        self.dead_ends: list[Phase] = []
        self.n_untried = 0
        self._parent = parent
        self._engine = engine
        self._conditions = conditions
        self._resolution = _SAME_ENTHALPY + _ENTHALPY_PER_NOISE * noise
        self._n_relaxations = 0
        self._enthalpies: list[float] = []  # Of all the phases that have been met
        self._waiting: list[Phase] = []

    def run(self) -> None:
        self._relax(Distortion.between(self._parent, self._parent), inf)
        while self._waiting:
            phase = min(self._waiting, key=lambda phase: phase.enthalpy)
            self._waiting.remove(phase)
            if self._is_promising(phase):
                self._examine(phase)

    @property
    def gain(self) -> float:
        """In eV per atom, from the parent to the best phase."""
        return 0.0 if self.best is None else self._enthalpies[0] - self.best.enthalpy

    @property
    def has_rebuilt(self) -> bool:
        """Whether the best phase is another structure, and no mere distortion of the parent."""
        return self.gain > _REBUILT

    def _is_promising(self, phase: Phase) -> bool:
        if self.best is None or self.has_rebuilt:
            return True
        step = phase.start_enthalpy - phase.enthalpy
        return step > _PROMISING_SHARE * (phase.start_enthalpy - self.best.enthalpy)

    def _examine(self, phase: Phase) -> None:
        """Keep a phase if it is stable and the lowest. Follow its modes if it is unstable."""
        is_lowest = self.best is None or phase.enthalpy < self.best.enthalpy
        reach = _OF_LOWEST if is_lowest else _OF_BEATEN
        has_budget = self._n_relaxations < reach.relaxations
        if not is_lowest and len(phase.crystal.atoms) > reach.cells * len(self._parent):
            return
        if not is_lowest and not has_budget:
            self.n_untried += 1
            return
        try:
            modes = phase.crystal.soft_modes(with_strains=not self._conditions.fixed_cell)
        except ValueError:  # It has come apart, and is no crystal.
            return
        if not modes:
            self.best = phase if is_lowest else self.best
            return
        starts = self._starts(phase, modes, reach) if has_budget else ()
        reached = [self._relax(start, phase.enthalpy) for start in starts]
        if min(reached, default=inf) > phase.enthalpy - self._resolution:
            self.dead_ends.append(phase)

    def _relax(self, start: Distortion, start_enthalpy: float) -> float:
        """The enthalpy at which a start comes to rest within its symmetry. A new phase waits its turn."""
        self._n_relaxations += 1
        try:
            crystal = self._engine.stationary(for_engine(start.atoms()), self._conditions)
        except ValueError:  # It has collapsed, or stopped on a cutoff.
            return inf
        enthalpy = crystal.primitive.enthalpy / len(crystal.primitive.formula)
        if all(abs(enthalpy - known) > self._resolution for known in self._enthalpies):
            self._enthalpies.append(enthalpy)
            distortion = Distortion.between(start.sites, crystal.atoms)
            self._waiting.append(Phase(crystal, distortion, enthalpy, start_enthalpy))
        return enthalpy

    def _starts(self, phase: Phase, modes: Sequence[SoftMode], reach: _Reach) -> Iterator[Distortion]:
        """The phase with a little of each mode, in each distinct direction whose cell is allowed."""
        cell = moved_to(phase.distortion.sites, phase.crystal.atoms)
        rotations = operations(cell).rotations
        tried: dict[bytes, list[Array]] = {}  # The order parameters, by the supercell that holds them
        for mode in modes:
            matrix = _supercell_for(mode, cell, rotations, reach.period)
            if matrix is None:
                continue
            compact = compact_supercell(matrix, cell)
            sites, atoms = repeated(phase.distortion.sites, compact), repeated(cell, compact)
            change = mode.in_cell(atoms)
            spaces = tried.setdefault(matrix.tobytes(), [])
            if spaces and lies_in(np.linalg.qr(np.hstack(spaces))[0], change):
                continue
            group = operations(atoms)
            spaces.append(order_parameter(group, change))
            for direction in symmetric_directions(group, spaces[-1]):
                start = Distortion.between(sites, _changed(atoms, direction))
                start = start.in_smallest_supercell(self._parent)
                if len(start.sites) <= min(MOST_ATOMS, reach.cells * len(self._parent)):
                    yield start


def _supercell_for(mode: SoftMode, crystal: Atoms, rotations: Array, longest_period: int) -> Indices | None:
    """That which holds a mode's whole star or, if it is too large, the one wave. None if that is too long."""
    cell = crystal.cell.array
    wave = cell @ mode.wave_vector
    period = lcm(*(Fraction(part).limit_denominator(LONGEST_PERIOD).denominator for part in wave))
    if period > longest_period or not is_whole(period * wave):
        return None
    star = np.rint(period * (rotations @ mode.wave_vector) @ cell.T) / period
    matrix = smallest_supercell(lambda row: is_whole(star @ row))
    if n_cells(matrix) <= _LARGEST_STAR:
        return matrix
    return smallest_supercell(lambda row: is_whole(np.rint(period * wave) / period @ row))


def _changed(atoms: Atoms, direction: Array) -> Atoms:
    """A copy that has gone a first step along a `direction` (3N + 9,) of moves and strain."""
    rows = direction.reshape(-1, 3)
    moves, strain = rows[:-3], rows[-3:]
    size = max(np.linalg.norm(moves, axis=1).max() / _FIRST_MOVE, np.linalg.norm(strain, 2) / _FIRST_STRAIN)
    changed: Atoms = atoms.copy()
    changed.positions += moves / size
    changed.set_cell(atoms.cell.array @ (np.eye(3) + strain / size), scale_atoms=True)
    return changed
