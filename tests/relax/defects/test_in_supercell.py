"""A cluster's relaxed ions within a periodic cell."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import make_supercell
from ase.geometry import find_mic

from relax import MINIM, DefectResult, prepare_host, relax_defect
from relax.potentials import PairCalculator, load
from relax.structures import Interstitial, Substitution, Vacancy, crystal, ion_types, set_ion_types, sites

MOLECULAR = Path(__file__).parents[2] / "potentials/terms/samples/with_molecules"
SKEW = [[1, 0, 0], [2, 1, 0], [-1, 1, 1]]

pytestmark = pytest.mark.filterwarnings("ignore:.*splits a shell")


def reloaded(host, defect, **size):
    return DefectResult.from_dict(relax_defect(host, defect, host.model, **size).to_dict())


def assert_holds_every_free_ion(result, atoms):
    types = ion_types(atoms)
    found = set()
    for name, position in zip(ion_types(result.atoms), result.atoms.positions, strict=True):
        gaps = find_mic(atoms.positions - position, atoms.cell)[1]
        assert gaps.min() < 1e-8 and types[gaps.argmin()] == name
        found.add(gaps.argmin())
    assert len(found) == len(result.atoms)


def assert_relaxes_to(atoms, periodic, model):
    """`atoms` is a better start than the unrelaxed cell, and leads to the `periodic` result."""
    assert ion_types(atoms) == ion_types(periodic.atoms) and atoms.pbc.all()
    assert atoms.cell.array == pytest.approx(periodic.atoms.cell.array)
    assert (atoms.positions - periodic.atoms.positions).std(axis=0).max() < periodic.displacements.std()
    target = periodic.in_supercell()
    target.calc, atoms.calc = PairCalculator(model), PairCalculator(model)
    assert MINIM(atoms, logfile=None).run(fmax=1e-4)
    assert atoms.get_potential_energy() == pytest.approx(target.get_potential_energy(), abs=1e-5)
    assert np.ptp(atoms.positions - target.positions, axis=0).max() < 2e-3


def test_the_default_cell_holds_every_free_ion_and_is_the_smallest_that_does(magnesia):
    result = reloaded(magnesia, Vacancy("O"), neighbours=26)  # A cube of three ions each way
    atoms = result.in_supercell()
    assert_holds_every_free_ion(result, atoms)
    assert len(atoms) <= 63
    assert set(zip(atoms.symbols, atoms.arrays["site_labels"], strict=True)) == {("Mg", "Mg1"), ("O", "O1")}


@pytest.mark.parametrize("supercell", [2, [[2, 0, 0], [1, 2, 0], [0, 1, 2]]])
@pytest.mark.parametrize(
    "defect",
    [
        Vacancy("O"),
        Interstitial("Mg", (0.25, 0.25, -0.75)),
        [Vacancy("Mg", cell=(3, 0, 0)), Vacancy("O")],
    ],
)
def test_a_smaller_cell_relaxes_to_the_supercells_result(magnesia, defect, supercell):
    atoms = reloaded(magnesia, defect, radius=6.0).in_supercell(supercell)
    assert_relaxes_to(atoms, reloaded(magnesia, defect, supercell=supercell), magnesia.model)


def test_ions_on_the_faces_of_a_small_cell_keep_the_defects_symmetry(magnesia):
    result = reloaded(magnesia, Vacancy("Mg"), radius=7.5)
    assert len(sites(result.in_supercell(2))) == len(
        sites(reloaded(magnesia, Vacancy("Mg"), supercell=2).atoms)
    )


def test_the_members_of_a_complex_stay_as_far_apart_as_they_were(argon):
    result = reloaded(argon, [Vacancy(0), Vacancy(0, cell=(3, 0, 0))], neighbours=24, embedding="frozen")
    atoms = result.in_supercell()
    assert_holds_every_free_ion(result, atoms)
    separation = result.centres[1] - result.centres[0]
    assert find_mic(separation, atoms.cell)[1] == pytest.approx(np.linalg.norm(separation))


def test_an_oblique_host_with_ion_types_and_masses():
    given = make_supercell(crystal("CeO2"), SKEW)
    set_ion_types(given, [{"Ce": "Ce_4+", "O": "O_2-"}[symbol] for symbol in given.symbols])
    given.set_masses(np.where(given.symbols == "O", 18.0, 140.0))
    host = prepare_host(given, load("balducci1997"))
    defect = [Vacancy("O_2-"), Substitution("Ce_4+", "Ce_3+")]
    result = reloaded(host, defect, neighbours=20, embedding="frozen")
    atoms = result.in_supercell()
    assert_holds_every_free_ion(result, atoms)
    assert (ion_types(atoms)[-1], atoms.arrays["site_labels"][-1]) == ("Ce_3+", "")
    assert set(atoms.get_masses()) == {18.0, 140.0}
    assert atoms.symbols.count("O") == 2 * atoms.symbols.count("Ce") - 1
    assert np.ptp(atoms.cell.lengths()) < 0.2 * atoms.cell.lengths().min()


def test_molecules_are_removed_added_and_moved_whole():
    given = ase.io.read(MOLECULAR.with_suffix(".extxyz"))
    given.positions[2] += given.cell[0] - given.cell[2]
    host = prepare_host(given, load(MOLECULAR.with_suffix(".toml")))
    result = reloaded(host, Vacancy(2, molecule=True), neighbours=60, embedding="frozen")
    assert_holds_every_free_ion(result, result.in_supercell())
    periodic = reloaded(host, Vacancy(2, molecule=True), supercell=3)
    assert_relaxes_to(result.in_supercell(3), periodic, host.model)

    back = Interstitial(
        Atoms("O2", [(0, 0, 0), (0, 0.2, 0.9)]), host.atoms.cell.scaled_positions(result.centres[0])
    )
    result = reloaded(host, [Vacancy(2, molecule=True), back], neighbours=12, embedding="frozen")
    assert_holds_every_free_ion(result, result.in_supercell())
    assert result.in_supercell(2).get_chemical_formula() == host.atoms.repeat(2).get_chemical_formula()


def test_a_supercells_result_gives_a_copy_of_its_own_atoms(argon):
    result = reloaded(argon, Vacancy(0), supercell=2)
    for atoms in (result.in_supercell(), result.in_supercell([2, 2, 2])):
        assert atoms == result.atoms and atoms is not result.atoms
    with pytest.raises(ValueError, match="relaxed in another supercell"):
        result.in_supercell(3)


def test_a_cell_that_cannot_hold_the_defect_is_refused(argon):
    result = reloaded(argon, [Vacancy(0), Vacancy(0, cell=(1, 0, 0))], neighbours=22, embedding="frozen")
    with pytest.raises(ValueError, match="fall on one site of this supercell"):
        result.in_supercell(1)
    with pytest.raises(ValueError, match="supercell must be one whole number"):
        result.in_supercell(2.5)
