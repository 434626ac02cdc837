"""The files of LAMMPS's styles eam (DYNAMO's funcfl), eam/alloy (setfl) and eam/fs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from ase.data import chemical_symbols

from ...._base.crystals import element_of
from ..._model.embedded_atom.table import EvenTable
from ..._model.forms import Array
from ..._model.validation import cutoff_radius, shown
from ..assembly import MAX_TYPES
from ..text import MAX_TABLE_BYTES, Line, is_number
from .atom_types import elements_of_mass
from .table_files import TableFile

_HARTREE_BOHR = 27.2 * 0.529  # In eV·Å, rounded as the potentials were fitted.
_FEWEST_VALUES = 6  # An `EvenTable` needs five, and a common grid drops the last.
_MOST_VALUES = MAX_TABLE_BYTES // 2  # No file holds more.
_LARGEST_STEP = 1e12  # Beyond this or its inverse, a step is a misread number.


@dataclass(frozen=True)
class Element:
    """What a file calls `name`, on a `line`. Its `species` is empty if the file does not tell."""

    name: str
    species: str
    line: Line


@dataclass(frozen=True, eq=False)
class EamTables:
    """A potential in eV and Å. `densities[i][j]` is what element i gives at j, and `pairs[i, j]` is r·φ."""

    elements: list[Element]
    embedding: list[EvenTable]
    densities: list[list[EvenTable]]
    pairs: dict[tuple[int, int], EvenTable]


@dataclass(frozen=True)
class _Grid:
    n_densities: int
    density_step: float
    n_distances: int
    distance_step: float
    cutoff: float


@dataclass(frozen=True, eq=False)
class Funcfl:
    """One element's F(ρ), effective charge Z(r) and density f(r). Two atoms have r·φ ∝ Z·Z′."""

    element: Element
    grid: _Grid
    embedding: Array
    charge: Array
    density: Array


def read_funcfl(file: TableFile, unit: float, notes: list[str]) -> Funcfl:
    """A file for the style eam, with energies in `unit` eV unless it states its own."""
    unit = file.energy_unit(unit)
    file.position = 1  # Past the comment.
    element = _element(file.line("the atomic number and the mass"), "")
    grid = _grid(file)
    embedding = _values(file, grid.n_densities, "the embedding energy", notes)
    charge = _values(file, grid.n_distances, "the effective charge", notes)
    density = _values(file, grid.n_distances, "the density", notes)
    _check_end(file, grid, notes)
    return Funcfl(element, grid, unit * embedding, np.sqrt(unit) * charge, density)


def mix_funcfl(files: Sequence[Funcfl], overridden: Sequence[Funcfl] = ()) -> EamTables:
    """The alloy of some elements. As in LAMMPS, all take the coarsest grid and the longest cutoff.

    The files that a later command has `overridden` still count for the cutoff, though not for the grid.
    """
    rho_step, rho = _common_grid([(file.grid.n_densities, file.grid.density_step) for file in files])
    r_step, r = _common_grid([(file.grid.n_distances, file.grid.distance_step) for file in files])
    cutoff = max(file.grid.cutoff for file in (*files, *overridden))
    embedding = []
    densities = []
    charges = []
    with files[-1].element.line.blamed(), np.errstate(all="ignore"):
        for file in files:
            embedding.append(EvenTable(rho_step, _resampled(file.embedding, rho / file.grid.density_step)))
            density = EvenTable(r_step, _resampled(file.density, r / file.grid.distance_step), cutoff)
            densities.append([density] * len(files))
            charges.append(_resampled(file.charge, r / file.grid.distance_step))
        pairs = {
            (i, j): EvenTable(r_step, _HARTREE_BOHR * charges[i] * charges[j], cutoff)
            for i, j in combinations_with_replacement(range(len(files)), 2)
        }
    return EamTables([file.element for file in files], embedding, densities, pairs)


def _common_grid(grids: list[tuple[int, float]]) -> tuple[float, Array]:
    """The step and the points that LAMMPS takes for several grids, each given as its size and its step."""
    step = max(own_step for _, own_step in grids)
    end = max((size - 1) * own_step for size, own_step in grids)
    return step, step * np.arange(int(end / step + 0.5), dtype=float)


def _resampled(values: Array, places: Array) -> Array:
    """The cubic through the four nearest `values`, at fractional indices. Beyond the last it is constant."""
    k = np.clip(places.astype(int), 1, len(values) - 3)
    p = np.minimum(places - k, 2.0)
    weights = (
        -p * (p - 1) * (p - 2) / 6,
        (p * p - 1) * (p - 2) / 2,
        -p * (p + 1) * (p - 2) / 2,
        p * (p * p - 1) / 6,
    )
    return np.asarray(sum(weight * values[k + shift] for shift, weight in enumerate(weights, -1)))


