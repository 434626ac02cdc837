"""The defects on which the estimate of a region's error is tested."""

from ase.build import bulk
from ase.spacegroup import crystal as from_space_group

from benchmarks._speed.job import potential_file
from relax.potentials import load
from relax.structures import Interstitial, Substitution, Vacancy, crystal

TETRAHEDRAL, OCTAHEDRAL = (0.25, 0.25, 0.25), (0.5, 0.5, 0.5)

# Rough cells are enough, since each is relaxed under its model.
LITHIA = bulk("OLi2", "fluorite", a=4.6, cubic=True)
LIME = bulk("CaO", "rocksalt", a=4.8, cubic=True)
ZINCITE = bulk("ZnO", "wurtzite", a=3.25, c=5.2, u=0.38)
RUTILE = from_space_group(
    "TiO", [(0, 0, 0), (0.3, 0.3, 0)], spacegroup=136, cellpar=[4.6, 4.6, 3, 90, 90, 90]
)

# A host, its model and its defects. The estimate's constants were chosen on these.
TUNING = [
    (
        crystal("m-ZrO2"),
        "pedone2006",
        [
            Vacancy("O1"),
            Vacancy("Zr"),
            Interstitial("O", (0, 0, 0.5)),
            Substitution("Zr", "Ca"),
            [Vacancy("O2"), Substitution("Zr", "Mg")],
        ],
    ),
    (
        crystal("MgO"),
        "mgo-rigid",
        [
            Vacancy("O"),
            Interstitial("Mg", TETRAHEDRAL),
            Interstitial("O", TETRAHEDRAL),
            [Vacancy("Mg"), Vacancy("O")],
        ],
    ),
    (crystal("MgO"), "mgo-shell", [Vacancy("Mg"), Substitution("Mg", "Li")]),
    (
        crystal("CaF2"),
        "caf2-rigid",
        [Vacancy("F"), Vacancy("Ca"), Interstitial("F", OCTAHEDRAL), Interstitial("Ca", OCTAHEDRAL)],
    ),
    (crystal("NaCl"), "nacl-fumi-tosi", [Vacancy("Na"), Vacancy("Cl"), Interstitial("Na", TETRAHEDRAL)]),
    (crystal("CeO2"), "ceo2-shell", [Vacancy("O"), Vacancy("Ce")]),
    (crystal("UO2"), "uo2-shell", [Vacancy("O"), Interstitial("O", OCTAHEDRAL)]),
    (crystal("Al2O3"), "pedone2006", [Vacancy("O"), Vacancy("Al"), Interstitial("Al", (0, 0, 0))]),
    (crystal("Ar"), "argon", [Vacancy("Ar"), Interstitial("Ar", OCTAHEDRAL)]),
]

# These were first run after the constants had been fixed.
HELD_OUT = [
    (LITHIA, "pedone2006", [Vacancy("Li"), Vacancy("O"), Interstitial("Li", OCTAHEDRAL)]),
    (RUTILE, "pedone2006", [Vacancy("O"), Vacancy("Ti"), Substitution("Ti", "Al")]),
    (ZINCITE, "pedone2006", [Vacancy("O"), Vacancy("Zn"), Substitution("Zn", "Li")]),
    (LIME, "lewis1985", [Vacancy("Ca"), Substitution("Ca", "Ni")]),
    (crystal("m-ZrO2"), "pedone2006", [Vacancy("O2"), [Substitution("Zr", "Er"), Substitution("Zr", "Er")]]),
    (crystal("NaCl"), "nacl-fumi-tosi", [[Vacancy("Na"), Vacancy("Cl")]]),
    (crystal("UO2"), "uo2-shell", [Vacancy("U")]),
]


def model_named(name):
    return load(potential_file(name) if ".eam" in name else name)


def dumbbell(element, offset):
    return [Vacancy(0), Interstitial(element, offset), Interstitial(element, tuple(-x for x in offset))]


# These came later still: embedded atoms, angles and a soft host. The metals' files come with LAMMPS.
LATER = [
    (crystal("Fe"), "Fe_mm.eam.fs", [Vacancy("Fe"), dumbbell("Fe", (0.26, 0.26, 0))]),
    (crystal("Cu"), "Cu_mishin1.eam.alloy", [Vacancy("Cu"), dumbbell("Cu", (0.3, 0, 0))]),
    (crystal("UO2"), "crg2014", [Vacancy("O"), Vacancy("U"), Interstitial("O", OCTAHEDRAL)]),
    # The Si vacancy has several minima, and the supercells need not reach the one that the regions do.
    (crystal("SiO2"), "sanders1984", [Vacancy("O")]),
    (crystal("t-ZrO2"), "zro2-tetragonal", [Vacancy("O"), Substitution("Zr", "Y")]),
]

# A host, its model, a defect and its longest hop in Å. These showed that the margins suit barriers too.
TUNING_HOPS = [
    (crystal("m-ZrO2"), "pedone2006", Vacancy("O1"), 2.85),
    (crystal("MgO"), "mgo-rigid", Vacancy("Mg"), 3.1),
    (crystal("MgO"), "mgo-shell", Vacancy("O"), 3.1),
    (crystal("CaF2"), "caf2-rigid", Vacancy("F"), 2.9),
    (crystal("CaF2"), "caf2-rigid", Vacancy("Ca"), 4.0),
    (crystal("CaF2"), "caf2-rigid", Interstitial("F", OCTAHEDRAL), 4.0),
    (crystal("NaCl"), "nacl-fumi-tosi", Vacancy("Na"), 4.1),
    (crystal("NaCl"), "nacl-fumi-tosi", Vacancy("Cl"), 4.1),
    (crystal("CeO2"), "balducci1997", Vacancy("O"), 2.9),
    (crystal("Al2O3"), "pedone2006", Vacancy("O"), 2.9),
    (crystal("Ar"), "argon", Vacancy("Ar"), 3.9),
    (crystal("Cu"), "Cu_mishin1.eam.alloy", Vacancy("Cu"), 2.7),
]

# These were first run afterwards.
HELD_OUT_HOPS = [
    (LITHIA, "pedone2006", Vacancy("Li"), 2.5),
    (LITHIA, "pedone2006", Vacancy("O"), 3.5),
    (RUTILE, "pedone2006", Vacancy("O"), 3.05),
    (ZINCITE, "pedone2006", Vacancy("O"), 3.4),
    (ZINCITE, "pedone2006", Vacancy("Zn"), 3.4),
    (LIME, "lewis1985", Vacancy("Ca"), 3.5),
    (crystal("UO2"), "crg2014", Vacancy("O"), 2.9),
    (crystal("Fe"), "Fe_mm.eam.fs", Vacancy("Fe"), 2.6),
    (crystal("Al"), "Al_mm.eam.fs", Vacancy("Al"), 3.0),
]
