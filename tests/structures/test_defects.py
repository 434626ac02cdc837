import json

import numpy as np
import pytest

from relax.structures import Interstitial, Substitution, Vacancy, crystal
from relax.structures._interface import defect_from_data, defect_to_data, place

from .helpers import redescribed, shape

ZIRCONIA, MAGNESIA = crystal("m-ZrO2"), crystal("MgO")


@pytest.mark.parametrize(
    ("site", "index"), [("O1", 4), ("O2", 8), ("Zr", 0), (6, 6), (np.int64(9), 9), (-1, 11)]
)
def test_site_by_label_element_or_index(site, index):
    placement = place(ZIRCONIA, Vacancy(site))
    assert placement.removed == ((index, (0, 0, 0)),)
    assert placement.centres == pytest.approx(ZIRCONIA.positions[[index]])


def test_complex():
    defect = [Substitution("Zr", "Y", cell=(1, 0, -1)), Vacancy(4), Interstitial("O", [0.5, 1.5, 0.1])]
    placement = place(ZIRCONIA, defect)
    a, b, c = ZIRCONIA.cell
    assert placement.name == "Y on Zr1 + O1 vacancy + O interstitial"
    assert placement.removed == ((0, (1, 0, -1)), (4, (0, 0, 0)))
    assert dict(placement.added)["Y"] == pytest.approx(ZIRCONIA.positions[0] + a - c)
    assert dict(placement.added)["O"] == pytest.approx(0.5 * a + 1.5 * b + 0.1 * c)
    assert defect_from_data(json.loads(json.dumps(defect_to_data(defect)))) == defect


def test_later_labels_take_the_nearest_free_site_in_any_description():
    a = 5.4682
    trio = [Vacancy("U"), Vacancy("O"), Vacancy("O")]
    for host in (crystal("UO2"), redescribed(crystal("UO2"), 0)):
        assert shape(place(host, trio).centres) == pytest.approx([a * 3**0.5 / 4] * 2 + [a / 2], abs=1e-5)


def test_a_label_leaves_an_atom_that_is_named_by_index():
    assert len(set(place(MAGNESIA, [Vacancy("O"), Vacancy(4)]).removed)) == 2


def test_an_ion_may_be_added_on_a_vacated_site():
    assert len(place(MAGNESIA, [Vacancy(0), Interstitial("Li", (0, 0, 0))]).added) == 1


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Vacancy("O"), ValueError, "2 distinct O sites; choose one of O1, O2"),
        (lambda: Vacancy("O3"), ValueError, "no site 'O3'; choose one of Zr1, O1, O2"),
        (lambda: Vacancy("Mg"), ValueError, "no site 'Mg'"),
        (lambda: Vacancy(12), ValueError, "from 0 to 11"),
        (lambda: Vacancy(1.0), TypeError, "atom index"),
        (lambda: Vacancy(True), TypeError, "atom index"),
        (lambda: Vacancy(0, cell=(0.5, 0, 0)), ValueError, "whole numbers"),
        (lambda: Substitution(0, "ca"), ValueError, "write 'Ca'"),
        (lambda: Interstitial("X", (0, 0, 0)), ValueError, "not a chemical symbol"),
        (lambda: Interstitial("O", (0, np.nan, 0)), ValueError, "three finite numbers"),
        (lambda: Interstitial("O", (0, 0)), ValueError, "three finite numbers"),
        (lambda: Interstitial("O", (1.07, 0.3317, -0.6553)), ValueError, r"coincident with O1 \(atom 4\)"),
        (lambda: [Interstitial("O", (0, 0, 0))] * 2, ValueError, "coincident with the added O"),
        (lambda: [Vacancy(4), Substitution(4, "F")], ValueError, "twice"),
        (lambda: "O1", TypeError, "A defect is a Vacancy"),
    ],
)
def test_bad_defect(make, error, message):
    with pytest.raises(error, match=message):
        place(ZIRCONIA, make())


def test_a_label_that_covers_two_sites_gets_a_note():
    host = crystal("m-ZrO2")
    assert place(host, Vacancy("O1")).notes == ()
    host.arrays["site_labels"][8:] = "O1"
    (note,) = place(host, Vacancy("O1")).notes
    assert note == "O1 is atom 4, on the site O1 (coordination 3). Other O sites: O1_2."
