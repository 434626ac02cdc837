"""Text as people save it: encodings, line ends, spellings of numbers, and limits."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..._base import decode_text
from .._model.validation import shown

MAX_BYTES = 8 * 2**20
MAX_TABLE_BYTES = 64 * 2**20  # For files of tabulated potentials.
MAX_LINES = 200_000
MAX_INCLUDE_DEPTH = 8
MAX_INCLUDES = 100

_LARGEST_WHOLE = 1e15  # A double holds every whole number up to this.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-"))
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")


class FileError(ValueError):
    """A fault whose message already says where it is."""


@dataclass(frozen=True)
class Line:
    """The words of one logical line, and where it starts."""

    path: Path
    number: int
    words: tuple[str, ...]
    comment: str = ""

    def say(self, message: str) -> str:
        """A message with this line's place before it."""
        return f"{self.path}, line {self.number}: {message}"

    def error(self, message: str) -> FileError:
        return FileError(self.say(message))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Cite this line for a value that the model's classes refuse."""
        try:
            yield
        except FileError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None
        except ArithmeticError:
            raise self.error("its numbers overflow or divide by zero.") from None

    def real(self, word: str, what: str = "a number") -> float:
        """Read one of the line's words as a finite number."""
        if not is_number(word):
            if re.search("[0-9],[0-9]", word):
                raise self.error(
                    f"{shown(word)} has a comma; write a decimal point, and separate numbers by spaces."
                )
            raise self.error(f"expected {what} but found {shown(word)}.")
        value = float(plain_minus(word).lower().replace("d", "e"))
        if not math.isfinite(value):
            raise self.error(f"the number {shown(word)} is too large.")
        return value

    def whole(self, word: str, what: str = "a whole number") -> int:
        """Read one of the line's words as an integer."""
        value = self.real(word, what)
        if not value.is_integer() or abs(value) > _LARGEST_WHOLE:
            raise self.error(f"expected {what} but found {shown(word)}.")
        return int(value)


class Includes:
    """Reads the files that one file pulls in, within the limits on their depth, number and total size."""

    def __init__(self) -> None:
        self._count = 0
        self._size = 0

    def read(self, path: Path, line: Line, depth: int) -> str:
        self._count += 1
        if depth > MAX_INCLUDE_DEPTH or self._count > MAX_INCLUDES:
            raise line.error(
                f"files include each other more than {MAX_INCLUDE_DEPTH} deep or {MAX_INCLUDES} times; "
                "check for a file that includes itself."
            )
        try:
            text = read_text(path)
        except (OSError, ValueError) as error:
            raise line.error(str(error)) from None
        self._size += len(text)
        if self._size > MAX_BYTES:
            raise line.error(f"the included files add up to more than the limit of {MAX_BYTES >> 20} MB.")
        return text


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """Return a file's text with "\\n" line ends, whatever its encoding."""
    if not path.exists():
        raise FileNotFoundError(f"The file {path} does not exist.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a force-field file.")
    with path.open("rb") as stream:
        data = stream.read(limit + 1)
    if len(data) > limit:
        raise FileError(f"{path} is larger than the limit of {limit >> 20} MB for a force-field file.")
    text = decode_text(data)
    if "\0" in text:
        raise FileError(f"{path} is not a text file; save it as plain text.")
    return re.sub("\r\r?\n|\r", "\n", text).translate(_INVISIBLE)


def numbered_lines(text: str, path: Path) -> list[tuple[int, str]]:
    """The lines of a text with their numbers, from 1."""
    if text.count("\n") > MAX_LINES:
        raise FileError(f"{path} is longer than the limit of {MAX_LINES:,} lines for a force-field file.")
    return list(enumerate(text.split("\n"), 1))


def plain_minus(text: str) -> str:
    """Replace the minus signs and dashes of typeset text."""
    return text.translate(_MINUS_SIGNS)


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(plain_minus(word)) is not None
