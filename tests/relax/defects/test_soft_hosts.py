"""Hosts that are unstable under their model. benchmarks/soft_hosts.py has the slower ones."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.constraints import FixSymmetry
from ase.filters import FrechetCellFilter

from relax import (
    MINIM,
    DefectResult,
    migration,
    prepare_host,
    properties,
    relax_defect,
    relax_host,
    schottky_energy,
    size_series,
    survey,
)
from relax.potentials import load
from relax.structures import Interstitial, Substitution, Vacancy, crystal, sites

pytestmark = pytest.mark.filterwarnings("ignore:The host changes phase")

ZIRCONIA = load("dwivedi1990")
SMALL = {"neighbours": 6, "embedding": "frozen"}


def perovskite(formula, a=3.905):
    places = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
    return Atoms(formula, scaled_positions=places, cell=[a] * 3, pbc=True)


@pytest.fixture(scope="module")
def titanate():
    """Cubic CaTiO₃, which takes two steps to its real phase, Pnma."""
    return prepare_host(perovskite("CaTiO3"), load("pedone2006"))


def test_a_perovskite_tilts_into_the_phase_that_a_rattled_supercell_falls_to(titanate):
    (note,) = titanate.notes
    assert "Pm-3m to Pnma" in note
    assert "20 atoms" in note
    assert "O1 splits into O1 and O1_2, in the ratio 2:1" in note
    assert titanate.properties.stable
    assert titanate.properties.largest_force < 1e-6
    # The lowest of the rattled supercells of benchmarks/soft_hosts.py
    assert titanate.properties.lattice_energy == pytest.approx(-62.292862, abs=1e-6)
    assert list(titanate.atoms.symbols) == 4 * ["Ca", "Ti", "O", "O", "O"]


def test_indices_translations_and_positions_refer_to_the_given_cell(titanate):
    given = perovskite("CaTiO3")
    defect = [Vacancy("O"), Vacancy(3, cell=(1, 0, -1)), Substitution("Ca", "Sr", cell=(0, 1, 0))]
    defect.append(Interstitial("O", (1.5, 0, 0)))
    result = relax_defect(titanate, defect, titanate.model, **SMALL)
    expected = np.array([(0.5, 0.5, 0), (1.5, 0, -0.5), (0, 1, 0), (1.5, 0, 0)])
    repeats = np.array(result.provenance["enlargement"]["repeats"])
    cell = np.linalg.solve(repeats, titanate.atoms.cell.array)
    assert cell == pytest.approx(given.cell.array, abs=0.15)
    assert np.linalg.norm(result.centres - expected @ cell, axis=1).max() < 0.5  # The tilts move ions so far.
    assert result.centres[3] == pytest.approx(expected[3] @ cell)

    inputs = DefectResult.from_dict(result.to_dict()).inputs()
    assert inputs["host"].positions == pytest.approx(given.positions)
    assert inputs["defect"][1:] == [defect[1], Substitution(0, "Sr", cell=(0, 1, 0)), defect[3]]
    again = relax_defect(**inputs | {"host": titanate})
    assert again.centres == pytest.approx(result.centres)

    damaged = result.to_dict()
    damaged["provenance"]["enlargement"]["n_given"] = 4
    with pytest.raises(ValueError, match="enlargement' does not give the atoms"):
        DefectResult.from_dict(damaged)


def test_each_part_of_a_split_site_can_be_named_and_is_surveyed(titanate):
    with pytest.warns(UserWarning, match="Other O sites: O1_2"):
        first = relax_defect(titanate, Vacancy("O"), titanate.model, **SMALL)
    second = relax_defect(titanate, Vacancy("O1_2"), titanate.model, **SMALL)
    assert (first.name, second.name) == ("O1 vacancy", "O1_2 vacancy")
    assert abs(first.defect_energy - second.defect_energy) > 1e-3
    counts = {site.label: site.multiplicity for site in sites(titanate.atoms)}
    assert counts == {"Ca1": 4, "Ti1": 4, "O1": 8, "O1_2": 4}

    found = survey(titanate, titanate.model, search=False, interstitials=False, workers=1, **SMALL)
    assert {f"{label} vacancy" for label in counts} <= found.results.keys()
    titanium = next(entry for entry in found.entries if entry.name == "Ti1 vacancy")
    assert titanium.positions == ((0.5, 0.5, 0.5),)  # It stays on a centre of inversion.
    vacancies = [found.results[f"{label} vacancy"] for label in ("Ca1", "Ti1", "O1")]
    removed = sum(count * result.defect_energy for count, result in zip((1, 1, 3), vacancies, strict=True))
    assert schottky_energy(vacancies) == pytest.approx(removed + titanate.properties.lattice_energy)


def test_a_supercell_counts_given_cells_and_grows_until_the_phase_fits(titanate):
    with pytest.warns(UserWarning, match=r"does not repeat in supercell=\[1, 2, 2\].*=\[2, 2, 2\] is used"):
        result = relax_defect(titanate, Substitution("Ca", "Sr"), titanate.model, supercell=(1, 2, 2))
    assert len(result.atoms) == 40
    assert result.inputs()["supercell"] == [2, 2, 2]
    assert len(result.in_supercell(2)) == 40


def test_a_cluster_says_if_its_supercell_is_longer_than_was_asked(titanate):
    result = relax_defect(titanate, Substitution("Ca", "Sr"), titanate.model, **SMALL)
    with pytest.warns(UserWarning, match=r"does not repeat in supercell=3.*=\[4, 4, 4\] is used"):
        assert len(result.in_supercell(3)) == 5 * 4**3


def test_an_error_quotes_the_position_that_was_given(titanate):
    with pytest.raises(ValueError, match=r"added O at \(0.5, 0.5, 0.5\) is coincident with Ti1"):
        relax_defect(titanate, Interstitial("O", (0.5, 0.5, 0.5)), titanate.model, **SMALL)


@pytest.fixture(scope="module")
def argon():
    """The cell of bcc argon doubles along c on its way to hcp."""
    return prepare_host(bulk("Ar", "bcc", a=4.2), load("argon"))


@pytest.mark.filterwarnings("ignore:The host's new phase does not repeat")
def test_a_series_counts_a_lengthened_supercell_once(argon):
    series = size_series(argon, Vacancy(0), argon.model, supercell=[2, (3, 3, 3), (3, 3, 4)])
    assert [len(result.atoms) for result in series.results] == [7, 35]
    with pytest.raises(ValueError, match=r"all become supercell=\[3, 3, 4\]"):
        size_series(argon, Vacancy(0), argon.model, supercell=[3, (3, 3, 4)])


def test_a_saved_result_has_the_formation_energy_of_the_new_phase(argon):
    result = relax_defect(argon, Vacancy(0), argon.model, supercell=(3, 3, 4))
    direct = relax_defect(argon.atoms, Vacancy(0), argon.model, supercell=(3, 3, 2))
    saved = DefectResult.from_dict(result.to_dict())
    assert saved.formation_energy() == pytest.approx(direct.formation_energy(), abs=1e-8)


def test_a_hop_is_chosen_in_the_given_cell(argon):
    """(0, 0, 1) is still a nearest neighbour."""
    assert "supercell=[1, 1, 2]" in argon.notes[0]
    paths = migration(argon, Vacancy(0), argon.model, to=(0, 0, 1), supercell=4, workers=1)
    assert paths.hops[0].distance == pytest.approx(3.72, abs=0.01)


def rearranged(atoms):
    """The same crystal in a doubled and turned cell, with another order and origin."""
    other = atoms.repeat((1, 1, 2))
    other = other[np.random.default_rng(1).permutation(len(other))]
    other.rotate(37, (1, 2, 3), rotate_cell=True)
    other.translate((0.3, 0.1, -0.7))
    return other


@pytest.mark.filterwarnings("ignore:O1 is atom")
def test_neither_the_phase_nor_its_labels_depend_on_the_cell(titanate):
    hosts = [titanate, rearranged(perovskite("CaTiO3"))]
    one, other = (
        relax_defect(host, Vacancy("O"), titanate.model, radius=2.2, embedding="frozen") for host in hosts
    )
    assert other.provenance["bulk"]["space_group"] == "Pnma"
    assert other.defect_energy == pytest.approx(one.defect_energy, abs=1e-6)


def test_a_host_that_falls_in_its_own_cell_keeps_that_cell():
    given = crystal("c-ZrO2")
    with pytest.warns(UserWarning, match="Fm-3m to Pbcn, the lowest stable phase"):
        relaxed = relax_host(given, ZIRCONIA)
    assert list(relaxed.symbols) == list(given.symbols)
    # As the tetragonal cell and its rattled supercells reach in benchmarks/soft_hosts.py
    assert relaxed.get_potential_energy() / 4 == pytest.approx(-109.943743, abs=1e-6)


def test_a_mode_that_is_too_long_is_refused():
    """Stretched just past its elastic limit, argon is unstable only against the longest waves."""
    arguments = bulk("Ar", a=5.95), Vacancy(0), load("argon")
    with pytest.raises(ValueError, match=r"phonon at k.*incommensurate or very long.*within 6 cells"):
        relax_defect(*arguments, fixed_cell=True)
    with pytest.warns(UserWarning, match="incommensurate or very long"):
        series = size_series(*arguments, fixed_cell=True, neighbours=[12, 18], embedding="frozen")
    assert series.converged


@pytest.mark.parametrize("conditions", [{"pressure": 0.1}, {"fixed_cell": True}])
def test_soft_modes_are_followed_under_pressure_and_in_a_fixed_cell(conditions):
    given = crystal("t-ZrO2")
    given.set_cell(1.005 * given.cell, scale_atoms=True)
    relaxed = relax_host(given, ZIRCONIA, **conditions)
    n_cells = len(relaxed) // len(given)
    found = properties(relaxed, ZIRCONIA, pressure=conditions.get("pressure", 0))
    assert n_cells > 1
    assert found.stable
    assert found.largest_force < 1e-5
    if "pressure" in conditions:
        assert found.largest_stress < 1e-5
    else:
        repeats = given.cell.scaled_positions(relaxed.cell.array)
        assert repeats == pytest.approx(np.rint(repeats), abs=1e-9)


def test_a_calculators_bcc_copper_takes_the_burgers_path_unless_it_is_held():
    given = bulk("Cu", "bcc", a=2.85)
    with pytest.warns(UserWarning, match="Im-3m to P6_3/mmc"):
        relaxed = relax_host(given, EMT())
    hexagonal = bulk("Cu", "hcp", a=2.54)  # It is 0.9 meV below fcc under EMT.
    hexagonal.calc = EMT()
    MINIM(FrechetCellFilter(hexagonal), logfile=None).run(fmax=1e-5)
    assert relaxed.get_potential_energy() == pytest.approx(hexagonal.get_potential_energy(), abs=1e-6)

    given.set_constraint(FixSymmetry(given))
    with pytest.warns(UserWarning, match="unstable"):
        held = relax_host(given, EMT())
    with pytest.warns(UserWarning, match="unstable"):
        assert prepare_host(held, EMT()).properties.space_group == "Im-3m"
