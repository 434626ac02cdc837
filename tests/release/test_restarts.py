"""Restart files of every version resume with the steps that the release that wrote them went on to take."""

import json
import shutil

import pytest

from . import interface
from .restarts import RUNS, hop, resume

pytestmark = pytest.mark.parametrize(("release", "version"), [("2", 1), ("3", 2)])


def sample(release, name):
    return interface.SAMPLES / release / "restarts" / f"{name}.json"


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_with_the_same_steps(release, version, name, tmp_path):
    assert stored(sample(release, name))["version"] == version
    paused = stored(sample(release, "resumed"))[name]
    same_steps = pytest.approx(paused["energies"], rel=0, abs=1e-9)
    assert resume(name, paused, shutil.copy(sample(release, name), tmp_path)) == same_steps
    assert resume(name, paused, None) != same_steps


def test_a_path_saves_force_calls(release, version, tmp_path):
    assert stored(sample(release, "path"))["version"] == version
    barrier, calls = hop(shutil.copy(sample(release, "path"), tmp_path))
    assert barrier == pytest.approx(stored(sample(release, "resumed"))["path"]["barrier"], abs=1e-5)
    assert calls < hop(None)[1]
