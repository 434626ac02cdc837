"""The energy surface of whatever ASE hands to an optimizer, as a problem for the core."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.filters import OptimizableFilter

from ..._base.crystals import TYPES
from ..._core import Problem
from ..._core.problem import Array, Hold, Kinks, Sparse
from ..memory import require_dense
from ..restart import Coordinates
from .cache import ResultCache
from .constraints import constraint_state
from .curvature import KinkSource, curvature_source
from .hessians import HessianOption, as_matrix

T = TypeVar("T")

# eV/Å. With some masks and options, the forces of ASE's cell filters differ so much from a true gradient.
FILTER_SLOPE_TOLERANCE = 1.0


class OptimizableSurface(ABC):
    """Maps the core's flat x to the state of an Optimizable. `atoms` is None if it has none."""

    coordinates: ClassVar[Coordinates]

    def __init__(self, optimizable: Any, atoms: Atoms | None) -> None:
        self.optimizable = optimizable
        self.atoms = atoms
        self._cache = None if atoms is None else ResultCache(atoms)
        self._source = curvature_source(atoms)
        self._placed: bytes | None = None  # The x that is in place, if that is known.

    @abstractmethod
    def read(self) -> Array:
        """The x of the present state."""

    @abstractmethod
    def problem(self, hessian: HessianOption) -> Problem:
        """The problem, with curvature as MINIM's option `hessian` asks."""

    @abstractmethod
    def _write(self, x: Array) -> None:
        """Make x the present state."""

    def _gradient(self, x: Array) -> Array:
        """The gradient at an x that is in place."""
        return np.asarray(self.optimizable.get_gradient(), dtype=float)

    def adopt(self) -> Array:
        """The x of the present state, noted as being in place."""
        x = self.read()
        self._placed = x.tobytes()
        return x

    def place(self, x: Array) -> None:
        """Make x the present state, with its results if they are remembered."""
        key = x.tobytes()
        if key == self._placed:
            return
        self._placed = None  # In case the move is interrupted.
        self._write(x)
        if self._cache is not None:
            self._cache.restore(key)
        self._placed = key

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient (n,) at x."""
        self.place(x)
        calc = getattr(self.atoms, "calc", None)
        has_energy = calc is not None and bool(self.atoms)
        if x.size == 0 and not has_energy:
            return 0.0, x
        if isinstance(calc, SinglePointCalculator) and calc.check_state(self.atoms):
            raise ValueError(
                "A SinglePointCalculator holds the results of one structure, and MINIM evaluates several "
                "within one step. Attach a calculator that follows the atoms, or use BFGS or FIRE."
            )
        # The gradient comes first: a calculator that works on demand gets the energy along with it.
        g = self._gradient(x)
        f = self.optimizable.get_value()
        if self._cache is not None:
            self._cache.store(x.tobytes())
        return f, g

    def pin(self, *points: Array) -> None:
        """Keep the results at these points, to which the atoms may return."""
        if self._cache is not None:
            self._cache.pin(*(x.tobytes() for x in points))

    def fingerprint(self) -> tuple[object, ...]:
        """Changes when someone else moves the atoms, swaps their calculator or edits a constraint."""
        atoms = self.atoms
        if atoms is None:
            return (np.asarray(self.optimizable.get_x()).tobytes(),)
        return (atoms.positions.tobytes(), atoms.cell.array.tobytes(), *self._setup())

    def _setup(self) -> tuple[object, ...]:
        """All that the energy depends on, but for the positions and the cell."""
        atoms = self.atoms
        if atoms is None:
            return ()
        return (
            atoms.numbers.tobytes(),
            atoms.arrays[TYPES].tolist() if TYPES in atoms.arrays else None,
            id(atoms.calc),
            *(constraint_state(c, atoms) for c in atoms.constraints),
        )

    def _at(self, function: Callable[[], T]) -> Callable[[Array], T]:
        """Turn a function of the present state into one of x."""

        def at(x: Array) -> T:
            self.place(x)
            return function()

        return at

    def _hazard(self) -> Callable[[Array], str | None] | None:
        if self._source is None or not self.atoms:
            return None
        return self._at(self._source.hazard)

    def _kinks(self) -> Kinks | None:
        if not isinstance(self._source, KinkSource) or not self.atoms or self._cache is None:
            return None
        return CalculatorKinks(self._source, self.place, self._cache)


class CalculatorKinks:
    """The core's `Kinks` for a calculator. `is_applied` says whether it now rounds some off."""

    def __init__(self, source: KinkSource, place: Callable[[Array], None], cache: ResultCache) -> None:
        self._source = source
        self._place = place
        self._cache = cache
        self.is_applied = False

    def revised(self, hold: Any, x: Array, force: float, *, is_stuck: bool, ridges: bool) -> Hold:
        self._place(x)
        return self._source.revised_hold(hold, force, is_stuck=is_stuck, ridges=ridges)

    def apply(self, hold: Any) -> None:
        self._cache.clear()
        self._source.apply_hold(hold)
        self.is_applied = hold is not None

    def springs(self, x: Array) -> Sparse | None:
        if not self.is_applied:
            return None
        self._place(x)
        springs = self._source.held_springs()
        springs.resize((springs.shape[0], x.size))  # The strains of a cell filter go without.
        return springs


class OpaqueSurface(OptimizableSurface):
    """An Optimizable taken at its word: any filter or constraint that is not understood ends up here.

    Steps and the verification are built from its gradients alone, so they obey whatever it projects out.
    """

    coordinates = "optimizable"

    def read(self) -> Array:
        return np.array(self.optimizable.get_x(), dtype=float).ravel()

    def _write(self, x: Array) -> None:
        self.optimizable.set_x(x.copy())

    def _retract(self, x: Array, s: Array) -> Array:
        """Ask for x + s, and see where the Optimizable goes."""
        self.place(x)
        self._placed = None
        self._write(x + s)
        return self.adopt()

    def problem(self, hessian: HessianOption) -> Problem:
        n = self.read().size
        is_ase_filter = type(self.optimizable) is OptimizableFilter
        problem = Problem(
            self.evaluate,
            hazard=self._hazard(),
            kinks=self._kinks(),
            block=3 if self.atoms is not None and n % 3 == 0 else 1,
            retract=self._retract,
            require_dense=require_dense,
            hidden_constraints=True,
            slope_tolerance=FILTER_SLOPE_TOLERANCE if is_ase_filter else None,
            force_norm=lambda x, g: self.optimizable.gradient_norm(g) if g.size else 0.0,
        )
        if hessian is None or isinstance(hessian, str):
            return problem
        if self.atoms is not None or not callable(hessian):
            warn_unused_hessian()
            return problem
        return replace(problem, hessian=self._at(lambda: as_matrix(hessian(self.optimizable), n)))


def warn_unused_hessian() -> None:
    warnings.warn(
        "MINIM cannot carry hessian= through this filter or constraint: using forces alone.", stacklevel=2
    )
