"""The inputs of a folder: all that decides every result in it, by the names that a refusal gives."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ase import Atoms

from ..._hosts.engines.calculator import responses_agree
from ..._hosts.host import Host
from ..._jobs.folder import digest
from ...structures._interface import TYPES, supercell_matrix
from ..embeddings import Size
from ..minimiser import DEFAULT_FMAX
from ..results.provenance import structure_to_dict

# Raise it when results come to be computed differently, so that stored ones are not mixed with new ones.
REVISION = 2
_DECIMALS = 8  # Of lengths and masses: as many as a structure file keeps
_DIGITS = 16  # Of a digest
_GEOMETRY = ("symbols", "positions", "cell", "pbc", "labels", TYPES, "constraints")
# What only a calculator sees of a host, by its name in the inputs and in a stored structure.
_SEEN_BY_CALCULATORS = {
    "set of magnetic moments": "magnetic_moments",
    "set of per-atom arrays": "arrays",
    "info": "info",
}


def shared_inputs(host: Host, size: Size, fmax: float) -> dict[str, Any]:
    """What decides every defect and hop. The step limit only decides whether one is reached."""
    described = host.engine.describe()
    inputs = {
        "revision": REVISION,
        "host": host_name(host.given),
        "set of masses": digest(host.given.get_masses().round(_DECIMALS).tolist())[:_DIGITS],
        "model": described["model_fingerprint"],
        "neighbours": None if size.neighbours is None else int(size.neighbours),
        "radius": None if size.radius is None else float(size.radius),
        "embedding": size.embedding,
        "fmax": float(fmax),
        **({} if size.tolerance is None else {"tolerance": float(size.tolerance)}),
        **({} if size.supercell is None else {"supercell": supercell_matrix(size.supercell).tolist()}),
        **host.conditions.settings(),
        **_beyond_fingerprint(described),
    }
    if "calculator" in described["model"]:
        structure = structure_to_dict(host.given)
        for name, entry in _SEEN_BY_CALCULATORS.items():
            if entry in structure:
                inputs[name] = digest(structure[entry])[:_DIGITS]
        inputs["calculator"] = described["model"]["responses"]
        if fmax is DEFAULT_FMAX:  # It then follows the calculator's noise.
            inputs["fmax"] = None
    return inputs


def host_name(atoms: Atoms) -> str:
    """The formula of a crystal, and a digest of its cell, its ions and their labels."""
    rounded: Atoms = atoms.copy()
    rounded.positions = atoms.positions.round(_DECIMALS) + 0.0
    rounded.cell = atoms.cell.array.round(_DECIMALS) + 0.0
    structure = structure_to_dict(rounded)
    geometry = {name: structure[name] for name in _GEOMETRY if name in structure}
    hashed = hashlib.sha256(json.dumps(geometry).encode()).hexdigest()
    return f"{atoms.symbols.formula:metal} {hashed[:_DIGITS]}"


def _beyond_fingerprint(described: Mapping[str, Any]) -> dict[str, Any]:
    """What an engine's description has besides its model's own parameters, such as a calculator's charges."""
    found = {name: value for name, value in described.items() if not name.startswith("model")}
    if "calculator" in described["model"]:
        covered = ("calculator", "parameters", "responses")
        found |= {name: value for name, value in described["model"].items() if name not in covered}
    return found


def without_noise(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs that are the same in every run. A calculator's responses have noise, so keys omit them."""
    return {name: value for name, value in inputs.items() if name != "calculator"}


def differences(earlier: Mapping[str, Any], inputs: Mapping[str, Any]) -> list[str]:
    """The names of the inputs that differ by more than a calculator's noise."""
    changed = [name for name in {**inputs, **earlier} if earlier.get(name) != inputs.get(name)]
    if "calculator" in changed:
        theirs, ours = earlier.get("calculator", {}), inputs.get("calculator", {})
        if theirs.keys() == ours.keys() and responses_agree(theirs, ours):
            changed.remove("calculator")
    return changed
