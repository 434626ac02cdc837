"""The bundled models: complete, cited, and right for the hosts that the manual names."""

import pytest
from ase.constraints import FixSymmetry

from relax import prepare_host, relax_host
from relax.potentials import bundled_models, load
from relax.structures import crystal


@pytest.mark.parametrize("name", bundled_models())
def test_cited_and_complete(name):
    model = load(name.upper())
    assert model.name == name
    assert len(model.source) > 15
    for cation in (symbol for symbol, charge in model.charges.items() if charge > 0):
        for anion in (symbol for symbol, charge in model.charges.items() if charge < 0):
            assert model.pairs[cation, anion](1.0)[1] < 0


@pytest.mark.filterwarnings("error::UserWarning")  # A change of phase or an instability.
@pytest.mark.parametrize(
    ("host", "name"),
    [
        ("c-ZrO2", "lewis1985"),
        ("MgO", "bush1994"),
        ("MgO", "pedone2006"),
        ("Al2O3", "pedone2006"),
        ("CeO2", "ceo2-shell"),
        ("CeO2", "balducci1997"),
        ("CeO2", "crg2014"),
        ("ThO2", "crg2014"),
        ("UO2", "crg2014"),
        ("CaF2", "caf2-rigid"),
        ("NaCl", "nacl-fumi-tosi"),
        ("Ar", "argon"),
    ],
)
def test_keeps_its_host_within_one_percent_of_experiment(host, name):
    atoms = crystal(host)
    assert (relax_host(atoms, load(name)).cell.volume / atoms.cell.volume) ** (1 / 3) == pytest.approx(
        1, abs=0.01
    )


def test_ceria_vanishes_at_its_cutoff():
    """The constant cancels the other terms there, which checks their transcription."""
    assert load("ceo2-shell").pairs["Ce", "O"](5.278)[0] == pytest.approx(0, abs=1e-4)


def test_ceria_with_cerium_3_has_the_dielectric_constants_of_its_paper():
    found = prepare_host(crystal("CeO2"), load("balducci1997")).properties
    assert found.static_dielectric[0, 0] == pytest.approx(9.81, abs=0.005)  # Table 2.
    assert found.high_frequency_dielectric[0, 0] == pytest.approx(3.6, abs=0.05)


def test_our_zirconia_is_stable_in_the_measured_tetragonal_cell():
    host = crystal("t-ZrO2")
    found = prepare_host(host, load("zro2-tetragonal")).properties
    assert found.stable
    assert found.space_group == "P4_2/nmc"
    assert found.cell == pytest.approx(host.cell.cellpar(), abs=0.002)


def test_dwivedis_zirconia_keeps_its_space_group_but_is_stable_only_under_pressure():
    host, model = crystal("t-ZrO2"), load("dwivedi1990")
    held = host.copy()
    held.set_constraint(FixSymmetry(held))
    with pytest.warns(UserWarning, match=r"unstable.*\(0.5, 0.5, 0\)"):
        found = prepare_host(held, model).properties
    assert found.space_group == "P4_2/nmc"
    assert found.cell == pytest.approx(host.cell.cellpar(), rel=0.01)
    assert not prepare_host(host, model, pressure=5).notes
