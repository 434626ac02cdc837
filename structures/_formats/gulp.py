"""The structure of a GULP input. The file is parsed in `potentials`, which reads its force field too."""

from collections import Counter
from pathlib import Path

import numpy as np
from ase import Atoms

from ..._base.crystals import Array, element_of, typed_atoms
from ...potentials import ForceField
from ...potentials._formats import gulp
from .._checks import LABELS, check_structure
from .._expansion import crystal_from_sites
from .._spacegroups import Setting, named_settings
from .entries import Entry, choose_entry
from .text import warn


def read_gulp_structure(path: Path, entry: Entry) -> Atoms:
    """The cores of an input's crystal or cluster, with the ion types of its own force field."""
    structure = read_input(path, entry, with_model=False, as_job=False).structure
    return atoms_of(structure, label_types(structure, own_model(structure, path, entry)), path)


def read_input(path: Path, entry: Entry, *, with_model: bool, as_job: bool) -> gulp.GulpFile:
    """A GULP input with the structure that `entry` names. `as_job` refuses one that is not a relaxation."""

    def choose(names: list[str]) -> int:
        try:
            return choose_entry(names, entry)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    file = gulp.read_gulp(gulp.read_text(path), path, with_model=with_model, choose=choose, as_job=as_job)
    if file.structure.job_errors:
        raise file.structure.job_errors[0]
    return file


def own_model(structure: gulp.Structure, path: Path, entry: Entry) -> ForceField | None:
    """The force field of an input whose `structure` is wanted, if it has one that can be read.

    It only tells which labels are ion types, so a missing library or an unsupported term is no fault.
    """
    try:
        return read_input(path, entry, with_model=True, as_job=False).model
    except ValueError as error:
        labels = {site.particle.label for site in structure.sites}
        if len(labels) > len({label.symbol for label in labels}):
            warn(f"The labels name sites and not ion types, since the force field cannot be read. {error}")
        return None


def label_types(structure: gulp.Structure, model: ForceField | None) -> dict[gulp.Label, str]:
    """The type of each of the job's labels: the label if the model splits its element, else the element."""
    labels = {site.particle.label for site in structure.sites}
    labels |= {defect.added for defect in structure.defects if defect.added}
    species = model.species if model else ()
    in_model = Counter(map(element_of, species))
    in_job = Counter(label.symbol for label in labels)
    types = {}
    for label in labels:
        # A number on an element's only label, as in O1, names a site and not a type.
        is_site_name = label.tag.isdecimal() and in_job[label.symbol] == 1
        is_type = str(label) in species or (in_model[label.symbol] > 1 and not is_site_name)
        types[label] = str(label) if is_type else label.symbol
    return types


def atoms_of(structure: gulp.Structure, types: dict[gulp.Label, str], path: Path) -> Atoms:
    """The cores of the whole cell, or of a cluster if there is no cell. Shells belong to the model."""
    cell = structure.cell
    cores = [site for site in structure.sites if not site.particle.shell]
    if not cores or (cell is None and not all(site.point.cartesian for site in cores)):
        raise ValueError(f"{path} has no crystal; give 'cell' or 'vectors', and 'fractional' or 'cartesian'.")
    of_sites = [types[site.particle.label] for site in cores]
    labels = [str(site.particle.label) for site in cores]
    if cell is None:
        cluster = typed_atoms(of_sites, positions=[site.point.coordinates for site in cores])
        cluster.arrays[LABELS] = np.array(labels)
        return cluster
    setting = setting_of(structure, cell)
    with cores[0].line.blamed():
        points = np.array([site.point.position(cell) for site in cores]) @ np.linalg.inv(cell)
        atoms = crystal_from_sites(of_sites, labels, points, setting.operations if setting else None, cell)
        check_structure(atoms)
    return atoms


def setting_of(structure: gulp.Structure, cell: Array) -> Setting | None:
    """The space group that an input names, or None for P1. A rhombohedral group's axes follow the cell."""
    line = structure.space_group
    origin = structure.origin
    if line is None:
        return None
    name = gulp.plain_minus(" ".join(line.words))[:40]
    number = line.whole(name) if gulp.is_number(name) else None
    settings = named_settings(cell, name) if number is None else named_settings(cell, number=number)
    if not settings:
        raise line.error(
            f"no space group {name!r} fits this cell; give its number or a symbol such as F M -3 M, "
            "with the conventional cell."
        )
    setting = next((setting for setting in settings if setting.origin == str(origin)), settings[0])
    if origin == 2 and setting.origin not in ("2", "h", "r"):
        raise line.error(f"the space group {name} has no 'origin 2'.")
    return setting if setting.number > 1 else None
