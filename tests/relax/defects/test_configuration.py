"""What has formed around a defect, and which defects are the same."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase import Atoms

from relax import survey
from relax._base.crystals import symmetry
from relax._defects.configuration import Configuration
from relax.potentials import load
from relax.structures import Interstitial, Substitution, Vacancy, crystal
from relax.structures._interface import place, select_region

HOLE = np.array([0.25, 0.25, 0.25])


def cluster(host, defect, old=None, new=None, radius=5):
    """The configuration of a defect in which the ion at fractional `old` has gone to `new`."""
    placement = place(host, defect)
    region = select_region(host, placement, radius=radius)
    start = np.vstack([region.positions, *(position for _, position in placement.added)])
    atoms = Atoms([*host.symbols[region.index], *(symbol for symbol, _ in placement.added)], start)
    if old is not None:
        atoms.positions[np.linalg.norm(start - old @ host.cell, axis=1).argmin()] = new @ host.cell
    return Configuration.of_defect(host, placement, atoms, start)


def test_structures_match_by_symmetry_and_whichever_ion_moved():
    host = crystal("m-ZrO2")
    group, scaled = symmetry(host), host.get_scaled_positions()
    three, four = cluster(host, Vacancy("O1")), cluster(host, Vacancy("O2"))
    assert three.is_equivalent_to(cluster(host, Vacancy(7, cell=(3, 0, -1))), group)
    assert not three.is_equivalent_to(four, group)

    region = select_region(host, place(host, Vacancy("O1")), radius=3)
    neighbour = host.cell.scaled_positions(region.positions[region.index >= 8][0])
    hopped = cluster(host, Vacancy("O1"), neighbour, scaled[4])
    assert hopped.is_equivalent_to(four, group)
    assert not hopped.is_equivalent_to(three, group)
    assert not cluster(host, Vacancy("O1"), scaled[0], scaled[0] + 0.04).is_equivalent_to(three, group)


def test_recombination_is_seen():
    host, pair = crystal("MgO"), [Vacancy(0), Interstitial("Mg", HOLE)]
    apart, healed = cluster(host, pair), cluster(host, pair, HOLE, np.zeros(3))
    assert healed.is_perfect and not apart.is_perfect
    assert not healed.is_equivalent_to(apart, symmetry(host))


def test_a_substitution_is_a_vacated_site_and_a_misplaced_ion():
    host = crystal("MgO")
    found = cluster(host, [Substitution(0, "Li"), Vacancy("O"), Interstitial("F", HOLE)])
    assert sorted(found.vacated_sites.types) == ["Mg", "O"]
    assert found.misplaced_ions.types.tolist() == ["Li", "F"]
    assert found.misplaced_ions.positions == pytest.approx(np.array([host.positions[0], HOLE @ host.cell]))


def test_a_split_vacancy_is_two_empty_sites_around_an_ion():
    host, neighbour = crystal("MgO"), np.array([0.5, 0.5, 0])
    split = cluster(host, Vacancy(0), neighbour, neighbour / 2)
    assert (len(split.vacated_sites), len(split.misplaced_ions)) == (2, 1)
    assert split.centre == pytest.approx(neighbour / 2 @ host.cell)
    assert len(list(split.operations_onto(split, symmetry(host)))) == 8  # mmm


def test_a_supercell_that_has_drifted_matches_a_cluster():
    host = crystal("MgO")
    cell = host.repeat(2)[1:]
    cell.translate((0.2, 0.1, 0))
    periodic = Configuration.of_defect(host, place(host, Vacancy(0)), cell, cell.positions)
    assert len(periodic.vacated_sites) == 1  # Not its periodic images.
    assert periodic.is_equivalent_to(cluster(host, Vacancy(0)), symmetry(host))
    assert not periodic.is_equivalent_to(cluster(host, Vacancy("O")), symmetry(host))


def test_an_ion_that_one_region_holds_still_need_not_be_where_the_other_has_it():
    host, neighbour = crystal("MgO"), np.array([0.5, 0, 0])
    relaxed = cluster(host, Vacancy(0), neighbour, 1.12 * neighbour)
    assert not relaxed.coincides_with(cluster(host, Vacancy(0)))
    placement = place(host, Vacancy(0))
    assert relaxed.coincides_with(Configuration.of_defect(host, placement, Atoms(), np.zeros((0, 3))))


def test_a_survey_merges_an_interstitial_that_ends_far_from_the_middle_of_its_cell():
    with ThreadPoolExecutor(1) as here:
        found = survey(
            crystal("Ar"), load("argon"), search=False, supercell=2, split_interstitials=True, executor=here
        )
    octahedral = next(entry for entry in found.entries if entry.name == "Ar interstitial 1")
    assert "Ar split interstitial [100] on Ar1" in octahedral.merged
