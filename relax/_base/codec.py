"""Typed dataclasses to and from JSON's types, through cattrs. A wrong value is refused with its field's name.

A record is a dataclass whose annotations say all. Every field must be present, and no other may be. Beside
numbers, strings, tuples, lists, dicts, enums and other records, a field may be a NumPy array, best with a
`Shape`, or of a type that was given to `register`.
"""

import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, fields, is_dataclass
from enum import StrEnum
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, Self, TypeAlias, TypeVar, get_args, get_origin, is_typeddict

import numpy as np
from cattrs import Converter, override, transform_error
from cattrs.cols import list_structure_factory, mapping_structure_factory
from cattrs.errors import BaseValidationError
from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn

T = TypeVar("T")

# Metadata for a field that stays out of the data, and for one that is left out while it is None.
NOT_STORED = {"stored": "never"}
STORED_IF_SET = {"stored": "if set"}

# JSON has no NaN or infinity, so they are written as null. This type, like an array, reads null as NaN.
FloatOrNaN: TypeAlias = Annotated[float, "null is NaN"]

_LONGEST_QUOTE = 40  # Characters of a wrong value in a message


class Shape:
    """That of an array, as in `Annotated[Array, Shape(None, 3)]`. None stands for any length."""

    def __init__(self, *lengths: int | None) -> None:
        self.lengths = lengths

    def __str__(self) -> str:
        return f"({', '.join('n' if length is None else str(length) for length in self.lengths)})"


@dataclass
class FieldError(ValueError):
    """What is wrong with some data, and the path to the field, such as "history[2].energy"."""

    problem: str
    path: str = ""

    def __str__(self) -> str:
        return f"its field {self.path!r} {self.problem}" if self.path else f"it {self.problem}"

    def within(self, outer: str) -> Self:
        """The same error, as seen from the record that holds these data at the path `outer`."""
        return type(self)(self.problem, f"{outer}.{self.path}".replace(".[", "[").strip("."))


def to_data(record: object) -> Any:
    """A record, or any value that a field may have, in JSON's types."""
    return _converter.unstructure(record)


def from_data(data: object, kind: type[T]) -> T:
    """The inverse of `to_data`. Raises a `FieldError` for the first thing that is wrong."""
    return _checked(_converter.structure, data, kind)


def register(kind: Any, write: Callable[[Any], Any], read: Callable[[Any], Any]) -> None:
    """Say how a type that is no plain record is stored. `read` raises a ValueError for wrong data."""
    if isinstance(kind, type):
        register_family(kind, write, lambda data, _: read(data))
    else:
        _converter.register_unstructure_hook_func(lambda other: other == kind, write)
        _converter.register_structure_hook_func(lambda other: other == kind, lambda data, _: read(data))


def register_family(base: type, write: Callable[[Any], Any], read: Callable[[Any, Any], Any]) -> None:
    """As `register`, for a class and its subclasses. `read` is given the subclass too."""
    _converter.register_unstructure_hook(base, write)
    _converter.register_structure_hook(base, read)


def fields_to_data(record: object) -> dict[str, Any]:
    """A record's fields, whatever was registered for its class."""
    return _writer_of_fields(type(record))(record)  # type: ignore[arg-type]


def fields_from_data(data: object, kind: type[T]) -> T:
    """The inverse of `fields_to_data`."""
    return _checked(_reader_of_fields(kind), data, kind)  # type: ignore[arg-type]


def expect(data: object, kind: Any, wanted: str) -> Any:
    """The data, if they are of this kind. True and false are no numbers."""
    if not isinstance(data, kind) or (isinstance(data, bool) and kind is not bool):
        raise FieldError(f"must be {wanted}, not {_quoted(data)}")
    return data


def check_one_of(path: str, value: str, choices: Sequence[str]) -> None:
    """Refuse a field that holds none of the `choices`."""
    if value not in choices:
        raise FieldError(f"must be one of {', '.join(choices)}, not {_quoted(value)}", path)


def check_not_negative(path: str, value: float | None) -> None:
    """Refuse a field below zero. It may be None."""
    if value is not None and value < 0:
        raise FieldError(f"must be zero or positive, not {value}", path)


def _quoted(value: object) -> str:
    text = "null" if value is None else repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def _checked(read: Callable[[Any, Any], T], data: object, kind: type[T]) -> T:
    """Turn the tree of errors that cattrs raises into the first of them."""
    try:
        return read(data, kind)
    except BaseValidationError as errors:
        causes: list[BaseException] = []

        def keep(cause: BaseException, _: object) -> str:
            causes.append(cause)
            return ""

        path = transform_error(errors, path="", format_exception=keep)[0].removeprefix(" @ ")
        path = path.replace("._", ".")  # A private field
        cause = causes[0]
        if not isinstance(cause, FieldError):
            cause = FieldError(f"is not valid: {str(cause).rstrip('.')}")
        raise cause.within(path) from None


def _stored_fields(kind: type) -> dict[str, Field[Any]]:
    """By their names in the data. That of a private field has no underscore."""
    stored = [item for item in fields(kind) if item.init and item.metadata != NOT_STORED]
    return {item.name.lstrip("_"): item for item in stored}


def _overrides(kind: type) -> dict[str, Any]:
    left_out = {item.name: override(omit=True) for item in fields(kind)}
    return left_out | {item.name: override(rename=name) for name, item in _stored_fields(kind).items()}


