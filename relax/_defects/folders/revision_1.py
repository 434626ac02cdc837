"""Folders of minim-relax 1.0.0: fewer inputs, results without a key, and some outdated energies."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._hosts.engines.calculator.identity import fingerprint
from ..._hosts.host import Host
from ..._jobs.folder import KEY_LENGTH, RESULTS
from ...structures._interface import supercell_matrix
from ..embeddings import DEFAULT_NEIGHBOURS, DEFAULT_TOLERANCE
from ..results.provenance import conditions_of, structure_from_dict
from .inputs import host_name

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


def is_revision_1(inputs: Mapping[str, Any]) -> bool:
    return "revision" not in inputs


def completed(earlier: Mapping[str, Any], inputs: Mapping[str, Any], host: Host) -> dict[str, Any]:
    """An index's `earlier` inputs, with today's `inputs` for all of which it can say nothing."""
    filled = {name: value for name, value in inputs.items() if name not in _INPUTS} | dict(earlier)
    if has_new_default_size(earlier, inputs):
        filled |= {name: inputs.get(name) for name in _SIZES}
    model = host.engine.describe()["model"]
    if "calculator" in model:
        # Its fingerprint had no charges, and its responses may lack the free energy or the host's arrays.
        fingerprint_then = fingerprint({name: model[name] for name in ("calculator", "parameters")})
        if earlier.get("model") == fingerprint_then:
            filled |= {name: inputs[name] for name in ("model", "calculator")}
    return filled


def has_new_default_size(earlier: Mapping[str, Any], inputs: Mapping[str, Any]) -> bool:
    """Whether neither run need have been given a size: that meant 70 ions then, and a tolerance now."""
    then = {name: earlier[name] for name in _SIZES if earlier.get(name) is not None}
    now = {name: inputs[name] for name in _SIZES if inputs.get(name) is not None}
    return then in ({}, _DEFAULT_SIZE_THEN) and now == _DEFAULT_SIZE_NOW


def outdated_by(host: Host) -> str | None:
    """What in a host's model was treated differently then, if anything."""
    model = host.engine.describe()["model"]
    if "calculator" in model:
        return "an ASE calculator"
    if any(entry.get("form") in _TABLE_FORMS for entry in _dictionaries(model)):
        return "a tabulated potential"
    if model["cutoff_mode"] == "truncate" or any(entry.get("rmin") for entry in _dictionaries(model)):
        return "a truncated potential"
    return None


def result_outdated_by(data: Mapping[str, Any]) -> str | None:
    """What in one stored relaxation was left to round-off then, if anything."""
    record = data["provenance"]
    if any("splits a shell" in note for note in data["notes"]):
        return "a region that splits a shell"
    # Of the ions that are equally near to such a defect, one carried its charge for the crystal beyond.
    is_off_site = any(part["kind"] == "interstitial" or part.get("molecule") for part in record["defect"])
    if is_off_site and record["sizes"]["method"] == "mott-littleton":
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


def answers(record: Mapping[str, Any], inputs: Mapping[str, Any], job: Mapping[str, Any]) -> bool:
    """Whether a relaxation's provenance is of that version, of these `inputs`, and of one `job`.

    The job gives its "defect" and those settings that are its own.
    """
    stored = dict(record["settings"])
    stored |= {"host": host_name(structure_from_dict(record["host"])), "defect": record["defect"]}
    if stored["supercell"] is not None:
        stored["supercell"] = supercell_matrix(stored["supercell"]).tolist()
    asked = {name: inputs.get(name) for name in ("host", *_SIZES, "embedding", "outer_radius", "fmax")}
    return (
        record["package_version"] == _PACKAGE_VERSION
        and conditions_of(record) == conditions_of({"settings": inputs})
        and all(stored.get(name) == value for name, value in {**asked, **job}.items())
    )
