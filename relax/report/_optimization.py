"""The stored run of the command `optimize`."""

from dataclasses import dataclass
from typing import Any

from .._base.codec import FloatOrNaN
from .._records.model import ModelDetails
from .._records.structure import StoredStructure
from ._recording import Recording


@dataclass(frozen=True)
class OptimizationInputs:
    package_version: str
    model: ModelDetails
    structure: StoredStructure
    settings: dict[str, Any]


@dataclass(frozen=True, repr=False)
class Optimization(Recording):
    """A recording, with how the run ended and what it started from."""

    _FOREIGN = ()

    energy: FloatOrNaN
    enthalpy: FloatOrNaN
    fmax: FloatOrNaN
    outcome: str
    message: str
    verification: str
    negative_modes: int | None
    atoms: StoredStructure
    provenance: OptimizationInputs
