"""Tables with round-off, beside LAMMPS 22 Jul 2025. `python -m benchmarks.tables` checks them all."""

import numpy as np
import pytest
from ase.build import bulk
from numpy.testing import assert_allclose

from relax import migration, prepare_host, relax_defect
from relax.potentials import PairCalculator, load
from relax.potentials._interface import CellSurface
from relax.structures import Vacancy, crystal

from ..formats.tabulated import FILES, alloy
from .test_embedded_atom import dumbbell, published


def rattled(symbol):
    atoms = bulk(symbol) * 3
    atoms.positions += 0.1 * np.sin(np.arange(3.0 * len(atoms)) ** 2).reshape(-1, 3)
    return atoms


def elastic_constants(symbol, model):
    return prepare_host(bulk(symbol), model).properties.elastic[[0, 0, 3], [0, 1, 3]]


# C11, C12 and C44 are differences of LAMMPS's stress over strains of ±0.3%, or ±1% for the very noisy CoAl.
# Their tolerance in GPa is about how much they change with that strain. The energy is that of `rattled`.
@pytest.mark.parametrize(
    ("file", "symbol", "elastic", "tolerance", "energy", "noise"),
    [
        ("Al_mm.eam.fs", "Al", (110.205, 61.371, 32.549), 0.1, -91.21459382, 1e-7),
        ("Zr_mm.eam.fs", "Zr", (141.612, 74.335, 43.930), 0.2, -356.09018759, 1e-7),
        ("CuTa.eam.alloy", "Ta", (261.999, 157.230, 81.953), 0.8, -216.64148089, 1e-6),
        ("CoAl.eam.alloy", "Al", (107.793, 65.059, 32.748), 1.0, -90.10977805, 3e-5),
    ],
)
def test_elastic_constants_and_energies(file, symbol, elastic, tolerance, energy, noise):
    model = published(file)
    assert_allclose(elastic_constants(symbol, model), elastic, atol=tolerance)
    assert PairCalculator(model).get_potential_energy(rattled(symbol)) == pytest.approx(energy, abs=noise)


def test_the_fingerprint_is_that_of_the_files_values():
    model = published("Al_mm.eam.fs")
    PairCalculator(model).get_potential_energy(bulk("Al"))
    assert model.fingerprint == "95e1d3f8833fb606"  # Smoothing a table must not change it, on any machine.


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_forces_and_hessians_are_derivatives_of_the_energy(backend):
    pytest.importorskip(backend)
    atoms, step = rattled("Al"), 1e-5  # Å, far below the table's own step.
    surface = CellSurface(published("CoAl.eam.alloy"), list(atoms.symbols), atoms.cell, True, backend=backend)
    direction = np.cos(np.arange(3.0 * len(atoms))).reshape(-1, 3)
    behind, here, ahead = (surface.at(atoms.positions + k * step * direction) for k in (-1, 0, 1))
    slope = (ahead.energy - behind.energy) / (2 * step)
    assert np.vdot(here.gradient, direction) == pytest.approx(slope, abs=1e-7)
    change = (ahead.gradient - behind.gradient).ravel() / (2 * step)
    assert_allclose(here.operator()(direction.ravel()), change, atol=1e-4)


# Differences of LAMMPS's forces over 0.005 to 0.03 Å give 1.46 to 1.56 THz, and 1.36 to 1.43 THz.
@pytest.mark.parametrize(("cells", "frequency"), [(3, 1.51), (4, 1.39)])
def test_attempt_frequency_in_aluminium(cells, frequency):
    paths = migration(
        crystal("Al"), Vacancy(0), published("Al_mm.eam.fs"), supercell=cells, search=False, workers=1
    )
    assert paths.hops[0].attempt_frequency == pytest.approx(frequency, abs=0.06)


def test_newtons_method_is_quick_in_a_noisy_table():
    model = published("CoAl.eam.alloy")
    host = prepare_host(crystal("Al"), model)
    for defect in (Vacancy(0), dumbbell("Al", 0.3, 0, 0)):
        result = relax_defect(host, defect, model, radius=6.5)
        assert result.converged
        assert result.force_calls <= 12  # With the noise left in, the dumbbell takes 32.


def test_an_overridden_file_lends_its_cutoff_but_not_its_grid(tmp_path):
    for name, grid in (("first", "60 0.13 50 0.12 5.8"), ("second", "60 0.1 50 0.1 3.3")):
        (tmp_path / f"{name}.eam").write_text(FILES["Cu.eam"].replace("60 0.1 50 0.1 4.6", grid))
    script = tmp_path / "model.lmp"
    script.write_text("units metal\npair_style eam\npair_coeff 1 1 first.eam\npair_coeff 1 1 second.eam\n")
    atoms = alloy()
    atoms.symbols[:] = "Cu"
    # Without the first file, LAMMPS gives −16.2117003.
    assert PairCalculator(load(script)).get_potential_energy(atoms) == pytest.approx(-17.0251453, abs=1e-7)


def test_a_frequency_that_changes_with_the_size_is_called_unknown():
    """Differences of LAMMPS's forces give vanadium's vacancy 4e-4 THz in 4³ cells, and 4e-5 in 5³."""
    with pytest.warns(UserWarning, match="attempt frequency changes .*-fold from"):
        paths = migration(crystal("V"), Vacancy(0), published("VFe_mm.eam.fs"), search=False, workers=1)
    assert paths.hops[0].error < 0.02 and f"{paths.hops[0].attempt_frequency:.2g}" in paths.summary()
