"""LAMMPS's core-shell model: two atom types, joined by bonds of no length, are one ion."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from ..._model.validation import shown
from ..text import Line
from .atom_types import Types


@dataclass(frozen=True)
class CoreShell:
    """The atom type of a core's shell, and their spring's k₂ in eV/Å² and k₄ in eV/Å⁴."""

    shell: int
    spring: float
    quartic: float


@dataclass
class BondCommands:
    """The commands bond_style, bond_coeff and special_bonds. The bonds themselves are in `Types`."""

    style: Line | None = None
    coefficients: list[Line] = field(default_factory=list)
    special: Line | None = None

    def weights(self) -> tuple[float, float]:
        """Of the short-range and of the Coulomb term between a core and its own shell."""
        short = coulomb = 0.0
        if self.special:
            for word, value in pairwise(self.special.words):
                if word in ("lj", "lj/coul"):
                    short = self.special.real(value)
                if word in ("coul", "lj/coul"):
                    coulomb = self.special.real(value)
        return short, coulomb

    def core_shells(self, types: Types, unit: float, notes: list[str]) -> dict[int, CoreShell]:
        """The shell of each type that is a core, for energies in `unit` eV."""
        header = types.bond_header
        if self.style is None:
            if header:
                message = (
                    f"the model leaves out these {header.words[0]} bonds, which have no terms; LAMMPS drops "
                    "bonded atoms' pair terms unless 'special_bonds' keeps them."
                )
                notes.append(header.say(message))
            return {}
        if not types.populations:
            raise self.style.error(
                "the bonds must come from a data file in the atom style full; none was read."
            )
        listed = sum(count for count, _ in types.bonds.values())
        if header and listed != header.whole(header.words[0]):
            raise header.error(f"the file announces {header.words[0]} bonds, but lists {listed}.")
        if self.special and listed and self.weights()[1]:
            raise self.special.error(
                "a core must not feel its own shell's charge; set the first weight to 0."
            )
        found: dict[int, CoreShell] = {}
        bonded: Counter[int] = Counter()
        for (first, second, bond_type), (count, line) in types.bonds.items():
            K2, K4 = self._stiffnesses(self.style, bond_type, line)
            core, shell = _core_and_shell(
                types, types.span(line, first).start, types.span(line, second).start, line
            )
            ion = CoreShell(shell, 2 * unit * K2, 24 * unit * K4)
            if found.setdefault(core, ion) != ion:
                raise line.error(
                    f"the cores of type {core} differ in their shell or spring; give each its own type."
                )
            bonded.update({core: count, shell: count})
        for number, count in bonded.items():
            atoms = sum(n for word, n in types.populations.items() if number in types.span(self.style, word))
            is_core_and_shell = number in found and any(ion.shell == number for ion in found.values())
            if count != atoms or is_core_and_shell:
                raise self.style.error(
                    f"{atoms} atoms of type {number} have {count} bonds, but a core or a shell has one."
                )
        return found

    def _stiffnesses(self, style: Line, bond_type: str, bond: Line) -> tuple[float, float]:
        """K2 and K4 of E = K2·r² + K4·r⁴, from the last command that covers a type of bond."""
        names = ("r0", "K2", "K3", "K4") if style.words[1].startswith("class2") else ("K2", "r0")
        for line in reversed(self.coefficients):
            if _covers(line.words[1], bond_type):
                if len(line.words) != 2 + len(names):
                    raise line.error(f"a {style.words[1]} bond takes {' '.join(names)}.")
                values = dict(zip(names, map(line.real, line.words[2:]), strict=True))
                if values["r0"] or values.get("K3") or values["K2"] <= 0:
                    raise line.error(
                        "LAMMPS's bonds are supported only as the springs of shells, with K > 0 and r0 = 0, "
                        "and without a cubic term."
                    )
                return values["K2"], values.get("K4", 0.0)
        raise bond.error(f"the bond type {shown(bond_type)} has no 'bond_coeff'.")


def _covers(word: str, bond_type: str) -> bool:
    low, star, high = word.partition("*")
    if not (star and all(part.isdecimal() for part in (low or "1", high or "1", bond_type))):
        return word == bond_type
    return int(low or 1) <= int(bond_type) <= int(high or bond_type)


def _core_and_shell(types: Types, first: int, second: int, line: Line) -> tuple[int, int]:
    """The shell is the type that is called so, or else the lighter."""
    a, b = ((not types.is_called_shell(number), types.mass(number)) for number in (first, second))
    if a == b:
        raise line.error(
            f"cannot tell which of the types {first} and {second} is the shell; give it the smaller mass."
        )
    return (first, second) if a > b else (second, first)
