"""Calling a user's calculator, here and in workers."""

import os
import pickle
import platform
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.mixing import Mixer
from ase.stress import voigt_6_to_full_3x3_stress

from ...._base import allow_blas_threads
from ....potentials._interface import Array
from ...bulk import VOIGT_STRAINS

_STRAIN = 1e-3  # For the stress of a calculator that gives none. It is above the noise, and still linear.
# A worker may be sent one driver with several batches of jobs, and keeps its calculator between them.
_worker = threading.local()


def is_calculator(model: object) -> bool:
    """Whether this acts as an ASE calculator. It need not inherit from ASE's classes."""
    acts = all(hasattr(model, name) for name in ("get_potential_energy", "get_forces"))
    return acts and not isinstance(model, type | Atoms)


def pickled(model: object) -> bytes:
    """A calculator or its function, as bytes for a worker."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(model))
    except Exception as error:  # Libraries refuse to be pickled with errors of every kind.
        raise TypeError(
            f"The calculator cannot be sent to a worker ({error}); give a function that makes a new one, "
            "such as lambda: Calculator(...)."
        ) from error


@dataclass(frozen=True, eq=False)
class Answer:
    """The energy in eV, the forces (N, 3) in eV/Å, and the virial (3, 3): the stress times the volume."""

    energy: float
    forces: Array
    virial: Array | None


class Driver:
    """Gets answers from a `model`, which is a calculator or a function that returns one, and counts `calls`.

    A pickled copy belongs to a worker, whose calculator gets a folder of its own.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.calls = 0
        self.has_stress = True  # Until it fails to give one.
        self._calculator: Any = None
        self._token = uuid.uuid4()  # By this a worker knows a driver that it is sent again.
        self._in_worker = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"model": pickled(self.model), "_calculator": None, "_in_worker": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, model=pickle.loads(state["model"]))

    def make(self) -> Any:
        """The user's calculator, or a new one from the user's function."""
        calculator = self.model if is_calculator(self.model) else self.model()
        if not is_calculator(calculator):
            raise TypeError(f"The model's function must return an ASE calculator, not {calculator!r}.")
        return calculator

    @property
    def calculator(self) -> Any:
        """The one that all calls go to, made when it is first needed."""
        if not self._in_worker:
            if self._calculator is None:
                self._calculator = self.make()
            return self._calculator
        if getattr(_worker, "token", None) != self._token:
            _worker.calculator = self.make()
            _worker.folders = _give_own_folders(_worker.calculator)
            _worker.token = self._token
        return _worker.calculator

    def ask(self, atoms: Atoms, stress: bool = False) -> Answer:
        """One force call. The virial is there if `stress` asks and the calculator can, or if it came free."""
        atoms = atoms.copy()
        self.calls += 1
        with self._attached(atoms) as calculator:
            # Whatever is dearest comes first: a calculator that works on demand gets the rest along with it.
            tensor = self._stress(atoms) if stress and self.has_stress else None
            forces = np.array(atoms.get_forces(), dtype=float)
            energy = _free_energy(calculator, atoms)
            if tensor is None and "stress" in getattr(calculator, "results", {}):
                tensor = self._stress(atoms)
        return Answer(float(energy), forces, None if tensor is None else tensor * atoms.cell.volume)

    def gradient(self, atoms: Atoms, moves: Array) -> Array:
        """(3N,) after the atoms have made these `moves`."""
        moved: Atoms = atoms.copy()
        moved.positions += moves.reshape(-1, 3)
        return -self.ask(moved).forces.ravel()

    def ask_with_virial(self, atoms: Atoms) -> tuple[float, Array, Array]:
        """The energy, forces and virial of a small cell. Without a stress, that takes 12 more calls."""
        answer = self.ask(atoms, stress=True)
        virial = self._virial_by_differences(atoms) if answer.virial is None else answer.virial
        return answer.energy, answer.forces, virial

    def _virial_by_differences(self, atoms: Atoms) -> Array:
        slopes = []
        for unit_strain in VOIGT_STRAINS.T.reshape(6, 3, 3):
            ahead = self.ask(strained(atoms, _STRAIN * unit_strain)).energy
            behind = self.ask(strained(atoms, -_STRAIN * unit_strain)).energy
            slopes.append((ahead - behind) / (2 * _STRAIN))
        return np.asarray(voigt_6_to_full_3x3_stress(np.array(slopes)))

    def _stress(self, atoms: Atoms) -> Array | None:
        if self.has_stress and hasattr(atoms.calc, "get_stress"):
            with suppress(NotImplementedError):
                return np.array(atoms.get_stress(voigt=False), dtype=float)
        self.has_stress = False
        return None

    @contextmanager
    def _attached(self, atoms: Atoms) -> Iterator[Any]:
        """Give the atoms the calculator, with its folders in place and its own number of threads."""
        calculator = self.calculator
        atoms.calc = calculator
        folders = _worker.folders if self._in_worker else []
        try:
            for folder in folders:
                folder.mkdir(exist_ok=True)
            with allow_blas_threads():
                yield calculator
        except (Exception, SystemExit) as error:
            # It may be left broken, as LAMMPS is after an error, so the next defect gets a new one.
            self._calculator = None
            _worker.token = None
            with suppress(AttributeError):
                calculator.results.clear()
            if isinstance(error, SystemExit):  # It would end the caller too, perhaps as a success.
                raise RuntimeError(f"The calculator called sys.exit({error.code!r}).") from error
            raise
        finally:
            for folder in folders:
                with suppress(OSError):  # Only an empty folder goes: most calculators write nothing.
                    folder.rmdir()