@cache
def _writer_of_fields(kind: type) -> Callable[[Any], dict[str, Any]]:
    write: Callable[[Any], dict[str, Any]] = make_dict_unstructure_fn(kind, _converter, **_overrides(kind))
    optional = {name: item for name, item in _stored_fields(kind).items() if item.metadata == STORED_IF_SET}

    def write_those_set(record: object) -> dict[str, Any]:
        data = write(record)
        for name, item in optional.items():
            if getattr(record, item.name) is item.default:
                del data[name]
        return data

    return write_those_set


@cache
def _reader_of_fields(kind: type) -> Callable[[Any, Any], Any]:
    """cattrs would put a default in place of a lost field, and so a wrong number in place of an error."""
    known = _stored_fields(kind)
    required = [name for name, item in known.items() if item.metadata != STORED_IF_SET]
    read: Callable[[Any, Any], Any] = make_dict_structure_fn(kind, _converter, **_overrides(kind))

    def read_all(data: object, _: object) -> Any:
        _check_names(data, known, required)
        return read(data, kind)

    return read_all


def _reader_of_typed_dict(kind: Any) -> Callable[[Any, Any], Any]:
    read: Callable[[Any, Any], Any] = _converter.gen_structure_typeddict(kind)

    def read_all(data: object, _: object) -> Any:
        _check_names(data, kind.__annotations__, kind.__required_keys__)
        return read(data, kind)

    return read_all


def _check_names(data: object, known: Container[str], required: Iterable[str]) -> None:
    entries = expect(data, Mapping, "a table of fields")
    for name in entries:
        if name not in known:
            raise FieldError("is unknown", str(name))
    for name in required:
        if name not in entries:
            raise FieldError("is missing", name)


def _read_float(data: object) -> float:
    return float(expect(data, Real, "a number"))


def _write_float(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _is_array(kind: Any) -> bool:
    if get_origin(kind) is Annotated:
        kind = get_args(kind)[0]
    return kind is np.ndarray or get_origin(kind) is np.ndarray


def _write_array(array: Any) -> Any:
    array = np.asarray(array)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        array = np.where(np.isfinite(array), array, np.array(None))
    return array.tolist()


def _array_reader(kind: Any) -> Callable[[Any, Any], Any]:
    array_type, shape = get_args(kind) if get_origin(kind) is Annotated else (kind, None)
    (scalar_type,) = get_args(get_args(array_type)[1])
    is_whole = issubclass(get_origin(scalar_type) or scalar_type, np.integer)
    allowed = {int} if is_whole else {int, float, type(None)}

    def read(data: object, _: object) -> Any:
        entries = np.array(expect(data, list, "a list"), dtype=object)
        if not set(map(type, entries.flat)) <= allowed:
            raise FieldError(f"must be a regular array of {'whole ' * is_whole}numbers")
        array = entries.astype(int if is_whole else float)
        return array if shape is None else _with_shape(array, shape)

    return read


def _with_shape(array: Any, shape: Shape) -> Any:
    if array.size == 0 and None in shape.lengths:  # An empty list has lost its other lengths.
        return array.reshape([length or 0 for length in shape.lengths])
    fits = all(wanted in (None, found) for wanted, found in zip(shape.lengths, array.shape, strict=False))
    if array.ndim != len(shape.lengths) or not fits:
        raise FieldError(f"must have the shape {shape}, not {array.shape}")
    return array


def _container_reader(kind: Any) -> Callable[[Any, Any], Any]:
    """cattrs would take a string for a list of letters."""
    if get_origin(kind) is dict:
        read = mapping_structure_factory(kind, _converter)
        return lambda data, _: read(expect(data, Mapping, "a table"), kind)
    item_type, *others = get_args(kind)
    length = None if others in ([], [...]) else 1 + len(others)
    read_items = list_structure_factory(list[item_type], _converter)  # type: ignore[valid-type]

    def read_list(data: object, _: object) -> Any:
        items = expect(data, list | tuple, "a list")
        if length is not None and len(items) != length:
            raise FieldError(f"must have {length} entries, not {len(items)}")
        return get_origin(kind)(read_items(items, None))

    return read_list


def _is_container(kind: Any) -> bool:
    """Whether it is a dict, or a list or tuple of items of one type."""
    if get_origin(kind) is tuple:
        return len(set(get_args(kind)) - {...}) == 1
    return get_origin(kind) in (list, dict)


_converter = Converter(unstruct_collection_overrides={tuple: list})
_converter.register_unstructure_hook_factory(is_dataclass, _writer_of_fields)
_converter.register_structure_hook_factory(is_dataclass, _reader_of_fields)
_converter.register_structure_hook_factory(is_typeddict, _reader_of_typed_dict)
_converter.register_structure_hook_factory(_is_container, _container_reader)
_converter.register_unstructure_hook_func(_is_array, _write_array)
_converter.register_structure_hook_factory(_is_array, _array_reader)
_converter.register_unstructure_hook(np.generic, lambda scalar: to_data(scalar.item()))
_converter.register_unstructure_hook(str, str)
_converter.register_unstructure_hook(bool, bool)
_converter.register_unstructure_hook(int, int)
_converter.register_unstructure_hook(float, _write_float)
# cattrs itself would make True of "no", and 1 of 1.5.
_converter.register_structure_hook(bool, lambda data, _: expect(data, bool, "true or false"))
_converter.register_structure_hook(int, lambda data, _: int(expect(data, Integral, "a whole number")))
_converter.register_structure_hook(float, lambda data, _: _read_float(data))
_converter.register_structure_hook(str, lambda data, _: expect(data, str, "text"))
_converter.register_structure_hook(StrEnum, lambda data, kind: kind(data))
register(FloatOrNaN, _write_float, lambda data: math.nan if data is None else _read_float(data))
