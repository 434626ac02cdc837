"""The steps that take the content of a stored file from each version to the next.

A step never judges a file. What is damaged passes through, so that the codec refuses it by name.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from ..potentials._interface import fingerprint_of

Content: TypeAlias = dict[str, Any]

_DEFAULT_NEIGHBOURS_THEN = 70
_SIZES = ("neighbours", "radius", "supercell", "tolerance")


def result_1_to_2(content: Content) -> Content:
    """Version 1 knew no pressure and one correction, and counted force calls only in its history."""
    corrections = {}
    corrected, uncorrected = content.get("defect_energy"), content.get("uncorrected_energy")
    if content.get("charge") and isinstance(corrected, float) and isinstance(uncorrected, float):
        corrections["charged images"] = corrected - uncorrected
    last_step = _last_table(content.get("history"))
    counts = [last_step.get("evaluations"), last_step.get("check_evaluations")]
    added = {
        "error": None,
        "corrections": corrections,
        "elastic_dipole": None,
        "relaxation_volume": None,
        "force_calls": sum(count for count in counts if isinstance(count, int)),
    }
    return _changed(added | content, "provenance.bulk", _with_enthalpy)


def result_2_to_3(content: Content) -> Content:
    """Version 3 writes out every setting, and its notes have kinds."""
    content = {"alternatives": []} | content
    content = _changed(content, "provenance", _with_default_size)
    return _changed(content, "provenance", _provenance_to_3)


def hop_1_to_2(content: Content) -> Content:
    """Version 2 adds the direction, and the kinds of the notes."""
    return {"direction": None} | content


def migration_1_to_2(content: Content) -> Content:
    content = {"left_out": [], "refusal": ""} | content
    return _changed(content, "provenance", _provenance_to_3)


def survey_1_to_2(content: Content) -> Content:
    """Version 1 estimated no errors."""
    content = {"frenkel_errors": {}, "schottky_error": None} | content
    return _changed(content, "entries", lambda entry: {"error": None, "binding_error": None} | entry)


def survey_2_to_3(content: Content) -> Content:
    """Version 3 adds the kinds of the notes, and says what each entry has become."""
    unknown = {"description": "", "positions": [], "changed_identity": False, "formation_energy": None}
    return _changed(content, "entries", lambda entry: unknown | entry)


def _with_enthalpy(bulk: Content) -> Content:
    return {"enthalpy": bulk.get("lattice_energy"), "force_noise": 0.0} | bulk


def _with_default_size(provenance: Content) -> Content:
    """A run that was given no size had 70 ions, or a wider region if those gave way."""
    settings, sizes = provenance.get("settings"), provenance.get("sizes")
    if not (isinstance(settings, dict) and isinstance(sizes, dict)) or any(map(settings.get, _SIZES)):
        return provenance
    size = {"radius": sizes.get("radius")} if "growth" in sizes else {"neighbours": _DEFAULT_NEIGHBOURS_THEN}
    return provenance | {"settings": settings | size}


def _provenance_to_3(provenance: Content) -> Content:
    return _changed(with_present_fingerprint(provenance), "settings", _with_every_setting)


def with_present_fingerprint(provenance: Content) -> Content:
    """A force field's parameters were hashed in another way. A calculator has none of their keys."""
    try:
        return provenance | {"model_fingerprint": fingerprint_of(provenance["model"])}
    except (KeyError, TypeError):
        return provenance


def _with_every_setting(settings: Content) -> Content:
    """Settings were stored as they were typed, such as steps=1e3, rattle=False or per_defect=1."""
    settings = {"tolerance": None} | settings
    if "vibrating" in settings:  # Those of a migration
        settings = {"to": None, "search": False} | settings
    for name, convert in (("steps", math.ceil), ("rattle", float), ("fmax", float)):
        if isinstance(settings.get(name), bool | float) and math.isfinite(settings[name]):
            settings[name] = convert(settings[name])
    if "per_defect" in settings and settings["per_defect"] in (None, 0, 1):
        settings["per_defect"] = bool(settings["per_defect"])
    return settings


def _changed(content: Content, path: str, change: Callable[[Content], Content]) -> Content:
    """A copy with a `change` made to the table at a dotted `path`, or to each table in a list there."""
    if not path:
        return change(content)
    name, _, rest = path.partition(".")
    inner = content.get(name)
    if isinstance(inner, dict):
        return content | {name: _changed(inner, rest, change)}
    if isinstance(inner, list) and all(isinstance(item, dict) for item in inner):
        return content | {name: [_changed(item, rest, change) for item in inner]}
    return content


def _last_table(entries: object) -> Content:
    last = entries[-1] if isinstance(entries, list) and entries else None
    return last if isinstance(last, dict) else {}
