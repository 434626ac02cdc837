"""Find a model in the bundled library or in a file."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from ._formats.assembly import USE_A_CALCULATOR
from ._formats.text import MAX_BYTES, MAX_TABLE_BYTES, FileError, Includes, Line, read_text
from ._formats.toml import read_toml
from ._model import ForceField
from ._model.validation import ForceFieldWarning, shown, suggestion

_LIBRARY = Path(__file__).parent / "library"
_LAMMPS_COMMAND = re.compile(
    r"^[^\S\n]*+(?:pair_style|pair_coeff|atom_style|read_data|units[^\S\n]++(?:metal|real|lj)"
    r"|variable[^\S\n]++\w++[^\S\n]++(?:equal|index|string))\b",
    re.MULTILINE,
)
_MAY_HOLD_TABLES = re.compile(r"\.(?:eam|alloy|fs|setfl|funcfl|toml)$")
# By the names that LAMMPS gives their files.
_OTHER_FAMILIES = re.compile(
    r"\.(tersoff|(?:ms)?meam|reax(?:ff)?|comb3?|adp|cdeam|sw|airebo|eam\.he)(?:\.(?:zbl|modc?|sw|spline))*$"
)
# The sizes and steps of an embedded-atom file's tables, on its third or fifth line.
_TABLE_SIZES = re.compile(
    r"(?:.*\n[^\S\n]*+\d+[^\S\n]++\d.*\n|(?:.*\n){3}[^\S\n]*+\d+[^\S\n]++[A-Za-z].*\n)"
    r"(?:[^\S\n]*+\d+[^\S\n]++[\d.]\S*+){2}[^\S\n]++[\d.]\S*+[^\S\n]*+(?:#.*)?\n"
)
_INCLUDE = re.compile(r"^[^\S\n]*+include[^\S\n]++([^#\n]+)", re.MULTILINE)


def bundled_models() -> tuple[str, ...]:
    """List the models that come with the package.

    Returns:
        The names that `load` knows, in alphabetical order.
    """
    return tuple(sorted(path.stem for path in _LIBRARY.glob("*.toml")))


def load(
    name_or_path: str | os.PathLike[str],
    *,
    species: Sequence[str] | None = None,
    charges: Mapping[str, float] | None = None,
) -> ForceField:
    """Return a bundled model, or read one from a TOML, GULP, LAMMPS or embedded-atom file.

    The syntax is recognised from the content. What a file has that is skipped comes as a
    `ForceFieldWarning`.

    Args:
        name_or_path: One of `bundled_models()`, such as `"pedone2006"`, or the path of a file.
        species: For LAMMPS, the element or ion type of each atom type, if the file does not tell. For
            GULP, the labels to use where an element has several, such as `["Mn_2+", "Mn_3+"]`.
        charges: For LAMMPS, the charge in e of each element or ion type, if the file does not set it.

    Returns:
        The model.

    Raises:
        ValueError: The name is unknown, or the file is malformed or has something unsupported that could
            change the energy. The message gives the line.
        OSError: The file cannot be read.
    """
    if isinstance(species, str) or not all(isinstance(name, str) for name in species or ()):
        raise TypeError(f"species must be a list such as ['Zr', 'O'], not {shown(species)}.")
    if not isinstance(charges, Mapping | None):
        raise TypeError(f"charges must be a dictionary such as {{'O': -2}}, not {shown(charges)}.")
    path = _locate(name_or_path)
    if family := _OTHER_FAMILIES.search(path.name.lower()):
        raise ValueError(f"{path} is for the style {family[1]}, which is not supported; {USE_A_CALCULATOR}.")
    text = read_text(path, MAX_TABLE_BYTES if _MAY_HOLD_TABLES.search(path.name.lower()) else MAX_BYTES)
    syntax = _syntax(text, path)
    if charges and syntax != "LAMMPS":
        raise ValueError(f"charges= does not apply to {path.name}, which is {syntax}.")
    if species and syntax == "TOML":
        raise ValueError(f"species= does not apply to {path.name}, which is {syntax}.")
    if syntax == "TOML":
        return read_toml(text, path)
    if syntax == "EAM":
        from ._formats.lammps import read_eam_file

        model, notes = read_eam_file(text, path, species or ())
    elif syntax == "LAMMPS":
        from ._formats.lammps import read_lammps

        model, notes = read_lammps(text, path, species or (), charges or {})
    else:
        from ._formats.gulp import read_gulp

        file = read_gulp(text, path, species or ())
        if file.model is None:
            raise ValueError(f"{path} holds no force field: it has no species, potentials or library.")
        model = file.model
        notes = file.notes
    for note in notes:
        warnings.warn(note, ForceFieldWarning, stacklevel=2)
    return model


def _syntax(text: str, path: Path) -> str:
    """Tell "TOML", "LAMMPS", "EAM" or "GULP" from the content, since only ours has a reliable suffix."""
    if path.suffix.lower() == ".toml" or re.search(r"""^format *= *["']""", text, re.MULTILINE):
        return "TOML"
    if path.suffix.lower() in (".lmp", ".lammps") or _has_lammps_commands(text, path, Includes()):
        return "LAMMPS"
    if _MAY_HOLD_TABLES.search(path.name.lower()) or _TABLE_SIZES.match(text):
        return "EAM"
    if re.match(r"\s*+[{<]", text) or re.search(r"^(?:data_|loop_|Lattice=)", text, re.MULTILINE):
        raise ValueError(f"{path} is not a force field in TOML, GULP's or LAMMPS's syntax.")
    return "GULP"


def _has_lammps_commands(text: str, path: Path, includes: Includes, depth: int = 0) -> bool:
    """Both programs have `include`, and a driver script may hold little else, so look in those files too."""
    if _LAMMPS_COMMAND.search(text):
        return True
    for name in _INCLUDE.findall(text):
        included = path.parent / name.strip().strip("\"'")
        try:
            included_text = includes.read(included, Line(path, 0, ()), depth + 1)
        except FileError:  # The reader will report it.
            return False
        if _has_lammps_commands(included_text, included, includes, depth + 1):
            return True
    return False


def _locate(name_or_path: str | os.PathLike[str]) -> Path:
    if not isinstance(name_or_path, str | os.PathLike):
        raise TypeError(f"A model is given by its name or a file's path, not by {shown(name_or_path)}.")
    if isinstance(name_or_path, str):
        if name_or_path.lower() in bundled_models():
            return _LIBRARY / f"{name_or_path.lower()}.toml"
        looks_like_path = any(mark in name_or_path for mark in (".", "/", os.sep))
        if not looks_like_path and not os.path.lexists(name_or_path):
            raise ValueError(
                f"There is no bundled model or file named {shown(name_or_path)}"
                + suggestion(name_or_path, bundled_models())
            )
    return Path(os.path.expanduser(name_or_path))
