"""Versioned JSON files."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from . import write_text


class Stored(ABC):
    """A record that is saved as JSON, under the name and the version of its format.

    `_from_content` opens every version up to `_VERSION`, which is the one that is written.
    """

    _FORMAT: ClassVar[str]
    _VERSION: ClassVar[int]

    @abstractmethod
    def _content(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def _from_content(cls, data: Mapping[str, Any]) -> Self: ...

    def to_dict(self) -> dict[str, Any]:
        """The record in JSON's types."""
        return {"format": self._FORMAT, "version": self._VERSION, **self._content()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        return cls._checked(data, "The data")

    @classmethod
    def _checked(cls, data: object, what: str) -> Self:
        if not isinstance(data, Mapping) or data.get("format") != cls._FORMAT:
            raise ValueError(f"{what} is not in the format {cls._FORMAT}.")
        if not isinstance(data.get("version"), int):
            raise ValueError(f"{what} is damaged: its version is not a whole number.")
        if not 1 <= data["version"] <= cls._VERSION:
            raise ValueError(
                f"{what} has the format version {data.get('version')!r}, and this release reads those up "
                f"to {cls._VERSION}; upgrade minim-relax."
            )
        try:
            return cls._from_content(data)
        except KeyError as error:
            raise ValueError(f"{what} is damaged: it lacks {error}.") from error
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(f"{what} is damaged: {str(error).rstrip('.')}.") from error

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record atomically."""
        write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a record that `save` wrote."""
        try:
            data = json.loads(Path(path).read_bytes())
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not valid JSON: {error}.") from None
        return cls._checked(data, str(path))


def format_of(kind: type[Stored]) -> str:
    """The name under which a kind of record is stored. It is no part of the record's public surface."""
    return kind._FORMAT
