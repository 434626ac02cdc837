"""Two types of one element give what two elements with the same parameters give, in every workflow."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import ase.io
import numpy as np
import pytest
from ase.build import bulk

from relax import (
    MINIM,
    DefectResult,
    binding_energy,
    defect_cluster,
    frenkel_energy,
    properties,
    relax_defect,
    relax_host,
    schottky_energy,
    survey,
)
from relax._cli import main
from relax.potentials import Buckingham, ForceField, PairCalculator, Shell, load
from relax.report import plot_displacements, plot_neighbourhood
from relax.structures import (
    Interstitial,
    Substitution,
    Vacancy,
    crystal,
    ion_types,
    read_structure,
    set_ion_types,
    sites,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*splits a shell", "ignore:.*too far to be harmonic")

# A second cation of the host, and two dopants, once as types of Mg and O and once as elements.
TYPES, ELEMENTS = ("Mg_large", "Mg_1+", "O_1-"), ("Ca", "Li", "F")


def model_of(names):
    large, cation, anion = names
    repulsions = {"Mg": 1280, large: 1500, cation: 900}
    pairs = {(a, b): Buckingham(A, 0.3) for a, A in repulsions.items() for b in ("O", anion)}
    pairs |= dict.fromkeys([("O", "O"), ("O", anion), (anion, anion)], Buckingham(22764, 0.149, 20))
    charges = {"Mg": 2, large: 2, cation: 1, "O": -2, anion: -1}
    return ForceField(charges, pairs, {large: Shell(1.5, 300), anion: Shell(-2, 60)}, cutoff=5.5)


def host_of(names):
    """Rock salt with layers of two cations: only their types keep it from a smaller, cubic cell."""
    atoms = bulk("MgO", "rocksalt", a=4.25, cubic=True)
    masses = atoms.get_masses()
    set_ion_types(atoms, ["O" if a.symbol == "O" else names[0] if a.z > 1 else "Mg" for a in atoms])
    atoms.set_masses(masses)
    return atoms


def as_elements(text):
    for name, element in zip(TYPES, ELEMENTS, strict=True):
        text = text.replace(name, element)
    return text


def both(compute):
    return [compute(host_of(names), model_of(names), *names) for names in (TYPES, ELEMENTS)]


def test_the_calculator():
    def compute(atoms, model, large, cation, anion):
        set_ion_types(atoms, [cation, anion, *ion_types(atoms)[2:]])
        atoms.rattle(0.05, seed=1)
        atoms.calc = PairCalculator(model)
        return atoms.get_potential_energy(), atoms.get_forces(), atoms.get_stress(), atoms.calc.get_hessian()

    for one, other in zip(*both(compute), strict=True):
        assert one == pytest.approx(other, abs=1e-8)


def test_bulk_properties_and_sites():
    one, other = both(lambda atoms, model, *_: properties(relax_host(atoms, model), model))
    assert (one.space_group, one.formula) == ("P4/mmm", "Mg2O2")
    for name in ("lattice_energy", "elastic", "static_dielectric", "born_charges", "frequencies"):
        assert getattr(one, name) == pytest.approx(getattr(other, name), abs=1e-4)
    assert "Mg_large" in one.summary()
    one, other = both(lambda atoms, *_: [(site.ion_type, site.indices) for site in sites(atoms)])
    assert as_elements(repr(one)) == repr(other)


def test_mott_littleton():
    def compute(atoms, model, large, cation, anion):
        defect = [Substitution(large, cation), Substitution(1, anion)]
        return relax_defect(atoms, defect, model, radius=2.5, outer_radius=6.5).defect_energy

    one, other = both(compute)
    assert one == pytest.approx(other, abs=1e-6)


@pytest.mark.parametrize("size", [{"radius": 3.3, "embedding": "frozen"}, {"supercell": (2, 1, 1)}], ids=str)
def test_defects_and_their_balances(size):
    def compute(atoms, model, large, cation, anion):
        def run(*members):
            return relax_defect(atoms, list(members), model, **size)

        vacancies = [run(Vacancy(site)) for site in ("Mg", large, 1)]
        parts = Substitution(large, cation), Substitution(1, anion)
        pair, interstitial = run(*parts), run(Interstitial(large, (0.25, 0.25, 0.25)))
        with pytest.raises(ValueError, match="Frenkel pair"):
            frenkel_energy(vacancies[0], interstitial)
        with pytest.raises(ValueError, match="one vacancy each"):
            schottky_energy(vacancies[1:])
        with pytest.raises(ValueError, match="do not add up"):
            binding_energy(vacancies[0], vacancies[1:2])
        return [
            *(result.defect_energy for result in (*vacancies, pair)),
            frenkel_energy(vacancies[1], interstitial),
            schottky_energy(vacancies),
            vacancies[0].charge - pair.charge,
        ]

    one, other = both(compute)
    assert one == pytest.approx(other, abs=1e-6)
    assert abs(one[0] - one[1]) > 0.1


def test_a_survey():
    def compute(atoms, model, large, cation, anion):
        settings = {"radius": 2.5, "embedding": "frozen", "executor": pool, "interstitials": False}
        paired = [f"{name} on {sites(atoms)[0].label}" for name in (large, cation)]
        return survey(
            atoms, model, search=False, dopants=[large, cation], pair_distance=3.1, paired=paired, **settings
        )

    with ThreadPoolExecutor(1) as pool:
        one, other = both(compute)
    rows = [
        sorted((round(e.defect_energy, 5), sorted(as_elements(e.composition).split())) for e in found.entries)
        for found in (one, other)
    ]
    assert rows[0] == rows[1]
    assert one.schottky == pytest.approx(other.schottky, abs=1e-6)
    assert len(one.pairs) == 3


def test_the_remembered_host_and_the_calculator_see_a_change_of_type():
    atoms, model = host_of(TYPES), model_of(TYPES)
    atoms.calc = PairCalculator(model)

    def energies():
        result = relax_defect(atoms, Vacancy(1), model, radius=2.5, embedding="frozen")
        return np.array([result.defect_energy, atoms.get_potential_energy()])

    before = energies()
    atoms.arrays["ion_types"][atoms.symbols == "Mg"] = "Mg_large"
    assert np.abs(energies() - before).min() > 0.1


def test_an_optimizer_sees_a_change_of_type_and_its_trajectory_keeps_the_types(tmp_path):
    atoms, model = host_of(TYPES), model_of(TYPES)
    atoms.calc = PairCalculator(model)
    with MINIM(atoms, logfile=None, trajectory=tmp_path / "run.traj") as optimizer:
        assert optimizer.run(fmax=1e-5)
        atoms.arrays["ion_types"][0] = "Mg_large"
        assert optimizer.run(fmax=1e-5)
        assert optimizer.history[-1].energy == pytest.approx(atoms.get_potential_energy(), abs=1e-9)
        atoms.rattle(0.02)
        assert optimizer.run(fmax=1e-5)
    assert not atoms.info
    assert ion_types(read_structure(tmp_path / "run.traj")) == ion_types(atoms)
    frame = ase.io.read(tmp_path / "run.traj")
    assert PairCalculator(model).get_potential_energy(frame) == pytest.approx(atoms.get_potential_energy())


def test_results_trajectories_and_figures_keep_the_types(tmp_path):
    host, model, defect = host_of(TYPES), model_of(TYPES), Substitution("Mg", "Mg_1+")
    result = relax_defect(
        host, defect, model, radius=3.3, embedding="frozen", trajectory=tmp_path / "run.traj"
    )
    result.save(tmp_path / "result.json")
    again = DefectResult.load(tmp_path / "result.json")
    types = ion_types(result.atoms)
    assert set(types) == {"Mg", "Mg_large", "Mg_1+", "O"}
    assert ion_types(again.atoms) == ion_types(read_structure(tmp_path / "run.traj")) == types
    assert relax_defect(**again.inputs()).defect_energy == pytest.approx(result.defect_energy, abs=1e-8)
    for plot in (plot_displacements, plot_neighbourhood):
        assert {"Mg", "Mg_large", "Mg⁺", "O"} <= {
            text.get_text() for text in plot(again).legends[0].get_texts()
        }
    cluster = defect_cluster(host, defect, model, radius=3.3, embedding="frozen")
    assert cluster.get_potential_energy() > result.defect_energy
    cluster.arrays["ion_types"][-1] = "Mg"
    with pytest.raises(ValueError, match="its own ions only"):
        cluster.get_potential_energy()


def test_a_host_takes_the_names_of_the_model():
    """The host spells oxidation states, the model has GULP's labels, and the defect uses either."""
    host = crystal("MgO")
    set_ion_types(host, [{"Mg": "Mg_2+", "O": "O_2-"}[symbol] for symbol in host.symbols])
    model = ForceField.from_dict(
        json.loads(re.sub(r'"Mg"', '"Mg1"', json.dumps(load("mgo-rigid").to_dict())))
    )
    settings = {"radius": 2.5, "embedding": "frozen"}
    expected = relax_defect(crystal("MgO"), Vacancy("Mg"), load("mgo-rigid"), **settings).defect_energy
    for site in ("Mg", "Mg_2+", "Mg1"):
        result = relax_defect(host, Vacancy(site), model, **settings)
        assert (result.defect_energy, result.removed) == (pytest.approx(expected), ("Mg1",))
    assert ion_types(relax_host(host, model)) == ion_types(host)
    with pytest.raises(ValueError, match=r"no ion type Mg_1\+; for Mg it has Mg1 \(charge \+2\)"):
        relax_defect(host, Substitution("Mg", "Mg_1+"), model, **settings)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    host, model = host_of(TYPES), model_of(TYPES)
    host.write("host.extxyz")
    model.save("model.toml")
    line = "defect host.extxyz --model model.toml --substitution Mg_large Mg_1+ --supercell 1 --out run"
    assert main(line.split()) == 0
    expected = relax_defect(host, Substitution("Mg_large", "Mg_1+"), model, supercell=1)
    assert DefectResult.load("run/result.json").defect_energy == pytest.approx(expected.defect_energy)
    for suffix in ("cif", "extxyz"):
        assert ion_types(read_structure(f"run/relaxed.{suffix}")) == ion_types(expected.atoms)
    capsys.readouterr()
    assert main(["list", "sites", "host.extxyz"]) == 0
    assert "Mg_large" in capsys.readouterr().out
