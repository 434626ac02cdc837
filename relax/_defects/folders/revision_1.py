"""Folders of minim-relax 1.0.0: fewer inputs, results without a key, and some outdated energies."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._jobs.folder import KEY_LENGTH, RESULTS, read_object
from ..._records.calculation import Calculation
from ..._records.model import CalculatorRecord, ModelRecord, short_digest
from ..._records.provenance import Provenance
from ..._records.upgrades import with_present_fingerprint
from ...structures import Interstitial, Vacancy
from ...structures._interface import Defect
from ..embeddings import DEFAULT_NEIGHBOURS, DEFAULT_TOLERANCE
from ..results.defect import DefectResult, provenance_of

_PACKAGE_VERSION = "1.0.0"
_DEFAULT_SIZE_THEN = {"neighbours": DEFAULT_NEIGHBOURS}
_DEFAULT_SIZE_NOW = {"tolerance": DEFAULT_TOLERANCE}
_SIZES = ("neighbours", "radius", "supercell", "tolerance")
_INPUTS = (
    *("host", "model", "calculator", "pressure", "fixed_cell", *_SIZES, "embedding", "outer_radius", "fmax"),
    *("defect", "vibrating"),
)
_TABLE_FORMS = ("tabulated", "even-table")
# Only a result that converged has no ending. One that did not may converge now.
_CONVERGED_FILE = re.compile(rf"(.*)-[0-9a-f]{{{KEY_LENGTH}}}\.json")


@dataclass(frozen=True)
class Relaxed:
    """What tells one relaxation in a folder from another."""

    members: tuple[Defect, ...]
    rattle: float = 0.0
    seed: int = 0


def is_revision_1(inputs: Mapping[str, Any]) -> bool:
    return "revision" not in inputs


def completed(
    earlier: Mapping[str, Any], inputs: Mapping[str, Any], calculation: Calculation, folder: Path
) -> dict[str, Any]:
    """An index's `earlier` inputs, with today's `inputs` for all of which it can say nothing."""
    filled = {name: value for name, value in inputs.items() if name not in _INPUTS} | dict(earlier)
    if has_new_default_size(earlier, inputs):
        filled |= {name: inputs.get(name) for name in _SIZES}
    model = calculation.model.details
    if isinstance(model, CalculatorRecord):
        # Its fingerprint had no charges, and its responses may lack the free energy or the host's arrays.
        fingerprint_then = short_digest({"calculator": model.calculator, "parameters": model.parameters})
        if earlier.get("model") == fingerprint_then:
            filled |= {name: inputs[name] for name in ("model", "calculator")}
    elif "calculator" not in earlier:
        # With no result of that run, there is nothing to mix up.
        filled["model"] = _present_fingerprint(earlier.get("model"), folder) or inputs["model"]
    return filled


def _present_fingerprint(then: object, folder: Path) -> str | None:
    """That of the force field whose fingerprint was `then`. Only the results hold the model itself."""
    for path in sorted((folder / RESULTS).glob("*.json")):
        with suppress(ValueError, KeyError, TypeError):
            provenance = read_object(path)["provenance"]
            if provenance["model_fingerprint"] == then:
                return str(with_present_fingerprint(provenance)["model_fingerprint"])
    return None


def has_new_default_size(earlier: Mapping[str, Any], inputs: Mapping[str, Any]) -> bool:
    """Whether neither run need have been given a size: that meant 70 ions then, and a tolerance now."""
    then = {name: earlier[name] for name in _SIZES if earlier.get(name) is not None}
    now = {name: inputs[name] for name in _SIZES if inputs.get(name) is not None}
    return then in ({}, _DEFAULT_SIZE_THEN) and now == _DEFAULT_SIZE_NOW


def outdated_by(record: ModelRecord) -> str | None:
    """What in a model was treated differently then, if anything."""
    if isinstance(record.details, CalculatorRecord):
        return "an ASE calculator"
    model = record.details.parameters
    if any(entry.get("form") in _TABLE_FORMS for entry in _dictionaries(model)):
        return "a tabulated potential"
    if model["cutoff_mode"] == "truncate" or any(entry.get("rmin") for entry in _dictionaries(model)):
        return "a truncated potential"
    return None


def result_outdated_by(result: DefectResult) -> str | None:
    """What in one stored relaxation was left to round-off then, if anything."""
    record = provenance_of(result)
    if any("splits a shell" in note for note in result.notes):  # Its notes had no kinds.
        return "a region that splits a shell"
    # Of the ions that are equally near to such a defect, one carried its charge for the crystal beyond.
    is_off_site = any(
        isinstance(member, Interstitial) or (isinstance(member, Vacancy) and member.molecule)
        for member in record.defect
    )
    if is_off_site and record.sizes["method"] == "mott-littleton":
        return "a defect between the sites"
    return None


def _dictionaries(data: object) -> list[dict[str, Any]]:
    """All the dictionaries in nested data."""
    if isinstance(data, dict):
        return [data, *_dictionaries(list(data.values()))]
    if isinstance(data, list):
        return [found for item in data for found in _dictionaries(item)]
    return []


def result_files(folder: Path) -> dict[str, list[str]]:
    """The files that may hold a converged result, by the words of their job's name."""
    files = defaultdict(list)
    for path in sorted((folder / RESULTS).glob("*.json")):
        if named := _CONVERGED_FILE.fullmatch(path.name):
            files[named[1]].append(f"{RESULTS}/{path.name}")
    return files


def answers(record: Provenance, calculation: Calculation, job: Relaxed) -> bool:
    """Whether a relaxation's provenance is of that version, of this `calculation`, and of one `job`."""
    stored = record.calculation
    unknown_then = {"set of masses": None}
    return (
        record.package_version == _PACKAGE_VERSION
        and stored.key() | unknown_then == calculation.key() | unknown_then
        and Relaxed(record.defect, stored.options.rattle, stored.options.seed) == job
    )
