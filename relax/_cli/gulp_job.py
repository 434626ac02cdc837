"""Turn a GULP input into the arguments of `relax_defect`."""

import os
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from ase import Atoms

from .._base.crystals import SYMMETRY_TOLERANCE, compact_cell, integer_triples, ions_near
from .._records.conditions import Conditions
from ..potentials import ForceField, ForceFieldWarning
from ..potentials._formats import gulp
from ..potentials._interface import Array, find_molecules, species_of
from ..structures import Interstitial, Substitution, Vacancy
from ..structures._formats.gulp import atoms_of, label_types, own_model, read_input, setting_of
from ..structures._interface import LABELS, Defect, molecule_numbers, place, with_molecules

_ON_SITE = 0.5  # Å. A vacancy or an impurity given by coordinates takes the ion within this distance.
# GULP's primitive cell for each centring. Its vectors are the rows, in fractions of the conventional cell.
_PRIMITIVE_CELLS = {
    "P": np.eye(3),
    "A": np.array([[2, 0, 0], [0, 1, 1], [0, -1, 1]]) / 2,
    "B": np.array([[1, 0, -1], [0, 2, 0], [1, 0, 1]]) / 2,
    "C": np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 2]]) / 2,
    "F": np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2,
    "I": np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2,
    "R": np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3,
}


@dataclass(frozen=True, eq=False)
class GulpJob:
    """A GULP input: `defects` is one complex, and may be empty; `radius` is that of region 1, in Å.

    With `saddle`, it asks for a transition state of that complex.
    """

    host: Atoms
    model: ForceField | None
    defects: list[Defect]
    radius: float | None
    conditions: Conditions
    saddle: bool
    notes: tuple[str, ...]


def read_job(
    path: str | os.PathLike[str],
    model: ForceField | None = None,
    entry: int | str | None = None,
    *,
    needs_model: bool = True,
) -> GulpJob:
    """Read a job, with `model` in place of its own if given. Each note is also a `ForceFieldWarning`.

    `entry` is the name or the number of a structure, for a file that has several. A job that will run
    under a calculator has no `needs_model`.
    """
    path = Path(path)
    file = read_input(path, entry, with_model=needs_model and model is None, as_job=True)
    structure, notes = file.structure, list(file.notes)
    if model is None:
        model = file.model if needs_model else own_model(structure, path, entry)
    if structure.cell is None:
        raise ValueError(f"{path} has no crystal; give 'cell' or 'vectors', and 'fractional' or 'cartesian'.")
    types = label_types(structure, model)
    crystal = _Crystal(structure, atoms_of(structure, types, path), types, model)
    if needs_model and model is None:
        raise ValueError(
            f"{path} has no force field; add 'species' and potentials or a 'library', or name a model."
        )
    with_shell = {label for label, name in types.items() if model and name in model.shells}
    defects = crystal.defects(_whole_ions(structure.defects, with_shell), notes)
    for location in structure.defects:
        if location.fixed and location.added in with_shell and location.part != "core":
            notes.append(location.line.say("'fix' holds the core; the shell relaxes, unlike in GULP."))
    if len(structure.radii) > 1:
        notes.append(f"{path}: skipped the radius of region 2a, since the response here reaches to infinity.")
    if file.fixed_cell and structure.pressure:
        notes.append(f"{path}: skipped the pressure, which does not act on the fixed cell of 'conv'.")
    conditions = Conditions(0.0 if file.fixed_cell else structure.pressure, file.fixed_cell)
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warnings.warn(note, ForceFieldWarning, stacklevel=2)
    radius = structure.radii[0] if structure.radii else None
    return GulpJob(crystal.host, model, defects, radius, conditions, file.transition, tuple(notes))


def _whole_ions(locations: list[gulp.Location], with_shell: set[gulp.Label]) -> list[gulp.Location]:
    """Merge the lines that give one ion's core and shell separately."""
    parts = Counter((location.option, location.added, location.part) for location in locations)
    held = {(location.added, location.fixed) for location in locations if location.part == "core"}
    for location in locations:
        cores, shells = (parts[location.option, location.added, part] for part in ("core", "shell"))
        if location.part and cores != shells and (shells or location.added in with_shell):
            raise location.line.error(
                "a core or a shell on its own is not supported; leave out 'core' and 'shell'."
            )
        if location.fixed and location.part == "shell" and (location.added, location.fixed) not in held:
            raise location.line.error("a shell cannot be held without its core; give both the same 'fix'.")
    return [location for location in locations if location.part != "shell"]


