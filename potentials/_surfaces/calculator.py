"""The ASE calculator."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes

from ..._base.crystals import stored_types
from .._compiled.backend import checked_backend
from .._model import ForceField
from .._model.forms import Array
from .._model.ion_types import species_of
from .._model.validation import real, shown
from .._sums.arrays import COLUMN, ROW, longest
from .._sums.errors import CollapseError
from .._system.evaluation import Evaluation
from .._system.kinks import PairHold
from .._system.molecules import angles_go_by_cutoffs, bonded_species, changed_bond
from .._system.shells import relax_shells
from .._system.surface import EnergySurface, SurfaceKinks
from .cell import ACCURACY, CellSurface
from .curvature import PairCurvature, core_hessian

_FINEST, _COARSEST = 1e-14, 1e-2  # Accuracies: that of round-off, and the worst that is of any use.
_SHORT_MOVE = 0.3  # Å. After one, each shell starts where it was relative to its core.
_JUMP = 1.5  # Å. If an atom moves farther between two calls, this is another structure, with its own bonds.


class _WithRelaxedShells(NamedTuple):
    """An evaluation with relaxed shells, for atoms in a `state`."""

    state: dict[str, object]
    surface: EnergySurface
    evaluation: Evaluation


class PairCalculator(Calculator):
    """Energy, forces, stress and Hessian of a `ForceField`, for crystals and for clusters.

    Shells are not atoms: the calculator relaxes them, and all its results are for relaxed shells.
    Bonds and angles are listed at the first call. They are kept until the species change, an atom moves
    by over 1.5 Å from one call to the next, or `reset` is called.

    Args:
        model: The force field.
        accuracy: The error allowed in the Ewald sum's forces (root mean square), relative to the
            14.4 eV/Å between two unit charges 1 Å apart. It may be from 1e-14 to 0.01.
        backend: `"numpy"`, `"numba"`, or `"auto"` to use numba when it is installed and repays loading.
            The environment variable `MINIM_RELAX_BACKEND` decides in place of `"auto"`.

    A structure without an energy raises a `CollapseError`. A `ValueError` refuses a species that the model
    lacks, charges that are periodic in only one or two directions, and sums that cannot fit in memory.
    """

    implemented_properties = ["energy", "free_energy", "forces", "stress"]  # noqa: RUF012

    def __init__(self, model: ForceField, *, accuracy: float = ACCURACY, backend: str = "auto") -> None:
        if not isinstance(model, ForceField):
            raise TypeError(
                f"PairCalculator needs a ForceField, such as load('pedone2006'), not {shown(model)}."
            )
        self._model = model
        self._surface: CellSurface | None = None
        self._ions: object = None  # Those for which the surface was made.
        self._bonded_at: Array | None = None  # The last positions, if the surface holds bonds.
        self._on_path = False  # See `along_path`.
        self._last: _WithRelaxedShells | None = None
        super().__init__(accuracy=accuracy, backend=backend)  # type: ignore[no-untyped-call]

    @property
    def model(self) -> ForceField:
        """The force field."""
        return self._model

    def set(self, **parameters: Any) -> dict[str, Any]:
        """Change settings, and forget the results if any has changed.

        Args:
            **parameters: `accuracy`, `backend` or both.

        Returns:
            The settings that have changed.
        """
        if unknown := parameters.keys() - {"accuracy", "backend"}:
            raise TypeError(f"PairCalculator can set accuracy and backend, but not {min(unknown)}.")
        accuracy = real(parameters.get("accuracy", ACCURACY), "The accuracy")
        if not _FINEST <= accuracy <= _COARSEST:
            raise ValueError(f"The accuracy must be between {_FINEST:g} and {_COARSEST:g}, not {accuracy:g}.")
        checked_backend(parameters.get("backend", "auto"))
        changed: dict[str, Any] = super().set(**parameters)  # type: ignore[no-untyped-call]
        if changed:
            self.reset()
        return changed

    def reset(self) -> None:
        """Forget the results, the bonds, the pair list and the positions of the shells."""
        super().reset()  # type: ignore[no-untyped-call]
        self._surface = self._last = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_surface": None, "_last": None}

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """List what has changed since the last calculation.

        Args:
            atoms: The structure to compare with the last one.
            tol: Not used: any change counts.

        Returns:
            ASE's names for what differs, such as `"positions"`.
        """
        # ASE's own test would add a fifth to relaxing the frozen cluster of `benchmarks.speed`.
        if self.atoms is None:
            return list(all_changes)
        before = _state(self.atoms)
        now = _state(atoms)
        return [name for name in now if before[name] != now[name]]

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        """Fill in `results`. ASE calls this for `atoms.get_forces()` and the like.

        Args:
            atoms: The structure; by default the last one.
            properties: The stress is computed only if it is among these. The energy and forces always are.
            system_changes: Not used: the calculator finds the changes itself.
        """
        atoms = self._subject(atoms)
        evaluation = self._relaxed(atoms)[1]
        forces = -evaluation.gradient[: len(atoms)]
        self.results.update(energy=evaluation.energy, free_energy=evaluation.energy, forces=forces)
        if "stress" in properties:
            if atoms.cell.volume == 0:
                raise PropertyNotImplementedError("A stress needs a cell with three vectors.")
            self.results["stress"] = evaluation.virial()[ROW, COLUMN] / atoms.cell.volume

    def get_hessian(self, atoms: Atoms | None = None) -> Array:
        """Compute the analytic Hessian, with the shells following their cores.

        Args:
            atoms: The N atoms; by default the last ones.

        Returns:
            d²E/dx² in eV/Å² as a dense (3N, 3N) array, ordered x, y, z of each atom in turn.
        """
        atoms = self._subject(atoms)
        return core_hessian(self._relaxed(atoms)[1], len(atoms), strain=False)

    def curvature_source(self, atoms: Atoms) -> PairCurvature:
        """Offer `MINIM` what it uses beyond forces. It calls this itself.

        Args:
            atoms: The structure that is being relaxed.

        Returns:
            A source of Hessians, their products, a preconditioner and warnings of collapse.
        """
        return PairCurvature(
            relaxed=lambda: self._relaxed(atoms),
            hessian=lambda: self.get_hessian(atoms),
            apply_hold=lambda hold: self._apply_hold(atoms, hold),
            # A subclass's own Hessian may hold terms that the products and strain blocks would lack.
            dense_only=type(self).get_hessian is not PairCalculator.get_hessian,
        )

    def _apply_hold(self, atoms: Atoms, hold: PairHold | None) -> None:
        """Round off the jumps in the force of some pairs, or of none, for a minimiser that they catch."""
        SurfaceKinks(self._surface_of(atoms)).apply(hold)
        self.results = {}
        if self._last:  # It is out of date, but its shells are still a good start.
            self._last = self._last._replace(state={})

    def _subject(self, atoms: Atoms | None) -> Atoms:
        """The atoms that a call is about. The calculator keeps a copy of them, and drops others' results."""
        atoms = self.atoms if atoms is None else atoms
        if atoms is None:
            raise ValueError("The calculator has no atoms; set atoms.calc to it, or pass them.")
        if self.check_state(atoms):
            self.results = {}
            self.atoms = atoms.copy()
        return atoms

    def _surface_of(self, atoms: Atoms) -> EnergySurface:
        surface = self._surface
        same_ions = self._ions == ions_key(atoms)
        if (
            surface is None
            or not same_ions
            or not np.array_equal(surface.pbc, atoms.pbc)
            or self._has_jumped(surface.cell, atoms)
        ):
            symbols = species_of(self._model, atoms)
            surface = CellSurface(self._model, symbols, atoms.cell.array, atoms.pbc, **self.parameters)
            self._surface = surface
            self._ions = ions_key(atoms)
        elif not np.array_equal(surface.cell, atoms.cell.array):
            surface.set_cell(atoms.cell.array)
        has_bonds = bool(surface.particles.terms.bonded)
        self._bonded_at = atoms.positions.copy() if has_bonds and not self._on_path else None
        surface.follows_cutoffs = self._on_path and angles_go_by_cutoffs(self._model)
        return surface

    def _has_jumped(self, last_cell: Array, atoms: Atoms) -> bool:
        """Whether a bonded atom has moved far, other than with the cell or by one of its vectors."""
        if self._bonded_at is None:
            return False
        before = last_cell[atoms.pbc]
        now = atoms.cell.array[atoms.pbc]
        with_cell = self._bonded_at @ np.linalg.pinv(before) @ (now - before)
        moves = atoms.positions - self._bonded_at - with_cell
        wrapping = np.rint(moves @ np.linalg.pinv(now)) @ now
        return longest(moves - wrapping) > _JUMP

    def _relaxed(self, atoms: Atoms) -> tuple[EnergySurface, Evaluation]:
        """The surface of `atoms`, and its evaluation with the shells relaxed."""
        # Callers may put back earlier `atoms` and `results`, so those say nothing about the surface.
        last = self._last
        state = _state(atoms)
        cores = atoms.positions
        if last and last.state == state:
            return last.surface, last.evaluation
        surface = self._surface_of(atoms)
        self._last = None
        before = last.evaluation.x if last and last.surface is surface else None
        del last  # Frees its arrays before new ones are made.

        def relax_from(guess: Array) -> Evaluation:
            return relax_shells(surface, np.concatenate([cores, guess[len(cores) :]]))

        evaluation = None
        if before is not None and len(before) > len(cores):
            moves = cores - before[: len(cores)]
            if np.abs(moves).max() < _SHORT_MOVE:
                with suppress(CollapseError):
                    evaluation = relax_from(before + surface.carried(moves))
        if evaluation is None:
            is_rigid = surface.n_moving == len(cores)
            evaluation = surface.at(cores) if is_rigid else relax_from(surface.first_guess(cores))
        if evaluation.out_of_range:
            raise CollapseError(evaluation.out_of_range)
        self._last = _WithRelaxedShells(state, surface, evaluation)
        return surface, evaluation


