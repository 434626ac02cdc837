"""Comparing what is stored today with what a release stored."""

import hashlib
import json

import pytest


def assert_holds(present, released, tolerance=0.0, where=""):
    """`present` has every value of `released`. It may have more keys, a later version and a new hash."""
    if isinstance(released, dict):
        for key in released.keys() - {"version", "package_version", "model_fingerprint"}:
            assert_holds(present[key], released[key], tolerance, f"{where}/{key}")
    elif isinstance(released, list):
        for new, old in zip(present, released, strict=True):
            assert_holds(new, old, tolerance, where)
    elif isinstance(released, float):
        assert present == pytest.approx(released, rel=1e-12, abs=tolerance), where
    else:
        assert present == released, where


def released_fingerprint(model):
    """The hash that the releases made of a model, which shows that its parameters are still theirs."""
    data = model.to_dict()
    pairs = [
        {"cutoff": data["cutoff"], **entry, "species": sorted(entry["species"]), "function": None}
        for entry in data["pairs"]
    ]
    physics = {key: data[key] for key in ("charges", "shells", "cutoff_mode")}
    physics["pairs"] = sorted(json.dumps(pair, sort_keys=True) for pair in pairs)
    if data["terms"]:
        physics["cutoff"] = data["cutoff"]
        physics["terms"] = sorted(json.dumps(term, sort_keys=True) for term in data["terms"])
    return hashlib.sha256(json.dumps(physics, sort_keys=True).encode()).hexdigest()[:16]