class _Crystal:
    """The full cell of a job, and the places that its lines name."""

    def __init__(
        self, structure: gulp.Structure, host: Atoms, types: dict[gulp.Label, str], model: ForceField | None
    ) -> None:
        self.host, self._cell = host, host.cell.array
        self._structure, self._types, self._model = structure, types, model
        self._cores = [site for site in structure.sites if not site.particle.shell]
        setting = setting_of(structure, self._cell)
        self._has_symmetry = setting is not None
        centring = setting.hall_symbol.lstrip("-")[0] if setting else "P"
        self._primitive_cell = _PRIMITIVE_CELLS[centring] @ self._cell

    @cached_property
    def _molecular_host(self) -> Atoms:
        host, model = self.host, self._model
        if not any(
            place.molecule for place in filter(None, [self._structure.centre, *self._structure.defects])
        ):
            return host
        if model is None:
            raise ValueError("A molecule is known by the bonds of a force field, and this job has none.")
        table = find_molecules(model, species_of(model, host), host.positions, host.cell.array, host.pbc)
        return with_molecules(host, table)

    def _atom_of_molecule(self, number: int, line: gulp.Line) -> Array:
        """Where the first atom of a molecule is. GULP counts molecules in the order of those atoms."""
        numbers = molecule_numbers(self._molecular_host)
        firsts = np.unique(numbers[numbers >= 0])
        if not 1 <= number <= len(firsts):
            raise line.error(f"there is no molecule {number}; the model finds {len(firsts)} in this cell.")
        is_any_as_good = len(set(self.host.arrays[LABELS][firsts])) == 1 and len(self._structure.defects) == 1
        if self._has_symmetry and number > 1 and not is_any_as_good:
            raise line.error(
                "only molecule 1 can be named here, as GULP's order of a site's images is not known; "
                "give the cell without symmetry."
            )
        return np.asarray(self.host.positions[firsts[number - 1]])

    def defects(self, locations: list[gulp.Location], notes: list[str]) -> list[Defect]:
        """The job's defects. Each goes to its image nearest the centre, unless it is Cartesian."""
        if not locations:
            return []
        given_centre = self._structure.centre
        centre = self._locate(given_centre or locations[0], notes)
        defects: list[Defect] = []
        for location in locations:
            where, line = location.where, location.line
            position = written = self._locate(location, notes)
            if not (isinstance(where, gulp.Coordinates) and where.cartesian):
                position = self._nearest_image(written, centre, isinstance(where, gulp.Coordinates))
            if isinstance(where, gulp.Coordinates) and not np.allclose(position, written):
                notes.append(line.say("took the image nearest to the centre; use 'cart' for another."))
            with line.blamed():  # Placed one at a time, so that a clash is blamed on the right line.
                defects.append(self._defect(location, position))
                centres = place(self._molecular_host, defects).centres
        if given_centre and np.linalg.norm(centres - centre, axis=1).max() > _ON_SITE:
            notes.append(given_centre.line.say("'size' is measured from each defect, not from the centre."))
        return defects

    def _defect(self, location: gulp.Location, position: Array) -> Defect:
        if location.option == "interstitial" and location.added:
            x, y, z = position @ np.linalg.inv(self._cell)
            fixed = [axis in location.fixed for axis in "xyz"]
            return Interstitial(self._types[location.added], (x, y, z), fixed=fixed)
        ions = ions_near(self.host, position[None], _ON_SITE)
        if not len(ions):
            raise ValueError(f"there is no ion within {_ON_SITE} Å of this {location.option}.")
        nearest = np.linalg.norm(ions.positions - position, axis=1).argmin()
        index, (i, j, k) = int(ions.index[nearest]), ions.cells[nearest].tolist()
        cell = (i, j, k) if i or j or k else None
        if location.added:
            return Substitution(index, self._types[location.added], cell)
        return Vacancy(index, cell, molecule=location.molecule)

    def _in_primitive_cell(self, point: gulp.Coordinates) -> Array:
        """Where GULP keeps a site: inside its primitive cell."""
        fractions = point.position(self._cell) @ np.linalg.inv(self._primitive_cell)
        # Rounded, so that a site on a face of the cell stays there.
        whole_cells = np.floor(fractions.round(9))
        return np.asarray(point.position(self._cell) - whole_cells @ self._primitive_cell)

    def _locate(self, location: gulp.Location, notes: list[str]) -> Array:
        """The Cartesian position that a line names, before it is brought near the centre."""
        where, line, cores = location.where, location.line, self._cores
        if isinstance(where, gulp.Coordinates):
            return where.position(self._cell)
        if isinstance(where, int) and location.molecule:
            return self._atom_of_molecule(where, line)
        if isinstance(where, int):
            # GULP counts shells too, so a number is clear only before the first of them.
            if not 1 <= where <= len(cores) or self._structure.sites[where - 1] is not cores[where - 1]:
                raise line.error(f"{where} is not the number of a core before any shell; use a label.")
            return self._in_primitive_cell(cores[where - 1].point)
        sites = [site for site in cores if where.covers(site.particle.label)]
        if not sites:
            labels = list(dict.fromkeys(str(site.particle.label) for site in cores))
            raise line.error(f"there is no site {where}; choose one of {', '.join(labels[:12])}.")
        if len(sites) > 1:
            message = f"{where} names {len(sites)} sites; took the first, on line {sites[0].line.number}."
            notes.append(line.say(message))
        return self._in_primitive_cell(sites[0].point)

    def _nearest_image(self, position: Array, centre: Array, is_written: bool) -> Array:
        """The image nearest to the centre, by whole cells of the input and never by a centring translation.

        Of several, coordinates that `is_written` in the line take the one that is moved least. A site takes
        the one that is farthest along a, then b, then c, as in GULP.
        """
        cell = compact_cell(self._cell)
        cells_away = np.rint((centre - position) @ np.linalg.inv(cell))
        images = position + (cells_away + integer_triples(1)) @ cell
        distance = np.linalg.norm(images - centre, axis=1)
        images = images[distance < distance.min() + SYMMETRY_TOLERANCE]
        if is_written:
            return np.asarray(images[np.linalg.norm(images - position, axis=1).round(6).argmin()])
        return np.asarray(
            max(images, key=lambda image: (image @ np.linalg.inv(self._cell)).round(6).tolist())
        )
