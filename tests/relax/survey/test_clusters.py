"""Clusters of three or more defects, and the starts that a survey leaves out or adds."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest

from relax import relax_defect, survey
from relax.potentials import Buckingham, ForceField, Morse, load
from relax.structures import Substitution, Vacancy, crystal

from ...structures.helpers import redescribed
from .test_survey import MODEL, by_name, run

NEAREST_VACANCIES = {"interstitials": False, "pair_distance": 3.8, "radius": 3.8}


def of_size(result, size):
    return [entry for entry in result.entries if len(entry.parts) == size]


def sides(result, entry):
    """The distances between a cluster's members, the shortest first."""
    centres = result.results[entry.name].centres
    return sorted(np.linalg.norm(one - other) for one, other in combinations(centres, 2))


@pytest.mark.parametrize("host", [crystal("Ar"), redescribed(crystal("Ar"), 3)], ids=["cubic", "skewed"])
def test_fcc_has_four_trivacancies_and_the_tetrahedron_is_the_lowest_of_four(host):
    result, names = run(host, load("argon"), cluster_size=4, **NEAREST_VACANCIES)
    (pair,) = of_size(result, 2)
    trimers = of_size(result, 3)
    # Two bonds meet at 60°, 90°, 120° or 180°. No start is made twice.
    longest = sorted(sides(result, entry)[-1] / pair.separation for entry in trimers)
    assert longest == pytest.approx(np.sqrt([1, 2, 3, 4]))
    assert len(names) == len(result.entries)
    assert sides(result, of_size(result, 4)[0]) == pytest.approx([pair.separation] * 6)
    # Under a pair potential, each of the triangle's three sides saves about one bond.
    assert trimers[0].binding_energy == pytest.approx(3 * pair.binding_energy, rel=0.1)


def test_two_dopants_with_a_vacancy_bind_against_the_three_apart(tmp_path):
    options = {"dopants": "Li", "interstitials": False, "paired": ["O1 vacancy", "Li on Mg1"]}
    options |= {"pair_distance": 2.2, "cluster_size": 3, "out": tmp_path}
    result, _ = run(**options)
    neutral = [entry for entry in of_size(result, 3) if entry.composition == "+2Li -2Mg -O"]
    # The two Li are on adjacent or on opposite sides of the vacancy.
    shapes = {round(sides(result, entry)[-1] / sides(result, entry)[0], 3): entry for entry in neutral}
    assert len(neutral) == 2 and shapes.keys() == {1.414, 2.0}
    assert shapes[2.0].parts == ("Li on Mg1", "Li on Mg1", "O1 vacancy")

    def energy(defect):
        return relax_defect(crystal("MgO"), defect, MODEL, radius=3.7, embedding="frozen").defect_energy

    middle = int(
        np.flatnonzero(np.isclose(crystal("MgO").get_scaled_positions(), [0.5, 0, 0]).all(axis=1))[0]
    )
    line = [Vacancy(middle), Substitution(0, "Li"), Substitution(0, "Li", cell=(1, 0, 0))]
    apart = energy(Vacancy("O")) + 2 * energy(Substitution("Mg", "Li"))
    assert shapes[2.0].binding_energy == pytest.approx(energy(line) - apart, abs=1e-6)
    assert run(**options) == (result, [])


def test_no_cluster_holds_a_vacancy_and_the_interstitial_that_fills_it():
    paired = ["Ar1 vacancy", "Ar interstitial 1"]
    options = {"paired": paired, "pair_distance": 3.8, "cluster_size": 3, "supercell": 3}
    _, names = run(crystal("Ar"), load("argon"), radius=None, embedding=None, **options)
    kinds = {name.split(",")[0] for name in names if "arrangement" in name}
    assert kinds == {" + ".join([name] * 3) for name in paired}


