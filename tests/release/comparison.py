"""Comparing what is stored today with what a release stored."""

import pytest


def assert_holds(present, released, tolerance=0.0, where=""):
    """`present` has every value of `released`. It may have more keys, and a later version."""
    if isinstance(released, dict):
        for key in released.keys() - {"version", "package_version"}:
            assert_holds(present[key], released[key], tolerance, f"{where}/{key}")
    elif isinstance(released, list):
        for new, old in zip(present, released, strict=True):
            assert_holds(new, old, tolerance, where)
    elif isinstance(released, float):
        assert present == pytest.approx(released, rel=1e-12, abs=tolerance), where
    else:
        assert present == released, where
