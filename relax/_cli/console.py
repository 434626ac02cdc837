"""What a command says: results on stdout, as text or as JSON, and one-line notes and errors on stderr."""

import codecs
import contextlib
import io
import json
import os
import re
import sys
import unicodedata
import warnings
from enum import IntEnum
from typing import Any, Self, TextIO


class Status(IntEnum):
    """Exit statuses."""

    SUCCESS = 0
    NO_MINIMUM = 1
    BAD_INPUT = 2
    INTERNAL_ERROR = 3
    INTERRUPTED = 130


# For terminals whose encoding lacks these characters.
_SPELLINGS = {
    "×": "x",
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+/-",
    "°": " deg",
    "·": ".",
    "…": "...",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "∞": "inf",
    "³": "^3",
    "²": "^2",
    "⁻": "^-",
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "Γ": "Gamma",
    "ε": "epsilon",
    "ρ": "rho",
    "σ": "sigma",
    "λ": "lambda",
    "Δ": "Delta",
}

# The library's advice names keywords, as in "give species=". On the command line they are options.
_KEYWORD = re.compile(
    r"""
    load\(path,\ (?P<of_load>\w+)=.*?\)
    | \b(?P<alone> (?:species|charges|format|entry|overwrite|tolerance)(?==) | outer_radius ) (?:=(?:True)?)?
    """,
    re.VERBOSE,
)


def _spell(error: Any) -> tuple[str, int]:
    """An error handler for `str.encode`: ASCII for the character that failed, and where to carry on."""
    character = error.object[error.start]
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or plain or "?", error.start + 1


codecs.register_error("minim-relax-spell", _spell)


class _Stream:
    """A text stream that cannot end a run: it spells out what its encoding lacks, and outlives its reader."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None if the shell closed it
        self.used = False

    def shares_screen_with(self, other: "_Stream") -> bool:
        """Whether both lead to one terminal, pipe or file."""
        try:
            return os.path.sameopenfile(self._stream.fileno(), other.fileno())
        except (OSError, ValueError):
            return False

    def write(self, text: str) -> int:
        self.used = True
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        try:
            self._stream.write(text.encode(encoding, "minim-relax-spell").decode(encoding))
            self._stream.flush()
        except BrokenPipeError:
            # As in `minim-relax … | head`. The rest goes nowhere, also when Python flushes at exit.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class Console(contextlib.ExitStack):
    """Owns stdout, stderr and warnings while a command runs. With `json`, stdout holds only the JSON."""

    def __init__(self, json: bool) -> None:
        super().__init__()
        self.json = json
        self.notes: list[str] = []
        self._out: Any = _Stream(sys.stdout)
        self._err: Any = _Stream(sys.stderr)

    def __enter__(self) -> Self:
        self.enter_context(contextlib.redirect_stdout(self._err if self.json else self._out))
        self.enter_context(contextlib.redirect_stderr(self._err))
        self.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", UserWarning)
        for category in (DeprecationWarning, FutureWarning):  # addressed to programmers
            warnings.simplefilter("ignore", category)
        warnings.showwarning = lambda message, *_, **__: self.note(str(message))
        return self

    @property
    def logfile(self) -> str | None:
        """Where an optimizer should print its step table."""
        return None if self.json else "-"

    def note(self, text: str) -> None:
        """Say something beside the result, once."""
        line = _one_line(text)
        if line not in self.notes:
            self.notes.append(line)
            self._err.write(f"Note: {line}\n")

    def result(self, text: str, data: dict[str, Any]) -> None:
        """Print the command's result in the form asked for. The JSON also carries the notes."""
        if self.json:
            notes = list(dict.fromkeys([*data.get("notes", ()), *self.notes]))
            text = to_json(data | {"notes": notes})
        elif self._out.shares_screen_with(self._err):
            # The summary need not repeat the notes that stand just above it.
            said = {f"Note: {note}" for note in self.notes}
            text = "\n".join(line for line in text.split("\n") if line not in said)
        if self._out.used:
            self._out.write("\n")
        self._out.write(text.rstrip("\n") + "\n")

    def fail(self, message: str, status: Status) -> Status:
        """Report why the command has no result."""
        line = _one_line(message)
        self._err.write(f"Error: {line}\n")
        if self.json:
            self.result("", {"error": line, "status": int(status)})
        return status


def to_json(data: dict[str, Any]) -> str:
    """Strict JSON in ASCII: NaN and infinity become null."""
    finite = json.loads(json.dumps(data), parse_constant=lambda _: None)
    return json.dumps(finite, indent=1) + "\n"


def _one_line(text: str) -> str:
    """The library's advice in terms of options, without the control characters of a quoted file."""
    text = _KEYWORD.sub(_as_option, text)
    line = " ".join(text.split())
    # As `printable` in _base, which is not imported here because --help must not wait for NumPy.
    return "".join(character if character.isprintable() else "?" for character in line)


def _as_option(found: re.Match[str]) -> str:
    keyword = found["of_load"] or found["alone"]
    return "--" + keyword.replace("_", "-")
