"""Restart files."""

import base64
import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from ase.filters import FrechetCellFilter
from ase.io import read
from ase.optimize import BFGS, RestartError

from relax import MINIM
from relax.potentials import PairCalculator, load
from relax.structures import crystal

from .systems import LINE, Analytic, Forces, cluster, copper, magnesia, random_positions, relaxed

SAMPLE = Path(__file__).with_name("restart-1.json")
RELEASED = Path(__file__).parents[3] / "release" / "samples" / "1"
CASES = {
    "dense": (lambda: cluster(random_positions()), None, {}),
    "corrected steps": (lambda: magnesia(2, rattle=0.2), None, {}),
    "classic": (lambda: cluster(random_positions(4)), None, {"strategy": "classic"}),
    "forces": (lambda: cluster(random_positions(), Forces), None, {}),
    "saddle": (lambda: cluster(LINE, Forces), None, {}),
    "cell": (copper, FrechetCellFilter, {}),
    "analytic cell": (lambda: magnesia(rattle=0.1), FrechetCellFilter, {}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("pause", [1, 4])
@pytest.mark.filterwarnings("ignore:MINIM ended on a saddle")
def test_a_resumed_run_ends_where_an_uninterrupted_one_does(case, pause, tmp_path):
    build, wrap, options = CASES[case]
    wrap = wrap or (lambda atoms: atoms)
    whole = build()
    steps = relaxed(wrap(whole), **options).nsteps
    files = {"restart": tmp_path / "restart.json", "trajectory": tmp_path / "run.traj"}
    MINIM(wrap(build()), logfile=None, **files, **options).run(1e-6, steps=pause)
    atoms = read(files["trajectory"])
    atoms.calc = build().calc
    assert relaxed(wrap(atoms), append_trajectory=True, **files, **options).nsteps == steps - pause
    assert atoms.positions == pytest.approx(whole.positions, abs=1e-10)
    assert len(read(files["trajectory"], ":")) == steps + 1
    assert sorted(tmp_path.iterdir()) == sorted(files.values())


def test_atoms_that_are_elsewhere_start_afresh(tmp_path):
    path = tmp_path / "restart.json"
    first = relaxed(cluster(random_positions(), Forces), restart=path)
    second = relaxed(cluster(random_positions(), Forces), restart=path)
    assert [r.energy for r in first.history] == [r.energy for r in second.history]


def test_a_finished_run_can_be_continued_with_another_calculator(tmp_path):
    path, atoms = tmp_path / "restart.json", cluster(random_positions(), Forces)
    relaxed(atoms, restart=path)
    atoms.calc = Forces(lambda r, energy, forces: (energy + 50 + (r**4).sum(), forces - 4 * r**3))
    assert relaxed(atoms, restart=path).nsteps > 15


def test_the_first_version_can_be_read(tmp_path):
    whole, paused = (cluster(random_positions(4), Forces) for _ in range(2))
    steps = relaxed(whole).nsteps
    packed = json.loads(SAMPLE.read_text())["content"]["x"]["float64"]
    paused.positions = positions = np.frombuffer(base64.b64decode(packed), "<f8").reshape(-1, 3)
    resumed = relaxed(paused, restart=shutil.copy(SAMPLE, tmp_path))
    fresh = relaxed(cluster(positions, Forces))
    assert resumed.history[1].energy != fresh.history[1].energy
    assert paused.get_potential_energy() == pytest.approx(whole.get_potential_energy())
    assert resumed.nsteps < steps


def test_a_first_version_need_not_hold_the_point_before(tmp_path):
    document = json.loads((RELEASED / "restart-hessian.json").read_text())
    assert document["content"]["state"]["source"].pop("before")
    document["checksum"] = zlib.crc32(json.dumps(document["content"], sort_keys=True).encode())
    path = tmp_path / "restart.json"
    path.write_text(json.dumps(document))
    atoms = crystal("MgO")
    atoms.calc = PairCalculator(load("mgo-rigid"))
    minimum = atoms.get_potential_energy()
    atoms.positions = json.loads((RELEASED / "positions-hessian.json").read_text())
    relaxed(atoms, restart=path)
    assert atoms.get_potential_energy() == pytest.approx(minimum, abs=1e-9)


def edited(text, **changes):
    return json.dumps(json.loads(text) | changes)


def written(version, path):
    """The text of a restart file of four argon atoms, from forces alone."""
    if version == 1:
        return SAMPLE.read_text()
    MINIM(cluster(random_positions(4), Forces), logfile=None, restart=path).run(1e-6, steps=4)
    return path.read_text()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: "hello world\n", "Could not decode"),
        (lambda text: "", "Could not decode"),
        (lambda text: text[: len(text) // 2], "Could not decode"),
        (lambda text: text.replace('radius": 0.', 'radius": 1.'), "damaged: its field 'checksum'"),
        (lambda text: edited(text, content=None), "damaged"),
        (lambda text: edited(text, version=3), "version 3"),
        (lambda text: edited(text, version="1"), "version is not a whole number"),
        (lambda text: edited(text, format="other"), "did not write"),
    ],
)
def test_a_bad_file_is_refused_and_nothing_is_touched(version, damage, words, tmp_path):
    path, trajectory = tmp_path / "restart.json", tmp_path / "run.traj"
    path.write_text(text := damage(written(version, path)))
    trajectory.write_text("earlier work")
    with pytest.raises(RestartError, match=words):
        MINIM(cluster(random_positions(4)), restart=path, trajectory=trajectory)
    assert (path.read_text(), trajectory.read_text()) == (text, "earlier work")


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("task", "maximum", "is not valid"),
        ("coordinates", None, "is not valid"),
        ("x", [0.0, 1.0], "must be a table"),
        ("x", {"shape": [12], "float64": "AAAA"}, "is not valid"),
        ("system.variables", 12.5, "must be a whole number"),
        ("run.kind", "bfgs", "must be one of 'robust', 'classic', 'climb'"),
        ("run.trust_radius", "long", "must be a number"),
        ("run.radius", 0.2, "is unknown"),
        ("run.curvature.was_concave", "no", "must be true or false"),
        ("run.monitor.progress.idle_steps", ..., "is missing"),
    ],
)
def test_a_wrong_field_is_named(field, value, words, tmp_path):
    path = tmp_path / "restart.json"
    document = table = json.loads(written(2, path))
    *outer, name = field.split(".")
    for key in outer:
        table = table[key]
    if value is ...:
        del table[name]
    else:
        table[name] = value
    path.write_text(json.dumps(document))
    with pytest.raises(RestartError, match=f"its field '{field}' {words}"):
        MINIM(cluster(random_positions(4)), restart=path)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"hessian": "model"}, {}),
        ({}, {"hessian": "model"}),
        ({}, {"strategy": "classic"}),
        ({"strategy": "classic"}, {}),
        ({"order": 1}, {"order": 1, "hessian": "model"}),
    ],
)
def test_the_state_of_another_method_is_not_used(before, after, tmp_path):
    path, atoms = tmp_path / "restart.json", cluster(random_positions(4))
    MINIM(atoms, logfile=None, restart=path, **before).run(1e-6, steps=2)
    fresh = MINIM(cluster(atoms.positions), logfile=None, **after)
    resumed = MINIM(atoms, logfile=None, restart=path, **after)
    for optimizer in (fresh, resumed):
        optimizer.run(1e-6, steps=3)
    assert [step.energy for step in resumed.history] == [step.energy for step in fresh.history]


def test_files_of_other_optimizers_and_other_atoms_are_refused(tmp_path):
    path = tmp_path / "restart.json"
    BFGS(cluster(LINE), restart=path, logfile=None).run(steps=2)
    with pytest.raises(RestartError, match="did not write"):
        MINIM(cluster(LINE), restart=path)
    with pytest.raises(RestartError, match="other atoms"):
        MINIM(cluster(LINE, Analytic), restart=SAMPLE)


@pytest.mark.parametrize("order", [0, 1])
def test_a_run_without_a_longest_step_resumes(order, tmp_path):
    options = {"logfile": None, "maxstep": np.inf, "order": order}
    whole = cluster(random_positions(4))
    MINIM(whole, **options).run(1e-6, steps=2)
    paused = cluster(random_positions(4))
    for _ in range(2):
        MINIM(paused, restart=tmp_path / "restart.json", **options).run(1e-6, steps=1)
    assert paused.positions == pytest.approx(whole.positions, abs=1e-10)
