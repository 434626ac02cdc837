"""What tells one calculator from another: its description, and its responses to test structures."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from ...._base.crystals import ions_near
from ...._core.free_coordinates import asymmetric
from ...._records.model import ProbeResponse, short_digest
from ..inherited import repeated
from .driver import Answer, is_calculator, strained

# Parameters that say where and how a calculator runs, and not what it computes.
_INCIDENTAL = frozenset(
    [
        "command",
        "directory",
        "keep_alive",
        "keep_tmp_files",
        "label",
        "log_file",
        "logfile",
        "tmp_dir",
        "txt",
        "verbose",
        "verbosity",
    ]
)
_LARGEST_FILE = 2**28  # Bytes. A larger one would take over a second to hash.
_MOST_NUMBERS = 100  # Of an array that is written out in full. A longer one is given by its digest.

# Stored results hold the responses to the test structures, so a change to these numbers outdates them.
_GEOMETRY_DECIMALS = 5  # In Å.
_RATTLE = 0.02  # Å. This and the strain leave no symmetry, and stay in the harmonic range.
_STRAIN = 0.01 * np.array([[1, 0.3, 0.2], [0.3, -0.5, 0.4], [0.2, 0.4, 0.1]])
_SHORTENING = 0.2  # The share by which an interstitial's bonds are shorter than the host's.
_SEARCH_RADIUS = 3  # In mean spacings between atoms. The nearest neighbour is well within it.

_DEVIATIONS = 30  # Two responses of one calculator differ by less than so many times its noise.
_FLOAT32_ERROR = 1e-6  # Rounding errs in proportion to a value, and an energy may be far larger than a force.
_LEAST_TOLERANCE = 1e-8  # eV and eV/Å. An exact calculator differs by less from one machine to another.


def description(calculator: Any) -> dict[str, Any]:
    """The class and the parameters in JSON's types. A file that they name is given by its digest too."""
    kind = type(calculator)
    parameters = getattr(calculator, "parameters", None)
    parameters = dict(parameters) if isinstance(parameters, Mapping) else {}
    mixer = getattr(calculator, "mixer", None)  # ASE's sums of calculators have one.
    if mixer:
        parameters |= {name: getattr(mixer, name, None) for name in ("calcs", "weights")}
    kept = {name: value for name, value in parameters.items() if name not in _INCIDENTAL}
    return {"calculator": f"{kind.__module__}:{kind.__qualname__}", "parameters": _plain(kept)}


def _plain(value: Any) -> Any:
    """A parameter in JSON's types. Of an object that has no such form, only the class is given."""
    if isinstance(value, np.ndarray | np.generic):
        is_long = value.dtype != object and value.size > _MOST_NUMBERS
        return f"array {short_digest(value.tobytes())}" if is_long else _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str | os.PathLike):
        text = str(value)
        words = [text] if os.path.isfile(text) else text.split(" ")  # A command may name files.
        return " ".join(_with_contents(word) for word in words)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, bool | int | float | None):
        return value
    return description(value) if is_calculator(value) else f"<{type(value).__qualname__}>"


def _with_contents(word: str) -> str:
    """A word, or the name and the digest of the file that it is. Where a file lies does not matter."""
    if os.path.isfile(word) and os.access(word, os.R_OK) and os.path.getsize(word) < _LARGEST_FILE:
        return f"{Path(word).name} (sha256 {short_digest(Path(word).read_bytes())})"
    return word


def small_cell(primitive: Atoms) -> Atoms:
    """A cell of two atoms or more, strained and rattled so that no force vanishes by symmetry."""
    atoms = repeated(primitive, np.diag([2 if len(primitive) < 2 else 1, 1, 1]))
    atoms.positions += _RATTLE * asymmetric(3 * len(atoms)).reshape(-1, 3)
    return strained(atoms, _STRAIN)


def probe_structure(small: Atoms, element: str | None) -> Atoms:
    """The `small_cell` with one bond as short as an interstitial's, to an atom of `element` if given."""
    atoms: Atoms = small.copy()
    spacing = np.cbrt(atoms.cell.volume / len(atoms))
    near = ions_near(atoms, atoms.positions[:1], _SEARCH_RADIUS * spacing)
    bonds = near.positions[near.index != 0] - atoms.positions[0]
    if len(bonds):
        shortest = bonds[np.linalg.norm(bonds, axis=1).argmin()]
        atoms.positions[0] += _SHORTENING * shortest
    if element is not None:
        atoms.symbols[0] = element
    return atoms


def response(atoms: Atoms, answer: Answer, noise: float) -> ProbeResponse:
    """A test structure's digest, its energy and the force on its first atom, and how well they repeat."""
    geometry = np.vstack([atoms.cell.array, atoms.positions]).round(_GEOMETRY_DECIMALS) + 0.0  # Without −0.
    values = [answer.energy / len(atoms), *answer.forces[0].tolist()]
    absolute = _DEVIATIONS * noise
    relative = min(absolute, _FLOAT32_ERROR)
    tolerances = [absolute + relative * abs(value) + _LEAST_TOLERANCE for value in values]
    structure = short_digest(geometry.tobytes() + atoms.numbers.astype(np.int64).tobytes())
    return ProbeResponse(structure, tuple(values), tuple(tolerances))
