"""What has formed, in words. The names and point groups are the textbooks' for each geometry."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, make_supercell

from relax import DefectResult, SizeSeries, binding_energy, relax_defect
from relax._base import Note
from relax._defects.configuration import Configuration
from relax._defects.description import describe
from relax.report import plot_displacements, plot_neighbourhood, plot_size_series, plot_states
from relax.structures import Interstitial, Vacancy, crystal
from relax.structures._interface import with_molecules

from .helpers import SAMPLES, ignore_split_shells, relaxed

pytestmark = ignore_split_shells
ORIGIN = (0, 0, 0)
SMALL = {"radius": 3.7, "embedding": "frozen"}


def described(standard, emptied, added, other_cell=False):
    """That of a crystal without the ions at some fractional positions, and with others: (type, position)."""
    host, cell = standard, standard.cell.array
    if other_cell:
        matrix = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
        host = make_supercell(standard, matrix)
        host.rotate(40, (1, 2, 3), rotate_cell=True)
        cell = np.linalg.solve(matrix, host.cell.array)
    ions = Atoms([name for name, _ in added], np.reshape([place for _, place in added], (-1, 3)) @ cell)
    sites = np.reshape(emptied, (-1, 3)) @ cell
    return str(describe(host, Configuration.of(host, ions, sites, np.vstack([sites, ions.positions])[0])))


def pair(name, offset, other=None):
    return [(name, offset), (other or name, np.negative(offset))]


def row(name, *fractions):
    return [(name, (x, x, x)) for x in fractions]


TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / 4
AL_Z = 0.5 - crystal("Al2O3").get_scaled_positions()[0, 2] % 0.5
ZIRCONIA = crystal("m-ZrO2").get_scaled_positions()
CASES = [
    ("Fe", [ORIGIN], pair("Fe", (0.25, 0.25, 0)), "Fe [110] dumbbell (D2h)"),
    ("Fe", [ORIGIN], pair("Fe", (0, 0.35, 0)), "Fe [100] dumbbell (D4h)"),
    ("Fe", [ORIGIN], pair("Fe", (0.25, 0, -0.25), "Cr"), "Fe-Cr [110] dumbbell on Fe (C2v)"),
    ("Fe", [ORIGIN, (0.5,) * 3, (-0.5,) * 3], row("Fe", -0.64, -0.21, 0.21, 0.64), "Fe [111] dumbbell (D3d)"),
    ("Fe", [ORIGIN, (0.5,) * 3], row("Fe", -0.17, 0.25, 0.67), "Fe [111] crowdion (D3d)"),
    ("Fe", [ORIGIN], pair("Fe", (0.27, 0.18, 0.18)), "Fe [111] dumbbell, tilted by 11° (C2h)"),
    ("Fe", [], [("C", (0.5, 0.5, 0))], "C interstitial at the octahedral site (D4h)"),
    ("Fe", [], [("H", (0.5, 0.25, 0))], "H interstitial at the tetrahedral site (D2d)"),
    ("Cu", [], [("Cu", (0.25, 0.25, 0))], "Cu [110] crowdion (D2h)"),
    ("Cu", [ORIGIN, (0.5, 0.5, 0)], [], "Cu divacancy, 2.55 Å apart along [110] (D2h)"),
    ("Ti", [], [("O", (2 / 3, 1 / 3, 0.25))], "O interstitial at the octahedral site (D3d)"),
    ("Ti", [], [("Ti", (2 / 3, 1 / 3, 0))], "Ti interstitial at the basal octahedral site (D3h)"),
    ("Ti", [], [("Ti", (0, 0, 0.5))], "Ti interstitial at the basal tetrahedral site (D3h)"),
    (
        "Fe",
        [ORIGIN],
        [("C", (0.38, 0, 0))],
        "Fe vacancy + C interstitial near the octahedral site, 1.09 Å apart along [100] (C4v)",
    ),
    (
        "W",
        [],
        [("He", (0.5, 0.25, 0)), ("He", (0.5, 0.75, 0))],
        "2 × He interstitial at the tetrahedral site, 1.58 Å apart along [100] (D2h)",
    ),
    (
        "C",
        [ORIGIN, (0.25,) * 3],
        [("B", ORIGIN), ("N", (0.25,) * 3)],
        "B on C + N on C, 1.55 Å apart along [111] (C3v)",
    ),
    ("Si", [], [("Si", (0.5,) * 3)], "Si interstitial at the tetrahedral site (Td)"),
    ("Si", [], [("Si", (0.625,) * 3)], "Si interstitial at the hexagonal site (D3d)"),
    ("Si", [], [("O", (0.125,) * 3)], "O interstitial at the bond centre along [111] (D3d)"),
    ("Si", [ORIGIN], [("Si", (0.16, 0.16, -0.13)), ("Si", (-0.16, -0.16, -0.13))], "Si [110] dumbbell (C2v)"),
    ("Si", [ORIGIN, (0.25,) * 3], [("Sn", (0.125,) * 3)], "Sn in the Si split vacancy along [111] (D3d)"),
    (
        "Si",
        [ORIGIN, *TETRAHEDRON],
        [("Si", 0.76 * corner) for corner in TETRAHEDRON],
        "Si vacancy with its neighbours drawn in by 0.56 Å (Td)",
    ),
    ("MgO", [ORIGIN], [("Li", (0.1,) * 3)], "Li on Mg, off-centre by 0.73 Å along [111] (C3v)"),
    ("MgO", [ORIGIN], [("O", ORIGIN)], "O antisite on Mg (Oh)"),
    ("MgO", [ORIGIN], [("Mg", (0.02, 0, 0))], "perfect crystal (Oh)"),
    (
        "MgO",
        [(0.5, 0, 0)],
        [("O", (0.5, 0, 0)), ("H", (0.63, 0.13, 0.13))],
        "H interstitial bonded to O (C3v)",
    ),
    ("NaCl", [(0.5, 0, 0)], [("O", (0.5, -0.08, 0)), ("H", (0.5, 0.08, 0))], "OH on Cl (C4v)"),
    ("CaF2", [], [("F", (0.5,) * 3)], "F interstitial at the octahedral site between 6 Ca (Oh)"),
    (
        "CeO2",
        [ORIGIN, (0.5, 0.5, 0), (0.25,) * 3],
        [("Y", ORIGIN), ("Y", (0.5, 0.5, 0))],
        "2 × Y on Ce + O vacancy, 2.34, 2.34 and 3.83 Å apart (C2v)",
    ),
    (
        "Al2O3",
        [(0, 0, 0.5 - AL_Z), (0, 0, 0.5 + AL_Z)],
        [("Al", (0, 0, 0.5))],
        "Al split vacancy along [001] (S6)",
    ),
    ("m-ZrO2", [ZIRCONIA[8]], [], "O2 vacancy (C1)"),
]


@pytest.mark.parametrize(("host", "emptied", "added", "expected"), CASES, ids=[case[3] for case in CASES])
def test_the_words_do_not_depend_on_the_cell(host, emptied, added, expected):
    assert described(crystal(host), emptied, added) == expected
    assert described(crystal(host), emptied, added, other_cell=True) == expected


def test_a_primitive_cell_gives_the_indices_of_the_cube():
    assert described(bulk("Cu"), [ORIGIN], pair("Cu", (0.3, 0.3, -0.3))) == "Cu [100] dumbbell (D4h)"


def test_a_hole_keeps_its_name_when_its_ion_is_off_centre():
    arsenide = bulk("GaAs", "zincblende", 5.65, cubic=True)  # Four As within an octahedron of Ga
    for x in (0.5, 0.54, 0.45):
        assert "the tetrahedral site between 4 As" in described(arsenide, [], [("Ga", (x, x, x))])


def test_an_atom_far_above_a_slab_has_a_description():
    slab = fcc111("Cu", (1, 1, 4), vacuum=14, periodic=True)
    assert described(slab, [], [("Cu", (0, 0, 0.01))]).startswith("Cu interstitial")


def test_two_atoms_that_are_both_close_to_one_site_are_a_dumbbell():
    hydride = bulk("LiH", "rocksalt", 4.08, cubic=True)
    molecule = [("H", (0.41, 0, 0)), ("H", (0.59, 0, 0))]
    assert described(hydride, [(0.5, 0, 0)], molecule) == "H [100] dumbbell (D4h)"


def test_a_molecule_counts_as_one_and_may_turn():
    atoms = Atoms(
        "KCN", scaled_positions=[ORIGIN, (0.5, 0.5, 0.36), (0.5, 0.5, 0.64)], cell=[4.2] * 3, pbc=True
    )
    host = with_molecules(atoms, [(-1, 0, 0, 0), (1, 0, 0, 0), (1, 0, 0, 0)])
    molecule = atoms.get_scaled_positions()[1:]
    assert described(host, molecule, []) == "CN vacancy (C4v)"
    assert described(host, molecule, [("Cl", (0.5,) * 3)]) == "Cl on CN (C4v)"
    turned = [("C", (0.36, 0.5, 0.5)), ("N", (0.64, 0.5, 0.5))]
    assert described(host, molecule, turned) == "ions displaced by up to 0.8 Å (Cs)"


def test_one_atom_between_the_sites_of_a_short_molecule_is_no_perfect_crystal():
    host = Atoms(
        "NaO2", scaled_positions=[ORIGIN, (0.5, 0.5, 0.38), (0.5, 0.5, 0.62)], cell=[3.6] * 3, pbc=True
    )
    sites = host.get_scaled_positions()[1:]
    assert described(host, sites, [("O", (0.5,) * 3)]) == "O split vacancy along [001] (D4h)"


def test_an_old_file_has_a_description():
    old = DefectResult.load(SAMPLES / "result-2-calculator.json")
    assert (old.description, old.point_group, old.changed_identity) == ("Cu vacancy (Oh)", "Oh", False)
    assert "  Ended as               Cu vacancy (Oh)\n" in old.summary()


def with_hop(result, start, end):
    """The result if the ion at one fractional position had gone to another."""
    cell = np.array(result.provenance["relaxed_host"]["cell"])
    atoms = result.atoms.copy()
    atoms.positions[np.linalg.norm(result.initial_positions - start @ cell, axis=1).argmin()] = end @ cell
    return replace(result, atoms=atoms)


@pytest.fixture(scope="module")
def runs(magnesia):
    defects = {"Mg": Vacancy(0), "O": Vacancy("O"), "pair": [Vacancy(0), Vacancy(5)]}
    return {name: relaxed(magnesia, defect, **SMALL) for name, defect in defects.items()}


@pytest.fixture(scope="module")
def apart(runs):
    return with_hop(runs["pair"], (0.5, 0.5, 0.5), (0.5, 0, 0))


def test_a_pair_that_has_come_apart_says_so(runs, apart):
    assert not runs["pair"].changed_identity and "now" not in repr(runs["pair"])
    assert apart.changed_identity
    assert apart.description.startswith("Mg vacancy + O vacancy, 3.65 Å apart along [111]")
    assert "come apart from 2.11 to 3.65 Å and one O has changed its site (by 3.0 Å)" in apart.summary()
    assert f"now {apart.description}" in repr(apart)
    assert apart.description in " ".join(plot_displacements(apart).get_suptitle().split())


def test_a_vacancy_is_drawn_where_it_ended(apart):
    axes = plot_neighbourhood(apart, view=(0, 0, 1)).axes[0]
    (crosses,) = (line for line in axes.lines if line.get_marker() == "X")
    assert np.array(sorted(crosses.get_xydata().tolist())) == pytest.approx(
        np.array([(0, 0), (2.11, 2.11)]), abs=0.01
    )


def test_a_changed_pair_has_a_binding_energy_only_as_the_lowest_of_a_search(runs, apart):
    parts = [runs["Mg"], runs["O"]]
    with pytest.raises(ValueError, match=r"no binding energy.* has become: Mg vacancy \+ O vacancy, 3.65 Å"):
        binding_energy(apart, parts)
    searched = replace(apart, alternatives=(runs["pair"],))
    assert binding_energy(searched, parts) == binding_energy(runs["pair"], parts)


def test_a_pair_that_recombines_has_a_note(magnesia):
    pair = [Vacancy(0), Interstitial("Mg", (0.25, 0.25, 0.25))]
    healed = relax_defect(magnesia, pair, magnesia.model, **SMALL)
    assert healed.description == "perfect crystal (Oh)"
    assert [note.kind for note in healed.notes] == ["changed identity"]
    assert healed.summary().count("its members have recombined") == 1


def test_a_defect_at_the_face_of_its_supercell_is_seen_whole(magnesia):
    vacancy = relaxed(magnesia, Vacancy(0), supercell=2)
    unrelaxed = vacancy.atoms.copy()
    unrelaxed.positions = vacancy.initial_positions
    moved = with_hop(replace(vacancy, atoms=unrelaxed), (1, 0, 0), ORIGIN)
    assert moved.description == "Mg vacancy (Oh)" and moved.changed_identity


def test_a_supercell_that_slid_as_a_whole_keeps_its_description(magnesia):
    vacancy = relaxed(magnesia, Vacancy(0), supercell=2)
    slid = vacancy.atoms.copy()
    slid.translate((0.9, 0, 0))
    assert replace(vacancy, atoms=slid).description == "Mg vacancy (Oh)"


def test_a_wrecked_structure_has_a_short_summary(magnesia):
    vacancy = relaxed(magnesia, Vacancy(0), supercell=2)
    molten, crushed = vacancy.atoms.copy(), vacancy.atoms.copy()
    molten.rattle(1.0, seed=0)
    crushed.positions[:] = 1.0
    assert "now disordered region of" in repr(replace(vacancy, atoms=molten))
    assert "Ended as" in replace(vacancy, atoms=crushed).summary()


def test_a_series_fits_only_the_sizes_in_the_state_of_the_largest(magnesia, apart):
    pair = [Vacancy(0), Vacancy(5)]
    small, large = (relaxed(magnesia, pair, radius=radius, embedding="frozen") for radius in (4.3, 4.8))
    stray = replace(apart, defect_energy=apart.defect_energy - 3)
    mixed, alike = SizeSeries((stray, small, large)), SizeSeries((small, large))
    assert mixed.same_state.tolist() == [False, True, True]
    assert (mixed.energy, mixed.error) == (alike.energy, alike.error)
    assert "left out as another state: Mg vacancy + O vacancy, 3.65 Å" in mixed.summary()
    assert "another state" in [text.get_text() for text in plot_size_series(mixed).legends[0].get_texts()]
    alone = SizeSeries((stray, large))
    assert math.isnan(alone.energy) and math.isnan(alone.error) and "no smaller size" in repr(alone)


def test_the_states_of_a_search_are_drawn_at_their_energies(runs, apart):
    lowest = runs["pair"]
    higher = replace(apart, defect_energy=lowest.defect_energy + 0.4)
    screened = replace(apart, notes=(Note("", "screened only", {"above_lowest": 0.7}),))
    searched = replace(lowest, alternatives=(higher, screened))
    axes = plot_states(searched).axes[0]
    assert [line.get_xdata()[0] for line in axes.lines] == pytest.approx([0, 0.4, 0.7])
    assert " ".join(axes.get_yticklabels()[1].get_text().split()) == apart.description
    assert f"+0.700 eV  {apart.description}, screened only" in searched.summary()
    assert plot_states(searched, most=2).get_suptitle() == "(the lowest 2 of 3 states)"
    with pytest.raises(ValueError, match="most must be"):
        plot_states(searched, most=0)
