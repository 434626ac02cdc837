"""Stored records: one header of format and version, explicit upgrade steps, and the codec for the rest."""

import json
import os
from abc import ABC
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

from .codec import FieldError, fields_from_data, fields_to_data, from_data, register_family, to_data
from .files import write_text
from .notes import Note

# Takes the content of one version, and returns that of the next. It leaves its argument as it is.
Upgrade: TypeAlias = Callable[[dict[str, Any]], dict[str, Any]]

RESULT_FILE = "result.json"  # In the command's output folder, which can so stand for its result.
NOTE_KINDS = "note_kinds"  # Stands beside "notes", which stay plain sentences for any reader of JSON.


@dataclass(frozen=True)
class Format:
    """A kind of file. Its first upgrade step takes version 1 to 2, and so on to the present version."""

    name: str
    upgrades: Sequence[Upgrade] = ()

    @property
    def version(self) -> int:
        return len(self.upgrades) + 1

    def with_header(self, content: Mapping[str, Any]) -> dict[str, Any]:
        return {"format": self.name, "version": self.version, **content}

    def content(self, data: object, what: str) -> dict[str, Any]:
        """What follows the header of any version, as the present one has it. Messages call it `what`."""
        if not isinstance(data, Mapping) or data.get("format") != self.name:
            raise ValueError(f"{what} is not in the format {self.name}.")
        version = data.get("version")
        if type(version) is not int:
            raise ValueError(f"{what} is damaged: its version is not a whole number.")
        if not 1 <= version <= self.version:
            raise ValueError(
                f"{what} has the format version {version}, and this release reads those up to "
                f"{self.version}; upgrade minim-relax."
            )
        content = {name: value for name, value in data.items() if name not in ("format", "version")}
        for upgrade in self.upgrades[version - 1 :]:
            content = upgrade(content)
        return content


class Stored(ABC):
    """The base of a dataclass that is saved as JSON. A subclass declares its fields, and its `_FORMAT`.

    `_DERIVED` names the properties that are written too, for readers of the JSON. Reading skips those, and
    the `_FOREIGN` keys that others add to the file, as a folder adds the "key" of a result.
    """

    _FORMAT: ClassVar[Format]
    _DERIVED: ClassVar[tuple[str, ...]] = ()
    _FOREIGN: ClassVar[tuple[str, ...]] = ("key",)

    def to_dict(self) -> dict[str, Any]:
        """The record in JSON's types."""
        derived = {name: to_data(getattr(self, name)) for name in self._DERIVED}
        content = derived | fields_to_data(self)
        if "notes" in content:
            content[NOTE_KINDS] = [to_data(_Subject.of(note)) for note in vars(self)["notes"]]
        return self._FORMAT.with_header(content)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        return cls._checked(data, "The data")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record to a JSON file, atomically."""
        write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that this or an earlier release saved, or the result in the command's output folder.

        A wrong field is refused by its name.
        """
        if Path(path).is_dir():
            path = result_file(path)
        try:
            data = json.loads(Path(path).read_bytes(), parse_constant=str)  # JSON has no number NaN.
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not valid JSON: {error}.") from None
        return cls._checked(data, str(path))

    @classmethod
    def _checked(cls, data: object, what: str) -> Self:
        try:
            return cls._read(data, what)
        except FieldError as error:
            raise ValueError(f"{what} is damaged: {error}.") from None

    @classmethod
    def _read(cls, data: object, what: str = "it") -> Self:
        content = cls._FORMAT.content(data, what)
        for name in (*cls._DERIVED, *cls._FOREIGN):
            content.pop(name, None)
        if "notes" in content:
            content["notes"] = _with_kinds(content["notes"], content.pop(NOTE_KINDS, []))
        return fields_from_data(content, cls)


def result_file(path: str | os.PathLike[str]) -> Path:
    """The file itself, or the result in an output folder."""
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder {path}.")
    if not path.is_dir():
        return path
    if not (path / RESULT_FILE).is_file():
        raise FileNotFoundError(f"The folder {path} holds no {RESULT_FILE}: name the file.")
    return path / RESULT_FILE


def format_of(kind: type[Stored]) -> str:
    """The name under which a kind of record is stored. It is no part of the record's public surface."""
    return kind._FORMAT.name


@dataclass(frozen=True)
class _Subject:
    """What a note is about: all of it but the sentence."""

    kind: str = ""
    data: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(note: str) -> "_Subject":
        return _Subject(note.kind, note.data) if isinstance(note, Note) else _Subject()


@dataclass(frozen=True)
class _StoredNotes:
    notes: list[str]
    note_kinds: list[_Subject]


def _with_kinds(sentences: object, kinds: object) -> list[Note]:
    """Notes from their two lists. Earlier versions have no kinds, and a user may have added a sentence."""
    stored = from_data({"notes": sentences, NOTE_KINDS: kinds}, _StoredNotes)
    if len(stored.note_kinds) != len(stored.notes):
        return [Note(sentence) for sentence in stored.notes]
    pairs = zip(stored.notes, stored.note_kinds, strict=True)
    return [Note(sentence, subject.kind, subject.data) for sentence, subject in pairs]


# A stored record within another keeps its own header, and so is upgraded by its own steps.
register_family(Stored, lambda record: record.to_dict(), lambda data, kind: kind._read(data))