def ions_key(atoms: Atoms) -> object:
    """The elements and the ion types, in a form that is quick to compare."""
    return atoms.numbers.tobytes(), stored_types(atoms)


def _state(atoms: Atoms) -> dict[str, object]:
    """What the results depend on, under ASE's names."""
    return {
        "positions": atoms.positions.tobytes(),
        "numbers": ions_key(atoms),
        "cell": atoms.cell.array.tobytes(),
        "pbc": atoms.pbc.tobytes(),
    }


@contextmanager
def along_path(calculator: object, initial: Atoms, final: Atoms) -> Iterator[None]:
    """Within this, a `PairCalculator` gives one energy for a structure, whichever came before it.

    Molecules are those of the first call, and without molecules each structure has its own angles.
    Raises ValueError if the two ends of the path have different bonds.
    """
    if not (isinstance(calculator, PairCalculator) and bonded_species(calculator.model)):
        yield
        return
    if change := changed_bond(calculator.model, initial, final):
        verb, *atoms = change
        names = " and ".join(f"{species_of(calculator.model, initial)[atom]} {atom}" for atom in atoms)
        raise ValueError(
            f"The path would {verb} the bond between the atoms {names}, and the model's bonds are fixed. "
            "Use a model without that bond, or another calculator."
        )
    calculator.reset()
    calculator._on_path = True
    try:
        yield
    finally:
        calculator._on_path = False
        calculator.reset()


def relaxed_positions(calculator: PairCalculator, atoms: Atoms) -> Array:
    """(n, 3) the cores of `atoms`, and then their relaxed shells."""
    return calculator.curvature_source(atoms).relaxed()[1].x
