"""A supercell under an ASE calculator, as a problem for the minimiser."""

import numpy as np
from ase import Atoms

from ...._adapters.optimizer.bonds import bond_model
from ...._core import Problem
from ....potentials._interface import Array
from ..system import SAFE_MAXSTEP, CellSteps, PeriodicSystem
from .driver import Answer, Driver
from .noise import defect_fmax
from .perfect import PerfectSupercell
from .preconditioner import HostPreconditioner
from .steps import crossed_steps

# Beyond these the force constants cost more time, or more calls, than they save.
_MOST_ATOMS = 1000
_MOST_DISPLACEMENTS = 24
_GUIDED_MAXSTEP = 0.15  # The longest step in bond lengths, where the host's force constants guide it.


def has_force_constants(supercell: PerfectSupercell) -> bool:
    """Whether the force constants of a perfect supercell are worth their cost."""
    return 1 < len(supercell.atoms) <= _MOST_ATOMS and supercell.n_displacements <= _MOST_DISPLACEMENTS


class CalculatorCell:
    """The energy of some `atoms` in the cell of a `perfect` supercell, as a function of flat positions x.

    It counts its `calls`, and remembers each virial that comes with one.
    """

    def __init__(self, driver: Driver, atoms: Atoms, perfect: PerfectSupercell) -> None:
        self.calls = 0
        self._driver = driver
        self._atoms = atoms
        self._perfect = perfect
        self._last: tuple[int, Answer] | None = None
        self._virials: dict[int, Array] = {}

    def system(self, steps: CellSteps | None = None, missing_virial: Array | None = None) -> PeriodicSystem:
        """The system to minimise. A `missing_virial` (3, 3) in eV is added to the calculator's."""
        preconditioner = None
        maxstep = SAFE_MAXSTEP
        if has_force_constants(self._perfect):
            preconditioner = HostPreconditioner(self._perfect.atoms, self._perfect.force_constants)
            maxstep = max(SAFE_MAXSTEP, _GUIDED_MAXSTEP * preconditioner.bond)
        translations = np.tile(np.eye(3), (len(self._atoms), 1))
        problem = Problem(
            self._evaluate,
            preconditioner=preconditioner,
            model=lambda x: bond_model(self._at(x)),
            null_space=lambda x: translations,
            block=3,
        )

        def whole_virial(x: Array) -> Array | None:
            virial = self._virial(x)
            return virial if virial is None or missing_virial is None else virial + missing_virial

        return PeriodicSystem(
            problem=problem,
            start=self._atoms.positions.copy(),
            owner=np.arange(len(self._atoms)),
            fmax=defect_fmax(self._perfect.noise),
            maxstep=maxstep,
            force_calls=lambda last: self.calls,
            atoms=self._atoms.copy(),
            virial=whole_virial,
            steps=steps or CellSteps(),
        )

    def measured_steps(self, n_added: int) -> CellSteps:
        """The steps at the calculator's cutoffs, from the work of its forces. Added atoms come last."""

        def crossed(x: Array) -> float | None:
            calls_before = self._driver.calls
            steps = crossed_steps(self._driver, self._atoms, n_added, self._perfect.noise, x)
            self.calls += self._driver.calls - calls_before
            return steps

        return CellSteps(crossed)

    def _at(self, x: Array) -> Atoms:
        moved: Atoms = self._atoms.copy()
        moved.positions = x.reshape(-1, 3)
        return moved

    def _ask(self, x: Array, stress: bool) -> Answer:
        key = hash(x.tobytes())
        if not stress and self._last is not None and self._last[0] == key:
            return self._last[1]
        self.calls += 1
        answer = self._driver.ask(self._at(x), stress)
        self._last = key, answer
        if answer.virial is not None:
            self._virials[key] = answer.virial
        return answer

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        answer = self._ask(x, stress=False)
        return answer.energy, -answer.forces.ravel()

    def _virial(self, x: Array) -> Array | None:
        known = self._virials.get(hash(x.tobytes()))
        if known is None and self._driver.has_stress:
            return self._ask(x, stress=True).virial
        return known
