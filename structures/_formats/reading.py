"""From a path to a sound structure: which format a file has, and one kind of error for all of them."""

import os
import re
from pathlib import Path

import numpy as np
from ase import Atoms

from ..._base.crystals import ion_types, set_ion_types
from .._checks import LABELS, check_occupancy, check_structure
from .cif import read_cif
from .entries import Entry, choose_entry, is_entry_number
from .lammps import read_lammps_data, read_lammps_dump
from .poscar import read_poscar
from .text import is_count, read_lines, read_with_ase, uncompressed_name, warn
from .xyz import read_xyz

# Our readers, under ASE's names of the formats. A file of the first kind holds one structure.
_SINGLE = {"vasp": read_poscar, "lammps-data": read_lammps_data}
_SEVERAL = {"cif": read_cif, "xyz": read_xyz, "extxyz": read_xyz, "lammps-dump-text": read_lammps_dump}
_BY_SUFFIX = {
    **dict.fromkeys((".cif", ".mcif", ".mmcif"), "cif"),
    **dict.fromkeys((".vasp", ".poscar"), "vasp"),
    **dict.fromkeys((".xyz", ".extxyz"), "extxyz"),
}
_GULP_SUFFIXES = (".gin", ".gulp", ".grs")
_SHELX_CARD = re.compile(rb"^[ \t]*SFAC\b", re.IGNORECASE | re.MULTILINE)
# Lines that give a space group other than P1, and that ASE's readers pass over.
_UNREAD_SYMMETRY = {
    "proteindatabank": r"CRYST1.{49}(?!P ?1 *(  \d+)?$)[A-Z]",
    "res": r"SYMM|LATT +(?!-1\b)\S",
}
_HEAD_LINES = 2000  # Enough to show a file's format, also after a CIF's long bibliography
# A title, a scale, three lattice vectors, and two more lines
_POSCAR_START = re.compile(r".*\n[-+.\de]+\n([-+.\de]+ +[-+.\de]+ +[-+.\de]+\n){3}[^\n]+\n[^\n]+\n", re.I)


def read_structure(path: str | os.PathLike[str], *, format: str | None = None, entry: Entry = None) -> Atoms:
    """The molecule, slab or crystal in a file, with its constraints, site labels and ion types.

    CIF, POSCAR, XYZ, and LAMMPS data and dump files are recognised by name or content, and may be
    compressed. GULP inputs are recognised by name, and `ase.io` reads all else.

    Args:
        path: The file. "phases.cif@lime" is short for `entry="lime"`.
        format: "gulp", or ASE's name of a format, if the file is not recognised.
        entry: Which of several structures to read: a CIF's block or a GULP input's structure by name or
            number, or a frame by number. Numbers count from 0, or back from -1. Without it, a file of
            several structures is refused with a list of them, and of several frames the last is read.

    Returns:
        The atoms, without a calculator. `crystal` also checks that they can be a host.

    Raises:
        ValueError: If the file is damaged or ambiguous, or a site is partly occupied or shared.
    """
    return read_checked(path, format, entry, periodic=False)


def split_entry(path: str | os.PathLike[str], entry: Entry) -> tuple[Path, Entry]:
    """The file and the entry that "file@entry" names, unless there is a file of that very name."""
    if isinstance(entry, bool) or not isinstance(entry, str | int | np.integer | None):
        raise TypeError(f"entry is the name or the number of a structure in the file, not {entry!r}.")
    whole = os.path.expanduser(path)
    file, _, suffix = whole.rpartition("@")
    if os.path.exists(whole) or not os.path.isfile(file):
        return Path(whole), entry
    if entry is not None:
        raise ValueError(f"{path} names an entry already, so leave entry= out.")
    return Path(file), suffix


def is_gulp_input(path: str | os.PathLike[str], format: str | None = None) -> bool:
    """Whether the `format`, or else the suffix, is GULP's. GULP's dump files share .res with SHELX."""
    if format is not None:
        return format == "gulp"
    path = Path(path)
    if path.suffix.lower() == ".res" and path.is_file():
        return not _SHELX_CARD.search(path.read_bytes())
    return path.suffix.lower() in _GULP_SUFFIXES


def read_checked(path: str | os.PathLike[str], format: str | None, entry: Entry, *, periodic: bool) -> Atoms:
    """Read a structure, which with `periodic` must be a crystal. Every error names the file."""
    file, entry = split_entry(path, entry)
    if file.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a structure file.")
    if not file.exists():
        raise FileNotFoundError(f"The structure file {path} does not exist.")
    try:
        atoms = _read(file, format, entry)
        _check_sites(atoms)
        set_ion_types(atoms, ion_types(atoms))  # Checks those that ASE has read, and lets longer names in.
        check_structure(atoms, periodic=periodic)
    except ValueError as error:
        if str(error).startswith(str(file)):  # GULP's reader names the file and the line itself.
            raise
        raise ValueError(f"{path}: {error}") from error
    atoms.calc = None
    return atoms


