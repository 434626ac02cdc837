"""Folders, reruns, failures, figures and bad input."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase.io import read
from matplotlib.figure import Figure

from relax import MigrationResult
from relax._cli import main
from relax.report import plot_arrhenius, plot_migration
from relax.structures import Interstitial, Substitution, Vacancy, crystal

from .helpers import SAMPLE, Counting, migrate

ARGON = ("Ar", Vacancy(0), "argon")
SMALL = {"radius": 4.0, "embedding": "frozen"}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: Path(path).touch())


def test_a_result_survives_its_file(zirconia, tmp_path):
    zirconia.save(tmp_path / "paths.json")
    again = MigrationResult.load(tmp_path / "paths.json")
    assert again.to_dict() == zirconia.to_dict() and again.summary() == zirconia.summary()
    assert (again.diffusivity(900) == zirconia.diffusivity(900)).all()
    assert np.abs(again.hops[0].atoms.get_forces()).max() < 1e-6


def test_a_file_of_version_1_opens():
    paths = MigrationResult.load(SAMPLE)
    assert paths.hops[0].barrier == pytest.approx(0.073477, abs=1e-6)
    assert paths.diffusivity(80)[0, 0] == pytest.approx(2.26165e-8, rel=1e-5, abs=0)
    with pytest.raises(ValueError, match="upgrade"):
        MigrationResult.from_dict(paths.to_dict() | {"version": 99})


def test_an_interrupted_run_carries_on_and_only_new_hops_are_computed(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        migrate(*ARGON, **SMALL, out=tmp_path, executor=Counting(limit=1))
    with pytest.raises(ValueError, match="has not run to its end"):
        MigrationResult.load(tmp_path).diffusivity(80)
    for distance, n_jobs, n_hops in (None, 2, 1), (5.3, 1, 2), (None, 0, 1):
        paths = migrate(*ARGON, **SMALL, max_distance=distance, out=tmp_path, executor=(pool := Counting()))
        assert (pool.jobs, len(paths.hops), len(list(tmp_path.glob("paths/*")))) == (n_jobs, n_hops, n_hops)
    with pytest.raises(FileExistsError, match="different radius"):
        migrate(*ARGON, radius=5.5, embedding="frozen", out=tmp_path)


KILLED = """
import os, pathlib, sys, time
from concurrent.futures import ThreadPoolExecutor
from relax import migration
from relax.potentials import load
from relax.structures import Vacancy, crystal

class Killer(ThreadPoolExecutor):
    jobs = 0

    def submit(self, *job):
        self.jobs += 1
        return super().submit(*job) if self.jobs < 3 else super().submit(self.kill)

    def kill(self):
        while not any(pathlib.Path(sys.argv[1]).glob("results/hop*.json")):
            time.sleep(0.01)
        os.kill(os.getpid(), 9)

