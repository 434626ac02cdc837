"""Restart files: one typed record as JSON, with exact numbers and a checksum, written atomically."""

import base64
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np
from ase.optimize import RestartError

from .._base import write_text
from .._base.codec import FieldError, expect, from_data, register, to_data
from .._base.stored import Format
from .._core.problem import Array
from .._core.state import AnyFloat, ClimbCurvatureState, ExactArray, RunState, SolverState
from .restart_upgrade import checksum, upgrade_to_2

FORMAT = Format("minim-relax-restart", [upgrade_to_2])
_ADVICE = "It was left as it is: delete it, or give another name."

Task: TypeAlias = Literal["minimum", "saddle", "path"]
# What the core's x stands for. Those of an "optimizable" are whatever its `get_x` returns.
Coordinates: TypeAlias = Literal["positions", "positions and cell", "optimizable"]


@dataclass(frozen=True)
class SystemSignature:
    """What a restart file must have in common with the system that it is used for.

    Attributes:
        variables: The number of them that ASE's Optimizable has.
        ion_types: A number for the type of each atom, which for a plain element is its atomic number.
    """

    variables: int
    ion_types: list[int] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Restart:
    """What every restart file has: what was sought, for which system, and the last point x (n,)."""

    task: Task
    system: SystemSignature
    x: ExactArray


@dataclass(frozen=True, eq=False, kw_only=True)
class RunRestart(Restart):
    """The restart file of MINIM. Under a cell filter, x deforms the `reference_cell` (3, 3)."""

    coordinates: Coordinates
    reference_cell: ExactArray | None
    run: RunState


@dataclass(frozen=True, eq=False)
class ForceCall:
    """The energy in eV, and the gradient (n,) in eV/Å, at one point."""

    energy: AnyFloat
    gradient: ExactArray


@dataclass(frozen=True, eq=False, kw_only=True)
class PathRestart(Restart):
    """The restart file of `find_saddle`: every force call so far, under a hash of its x."""

    force_calls: dict[str, ForceCall]


R = TypeVar("R", bound=Restart)


def write_restart(path: str | os.PathLike[str], record: Restart) -> None:
    content = to_data(record)
    document = FORMAT.with_header({"checksum": checksum(content), **content})
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def read_restart(path: str | os.PathLike[str], kind: type[R], task: Task, system: SystemSignature) -> R:
    """Read a restart file of any version.

    Raises:
        RestartError: If the file is foreign, too new or damaged, or is for another task or system.
    """
    try:
        content = _read_content(path)
        stored_checksum = content.pop("checksum", None)
        found = content.get("task")
        if found != task and found in get_args(Task):
            raise RestartError(
                f"The restart file {path} is of a search for a {found}, not a {task}. {_ADVICE}"
            )
        record = from_data(content, kind)
        # The checksum comes last, since it cannot say which field is wrong.
        if stored_checksum != checksum(content):
            raise FieldError("does not match the rest", "checksum")
    except FieldError as error:
        raise RestartError(
            f"Could not decode the restart file {path}, which is damaged: {error}. {_ADVICE}"
        ) from None
    if record.system != system:
        raise RestartError(f"The restart file {path} belongs to other atoms or another filter. {_ADVICE}")
    return record


def _read_content(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What follows the file's header, upgraded to the present version."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise RestartError(f"Could not decode the restart file {path} as JSON. {_ADVICE}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT.name:
        raise RestartError(f"Could not decode the restart file {path}, which MINIM did not write. {_ADVICE}")
    try:
        return FORMAT.content(document, f"The restart file {path}")
    except FieldError:
        raise
    except ValueError as error:
        raise RestartError(f"{error} {_ADVICE}") from None


# How the codec stores the types that only restart files have.


@dataclass(frozen=True)
class _PackedArray:
    """Little-endian doubles in base 64. A file of millions of numbers is written after each step."""

    shape: list[int]
    float64: str


def _write_array(array: Array) -> dict[str, Any]:
    digits = base64.b64encode(array.astype("<f8").tobytes()).decode()
    data: dict[str, Any] = to_data(_PackedArray(list(array.shape), digits))
    return data


def _read_array(data: object) -> Array:
    packed = from_data(data, _PackedArray)
    numbers = np.frombuffer(base64.b64decode(packed.float64, validate=True), "<f8")
    return numbers.astype(float).reshape(packed.shape)


def _write_any_float(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))


def _read_any_float(data: object) -> float:
    if isinstance(data, str) and data in ("inf", "-inf", "nan"):
        return float(data)
    return float(expect(data, Real, 'a number, "inf" or "nan"'))


def _register_choice(union: Any) -> None:
    """Store a union of records, of which the field `kind` tells which. It may include None."""
    records = {member.kind: member for member in get_args(union) if is_dataclass(member)}  # type: ignore[union-attr]

    def read(data: object) -> object:
        if data is None and type(None) in get_args(union):
            return None
        kind = expect(data, Mapping, "a table of fields").get("kind")
        if not isinstance(kind, str) or kind not in records:
            raise FieldError(f"must be one of {', '.join(map(repr, records))}", "kind")
        return from_data(data, records[kind])  # type: ignore[arg-type]

    register(union, to_data, read)


register(ExactArray, _write_array, _read_array)
register(AnyFloat, _write_any_float, _read_any_float)
_register_choice(RunState)
_register_choice(SolverState | None)
_register_choice(ClimbCurvatureState)
