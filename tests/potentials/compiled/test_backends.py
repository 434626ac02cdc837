"""The compiled loops against NumPy, and the choice between them."""

import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from ase import Atoms
from numpy.testing import assert_allclose

from relax import defect_cluster
from relax.potentials import ForceField, Morse, PairCalculator, UserFunction, load
from relax.potentials._interface import CellSurface, SiteSum
from relax.structures import Substitution, Vacancy, crystal

from ..systems import FORMS, RIGID, SHELL, magnesia

pytestmark = pytest.mark.skipif(find_spec("numba") is None, reason="numba is not installed.")


def pair_sums(calculator, atoms):
    _, evaluation = calculator.curvature_source(atoms).relaxed()
    return evaluation.contacts


def run_script(script, **variables):
    """In a new process, which has yet to choose its backend."""
    start = """
import sys, pytest
from tests.potentials.systems import RIGID, magnesia

def is_compiled_in_a_large_job():
    atoms = magnesia(RIGID, repeat=(9, 9, 9))
    atoms.get_forces()
    atoms.rattle()
    return atoms.calc.curvature_source(atoms).relaxed()[1].contacts[0].compiled
"""
    environment = {**os.environ, "MINIM_RELAX_BACKEND": "auto", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", start + script], check=True, env=environment | variables)


def assert_backends_agree(atoms, model, dense=True):
    results = []
    for name in ("numpy", "numba"):
        calculator = PairCalculator(model, backend=name)
        results.append(
            [
                calculator.get_potential_energy(atoms) / len(atoms),
                calculator.get_forces(atoms),
                calculator.curvature_source(atoms).hessian_operator()(np.cos(np.arange(3 * len(atoms)))),
                calculator.get_hessian(atoms) if dense else calculator.get_stress(atoms),
            ]
        )
        assert pair_sums(calculator, atoms)[0].compiled == (name == "numba")
    for first, second, tolerance in zip(*results, (1e-11, 1e-9, 1e-6, 1e-6), strict=True):
        assert_allclose(first, second, rtol=1e-10, atol=tolerance)


@pytest.mark.parametrize("mode", ["taper", "shift", "truncate"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form(form, mode):
    model = ForceField({"Mg": 1.2, "O": -1.2}, {("Mg", "O"): FORMS[form]}, cutoff=5.5, cutoff_mode=mode)
    assert_backends_agree(magnesia(model), model)
    # They must agree through the table, and not by falling back to NumPy.
    dimer = CellSurface(model, ["Mg", "O"], np.zeros((3, 3)), pbc=False, backend="numba")
    for r in np.geomspace(1.0, 63.0, 550):  # Closer than the narrowest bins.
        assert dimer.at(np.array([[0, 0, 0], [r, 0, 0]])).contacts[0].tables_hold


@pytest.mark.parametrize("pbc", [True, False])
def test_shells(pbc):
    assert_backends_agree(magnesia(SHELL, pbc=pbc), SHELL)


def test_a_mesh_and_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert_backends_agree(magnesia(RIGID, repeat=(8, 8, 9), vacancy=True), RIGID, dense=False)


@pytest.mark.parametrize("cutoff", [4.0, 3.3, 2.9999999, 5.123456789])
def test_a_cutoff_is_sharp_to_the_last_bit(cutoff):
    model = ForceField(
        {"Mg": 1, "O": -1}, {("Mg", "O"): Morse(1, 0.5, 2)}, cutoff=cutoff, cutoff_mode="truncate"
    )
    for direction in ([1, 0, 0], [0.6, 0.8, 0], np.array([2, 3, 6]) / 7):
        for r in cutoff + np.spacing(cutoff) * np.arange(-2, 3):
            assert_backends_agree(Atoms("MgO", [[0, 0, 0], r * np.array(direction)]), model)


@pytest.mark.parametrize("r", [0.1, 2.001])
def test_where_a_table_does_not_hold(r):
    kinked = UserFunction(
        lambda r: abs(r - 2.003) ** 3,
        lambda r: 3 * (r - 2.003) * abs(r - 2.003),
        lambda r: 6 * abs(r - 2.003),
    )
    model = ForceField({"Mg": 1, "O": -1}, {("Mg", "O"): kinked})
    assert_backends_agree(Atoms("MgO", [[0, 0, 0], [r, 0, 0]]), model)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("partners", ["free", "fixed"])
def test_runs_of_every_length(monkeypatch, partners, threads):
    """The loops take pairs in fours, and those with fixed partners by a loop of their own."""
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
    if partners == "free":
        atoms = magnesia(RIGID, pbc=False, repeat=(4, 4, 5))
    else:
        atoms = defect_cluster(crystal("MgO"), Vacancy("Mg"), RIGID, radius=12.7, embedding="frozen")
    elsewhere = atoms.copy()
    atoms.rattle(0.03)
    sums = []
    for name in ("numpy", "numba"):
        atoms.calc.set(backend=name)
        atoms.calc.get_forces(elsewhere)  # A cluster keeps its last evaluation.
        sums.append(pair_sums(atoms.calc, atoms)[-1])
    reference, compiled = sums
    assert len(compiled.pairs) > 200_000  # Enough to be shared among threads.
    assert compiled.tables_hold
    assert compiled.energy == pytest.approx(reference.energy, rel=1e-11)
    assert_allclose(compiled.gradient, reference.gradient, atol=1e-8)
    assert np.array_equal(compiled.closest, reference.closest)
    v = np.cos(atoms.positions)
    assert_allclose(compiled.operator()(v), reference.operator()(v), atol=1e-5)
    if partners == "free":
        assert_allclose(compiled.virial(), reference.virial(), rtol=1e-9, atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*splits a shell")
@pytest.mark.parametrize(
    ("host", "defect", "model", "embedding"),
    [
        ("m-ZrO2", Vacancy("O1"), "pedone2006", "frozen"),
        ("Al2O3", Substitution("Al", "Mg"), "pedone2006", "frozen"),
        ("CeO2", Vacancy("O"), "ceo2-shell", "frozen"),
        ("MgO", Vacancy("Mg"), "mgo-rigid", "mott-littleton"),
    ],
)
def test_embedded_clusters(host, defect, model, embedding):
    atoms = defect_cluster(crystal(host), defect, load(model), neighbours=14, embedding=embedding)
    calculator, start, results = atoms.calc, atoms.copy(), []
    atoms.rattle(0.03)
    with pytest.raises(ValueError, match="fixed accuracy"):
        calculator.set(accuracy=1e-12)
    for name in ("numpy", "numba"):
        calculator.set(backend=name)
        calculator.get_forces(start)
        product = calculator.curvature_source(atoms).hessian_operator()(np.cos(np.arange(3 * len(atoms))))
        results.append([atoms.get_potential_energy(), atoms.get_forces(), calculator.get_hessian(), product])
        for total in pair_sums(calculator, atoms):
            assert total.compiled == (name == "numba")
            moves = np.cos(total.x[: total.n_moving])
            assert_allclose(total.operator()(moves), SiteSum.operator(total)(moves), atol=1e-6)
    for first, second, tolerance in zip(*results, (1e-8, 1e-8, 1e-6, 1e-6), strict=True):
        assert_allclose(first, second, rtol=0, atol=tolerance)


def test_numba_that_is_switched_off_is_left_alone():
    run_script("assert not is_compiled_in_a_large_job()", NUMBA_DISABLE_JIT="1")


def test_a_fault_in_our_own_compiled_code_is_not_taken_for_a_missing_numba():
    run_script("""
import numba
sys.modules["llvmlite"] = None  # Only our loops import it from now on.
with pytest.raises(ImportError, match="llvmlite"):
    is_compiled_in_a_large_job()
""")


def test_numba_that_is_installed_but_does_not_load_is_reported(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs an older NumPy')")
    run_script(f"""
sys.path.insert(0, {str(tmp_path)!r})
with pytest.warns(RuntimeWarning, match="does not load.*an older NumPy"):
    assert not is_compiled_in_a_large_job()
""")


def test_the_environment_decides_in_place_of_auto(monkeypatch):
    for name in ("numpy", "numba"):
        monkeypatch.setenv("MINIM_RELAX_BACKEND", name)
        atoms = magnesia(RIGID)
        assert pair_sums(PairCalculator(RIGID), atoms)[0].compiled == (name == "numba")
        assert not pair_sums(PairCalculator(RIGID, backend="numpy"), atoms)[0].compiled
    monkeypatch.setenv("MINIM_RELAX_BACKEND", "gpu")
    with pytest.raises(ValueError, match="MINIM_RELAX_BACKEND must be 'auto', 'numpy' or 'numba'"):
        PairCalculator(RIGID)


def test_a_small_job_leaves_numba_alone_and_a_large_one_manages_without():
    run_script("""
atoms = magnesia(RIGID, repeat=(4, 4, 4))
atoms.calc.get_hessian(atoms)
assert "numba" not in sys.modules
sys.modules["numba"] = None
assert not is_compiled_in_a_large_job()
with pytest.raises(ValueError, match="install minim-relax.fast."):
    magnesia(RIGID, backend="numba")
""")


def test_a_pair_that_outruns_its_table():
    atoms = Atoms("MgO", [[0, 0, 0], [2, 0, 0]], calculator=PairCalculator(RIGID, backend="numba"))
    atoms.get_forces()
    atoms.positions[1, 0] = 5000
    assert atoms.get_potential_energy() == pytest.approx(-4 * 14.399645 / 5000, rel=1e-12)
