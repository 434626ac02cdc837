"""Embedded atoms beside LAMMPS and GULP, on both backends, and at the end of a table."""

import pickle
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from numpy.testing import assert_allclose

from relax import MINIM, prepare_host, relax_defect
from relax.potentials import (
    CollapseError,
    Density,
    EmbeddingEnergy,
    ForceField,
    ForceFieldWarning,
    InversePower,
    PairCalculator,
    PowerLaw,
    Tabulated,
    load,
)
from relax.potentials._interface import CellSurface
from relax.structures import Interstitial, Vacancy, crystal

from ..formats.tabulated import FILES, alloy


def published(name):
    """A potential that comes with the lammps package."""
    if not (spec := find_spec("lammps")):
        pytest.skip("The potential comes with the lammps package.")
    return load(Path(spec.origin).parent / "share" / "lammps" / "potentials" / name)


def sutton_chen(embedding=PowerLaw(-1, 0.5), cutoff=12, mode="truncate"):  # noqa: B008
    return ForceField(
        pairs={("Ni", "Ni"): InversePower(1303.09841, 9)},
        terms=[Density("Ni", InversePower(729.6928296, 6)), EmbeddingEnergy("Ni", embedding)],
        cutoff=cutoff,
        cutoff_mode=mode,
    )


def check_bulk(atoms, model, a, energy_per_atom, elastic, tolerance):
    host = prepare_host(atoms, model)
    relaxed = host.atoms.copy()
    relaxed.calc = PairCalculator(model)
    assert relaxed.cell[0, 0] == pytest.approx(a, abs=2e-6)
    assert relaxed.get_potential_energy() / len(relaxed) == pytest.approx(energy_per_atom, abs=2e-5)
    assert_allclose(host.properties.elastic[[0, 0, 3], [0, 1, 3]], elastic, rtol=tolerance)
    return host


def dumbbell(symbol, *offset):
    return [Vacancy(0), Interstitial(symbol, offset), Interstitial(symbol, tuple(-np.array(offset)))]


# From LAMMPS 22 Jul 2025, with differences of its stress over strains of ±1e-6 in copper. Iron's table has
# round-off that such small strains magnify, so its strains are ±0.3%.
@pytest.mark.parametrize(
    ("file", "a", "e0", "elastic", "tolerance", "cells", "vacancy", "axis", "interstitial"),
    [
        (
            "Cu_mishin1.eam.alloy",
            3.614925,
            -3.540218,
            (169.878, 122.586, 76.206),
            2e-5,
            4,
            1.2735,
            (0.3, 0, 0),
            3.1228,
        ),
        (
            "Fe_mm.eam.fs",
            2.855325,
            -4.122435,
            (243.346, 144.994, 116.03),
            2e-4,
            5,
            1.7134,
            (0.26, 0.26, 0),
            3.5500,
        ),
    ],
)
def test_copper_and_iron(file, a, e0, elastic, tolerance, cells, vacancy, axis, interstitial):
    model, symbol = published(file), file[:2]
    host = check_bulk(bulk(symbol, cubic=True), model, a, e0, elastic, tolerance)
    for defect, gain, expected in ((Vacancy(0), -1, vacancy), (dumbbell(symbol, *axis), 1, interstitial)):
        result = relax_defect(host, defect, model, supercell=cells)
        assert result.converged
        assert result.uncorrected_energy - gain * e0 == pytest.approx(expected, abs=2e-4)
    embedded = relax_defect(host, Vacancy(0), model, radius=5)
    assert embedded.defect_energy + e0 == pytest.approx(vacancy, abs=3e-3)


def test_sutton_chen_nickel():
    """From the output of GULP 6.1's example 17."""
    check_bulk(
        bulk("Ni", cubic=True), sutton_chen(), 3.521030, -17.712812 / 4, (230.834, 177.137, 79.619), 1e-4
    )


def test_urania():
    """From LAMMPS 22 Jul 2025."""
    model = load("crg2014")
    host = check_bulk(crystal("UO2"), model, 5.453255, -40.680063 / 3, (406.28, 124.70, 63.90), 1e-4)
    result = relax_defect(host, Vacancy("O"), model, supercell=2)
    assert result.uncorrected_energy == pytest.approx(6.16261, abs=1e-4)
    with pytest.warns(ForceFieldWarning, match="no short-range term between Th and U"):
        PairCalculator(model).get_potential_energy(Atoms("UTh", [(0, 0, 0), (4, 0, 0)]))


