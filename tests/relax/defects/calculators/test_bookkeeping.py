"""Arrays and `info` that files leave on a host, and that mean nothing to a calculator."""

from concurrent.futures import ThreadPoolExecutor

import ase.io
import numpy as np
import pytest
from ase.calculators.emt import EMT

from relax import relax_defect, survey
from relax.potentials import load
from relax.structures import Substitution, Vacancy, crystal

from .imperfect import Wrapped

COPPER = crystal("Cu")


def from_lammps_data(folder):
    ase.io.write(folder / "cu.data", COPPER, format="lammps-data", masses=True)
    return ase.io.read(folder / "cu.data", format="lammps-data", atom_style="atomic")


def from_cif(folder):
    ase.io.write(folder / "cu.cif", COPPER)
    return ase.io.read(folder / "cu.cif")


def with_old_forces(folder):
    host = COPPER.copy()
    host.new_array("REF_forces", np.random.default_rng(0).normal(0, 1e-3, (4, 3)))
    ase.io.write(folder / "cu.extxyz", host)
    return ase.io.read(folder / "cu.extxyz")


@pytest.mark.parametrize("read", [from_lammps_data, from_cif, with_old_forces])
def test_an_array_that_the_calculator_does_not_feel_splits_no_site(read, tmp_path):
    host = read(tmp_path)
    found, plain = (relax_defect(each, Vacancy("Cu"), EMT(), supercell=2) for each in (host, COPPER))
    assert found.defect_energy == pytest.approx(plain.defect_energy, abs=1e-6)
    for array in host.arrays.keys() & {"id", "REF_forces"}:
        assert np.array_equal(np.unique(found.atoms.arrays[array]), np.unique(host.arrays[array]))
    with ThreadPoolExecutor(1) as thread:
        vacancies = survey(host, EMT(), search=False, interstitials=False, supercell=2, executor=thread)
    assert len(vacancies.entries) == 1


def test_an_array_counts_if_the_calculator_reads_it_only_with_new_atoms_and_its_sum_hides_it():
    read = {}

    def paid_for_tags(atoms, results):
        if read.get("n_atoms") != len(atoms):
            read.update(n_atoms=len(atoms), total=atoms.get_tags().sum())
        results["energy"] -= 0.1 * read["total"]

    host = COPPER.copy()
    host.set_tags([1, 0, 2, 1])
    with pytest.raises(ValueError, match=r"distinct Cu sites.*array 'tags'"):
        relax_defect(host, Vacancy("Cu"), Wrapped(paid_for_tags), supercell=2)


def test_a_defect_does_not_claim_the_sites_of_the_hosts_cif(tmp_path):
    host = crystal("MgO")
    host.new_array("spacegroup_kinds", (host.symbols == "O").astype(int))
    host.info = {"spacegroup": 225, "unit_cell": "conventional", "source": "a paper"}
    host.info["occupancy"] = {"0": {"Mg": 1.0}, "1": {"O": 1.0}}
    atoms = relax_defect(host, Substitution("Mg", "Ca"), load("pedone2006"), supercell=2).atoms
    assert atoms.info == {"source": "a paper"} and not atoms.has("spacegroup_kinds")
    ase.io.write(tmp_path / "defect.cif", atoms)
    assert ase.io.read(tmp_path / "defect.cif").get_chemical_formula() == "CaMg31O32"
