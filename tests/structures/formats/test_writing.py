"""What we write reads back as the same crystal, with the same atom for each index and label."""

import ase.io
import gemmi
import numpy as np
import pytest
from ase.constraints import FixScaled

from relax.structures import Substitution, Vacancy, crystal, sites
from relax.structures._interface import bundled_hosts, place, structure_texts, supercell

from ..helpers import redescribed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_reads_back(atoms, read):
    texts = structure_texts(atoms)
    assert set(texts) == {".cif", ".extxyz"}
    for suffix, text in texts.items():
        back = read(text, f"relaxed{suffix}")
        assert sites(back) == sites(atoms)
        assert back.cell.cellpar() == pytest.approx(atoms.cell.cellpar(), abs=1e-9)
        scaled = atoms.get_scaled_positions(wrap=False)
        assert back.get_scaled_positions(wrap=False) == pytest.approx(scaled, abs=1e-8)


@pytest.mark.parametrize("name", bundled_hosts())
def test_every_host_and_a_defect_cell_of_it(name, read):
    host = crystal(name)
    host.positions -= 1e-7  # A relaxation leaves atoms just outside the cell.
    assert_reads_back(host, read)
    assert_reads_back(supercell(host, place(host, [Substitution(0, "Li"), Vacancy(1)]), 1), read)


def test_a_turned_cell_without_labels(read):
    assert_reads_back(redescribed(crystal("m-ZrO2"), seed=0), read)


@pytest.mark.parametrize(
    "labels",
    [("Zr", "O2", "O1"), ("1", "3", "2"), ("Zr.1", "O_1", "O1'"), ("_a", "#b", "Oé"), ("data_", "'", "?")],
)
def test_any_labels(read, labels):
    host = crystal("m-ZrO2")
    host.arrays["site_labels"] = np.repeat(labels, 4)
    assert_reads_back(host, read)


def test_a_constraint_that_the_files_cannot_hold_is_reported():
    host = crystal("MgO")
    host.set_constraint(FixScaled(0, (True, False, False)))
    with pytest.warns(UserWarning, match="cannot hold FixScaled"):
        structure_texts(host)


def test_other_programs_read_our_cif(tmp_path):
    host = crystal("m-ZrO2")
    path = tmp_path / "relaxed.cif"
    path.write_text(structure_texts(host)[".cif"])
    assert ase.io.read(path).positions == pytest.approx(host.positions)
    labels = [site.label for site in gemmi.read_small_structure(str(path)).sites]
    assert len(set(labels)) == 12 and labels[8] == "O2.8"