@pytest.mark.parametrize(("pbc", "threads"), [(True, 1), (True, 3), (False, 1)])
@pytest.mark.parametrize("tabulated", [True, False])
def test_backends_agree(tmp_path, monkeypatch, tabulated, pbc, threads):
    pytest.importorskip("numba")
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
    (tmp_path / "x.eam.fs").write_text(FILES["CuNi.eam.fs"])
    atoms, model = alloy(), load(tmp_path / "x.eam.fs") if tabulated else sutton_chen(cutoff=6, mode="taper")
    if threads > 1:
        atoms *= 7  # Few pairs are not shared among threads.
        atoms.rattle(0.01)  # Copies lie whole steps of a table apart, where its curvature has two values.
    symbols = list(atoms.symbols) if tabulated else ["Ni"] * len(atoms)
    v = np.sin(np.arange(3.0 * len(atoms)))
    plain, fast = (
        CellSurface(model, symbols, atoms.cell, pbc, backend=backend).at(atoms.positions)
        for backend in ("numpy", "numba")
    )
    assert type(plain.parts[-1]) is not type(fast.parts[-1])
    cells = len(atoms) / len(alloy())
    assert fast.energy / cells == pytest.approx(plain.energy / cells, abs=1e-9)
    assert_allclose(fast.gradient, plain.gradient, atol=1e-8)
    assert_allclose(fast.virial() / cells, plain.virial() / cells, atol=1e-7)
    expected = plain.operator()(v) if threads > 1 else plain.hessian() @ v
    assert_allclose(fast.operator()(v), expected, atol=1e-5)


def test_a_lone_atom_and_coincident_ones():
    model = ForceField(terms=sutton_chen().terms)
    assert PairCalculator(pickle.loads(pickle.dumps(model))).get_potential_energy(Atoms("Ni")) == 0
    with pytest.raises(CollapseError, match="Ni 0 and Ni 1 are at the same place"):
        PairCalculator(model).get_potential_energy(Atoms("Ni2"))


def with_table_to(end):
    rho = np.linspace(1, end, 200)
    return sutton_chen(Tabulated(rho, -np.sqrt(rho)), cutoff=4.8, mode="taper")


def test_a_density_beyond_the_table_is_an_error_but_a_trial_step_is_not(monkeypatch):
    dimer = Atoms("Ni2", [(0, 0, 0), (2.0, 0, 0)], calculator=PairCalculator(with_table_to(8)))
    with pytest.raises(CollapseError, match=r"density at Ni 0 is 11.4.* 1 to 8 .* Ni 1, is 2.000 Å"):
        dimer.get_potential_energy()
    # The minimum has a density of 10.08, so a step towards it soon overshoots.
    extrapolations, at = [], CellSurface.at
    monkeypatch.setattr(CellSurface, "at", lambda *a: extrapolations.append(at(*a).out_of_range) or at(*a))
    dimer.positions[1, 0], dimer.calc = 2.6, PairCalculator(with_table_to(10.1))
    assert MINIM(dimer, logfile=None, maxstep=1.0).run(fmax=1e-5)
    assert any(extrapolations)


def test_a_defect_may_start_beyond_the_table_but_not_end_there():
    def relaxed(end):
        return relax_defect(
            bulk("Ni", cubic=True), Interstitial("Ni", (0.5, 0, 0)), with_table_to(end), supercell=3
        )

    assert relaxed(120).defect_energy == pytest.approx(relaxed(300).defect_energy, abs=1e-4)
    with pytest.warns(UserWarning, match="The density at Ni"):
        assert not relaxed(46).converged


def test_the_first_long_steps_of_an_interstitial_do_not_slow_the_last():
    """An L-BFGS that keeps its first steps takes 15 force calls to this energy."""
    model = published("Fe_mm.eam.fs")
    host, defect = prepare_host(crystal("Fe"), model), dumbbell("Fe", 0.3, 0.3, 0)
    result = relax_defect(host, defect, model, supercell=6, fmax=1e-5)
    assert result.defect_energy == pytest.approx(-0.597067645, abs=1e-8)
    assert result.force_calls < 0.85 * 15
