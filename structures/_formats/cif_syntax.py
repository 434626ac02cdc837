"""The data blocks of a CIF, reduced to the items that describe a structure.

gemmi's parser refuses a whole file for one flaw, such as a stray quote in the bibliography or a space group
without its quotes. Published files have many of those, so the words are split here.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..._base.crystals import Array
from .text import not_a_number

_STRUCTURAL = re.compile(
    r"_cell_(length|angle|formula|wave|modul)|_symmetry|(_magnetic)?_space_group|_chemical_formula_sum"
    r"|_atom_site_(label|fract_|cartn_|occ|type|calc|attached|(site_)?symmetry_mult)|_atom_sites_(fract|cartn)"
    r"|_minim_relax"
)
_WORD = re.compile(r"""'.*?'(?=\s|$)|".*?"(?=\s|$)|#.*|\S+""")
UNKNOWN = ("?", ".", "")
_LARGEST_NUMBER = 1e9  # No length, angle or count in a structure comes near it.


@dataclass
class Item:
    """A tag with its value, or a loop with its tags and all their values, from `line` on."""

    line: int
    loop: bool
    tags: list[str]
    values: list[str] = field(default_factory=list)


class DataBlock:
    """A data block: `columns` holds the values of each tag.

    Tags are in lower case with underscores for dots, which makes those of CIF 1, mmCIF and DDLm alike.
    """

    def __init__(self, items: list[Item]) -> None:
        self.columns: dict[str, list[str]] = {}
        for item in items:
            if item.values and any(map(_STRUCTURAL.match, item.tags)):
                for tag, values in _columns(item).items():
                    contradicts = self.columns.get(tag, values) != values
                    if contradicts and tag.startswith(("_cell_l", "_cell_a", "_atom")):
                        raise ValueError(
                            f"{tag} is given again at line {item.line}; start each structure with its own "
                            "data_ line."
                        )
                    self.columns[tag] = values
            elif item.values and "_atom_type_oxidation_number" in item.tags:
                with suppress(ValueError):  # The structure is sound without this table.
                    self.columns |= _columns(item)

    def column(self, *tags: str) -> list[str]:
        """The values of the first of the tags that has any that are known."""
        found = (self.columns.get(tag, []) for tag in tags)
        return next((values for values in found if any(x not in UNKNOWN for x in values)), [])

    def value(self, *tags: str) -> str | None:
        """The first value of `column`."""
        return next(iter(self.column(*tags)), None)

    def numbers(self, tag: str, owners: list[str]) -> Array:
        """One number for each of the `owners`, which name the rows in errors."""
        if tag not in self.columns:
            raise ValueError(f"{tag} is missing.")
        values = self.columns[tag]
        numbers = np.array([as_number(value) for value in values[: len(owners)]])
        for row in np.flatnonzero(np.isnan(numbers)):
            raise not_a_number(values[row], f"{tag} of {owners[row]}")
        return numbers


def as_number(value: str | None) -> float:
    """A number without its uncertainty, as in 5.21(3), or NaN."""
    try:
        digits = str(value).partition("(")[0]
        number = np.nan if "_" in digits else float(digits)  # Python would take 1_000.
    except ValueError:
        return np.nan
    return number if abs(number) < _LARGEST_NUMBER else np.nan


def blocks_with_sites(lines: list[str]) -> list[tuple[str, list[Item]]]:
    """The name and items of each block that lists atoms. A flaw shows when it is made a `DataBlock`."""
    blocks: list[tuple[str, list[Item]]] = []
    items: list[Item] = []
    for line, word in _words(lines):
        lower = word.lower()
        if lower.startswith("data_"):
            items = []
            blocks.append((word[5:], items))
        elif lower == "loop_":
            items.append(Item(line, True, []))
        elif word.startswith("_"):
            is_in_heading_of_loop = bool(items) and items[-1].loop and not items[-1].values
            if not is_in_heading_of_loop:
                items.append(Item(line, False, []))
            items[-1].tags.append(lower.replace(".", "_"))
        elif items:
            items[-1].values.append(word)
    return [(name, items) for name, items in blocks if any(map(_lists_sites, items))]


def _lists_sites(item: Item) -> bool:
    return bool(item.values) and ("_atom_site_label" in item.tags or "_atom_site_type_symbol" in item.tags)


def _words(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Line numbers and words, without comments. A text field between semicolons is one quoted word."""
    text: list[str] | None = None
    for number, line in enumerate(lines, 1):
        if line.startswith(";"):
            if text is None:
                text = [line[1:]]
                continue
            yield number, "'" + " ".join(text).strip().strip("'") + "'"
            text = None
            line = line[1:]
        if text is not None:
            text.append(line)
        else:
            yield from ((number, word) for word in _WORD.findall(line) if not word.startswith("#"))


def _columns(item: Item) -> dict[str, list[str]]:
    if any(word[0] in "'\"" and (len(word) < 2 or word[-1] != word[0]) for word in item.values):
        raise ValueError(f"A quotation is not closed in the item that starts at line {item.line}.")
    values = [word[1:-1].strip() if word[0] in "'\"" else word for word in item.values]
    # GULP writes a loop without rows, whose tags run on into the next item.
    if not item.loop or len(values) == 1:
        return {item.tags[-1]: [" ".join(values)]}
    width = len(item.tags)
    if len(values) % width:
        raise ValueError(
            f"The loop at line {item.line} has {len(values)} values for {width} columns; a row is "
            "incomplete, or a value with spaces lacks its quotes."
        )
    return {tag: values[k::width] for k, tag in enumerate(item.tags)}
