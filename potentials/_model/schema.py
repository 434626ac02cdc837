"""A model as plain dictionaries and lists: the layout of its TOML file and of its record in a result."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import MISSING, asdict, fields
from typing import Any

import numpy as np

from . import forms
from .embedded_atom.forms import DampedPower, Exponential, Gaussian, PowerLaw
from .forms import PairPotential, RadialForm, Sum, arguments_of
from .piecewise import FourRangeBuckingham, Tabulated
from .shell import Shell
from .tapered import Tapered
from .term_parameters import LAYOUTS, TermParameters
from .user_function import UserFunction, sample_radii
from .validation import ELEMENTS, shown, suggestion

FORMAT = "minim-relax-force-field"
VERSION = 2  # It adds "terms" and ion types. A model without either is still written as version 1.
FORMS: dict[str, type[RadialForm]] = {
    "buckingham": forms.Buckingham,
    "born-mayer-huggins": forms.BornMayerHuggins,
    "four-range-buckingham": FourRangeBuckingham,
    "inverse-power": forms.InversePower,
    "lennard-jones": forms.LennardJones,
    "morse": forms.Morse,
    "polynomial": forms.Polynomial,
    "screened-power": forms.ScreenedPower,
    "tabulated": Tabulated,
    "tapered": Tapered,
    "power-law": PowerLaw,
    "exponential": Exponential,
    "gaussian": Gaussian,
    "damped-power": DampedPower,
}
_FORM_NAMES = {form: name for name, form in FORMS.items()}
_SETTINGS = ("name", "source", "cutoff", "cutoff_mode")


def describe(model: Mapping[str, Any]) -> dict[str, Any]:
    """Lay out the arguments of a `ForceField` as plain data, with one entry of "pairs" for each term."""
    terms = {"terms": _plain(model["terms"], model["cutoff"])} if model["terms"] else {}
    pair_terms = [term for pair in model["pairs"].values() for term in pair.terms]
    has_new_form = any(isinstance(term, forms.ScreenedPower | Tapered) for term in pair_terms)
    return {
        "format": FORMAT,
        "version": 2 if terms or has_new_form or not ELEMENTS.issuperset(model["charges"]) else 1,
        **{key: model[key] for key in _SETTINGS},
        "charges": dict(model["charges"]),
        "shells": {symbol: asdict(shell) for symbol, shell in model["shells"].items()},
        "pairs": [
            {"species": list(pair), **_describe_term(term, model["cutoff"])}
            for pair, potential in model["pairs"].items()
            for term in potential.terms
        ],
        **terms,
    }


def _plain(value: Any, default_cutoff: float) -> Any:
    """A `TermParameters`, or any value in one, in JSON's types."""
    if isinstance(value, RadialForm):
        return _describe_term(value, default_cutoff)
    if isinstance(value, Sum):
        return {"form": "sum", "parts": _plain(value.parts, default_cutoff)}
    if isinstance(value, TermParameters):
        return {"form": value.form, **_plain(value.arguments(), default_cutoff)}
    if isinstance(value, Mapping):
        return {key: _plain(item, default_cutoff) for key, item in value.items()}
    return [_plain(item, default_cutoff) for item in value] if isinstance(value, list | tuple) else value


def holds_function(data: object) -> bool:
    """Whether a Python function stands anywhere in some plain data."""
    if isinstance(data, dict):
        return data.get("form") == "user-function" or any(map(holds_function, data.values()))
    return isinstance(data, list) and any(map(holds_function, data))


def fingerprint(data: Mapping[str, Any]) -> str:
    """Hash the part of a description that decides the energy, in a fixed order.

    Stored results hold fingerprints, so a model that could be written before must keep its own.
    """
    # A Python function counts by its sampled energies, not by its name.
    terms = [
        {"cutoff": data["cutoff"], **entry, "species": sorted(entry["species"]), "function": None}
        for entry in data["pairs"]
    ]
    physics = {
        **{key: data[key] for key in ("charges", "shells", "cutoff_mode")},
        "pairs": sorted(json.dumps(term, sort_keys=True) for term in terms),
    }
    if "terms" in data:
        physics["cutoff"] = data["cutoff"]
        physics["terms"] = sorted(json.dumps(term, sort_keys=True) for term in data["terms"])
    return hashlib.sha256(json.dumps(physics, sort_keys=True).encode()).hexdigest()[:16]


def _describe_term(term: RadialForm, default_cutoff: float) -> dict[str, Any]:
    """A term's form and arguments. A Python function stands as its name and sampled energies."""
    arguments = {
        key: list(value) if isinstance(value, tuple) else value for key, value in arguments_of(term).items()
    }
    if isinstance(term, Tapered):
        arguments["potential"] = _describe_term(term.potential, default_cutoff)
    if not isinstance(term, UserFunction):
        return {"form": _FORM_NAMES[type(term)], **arguments}
    r = sample_radii(term, term.cutoff or default_cutoff)
    with np.errstate(all="ignore"):
        energies = term(r)[0]
    # Rounded, so that the last bit of a machine's exp does not change the fingerprint.
    return {
        "form": "user-function",
        "function": getattr(term.value, "__qualname__", type(term.value).__name__),
        "r": [round(x, 10) for x in r.tolist()],
        "energies": [float(f"{v:.10g}") if math.isfinite(v) else None for v in energies],
        **{key: value for key, value in arguments.items() if not callable(value)},
    }