def _free_energy(calculator: Any, atoms: Atoms) -> float:
    """The energy whose slopes the forces are. With smeared occupations, that is not the plain energy."""
    if "free_energy" in getattr(calculator, "results", {}):
        return float(calculator.results["free_energy"])
    if "free_energy" in getattr(calculator, "implemented_properties", ()):
        with suppress(NotImplementedError):  # Some list it, and have it only with certain settings.
            return float(calculator.get_potential_energy(atoms, force_consistent=True))
    energy = float(calculator.get_potential_energy(atoms))
    mixer = getattr(calculator, "mixer", None)
    if isinstance(mixer, Mixer):  # ASE's sums offer it only if all of their parts do.
        for weight, part in zip(mixer.weights, mixer.calcs, strict=True):
            energy += weight * (_free_energy(part, atoms) - part.get_potential_energy(atoms))
    return energy


def _parts(holder: Any, seen: set[int]) -> Iterator[Any]:
    """Each calculator that a calculator holds, however deeply, the innermost first, and then itself."""
    if id(holder) in seen:
        return
    seen.add(id(holder))
    if isinstance(holder, list | tuple):
        contents = list(holder)
    elif isinstance(holder, dict):
        contents = list(holder.values())
    elif is_calculator(holder) or isinstance(holder, Mixer):
        contents = list(getattr(holder, "__dict__", {}).values())
    else:
        return
    for item in contents:
        yield from _parts(item, seen)
    if is_calculator(holder):
        yield holder


def _give_own_folders(calculator: Any) -> list[Path]:
    """Move a worker's calculator, and each that it wraps, to a subfolder of its `directory`.

    Then no other worker overwrites their files.
    """
    name = f"worker-{platform.node()}-{os.getpid()}-{threading.get_native_id()}"
    folders: list[Path] = []
    for part in _parts(calculator, set()):
        directory = getattr(part, "directory", None)
        # A wrapper may only show the directory of a part that has moved already.
        if not isinstance(directory, str | os.PathLike) or Path(directory) in folders:
            continue
        folder = Path(directory, name).absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            folder = Path(tempfile.mkdtemp(prefix=name))
        part.directory = folder if isinstance(directory, Path) else str(folder)
        folders.append(folder)
    return folders


def strained(atoms: Atoms, strain: Array) -> Atoms:
    """A copy with the cell and the positions deformed by I + `strain` (3, 3), which is symmetric."""
    copy: Atoms = atoms.copy()
    copy.set_cell(atoms.cell.array @ (np.eye(3) + strain), scale_atoms=True)
    return copy
