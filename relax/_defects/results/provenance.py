"""The record of how a result was obtained, and the way back from it to the inputs."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.constraints import dict2constraint
from ase.formula import Formula
from ase.io.jsonio import decode, encode, object_hook

from ..._hosts.host import Host
from ..._records.conditions import Conditions
from ..._version import __version__
from ...potentials import ForceField
from ...structures._interface import (
    LABELS,
    TYPES,
    Defect,
    defect_from_data,
    defect_to_data,
    ion_types,
    set_ion_types,
    symmetry,
)
from ..embeddings import DEFAULT_NEIGHBOURS, EMBEDDINGS, Embedding

# What is no entry of a structure's "arrays" or "info": it has one of its own.
_STORED_APART = ("numbers", "positions", "masses", "initial_magmoms", LABELS, TYPES)
_UNSTORABLE = "not stored: "


def structure_to_dict(atoms: Atoms) -> dict[str, Any]:
    """A structure in JSON's types, with all that a calculator can see of it."""
    data = {
        "symbols": atoms.get_chemical_symbols(),
        "positions": atoms.positions.tolist(),
        "cell": atoms.cell.array.tolist(),
        "pbc": atoms.pbc.tolist(),
    }
    if LABELS in atoms.arrays:
        data["labels"] = atoms.arrays[LABELS].tolist()
    if (types := ion_types(atoms)) != data["symbols"]:
        data[TYPES] = types
    if (moments := atoms.get_initial_magnetic_moments()).any():
        data["magnetic_moments"] = moments.tolist()
    if atoms.constraints:
        data["constraints"] = encode([constraint.todict() for constraint in atoms.constraints])
    if atoms.has("masses"):
        data["masses"] = atoms.get_masses().tolist()
    for name, entries in (("arrays", atoms.arrays), ("info", atoms.info)):
        texts = {str(key): _as_text(value) for key, value in entries.items() if key not in _STORED_APART}
        if texts:
            data[name] = texts
    return data


def _as_text(value: object) -> str:
    """A value in ASE's JSON, which keeps arrays and NaN. One that would not come back is only described."""
    try:
        text: str = encode(value)
        return text if _is_equal(value, _from_text(text)) else _UNSTORABLE + text
    except (TypeError, ValueError, RecursionError):
        return _UNSTORABLE + re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _from_text(text: str) -> Any:
    """ASE's own `decode` would turn the key "1" into a number, as in the occupancies of a CIF."""
    return json.loads(text, object_hook=object_hook)


def _is_equal(value: Any, read: Any) -> bool:
    """Whether a value equals what was `read` back, with arrays compared whole and NaN equal to NaN."""
    if isinstance(read, dict):  # An object such as a CIF's Spacegroup comes back as a dict too.
        if not isinstance(value, dict):
            return False
        return value.keys() == read.keys() and all(_is_equal(value[key], read[key]) for key in value)
    if isinstance(value, list):
        return all(map(_is_equal, value, read))
    if isinstance(value, np.ndarray | Cell):
        return _is_equal(np.asarray(value).tolist(), np.asarray(read).tolist())
    is_nan = isinstance(value, float | np.floating) and np.isnan(value)
    return bool(is_nan or value == read)


def _from_texts(texts: Mapping[str, str]) -> dict[str, Any]:
    return {key: _from_text(text) for key, text in texts.items() if not text.startswith(_UNSTORABLE)}


def structure_from_dict(data: Mapping[str, Any]) -> Atoms:
    """The inverse of `structure_to_dict`."""
    atoms = Atoms(data["symbols"], data["positions"], cell=data["cell"], pbc=data["pbc"])
    if "labels" in data:
        atoms.new_array(LABELS, np.array(data["labels"]))
    if TYPES in data:
        set_ion_types(atoms, data[TYPES])
    if "magnetic_moments" in data:
        atoms.set_initial_magnetic_moments(data["magnetic_moments"])
    if "constraints" in data:
        atoms.set_constraint([dict2constraint(entry) for entry in decode(data["constraints"])])
    if "masses" in data:
        atoms.set_masses(data["masses"])
    for name, array in _from_texts(data.get("arrays", {})).items():
        atoms.new_array(name, array)
    atoms.info = _from_texts(data.get("info", {}))
    return atoms