def read_setfl(file: TableFile, style: str, unit: float, notes: list[str]) -> EamTables:
    """A file for eam/alloy or eam/fs, with energies in `unit` eV unless it states its own.

    For the style "setfl" the file must be exactly one of the two, as other styles add their tables to these.
    """
    unit = file.energy_unit(unit)
    file.position = 3  # Past the comments.
    heading = file.line("the list of elements")
    names = heading.words[1:]
    count = heading.whole(heading.words[0], "the number of elements")
    if count != len(names) or not 1 <= count <= MAX_TYPES:
        raise heading.error("expected the number of elements, and then as many names.")
    grid = _grid(file)
    per_host = style == "eam/fs"

    def of_distance(what: str, scale: float) -> EvenTable:
        return EvenTable(
            grid.distance_step,
            scale * _values(file, grid.n_distances, what, notes, from_zero=True),
            grid.cutoff,
        )

    elements, embedding, densities = [], [], []
    for name in names:
        elements.append(_element(file.line(f"the atomic number and the mass of {name}"), name))
        values = _values(file, grid.n_densities, f"the embedding energy of {name}", notes)
        embedding.append(EvenTable(grid.density_step, unit * values))
        first = of_distance(f"the density of {name}", 1.0)
        if style == "setfl" and len(elements) == 1 and count > 1:
            per_host = not _element_follows(file)
        if per_host:
            densities.append(
                [first, *(of_distance(f"the density of {name} at {at}", 1.0) for at in names[1:])]
            )
        else:
            densities.append([first] * count)
    pairs = {
        (i, j): of_distance(f"the pair energy {names[j]}-{names[i]}", unit)
        for j in range(len(names))
        for i in range(j + 1)
    }
    _check_end(file, None if style == "setfl" else grid, notes)
    return EamTables(elements, embedding, densities, pairs)


def _element_follows(file: TableFile) -> bool:
    """Whether the next line is an element's: a whole number and a mass, and perhaps its lattice."""
    position = file.position
    words = file.line("the next table").words
    file.position = position
    ends_in_lattice = not is_number(words[-1])
    has_mass = len(words) in (2, 3) and words[1] != "0"
    return words[0].isdecimal() and (ends_in_lattice or has_mass)


def _element(line: Line, name: str) -> Element:
    """The name decides the species. Many files have a wrong atomic number, so it must agree with the mass."""
    if len(line.words) < 2 or not re.fullmatch(r"\d{1,3}(\.0*)?", line.words[0]):
        raise line.error(
            f"expected the atomic number and the mass of {name or 'the element'}, but found "
            f"{shown(' '.join(line.words))}; check the sizes of the tables, and the pair style."
        )
    number = line.whole(line.words[0])
    by_mass = elements_of_mass(line.real(line.words[1], "a mass"))
    by_number = chemical_symbols[number] if 0 < number < len(chemical_symbols) else ""
    candidates = [by_number] if by_number in by_mass or not by_mass else by_mass
    if element_of(name):
        return Element(name, name, line)
    species = candidates[0] if len(candidates) == 1 else ""
    return Element(name or species, species, line)


def _grid(file: TableFile) -> _Grid:
    line = file.line("the sizes of the tables")
    if len(line.words) != 5:
        raise line.error(f"expected Nrho, drho, Nr, dr and the cutoff, but found {len(line.words)} words.")
    n_rho, rho_step, n_r, r_step, cutoff = line.words
    grid = _Grid(
        line.whole(n_rho), line.real(rho_step), line.whole(n_r), line.real(r_step), line.real(cutoff)
    )
    sizes = (grid.n_densities, grid.n_distances)
    steps = (grid.density_step, grid.distance_step)
    sizes_fit = all(_FEWEST_VALUES <= size <= _MOST_VALUES for size in sizes)
    steps_fit = all(1 / _LARGEST_STEP < step < _LARGEST_STEP for step in steps)
    if not (sizes_fit and steps_fit):
        raise line.error(f"each table needs at least {_FEWEST_VALUES} values and a positive step.")
    with line.blamed():
        return replace(grid, cutoff=cutoff_radius(grid.cutoff, "The cutoff"))


def _values(file: TableFile, count: int, what: str, notes: list[str], from_zero: bool = False) -> Array:
    values, spare = file.numbers(count, what, from_zero)
    if spare:
        line = Line(file.path, file.position, ())
        notes.append(line.say(f"skipped {spare} values after the {count} of {what}, as LAMMPS does."))
    return values


def _check_end(file: TableFile, grid: _Grid | None, notes: list[str]) -> None:
    """Refuse further numbers. With a `grid`, less than a table of them is skipped, as in LAMMPS."""
    if not (line := file.next_line()):
        return
    count = sum(
        is_number(word) for row in file.rows[line.number - 1 :] for word in row.partition("#")[0].split()
    )
    if count >= (grid.n_distances if grid else 1):
        raise line.error(
            f"{count} numbers follow the last table; check the sizes in the header and the pair style. "
            "Files for adp and eam/cd have more tables, and are not supported."
        )
    notes.append(line.say("skipped what follows the last table, as LAMMPS does."))
