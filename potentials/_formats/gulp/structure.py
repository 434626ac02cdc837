"""The crystal and the defects of a GULP input, as they are written."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
from ase import units
from ase.geometry import cellpar_to_cell

from ..._model.forms import Array
from ..._model.validation import shown
from ..text import FileError, Line
from .syntax import (
    FRAMES,
    LENGTH_UNITS,
    Label,
    OptionBlock,
    Particle,
    Words,
    parse_label,
    take_particle,
    without_count,
)
from .vocabulary import OTHER_JOB_OPTIONS, SLAB_CELLS, SLAB_COORDINATES, UNSUPPORTED_IN_DEFECT

_MAX_COORDINATE = 1e4
_FIXED_AXES = ("x", "y", "z", "xy", "xz", "yz", "xyz")
_MAX_DEFECTS = 200
_MAX_STRUCTURES = 1000  # That 'ditto' may make.
_FULLY_OCCUPIED = 1e-4  # An occupancy this near 1 has only been rounded.
_FLAT = 1e-8  # The squared volume of a cell with unit lengths, whose angles leave it flat but for round-off.
_NO_VOLUME = 1e-3  # Å³
_GIGAPASCALS = {"gpa": 1.0, "mpa": 1e-3, "kpa": 1e-6, "pa": 1e-9, "nm-2": 1e-9, "atm": 101325e-9, "kbar": 0.1}


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Three coordinates: fractional, or Cartesian in Å."""

    coordinates: Array
    cartesian: bool

    def position(self, cell: Array) -> Array:
        """In Å, for a cell whose rows are the lattice vectors."""
        return self.coordinates if self.cartesian else self.coordinates @ cell


@dataclass(frozen=True)
class GulpSite:
    """A core or shell of the asymmetric unit."""

    particle: Particle
    point: Coordinates
    charge: float | None
    occupancy: float
    line: Line


@dataclass(frozen=True)
class Location:
    """A "centre", "vacancy", "impurity" or "interstitial": the ion that it adds, and where.

    `where` is a point, a site's label, or a site's number from 1. `part` is "core" or "shell" if the line
    names one. With `molecule`, `where` is a molecule's number from 1. `fixed` has the Cartesian axes along
    which an interstitial is held, such as "xz".
    """

    option: str
    added: Label | None
    where: Coordinates | Label | int
    part: str | None
    line: Line
    molecule: bool = False
    fixed: str = ""


@dataclass
class Structure:
    """`cell` holds the lattice vectors as rows, in Å. `radii` are those of regions 1 and 2a.

    `pressure` is in GPa. `connections` are the lines of 'connect'. `job_errors` are the reasons why it cannot
    be run, although its labels and charges can serve a model.
    """

    cell: Array | None = None
    sites: list[GulpSite] = field(default_factory=list)
    space_group: Line | None = None
    origin: int = 1
    centre: Location | None = None
    defects: list[Location] = field(default_factory=list)
    radii: tuple[float, ...] = ()
    pressure: float = 0.0
    connections: list[Line] = field(default_factory=list)
    job_errors: list[FileError] = field(default_factory=list)


def _topic(option: str) -> str:
    """One name for the options that give a cell, and one for those that give coordinates."""
    if option == "vectors" or option in SLAB_CELLS:
        return "cell"
    return "coordinates" if option in ("fractional", "cartesian") or option in SLAB_COORDINATES else option


def _region(block: OptionBlock) -> tuple[str, ...]:
    """The words after "region" in an option such as "cartesian region 2 rigid". Region 1 is the default."""
    words = [word.lower() for word in block.head.words]
    for place, word in enumerate(words):
        if word.startswith("regi"):
            return tuple(words[place + 1 :])
    return ("1",)


