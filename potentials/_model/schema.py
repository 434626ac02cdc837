"""A model as plain dictionaries and lists: the layout of its TOML file and of its record in a result.

People write these files by hand. So a key with a default may be left out and a misspelt one gets a
suggestion, neither of which the codec of stored results allows. The classes check their own values.
"""

import hashlib
import json
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, asdict, fields
from typing import Any

from ..._base.stored import Format
from . import forms
from .basic_terms import IonCharge, IonShell, ShortRange, as_keywords
from .embedded_atom.forms import DampedPower, Exponential, Gaussian, PowerLaw
from .embedded_atom.parameters import EmbeddingEnergy
from .forms import RadialForm, Sum, given_arguments
from .piecewise import FourRangeBuckingham, Tabulated
from .shell import Shell
from .tapered import Tapered
from .term_parameters import TERM_FORMS, TermParameters
from .user_function import UserFunction, sample
from .validation import shown, suggestion

SETTINGS = ("name", "source", "cutoff", "cutoff_mode")
_KEYS = (*SETTINGS, "charges", "shells", "pairs", "terms")
_RADIAL_FORMS: dict[str, type[RadialForm]] = {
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
_FUNCTIONS: dict[str, type] = {**_RADIAL_FORMS, "sum": Sum}
_FUNCTION_NAMES = {form: name for name, form in _FUNCTIONS.items()}
_PYTHON_FUNCTION = "user-function"  # The form of a `UserFunction`, which is described but cannot be read.
_FINGERPRINT_DIGITS = 16


def _upgrade_from_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 2 added the list "terms", and changed nothing else."""
    if "terms" in content:
        raise ValueError("A force field with [[terms]] must have version = 2.")
    return content


_FORMAT = Format("minim-relax-force-field", [_upgrade_from_1])


def describe(settings: Mapping[str, Any], terms: Iterable[TermParameters]) -> dict[str, Any]:
    """A model's `SETTINGS` and its list of terms, in JSON's types."""
    data = {**settings, "charges": {}, "shells": {}, "pairs": [], "terms": []}
    cutoff = settings["cutoff"]
    for term in terms:
        if isinstance(term, IonCharge):
            data["charges"][term.species] = term.charge
        elif isinstance(term, IonShell):
            data["shells"][term.species] = asdict(term.shell)
        elif type(term) is ShortRange:
            data["pairs"].append({"species": list(term.species), **_to_plain(term.potential, cutoff)})
        elif isinstance(term, EmbeddingEnergy):  # It is a function of a density, so no cutoff in Å ends it.
            data["terms"].append(_to_plain(term, math.inf))
        else:
            data["terms"].append(_to_plain(term, cutoff))
    return _FORMAT.with_header(data)


def _to_plain(value: Any, default_cutoff: float) -> Any:
    """A term, or any value in one, in JSON's types."""
    if isinstance(value, UserFunction):
        return _sampled(value, default_cutoff)
    if isinstance(value, RadialForm | Sum):
        return {"form": _FUNCTION_NAMES[type(value)], **_to_plain(given_arguments(value), default_cutoff)}
    if isinstance(value, TermParameters):
        return {"form": value.form, **_to_plain(given_arguments(value), default_cutoff)}
    if isinstance(value, Mapping):
        return {key: _to_plain(item, default_cutoff) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_plain(item, default_cutoff) for item in value]
    return value


def _sampled(function: UserFunction, default_cutoff: float) -> dict[str, Any]:
    """A Python function as its name and some of its energies."""
    r, energies = sample(function, function.cutoff or default_cutoff)
    # Rounded, so that the last bit of a machine's exp does not change the fingerprint.
    return {
        "form": _PYTHON_FUNCTION,
        "function": getattr(function.value, "__qualname__", type(function.value).__name__),
        "r": [round(x, 10) for x in r.tolist()],
        "energies": [float(f"{v:.10g}") if math.isfinite(v) else None for v in energies],
        **{key: value for key, value in given_arguments(function).items() if not callable(value)},
    }


def holds_function(data: object) -> bool:
    """Whether a Python function stands anywhere in some plain data."""
    if isinstance(data, dict):
        return data.get("form") == _PYTHON_FUNCTION or any(map(holds_function, data.values()))
    return isinstance(data, list) and any(map(holds_function, data))


def fingerprint_of(description: Mapping[str, Any]) -> str:
    """A hash of all that decides the energy, in what `ForceField.to_dict` gives or gave in any release.

    The order of the terms does not count, nor a default cutoff that every pair overrides.
    """
    pairs = [entry | {"species": sorted(entry["species"])} for entry in description["pairs"]]
    terms = [{"cutoff": description["cutoff"]} | entry for entry in (*pairs, *description.get("terms", ()))]
    physics = {key: description[key] for key in ("charges", "shells", "cutoff_mode")}
    physics["terms"] = sorted(json.dumps(_without_names(term), sort_keys=True) for term in terms)
    return hashlib.sha256(json.dumps(physics, sort_keys=True).encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def _without_names(data: object) -> object:
    """Plain data in which each Python function counts by its sampled energies alone."""
    if isinstance(data, list):
        return [_without_names(item) for item in data]
    if not isinstance(data, dict):
        return data
    if data.get("form") == _PYTHON_FUNCTION:
        return data | {"function": ""}
    return {key: _without_names(item) for key, item in data.items()}


def model_arguments(data: Mapping[str, Any]) -> dict[str, Any]:
    """Turn plain data of any version back into the arguments of a `ForceField`, refusing unknown keys."""
    content = _content(data)
    terms: list[TermParameters] = []
    for species, charge in _table(content.get("charges", {}), "'charges'").items():
        terms.append(IonCharge(species, charge))
    for species, entry in _table(content.get("shells", {}), "'shells'").items():
        terms.append(IonShell(species, _build(Shell, entry, f"the shell of {species}")))
    for where, entry in _entries(content, "pairs").items():
        terms.append(_read_pair(entry, where))
    for where, entry in _entries(content, "terms").items():
        terms.append(_read_form(entry, where, TERM_FORMS))
    settings = {key: content[key] for key in SETTINGS if key in content}
    return settings | as_keywords(terms)


def _content(data: object) -> Mapping[str, Any]:
    """What follows the header. A foreign or newer file is named as such before any key is called unknown."""
    model = _table(data, "the model")
    if "format" not in model or "version" not in model:
        _check_keys(model, "the model", ("format", "version", *_KEYS))
        raise ValueError(
            f'A force field must start with format = "{_FORMAT.name}" and version = {_FORMAT.version}.'
        )
    content = _FORMAT.content(model, "The model")
    _check_keys(content, "the model", _KEYS)
    return content


def _entries(content: Mapping[str, Any], key: str) -> dict[str, Mapping[str, Any]]:
    """The tables in one of a model's lists, by the words that name each in an error."""
    entries = content.get(key, [])
    if not isinstance(entries, list):
        raise ValueError(f"{key!r} must be a list; head each entry with [[{key}]].")
    named = {f"entry {number} of {key!r}": entry for number, entry in enumerate(entries, 1)}
    return {where: _table(entry, where) for where, entry in named.items()}


def _read_pair(entry: Mapping[str, Any], where: str) -> ShortRange:
    for key in ("species", "form"):
        if key not in entry:  # It may only be misspelt.
            parameters = {item.name for form in _RADIAL_FORMS.values() for item in fields(form)}
            _check_keys(entry, where, {"species", "form", *parameters})
            raise ValueError(f"The key {key!r} is missing from {where}.")
    species = entry["species"]
    if not isinstance(species, list) or [type(name) for name in species] != [str, str]:
        raise ValueError(
            f'The species of {where} must be two symbols such as ["Zr", "O"], not {shown(species)}.'
        )
    first, second = species
    potential = {key: value for key, value in entry.items() if key != "species"}
    return ShortRange((first, second), _read_form(potential, f"{where} ({first}-{second})", _RADIAL_FORMS))


def _read_form(entry: Mapping[str, Any], where: str, choices: Mapping[str, type]) -> Any:
    """Build the one of the `choices` that an entry names as its "form", from the entry's other keys."""
    if "form" not in entry:
        raise ValueError(f"The key 'form' is missing from {where}.")
    form = str(entry["form"])
    if form == _PYTHON_FUNCTION:
        raise ValueError(f"Cannot rebuild {where}, which held a Python function; build the model in Python.")
    if form not in choices:
        raise ValueError(f"Unknown form {shown(form)} in {where}{suggestion(form, choices)}")
    arguments = {key: _from_plain(value, where) for key, value in entry.items() if key != "form"}
    return _build(choices[form], arguments, f"the {form} of {where}")


def _from_plain(value: Any, where: str) -> Any:
    """The inverse of `_to_plain`, for a value within an entry."""
    if isinstance(value, list):
        return tuple(_from_plain(item, where) for item in value)
    if isinstance(value, Mapping) and "form" in value:
        return _read_form(value, where, _FUNCTIONS | TERM_FORMS)
    if isinstance(value, Mapping):
        return {key: _from_plain(item, where) for key, item in value.items()}
    return value


def _build(record: Any, arguments: object, where: str) -> Any:
    """Call a dataclass with a table of its arguments."""
    given = _table(arguments, where)
    _check_keys(given, where, [item.name for item in fields(record)])
    for item in fields(record):
        is_required = item.default is MISSING and item.default_factory is MISSING
        if is_required and item.name not in given:
            raise ValueError(f"The key {item.name!r} is missing from {where}.")
    try:
        return record(**given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"In {where}: {error}") from None


def _table(value: object, where: str) -> Mapping[str, Any]:
    """The value, if it is a mapping."""
    if not isinstance(value, Mapping):
        raise ValueError(f"Expected a table of keys and values for {where}, not {shown(value)}.")
    return value


def _check_keys(table: Mapping[str, Any], where: str, known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"Unknown key {shown(key)} in {where}{suggestion(str(key), known)}")
