"""GULP's syntax: abbreviated words, atoms' labels, and an option with its rows of data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from ase.data import chemical_symbols

from ..._model.validation import ELEMENTS, shown
from ..text import Line, is_number, plain_minus

_LABEL = re.compile(r"([A-Za-z]{1,2})([0-9]{0,6})([_+-].{0,30})?")


class Words:
    """Names that are recognised as GULP does it: by their leading letters, whatever follows those.

    The capitals of a spelling are the letters that count, so "STEPmx" stands for step, stepmx and
    stepmax. A final full stop means that nothing may follow. The longest match wins.
    """

    def __init__(self, spellings: str) -> None:
        self._spellings = spellings
        self._names = {  # By the capitals that lead each spelling.
            re.sub("[0-9_-]*[a-z].*", "", spelling).lower(): spelling.lower().rstrip("._")
            for spelling in spellings.split()
        }

    def __add__(self, other: "Words") -> "Words":
        return Words(f"{self._spellings} {other._spellings}")

    def __contains__(self, name: object) -> bool:
        return name in self._names.values()

    def match(self, word: str) -> str | None:
        """The full name, in lower case, that a word of a file stands for."""
        text = word[:20].lower() + "."
        stems = (text[:length] for length in range(len(text), 0, -1))
        return next((self._names[stem] for stem in stems if stem in self._names), None)


LENGTH_UNITS = Words("ANGStroms AU.")
FRAMES = Words("CARTesian FRACtional")
_PARTS = Words("CORe SHEll BCOre BSHell")
_SHORT_PARTS = Words("Core Shell BCore BShell")


@dataclass(frozen=True)
class Label:
    """An atom's name: "O" means every oxygen, "O1" and "Zr_4+" one type, and "X" any atom."""

    symbol: str
    tag: str = ""

    def __str__(self) -> str:
        return self.symbol + self.tag

    def covers(self, other: "Label") -> bool:
        return self in (other, Label(other.symbol))


@dataclass(frozen=True)
class Particle:
    """A label and its "core" or "shell", which is None where the file leaves it out."""

    label: Label
    part: str | None

    @property
    def shell(self) -> bool:
        return self.part == "shell"


@dataclass
class OptionBlock:
    """An option under its full name. `head` holds the words after it on its line, `rows` the next lines.

    `scope` is "inter", "intra" or "both": the last of these options before it.
    """

    option: str
    head: Line
    rows: list[Line]
    in_library: bool
    scope: str = "both"

    def split(self, suboptions: Words) -> tuple[set[str], list[str], list[Line]]:
        """The head's sub-options and bare numbers, and the rows, including one that starts on the head."""
        found = set()
        numbers = []
        rows = self.rows
        for place, word in enumerate(self.head.words):
            gold = word == "Au" and place + 1 < len(self.head.words)  # Not atomic units.
            if not gold and (name := suboptions.match(word)):
                found.add(name)
            elif is_number(word):
                numbers.append(word)
            elif parse_label(word):
                rows = [replace(self.head, words=self.head.words[place:]), *rows]
                break
            else:
                raise self.head.error(f"{shown(word)} is not supported after '{self.option}'.")
        return found, numbers, rows


def starts_with_number(line: Line) -> bool:
    return re.match("[-+.0-9]", plain_minus(line.words[0])) is not None


def without_count(rows: list[Line]) -> list[Line]:
    """Old inputs give the number of atoms or species on a line before them."""
    has_count = len(rows) > 1 and len(rows[0].words) == 1 and starts_with_number(rows[0])
    return rows[1:] if has_count else rows


def parse_label(word: str) -> Label | None:
    """The label that a word spells, if any. As in GULP, O01 is O1 and O0 is O."""
    match = _LABEL.fullmatch(plain_minus(word))
    if match is None:
        return None
    letters, digits, suffix = match.groups("")
    symbol = letters.capitalize()
    if symbol not in ELEMENTS and symbol != "X":
        return None
    return Label(symbol, digits.lstrip("0") + suffix)


def leading_words(row: Line) -> list[str]:
    """The words before a row's first number."""
    return list(takewhile(lambda word: not is_number(word), row.words))


def leading_labels(row: Line) -> list[Label]:
    """The labels that lead a row of any option. After the first, "c", "co" and "s" may be core and shell."""
    words = leading_words(row)
    certain = words[:1] + [word for word in words[1:] if word.lower() not in ("c", "co", "s")]
    return [label for word in certain if (label := parse_label(word))]


def take_particles(line: Line, count: int) -> tuple[list[Particle], Sequence[str]]:
    """Read the labels that lead a row of a potential; return the other words too."""
    # Only if each label has a second word do "c" and "s" mean core and shell.
    short = len(leading_words(line)) == 2 * count
    particles: list[Particle] = []
    words: Sequence[str] = line.words
    for _ in range(count):
        particle, words = take_particle(line, words, wildcard=True, short=short)
        particles.append(particle)
    return particles, words


def take_particle(
    line: Line, words: Sequence[str], *, wildcard: bool = False, short: bool = False
) -> tuple[Particle, Sequence[str]]:
    """Read a label or an atomic number, and "core" or "shell" if it follows; return the other words too.

    `wildcard` allows the label X. `short` allows "c" and "s", where they cannot be carbon or sulfur.
    """
    if not words:
        raise line.error("an atom's label is missing.")
    label = parse_label(words[0])
    if re.fullmatch("[1-9][0-9]?", words[0]):
        label = Label(chemical_symbols[int(words[0])])
    if label is None or (label.symbol == "X" and not wildcard):
        raise line.error(f"expected an atom's label, such as O or O1, but found {shown(words[0])}.")
    part = (_SHORT_PARTS if short else _PARTS).match(words[1]) if len(words) > 1 else None
    if part in ("bcore", "bshell"):
        raise line.error(f"breathing ions ({shown(words[1])}) are not supported.")
    return Particle(label, part), words[2 if part else 1 :]
