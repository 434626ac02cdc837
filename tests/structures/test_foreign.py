"""Hosts from pymatgen and phonopy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase.calculators.emt import EMT

import relax
from relax.potentials import load
from relax.structures import Substitution, Vacancy, crystal, ion_types, set_ion_types, sites

from . import pymatgen_stand_in

ARGON = load("argon")
SMALL = {"radius": 4.0, "embedding": "frozen"}
PAIR = [(0, 0, 0), (0.5, 0.5, 0.5)]
OBLIQUE = [[3.0, 0.1, 0.0], [0.5, 3.1, 0.2], [0.0, -0.4, 3.2]]


@pytest.fixture(params=["stand-in", "installed"])
def pymatgen(request):
    return pymatgen_stand_in if request.param == "stand-in" else pytest.importorskip("pymatgen.core")


@pytest.fixture
def phonopy():
    return pytest.importorskip("phonopy.structure.atoms")


def two_sites(pymatgen, species, **options):
    return pymatgen.Structure(pymatgen.Lattice(OBLIQUE), species, PAIR, **options)


def to_pymatgen(pymatgen, atoms, species=None):
    lattice = pymatgen.Lattice(atoms.cell.array)
    return pymatgen.Structure(lattice, species or list(atoms.symbols), atoms.get_scaled_positions())


def to_phonopy(phonopy, atoms, **options):
    points = atoms.get_scaled_positions()
    return phonopy.PhonopyAtoms(
        list(atoms.symbols), cell=atoms.cell.array, scaled_positions=points, **options
    )


def from_every_entrance(host):
    with ThreadPoolExecutor(1) as executor:
        survey = relax.survey(host, ARGON, search=False, interstitials=False, executor=executor, **SMALL)
        paths = relax.migration(host, Vacancy(0), ARGON, search=False, executor=executor, **SMALL)
    return [
        survey.entries[0].defect_energy,
        paths.hops[0].barrier,
        relax.relax_defect(host, Vacancy("Ar1"), ARGON, **SMALL).defect_energy,
        relax.size_series(host, Vacancy(0), ARGON, radius=[4.0, 5.5], embedding="frozen").energy,
        relax.defect_cluster(host, Vacancy(0), ARGON, **SMALL).get_potential_energy(),
        relax.relax_host(host, ARGON).get_volume(),
        relax.prepare_host(host, ARGON).properties.lattice_energy,
        relax.properties(host, ARGON).lattice_energy,
        sites(host)[0].coordination,
        ion_types(host).count("Ar"),
    ]


@pytest.fixture(scope="module")
def from_atoms():
    return pytest.approx(from_every_entrance(crystal("Ar")), abs=1e-8)


def test_a_pymatgen_structure_serves_at_every_entrance(pymatgen, from_atoms):
    assert from_every_entrance(to_pymatgen(pymatgen, crystal("Ar"))) == from_atoms


def test_phonopy_atoms_serve_at_every_entrance(phonopy, from_atoms):
    assert from_every_entrance(to_phonopy(phonopy, crystal("Ar"))) == from_atoms


def test_a_plain_structure_gains_nothing(pymatgen):
    atoms = crystal(two_sites(pymatgen, ["Cs", "Cl"], site_properties={"forces": [[1, 0, 0], [0, 1, 0]]}))
    assert atoms.arrays.keys() == {"numbers", "positions"} and atoms.pbc.all()
    assert atoms.positions == pytest.approx(np.dot(PAIR, OBLIQUE))
    assert atoms.cell.array.tolist() == OBLIQUE


def test_oxidation_states_become_ion_types_that_a_model_follows(pymatgen):
    mixed = [pymatgen.Species("Fe", 2.5), pymatgen.Species("Fe", 0)]
    assert ion_types(two_sites(pymatgen, mixed)) == ["Fe_2.5+", "Fe"]
    ceria, model = crystal("CeO2"), load("balducci1997")
    species = [pymatgen.Species(symbol, {"Ce": 4, "O": -2}[symbol]) for symbol in ceria.symbols]
    structure = to_pymatgen(pymatgen, ceria, species)
    assert [(site.label, site.ion_type) for site in sites(structure)] == [("Ce1", "Ce_4+"), ("O1", "O_2-")]
    expected = relax.properties(ceria, model).lattice_energy
    assert relax.properties(structure, model).lattice_energy == pytest.approx(expected)


def test_labels_masses_and_our_own_types_are_kept(pymatgen):
    properties = {"masses": [None, 18.0], "ion_types": [None, "O_h"], "tags": [1, None], "charge": [1, -1]}
    atoms = crystal(two_sites(pymatgen, ["D", "O"], site_properties=properties, labels=[None, "O apical"]))
    assert atoms.get_masses() == pytest.approx([2.014, 18.0], abs=1e-3)
    assert [(site.label, site.ion_type) for site in sites(atoms)] == [("H1", "H"), ("O_apical", "O_h")]
    assert (atoms.get_tags().tolist(), atoms.get_initial_charges().tolist()) == ([1, 0], [1, -1])


@pytest.mark.parametrize(
    ("given", "moments"),
    [
        ([None, None], [4, 0]),
        ([-2.0, 0.5], [-2, 0.5]),
        ([[0, 0, 1], [0, 0, -1]], [1, -1]),
        ([[1, 0, 0], 2], [[1, 0, 0], [0, 0, 2]]),
    ],
)
def test_moments_come_from_the_sites_or_else_from_the_species(pymatgen, given, moments):
    species = [pymatgen.Species("Fe", 2, spin=4), "O"]
    atoms = crystal(two_sites(pymatgen, species, site_properties={"magmom": given}))
    assert atoms.get_initial_magnetic_moments().tolist() == moments


def test_selective_dynamics_are_left_out_with_a_warning(pymatgen, recwarn):
    crystal(two_sites(pymatgen, ["Cs", "Cl"], site_properties={"selective_dynamics": [[True] * 3, None]}))
    assert not recwarn.list
    flags = {"selective_dynamics": [[True] * 3, [True, True, False]]}
    with pytest.warns(UserWarning, match="selective dynamics"):
        assert not crystal(two_sites(pymatgen, ["Cs", "Cl"], site_properties=flags)).constraints


@pytest.mark.parametrize(
    ("occupants", "message"),
    [
        ({"Zr": 0.9, "Y": 0.1}, "partial occupancy .*Y 0.1"),
        ({"Zr": 0.5}, r"partial occupancy \(Zr 0.5\)"),
        ({"Zr": 0.9999}, "Site 0 is disordered"),
        ("X", "Site 0 holds X.*no element"),
    ],
)
def test_sites_without_one_whole_atom_are_refused(pymatgen, occupants, message):
    with pytest.raises(ValueError, match=message):
        sites(two_sites(pymatgen, [occupants, "O"]))


def test_types_are_set_only_on_atoms(pymatgen):
    structure = two_sites(pymatgen, ["Fe", "O"])
    with pytest.raises(TypeError, match=r"not a Structure; call it on atoms = crystal\(structure\)"):
        set_ion_types(structure, ["Fe_2+", "O"])
    assert ion_types(structure) == ["Fe", "O"]


def test_what_is_no_crystal_is_refused(pymatgen):
    with pytest.raises(TypeError, match="Molecule has no lattice"):
        relax.relax_host(pymatgen.Molecule(["Ar"], [(0, 0, 0)]), ARGON)
    slab = pymatgen.Structure(pymatgen.Lattice(OBLIQUE, pbc=(True, True, False)), ["Ar"], PAIR[:1])
    with pytest.raises(ValueError, match="periodic in all three directions"):
        crystal(slab)
    with pytest.raises(TypeError, match="PhonopyAtoms, not Lattice"):
        relax.relax_host(slab.lattice, ARGON)


def test_phonopy_atoms_keep_masses_moments_and_numbered_symbols(phonopy):
    cell = phonopy.PhonopyAtoms(
        ["Fe", "Fe1"], masses=[56, 57], magnetic_moments=[2, -2], cell=OBLIQUE, scaled_positions=PAIR
    )
    atoms = crystal(cell)
    assert (atoms.get_masses().tolist(), atoms.get_initial_magnetic_moments().tolist()) == ([56, 57], [2, -2])
    assert atoms.arrays["site_labels"].tolist() == ["", "Fe1"]
    assert atoms.positions == pytest.approx(cell.positions)


def test_a_dopant_among_phonopys_masses_has_its_own(phonopy):
    host = to_phonopy(phonopy, crystal("Cu"), masses=[65] * 4)
    result = relax.relax_defect(host, Substitution(0, "Au"), EMT(), supercell=1)
    assert result.atoms.get_masses() == pytest.approx([65, 65, 65, 196.97], abs=0.01)


def test_phonopys_mixed_sites_are_refused(phonopy):
    table, ids = phonopy.build_species_table_from_mixtures([[("Ge", 0.5), ("Sn", 0.5)], [("Te", 1.0)]])
    cell = phonopy.PhonopyAtoms(species_table=table, species_ids=ids, cell=OBLIQUE, scaled_positions=PAIR)
    with pytest.raises(ValueError, match=r"GeSn.*mixtures"):
        sites(cell)