def split_structures(blocks: list[OptionBlock]) -> tuple[list[str], list[list[OptionBlock]]]:
    """The name and the blocks of each structure. One starts where a cell or coordinates are given again.

    A name comes before its structure's coordinates. All other options follow the structure they belong to.
    """
    names = [""]
    parts: list[list[OptionBlock]] = [[]]
    pending_name = ""
    seen: set[str] = set()
    for block in blocks:
        topic = _topic(block.option)
        is_further_region = topic == "coordinates" and topic in seen and "1" not in _region(block)
        if topic == "ditto":
            names.append("")
            parts.append(_copied(block, parts))
            seen = {"cell", "coordinates"}
        elif topic in seen and topic in ("cell", "coordinates") and not is_further_region:
            names.append("")
            parts.append([])
            seen = set()
        seen.add(topic)
        parts[-1].append(block)
        if topic == "name":
            pending_name = " ".join(block.head.words)
        elif topic in ("coordinates", "ditto") and not is_further_region:
            names[-1] = pending_name
            pending_name = ""
    names[-1] = names[-1] or pending_name
    return names, parts


def _copied(ditto: OptionBlock, parts: list[list[OptionBlock]]) -> list[OptionBlock]:
    """What "ditto [all|structure] [number]" takes from an earlier structure. GULP copies no defects."""
    suboptions, numbers, rows = ditto.split(Words("ALL STRucture"))
    number = ditto.head.whole(numbers[0]) if numbers else len(parts)
    if rows or numbers[1:] or not 1 <= number <= len(parts) < _MAX_STRUCTURES:
        raise ditto.head.error("'ditto' takes 'all' or 'structure', and the number of an earlier structure.")
    topics = {"cell", "coordinates", "spacegroup", "origin", "supercell", "symmetry_operator"}
    if "structure" not in suboptions:
        topics |= {"pressure", "anisotropic_pressure"}
    return [block for block in parts[number - 1] if _topic(block.option) in topics]


def read_structure(blocks: list[OptionBlock], has_flags: bool, notes: list[str]) -> Structure:
    """Read one crystal and its defects, adding to `notes`.

    `has_flags` says whether GULP would expect optimisation flags after the coordinates.
    """
    structure = Structure()
    seen: set[str] = set()
    for block in blocks:
        option = block.option
        line = block.head
        topic = _topic(option)
        if topic in seen and topic in ("spacegroup", "origin", "centre", "size", "pressure"):
            notes.append(line.say(f"this '{option}' replaces the earlier one, as in GULP."))
        seen.add(topic)
        if option in SLAB_CELLS or option in SLAB_COORDINATES or option in OTHER_JOB_OPTIONS:
            structure.job_errors += _job_errors(block)
        if option == "ditto":
            seen.clear()  # What it copied is there to be replaced.
        elif option in ("cell", "vectors"):
            structure.cell = _cell(block)
        elif topic == "coordinates":
            if _region(block) != ("1",):
                structure.job_errors.append(line.error("regions are not supported; give a whole crystal."))
            structure.sites += _sites(block, has_flags)
            if has_flags:
                notes.append(line.say("optimisation flags are not followed: the cell and all ions relax."))
        elif option == "spacegroup":
            structure.space_group = line
        elif option == "origin":
            if line.words not in (("1",), ("2",)):
                raise line.error(
                    "only 'origin 1' and 'origin 2' are supported; shift the coordinates instead."
                )
            structure.origin = int(line.words[0])
        elif option == "pressure":
            structure.pressure = _pressure(line)
        elif option == "connect":
            structure.connections.append(line)
        elif option == "size":
            structure.radii = tuple(lengths(line))
            if not 1 <= len(structure.radii) <= 3 or min(structure.radii) <= 0:
                raise line.error("'size' needs the positive radii of region 1 and, optionally, region 2a.")
        elif option == "centre":
            structure.centre = _location(option, line)
        elif option in ("vacancy", "impurity", "interstitial"):
            if len(structure.defects) == _MAX_DEFECTS:
                raise line.error(f"the job has more than the limit of {_MAX_DEFECTS} defects.")
            structure.defects.append(_location(option, line))
    for site in structure.sites:
        if abs(site.occupancy - 1) > _FULLY_OCCUPIED:
            message = f"the site {site.particle.label} has the partial occupancy {site.occupancy:g}"
            structure.job_errors.append(site.line.error(f"{message}; give an ordered structure."))
    return structure


