"""The inputs of a folder: the key of its calculation, and the revision of the code that ran it."""

from collections.abc import Mapping
from typing import Any

from ..._base.codec import from_data
from ..._records.calculation import Calculation
from ..._records.model import ProbeResponse, responses_agree

# Raise it when results come to be computed differently, so that stored ones are not mixed with new ones.
REVISION = 2


def shared_inputs(calculation: Calculation) -> dict[str, Any]:
    """What decides every defect and hop."""
    return {"revision": REVISION, **calculation.key()}


def without_noise(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs that are the same in every run. A calculator's responses have noise, so keys omit them."""
    return {name: value for name, value in inputs.items() if name != "calculator"}


def differences(earlier: Mapping[str, Any], inputs: Mapping[str, Any]) -> list[str]:
    """The names of the inputs that differ by more than a calculator's noise."""
    changed = [name for name in {**inputs, **earlier} if earlier.get(name) != inputs.get(name)]
    if "calculator" in changed:
        theirs = from_data(earlier.get("calculator", {}), dict[str, ProbeResponse])
        ours = from_data(inputs.get("calculator", {}), dict[str, ProbeResponse])
        if theirs.keys() == ours.keys() and responses_agree(theirs, ours):
            changed.remove("calculator")
    return changed
