from types import SimpleNamespace

import numpy as np
import pytest
from ase.build import bulk

from relax import SizeSeries, prepare_host, size_series
from relax._defects.embeddings import image_energy
from relax.potentials import load
from relax.structures import Vacancy

from .helpers import DILUTE_LIMIT, ignore_split_shells, relaxed


@pytest.mark.parametrize(("cells", "unrelaxed", "final"), [(2, 12.44351, 8.24903), (3, 13.38545, 8.52444)])
def test_uncorrected_energies_match_lammps(zirconia, cells, unrelaxed, final):
    """LAMMPS 22 Jul 2025."""
    result = relaxed(zirconia, Vacancy("O1"), supercell=(cells,) * 3)
    assert result.uncorrected_energy == pytest.approx(final, abs=1e-4)
    assert result.uncorrected_energy - result.relaxation_energy == pytest.approx(unrelaxed, abs=1e-4)


def test_the_correction_gives_the_dilute_limit_in_any_shape_of_cell(zirconia):
    """Of 0.45 eV, the images of the defect's dipole and strain are left: 0.012 eV in 4³ cells.

    That rest depends on the shape, so the skewed cell of about the same size is allowed more.
    """
    for repeats, rest in [(4, 0.012), ([[3, 3, 0], [-3, 3, 0], [1, 0, 4]], 0.02)]:
        result = relaxed(zirconia, Vacancy("O1"), supercell=repeats, fmax=1e-3)
        assert result.defect_energy == pytest.approx(DILUTE_LIMIT, abs=rest)


def test_the_image_energy_of_a_cube_follows_its_madelung_constant():
    """2.837297 for a simple cubic lattice in a background; the medium stretches this box to a cube."""
    medium = SimpleNamespace(static_dielectric=np.diag([4.0, 9, 16]), piezoelectric=np.zeros((3, 6)))
    energy = image_energy(np.diag([20.0, 30, 40]), 1.0, medium)
    assert energy == pytest.approx(-14.399645 * 2.837297 / (2 * 10 * 24), rel=1e-6)


@ignore_split_shells
def test_a_piezoelectric_host_has_the_same_limit_as_with_the_embedding():
    """The clamped dielectric tensor alone would leave an error in 1/L, of 0.08 eV in this series."""
    host = prepare_host(bulk("ZnO", "wurtzite", a=3.25, c=5.2, u=0.38), load("pedone2006"))
    series = size_series(host, Vacancy("O"), host.model, supercell=[(6, 6, 4), (9, 9, 6)], fmax=1e-4)
    assert series.energy == pytest.approx(relaxed(host, Vacancy("O"), fmax=1e-4).defect_energy, abs=0.005)


@ignore_split_shells
@pytest.mark.parametrize(
    ("settings", "accuracy", "largest_error"),
    [
        # Both must beat the largest cell, which is 0.012 eV off.
        ({"supercell": [3, 2, 4]}, 0.005, 0.01),
        # Regions this small scatter by 0.01 eV, which the error has to show.
        ({"neighbours": [20, 40, 70]}, 0.005, 0.025),
        # 500 ions in a frozen crystal are 0.6 eV too high, and the error is half of the way to the limit.
        ({"neighbours": [70, 150, 300, 500], "embedding": "frozen"}, 0.12, 0.37),
    ],
)
def test_a_series_brackets_the_limit_with_its_error(zirconia, settings, accuracy, largest_error, tmp_path):
    series = size_series(zirconia, Vacancy("O1"), zirconia.model, fmax=1e-3, **settings)
    assert series.energy == pytest.approx(DILUTE_LIMIT, abs=accuracy)
    assert abs(series.energy - DILUTE_LIMIT) < series.error < largest_error
    assert series.fit(0.0) == series.energy
    assert list(series.abscissa) == sorted(series.abscissa, reverse=True)
    series.save(tmp_path / "series.json")
    assert SizeSeries.load(tmp_path / "series.json").to_dict() == series.to_dict()


def test_a_series_is_not_extrapolated_from_unconverged_runs(magnesia):
    with pytest.warns(UserWarning, match="did not converge"):
        series = size_series(
            magnesia, Vacancy("O"), magnesia.model, neighbours=[6, 18], embedding="frozen", steps=1
        )
    assert np.isnan([series.energy, series.error]).all()
    assert series.to_dict()["energy"] is None


@pytest.mark.parametrize(
    "sizes", [{}, {"neighbours": 70}, {"supercell": [2, (2, 2, 2)]}, {"radius": [5, -1]}]
)
def test_a_series_needs_two_good_sizes(magnesia, sizes):
    with pytest.raises(ValueError, match=r"list of sizes|two different sizes|positive"):
        size_series(magnesia, Vacancy("O"), magnesia.model, **sizes)
