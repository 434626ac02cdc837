"""The text of a structure file, however it was saved."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ase import Atoms

from ..._base import decode_text

_MOST_MEGABYTES = 200  # A million atoms take less.
_MAX_BYTES = _MOST_MEGABYTES * 2**20
_LARGEST_NUMBER = 1e100  # Products of larger ones would overflow.
_QUOTED_LENGTH = 120  # Characters of ASE's error that go into ours

_OPENERS: dict[str, Callable[[Path, str], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# What word processors and PDF files put in place of minus signs, spaces and quotes, and what they hide.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\t\f\v\x1c\x1d\x1e\x85\u00a0\u2007\u2009\u202f\u2028\u2029\u3000", " ")
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\x1a\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
)
# Numbers such as 1.0D3, 1d-3 and 1d0. A bare 8d2 is left alone: it may be the label of a Wyckoff site.
_FORTRAN = re.compile(r"(?<![\w.])(?!\d+[dD][1-9])(\d+\.?\d*|\.\d+)[dD]([+-]?\d+)(?![\w.])")


def uncompressed_name(path: Path) -> str:
    """The file's name without .gz, .bz2 or .xz."""
    return path.stem if path.suffix in _OPENERS else path.name


def read_lines(path: Path) -> list[str] | None:
    """The lines of a text file in plain characters and with 1.0D3 as 1.0e3, or None for a binary file."""
    with _OPENERS.get(path.suffix, open)(path, "rb") as stream:
        try:
            data = stream.read(_MAX_BYTES + 1) if path.stat().st_size <= _MAX_BYTES else None
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"The file is damaged ({error}).") from error
    if data is None or len(data) > _MAX_BYTES:
        raise ValueError(f"The file is beyond the limit of {_MOST_MEGABYTES} MB; save one structure alone.")
    text = decode_text(data)
    if "\0" in text:
        return None
    text = re.sub(r"\r\r?\n|\r", "\n", text).translate(_PLAIN)
    return [line.strip() for line in _FORTRAN.sub(r"\1e\2", text).split("\n")]


def is_number(word: str) -> bool:
    """Whether a word is a decimal number. Python's `float` would also take nan and 1_000."""
    return re.fullmatch(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?", word) is not None


def is_count(word: str) -> bool:
    """Whether a word is a whole number without a sign."""
    return re.fullmatch(r"[0-9]{1,15}", word) is not None


def not_a_number(word: object, place: str) -> ValueError:
    """The error for a word that should be a number."""
    if re.search(r"\d,\d", str(word)):
        return ValueError(
            f"{place} has a comma in {word!r:.40}; write a decimal point, and separate numbers by spaces."
        )
    return ValueError(f"{place} has {word!r:.40} where a finite number belongs.")


def numbers_on_line(words: list[str], count: int, row: int) -> list[float]:
    """The `count` numbers with which the words of line `row` (from 0) must start."""
    for word in words[:count]:
        if not is_number(word) or abs(float(word)) > _LARGEST_NUMBER:
            raise not_a_number(word, f"Line {row + 1}")
    if len(words) < count:
        raise ValueError(f"Line {row + 1} has too few numbers; the file is cut short or has a stray line.")
    return [float(word) for word in words[:count]]


def warn(note: str) -> None:
    """Tell the user of something in a file that may make a result misleading."""
    warnings.warn(note, stacklevel=2)


def read_with_ase(source: str | list[str], format: str, index: int = -1) -> Atoms:
    """One frame of the file named `source`, or of those lines."""
    import ase.io

    file = source if isinstance(source, str) else io.StringIO("\n".join(source) + "\n")
    try:
        atoms = ase.io.read(file, index, format, parallel=False, do_not_split_by_at_sign=True)
    except (PermissionError, MemoryError, Warning):
        raise
    except Exception as error:  # ASE's readers fail in every possible way on a damaged file.
        detail = " ".join(str(error).split())[:_QUOTED_LENGTH] or type(error).__name__
        lacking = f", or has no frame {index}" if index != -1 else ""
        raise ValueError(f"The file is damaged or not a structure file{lacking} ({detail}).") from error
    assert isinstance(atoms, Atoms)
    return atoms
