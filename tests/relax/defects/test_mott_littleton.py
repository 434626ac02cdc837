import numpy as np
import pytest
from ase.build import bulk, make_supercell

from relax import binding_energy, relax_defect, size_series
from relax.potentials import load
from relax.structures import Interstitial, Substitution, Vacancy, crystal

from .helpers import DILUTE_LIMIT, ignore_split_shells, relaxed

pytestmark = ignore_split_shells


def test_seventy_ions_give_the_dilute_limit(zirconia):
    """The README claims 0.002 eV and 7 steps. LAMMPS 22 Jul 2025 gives 15.2693 ± 0.001 eV unrelaxed."""
    result = relaxed(zirconia, Vacancy("O1"), neighbours=70)
    assert result.defect_energy == pytest.approx(DILUTE_LIMIT, abs=0.002)
    assert result.unrelaxed_energy == pytest.approx(15.2693, abs=0.001)
    assert len(result.atoms) == 70
    assert len(result.history) - 1 <= 7
    assert result.history[-1].hessian_evaluations == 2
    assert result.verification == "exact"


@pytest.mark.parametrize(
    ("host", "defect", "cells", "tolerance"),
    [
        # 70 ions are 0.016 eV below this one's limit (docs/method/validation.md), these cells 0.005 above.
        ("zirconia", Interstitial("O", (0, 0, 0.5)), [4, 5], 0.022),
        # What that page shows for vacancies and substitutions in this host.
        ("zirconia", [Substitution("Zr", "Er"), Vacancy("O1"), Substitution("Zr", "Er")], [3, 4], 0.003),
        # A quarter of the error that so short a series estimates for itself.
        ("shell_magnesia", Substitution("Mg", "Li"), [3, 4], 0.01),
        # Without charges the series itself is good to 7e-6 eV.
        ("argon", Vacancy("Ar"), [4, 5], 1e-5),
    ],
)
def test_it_agrees_with_extrapolated_supercells(request, host, defect, cells, tolerance):
    host = request.getfixturevalue(host)
    limit = size_series(host, defect, host.model, supercell=cells, fmax=1e-4).energy
    assert relaxed(host, defect, fmax=1e-4).defect_energy == pytest.approx(limit, abs=tolerance)


def test_the_uranium_vacancy_approaches_gulp():
    """GULP 4.0.6 has 78.159 eV with 1,040 ions free.

    That holds the steps of pairs that cross the cutoff, which at that size are 0.026 eV. Supercells of 767
    and 2,591 ions, extrapolated in 1/N, give 78.095 without them.
    """
    result = relax_defect(crystal("UO2"), Vacancy("U"), load("uo2-shell"), radius=6, fmax=1e-3)
    assert result.converged
    assert result.defect_energy == pytest.approx(78.159 - 0.026, abs=0.06)
    assert result.defect_energy == pytest.approx(78.095, abs=0.01)


@pytest.mark.parametrize("settings", [{}, {"embedding": "frozen"}, {"supercell": 2}])
@pytest.mark.parametrize("host", ["zirconia", "shell_magnesia"])
@pytest.mark.parametrize("own", [False, True])
def test_without_a_defect_nothing_happens(request, host, own, settings):
    host = request.getfixturevalue(host)
    defect = Substitution(0, host.atoms.symbols[0]) if own else []
    result = relaxed(host, defect, **({} if "supercell" in settings else {"neighbours": 19}), **settings)
    assert result.defect_energy == pytest.approx(0, abs=1e-6)
    assert np.abs(result.displacements).max() < 1e-6


def test_the_cell_origin_and_orientation_do_not_matter(zirconia):
    other = make_supercell(crystal("m-ZrO2"), [[1, 2, 0], [0, 1, 0], [1, -1, 2]])
    other.translate((0.3, -1.7, 12.9))
    other.rotate(37, (1, 2, 3), rotate_cell=True)
    result = relax_defect(other[::-1], Vacancy("O2"), zirconia.model, neighbours=30)
    expected = relaxed(zirconia, Vacancy("O2"), neighbours=30)
    assert result.defect_energy == pytest.approx(expected.defect_energy, abs=1e-6)


def test_a_primitive_cell_gives_the_same_energy(magnesia):
    result = relax_defect(bulk("MgO", "rocksalt", a=4.3), Vacancy("O"), magnesia.model, neighbours=40)
    expected = relaxed(magnesia, Vacancy("O"), neighbours=40)
    assert result.defect_energy == pytest.approx(expected.defect_energy, abs=1e-5)


def test_the_default_outer_radius_is_large_enough(zirconia):
    default, wider = (relaxed(zirconia, Vacancy("O1"), neighbours=30, outer_radius=r) for r in (None, 11))
    assert wider.provenance["sizes"]["buffer_ions"] > 1.5 * default.provenance["sizes"]["buffer_ions"]
    # A quarter of the 0.002 eV that the README claims for the whole error.
    assert default.defect_energy == pytest.approx(wider.defect_energy, abs=5e-4)


def test_distant_defects_attract_through_the_dielectric(magnesia):
    settings = {"radius": 3.1, "fmax": 1e-4}
    pair = relaxed(magnesia, [Vacancy("Mg"), Vacancy("O", cell=(4, 2, 1))], **settings)
    parts = [relaxed(magnesia, Vacancy(site), **settings) for site in ("Mg", "O")]
    screened = magnesia.properties.static_dielectric[0, 0] * np.linalg.norm(np.subtract(*pair.centres))
    # 0.5% of the attraction, for the elastic interaction and the multipoles that Coulomb's law lacks.
    assert binding_energy(pair, parts) == pytest.approx(-4 * 14.399645 / screened, abs=2e-3)


def test_a_region_that_is_too_small_is_told(zirconia):
    with pytest.warns(UserWarning, match="too far to be harmonic"):
        result = relaxed(zirconia, Vacancy("O1"), neighbours=3, fmax=1e-3)
    assert "free more ions" in result.summary()
