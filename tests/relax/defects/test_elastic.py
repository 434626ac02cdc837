import numpy as np
import pytest
from ase.build import bulk

from relax import prepare_host, relax_defect
from relax._defects.embeddings import elastic_images, relaxation_volume
from relax.potentials import ForceField, Morse
from relax.structures import Substitution, Vacancy

ALLOY = ForceField(
    charges={"Mg": 0, "Ca": 0},
    pairs={
        ("Mg", "Mg"): Morse(0.2, 1.5, 3.2),
        ("Mg", "Ca"): Morse(0.2, 1.5, 3.6),
        ("Ca", "Ca"): Morse(0.2, 1.5, 4),
    },
    cutoff=5.0,
)


def test_a_centre_of_dilatation_in_an_isotropic_solid_has_its_closed_form():
    """Its strain has no trace, so only the fixed volume costs energy: P²/(2V(λ + 2μ)), in any cell."""
    lame, shear, cell = 0.7, 0.4, np.array([[11.0, 0, 0], [4, 17, 0], [-3, 2, 9]])
    elastic = np.diag([2 * shear] * 3 + [shear] * 3)
    elastic[:3, :3] += lame
    expected = 5**2 / (2 * np.linalg.det(cell) * (lame + 2 * shear))
    assert elastic_images(cell, 5 * np.eye(3), elastic) == pytest.approx(expected, rel=2e-4)
    assert relaxation_volume(5 * np.eye(3), elastic) == pytest.approx(5 / (lame + 2 * shear / 3))


def test_small_hexagonal_cells_of_any_shape_give_the_limit_of_large_ones():
    """The defect is a pair that leans out of the basal plane, so its dipole has shear components."""
    host = prepare_host(bulk("Mg"), ALLOY)
    pair = [Substitution(0, "Ca"), Substitution(1, "Ca")]
    large, larger = (relax_defect(host, pair, ALLOY, supercell=(3 * n, 3 * n, 2 * n)) for n in (5, 7))
    limit = (343 * larger.uncorrected_energy - 125 * large.uncorrected_energy) / 218  # Linear in 1/N.
    assert larger.defect_energy == pytest.approx(limit, abs=1e-4)
    for repeats in (6, 6, 4), [[6, 0, 1], [3, 7, 0], [0, 1, 4]]:
        result = relax_defect(host, pair, ALLOY, supercell=repeats)
        assert abs(result.defect_energy - limit) < abs(result.uncorrected_energy - limit) / 8
        assert result.unrelaxed_energy == pytest.approx(larger.unrelaxed_energy, abs=1e-9)


def test_a_charged_cell_has_a_dipole_that_converges_and_no_elastic_correction(magnesia):
    """The bare stresses of these two cells differ by 0.7 eV, through the images of the charge."""
    small, large = (relax_defect(magnesia, Vacancy("O"), magnesia.model, supercell=n) for n in (3, 4))
    assert small.elastic_dipole == pytest.approx(large.elastic_dipole, abs=0.03)
    assert large.corrections == pytest.approx(
        {"charged images": large.defect_energy - large.uncorrected_energy}
    )
    assert large.formation_energy({"O": -20.0}) == pytest.approx(large.defect_energy - 20)