def _job_errors(block: OptionBlock) -> list[FileError]:
    """Why a structure with a slab's option, or one of `OTHER_JOB_OPTIONS`, cannot be run."""
    if block.option == "supercell" and block.head.words == ("1", "1", "1"):
        return []
    advice = {
        "supercell": "remove it, and ask for supercell= or --supercell",
        "symmetry_operator": "give 'space', or every ion of the cell",
    }.get(block.option, "a job here is the free relaxation of a bulk crystal")
    return [block.head.error(f"GULP's '{block.option}' is not supported; {advice}.")]


def lengths(line: Line) -> list[float]:
    """The numbers of a line in Å; they are in bohr if it has the word "au"."""
    scale = units.Bohr if "au" in map(LENGTH_UNITS.match, line.words) else 1.0
    return [scale * line.real(word, "a length") for word in line.words if not LENGTH_UNITS.match(word)]


def _pressure(line: Line) -> float:
    """In GPa, from a number with its unit, if any, on either side."""
    factors = [_GIGAPASCALS[word.lower()] for word in line.words if word.lower() in _GIGAPASCALS]
    numbers = [word for word in line.words if word.lower() not in _GIGAPASCALS]
    if len(numbers) != 1 or len(factors) > 1:
        raise line.error("'pressure' takes one number, in GPa unless MPa, kPa, Pa, atm or kbar follows it.")
    return line.real(numbers[0], "a pressure") * (factors[0] if factors else 1.0)


def _cell(block: OptionBlock) -> Array:
    """The lattice vectors in Å, from 'cell' or 'vectors', whose numbers may be spread over several rows."""
    option = block.option
    line = block.head
    words = [word for row in (line, *block.rows) for word in row.words]
    unit = LENGTH_UNITS.match(words[0]) if words else None
    values = [_coordinate(line, word) for word in (words[1:] if unit else words)]
    count = 6 if option == "cell" else 9
    if len(values) not in (count, count + 6) or not set(values[count:]) <= {0, 1}:
        raise line.error(f"'{option}' needs {count} numbers, then 6 flags or none, but has {len(values)}.")
    if option == "cell":
        angles = values[3:6]
        cosines = np.cos(np.radians(angles))
        # The squared volume of a cell with these angles and unit lengths.
        squared_volume = 1 - cosines @ cosines + 2 * cosines.prod()
        if min(values[:6]) <= 0 or max(angles) >= 180 or squared_volume < _FLAT:
            raise line.error("these lengths and angles make no cell; give a b c alpha beta gamma.")
        cell = np.asarray(cellpar_to_cell(values[:6]), dtype=float)
    else:
        cell = np.reshape(values[:9], (3, 3))
    if abs(np.linalg.det(cell)) < _NO_VOLUME:
        raise line.error("the cell has no volume.")
    return cell * units.Bohr if unit == "au" else cell


def _coordinate(line: Line, word: str) -> float:
    """A number or a fraction such as 1/3."""
    numerator, slash, denominator = word.partition("/")
    value = line.real(numerator)
    if slash:
        divisor = line.real(denominator)
        if not divisor:
            raise line.error(f"{shown(word)} divides by zero.")
        value /= divisor
    if abs(value) > _MAX_COORDINATE:
        raise line.error(f"{shown(word)} is beyond the limit of {_MAX_COORDINATE:g} for a coordinate.")
    return value


def _point(line: Line, words: Sequence[str], cartesian: bool, scale: float = 1.0) -> Coordinates:
    values = [_coordinate(line, word) for word in words]
    if len(values) != 3:
        raise line.error(f"expected three coordinates but found {len(values)}.")
    return Coordinates(scale * np.array(values), cartesian)


