import sys
from pathlib import Path

import pytest

EMT = "--calculator ase.calculators.emt:EMT"


def test_every_command_takes_a_calculator(as_json):
    assert as_json(f"bulk Cu {EMT}")["cell"][0] == pytest.approx(3.589826, abs=1e-6)
    optimized = as_json(f"optimize Cu --cell {EMT} asap_cutoff=True")
    assert optimized["converged"] and optimized["provenance"]["model"]["parameters"] == {"asap_cutoff": True}
    defect = as_json(f"defect Cu --vacancy Cu --supercell 2 {EMT}")
    survey = as_json(f"survey Cu --no-search --no-interstitials --supercell 2 --workers 1 {EMT}")
    assert survey["entries"][0]["defect_energy"] == pytest.approx(defect["defect_energy"], abs=1e-9)


def test_a_function_in_the_current_folder_gets_literals_and_text(as_json, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "from ase.calculators.emt import EMT\ndef make(**given):\n    return EMT(**given)\n"
    Path("my_calculators.py").write_text(source)
    found = as_json("optimize Cu --calculator my_calculators:make kpts=[4,4,4] xc=PBE spin=false x=-1e-3")
    parameters = found["provenance"]["model"]["parameters"]
    assert [parameters[key] for key in ("kpts", "xc", "spin", "x")] == [[4, 4, 4], "PBE", False, -1e-3]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--calculator EMT", "needs module:name"),
        ("--calculator no_such_module:EMT", "No module named"),
        ("--calculator ase.calculators.emt:Emt", "no attribute"),
        ("--calculator ase:Atoms", "not an ASE calculator"),
        ("--calculator ase:Atoms colour=red", "cannot be made"),
        (f"{EMT} 3", "KEY=VALUE"),
        (f"{EMT} --model argon", "not allowed with"),
        (f"{EMT} --cutoff-mode shift", "belong to --model"),
        (f"{EMT} --charges Cu=1", "not neutral"),
        (f"{EMT} --neighbours 70", "needs a periodic cell"),
    ],
)
def test_a_wrong_calculator_is_bad_input(words, message, command):
    status, _, error = command(f"defect Cu --vacancy Cu {words}")
    assert status == 2 and message in error and not list(Path().iterdir())
