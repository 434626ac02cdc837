"""The step that takes a restart file from version 1 to version 2. It works on JSON's types alone.

Version 1 named its entries after the minimiser's attributes, and kept some in lists. Arrays are the same in
both versions.
"""

import json
import zlib
from typing import Any

from .._base.codec import FieldError

_COORDINATES = {
    "PositionSurface": "positions",
    "CellSurface": "positions and cell",
    "CellFilterSurface": "positions and cell",
    "OpaqueSurface": "optimizable",
}


def checksum(content: object) -> int:
    """That of the content of a restart file, in any version."""
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def upgrade_to_2(document: dict[str, Any]) -> dict[str, Any]:
    """Check a file of version 1 against its checksum, and give it the layout of version 2."""
    old = document.get("content")
    if not isinstance(old, dict) or document.get("checksum") != checksum(old):
        raise FieldError("does not match the rest", "checksum")
    try:
        new = _content(old)
    except KeyError as error:
        raise FieldError(f"lacks the entry {error}, or has it as an unknown word", "content") from None
    return {"checksum": checksum(new), **new}


def _content(old: dict[str, Any]) -> dict[str, Any]:
    new = {
        "task": old.get("task", "minimum"),  # The first release sought only minima.
        "system": {"variables": old["system"]["variables"], "ion_types": old["system"]["numbers"]},
        "x": old["x"],
    }
    if new["task"] == "path":
        new["force_calls"] = {
            key: {"energy": _number(energy), "gradient": gradient}
            for key, (energy, gradient) in old["results"].items()
        }
    else:
        surface, strategy, solver = old["method"]
        new["coordinates"] = _COORDINATES[surface]
        new["reference_cell"] = old["reference"]
        new["run"] = _run(old["state"], strategy, is_dense=solver == "dense")
    return new


def _number(value: Any) -> Any:
    """Infinity and NaN were {"number": "inf"} and the like."""
    return value["number"] if isinstance(value, dict) else value


def _run(state: dict[str, Any], strategy: str, is_dense: bool) -> dict[str, Any]:
    run = {"kind": strategy, "energy": state["energy"], "fmax": state["fmax"]}
    if strategy == "classic":
        return run | {"iterations": state["iterations"], "monitor": _monitor(state["watch"])}
    if strategy == "climb":
        return run | _climb(state, is_dense)
    noise, force_error, first_energy, first_gradient_norm = state["search"]
    return run | {
        "trust_radius": _number(state["radius"]),
        "verify_below_fmax": _number(state["gate"]),
        "monitor": _monitor(state["watch"]),
        "line_search": {
            "energy_noise": noise,
            "force_error": force_error,
            "first_energy": _number(first_energy),
            "first_gradient_norm": _number(first_gradient_norm),
        },
        "curvature": _dense(state["source"]) if is_dense else _iterative(state["source"]),
    }


def _monitor(watch: dict[str, Any]) -> dict[str, Any]:
    distance, energy, fall = watch["milestone"]
    return {
        "progress": {
            "lowest_energy": watch["level"],
            "lowest_fmax": watch["gentlest"],
            "last_progress_at": watch["last_progress"],
            "gradient_norm": watch["least_force"],
            "path_length": watch["travelled"],
            "idle_steps": watch["idle"],
            "blocked_steps": watch["blocked"],
        },
        "runaway": {
            "origin": watch["origin"],
            "next_test_distance": watch["reach"],
            "tested_distance": distance,
            "tested_energy": energy,
            "fall_per_distance": _number(fall),
        },
    }


def _dense(source: dict[str, Any]) -> dict[str, Any]:
    return {
        "kind": "dense",
        "factorised_at": _point(source["anchor"]),
        "secant_pairs": _pairs(source["pairs"]),
        "previous_point": _point(source.get("before")),  # The earliest files have none.
        "scaling": source["scaling"],
    }


def _iterative(source: dict[str, Any]) -> dict[str, Any]:
    return {
        "kind": "iterative",
        "preconditioned_at": source["anchor"],
        "secant_pairs": _pairs(source["pairs"]),
        "was_concave": source["concave"],
        "previous_gradient_norm": _number(source["previous_norm"]),
    }


def _climb(state: dict[str, Any], is_dense: bool) -> dict[str, Any]:
    radius, was_mispredicted, lowest_fmax, idle_steps, long_steps = state["progress"]
    last_step, last_uphill_direction = state["last step"]
    source = state["source"]
    return {
        "trust_radius": _number(radius),
        "last_step": last_step,
        "last_uphill_direction": last_uphill_direction,
        "was_mispredicted": was_mispredicted,
        "long_steps": long_steps,
        "lowest_fmax": _number(lowest_fmax),
        "idle_steps": idle_steps,
        "curvature": {"kind": "dense", "mode_guess": source["along"]} if is_dense else _quasi_newton(source),
    }


def _quasi_newton(source: dict[str, Any]) -> dict[str, Any]:
    model = source["model"]
    force_basis, move_basis, removed_modes = model["basis"]
    are_all_free, free_mixtures = source["rigid"]
    return {
        "kind": "quasi-newton",
        "model": {
            "preconditioned_at": model["anchor"],
            "force_basis": force_basis,
            "move_basis": move_basis,
            "removed_modes": removed_modes,
            "secant_pairs": _pairs(model["lessons"]),
        },
        "all_rigid_motions_free": are_all_free,
        "free_rigid_motions": free_mixtures,
    }


def _point(listed: list[Any] | None) -> dict[str, Any] | None:
    if listed is None:
        return None
    x, energy, gradient, fmax = listed
    return {"x": x, "energy": energy, "gradient": gradient, "fmax": fmax}


def _pairs(pairs: list[list[Any]]) -> list[dict[str, Any]]:
    return [{"step": step, "gradient_change": change} for step, change in pairs]
