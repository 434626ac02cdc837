"""The user's own files, runs that race, full disks and kills, in every kind of output folder."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from relax import DefectResult, MigrationResult, SurveyResult
from relax._cli import main

from .conftest import FIGURE_SIZE
from .helpers import Counting, contents, files_limited_to, migrated, put, surveyed

pytestmark = pytest.mark.usefixtures("no_drawing")
DEFECT = "defect Ar --vacancy Ar --model argon --radius 4 --embedding frozen"
BULK = "bulk Ar --model argon"
TEMPORARY = f".{'0a' * 16}.partial"


def command(line, out, *more):
    return main([*line.split(), "--out", str(out), *more])


@pytest.mark.parametrize("run", [surveyed, migrated])
def test_files_that_are_not_in_the_way_are_neither_deleted_nor_listed(run, tmp_path):
    mine = put(
        tmp_path, "binding.png", "paths/hop-mine.traj", "paths/hop-07-Ar1-Ar1.traj", "results/mine.json"
    )
    mine |= put(tmp_path, "results/start-0123456789ab.json", ".notes.partial.txt")
    for options in {}, {"overwrite": True, "radius": 5.5}:
        listed = {path.relative_to(tmp_path).as_posix() for path in run(tmp_path, **options).files}
        assert contents(tmp_path).items() >= mine.items()
        assert listed and not listed & mine.keys()


def test_a_figure_or_a_path_gives_way_to_the_users_file_unless_told_to_overwrite(tmp_path):
    mine = put(tmp_path, "arrhenius.png", "paths/hop-01-Ar1-Ar1.traj")
    with pytest.warns(UserWarning, match="is not the migration's own") as warned:
        listed = {path.name for path in migrated(tmp_path).files}
    assert len(warned) == 2 and contents(tmp_path).items() >= mine.items()
    assert "arrhenius.pdf" in listed and "arrhenius.png" not in listed
    assert "hop-01" not in (tmp_path / "migration.csv").read_text(encoding="utf-8")
    with pytest.warns(UserWarning, match="moved to .*earlier-1: arrhenius.png, paths/hop-01"):
        assert tmp_path / "arrhenius.png" in migrated(tmp_path, overwrite=True).files
    assert contents(tmp_path / "earlier-1") == mine


def lose_list(folder):
    next(folder.glob(".minim-relax-*.json")).unlink()


def edit(file):
    """Add a line that leaves a report readable, and return the new content."""
    file.write_bytes(file.read_bytes() + b"\n")
    return file.read_bytes()


EDITED = [
    (surveyed, "survey.tex"),
    (surveyed, "survey.json"),
    (migrated, "migration.csv"),
    (migrated, "migration.json"),
]


@pytest.mark.parametrize(("run", "name"), EDITED)
def test_a_report_that_the_user_has_edited_is_refused_before_any_work(run, name, tmp_path):
    run(tmp_path)
    edit(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=f"{name} exists, and is not as"):
        run(tmp_path, executor=Counting(pytest.fail))
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("run", "name"), [*EDITED, (migrated, "arrhenius.png")])
def test_a_folder_without_its_list_resumes_and_loses_no_edit(run, name, tmp_path):
    run(tmp_path)
    before, edited = contents(tmp_path), edit(tmp_path / name)
    lose_list(tmp_path)
    with pytest.warns(UserWarning, match=f"moved to .*earlier-1: {name}"):
        run(tmp_path, executor=Counting(pytest.fail))
    assert contents(tmp_path) == before | {f"earlier-1/{name}": edited}


@pytest.mark.filterwarnings("ignore:These files had the names of new reports")
@pytest.mark.parametrize("has_list", [True, False])
def test_a_report_that_is_obsolete_goes_only_if_it_is_listed_as_it_is(has_list, tmp_path):
    surveyed(tmp_path, interstitials=False, pair_distance=4.0)
    (tmp_path / "binding.png").write_bytes(b"My own plot, by Matplotlib")
    if not has_list:
        lose_list(tmp_path)
    surveyed(tmp_path, interstitials=False)
    assert (tmp_path / "binding.png").read_bytes() == b"My own plot, by Matplotlib"
    assert (tmp_path / "binding.pdf").exists() != has_list


def test_a_command_that_overwrites_removes_only_the_earlier_runs_files(tmp_path, capsys):
    assert command(DEFECT, tmp_path) == 0
    mine = put(tmp_path, "series.pdf", "history.csv", "relaxed.cif.bak")
    capsys.readouterr()
    assert command(BULK, tmp_path, "--overwrite", "--json") == 0
    listed = {Path(file).name for file in json.loads(capsys.readouterr().out)["files"]}
    assert listed == {"result.json", "summary.txt", "relaxed.extxyz", "relaxed.cif"}
    assert {path.name for path in tmp_path.glob("[!.]*")} == listed | mine.keys()


def test_a_command_that_overwrites_a_folder_without_its_list_loses_no_file(tmp_path):
    assert command(DEFECT, tmp_path) == 0
    lose_list(tmp_path)
    before = contents(tmp_path)
    assert command(BULK, tmp_path, "--overwrite") == 0
    assert set(contents(tmp_path).values()) > set(before.values())


def test_overwriting_a_link_leaves_the_file_that_it_leads_to(tmp_path):
    put(tmp_path, "precious.cif", "out/other")
    (tmp_path / "out/relaxed.cif").symlink_to(tmp_path / "precious.cif")
    assert command(BULK, tmp_path / "out", "--overwrite") == 0
    assert (tmp_path / "precious.cif").read_bytes() == b"mine"


@pytest.mark.parametrize("first", [surveyed, migrated])
def test_a_second_run_is_refused_while_the_first_works(first, tmp_path, capsys):
    def others():
        for second in surveyed, migrated:
            with pytest.raises(FileExistsError, match="Another run is writing"):
                second(tmp_path, overwrite=True)
        assert command(BULK, tmp_path, "--overwrite") == 2

    assert first(tmp_path, executor=Counting(others)).converged
    assert "Another run is writing" in capsys.readouterr().err


def test_a_second_command_is_refused_while_the_first_works(tmp_path, monkeypatch):
    statuses = []

    def savefig(figure, path, **options):
        statuses.append(command(BULK, tmp_path))
        Path(path).touch()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", savefig)
    assert command(DEFECT, tmp_path) == 0 and set(statuses) == {2}
    assert DefectResult.load(tmp_path / "result.json").converged


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_filesystem_without_locks_takes_output(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    put(tmp_path, ".minim-relax.lock")  # As a run that was killed leaves it.
    with pytest.warns(UserWarning, match="has no locks"):
        assert surveyed(tmp_path, interstitials=False).converged
    assert command(BULK, tmp_path / "bulk") == 0


KILLED = """
import os, sys
import ase.io
from relax._cli import main

