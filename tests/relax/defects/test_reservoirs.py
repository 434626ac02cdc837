"""Only a perfect bulk crystal gives its mean energy to the atoms that a defect exchanges."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, graphene, make_supercell, nanotube
from ase.calculators.emt import EMT
from ase.spacegroup import crystal as from_sites

from relax import DefectResult, properties, relax_defect, relax_host, schottky_energy, survey
from relax.potentials import load
from relax.structures import Vacancy, crystal
from relax.structures._interface import bundled_hosts, doubt_about_bulk

CHANGES_PHASE = pytest.mark.filterwarnings("ignore:The host changes phase")


def stacking(letters, symbols=("Cu",), a=2.55, heights=(0.0,)):
    """Close-packed layers, each with an atom of every symbol at its height, in fractions of their spacing."""
    places = [
        ("ABC".index(letter) / 3, "ABC".index(letter) / 3, (layer + height) / len(letters))
        for layer, letter in enumerate(letters)
        for height in heights
    ]
    cell = [a, a, len(letters) * a * (2 / 3) ** 0.5, 90, 90, 60]
    return Atoms(list(symbols) * len(letters), scaled_positions=places, cell=cell, pbc=True)


def carborundum(letters):
    return stacking(letters, ("Si", "C"), 3.08, (0.0, 0.75))


def twist_boundary(name, cells):
    """Two Σ5 boundaries on (001), between grains that are each some cubic `cells` thick."""
    grains = []
    for sign in (1, -1):
        grain = make_supercell(crystal(name), [[2, sign, 0], [-sign, 2, 0], [0, 0, cells]])
        grain.set_cell(grain.cell.lengths(), scale_atoms=True)
        grains.append(grain)
    grains[1].translate(grains[0].cell[2])
    both = grains[0] + grains[1]
    both.cell[2] *= 2
    return both


def tilt_boundary(name):
    """Two Σ5 boundaries on (210), between grains that are one period thick."""
    grains = []
    for sign in (1, -1):
        grain = make_supercell(crystal(name), [[2, sign, 0], [-sign, 2, 0], [0, 0, 1]])
        grain.set_cell(grain.cell.lengths(), scale_atoms=True)
        grains.append(grain)
    thickness = grains[0].cell[0] + [0.6, 0, 0]
    grains[1].translate(thickness)
    both = grains[0] + grains[1]
    both.cell[0] = 2 * thickness
    return both


def faulted(name, cells):
    """A slip of half a cell on (001), after every few `cells`."""
    block = crystal(name) * (1, 1, cells)
    thickness = block.cell[2] + [0, 0, 0.3]
    slipped = block.copy()
    slipped.translate(thickness + block.cell[0] / 2)
    both = block + slipped
    both.cell[2] = 2 * thickness
    return both


def with_gap(name, cells, gap):
    slab = crystal(name) * (1, 1, cells)
    slab.center(vacuum=gap / 2, axis=2)
    return slab


def with_void(atoms, *indices):
    del atoms[list(indices)]
    return atoms


def with_vacuum(atoms, axes):
    atoms.center(vacuum=4, axis=axes)
    atoms.pbc = True
    return atoms


def rattled(atoms):
    atoms.rattle(0.4, seed=1)
    return atoms


def element(symbol, sites, group, a, c=None, gamma=90):
    return from_sites([symbol] * len(sites), sites, spacegroup=group, cellpar=[a, a, c or a, 90, 90, gamma])


CRYSTALS = {
    "fcc supercell": lambda: crystal("Cu") * (2, 1, 3),
    "caesium": lambda: crystal("Cs"),
    "hcp": lambda: crystal("Mg"),
    "dhcp": lambda: stacking("ABAC") * (2, 1, 1),
    "samarium": lambda: stacking("ABABCBCAC"),
    "omega": lambda: element("Ti", [(0, 0, 0), (1 / 3, 2 / 3, 0.5)], 191, 4.6, 2.82, 120),
    "graphite": lambda: element("C", [(0, 0, 0.25), (1 / 3, 2 / 3, 0.25)], 194, 2.46, 6.71, 120),
    "alpha manganese": lambda: element(
        "Mn", [(0, 0, 0), (0.317, 0.317, 0.317), (0.357, 0.357, 0.034), (0.089, 0.089, 0.282)], 217, 8.91
    ),
    "beta manganese": lambda: element("Mn", [(0.064, 0.064, 0.064), (0.125, 0.202, 0.452)], 213, 6.31),
    "sigma": lambda: element(
        "U",
        [(0, 0, 0), (0.399, 0.399, 0), (0.463, 0.131, 0), (0.739, 0.066, 0), (0.183, 0.183, 0.252)],
        136,
        10.76,
        5.66,
    ),
    "alpha boron": lambda: element(
        "B", [(0.119, -0.119, 0.891), (0.197, -0.197, 0.024)], 166, 4.91, 12.57, 120
    ),
    "MoS2": lambda: from_sites(
        "MoS",
        [(1 / 3, 2 / 3, 0.25), (1 / 3, 2 / 3, 0.621)],
        spacegroup=194,
        cellpar=[3.16, 3.16, 12.3, 90, 90, 120],
    ),
    "Fe4N": lambda: from_sites(
        "Fe2N", [(0, 0, 0), (0.5, 0.5, 0), (0.5, 0.5, 0.5)], spacegroup=221, cellpar=[3.8] * 3 + [90] * 3
    ),
    # Rough coordinates are enough for these two, since only their kinds of site count.
    "enstatite": lambda: from_sites(
        "Mg2Si2O6",
        [
            *[(0.376, 0.654, 0.866), (0.377, 0.487, 0.359), (0.272, 0.342, 0.050), (0.474, 0.337, 0.798)],
            *[(0.184, 0.340, 0.035), (0.311, 0.503, 0.043), (0.303, 0.223, 0.832), (0.562, 0.340, 0.800)],
            *[(0.433, 0.483, 0.689), (0.448, 0.195, 0.604)],
        ],
        spacegroup=61,
        cellpar=[18.23, 8.81, 5.18, 90, 90, 90],
    ),
    "B-Gd2O3": lambda: from_sites(
        "Gd3O5",
        [
            *[(0.135, 0.5, 0.490), (0.190, 0.5, 0.138), (0.466, 0.5, 0.188), (0.128, 0, 0.286)],
            *[(0.825, 0, 0.027), (0.799, 0, 0.374), (0.469, 0, 0.344), (0, 0.5, 0)],
        ],
        spacegroup=12,
        cellpar=[14.06, 3.57, 8.76, 90, 100.1, 90],
    ),
    "15R-SiC": lambda: carborundum("ABCBACABACBCACB"),
    "4H-SiC": lambda: carborundum("ABAC"),
    "6H-SiC": lambda: carborundum("ABCACB"),
    **{name: lambda name=name: crystal(name) for name in bundled_hosts()},
}
IMPERFECT = {
    "slab": lambda: fcc111("Cu", (1, 1, 6), vacuum=6, periodic=True),
    "slab with a narrow gap": lambda: fcc111("Cu", (1, 1, 3), vacuum=2, periodic=True),
    "bilayer with one kind of site": lambda: fcc111("Cu", (1, 1, 2), vacuum=6, periodic=True),
    "graphene": lambda: with_vacuum(graphene(), 2),
    "wire": lambda: with_vacuum(crystal("Cu") * (2, 2, 1), (0, 1)),
    "nanotube": lambda: with_vacuum(nanotube(4, 4), (0, 1)),
    "void": lambda: with_void(bulk("Cu") * 2, 0),
    "twins": lambda: stacking("ABCACB"),
    "wider twins": lambda: stacking("ABCABCACBACB"),
    "stacking fault": lambda: stacking("ABCABCAB"),
    "twist boundary": lambda: twist_boundary("Cu", 1),
    "disorder": lambda: rattled(crystal("Si") * (2, 1, 1)),
    "oxide slab": lambda: with_vacuum(crystal("MgO"), 2),
    "oxide twist boundary": lambda: twist_boundary("MgO", 2),
    "thin oxide twist boundary": lambda: twist_boundary("MgO", 1),
    "oxide slab with a narrow gap": lambda: with_gap("MgO", 2, 3.0),
    "quartz slab": lambda: with_gap("SiO2", 2, 4.0),
    "zirconia fault": lambda: faulted("m-ZrO2", 2),
    "oxide void": lambda: with_void(crystal("MgO") * 2, 0, 4),
    "oxide disorder": lambda: rattled(crystal("MgO") * 2),
    "carbide twins": lambda: carborundum("ABCABCACBACB"),
    "carbide fault": lambda: carborundum("ABCABCAB"),
}


@pytest.mark.parametrize("name", CRYSTALS)
def test_crystals_are_told(name):
    assert doubt_about_bulk(CRYSTALS[name]()) is None


@pytest.mark.parametrize("name", IMPERFECT)
def test_surfaces_boundaries_and_voids_are_told(name):
    assert doubt_about_bulk(IMPERFECT[name]())


@pytest.mark.filterwarnings("ignore:The host is unstable under strain")
def test_a_slab_needs_the_chemical_potential_also_when_it_is_loaded(tmp_path):
    slab = fcc111("Cu", (2, 2, 4), a=3.59, vacuum=6, periodic=True)
    result = relax_defect(slab, Vacancy(15), EMT(), supercell=1, fixed_cell=True)
    result.save(tmp_path / "result.json")
    potential = properties(relax_host(crystal("Cu"), EMT()), EMT()).enthalpy
    for each in (result, DefectResult.load(tmp_path / "result.json")):
        with pytest.raises(ValueError, match=r"give chemical_potentials=\{'Cu'.*gap of vacuum"):
            each.formation_energy()
        assert "Formation energy" not in each.summary()
        assert each.formation_energy({"Cu": potential}) == result.defect_energy + potential
    with pytest.raises(ValueError, match="Give lattice_energy="):
        schottky_energy([result])


def test_a_bicrystal_needs_the_lattice_energy_for_a_schottky_energy():
    twinned = stacking("ABCABCACBACB", ("Mg",), 2.98)
    # Oxygen fills the octahedral holes, on the third kind of place between each two layers.
    places = twinned.get_scaled_positions()
    holes = -(places + np.roll(places, -1, axis=0))
    holes[:, 2] = places[:, 2] + 1 / 24
    twinned += Atoms("O12", scaled_positions=holes % 1, cell=twinned.cell)
    model = load("mgo-rigid")
    pair = [relax_defect(twinned, Vacancy(index), model, radius=2.5, embedding="frozen") for index in (3, 15)]
    with pytest.raises(ValueError, match=r"energy of MgO in the bulk.*interrupted.*lattice_energy="):
        schottky_energy(pair)
    lattice_energy = properties(relax_host(crystal("MgO"), model), model).lattice_energy
    expected = pair[0].defect_energy + pair[1].defect_energy + lattice_energy
    assert schottky_energy(pair, lattice_energy=lattice_energy) == pytest.approx(expected)
    with pytest.raises(ValueError, match="must be a number"):
        schottky_energy(pair, lattice_energy=np.nan)


def test_a_crystal_of_several_sites_keeps_its_own_potential():
    host = stacking("ABAC")
    result = relax_defect(host, Vacancy(0), EMT(), supercell=(2, 2, 1))
    expected = result.defect_energy + properties(relax_host(host, EMT()), EMT()).enthalpy
    assert result.formation_energy() == pytest.approx(expected, abs=1e-6)


def test_a_survey_of_a_bicrystal_says_why_it_has_no_schottky_energy():
    report = survey(
        stacking("ABCACB"), EMT(), search=False, interstitials=False, supercell=(2, 2, 1), workers=1
    )
    assert report.entries
    assert report.schottky is None
    (note,) = (note for note in report.notes if "no Schottky energy" in note)
    assert "which may come from" in note
    assert "schottky_energy(vacancies, lattice_energy=...)" in note
    assert "the host itself" in note


def vacancy_pair(host, model, **options):
    """A cation vacancy and an oxygen one, in the smallest regions."""
    sites = [int(host.numbers.argmax()), int(host.numbers.argmin())]
    return [
        relax_defect(host, Vacancy(site), model, radius=2.5, embedding="frozen", **options) for site in sites
    ]


@CHANGES_PHASE
@pytest.mark.parametrize(
    ("host", "name"), [(tilt_boundary("MgO"), "mgo-rigid"), (faulted("SiO2", 2), "pedone2006")]
)
def test_a_bicrystal_that_is_given_relaxed_is_doubted(host, name):
    model = load(name)
    with pytest.raises(ValueError, match=r"may hold a boundary.*Give lattice_energy="):
        schottky_energy(vacancy_pair(relax_host(host, model), model))


@CHANGES_PHASE
def test_a_defect_that_shows_only_before_the_relaxation_is_doubted():
    slab, model = with_gap("CeO2", 2, 3.0), load("crg2014")
    assert doubt_about_bulk(relax_host(slab, model, fixed_cell=True)) is None
    with pytest.raises(ValueError, match="Give lattice_energy="):
        schottky_energy(vacancy_pair(slab, model, fixed_cell=True))


@pytest.mark.parametrize("name", ["4H-SiC", "6H-SiC", "alpha manganese", "m-ZrO2"])
def test_a_rough_copy_of_a_crystal_raises_no_doubt(name):
    rough = CRYSTALS[name]()
    rough.rattle(0.1, seed=1)
    rough.set_cell(1.04 * rough.cell, scale_atoms=True)
    assert doubt_about_bulk(CRYSTALS[name](), rough) is None


@CHANGES_PHASE
def test_a_fault_that_heals_keeps_the_energy_of_the_crystal():
    model = load("mgo-rigid")
    healed, perfect = (vacancy_pair(host, model) for host in (faulted("MgO", 2), crystal("MgO")))
    assert schottky_energy(healed) == pytest.approx(schottky_energy(perfect), abs=1e-3)
