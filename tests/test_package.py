"""What the package promises as a whole."""

import ast
import importlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MODULES = ["relax", "relax.potentials", "relax.structures", "relax.report"]


def test_the_public_names_are_those_of_the_manual():
    table = (ROOT / "docs/interface.md").read_text(encoding="utf-8").split("## Stored formats")[0]
    documented = set(re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|[^|]*\|([^|]*)\|", table))))
    modules = map(importlib.import_module, MODULES)
    exported = {name for module in modules for name in module.__all__ if getattr(module, name)}
    assert exported - {"__version__"} == documented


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


@pytest.mark.parametrize("folder", ["potentials", "structures"])
def test_the_layers_keep_to_themselves(folder):
    banned = {"relax", "potentials", "structures"}
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level:
                assert node.level <= len(path.relative_to(ROOT / folder).parts), path
            elif isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                assert not banned & {name.split(".")[0] for name in names}, path
