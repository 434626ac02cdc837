"""The parts of a summary for a terminal."""

import textwrap
from collections.abc import Callable, Sequence
from typing import TypeAlias

from ..._base.tables import printable

Listing: TypeAlias = Callable[[str, Sequence[str]], list[str]]  # Sets a heading and its items.

_LINE_WIDTH = 100


def itemised(heading: str, items: Sequence[str]) -> list[str]:
    """A heading and its indented items, or nothing if there are none."""
    if not items:
        return []
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, initial_indent="  ", subsequent_indent="    ")
    return [heading, *map(wrapper.fill, items)]


def paragraphs(heading: str, items: Sequence[str]) -> list[str]:
    """The same for a notebook, which breaks the lines itself."""
    return [heading, *items] if items else []


def joined(*sections: Sequence[str]) -> str:
    """The sections that have lines. Labels come from users' files, and must not steer the terminal."""
    text = "\n\n".join("\n".join(lines) for lines in sections if lines)
    return "\n".join(map(printable, text.split("\n")))
