"""Notes on a result. Each is a kind with its data, which the user reads as a sentence."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self


class Note(str):
    """A sentence that knows its `kind` and the `data` in it, so that no code has to read its words.

    A note from a file that stored only sentences has the empty kind.
    """

    kind: str
    data: dict[str, Any]

    def __new__(cls, text: str, kind: str = "", data: Mapping[str, Any] | None = None) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        note.data = dict(data or {})
        return note

    @property
    def topic(self) -> Hashable:
        """What notes have in common if they differ only in their numbers."""
        if not self.kind:
            return str(self)
        words = sorted((name, str(value)) for name, value in self.data.items() if not isinstance(value, Real))
        return self.kind, tuple(words)


@dataclass(frozen=True)
class NoteKind:
    """One thing that a note can say. Calling it with the data gives the note.

        SPLIT_SHELL = NoteKind("split shell", "A region of {count} neighbours splits a shell.")
        note = SPLIT_SHELL(count=5)

    Attributes:
        name: Unique, and stored in files.
        wording: For `str.format`. Give it numbers as numbers, and all else in JSON's types.
    """

    name: str
    wording: str

    def __call__(self, **data: Any) -> Note:
        return Note(self.wording.format(**data), self.name, data)

    def matches(self, note: str) -> bool:
        """Whether a note is of this kind."""
        return isinstance(note, Note) and note.kind == self.name
