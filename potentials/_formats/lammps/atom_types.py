"""LAMMPS's atom types: their numbers, elements and charges, from a script and its data file."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from ase.data import atomic_masses, chemical_symbols

from ...._base.crystals import element_of
from ..._model.validation import ELEMENTS, shown
from ..assembly import MAX_TYPES
from ..text import Line, numbered_lines

# The column of the type and of the charge in a data file's atoms.
_COLUMNS = {"charge": (1, 2), "full": (2, 3)}
_TOPOLOGY = ("angles", "dihedrals", "impropers")
_MASSES = dict(zip(chemical_symbols, atomic_masses, strict=True))
_PLACEHOLDER_MASS = 1.0  # Static calculations often give every type this mass.
_REVISIONS = 0.04  # amu, by which older tables of masses differ from today's.


@dataclass
class Types:
    """`masses` holds (types, mass, line) and `charges` (types, charge, line), in order; later entries win.

    A charge of None stands for atoms of one type that differ in charge. From a data file, `populations` has
    the number of atoms of each type, and `bonds` the number and the first line of the bonds of each
    (atom type, atom type, bond type).
    """

    count: int = 0
    labels: dict[str, int] = field(default_factory=dict)
    masses: list[tuple[str, float, Line]] = field(default_factory=list)
    charges: list[tuple[str, float | None, Line]] = field(default_factory=list)
    bond_header: Line | None = None  # The line of a data file that counts its bonds.
    populations: Counter[str] = field(default_factory=Counter)
    bonds: dict[tuple[str, str, str], tuple[int, Line]] = field(default_factory=dict)

    def set_count(self, line: Line, count: int) -> None:
        if not 0 <= count <= MAX_TYPES:
            raise line.error(f"{count} atom types are outside the limit of {MAX_TYPES}.")
        self.count = max(self.count, count)

    def count_named(self, line: Line, word: str) -> None:
        """Count the types that a word names, since a potential file need not say how many there are."""
        if re.fullmatch("[0-9*]{1,20}", word):
            self.set_count(line, max(int(part or 0) for part in word.split("*")))

    def span(self, line: Line, word: str) -> range:
        """The types meant by 2, *, 2*, *3, 2*3 or a type label."""
        if word in self.labels:
            return range(self.labels[word], self.labels[word] + 1)
        match = re.fullmatch(r"([0-9]{0,9})(\*?)([0-9]{0,9})", word)
        if match and word:
            low = int(match[1] or 1)
            high = int(match[3] or self.count) if match[2] else low
            if 1 <= low <= high <= self.count:
                return range(low, high + 1)
        raise line.error(f"{shown(word)} is not an atom type, a range of them or a label from 'labelmap'.")

    def _masses_of(self, number: int) -> list[tuple[float, Line]]:
        return [(mass, line) for word, mass, line in self.masses if number in self.span(line, word)]

    def _labels_of(self, number: int) -> list[str]:
        return [label for label, labelled in self.labels.items() if labelled == number]

    def mass(self, number: int) -> float:
        """The last mass given to a type, or a placeholder."""
        masses = self._masses_of(number)
        return masses[-1][0] if masses else _PLACEHOLDER_MASS

    def is_called_shell(self, number: int) -> bool:
        names = [*self._labels_of(number), *(line.comment for _, line in self._masses_of(number))]
        return any("shel" in name.lower() for name in names)

    def element(
        self, number: int, given: str | None, fallback: Line, shell: int | None = None
    ) -> tuple[str, Line]:
        """A type's element and the line to cite. Its mass, its names and the caller's choice must agree.

        The mass of a core's `shell` may be a part of the element's, or come on top of it.
        """
        masses, mass = self._masses_of(number), self.mass(number)
        line = masses[-1][1] if masses else fallback
        by_mass = elements_of_mass(mass)
        if shell and mass != _PLACEHOLDER_MASS:
            by_mass = sorted({*by_mass, *elements_of_mass(mass + self.mass(shell))})
        comment = [word for word in line.comment.split() if masses and word.lower() != "core"]
        labels = self._labels_of(number)
        named = _symbols(labels + comment if len(comment) == 1 else labels)
        # In a longer comment, such as "In g/mol", only a symbol that fits the mass counts.
        named += [symbol for symbol in _symbols(comment) if symbol in by_mass]
        symbol = given or next(iter(named), None)
        claim = f"type {number} is {symbol} in species=" if given else f"type {number} is called {symbol}"
        if symbol and by_mass and symbol not in by_mass:
            raise line.error(f"{claim} but has the mass of {' or '.join(by_mass)}; correct one.")
        if named and not by_mass and symbol != named[0]:
            raise line.error(f"{claim} but is called {named[0]}; correct one.")
        candidates = [symbol] if symbol else [one for one in by_mass if one != "Po"]  # Po has Bi's mass.
        if len(candidates) != 1:
            options = f", {' or '.join(candidates)}" if candidates else ""
            raise line.error(
                f"cannot tell the element of type {number}{options}; give 'mass {number} …  # Symbol', "
                "or load(path, species=[…]) in the order of the types."
            )
        return candidates[0], line

    def own_name(self, number: int, element: str) -> str:
        """A type's label, or else the comment on its mass, if that can name an ion type of the element."""
        comments = [line.comment for _, line in self._masses_of(number)]
        return next(
            (name for name in self._labels_of(number) + comments[::-1] if element_of(name) == element), ""
        )

    def ion_types(self, symbol: str, numbers: list[int]) -> dict[int, str]:
        """Names for the types of one element: their own if each has another, or else as O_type2.

        The reader of structures names a data file's types likewise.
        """
        names = {number: self.own_name(number, symbol) for number in numbers}
        if len(set(names.values()) - {""}) == len(numbers):
            return names
        return {number: f"{symbol}_type{number}" for number in numbers}

    def charge(self, number: int) -> float | None:
        """The last charge given to a type, if any."""
        given = [(charge, line) for word, charge, line in self.charges if number in self.span(line, word)]
        if not given:
            return None
        charge, line = given[-1]
        if charge is None:
            raise line.error(f"the atoms of type {number} differ in charge, which is not supported.")
        return charge

    def read_data(self, text: str, path: Path, atom_style: str, notes: list[str]) -> list[Line]:
        """Take the types from a data file, and return its pair and bond coefficients as commands."""
        commands = []
        section = ""
        charges: dict[str, tuple[float | None, Line]] = {}
        type_of_atom: dict[str, str] = {}
        for number, raw in numbered_lines(text, path)[1:]:
            content, _, comment = raw.partition("#")
            if not (words := tuple(content.split())):
                continue
            line = Line(path, number, words, comment.strip())
            if len(words) <= 3 and all(re.fullmatch("[A-Z][A-Za-z-]*", word) for word in words):
                section = " ".join(words)
                if section == "Atoms" and line.comment in _COLUMNS:
                    atom_style = line.comment
            elif not section and words[1:] == ("atom", "types"):
                self.set_count(line, line.whole(words[0]))
            elif not section and words[-1] in _TOPOLOGY and line.whole(words[0]):
                notes.append(
                    line.say(f"the model leaves out these {words[0]} {words[-1]}, which have no terms.")
                )
            elif not section and words[1:] == ("bonds",) and line.whole(words[0]):
                self.bond_header = line
            elif section == "Masses" and len(words) == 2:
                self.masses.append((words[0], line.real(words[1], "a mass"), line))
            elif section == "Atom Type Labels" and len(words) == 2:
                self.labels[words[1]] = self.span(line, words[0]).start
            elif section in ("Pair Coeffs", "PairIJ Coeffs") and len(words) > 1:
                like_pair = words[:1] if section == "Pair Coeffs" else ()  # Such a row names its type once.
                commands.append(replace(line, words=("pair_coeff", *like_pair, *words)))
            elif section == "Bond Coeffs":
                commands.append(replace(line, words=("bond_coeff", *words)))
            elif section == "Bonds" and type_of_atom:
                if len(words) != 4 or not type_of_atom.keys() >= set(words[2:]):
                    raise line.error("a bond needs a number, a type and two atoms of the file.")
                key = type_of_atom[words[2]], type_of_atom[words[3]], words[1]
                count, first_line = self.bonds.get(key, (0, line))
                self.bonds[key] = count + 1, first_line
            elif section == "Atoms" and atom_style in _COLUMNS:
                if len(words) < 6:
                    raise line.error(f"this is not an atom in the style '{atom_style}'.")
                kind, word = (words[column] for column in _COLUMNS[atom_style])
                charge = line.real(word, "a charge")
                type_of_atom[words[0]] = kind
                earlier, _ = charges.setdefault(kind, (charge, line))
                if earlier not in (charge, None):
                    charges[kind] = None, line
        self.charges += [(kind, *entry) for kind, entry in charges.items()]
        self.populations.update(type_of_atom.values())
        return commands


def _symbols(words: list[str]) -> list[str]:
    """The elements that words such as O, Mg2+ or (Zr) name."""
    matches = (re.fullmatch(r"\W*([A-Z][a-z]?)(?:[^A-Za-z].*)?", word) for word in words)
    return [match[1] for match in matches if match and match[1] in ELEMENTS]


def elements_of_mass(mass: float) -> list[str]:
    """The elements whose mass rounds to the given one, in today's table or an older one."""
    if mass == _PLACEHOLDER_MASS:
        return []
    decimals = len(f"{mass:.6f}".rstrip("0").partition(".")[2])
    slack = 0.5 * 10**-decimals + _REVISIONS
    return [symbol for symbol in sorted(ELEMENTS) if abs(_MASSES[symbol] - mass) < slack]