def _read(file: Path, format: str | None, entry: Entry) -> Atoms:
    if is_gulp_input(file, format):
        from .gulp import read_gulp_structure  # It is slow to load, and most runs do without.

        return read_gulp_structure(file, entry)
    lines = read_lines(file)
    if lines is not None and not any(lines):
        raise ValueError("The file is empty.")
    if format is None and lines is not None:
        format = _recognise(uncompressed_name(file), lines)
    # An absolute path, since ASE takes a name that starts with "mysql" for a server.
    name = str(file.absolute())
    format = _readable_format(name, format, is_text=lines is not None)
    if format in _SEVERAL and lines:
        return _SEVERAL[format](lines, entry)
    if format in _SINGLE and lines:
        choose_entry([""], entry)
        return _SINGLE[format](lines)
    if entry is not None and not is_entry_number(entry):
        raise ValueError(f"The frames of this format have no names; give a number from 0, not {entry!r}.")
    if format in _UNREAD_SYMMETRY and any(re.match(_UNREAD_SYMMETRY[format], line) for line in lines or ()):
        warn("The file's symmetry is not applied in this format; if it lists only some atoms, give a CIF.")
    atoms = read_with_ase(name, format, -1 if entry is None else int(entry))
    # ASE's trajectories keep `info` and drop other arrays, so ours carry their labels there.
    labels = atoms.info.pop(LABELS, None)
    if np.shape(labels) == (len(atoms),):
        atoms.arrays[LABELS] = np.array(labels, dtype=str)
    return atoms


def _readable_format(name: str, format: str | None, is_text: bool) -> str:
    """`format`, or else the one that ASE finds, if the file can be read in it."""
    from ase.io.formats import UnknownFileTypeError, filetype, ioformats

    if format is not None and format not in ioformats:
        raise ValueError(
            f"Unknown format {format!r}; use one of ASE's, such as {', '.join(_SEVERAL | _SINGLE)}."
        )
    try:
        format = format or filetype(name)
    except UnknownFileTypeError:
        format = ""
    if format not in ioformats or not ioformats[format].can_read:
        raise ValueError(
            "The format is not recognised; give a CIF, POSCAR, extended XYZ, or LAMMPS data or dump file, "
            "or a GULP input whose name ends in .gin."
        )
    if format == "lammps-dump-binary":
        raise ValueError("A binary dump has atom types but no elements; write a text dump that has them.")
    reader = ioformats[format]
    needs_text = format in _SEVERAL | _SINGLE or (reader.acceptsfd and not reader.isbinary)
    if needs_text and not is_text:
        raise ValueError(
            "The file holds NUL characters, so it is damaged or not text; save it as plain text."
        )
    return format


def _recognise(name: str, lines: list[str]) -> str | None:
    """One of the formats that we read ourselves, by the suffix, else the content, else the name."""
    format = _BY_SUFFIX.get(Path(name).suffix.lower())
    if format and not lines[0].startswith("ITEM:"):  # Dumps are often named .xyz.
        return format
    head = "\n".join(lines[:_HEAD_LINES])
    if re.search(r"(?m)^ITEM: +NUMBER OF ATOMS", head):
        return "lammps-dump-text"
    if re.search(r"(?im)^data_", head) and re.search(r"(?im)^(_cell|_atom_site)", head):
        return "cif"
    if re.search(r"(?m)^\d+ +atoms\b", head) and re.search(r"(?m)^\d+ +atom types|xlo +xhi| avec", head):
        return "lammps-data"
    if _POSCAR_START.match(head):  # VASP's other files start alike, and are for ASE to read.
        return None if re.search("CHG|XDATCAR|LOCPOT|ELFCAR", name) else "vasp"
    if len(lines) > 2 and is_count(lines[0]) and re.match(r"[A-Za-z]{1,2}( +\S+){3}", lines[2]):
        return "extxyz"
    return "vasp" if re.search("POSCAR|CONTCAR", name.upper()) else None


def _check_sites(atoms: Atoms) -> None:
    """Refuse placeholders for atoms, and the partial occupancies that ASE carries over from other files."""
    if not atoms.numbers.all():
        raise ValueError(f"Atom {atoms.numbers.argmin()} has no element; give its chemical symbol.")
    shares = atoms.info.get("occupancy")
    if isinstance(shares, dict):
        check_occupancy((symbol, share) for site in shares.values() for symbol, share in site.items())
    # PDB files written without occupancies have zeros throughout.
    if "occupancy" in atoms.arrays and atoms.arrays["occupancy"].any():
        names = atoms.arrays.get(LABELS, atoms.get_chemical_symbols())
        check_occupancy(zip(names, atoms.arrays["occupancy"], strict=True))
