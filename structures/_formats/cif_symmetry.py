"""The symmetry of a CIF, under any of the tags that its dictionaries have for it."""

import re

import numpy as np

from ..._base.crystals import Array, Operations
from .._spacegroups import fit_cell, named_settings, parse_operations, unusual_operations
from .cif_syntax import DataBlock
from .text import warn

_LISTS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
_MAGNETIC_LISTS = ("_space_group_symop_magn_operation_xyz", "_magnetic_space_group_symop_operation_xyz")
_HALL = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
_SYMBOLS = (
    *("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m"),
    *("_space_group_name_h-m_full", "_symmetry_pdbx_full_space_group_name_h-m"),
)
# These give the type of a group, and say nothing of the axes and the origin that the file uses.
_TYPES = ("_space_group_name_h-m_ref", "_space_group_name_schoenflies")
_NUMBERS = ("_space_group_it_number", "_symmetry_int_tables_number")
_CHOICES = ("_space_group_it_coordinate_system_code", "_symmetry_space_group_setting")
_TRANSFORMS = ("_space_group_transform_pp_abc", "_space_group_transform_qq_xyz")
_ANY_SYMMETRY = re.compile(r"(_magnetic)?_(space_group|symmetry)_.*(name|number|xyz|operation|generator)")
_ADVICE = "list the operations as _space_group_symop_operation_xyz"

IDENTITY: Operations = np.eye(3)[None], np.zeros((1, 3))


def listed_operations(block: DataBlock, cell: Array) -> Operations | None:
    """The operations that a block lists. Magnetic ones place atoms as any others do."""
    lists = []
    if texts := block.column(*_LISTS):
        lists.append(parse_operations(texts))
    if texts := block.column(*_MAGNETIC_LISTS):
        centrings = block.column("_space_group_symop_magn_centering_xyz") or ["x,y,z"]
        # A fourth part says whether time is reversed.
        spatial = [[",".join(text.split(",")[:3]) for text in part] for part in (texts, centrings)]
        lists.append(parse_operations(*spatial))
    if not lists:
        return None
    operations = max(lists, key=lambda found: len(found[0]))
    if not fit_cell(operations[0], cell):
        raise ValueError("The symmetry operations do not fit the lengths and angles of the cell.")
    return operations


def group_name(block: DataBlock) -> str | None:
    """What the block calls its space group."""
    return block.value(*_SYMBOLS, *_HALL, *_TYPES, *_NUMBERS)


def named_operations(block: DataBlock, cell: Array) -> dict[str, Operations]:
    """The operations of each setting that the group's name may mean, by symbol: two if the origin is open."""
    symbol = block.value(*_SYMBOLS)
    hall = block.value(*_HALL)
    digits = block.value(*_NUMBERS) or ""
    number = int(digits) if re.fullmatch("[0-9]{1,3}", digits) else None
    choice = (block.value(*_CHOICES) or "").lower().removesuffix("abc")
    if hall and not named_settings(cell, hall_symbol=hall):
        operations = unusual_operations(cell, hall=hall)
        if operations:
            return {hall: operations}
    if not symbol and not hall:
        if _has_other_axes(block):
            return {}
        symbol = block.value(*_TYPES)
        # The symbol of a type spells the standard axes, so with a choice of others only its number counts.
        standard = named_settings(None, symbol, number) if symbol and choice else []
        if standard:
            symbol = None
            number = standard[0].number
    settings = named_settings(cell, symbol, number, hall, choice)
    if symbol and not settings:
        operations = unusual_operations(cell, symbol=symbol, number=number)
        if operations:
            return {symbol: operations}
    if hall and symbol and not block.column(*_LISTS):
        by_symbol = named_settings(cell, symbol)
        if settings and by_symbol and settings[0] not in by_symbol:
            warn(f"The Hall symbol {hall!r} of the CIF is not the space group {symbol}; the first is used.")
    return {setting.symbol: setting.operations for setting in settings}


def _has_other_axes(block: DataBlock) -> bool:
    """Whether the block gives a transformation to the standard setting that is not the identity."""
    transforms = [re.sub(r"\s|;0,0,0", "", text) for text in block.column(*_TRANSFORMS)]
    return any(transform not in ("a,b,c", "x,y,z") for transform in transforms)


def check_no_symmetry(block: DataBlock) -> None:
    """Refuse a block that speaks of symmetry in a way that gave no operations. Atoms would be missing."""
    if block.value(*_NUMBERS) == "1":
        return
    if name := group_name(block):
        raise ValueError(
            f"The space group {name!r:.60} is unknown, or does not fit its number, its axes or the cell; "
            f"correct it, or {_ADVICE}."
        )
    for tag in block.columns:
        if _ANY_SYMMETRY.match(tag) and block.column(tag):
            raise ValueError(f"The symmetry is given only as {tag}, which cannot place atoms; {_ADVICE}.")