def record(
    host: Host,
    defect: Defect | Sequence[Defect],
    settings: dict[str, Any],
    sizes: dict[str, Any],
    added: Sequence[str] = (),
) -> dict[str, Any]:
    """All that went into a result, in JSON's types. `added` are the species that the defect brings."""
    bulk, settings = host.crystal.primitive, {**settings, **host.conditions.settings()}
    return {
        "package_version": __version__,
        **host.engine.describe(added),
        "host": structure_to_dict(host.given),
        "relaxed_host": structure_to_dict(host.atoms),
        "bulk": {
            "formula": str(bulk.formula),
            "space_group": symmetry(bulk.atoms).symbol,
            "lattice_energy": bulk.lattice_energy,
            "enthalpy": bulk.enthalpy,
            "volume_per_atom": host.spacing**3,
            "static_dielectric": np.asarray(bulk.static_dielectric).tolist(),
            "force_noise": bulk.noise,
        },
        "defect": defect_to_data(defect),
        "settings": in_json_types(settings),
        "sizes": sizes,
    }


def in_json_types(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with lists and plain numbers for NumPy's."""
    return {name: np.asarray(value).tolist() for name, value in settings.items()}


def conditions_of(provenance: Mapping[str, Any]) -> Conditions:
    """What held the host's cell in a record's run."""
    return Conditions.of(provenance["settings"].get("pressure"), provenance["settings"].get("fixed_cell"))


def enthalpy_of(provenance: Mapping[str, Any]) -> float:
    """The host's enthalpy in eV per formula unit. Version 1 knew no pressure, and has the energy alone.

    A calculator's is that of the perfect supercell, which is sampled as the defect's cell is.
    """
    bulk, sizes = provenance["bulk"], provenance["sizes"]
    enthalpy = float(bulk.get("enthalpy", bulk["lattice_energy"]))
    if "perfect_energy" not in sizes:
        return enthalpy
    n_sites = round(abs(np.linalg.det(sizes["supercell"]))) * len(provenance["host"]["symbols"])
    sampled = sizes["perfect_energy"] * len(Formula(bulk["formula"])) / n_sites
    return float(enthalpy + sampled - bulk["lattice_energy"])


def formula_unit_of(provenance: Mapping[str, Any]) -> dict[str, int]:
    """The number of ions of each type in a formula unit of the host."""
    types = ion_types(structure_from_dict(provenance["relaxed_host"]))
    units = len(types) // len(Formula(provenance["bulk"]["formula"]))
    return {name: count // units for name, count in Counter(types).items()}


def embedding_of(provenance: Mapping[str, Any]) -> type[Embedding]:
    """The embedding that a record names."""
    method = provenance["sizes"]["method"]
    if method not in EMBEDDINGS:
        raise ValueError(f"There is no embedding {method!r}.")
    return EMBEDDINGS[method]


def inputs(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `relax_defect` that a record holds. A calculator is only named, and never made."""
    model, host = provenance["model"], provenance["host"]
    texts = host.get("arrays", {}) | host.get("info", {})
    lost = [name for name, text in texts.items() if text.startswith(_UNSTORABLE)]
    if lost and "calculator" in model:
        warnings.warn(
            f"JSON could not hold the host's {', '.join(lost)}; set that again if the calculator reads it.",
            stacklevel=3,
        )
    return {
        "host": structure_from_dict(host),
        "defect": defect_from_data(provenance["defect"]),
        **({} if "calculator" in model else {"model": ForceField.from_dict(model)}),
        **({"charges": model["given_charges"]} if "given_charges" in model else {}),
        **provenance["settings"],
        **_size_of_default(provenance),
    }


def _size_of_default(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """The size of a run that was given none and did not grow, which today's default would."""
    if any(provenance["settings"].get(name) for name in ("neighbours", "radius", "supercell", "tolerance")):
        return {}
    if "growth" in provenance["sizes"]:  # Version 1.0.0 widened a region that gave way.
        return {"radius": provenance["sizes"]["radius"]}
    return {"neighbours": DEFAULT_NEIGHBOURS}
