"""What identifies a model: a force field's parameters, or a calculator's description and its responses.

Many calculators keep their parameters where no description finds them, such as the splines of a table or a
network's weights. Those show in the responses, which are numbers with noise and so cannot be hashed.
"""

import hashlib
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from .._base.codec import STORED_IF_SET, FieldError, expect, from_data, register, to_data
from .._base.crystals import element_of
from ..potentials import ForceField
from .options import DEFAULT_FMAX
from .structure import StoredStructure

GivenCharges: TypeAlias = Mapping[str, float] | Literal["neutral"] | None

_ROUND_OFF = 1e-10  # eV and eV/Å
_DIGEST_LENGTH = 16  # Hexadecimal digits
_IN_EVERY_FORCE_FIELD = ("cutoff", "cutoff_mode", "charges", "shells", "pairs")


def short_digest(data: object) -> str:
    """A name for some bytes, or for data in JSON's types."""
    raw = data if isinstance(data, bytes) else json.dumps(data, sort_keys=True).encode()
    return hashlib.sha256(raw).hexdigest()[:_DIGEST_LENGTH]


@dataclass(frozen=True)
class ProbeResponse:
    """What a calculator gives for a test structure.

    Attributes:
        structure: A digest of that structure.
        values: Its energy for each atom in eV, and the force on its first atom in eV/Å.
        tolerances: How well each value repeats.
    """

    structure: str
    values: tuple[float, ...]
    tolerances: tuple[float, ...]


def responses_agree(
    one: Mapping[str, ProbeResponse], other: Mapping[str, ProbeResponse], exactly: bool = False
) -> bool:
    """Whether no test structure that two sets of responses share tells their calculators apart."""
    for name in one.keys() & other.keys():
        first, second = one[name], other[name]
        gaps = np.abs(np.subtract(first.values, second.values))
        allowed = _ROUND_OFF if exactly else np.minimum(first.tolerances, second.tolerances)
        if first.structure == second.structure and (gaps > allowed).any():
            return False
    return True


@dataclass(frozen=True)
class ForceFieldRecord:
    """A force field, by the `parameters` that its `to_dict` gives.

    It and `CalculatorRecord` have the same members, so that no result or folder asks which it has.
    """

    parameters: dict[str, Any]

    counts_force_calls: ClassVar[bool] = False  # Whether they are what a run costs
    default_fmax: ClassVar[float | None] = float(DEFAULT_FMAX)

    @property
    def responses(self) -> dict[str, ProbeResponse]:
        return {}

    @property
    def fixed_charges(self) -> dict[str, float]:
        """Those that are not covered by the fingerprint."""
        return {}

    def arguments(self, host: StoredStructure) -> dict[str, Any]:
        """The keywords that give a workflow this model again."""
        return {"model": ForceField.from_dict(self.parameters)}

    def beyond_fingerprint(self, host: StoredStructure) -> dict[str, Any]:
        """What else decides the results in a host, by the names under which a folder refuses a change."""
        return {}


@dataclass(frozen=True)
class CalculatorRecord:
    """An ASE calculator.

    Attributes:
        calculator, parameters: Its class, and the parameters that it declares.
        responses: For the host, and for each foreign element in it.
        charges: Its fixed charges by element, if it has any.
        given_charges: What the user said of them.
    """

    calculator: str
    parameters: dict[str, Any]
    responses: dict[str, ProbeResponse]
    charges: dict[str, float] | None = field(default=None, metadata=STORED_IF_SET)
    given_charges: GivenCharges = field(default=None, metadata=STORED_IF_SET)

    counts_force_calls: ClassVar[bool] = True
    default_fmax: ClassVar[float | None] = None  # It follows the noise.

    @property
    def fixed_charges(self) -> dict[str, float]:
        return self.charges or {}

    def arguments(self, host: StoredStructure) -> dict[str, Any]:
        """A calculator is only named, and never made."""
        if host.lost_entries:
            warnings.warn(
                f"JSON could not hold the host's {', '.join(host.lost_entries)}; set that again if the "
                "calculator reads it.",
                stacklevel=4,  # Past the calculation and the result
            )
        return {} if self.given_charges is None else {"charges": self.given_charges}

    def beyond_fingerprint(self, host: StoredStructure) -> dict[str, Any]:
        seen = {
            "set of magnetic moments": host.magnetic_moments,
            "set of per-atom arrays": host.arrays,
            "info": host.info,
        }
        digests = {name: short_digest(to_data(value)) for name, value in seen.items() if value is not None}
        return digests | {
            "charges": self.charges,
            "given_charges": self.given_charges,
            "calculator": to_data(self.responses),
        }


ModelDetails: TypeAlias = ForceFieldRecord | CalculatorRecord


@dataclass(frozen=True)
class ModelRecord:
    """A model as results and folders know it. Results with different dopants share the `fingerprint`."""

    name: str
    fingerprint: str
    details: ModelDetails

    def is_same_as(self, other: "ModelRecord") -> bool:
        """Whether nothing that is known of both tells them apart."""
        agree = responses_agree(self.details.responses, other.details.responses)
        return self.fingerprint == other.fingerprint and agree

    @property
    def species(self) -> list[str]:
        """The elements for which it was described."""
        return [name for name in (*self.details.responses, *self.details.fixed_charges) if element_of(name)]

    def is_confirmed_by(self, other: "ModelRecord") -> bool:
        """Whether a model that was described anew for these `species` repeats all that is recorded here."""
        return (
            self.is_same_as(other)
            and self.details.fixed_charges == other.details.fixed_charges
            and self.details.responses.keys() == other.details.responses.keys()
        )


def _write_details(details: ModelDetails) -> Any:
    return details.parameters if isinstance(details, ForceFieldRecord) else to_data(details)


def _read_details(data: object) -> ModelDetails:
    table = expect(data, dict, "a table")
    if "calculator" in table:
        return from_data(table, CalculatorRecord)
    # The force field is not built, since one with a Python function cannot be.
    for name in _IN_EVERY_FORCE_FIELD:
        if name not in table:
            raise FieldError("is missing", name)
    return ForceFieldRecord(table)


def _read_given_charges(data: object) -> Any:
    return data if data in (None, "neutral") else from_data(data, dict[str, float])


register(ModelDetails, _write_details, _read_details)
register(GivenCharges, to_data, _read_given_charges)
