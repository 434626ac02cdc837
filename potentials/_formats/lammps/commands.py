"""The commands of a LAMMPS script. One that is not listed here is refused: it may change the energy."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ..._model.validation import shown
from ..assembly import KCAL, USE_A_CALCULATOR
from ..text import FileError, Includes, Line
from .atom_types import Types
from .pairs import SWITCHES, PairStyle
from .script import Variables, script_lines
from .shells import BondCommands

_UNITS = {"metal": 1.0, "real": KCAL}
# Commands and fixes that leave the energy as it is.
_HARMLESS = """
    atom_modify balance boundary change_box comm_modify comm_style compute compute_modify create_atoms
    delete_atoms dimension displace_atoms dump dump_modify echo fix_modify info label lattice log min_modify
    min_style minimize neb neighbor newton package pair_write print processors region replicate rerun
    reset_atoms reset_ids reset_timestep restart run run_style thermo thermo_modify thermo_style timer
    timestep uncompute undump unfix velocity write_coeff write_data write_dump write_restart
""".split()  # noqa: SIM905
_HARMLESS_FIXES = """
    atom/swap ave/atom ave/chunk ave/correlate ave/histo ave/time aveforce balance box/relax deform dt/reset
    ehex electron/stopping halt heat langevin lineforce momentum move msst neb nph npt npt/cauchy nve
    nve/limit nve/noforce nvt nvt/sllod phonon planeforce press/berendsen print property/atom qtb recenter
    setforce store/force store/state temp/berendsen temp/csld temp/csvr temp/rescale thermal/conductivity ttm
    vector viscosity viscous wall/reflect
