"""Histories as CSV. Each row names the format and version, so that the file is plain CSV to any reader."""

import csv
import io
import os
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from .._base import decode_text, write_text
from .._base.tables import Column, Table
from .._core.history import Step

FORMAT = "minim-relax-history"
VERSION = 1

_COLUMNS = {field.name: field.type for field in fields(Step)} | {"format": str, "version": int}
_NEEDED = {"step", "energy", "fmax", "method", "format", "version"}


def save_history(run: Any, path: str | os.PathLike[str]) -> None:
    """Write a history as CSV, one row per step and at full precision. Unknown values are empty cells.

    `run` is a history, or anything that has one: a result, a recording, MINIM.
    """
    history = getattr(run, "history", run)
    if not isinstance(history, Sequence) or not all(isinstance(step, Step) for step in history):
        raise TypeError(f"Expected a history or a result that has one, not {type(run).__name__}.")
    if not history:
        raise ValueError("The history is empty: run the optimizer before saving it.")
    rows = [step.to_dict() | {"format": FORMAT, "version": VERSION} for step in history]
    table = Table([Column(name) for name in rows[0]], [list(row.values()) for row in rows])
    write_text(path, table.csv())


def load_history(path: str | os.PathLike[str]) -> list[Step]:
    """Read a history that `save_history` wrote, also after a spreadsheet has saved it again."""
    text = decode_text(Path(path).read_bytes()).replace("\ufeff", "")
    rows = _rows(text, path)
    if not rows or rows[0][1]["format"] != FORMAT:
        raise ValueError(f"{path} is not a history saved by minim-relax.")
    # A spreadsheet that writes decimal commas may use points for thousands.
    decimal_comma = any("," in cell for _, row in rows for name, cell in row.items() if name != "method")
    history: list[Step] = []
    for line, row in rows:
        try:
            values = {name: _value(name, cell, decimal_comma) for name, cell in row.items()}
            if values["format"] != FORMAT or None in (values["step"], values["version"]):
                raise ValueError("it is cut short, or its cells have moved")
        except ValueError as error:
            raise ValueError(f"Line {line} of the history {path} is damaged: {error}.") from None
        if values["version"] != VERSION:
            raise ValueError(
                f"{path} is a history of version {values['version']}, and this release reads version "
                f"{VERSION}: upgrade minim-relax."
            )
        history.append(Step.from_dict(values))
        if len(history) > 1 and history[-1].step < history[-2].step:
            raise ValueError(f"Line {line} of the history {path} is out of order; sort the rows by step.")
    return history


def _rows(text: str, path: str | os.PathLike[str]) -> list[tuple[int, dict[str, str]]]:
    """Our columns of each row below the header, with its line number. Other columns and blank rows go."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        for place, (_, cells) in enumerate(lines):
            header = [re.sub("[ -]", "_", cell.lower()) for cell in cells]
            if _NEEDED.issubset(header):
                if twice := [name for name in _COLUMNS if header.count(name) > 1]:
                    raise ValueError(f"The history {path} has two columns named {twice[0]}; rename one.")
                rows = [(line, _named(header, cells)) for line, cells in lines[place + 1 :]]
                return [(line, row) for line, row in rows if any(row.values())]
    return []


def _named(header: list[str], cells: list[str]) -> dict[str, str]:
    padded = cells + [""] * len(header)
    return {name: cell for name, cell in zip(header, padded, strict=False) if name in _COLUMNS}


def _value(column: str, cell: str, decimal_comma: bool) -> str | int | float | None:
    if _COLUMNS[column] is str:
        return cell
    if not cell:
        return None
    if decimal_comma and "." in cell:
        raise ValueError(f"its {column} {cell!r} has a point, where the file has decimal commas")
    spelling = cell.replace(",", ".").replace("−", "-")
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?", spelling):
        raise ValueError(f"its {column} is {cell!r:.40}, not a number")
    number = float(spelling)
    if _COLUMNS[column] not in (int, int | None):
        return number
    if not number.is_integer():
        raise ValueError(f"its {column} is {cell!r:.40}, not a whole number")
    return int(number)
