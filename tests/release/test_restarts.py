"""Restart files of every version resume with the steps that the release that wrote them went on to take."""

import json
import shutil
import zlib

import pytest

from . import interface
from .restarts import RUNS, hop, resume

EACH_VERSION = pytest.mark.parametrize(("release", "version"), [("2", 1), ("3", 2)])


def sample(release, name):
    return interface.SAMPLES / release / "restarts" / f"{name}.json"


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


@EACH_VERSION
@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_with_the_same_steps(release, version, name, tmp_path):
    assert stored(sample(release, name))["version"] == version
    paused = stored(sample(release, "resumed"))[name]
    same_steps = pytest.approx(paused["energies"], rel=0, abs=1e-9)
    assert resume(name, paused, shutil.copy(sample(release, name), tmp_path)) == same_steps
    assert resume(name, paused, None) != same_steps


@EACH_VERSION
def test_a_path_saves_force_calls(release, version, tmp_path):
    assert stored(sample(release, "path"))["version"] == version
    barrier, calls = hop(shutil.copy(sample(release, "path"), tmp_path))
    assert barrier == pytest.approx(stored(sample(release, "resumed"))["path"]["barrier"], abs=1e-5)
    assert calls < hop(None)[1]


def test_a_climb_of_version_1_may_have_an_infinite_radius(tmp_path):
    """So it had with `maxstep=inf`. The run that resumes limits it to its own `maxstep`."""
    document = stored(sample("2", "climb-forces"))
    document["content"]["state"]["progress"][0] = {"number": "inf"}
    document["checksum"] = zlib.crc32(json.dumps(document["content"], sort_keys=True).encode())
    path = tmp_path / "restart.json"
    path.write_text(json.dumps(document))
    paused = stored(sample("2", "resumed"))["climb-forces"]
    assert resume("climb-forces", paused, path) == pytest.approx(paused["energies"], rel=0, abs=1e-9)