""".split()  # noqa: SIM905
# Commands that are harmless unless they have one of these words.
_HARMLESS_UNLESS = {
    "kspace_style": ("scafacos",),
    "kspace_modify": ("slab", "wire", "compute"),
    "neigh_modify": ("exclude", "include"),
}
_BONDED = ("angle_style", "dihedral_style", "improper_style")
_MAX_COMMANDS = 25_000


@dataclass
class Suffix:
    """The accelerators that the suffix command names, and whether they are on. `clear` keeps both."""

    names: tuple[str, ...] = ()
    is_on: bool = False


class ScriptSettings:
    """The settings that `clear` forgets. Each command in `_COMMANDS` has a method that takes its line."""

    def __init__(self, notes: list[str], suffix: Suffix) -> None:
        self.suffix = suffix
        self.unit: float | None = None  # Of energy, in eV.
        self.pair: PairStyle | None = None
        self.types = Types()
        self.bonds = BondCommands()
        self.atom_style = "atomic"
        # A group's atom types; None if it was chosen in any other way.
        self.groups: dict[str, Sequence[str] | None] = {"all": ("*",)}
        self._notes = notes

    def apply(self, line: Line) -> None:
        """Follow a command whose variables have been replaced."""
        method, least_arguments = _COMMANDS.get(line.words[0], (None, 0))
        if method is None or len(line.words) <= least_arguments:
            raise _refusal(line)
        method(self, line)

    def note_replaced_pair_style(self, line: Line) -> None:
        if self.pair and self.pair.commands:
            where = f"{self.pair.line.path.name}, line {self.pair.line.number}"
            self._notes.append(line.say(f"this discards the potential of {where}; the last one is used."))

    def _units(self, line: Line) -> None:
        if line.words[1:] not in (("metal",), ("real",)):
            raise _refusal(line)
        self.unit = _UNITS[line.words[1]]

    def _atom_style(self, line: Line) -> None:
        self.atom_style = line.words[1].removesuffix("/kk")

    def _create_box(self, line: Line) -> None:
        self.types.set_count(line, line.whole(line.words[1]))

    def _mass(self, line: Line) -> None:
        if len(line.words) > 3:
            raise _refusal(line)
        _, types, mass = line.words
        self.types.count_named(line, types)
        self.types.masses.append((types, line.real(mass, "a mass"), line))

    def _labelmap(self, line: Line) -> None:
        if line.words[1] != "atom" or len(line.words) % 2:
            raise _refusal(line)
        for number, label in zip(line.words[2::2], line.words[3::2], strict=True):
            self.types.count_named(line, number)
            self.types.labels[label] = self.types.span(line, number).start

    def _set_charge(self, line: Line) -> None:
        _, style, name, *words = line.words
        members = {"type": (name,), "group": self.groups.get(name)}.get(style)
        if members is None or "charge" not in words[:-1]:
            raise line.error("charges are supported for whole types only; use 'set type'.")
        for member in members:
            self.types.count_named(line, member)
            self.types.charges.append((member, line.real(words[words.index("charge") + 1], "a charge"), line))

    def _suffix(self, line: Line) -> None:
        word = line.words[1]
        self.suffix.is_on = SWITCHES.get(word, True)
        if word not in SWITCHES:
            self.suffix.names = line.words[2:] if word == "hybrid" else (word,)

    def _pair_style(self, line: Line) -> None:
        if line.words[1:] == ("none",):
            self.note_replaced_pair_style(line)
            self.pair = None
            return
        new = PairStyle(line, self.suffix.names if self.suffix.is_on else ())
        if self.pair and new.repeats(self.pair):
            new.inherit(self.pair)
        else:
            self.note_replaced_pair_style(line)
            if self.pair and new.depends_on_build(self.pair):
                doubt = (
                    "this resets pair_modify, as LAMMPS does if it has the earlier style with the suffix. A "
                    "build that lacks it keeps pair_modify; repeat that command here to settle it."
                )
                self._notes.append(line.say(doubt))
        self.pair = new

    def _pair_coeff(self, line: Line) -> None:
        self.types.count_named(line, line.words[1])
        self.types.count_named(line, line.words[2])
        pair = self._current_pair_style(line)
        self.types.set_count(line, pair.types_listed(line))
        pair.commands.append(line)

    def _pair_modify(self, line: Line) -> None:
        self._current_pair_style(line).modify(line)

    def _current_pair_style(self, line: Line) -> PairStyle:
        if self.pair is None:
            raise line.error(f"'{line.words[0]}' must come after 'pair_style'.")
        return self.pair

    def _dielectric(self, line: Line) -> None:
        if line.real(line.words[1]) != 1:
            raise _refusal(line)

    def _bond_style(self, line: Line) -> None:
        is_spring = re.fullmatch("(harmonic|class2)(/omp|/kk)?", line.words[1])
        if not is_spring:
            self._bonded_style(line)
        self.bonds.style = line if is_spring else None

    def _bond_coeff(self, line: Line) -> None:
        self.bonds.coefficients.append(line)

    def _special_bonds(self, line: Line) -> None:
        self.bonds.special = line

    def _bonded_style(self, line: Line) -> None:
        if line.words[1] not in ("none", "zero"):
            raise _refusal(line)


# Each command's method, and the least number of arguments that it needs.
_COMMANDS: dict[str, tuple[Callable[[ScriptSettings, Line], None], int]] = {
    "units": (ScriptSettings._units, 1),
    "atom_style": (ScriptSettings._atom_style, 1),
    "create_box": (ScriptSettings._create_box, 1),
    "mass": (ScriptSettings._mass, 2),
    "labelmap": (ScriptSettings._labelmap, 1),
    "set": (ScriptSettings._set_charge, 4),
    "suffix": (ScriptSettings._suffix, 1),
    "pair_style": (ScriptSettings._pair_style, 0),
    "pair_coeff": (ScriptSettings._pair_coeff, 2),
    "pair_modify": (ScriptSettings._pair_modify, 2),
    "dielectric": (ScriptSettings._dielectric, 1),
    "bond_style": (ScriptSettings._bond_style, 1),
    "bond_coeff": (ScriptSettings._bond_coeff, 1),
    "special_bonds": (ScriptSettings._special_bonds, 0),
    **dict.fromkeys(_BONDED, (ScriptSettings._bonded_style, 1)),
}


class Script:
    """Follows a script and the files that it includes. `settings` are what they have set by the end."""

    def __init__(self, text: str, path: Path) -> None:
        self.notes: list[str] = []
        self.settings = ScriptSettings(self.notes, Suffix())
        self._folder = path.parent
        self.sums_waves = False  # Whether there is a kspace_style.
        self._variables = Variables()
        self._includes = Includes()
        self._shell_lines: list[Line] = []
        self._skipped: dict[str, None] = {}
        self._command_count = 0
        self._finished = False
        self._jump: Line | None = None  # The first one. What follows it may or may not be run.
        self._read(text, path, 0)
        if self._skipped:
            self.notes.append(f"{path}: skipped {', '.join(self._skipped)}, which leave the model unchanged.")

    def _read(self, text: str, path: Path, depth: int) -> None:
        for line in script_lines(text, path):
            command, *words = line.words
            self._command_count += 1
            if self._command_count > _MAX_COMMANDS:
                raise line.error(f"the script has more than the limit of {_MAX_COMMANDS:,} commands.")
            if command == "quit" and not self._jump:
                self._finished = True
            if self._finished:
                return
            if _is_harmless(command, words):
                self._skipped[command] = None
            elif command in _HARMLESS_UNLESS:
                if found := set(words) & set(_HARMLESS_UNLESS[command]):
                    raise line.error(f"'{command} {min(found)}' is not supported.")
                if command == "kspace_style":
                    self.sums_waves = words[:1] != ["none"]
            elif command == "variable":
                self._variables.define(line)
            elif command in ("if", "jump", "next", "quit"):
                self._follow_flow(line)
            elif self._jump and command not in ("include", "group", "shell", "suffix"):
                where = f"{self._jump.path.name}, line {self._jump.number}"
                raise line.error(f"the 'jump' of {where} may skip this '{command}'; set the model before it.")
            elif command == "clear":
                self.settings.note_replaced_pair_style(line)
                self.settings = ScriptSettings(self.notes, self.settings.suffix)
            elif command == "shell":
                self._shell_lines.append(line)
            elif command in ("include", "read_data"):
                self._include(self._variables.expand(line), depth + 1)
            elif command == "group":
                self._group(line)
            else:
                if command == "set":  # It takes v_name for the value of a variable.
                    words = [f"$({word})" if word.startswith("v_") else word for word in words]
                self.settings.apply(self._variables.expand(replace(line, words=(command, *words))))

    def _follow_flow(self, line: Line) -> None:
        """Accept loops and conditions that cannot change the model. Conditions are never evaluated."""
        command, *words = line.words
        if command == "if":
            for branch in _branches(line):
                self._follow_flow(branch)
        elif command == "jump" and words and (words[0] == "SELF" or Path(words[0]).name == line.path.name):
            if not self._jump:
                self.notes.append(line.say("loops are not repeated: the model is that of the first pass."))
                self._jump = line
        elif command in ("variable", "next"):
            self._variables.make_unknown(words[:1] if command == "variable" else words)
        elif command not in ("quit", "suffix") and not _is_harmless(command, words):
            raise line.error(
                f"{shown(' '.join(line.words[:3]))} could change the model, and 'if' and 'jump' are not "
                "followed; give a script with the commands that apply."
            )

    def _include(self, line: Line, depth: int) -> None:
        command, *words = line.words
        if not words or {"offset", "add"} & set(words[1:]):
            raise line.error(f"'{command}' is supported with one file and no offsets.")
        # A 'shell' command matters only if a file is read after it.
        while self._shell_lines:
            shell = self._shell_lines.pop()
            if shell.words[1:2] == ("cd",):
                raise shell.error(f"'shell cd' is not supported before '{command}'; give the file's path.")
            self.notes.append(shell.say("'shell' is never run, so later files are read as they are now."))
        # LAMMPS looks where it runs. A quoted name may hold spaces, and read_data's options follow it.
        names = [" ".join(words[:end]) for end in range(len(words), 0, -1)]
        paths = [folder / name for folder in (self._folder, line.path.parent) for name in names]
        path = next(filter(os.path.isfile, paths), paths[0])
        if command == "include":
            self._read(self._includes.read(path, line, depth), path, depth)
            return
        try:
            text = self._includes.read(path, line, depth)
        except FileError as error:
            self.notes.append(f"{error} Its masses, charges and coefficients were not read.")
            return
        for coefficients in self.settings.types.read_data(text, path, self.settings.atom_style, self.notes):
            self.settings.apply(coefficients)

    def _group(self, line: Line) -> None:
        """Remember the groups that are plain lists of types, since they may be given charges."""
        try:
            _, name, style, *members = self._variables.expand(line).words
        except ValueError:
            return
        groups = self.settings.groups
        earlier = groups.get(name, ())  # Naming a group again adds to it.
        groups[name] = (*earlier, *members) if style == "type" and earlier is not None else None
        if style in ("delete", "clear"):
            groups[name] = ()


def _branches(line: Line) -> list[Line]:
    """Every command of: if condition then commands [elif condition commands]… [else commands]."""
    if line.words[2:3] != ("then",):
        raise _refusal(line)
    texts = [
        word for before, word in pairwise(line.words[2:]) if before != "elif" and word not in ("elif", "else")
    ]
    return [replace(each, number=line.number) for text in texts for each in script_lines(text, line.path)]


def _is_harmless(command: str, words: list[str]) -> bool:
    if command == "fix":
        return len(words) > 2 and words[2] in _HARMLESS_FIXES
    if command == "shell":
        return words[:1] in (["mkdir"], ["rmdir"])
    return command in _HARMLESS or (command == "set" and "charge" not in words[2:])


def _refusal(line: Line) -> FileError:
    name = " ".join(line.words[: 4 if line.words[0] == "fix" else 3])
    if line.words[0] == "fix" and re.search("qeq|acks2", name):
        return line.error(
            f"{shown(name)} makes the charges vary, which is not supported; {USE_A_CALCULATOR}."
        )
    return line.error(
        f"LAMMPS's {shown(name)} is malformed or not supported, and leaving it out could change the "
        "energy; correct or remove it."
    )
