"""Numbers as they are typed on a command line."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any


def number(text: str) -> float:
    """A finite number or a fraction, such as 0.25 or 1/3."""
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        raise ArgumentTypeError(f"{text!r} has a comma: write decimals with a point, and lists with spaces")
    top, slash, bottom = text.replace("−", "-").partition("/")
    try:
        value = float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def positive(text: str) -> float:
    """A number above zero."""
    if (value := number(text)) <= 0:
        raise ArgumentTypeError(f"must be positive, not {text}")
    return value


def non_negative(text: str) -> float:
    """A number that is zero or more."""
    if (value := number(text)) < 0:
        raise ArgumentTypeError(f"must be zero or positive, not {text}")
    return value


def whole(text: str) -> int:
    """A whole number from 0."""
    if not re.fullmatch(r"\d{1,18}", text):
        raise ArgumentTypeError(f"must be zero or a positive whole number, not {text!r}")
    return int(text)


def count(text: str) -> int:
    """A whole number from 1."""
    if not re.fullmatch(r"\d{1,18}", text) or not int(text):
        raise ArgumentTypeError(f"must be a positive whole number, not {text!r}")
    return int(text)


def repeats(text: str) -> tuple[int, ...]:
    """Three repeats of the cell, from 3 or 3x3x2."""
    parts = tuple(count(part) for part in re.split("[xX×]", text))
    if len(parts) not in (1, 3):
        raise ArgumentTypeError(f"needs one or three numbers, as 3 or 3x3x2, not {text}")
    return parts * (3 // len(parts))


def charges(words: list[str] | None) -> dict[str, float] | str | None:
    """The words of --charges: Zr=2.4 O=-1.2, or neutral."""
    if words == ["neutral"]:
        return "neutral"
    return None if words is None else dict(converted(_charge, word, "--charges") for word in words)


def _charge(text: str) -> tuple[str, float]:
    """A species and its charge, from Zr=2.4."""
    symbol, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"needs an element and its charge, as Zr=2.4, not {text!r}")
    return symbol, number(value)


def converted(convert: Callable[[str], Any], text: str, option: str) -> Any:
    """A value that argparse could not convert, since its type depends on the words before it."""
    try:
        return convert(text)
    except ArgumentTypeError as error:
        raise ValueError(f"{option}: {error}.") from None