def model_arguments(data: Mapping[str, Any]) -> dict[str, Any]:
    """Turn plain data back into the arguments of a `ForceField`, refusing unknown keys."""
    _check_header(data)
    _check_table(shells := data.get("shells", {}), "'shells'")
    shells = {symbol: _build(Shell, entry, f"the shell of {symbol}") for symbol, entry in shells.items()}
    entries = data.get("pairs", [])
    if not isinstance(entries, list):
        raise ValueError("'pairs' must be a list of terms; head each with [[pairs]].")
    pairs: dict[tuple[str, str], PairPotential] = {}
    for number, entry in enumerate(entries, 1):
        pair, term = _read_term(entry, f"entry {number} of 'pairs'")
        key = pair[::-1] if pair[::-1] in pairs else pair
        pairs[key] = pairs[key] + term if key in pairs else term
    settings = {key: data[key] for key in _SETTINGS if key in data}
    terms = _read_terms(data.get("terms", []))
    return {"charges": data.get("charges", {}), "pairs": pairs, "shells": shells, "terms": terms, **settings}


def _read_terms(entries: object) -> list[TermParameters]:
    if not isinstance(entries, list):
        raise ValueError("'terms' must be a list; head each with [[terms]].")
    terms = []
    for number, entry in enumerate(entries, 1):
        _check_table(entry, where := f"entry {number} of 'terms'")
        if "form" not in entry:
            raise ValueError(f"The key 'form' is missing from {where}.")
        terms.append(_from_plain(entry, where, LAYOUTS))
    return terms


def _from_plain(value: Any, where: str, layouts: Mapping[str, type] | None = None) -> Any:
    """The inverse of `_plain`. A table with a "form" is one of `layouts`, by default of any."""
    if isinstance(value, list):
        return tuple(_from_plain(item, where) for item in value)
    if not isinstance(value, Mapping):
        return value
    layouts = {**FORMS, "sum": Sum, **LAYOUTS} if layouts is None else layouts
    form = str(value.get("form"))
    if form == "user-function":
        raise ValueError(f"Cannot rebuild {where}, which held a Python function; build the model in Python.")
    if "form" in value and form not in layouts:
        raise ValueError(f"Unknown form {shown(form)} in {where}{suggestion(form, layouts)}")
    arguments = {key: _from_plain(item, where) for key, item in value.items() if key != "form"}
    return _build(layouts[form], arguments, f"{where} ({form})") if "form" in value else arguments


def _check_header(data: Mapping[str, Any]) -> None:
    """A foreign or newer file is named as such, before any of its keys is called a misspelling."""
    _check_table(data, "the model")
    name, version = data.get("format"), data.get("version")
    if name is not None and name != FORMAT:
        raise ValueError(f"This is not a force field: its format is {shown(name)}, not {FORMAT!r}.")
    if name is not None and type(version) is int and version > VERSION:
        raise ValueError(f"This force field has format version {version}; upgrade minim-relax to read it.")
    _check_table(data, "the model", ("format", "version", *_SETTINGS, "charges", "shells", "pairs", "terms"))
    if name != FORMAT or version not in (1, 2):
        raise ValueError(f'A force field must start with format = "{FORMAT}" and version = 1 or 2.')
    if version == 1 and "terms" in data:
        raise ValueError("A force field with [[terms]] must have version = 2.")


def _check_table(table: object, where: str, keys: Collection[str] | None = None) -> None:
    """Refuse what is not a mapping, or has a key other than `keys`."""
    if not isinstance(table, Mapping):
        raise ValueError(f"Expected a table of keys and values for {where}, not {shown(table)}.")
    for key in table:
        if keys is not None and key not in keys:
            raise ValueError(f"Unknown key {shown(key)} in {where}{suggestion(str(key), keys)}")


def _read_term(entry: Any, where: str) -> tuple[tuple[str, str], RadialForm]:
    _check_table(entry, where)
    for key in ("species", "form"):
        if key not in entry:
            every_key = {"species", "form", *(item.name for form in FORMS.values() for item in fields(form))}
            _check_table(entry, where, every_key)
            raise ValueError(f"The key {key!r} is missing from {where}.")
    species, form = entry["species"], str(entry["form"])
    if not isinstance(species, list) or [type(name) for name in species] != [str, str]:
        raise ValueError(
            f'The species of {where} must be two symbols such as ["Zr", "O"], not {shown(species)}.'
        )
    where += f" ({species[0]}-{species[1]})"
    if form == "user-function":
        raise ValueError(f"Cannot rebuild {where}, which was a Python function; build the model in Python.")
    if form not in FORMS:
        raise ValueError(f"Unknown form {shown(form)} in {where}{suggestion(form, FORMS)}")
    parameters = {key: value for key, value in entry.items() if key not in ("species", "form")}
    if "potential" in parameters:
        parameters["potential"] = _from_plain(parameters["potential"], where)
    return (species[0], species[1]), _build(FORMS[form], parameters, where)


def _build(record: Any, parameters: Any, where: str) -> Any:
    """Call a dataclass with a table of its arguments."""
    _check_table(parameters, where, [item.name for item in fields(record)])
    for item in fields(record):
        if item.default is item.default_factory is MISSING and item.name not in parameters:
            raise ValueError(f"The key {item.name!r} is missing from {where}.")
    try:
        return record(**parameters)
    except (TypeError, ValueError) as error:
        raise ValueError(f"In {where}: {error}") from None