settings = dict(radius=4, embedding="frozen", max_distance=5.3, out=sys.argv[1], executor=Killer(1))
migration(crystal("Ar"), Vacancy(0), load("argon"), search=False, **settings)
"""


def test_a_process_killed_during_its_second_hop_leaves_only_that_one_to_do(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], timeout=120, check=False).returncode != 0
    paths = migrate(*ARGON, **SMALL, max_distance=5.3, out=tmp_path, executor=(pool := Counting()))
    assert (pool.jobs, len(paths.hops)) == (1, 2)
    assert paths.hops[0].barrier == pytest.approx(migrate(*ARGON, **SMALL).hops[0].barrier, abs=1e-9)


def test_the_command_writes_tables_figures_and_trajectories(tmp_path, capsys):
    words = (
        f"migrate Ar --vacancy Ar --model argon --radius 4 --embedding frozen --workers 1 --out {tmp_path}"
    )
    assert main([*words.split(), "--no-search", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    names = {Path(file).name for file in printed["files"]}
    assert names >= {"migration.json", "migration.tex", "migration.pdf", "arrhenius.png"}
    (row,) = csv.DictReader((tmp_path / "migration.csv").read_text(encoding="utf-8").splitlines())
    energies = [frame.get_potential_energy() for frame in read(tmp_path / row["trajectory"], ":")]
    assert float(row["barrier_eV"]) == printed["hops"][0]["barrier"] == max(energies)
    assert len(energies) > 5 and energies[0] == 0
    assert main(["plot", str(tmp_path), "--kind", "arrhenius", "--out", str(tmp_path / "a.pdf")]) == 0


@pytest.mark.filterwarnings("ignore:A hop spans over half", "ignore:The diffusivity lacks")
def test_a_failed_hop_is_listed_with_its_cause_and_the_diffusivity_warns(tmp_path):
    with pytest.warns(UserWarning, match="Hop 2 .* failed. Two members .* use a larger one"):
        paths = migrate("Ar", Vacancy(0), "argon", supercell=1, max_distance=5.3, out=tmp_path)
    (failure,) = paths.failures
    assert not paths.converged and np.isnan(failure.barrier) and failure.outcome == "error"
    assert "Hop 2: Two members" in paths.summary()
    assert "failed: Two members" in (tmp_path / "migration.csv").read_text(encoding="utf-8")
    with pytest.warns(UserWarning, match=r"lacks hop 2 \(Ar1 to Ar1, 5.2"):
        paths.diffusivity(80)
    assert MigrationResult.from_dict(paths.to_dict()).failures[0].message == failure.message


def test_too_few_steps_give_no_barrier():
    with pytest.warns(UserWarning):
        (hop,) = migrate("MgO", Vacancy("O"), "mgo-rigid", radius=2.2, embedding="frozen", steps=1).hops
    assert (hop.outcome, hop.converged) == ("step limit", False) and np.isnan(hop.barrier)


def test_an_end_that_is_no_minimum_is_named():
    """An ion cannot stay beside its own vacancy."""
    with pytest.warns(UserWarning, match="is not a minimum here"):
        paths = migrate("Ar", [Vacancy(0), Interstitial("Ar", (0.5, 0, 0))], "argon", supercell=2)
    assert {hop.outcome for hop in paths.hops} == {"no minimum"}


def test_figures_show_the_barriers_and_the_principal_values(zirconia):
    lines = [line for axes in plot_migration(zirconia).axes for line in axes.get_lines()]
    assert sorted(max(line.get_ydata()) for line in lines) == pytest.approx(
        sorted(h.barrier for h in zirconia.hops)
    )
    assert len(plot_migration(zirconia, hops=zirconia.hops[:2]).axes[0].get_lines()) == 2
    lines = plot_arrhenius(zirconia, temperatures=(500, 1000)).axes[0].get_lines()
    assert [line.get_ydata()[0] for line in lines] == pytest.approx(
        np.linalg.eigvalsh(zirconia.diffusivity(1000))[::-1], rel=1e-6, abs=0
    )
    (text,) = plot_arrhenius(SAMPLE).legends[0].get_texts()
    assert text.get_text() == "D₁ = D₂ = D₃: 0.07 eV"


@pytest.mark.filterwarnings("ignore:Glyph 27")
def test_labels_stay_text(tmp_path):
    host = crystal("Ar")
    host.arrays["site_labels"] = np.array(["=A_1$\x1b"] * len(host))
    paths = migrate(host, Vacancy(0), "argon", **SMALL, out=tmp_path)
    assert "'=A_1$" in (tmp_path / "migration.csv").read_text(encoding="utf-8")
    assert r"=A\_1\$" in (tmp_path / "migration.tex").read_text(encoding="utf-8")
    assert "\x1b" not in paths.summary()


@pytest.mark.parametrize(
    ("field", "value"), [("stationary", [0, 1]), ("stationary", [0, 1, 999]), ("entropies", [0.0])]
)
def test_a_stored_path_whose_points_do_not_fit_is_refused(field, value):
    data = MigrationResult.load(SAMPLE).to_dict()
    data["hops"][0]["path"][field] = value
    with pytest.raises(ValueError, match=rf"path\.{field}"):
        MigrationResult.from_dict(data)


@pytest.mark.parametrize(
    ("field", "damage"),
    [
        ("site_entropies", lambda values: values * 2),
        ("saddle_entropies", lambda values: []),
        ("link_count", lambda values: values[:1]),
        ("link_saddle", lambda values: values[:1]),
        ("link_saddle", lambda values: [-1, *values[1:]]),
        ("node_site", lambda values: [5]),
        ("links", lambda values: [[9, 0, 0, 0, 1], *values[1:]]),
    ],
)
def test_a_stored_network_whose_parts_do_not_fit_is_refused(field, damage):
    data = MigrationResult.load(SAMPLE).to_dict()
    data["network"][field] = damage(data["network"][field])
    with pytest.raises(ValueError, match=rf"'network\.{field}' must"):
        MigrationResult.from_dict(data)


def test_stored_sites_and_hops_that_do_not_fit_are_refused():
    data = MigrationResult.load(SAMPLE).to_dict()
    with pytest.raises(ValueError, match="'sites' must be those of the network"):
        MigrationResult.from_dict(data | {"sites": []})
    for field in "vector", "separations":
        with pytest.raises(ValueError, match=rf"'hops\[0\]\.{field}' must"):
            MigrationResult.from_dict(data | {"hops": [data["hops"][0] | {field: [1.0]}]})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_notes_keep_their_kinds_in_a_file():
    paths = migrate(*ARGON, supercell=2, max_distance=7.6, steps=0)
    again = MigrationResult.from_dict(paths.to_dict())
    assert {note.kind for note in again.notes} == {"start did not relax", "blocked hop"}


@pytest.mark.parametrize(
    ("defect", "settings", "error", "words"),
    [
        (Substitution(0, "Ar"), {}, ValueError, "Only a vacancy or an interstitial"),
        (Vacancy(0), {"max_distance": 1}, ValueError, "no hop of up to 1 Å"),
        (Vacancy(0), {"max_distance": -1}, ValueError, "max_distance"),
        (Vacancy(0), {"max_distance": 500}, ValueError, "several hops"),
        (Vacancy(0), {"vibrating": 0}, ValueError, "vibrating"),
        (Vacancy(0), {"supercell": 2}, ValueError, "one size"),
        ("Ar", {}, TypeError, "A defect is"),
    ],
)
def test_bad_input_is_refused(defect, settings, error, words):
    with pytest.raises(error, match=words):
        migrate("Ar", defect, "argon", **SMALL | settings)


@pytest.mark.parametrize("temperature", [0, -5, np.nan, np.inf, "hot"])
def test_a_temperature_must_be_one(temperature):
    with pytest.raises((ValueError, TypeError), match="temperature"):
        MigrationResult.load(SAMPLE).diffusivity(temperature)
