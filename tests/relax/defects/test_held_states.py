"""States that need not be minima: kept symmetry, fixed interstitials, and saddles."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT

from relax import (
    DefectResult,
    defect_cluster,
    frenkel_energy,
    migration,
    prepare_host,
    relax_defect,
    size_series,
)
from relax.potentials import load
from relax.structures import Interstitial, Vacancy, crystal


@pytest.fixture(scope="module")
def iron():
    if not (spec := find_spec("lammps")):
        pytest.skip("The potential comes with the lammps package.")
    folder = Path(spec.origin).parent / "share/lammps/potentials"
    return prepare_host(crystal("Fe"), load(folder / "Fe_mm.eam.fs"))


def relaxed(host, defect, **settings):
    result = relax_defect(host, defect, host.model, **settings)
    assert result.converged
    return result


def dumbbell(element, direction, half_length):
    """Two atoms on the site at the origin of a cubic cell, `half_length` edges from it."""
    end = half_length * np.array(direction) / np.linalg.norm(direction)
    return [Vacancy(0), Interstitial(element, end), Interstitial(element, -end)]


def magnesium_hop(position=(0, 0.25, 0.25), fixed=False):
    """An ion on its way from the site at the origin to that at (0, ½, ½)."""
    return [Vacancy(0), Vacancy(1), Interstitial("Mg", position, fixed=fixed)]


# LAMMPS (22 Jul 2025) in 250 sites, from symmetric starts. The modes are those of differences of its forces.
@pytest.mark.parametrize(
    ("direction", "energy", "modes"),
    [((1, 0, 0), 4.35637, 3), ((1, 1, 1), 4.04247, 5), ((1, 1, 0), 3.5500, 0)],
)
def test_dumbbells_in_iron(iron, direction, energy, modes):
    result = relaxed(iron, dumbbell("Fe", direction, 0.35), supercell=5, keep_symmetry=True)
    assert result.formation_energy() - sum(result.corrections.values()) == pytest.approx(energy, abs=5e-5)
    assert result.negative_modes == result.history[-1].negative_modes == modes
    assert result.verified == (modes == 0)


def test_a_saddle_is_usable_and_is_not_called_a_minimum(iron, tmp_path):
    result = relaxed(iron, dumbbell("Fe", (1, 0, 0), 0.35), supercell=5, keep_symmetry=True)
    vacancy = relaxed(iron, Vacancy(0), supercell=5)
    assert frenkel_energy(vacancy, result) == pytest.approx(
        vacancy.formation_energy() + result.formation_energy()
    )
    result.save(tmp_path / "result.json")
    stored = DefectResult.load(tmp_path / "result.json")
    assert "saddle with 3 negative modes" in repr(stored)
    assert "Verified minimum       no: saddle with 3 negative modes" in stored.summary()
    assert "Formation energy       4.3400" in stored.summary()
    assert relax_defect(**stored.inputs()).defect_energy == pytest.approx(result.defect_energy, abs=1e-8)


def test_the_symmetry_is_kept_while_a_supercell_grows(iron):
    defect = dumbbell("Fe", (1, 0, 0), 0.35)
    result = relaxed(iron, defect, supercell=3, tolerance=0.05, keep_symmetry=True, rattle=0.05)
    assert len(result.provenance["sizes"]["growth"]) >= 3
    assert result.negative_modes == 3
    assert result.formation_energy() == pytest.approx(
        4.340, abs=result.error
    )  # Supercells and clusters alike


def test_a_series_names_its_saddles(iron):
    series = size_series(
        iron, dumbbell("Fe", (1, 0, 0), 0.35), iron.model, supercell=[4, 5], keep_symmetry=True
    )
    assert series.summary().count("converged, saddle with 3 negative modes") == 2


def test_a_supercell_that_lacks_the_symmetry_says_so(iron):
    with pytest.warns(UserWarning, match="only 4 of the start's 12 symmetry operations"):
        relaxed(iron, dumbbell("Fe", (1, 1, 1), 0.35), supercell=(3, 3, 4), keep_symmetry=True)


def test_a_start_without_symmetry_says_so(iron):
    with pytest.warns(UserWarning, match="no symmetry to keep"):
        assert relaxed(iron, Interstitial("Fe", (0.45, 0.25, 0.1)), supercell=3, keep_symmetry=True).verified


def test_the_default_supercell_has_the_symmetry_and_typed_thirds_are_made_exact():
    host = bulk("Cu", "hcp", a=2.54, c=4.15)
    defect = Interstitial("Cu", (0.333, 0.667, 0))
    result = relax_defect(host, defect, EMT(), keep_symmetry=True)
    assert [note.kind for note in result.notes] == ["default supercell"]
    assert result.centres[0] == pytest.approx(result.atoms.positions[-1], abs=1e-6)
    assert result.negative_modes > 0


def test_the_modes_under_a_calculator_are_those_of_its_whole_hessian():
    result = relax_defect(
        crystal("Cu"), dumbbell("Cu", (1, 1, 1), 0.29), EMT(), supercell=2, keep_symmetry=True
    )
    atoms = result.atoms.copy()
    atoms.calc = EMT()
    forces = atoms.get_forces()
    assert np.abs(forces).max() < 1e-4
    hessian = []
    for step in 1e-6 * np.eye(forces.size):
        atoms.positions = result.atoms.positions + step.reshape(-1, 3)
        hessian.append((forces - atoms.get_forces()).ravel() / 1e-6)
    assert result.negative_modes == (np.linalg.eigvalsh(hessian) < -1e-3).sum() > 1


def test_three_ways_to_a_saddle_give_the_barrier_of_a_migration(shell_magnesia):
    host = shell_magnesia
    (hop,) = migration(host, Vacancy("Mg"), host.model, supercell=2, search=False, workers=1).hops
    vacancy = relaxed(host, Vacancy("Mg"), supercell=2)
    climbed = relaxed(host, magnesium_hop((0.02, 0.22, 0.2)), supercell=2, saddle=True)
    assert climbed.defect_energy - vacancy.defect_energy == pytest.approx(hop.barrier, abs=1e-4)
    assert (climbed.negative_modes, climbed.holding_force, climbed.verified) == (1, 0, False)
    assert climbed.inputs()["saddle"]
    # The ion passes beside the midpoint, so it must be free along x.
    held = relaxed(host, magnesium_hop((0.02, 0.25, 0.25), fixed=(False, True, True)), supercell=2)
    assert held.defect_energy - vacancy.defect_energy == pytest.approx(hop.barrier, abs=1e-4)


@pytest.mark.parametrize("fixed", [True, False])
def test_a_climb_stays_on_a_higher_saddle_that_its_ion_may_not_leave(shell_magnesia, fixed):
    defect, settings = magnesium_hop(fixed=fixed), {"supercell": 2, "keep_symmetry": not fixed}
    midpoint = relaxed(shell_magnesia, defect, **settings)
    with pytest.warns(UserWarning, match="no saddle with one negative mode"):
        climbed = relaxed(shell_magnesia, defect, saddle=True, **settings)
    assert climbed.negative_modes == midpoint.negative_modes == 2
    assert climbed.defect_energy == pytest.approx(midpoint.defect_energy, abs=1e-6)


def test_a_climb_leaves_the_crystal_alone_around_a_fixed_ion(magnesia):
    defect = magnesium_hop((0, 0.15, 0.15), fixed=True)
    with pytest.warns(UserWarning, match="cannot climb"):
        climbed = relaxed(magnesia, defect, supercell=2, saddle=True)
    assert climbed.defect_energy == pytest.approx(relaxed(magnesia, defect, supercell=2).defect_energy)
    assert "held by" in repr(climbed)


def test_a_cluster_keeps_its_symmetry_with_shells_in_whole_shells(shell_magnesia):
    symmetric = relaxed(shell_magnesia, magnesium_hop(), neighbours=21, keep_symmetry=True)
    assert len(symmetric.atoms) > 22
    fixed = relaxed(shell_magnesia, magnesium_hop(fixed=True), neighbours=len(symmetric.atoms) - 1)
    assert symmetric.defect_energy == pytest.approx(fixed.defect_energy, abs=1e-6)
    assert symmetric.negative_modes == fixed.negative_modes > 0
    assert symmetric.holding_force == fixed.holding_force == 0


def test_a_fixed_ion_off_a_stationary_point_has_one_energy_in_cells_and_clusters(iron, tmp_path):
    defect = [Vacancy(0), Vacancy(1), Interstitial("Fe", (0.1, 0.1, 0.1), fixed=True)]
    cluster = relaxed(iron, defect, radius=4.5)
    cell = relaxed(iron, defect, supercell=5, rattle=0.02)
    assert cell.displacements[-1] == pytest.approx(0, abs=1e-12)
    assert cell.displacements[:-1].mean(axis=0) == pytest.approx(0, abs=1e-9)  # The crystal has not slid.
    assert cell.corrections["images of the holding force"] < -0.003
    assert cell.defect_energy == pytest.approx(cluster.defect_energy, abs=0.0015)

    cell.save(tmp_path / "result.json")
    stored = DefectResult.load(tmp_path / "result.json")
    assert stored.inputs()["defect"] == defect
    assert stored.holding_force == cell.holding_force > 0.5
    assert not stored.verified
    assert "held by" in repr(stored)


def test_an_ion_is_held_only_along_its_axes(magnesia):
    defect = magnesium_hop((0.03, 0.2, 0.22), fixed=(False, True, False))
    result = relaxed(magnesia, defect, radius=3, embedding="frozen")
    x, y, z = np.abs(result.displacements[-1])
    assert y == 0
    assert min(x, z) > 0.01
    forces = defect_cluster(magnesia, defect, magnesia.model, radius=3, embedding="frozen").get_forces()
    assert (forces[-1] == 0).tolist() == [False, True, False]


def test_a_fixed_ion_may_keep_the_symmetry_too(magnesia):
    defect = magnesium_hop((0, 0.2, 0.2), fixed=(False, True, False))
    result = relaxed(magnesia, defect, supercell=2, keep_symmetry=True)
    assert result.displacements[-1] == pytest.approx(
        0, abs=1e-9
    )  # A mirror ties z to y, and another holds x.
    assert result.holding_force > 0.5


def test_a_fixed_molecule_is_held_by_every_atom():
    molecule = Atoms("H2", [(0, 0, 0), (0.8, 0.1, 0)])
    result = relax_defect(
        crystal("Cu"), Interstitial(molecule, (0.5, 0.5, 0.5), fixed=True), EMT(), supercell=2
    )
    assert result.converged
    assert not result.displacements[-2:].any()


@pytest.mark.parametrize("fixed", ["x", (True, False), (0.5, 0, 0), (2, 0, 0), None, ((1, 0), 0, 0)])
def test_wrong_flags_are_refused(fixed):
    with pytest.raises(ValueError, match="fixed must be True, False, or three"):
        Interstitial("O", (0, 0, 0), fixed=fixed)


def test_a_wrong_option_is_refused(magnesia):
    with pytest.raises(TypeError, match="keep_symmetry must be True or False, not 'no'"):
        relax_defect(magnesia, Vacancy("O"), magnesia.model, keep_symmetry="no")


def test_a_climb_needs_an_ion_to_start_from(magnesia):
    with pytest.raises(ValueError, match="starts from an added ion"):
        relax_defect(magnesia, Vacancy("O"), magnesia.model, saddle=True)


@pytest.mark.parametrize(("workflow", "settings"), [(migration, {}), (relax_defect, {"search": True})])
def test_what_cannot_hold_an_ion_refuses_it(magnesia, workflow, settings):
    held = Interstitial("Mg", (0.25, 0.25, 0.25), fixed=(True, False, False))
    with pytest.raises(ValueError, match="fixed"):
        workflow(magnesia, held, magnesia.model, **settings)


def test_a_run_that_is_cut_short_claims_no_count_of_modes(magnesia):
    with pytest.warns(UserWarning, match="did not converge"):
        result = relax_defect(magnesia, magnesium_hop(fixed=True), magnesia.model, supercell=2, steps=1)
    assert result.negative_modes is None