def _sites(block: OptionBlock, has_flags: bool) -> list[GulpSite]:
    before_region = takewhile(lambda word: not word.lower().startswith("regi"), block.head.words)
    block = replace(block, head=replace(block.head, words=tuple(before_region)))
    suboptions, counts, rows = block.split(LENGTH_UNITS)
    if len(counts) > 1 or not rows:
        raise block.head.error(f"'{block.option}' needs rows of a label and three coordinates.")
    cartesian = block.option == "cartesian"
    scale = units.Bohr if cartesian and "au" in suboptions else 1.0
    return [_site(row, cartesian, scale, has_flags) for row in without_count(rows)]


def _site(row: Line, cartesian: bool, scale: float, has_flags: bool) -> GulpSite:
    """label [core|shell] x y z [charge [occupancy [radius]]] [three flags]"""
    # A slab marks its growth slice with %, and 'translate' its ions with T.
    particle, words = take_particle(row, [word for word in row.words if word not in ("%", "T")], short=True)
    point = _point(row, words[:3], cartesian, scale)
    words = words[3:]
    # "1 1 0" alone is a charge, an occupancy and a radius, unless GULP expects flags.
    could_be_flags = len(words) >= 3 and set(words[-3:]) <= {"0", "1"}
    if could_be_flags and (has_flags or len(words) > 3 or words[1] == "0"):
        words = words[:-3]
    values = [_coordinate(row, word) for word in words]
    if len(values) > 3:
        raise row.error("expected at most a charge, an occupancy, a radius and three flags after x y z.")
    charge = values[0] if values else None
    occupancy = values[1] if len(values) > 1 else 1.0
    return GulpSite(particle, point, charge, occupancy, row)


def _take_fix(line: Line) -> tuple[str, Line]:
    """The axes of an interstitial's "fix [axes]", all by default and none without it, and the line's rest."""
    words = [word.lower() for word in line.words]
    if "fix" not in words:
        return "", line
    place = words.index("fix")
    before, after = line.words[:place], line.words[place + 1 :]
    if not (after and after[0].lower() in _FIXED_AXES):
        return "xyz", replace(line, words=before + after)
    rest = before + after[1:]
    has_label = any(parse_label(word) for word in rest if not FRAMES.match(word))
    if not has_label:  # In "fix Y 0 0 1/2", that was yttrium.
        return "xyz", replace(line, words=before + after)
    return after[0].lower(), replace(line, words=rest)


def _location(option: str, line: Line) -> Location:
    fixed = ""
    if option == "interstitial":
        fixed, line = _take_fix(line)
    for word in line.words:
        if name := UNSUPPORTED_IN_DEFECT.match(word):
            raise line.error(f"'{name}' is not supported in '{option}'.")
    if line.words and line.words[0].lower().startswith("mol"):
        if option not in ("vacancy", "centre") or len(line.words) != 2:
            raise line.error(
                "'molecule' is supported after 'vacancy' and 'centre', with the molecule's number."
            )
        return Location(option, None, line.whole(line.words[1]), None, line, molecule=True)
    frames = {frame for word in line.words if (frame := FRAMES.match(word))}
    words: Sequence[str] = [word for word in line.words if not FRAMES.match(word)]
    added = part = None
    if option in ("impurity", "interstitial"):
        particle, words = take_particle(line, words)
        added = particle.label
        part = particle.part
    where: Coordinates | Label | int
    has_several_numbers = len(words) > 1 and not parse_label(words[0])
    if option == "interstitial" or not words or frames or has_several_numbers:
        where = _point(line, words, "cartesian" in frames)
    elif parse_label(words[0]):
        particle, rest = take_particle(line, words)
        if rest:
            raise line.error(f"'{option}' takes a site's label or its coordinates, not both.")
        where = particle.label
        if not added:
            part = particle.part
    else:
        where = line.whole(words[0], "a site's label, number or coordinates")
    return Location(option, added, where, part, line, fixed=fixed)
