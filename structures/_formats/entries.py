"""The choice of one structure from a file that holds several."""

import re
from collections.abc import Sequence

from .._checks import abridged
from .text import warn

_ENTRIES_NAMED = 12  # In one message

Entry = int | str | None
"""A structure's name, or its number from 0 (negative from the end). Digits in a string may be either."""


def is_entry_number(entry: Entry) -> bool:
    """Whether an entry is a whole number, or a string that spells one."""
    return re.fullmatch("-?[0-9]{1,9}", str(entry)) is not None


def choose_entry(names: Sequence[str], entry: Entry, prefix: str = "") -> int:
    """The number of the structure that `entry` means. A name may be given with the format's `prefix`."""
    if entry is None and len(names) == 1:
        return 0
    found: set[int] = set()
    if isinstance(entry, str):
        found = {k for k, name in enumerate(names) if entry.lower() in (name.lower(), prefix + name.lower())}
    if is_entry_number(entry):
        number = int(str(entry))
        if -len(names) <= number < len(names):
            found.add(number % len(names))
    if len(found) == 1:
        return found.pop()
    offered = sorted(found) or range(len(names))
    listed = abridged([f"{k}: {prefix}{names[k]}" if names[k] else str(k) for k in offered], _ENTRIES_NAMED)
    if found:
        raise ValueError(
            f"The entry {entry!r} could mean {listed}; give the whole name, or count back from -1."
        )
    problem = f"There are {len(names)} structures" if entry is None else f"There is no entry {entry!r}"
    raise ValueError(f"{problem}; choose one by its name or number with entry= ({listed}).")


def choose_frame(count: int, entry: Entry) -> int:
    """The number of the frame that `entry` means; by default the last, with a warning."""
    if entry is None and count > 1:
        warn(f"The file has {count} frames; the last one is used. Choose another with entry=.")
    return choose_entry([""] * count, -1 if entry is None else entry)
