"""What the package promises as a whole."""

import ast
import importlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import relax
from relax.potentials import load
from relax.structures import crystal

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        ("from relax import *; import relax.potentials, relax.structures", {"matplotlib", "numba", "dask"}),
        ("from relax import minimize; minimize(lambda x: x @ x, [1.0, 2.0])", {"ase"}),
    ],
)
def test_only_what_is_needed_is_imported(statement, absent):
    command = [sys.executable, "-c", f"import sys; {statement}; print(*sys.modules)"]
    loaded = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split()
    assert "relax._core" in loaded
    assert not absent & set(loaded)


def test_every_subpackage_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for folder in ("relax", "potentials", "structures")
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert {name.removeprefix("relax.") for name in found} == {
        name.removeprefix("relax.") for name in listed["packages"]
    }


@pytest.mark.parametrize("top", ["relax", "potentials", "structures"])
def test_each_folder_states_its_job_and_stays_small(top):
    for folder in {path.parent for path in (ROOT / top).rglob("*.py")}:
        assert (folder / "__init__.py").read_text(encoding="utf-8").startswith('"""'), folder
        assert len(list(folder.glob("*.py"))) <= 16, folder


def test_no_two_classes_share_a_name():
    paths = (path for top in ("relax", "potentials", "structures") for path in (ROOT / top).rglob("*.py"))
    names = Counter(
        name for path in paths for name in re.findall(r"(?m)^class (\w+)", path.read_text("utf-8"))
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_what_a_user_gets_back_has_a_public_type():
    samples = ROOT / "tests/release/samples/2"
    host = relax.prepare_host(crystal("Ar"), load("argon"))
    paths, found = (
        relax.MigrationResult.load(samples / "migration"),
        relax.SurveyResult.load(samples / "survey"),
    )
    hop = paths.hops[0]
    for value in host, host.properties, hop, hop.history[0], paths.sites[0], found.entries[0]:
        assert getattr(relax, type(value).__name__) is type(value)


@pytest.mark.parametrize("folder", ["benchmarks", "tests", "docs"])
def test_the_other_folders_of_a_checkout_are_not_part_of_the_package(folder):
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module(f"relax.{folder}")


# What is worth testing below the public names, with the modules through which a test may reach it.
SEAMS = {
    "plumbing": ["_base", "_base.codec", "_base.stored", "_base.crystals", "_jobs"],
    "the minimiser": ["_core", "_core.curvature", "_core.solvers", "_core.saddles", "_adapters.optimizer"],
    "terms and their sums": ["potentials._interface", "potentials._terms.coulomb"],
    "sites and regions": ["structures._interface", "_landscape.survey.split"],
    "engines": ["_hosts.host", "_hosts.engines.harmonic"],
    "embeddings": ["_defects.embeddings", "_defects.growth", "_defects.minimiser", "_records.options"],
    "the same structure": ["_defects.configuration", "_defects.description"],
    "the command": ["_cli", "_cli.parser", "_cli.gulp_job"],
}


def test_tests_reach_private_code_only_through_the_seams():
    used = set()
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and re.match(r"relax\b.*\._", node.module or ""):
                used.add(node.module.removeprefix("relax."))
                assert not any(name.name.startswith("_") for name in node.names), path
    assert used == {module for modules in SEAMS.values() for module in modules}
