"""The commands, run in this process, against the library's own results."""

import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms
from ase.io import read, write
from matplotlib.figure import Figure

from relax import DefectResult, relax_defect
from relax._cli import main
from relax.potentials import PairCalculator, bundled_models, load
from relax.report import Recording, load_history
from relax.structures import Interstitial, Substitution, Vacancy, crystal

pytestmark = pytest.mark.filterwarnings("ignore:.*splits a shell")

SMALL = "defect MgO --model mgo-rigid --vacancy O --neighbours 6 --embedding frozen --out out"
LAMMPS = """\
units metal
pair_style buck/coul/long 8
pair_coeff 1 1 0 1 0
pair_coeff 1 2 1346.6 0.2984 0
pair_coeff 2 2 22764.3 0.149 20.37
"""
JOB = """\
optimise conp defect
cell 4.2 4.2 4.2 90 90 90
fractional
Mg 0 0 0
O 1/2 1/2 1/2
space 225
species
Mg core 2
O core -2
buckingham
Mg core O core 821.6 0.3242 0 0 8
O core O core 22764 0.149 27.88 0 8
centre Mg
size 3.2 12
vacancy Mg
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_the_main_job_writes_files_that_agree(capsys):
    line = "defect m-ZrO2 --vacancy O1 --neighbours 70 --model pedone2006 --embedding frozen --out a/é@1"
    assert main(line.split()) == 0
    text, out = capsys.readouterr().out, Path("a/é@1")
    result = DefectResult.load(out / "result.json")
    # LAMMPS 22 Jul 2025, extrapolated in the size of the frozen cell.
    assert result.relaxation_energy == pytest.approx(-4.860, abs=0.003)
    assert f"{result.defect_energy:.6f} eV" in text
    assert re.search("Verified minimum +yes", text)
    assert len(re.findall(r"(?m)^ +\d+ +(start|newton|curvature|descent) ", text)) == len(result.history)
    assert load_history(out / "history.csv") == result.history
    frames = read(out / "trajectory.traj", ":")
    assert [frame.get_potential_energy() for frame in frames] == pytest.approx(
        [s.energy for s in result.history]
    )
    assert read(out / "relaxed.extxyz").positions == pytest.approx(result.atoms.positions, abs=1e-7)
    assert b"/FontFile2" in (out / "convergence.pdf").read_bytes()
    assert (out / "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(out.glob("[!.]*"))) == 7


@pytest.mark.parametrize(
    ("words", "defect", "options"),
    [
        ("--vacancy 0 --radius 3.1 --embedding frozen", Vacancy(0), {"radius": 3.1, "embedding": "frozen"}),
        ("--vacancy Mg --supercell 2 1 1", Vacancy("Mg"), {"supercell": (2, 1, 1)}),
        ("--vacancy Mg --supercell 1x2x1", Vacancy("Mg"), {"supercell": (1, 2, 1)}),
        (
            "--interstitial Li -1/4 0.25 1/4 --substitution Mg Li --neighbors 10 "
            "--embedding frozen --fmax 1e-4",
            [Interstitial("Li", (-0.25, 0.25, 0.25)), Substitution("Mg", "Li")],
            {"neighbours": 10, "embedding": "frozen", "fmax": 1e-4},
        ),
    ],
)
def test_options_reach_the_library(words, defect, options, as_json):
    expected = relax_defect(crystal("MgO"), defect, load("mgo-shell"), **options)
    found = as_json(f"defect MgO --model mgo-shell {words}")
    assert found["defect_energy"] == pytest.approx(expected.defect_energy, abs=1e-8)
    assert found["provenance"]["defect"] == expected.provenance["defect"]
    assert all(Path(name).exists() for name in found["files"])


def test_a_gulp_job_runs_and_options_replace_its_own(as_json):
    Path("job.gin").write_text(JOB)
    expected = relax_defect(crystal("MgO"), Vacancy("Mg"), load("job.gin"), radius=3.2, embedding="frozen")
    assert as_json("defect job.gin --embedding frozen")["defect_energy"] == pytest.approx(
        expected.defect_energy, abs=1e-5
    )
    other = as_json("defect job.gin --vacancy O --neighbours 6 --embedding frozen")
    assert (other["removed"], len(other["distances"])) == (["O"], 6)
    assert as_json("list sites job.gin")["space_group_number"] == 225


def test_a_series_extrapolates_and_replaces_all_files_of_an_earlier_run(as_json, command):
    command(SMALL)
    found = as_json(SMALL.replace("--neighbours 6", "--series neighbours 18 6 26 --overwrite"))
    assert [len(result["distances"]) for result in found["results"]] == [6, 18, 26]
    assert found["energy"] < min(result["defect_energy"] for result in found["results"])
    assert len(read("out/relaxed.extxyz")) == 26
    assert Path("out/series.pdf").exists()
    assert not Path("out/trajectory.traj").exists()
    assert as_json("plot out --out a.svg")["kind"] == "series"


def test_a_run_that_does_not_converge_fails_and_keeps_what_it_has(command):
    status, out, err = command(f"{SMALL} --steps 1")
    assert status == 1
    assert "NOT CONVERGED" in out
    assert re.fullmatch(r"Note: [^\n]*step limit[^\n]*\n", err)
    assert not DefectResult.load("out/result.json").converged
    assert len(read("out/trajectory.traj", ":")) == len(load_history("out/history.csv")) == 2


def test_notes_are_plain_lines_and_part_of_the_json(command):
    status, out, err = command(SMALL.replace("6", "7"), "--json")
    (note,) = json.loads(out)["notes"]
    assert (status, err) == (0, f"Note: {note}\n")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("defect ZrO3 --vacancy O --model pedone2006", "ZrO3"),
        ("defect missing.cif --vacancy O --model pedone2006", "missing.cif"),
        ("defect m-ZrO2 --vacancy O --model pedone2006", "O1, O2"),
        ("defect m-ZrO2 --vacancy O1 --model pedone", "pedone2006"),
        ("defect m-ZrO2 --vacancy O1", "--model.*pedone2006"),
        ("defect m-ZrO2 --vacancy O1 --model mgo-rigid", "Zr"),
        ("defect MgO --model mgo-rigid", "--vacancy"),
        ("defect MgO --model mgo-rigid --vacancy O --neighbours 0", "positive"),
        ("defect MgO --model mgo-rigid --vacancy O --neighbours -5", "positive"),
        ("defect MgO --model mgo-rigid --vacancy O --radius 7,5", "comma"),
        ("defect MgO --model mgo-rigid --vacancy O --radius 4 --supercell 2", "not allowed with"),
        ("defect MgO --model mgo-rigid --vacancy O --supercell 2 2", "one or three"),
        ("defect MgO --model mgo-rigid --vacancy O --series 70 140", "starts with neighbours"),
        ("defect MgO --model mgo-rigid --vacancy O --series radius 4", "two different sizes"),
        ("defect MgO --model mgo-rigid --interstitial O nan 0 0", "finite"),
        ("defect MgO --model mgo-rigid --interstitial O 0 0 0", "Mg"),
        ("defect MgO --model mgo-rigid --vacancy O --neighbour 6", "--neighbour 6"),
        ("defect charged.extxyz --model mgo-rigid --vacancy 0", "neutral"),
        ("optimize MgO --model mgo-rigid --pressure 1", "--cell"),
        ("optimize molecule.xyz --model mgo-rigid --cell", "not periodic"),
        ("optimize m-ZrO2 --model mgo-rigid", "Zr"),
        ("bulk molecule.xyz --model mgo-rigid", "cell"),
        ("bulk MgO --model types.lmp", "--species"),
        ("bulk MgO --model types.lmp --species Mg O", "--charges"),
        ("bulk MgO --species Mg O", "--model"),
        ("survey MgO --model mgo-rigid --dopants Zr", "Zr"),
        ("survey MgO --model mgo-rigid --workers 0", "positive"),
        ("plot missing.json", "missing.json"),
        ("plot molecule.xyz", "no energy"),
        ("plot molecule.xyz --kind displacements", "JSON"),
        ("plot molecule.xyz --out a.docx", r"\.pdf"),
        ("plot molecule.xyz --scale 2", "--kind neighbourhood"),
        ("plot a b --kind series", "one result"),
        ("relax", "defect"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(line, cause, command):
    write("molecule.xyz", Atoms("MgO", [(0, 0, 0), (0, 0, 2)]))
    write("charged.extxyz", crystal("MgO")[1:])
    Path("types.lmp").write_text(LAMMPS)
    before = files()
    status, out, err = command(line, "--out", "new/out")
    assert (status, out) == (2, "")
    assert re.fullmatch(f"Error: [^\n]*{cause}[^\n]*\n", err)
    assert files() == before


def test_errors_are_json_when_asked(as_json):
    assert "positive" in as_json("defect MgO --neighbours 0", status=2)["error"]


def test_earlier_results_go_only_when_told_and_only_for_a_new_result(command):
    Path("out").mkdir()
    Path("out/mine.txt").write_text("kept")
    assert command(SMALL)[0] == 0
    before = files()
    status, _, err = command(SMALL)
    assert (status, "--overwrite" in err) == (2, True)
    assert command("bulk MgO --model mgo-rigid --out out")[0] == 2
    assert command(f"{SMALL} --vacancy Zr --overwrite")[0] == 2
    assert command(f"{SMALL} --out out/mine.txt --overwrite")[0] == 2
    assert files() == before
    assert command(SMALL.replace("--vacancy O", "--vacancy Mg --overwrite"))[0] == 0
    assert DefectResult.load("out/result.json").removed == ("Mg",)
    assert Path("out/mine.txt").read_text() == "kept"


def test_a_failing_figure_does_not_cost_the_result(command, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **options: 1 / 0)
    status, _, err = command(SMALL)
    assert (status, err.count("\n"), "--traceback" in err) == (3, 1, True)
    assert DefectResult.load("out/result.json").converged
    assert "Traceback" in command(f"{SMALL} --overwrite --traceback")[2]


def test_a_run_that_finished_meanwhile_is_not_overwritten(command, monkeypatch):
    def finish_first(figure, path, **options):
        Path(path).touch()
        Path("out/result.json").write_text("theirs")

    monkeypatch.setattr(Figure, "savefig", finish_first)
    assert command(SMALL)[0] == 2
    assert Path("out/result.json").read_text() == "theirs"
    assert DefectResult.load("out/run-1/result.json").converged


def test_an_interrupted_run_keeps_its_steps(command, monkeypatch):
    calculate, calls = PairCalculator.calculate, iter(range(3))

    def interrupted(*args, **kwargs):
        if next(calls, None) is None:
            signal.raise_signal(signal.SIGTERM)
        calculate(*args, **kwargs)

    monkeypatch.setattr(PairCalculator, "calculate", interrupted)
    assert command("optimize m-ZrO2 --model pedone2006 --out out")[0] == 130
    assert [path.name for path in Path("out").iterdir()] == ["interrupted-1.traj"]
    assert len(read("out/interrupted-1.traj", ":")) > 1


def test_optimize_frees_the_cell_only_when_asked(as_json):
    fixed = as_json("optimize m-ZrO2 --model pedone2006 --out fixed")
    assert np.array(fixed["atoms"]["cell"]) == pytest.approx(crystal("m-ZrO2").cell.array)
    free = as_json("optimize m-ZrO2 --model pedone2006 --cell")
    # LAMMPS 22 Jul 2025.
    assert free["energy"] / 4 == pytest.approx(-46.475897, abs=1e-5)
    relaxed = crystal("m-ZrO2_optimized/relaxed.cif")
    assert relaxed.cell.lengths() == pytest.approx([5.20729, 5.21395, 5.27963], abs=1e-4)


def test_optimize_under_pressure_tells_energy_from_enthalpy(as_json):
    found = as_json("optimize MgO --model mgo-rigid-gulp --cell --pressure 10 --out out")
    atoms = read("out/relaxed.extxyz")
    assert atoms.get_potential_energy() == pytest.approx(found["energy"])
    atoms.calc = PairCalculator(load("mgo-rigid-gulp"))
    assert atoms.get_stress()[:3] / units.GPa == pytest.approx([-10] * 3, abs=1e-3)
    assert found["energy"] == pytest.approx(atoms.get_potential_energy(), abs=1e-6)
    assert found["enthalpy"] - found["energy"] == pytest.approx(10 * units.GPa * atoms.get_volume())


def test_optimize_takes_a_molecule_off_its_saddle_and_keeps_a_files_constraints(as_json):
    write("line.extxyz", Atoms("Ar3", [(0, 0, 0), (3.8, 0, 0), (7.6, 0, 0)], constraint=FixAtoms([0])))
    assert as_json("optimize line.extxyz --model argon --out out")["negative_modes"] == 0
    atoms = read("out/relaxed.extxyz")
    assert atoms.get_distance(0, 2) == pytest.approx(atoms.get_distance(0, 1), abs=1e-3)
    assert not atoms.positions[0].any()
    assert as_json("optimize line.extxyz --model argon --steps 0", status=1)["converged"] is False


def test_what_optimize_saves_opens_as_a_recording(as_json):
    found = as_json("optimize MgO --model mgo-rigid-gulp --out out")
    assert Recording.load("out/result.json").history[-1].energy == found["enthalpy"]


def test_optimize_never_calls_a_collapse_converged(as_json):
    write("close.xyz", Atoms("O2", [(0, 0, 0), (0.2, 0, 0)]))
    assert as_json("optimize close.xyz --model mgo-rigid", status=1)["outcome"] == "collapsed"


def test_bulk_gives_gulps_values_and_writes_only_when_asked(as_json):
    found = as_json("bulk MgO --model mgo-shell")
    # GULP 6.1, example 6.
    assert found["cell"][0] == pytest.approx(4.262936, abs=1e-4)
    assert found["static_dielectric"][0][0] == pytest.approx(10.8713, rel=1e-3)
    assert files() == {}
    as_json("bulk MgO --model mgo-shell --no-relax --out out")
    assert json.loads(Path("out/result.json").read_text())["cell"][0] == crystal("MgO").cell[0, 0]


def test_options_complete_a_lammps_file(as_json):
    Path("types.lmp").write_text(LAMMPS)
    found = as_json("bulk MgO --model types.lmp --species Mg O --charges Mg=2 O=-2 --cutoff-mode truncate")
    # GULP 6.1, example 65, whose Coulomb constant differs by 8e-6.
    assert found["lattice_energy"] == pytest.approx(-40.99146, abs=5e-4)


def test_overwriting_never_deletes_the_input(command):
    assert command("bulk MgO --model mgo-rigid --out out")[0] == 0
    assert command(SMALL.replace("MgO", "out/relaxed.cif"), "--overwrite")[0] == 0
    assert len(read("out/relaxed.cif")) == 8


def test_bulk_fails_for_an_unstable_crystal(as_json):
    write("simple.extxyz", Atoms("Ar", cell=[3.7] * 3, pbc=True))
    assert as_json("bulk simple.extxyz --model argon --no-relax", status=1)["instabilities"]


def test_survey_ranks_resumes_and_reports_failures(as_json, command):
    line = "survey MgO --model mgo-rigid --no-interstitials --neighbours 6 --embedding frozen --workers 1"
    line += " --no-search"
    entries = {entry["name"]: entry["defect_energy"] for entry in as_json(line)["entries"]}
    assert sorted(entries) == ["Mg1 vacancy", "O1 vacancy"]
    assert entries["O1 vacancy"] == pytest.approx(as_json(SMALL)["defect_energy"], abs=1e-8)
    assert "Schottky" in command(line)[1]
    assert command(f"{line} --neighbours 18")[0] == 2
    assert len(as_json(f"{line} --neighbours 18 --steps 1 --overwrite", status=1)["failures"]) == 2


def test_plot_reads_what_the_commands_wrote_and_overwrites_only_when_told(as_json, command):
    command(SMALL)
    command("optimize m-ZrO2 --model pedone2006 --out cell")
    line = "plot out out/history.csv out/trajectory.traj cell --labels a b c $d$ --out new/a.svg"
    assert as_json(line)["files"] == [str(Path("new/a.svg"))]
    assert "<!-- $d$ -->" in Path("new/a.svg").read_text()
    assert command("plot out --out new/a.svg")[0] == 2
    assert command("plot out --kind neighbourhood --view 0 -1 0 --out new/a.svg --overwrite")[0] == 0
    assert "<!-- vacancy -->" in Path("new/a.svg").read_text()
    assert as_json("plot out --kind displacements")["files"] == ["displacements.pdf", "displacements.png"]


def test_list(as_json, command):
    found = as_json("list")
    assert tuple(model["name"] for model in found["models"]) == bundled_models()
    assert all(len(crystal(host["name"])) for host in found["hosts"])
    sites = as_json("list sites m-ZrO2")["sites"]
    assert [(site["label"], site["coordination"]) for site in sites] == [("Zr1", 7), ("O1", 3), ("O2", 4)]
    assert re.search(r"O2 +O +8 +4 +e +4", command("list m-ZrO2")[1])
    (void,) = as_json("list voids MgO")["voids"]
    assert np.mod(void["position"], 0.5) == pytest.approx([0.25] * 3)
    assert command("list sites")[0] == command("list hosts and models")[0] == 2