def die(*_, **__):
    if os.fork() == 0:  # As the workers of a pool may, this child outlives the run.
        sys.stdin.read()
        os._exit(0)
    os.kill(os.getpid(), 9)

ase.io.write = die
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It forks.")
def test_neither_the_lock_nor_the_files_of_a_killed_command_outlive_it(tmp_path):
    words = [sys.executable, "-c", KILLED, *BULK.split(), "--out", tmp_path / "killed"]
    with subprocess.Popen(words, stdin=subprocess.PIPE) as killed:
        assert killed.wait(120) == -9 and contents(tmp_path / "killed")
        assert command(BULK, tmp_path / "killed") == command(BULK, tmp_path / "clean") == 0
    assert contents(tmp_path / "killed").keys() == contents(tmp_path / "clean").keys()


def test_a_rerun_clears_temporary_files(tmp_path):
    migrated(tmp_path)
    before = contents(tmp_path)
    put(tmp_path, f"{TEMPORARY}/migration.csv", f"results/{TEMPORARY}.json", f"paths/{TEMPORARY}.traj")
    migrated(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("limit", "named"), [(2000, "results/"), (FIGURE_SIZE - 1, r"(binding|migration)\.pdf")]
)
@pytest.mark.parametrize(
    ("run", "kind", "options"),
    [
        (surveyed, SurveyResult, {"interstitials": False, "pair_distance": 4.0}),
        (migrated, MigrationResult, {}),
    ],
)
def test_a_full_disk_names_the_file_and_costs_no_earlier_one(run, kind, options, limit, named, tmp_path):
    first = run(tmp_path, **options)
    before = contents(tmp_path)
    with pytest.raises(OSError, match=f"{tmp_path.name}/{named}"), files_limited_to(limit):
        run(tmp_path, overwrite=True, fmax=1e-5, **options)
    after = contents(tmp_path)
    assert after.items() >= before.items() and not any("partial" in name for name in after)
    assert kind.load(tmp_path).inputs == first.inputs


@pytest.mark.parametrize(("limit", "named"), [(500, "trajectory.traj"), (FIGURE_SIZE - 1, "convergence.pdf")])
def test_a_full_disk_costs_a_command_no_earlier_file(limit, named, tmp_path, capsys):
    assert command(DEFECT, tmp_path) == 0
    before = contents(tmp_path)
    with files_limited_to(limit):
        status = command(DEFECT, tmp_path, "--overwrite", "--fmax", "1e-5")
    assert status == 2 and f"{tmp_path / named}: file too large" in capsys.readouterr().err
    assert contents(tmp_path).items() >= before.items()
    assert (tmp_path / "run-1/result.json").exists() == (named == "convergence.pdf")


@pytest.mark.parametrize("name", ["trajectory.traj", "result.json"])
def test_a_quota_that_shows_only_on_flushing_costs_neither_run(name, tmp_path, monkeypatch, capsys):
    def fsync(descriptor):
        staged = tmp_path.glob(f".*.partial/{name}")
        if any(os.path.samestat(path.stat(), os.fstat(descriptor)) for path in staged):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    assert command(DEFECT, tmp_path) == 0
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", fsync)
    assert command(DEFECT, tmp_path, "--overwrite", "--radius", "5.5") == 2
    assert str(tmp_path / name) in capsys.readouterr().err
    assert contents(tmp_path).items() >= before.items()
    assert DefectResult.load(tmp_path / "run-1/result.json").provenance["settings"]["radius"] == 5.5


def test_an_interruption_among_the_replacements_does_not_mix_two_runs(tmp_path, monkeypatch):
    def interrupted_once(source, target):
        if Path(target) == tmp_path / "out/summary.txt":
            monkeypatch.setattr(os, "replace", replace)
            raise KeyboardInterrupt
        replace(source, target)

    assert command(DEFECT, tmp_path / "out") == command(BULK, tmp_path / "clean") == 0
    replace = os.replace
    monkeypatch.setattr(os, "replace", interrupted_once)
    assert command(BULK, tmp_path / "out", "--overwrite") == 130
    assert contents(tmp_path / "out") == contents(tmp_path / "clean")