def test_clusters_that_meet_their_images_are_left_out():
    options = {"interstitials": False, "pair_distance": 3.8, "cluster_size": 3, "supercell": 2}
    result, _ = run(crystal("Ar"), load("argon"), radius=None, embedding=None, **options)
    assert all(sides(result, entry)[-1] < 5.3 for entry in of_size(result, 3))
    assert any("of the clusters of 3 defects do not fit" in note for note in result.notes)


def test_clusters_have_a_default_distance():
    options = {"interstitials": False, "cluster_size": 3, "radius": 3.8}
    result, _ = run(crystal("Ar"), load("argon"), **options)
    # Twice the mean spacing is 1.26 lattice constants, which holds three shells.
    separations = sorted(pair.separation for pair in of_size(result, 2))
    assert np.divide(separations, separations[0]) == pytest.approx(np.sqrt([1, 2, 3]))
    assert of_size(result, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster_size": 0}, "must be positive"),
        ({"cluster_size": 9}, "at most 8"),
        ({"cluster_size": 1, "pair_distance": 3}, "allows no pairs"),
        ({"cluster_size": 8, "dopants": "Li", "interstitials": ["Li", "Mg", "O"]}, "smaller cluster size"),
    ],
)
def test_clusters_past_the_limits_are_refused_at_once(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        run(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_cation_goes_on_an_anion_site_only_if_that_is_asked_for():
    options = {"dopants": "Li", "interstitials": False, "vacancies": False}
    result, names = run(**options)
    assert names == ["Li on Mg1"] and "Left out: Li on O1." in result.notes[0]
    assert "Li on O1" in run(antisites=True, **options)[1]
    assert "Li on O1" in run(paired="Li on O1", pair_distance=2.2, **options)[1]


def test_without_charges_the_elements_tell_cations_from_anions():
    # All atoms are alike to this model, so that they are stable on the sites of fcc.
    bonds = combinations_with_replacement(["Ni", "O", "Cu", "N", "H"], 2)
    model = ForceField(pairs=dict.fromkeys(bonds, Morse(0.34, 1.36, 2.87)), cutoff=5.5)
    host = crystal("Cu")
    host.symbols[:] = ["Ni", "Ni", "O", "O"]
    _, names = run(host, model, dopants=["Cu", "N", "H"], interstitials=False, vacancies=False)
    assert set(names) == {"Cu on Ni1", "N on O1", "H on Ni1", "H on O1"}


def test_carbon_takes_the_octahedral_site_of_iron():
    # Girifalco and Weizer's iron, with a short Fe-C bond. The site is no Voronoi vertex.
    pairs = {("Fe", "Fe"): Morse(0.4174, 1.3885, 2.845), ("Fe", "C"): Morse(0.5, 2.3, 1.8, cutoff=2.76)}
    model = ForceField(pairs=pairs, cutoff=6.2)
    with ThreadPoolExecutor(1) as thread:
        result = survey(
            crystal("Fe"), model, search=False, vacancies=False, interstitials="C", executor=thread
        )
    octahedral = result.results["C interstitial 2"].defect_energy
    assert octahedral == pytest.approx(-2.482, abs=0.02)
    assert result.entries[0].defect_energy == pytest.approx(octahedral, abs=0.02)
    assert by_name(result)["C interstitial 1"].defect_energy == pytest.approx(-2.352, abs=0.02)


def test_a_special_position_without_room_is_no_failure():
    # The strong dispersion between oxygens pulls one from the second site into its neighbour.
    pairs = {("Ce", "O"): Buckingham(1809.68, 0.3547, 20.4), ("O", "O"): Buckingham(9547.96, 0.2192, 224.88)}
    model = ForceField(charges={"Ce": 4, "O": -2}, pairs=pairs, cutoff=6)
    result, names = run(crystal("CeO2"), model, vacancies=False, interstitials="O")
    assert names == ["O interstitial 1", "O interstitial 2"]
    assert result.converged and list(result.results) == ["O interstitial 1"]
    assert any(note.endswith("for the model: O interstitial 2.") for note in result.notes)
