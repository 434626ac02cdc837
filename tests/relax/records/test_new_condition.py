"""A condition that is added to the one record reaches every workflow, the command and the stored files."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from relax import relax_defect
from relax.potentials import load
from relax.structures import Vacancy, crystal
from tests.release.interface import SAMPLES

ROOT = Path(__file__).parents[3]
LAST_FIELD = "    fixed_cell: bool ="
NEW_FIELD = '    temperature: float = _condition(0.0, "in K", "at {:g} K")\n'

PROGRAM = """
import inspect, json, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import pytest
import relax
from relax import *
from relax._cli import main
from relax.potentials import load
from relax.structures import Vacancy, crystal

warnings.simplefilter("ignore")
for workflow in (relax_host, prepare_host, relax_defect, defect_cluster, size_series, survey, migration):
    assert "temperature" in inspect.signature(workflow).parameters, workflow

host, model = crystal("Ar"), load("argon")
warm = relax_defect(host, Vacancy(0), model, supercell=2, temperature=50)
warm.save("warm.json")
assert DefectResult.load("warm.json").inputs()["temperature"] == 50 and "at 50 K" in warm.summary()
with pytest.raises(ValueError, match="at 50 K and at 0 GPa"):
    binding_energy(warm, [relax_defect(host, Vacancy(0), model, supercell=2)])

options = {"interstitials": False, "supercell": 2, "out": "survey", "executor": ThreadPoolExecutor(1)}
assert survey(host, model, search=False, temperature=50, **options).inputs["temperature"] == 50
with pytest.raises(FileExistsError, match="different temperature"):
    survey(host, model, temperature=60, **options)

assert main(["defect", "Ar", "--model", "argon", "--vacancy", "0", "--supercell", "2", "--temperature", "50",
             "--out", "job"]) == 0
assert DefectResult.load("job/result.json").provenance["settings"]["temperature"] == 50
assert DefectResult.load(sys.argv[1]).inputs()["temperature"] == 0
"""


def test_one_new_field_is_enough(tmp_path):
    package = shutil.copytree(ROOT / "relax", tmp_path / "relax")
    for name in ("potentials", "structures"):
        shutil.copytree(ROOT / name, package / name)
    record = package / "_records/conditions.py"
    source = record.read_text(encoding="utf-8")
    record.write_text(source.replace(LAST_FIELD, NEW_FIELD + LAST_FIELD), encoding="utf-8")
    command = [sys.executable, "-c", PROGRAM, SAMPLES / "1/result.json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_mistyped_keyword_is_named():
    with pytest.raises(TypeError, match="unexpected keyword argument 'neighbors'"):
        relax_defect(crystal("Ar"), Vacancy(0), load("argon"), neighbors=12)
