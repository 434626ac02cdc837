"""The defects of the search's benchmark. The metals and the covalent hosts need the `lammps` package."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal as from_group

from relax.potentials import load
from relax.structures import Interstitial, Substitution, Vacancy, crystal


@dataclass(frozen=True)
class SearchedHost:
    """A crystal under a model, with its defects by name. One that is `held_out` has had no part in tuning."""

    name: str
    atoms: Callable[[], Atoms]
    model: Callable[[], object]
    supercell: object
    defects: dict[str, list]
    held_out: bool = False


def _lammps_file(name: str) -> Path:
    return Path(find_spec("lammps").origin).parent / "share/lammps/potentials" / name


def bundled(name: str) -> Callable[[], object]:
    return lambda: load(name)


def metal(file: str) -> Callable[[], object]:
    return lambda: load(_lammps_file(file))


def covalent(style: str, file: str, *elements: str) -> Callable[[], object]:
    def calculator():
        from ase.calculators.lammpslib import LAMMPSlib

        commands = [f"pair_style {style}", f"pair_coeff * * {_lammps_file(file)} {' '.join(elements)}"]
        types = {element: number for number, element in enumerate(elements, 1)}
        return LAMMPSlib(lmpcmds=commands, atom_types=types)

    return lambda: calculator


def _rutile() -> Atoms:
    sites = [(0, 0, 0), (0.305, 0.305, 0)]
    return from_group(["Ti", "O"], sites, spacegroup=136, cellpar=[4.594, 4.594, 2.959, 90, 90, 90])


def _ni3al() -> Atoms:
    sites = [(0, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
    return Atoms("AlNi3", scaled_positions=sites, cell=[3.57] * 3, pbc=True)


def vacancies(*sites: str) -> dict[str, list]:
    return {f"{site} vacancy": [Vacancy(site)] for site in sites}


def divacancy(site: str) -> dict[str, list]:
    return {f"{site} divacancy": [Vacancy(site), Vacancy(site)]}


def interstitials(position: tuple[float, float, float], *symbols: str) -> dict[str, list]:
    return {f"{symbol} interstitial": [Interstitial(symbol, position)] for symbol in symbols}


def cluster(symbol: str, count: int) -> dict[str, list]:
    """Interstitials in tetrahedral sites of bcc."""
    positions = [(0.5, 0.25, 0), (1, 0.75, 0.5), (0.25, 1, 0.5)][:count]
    return {f"{count} {symbol} interstitials": [Interstitial(symbol, position) for position in positions]}


_MIDDLE = (0.5, 0.5, 0.5)
_QUARTER = (0.25, 0.25, 0.25)
_CHANNEL = (2 / 3, 1 / 3, 0.25)  # Of ASE's hcp and wurtzite cells
_PEDONE = bundled("pedone2006")

HOSTS = [
    SearchedHost(
        "MgO",
        lambda: crystal("MgO"),
        _PEDONE,
        2,
        vacancies("Mg") | interstitials(_QUARTER, "O") | {"Be on Mg": [Substitution("Mg", "Be")]},
    ),
    SearchedHost(
        "Al2O3",
        lambda: crystal("Al2O3"),
        _PEDONE,
        (2, 2, 1),
        vacancies("Al", "O") | interstitials((0, 0, 0), "Al"),
    ),
    SearchedHost(
        "m-ZrO2",
        lambda: crystal("m-ZrO2"),
        _PEDONE,
        2,
        vacancies("Zr", "O2") | interstitials((0.5, 0, 0.5), "O"),
    ),
    SearchedHost(
        "CaF2",
        lambda: crystal("CaF2"),
        bundled("caf2-rigid"),
        2,
        vacancies("Ca") | interstitials(_MIDDLE, "F"),
    ),
    SearchedHost(
        "NaCl", lambda: crystal("NaCl"), bundled("nacl-fumi-tosi"), 2, interstitials(_QUARTER, "Na", "Cl")
    ),
    SearchedHost(
        "ZnO",
        lambda: bulk("ZnO", "wurtzite", a=3.25, c=5.2),
        _PEDONE,
        (4, 4, 2),
        vacancies("Zn") | interstitials(_CHANNEL, "Zn"),
    ),
    SearchedHost(
        "TiO2",
        _rutile,
        _PEDONE,
        (2, 2, 4),
        vacancies("Ti") | interstitials((0.5, 0, 0.5), "Ti", "O"),
        held_out=True,
    ),
    SearchedHost(
        "CeO2",
        lambda: crystal("CeO2"),
        bundled("crg2014"),
        2,
        vacancies("Ce") | interstitials(_MIDDLE, "O"),
        held_out=True,
    ),
    SearchedHost(
        "Fe",
        lambda: crystal("Fe"),
        metal("Fe_mm.eam.fs"),
        5,
        interstitials((0.5, 0.25, 0), "Fe") | cluster("Fe", 2) | cluster("Fe", 3),
    ),
    SearchedHost(
        "Cu",
        lambda: crystal("Cu"),
        metal("Cu_mishin1.eam.alloy"),
        3,
        interstitials(_MIDDLE, "Cu") | divacancy("Cu"),
    ),
    SearchedHost(
        "Zr",
        lambda: bulk("Zr"),
        metal("Zr_mm.eam.fs"),
        (5, 5, 3),
        vacancies("Zr") | interstitials(_CHANNEL, "Zr"),
    ),
    SearchedHost(
        "Ni3Al", _ni3al, metal("NiAlH_jea.eam.alloy"), 3, vacancies("Al") | interstitials(_MIDDLE, "Al")
    ),
    SearchedHost(
        "W",
        lambda: crystal("W"),
        metal("W_zhou.eam.alloy"),
        4,
        interstitials((0.5, 0.25, 0), "W") | divacancy("W"),
        held_out=True,
    ),
    SearchedHost(
        "Mg",
        lambda: bulk("Mg"),
        metal("Mg_mm.eam.fs"),
        (5, 5, 3),
        interstitials(_CHANNEL, "Mg") | divacancy("Mg"),
        held_out=True,
    ),
    SearchedHost(
        "Si",
        lambda: crystal("Si"),
        covalent("sw", "Si.sw", "Si"),
        2,
        vacancies("Si") | interstitials(_MIDDLE, "Si") | divacancy("Si"),
    ),
    SearchedHost(
        "SiC",
        lambda: bulk("SiC", "zincblende", a=4.36, cubic=True),
        covalent("tersoff", "SiC_Erhart-Albe.tersoff", "Si", "C"),
        2,
        vacancies("Si", "C") | interstitials(_MIDDLE, "C"),
    ),
    SearchedHost(
        "Ge",
        lambda: crystal("Ge"),
        covalent("tersoff", "Ge.tersoff", "Ge"),
        2,
        vacancies("Ge") | interstitials(_MIDDLE, "Ge"),
        held_out=True,
    ),
    SearchedHost(
        "GaN",
        lambda: bulk("GaN", "wurtzite", a=3.19, c=5.19),
        covalent("tersoff", "GaN.tersoff", "Ga", "N"),
        (4, 4, 2),
        vacancies("Ga", "N") | interstitials(_CHANNEL, "N"),
        held_out=True,
    ),
]
