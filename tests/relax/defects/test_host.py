import pickle
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.constraints import FixAtoms, FixSymmetry

from relax import prepare_host, relax_defect, relax_host
from relax._hosts.host import host_for
from relax.potentials import Buckingham, ForceField, load
from relax.structures import Interstitial, Substitution, Vacancy, crystal


def test_zirconia_relaxes_to_the_structure_from_lammps():
    """LAMMPS 22 Jul 2025, with the potential of Pedone et al. shifted at 10 Å."""
    given = crystal("m-ZrO2")
    before = given.copy()
    atoms = relax_host(given, load("pedone2006"))
    assert atoms.cell.lengths() == pytest.approx([5.20729, 5.21395, 5.27963], abs=1e-4)
    assert atoms.cell.angles() == pytest.approx([90, 99.024, 90], abs=0.002)
    assert atoms.get_potential_energy() / 4 == pytest.approx(-46.475897, abs=1e-5)
    sites = [(0.27775, 0.03157, 0.20068), (0.07900, 0.33922, 0.33400), (0.44676, 0.75796, 0.48308)]
    assert atoms.get_scaled_positions()[::4] == pytest.approx(np.array(sites), abs=2e-5)
    assert given == before
    assert given.calc is None


@pytest.mark.parametrize(("a", "rho", "group"), [(1453.8, 0.35, "Fm-3m"), (985.869, 0.376, "Pbcn")])
def test_a_change_of_phase_is_reported(a, rho, group):
    pairs = {("Zr", "O"): Buckingham(a, rho), ("O", "O"): Buckingham(22764, 0.149, 27.88)}
    with pytest.warns(UserWarning, match=f"changes phase.*P2_1/c to {group}"):
        relax_host(crystal("m-ZrO2"), ForceField(charges={"Zr": 4, "O": -2}, pairs=pairs))


def test_a_host_that_is_unstable_only_in_a_larger_cell_is_reported():
    atoms, model = bulk("Ar", "sc", a=3.7), load("argon")
    atoms.set_constraint(FixSymmetry(atoms))
    with pytest.warns(UserWarning, match="unstable.*phonon at k"):
        host = prepare_host(atoms, model)
    with pytest.raises(ValueError, match=r"unstable.*no harmonic response"):
        relax_defect(host, Vacancy(0), model)
    with pytest.warns(UserWarning, match="unstable"):
        result = relax_defect(host, Vacancy(0), model, neighbours=6, embedding="frozen")
    assert "unstable" in result.summary()


def test_constraints_may_not_hold_a_host_away_from_equilibrium():
    atoms = crystal("m-ZrO2")
    atoms.set_constraint(FixAtoms(range(4)))
    with pytest.raises(ValueError, match="constraints keep it from relaxing"):
        relax_host(atoms, load("pedone2006"))


def test_the_remembered_host_follows_the_model_and_the_structure():
    def energy(atoms, model):
        return relax_defect(atoms, Vacancy(0), load(model), neighbours=6, embedding="frozen").defect_energy

    atoms = crystal("MgO")
    first = energy(atoms, "mgo-rigid")
    assert abs(energy(atoms, "mgo-rigid-gulp") - first) > 0.1
    atoms.numbers = atoms.numbers[::-1]
    assert abs(energy(atoms, "mgo-rigid") - first) > 0.1


def test_a_host_must_be_neutral():
    with pytest.raises(ValueError, match=r"not neutral.*\+2 e"):
        relax_host(crystal("MgO")[:-1], load("mgo-rigid"))


def test_charges_may_be_rounded_to_six_decimals():
    host, exact = crystal("MgO"), load("mgo-rigid")
    rounded = relax_host(host, replace(exact, charges={"Mg": 2, "O": -2.000001}))
    assert rounded.cell.volume == pytest.approx(relax_host(host, exact).cell.volume, rel=1e-5)
    with pytest.raises(ValueError, match="not neutral"):
        relax_host(host, replace(exact, charges={"Mg": 2, "O": -2.0001}))


@pytest.mark.parametrize(
    ("defect", "settings", "message"),
    [
        (Substitution("Mg", "Pu"), {}, "no parameters for Pu"),
        (Interstitial("O", (0, 0, 0)), {}, "coincident"),
        (Vacancy("Mg"), {"neighbours": 0}, "neighbours must be positive"),
        (Vacancy("Mg"), {"neighbours": 6, "radius": 3}, "not neighbours and radius"),
        (Vacancy("Mg"), {"supercell": 2, "embedding": "frozen"}, "no embedding"),
        (Vacancy("Mg"), {"supercell": 2, "embedding": "rigid"}, "no embedding 'rigid'"),
        (Vacancy("Mg"), {"embedding": "rigid"}, "no embedding 'rigid'"),
        (Vacancy("Mg"), {"outer_radius": 3}, "outer_radius must be at least"),
        (Vacancy("Mg"), {"outer_radius": 300}, "GB of memory"),
        (Vacancy("Mg"), {"radius": 70}, "GB of memory"),
        (Vacancy("Mg"), {"fmax": float("nan")}, "fmax must be"),
        (Vacancy("Mg"), {"fmax": float("inf")}, "must be finite"),
        (Vacancy("Mg"), {"rattle": -1}, "rattle must be"),
    ],
)
def test_bad_requests_are_refused_by_name(magnesia, defect, settings, message, monkeypatch):
    # A radius of 70 Å takes 9 GB or more, which a larger machine has.
    monkeypatch.setattr("relax._base.memory.memory_limit", lambda: 4e9)
    with pytest.raises(ValueError, match=message):
        relax_defect(magnesia, defect, magnesia.model, **settings)


def test_a_prepared_host_keeps_to_its_model(magnesia):
    with pytest.raises(ValueError, match="another model"):
        relax_defect(magnesia, Vacancy("Mg"), load("mgo-shell"))


def test_a_host_computes_only_what_is_asked_of_it():
    prepared = prepare_host(crystal("MgO"), load("mgo-shell"))
    given_cell = host_for(prepared, prepared.model).crystal

    def computed(crystal):
        return vars(crystal).keys() & {"instabilities", "static_dielectric", "piezoelectric", "properties"}

    assert computed(given_cell.primitive) == {"instabilities"}
    relax_defect(prepared, Vacancy("O"), prepared.model, neighbours=6, embedding="frozen")
    assert computed(given_cell.primitive) == {"instabilities", "static_dielectric"}  # For the provenance.
    assert not computed(given_cell)
    assert prepared.properties is prepared.properties
    assert {name for name in dir(prepared) if name[0] != "_"} == {"atoms", "model", "notes", "properties"}


def test_a_prepared_host_can_be_sent_to_another_process(argon):
    sent = pickle.loads(pickle.dumps(argon))
    here, there = (relax_defect(host, Vacancy(0), argon.model, supercell=2) for host in (argon, sent))
    assert there.defect_energy == pytest.approx(here.defect_energy, abs=1e-12)


def test_a_prepared_host_and_its_properties_print_briefly(magnesia):
    assert repr(magnesia) == "<PreparedHost Mg4O4 under mgo-rigid at 0 GPa>"
    bulk = magnesia.properties
    assert (
        repr(bulk)
        == f"<Properties of MgO, Fm-3m, under mgo-rigid: {bulk.lattice_energy:.3f} eV per MgO, stable>"
    )
    assert f"{bulk.bulk_modulus:.2f} GPa</td>" in bulk._repr_html_().replace("  ", "").replace(" <", "<")
