from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator

from relax import defect_cluster, prepare_host, properties, relax_defect, relax_host, size_series
from relax._defects.embeddings import default_supercell
from relax.potentials import PairCalculator, load
from relax.structures import Substitution, Vacancy, crystal
from relax.structures._interface import supercell_matrix

from .imperfect import Wrapped


def disguised(model):
    """Our own model as a foreign calculator, whose analytic results are then the reference."""
    return SumCalculator([PairCalculator(model)])


def test_copper_has_its_reference_properties_from_a_few_calls_in_tiny_cells():
    calculator = Wrapped()
    host = prepare_host(crystal("Cu").repeat(2), calculator)
    assert len(calculator.seen) <= 16 and max(map(len, calculator.seen)) == 8
    assert host.atoms.cell.lengths() == pytest.approx([2 * 3.589826] * 3, abs=2e-6)
    found = properties(relax_host(crystal("Cu"), EMT), EMT)
    assert found.lattice_energy == pytest.approx(-0.0070365, abs=1e-7)
    assert found.elastic[[0, 0, 3], [0, 1, 3]] == pytest.approx([172.59, 115.43, 89.90], abs=0.01)
    assert found.stable and found.to_dict()["static_dielectric"] is None and "Born" not in found.summary()


@pytest.mark.parametrize("conditions", [{}, {"pressure": 3}, {"fixed_cell": True}], ids=str)
def test_a_hexagonal_host_with_internal_strain_is_as_with_analytic_derivatives(conditions):
    start = bulk("ZnO", "wurtzite", a=3.25, c=5.2, u=0.38).repeat((2, 1, 1))
    oxide = replace(load("pedone2006"), cutoff=6.0, cutoff_mode="taper")  # Smooth, for the differences.
    start.rotate(25, (1, 2, 3), rotate_cell=True)
    ours, theirs = (prepare_host(start, model, **conditions) for model in (oxide, disguised(oxide)))
    assert theirs.atoms.cell.array == pytest.approx(ours.atoms.cell.array, abs=1e-5)
    assert theirs.atoms.get_all_distances(mic=True) == pytest.approx(
        ours.atoms.get_all_distances(mic=True), abs=1e-5
    )
    assert theirs.properties.enthalpy == pytest.approx(ours.properties.enthalpy, abs=1e-8)
    assert theirs.properties.elastic == pytest.approx(ours.properties.elastic, abs=0.02)
    assert theirs.properties.frequencies == pytest.approx(ours.properties.frequencies, abs=0.2)
    expected, found = (
        relax_defect(host, Substitution("Zn", "Ca"), host.model, supercell=(1, 2, 1))
        for host in (ours, theirs)
    )
    assert found.defect_energy == pytest.approx(expected.defect_energy, abs=1e-4)
    assert found.elastic_dipole == pytest.approx(expected.elastic_dipole, abs=0.005)
    assert found.relaxation_volume == pytest.approx(expected.relaxation_volume, abs=0.01)


def test_a_host_that_is_unstable_under_strain_says_so():
    assert "eigenvalue" in properties(bulk("Cu", "sc", a=2.4), EMT()).instabilities[0]


def test_magnetic_moments_make_sites_unlike_and_reach_every_cell():
    atoms, calculator = crystal("Cu"), Wrapped()
    atoms.set_initial_magnetic_moments([1, -1, -1, 1])
    result = relax_defect(atoms, Substitution(0, "Au"), calculator, supercell=2)
    assert min(len(atoms) for atoms in calculator.seen if atoms.cell.volume < 100) == 2
    last = [atoms for atoms in calculator.seen if len(atoms) == 32][-1]
    assert sorted(last.get_initial_magnetic_moments()) == [-1] * 16 + [0] + [1] * 15
    assert list(result.inputs()["host"].get_initial_magnetic_moments()) == [1, -1, -1, 1]


@pytest.mark.parametrize(
    ("host", "count"),
    [(crystal("Cu"), 256), (bulk("Cu"), 256), (bulk("Fe"), 250), (crystal("Si"), 216), (crystal("Mg"), 180)],
)
def test_the_default_supercell_is_nearly_a_cube(host, count):
    host.rotate(40, (3, 1, 2), rotate_cell=True)
    matrix = supercell_matrix(default_supercell(host, 200))
    metric = matrix @ host.cell.array @ (matrix @ host.cell.array).T
    assert np.linalg.det(matrix) * len(host) == pytest.approx(count)
    assert metric / metric.diagonal().mean() == pytest.approx(np.eye(3), abs=0.08)


def test_clusters_and_wrong_models_are_refused_before_any_call():
    calculator, host = Wrapped(), crystal("Cu")
    for size in {"neighbours": 70}, {"radius": 5}, {"embedding": "mott-littleton"}:
        with pytest.raises(ValueError, match="needs a periodic cell"):
            relax_defect(host, Vacancy(0), calculator, **size)
    with pytest.raises(ValueError, match="needs a periodic cell"):
        size_series(host, Vacancy(0), calculator, neighbours=[12, 42])
    with pytest.raises(ValueError, match="needs a periodic cell"):
        defect_cluster(host, Vacancy(0), calculator)
    assert not calculator.seen
    with pytest.raises(TypeError, match="must return an ASE calculator"):
        relax_host(host, lambda: 3)


def test_our_own_calculator_keeps_its_charges():
    result = relax_defect(crystal("MgO"), Vacancy("O"), PairCalculator(load("mgo-rigid")), supercell=2)
    assert result.charge == 2 and list(result.corrections) == ["charged images"]
