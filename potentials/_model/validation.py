"""Checks that the model's classes and the file readers share."""

import math
import numbers
from collections.abc import Iterable
from difflib import get_close_matches

from ase.data import chemical_symbols

from ..._base.crystals import element_of

ELEMENTS = frozenset(chemical_symbols[1:])
MAX_CUTOFF = 1000.0  # Å


class ForceFieldWarning(UserWarning):
    """Part of a file was skipped, or a model looks incomplete."""


def real(value: object, what: str) -> float:
    """Return `value` as a finite float; `what` names it in the error."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, not {shown(value)}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, not {number}.")
    return number + 0.0  # −0.0 would hash differently from 0.0 in a fingerprint.


def positive(value: object, what: str) -> float:
    """Return `value` as a finite float above zero."""
    number = real(value, what)
    if number <= 0:
        raise ValueError(f"{what} must be positive, not {number:g}.")
    return number


def reals(values: object, what: str) -> tuple[float, ...]:
    """Return a sequence as a tuple of finite floats."""
    if isinstance(values, str | bytes | dict) or not isinstance(values, Iterable):
        raise TypeError(f"{what} must be a sequence of numbers, not {shown(values)}.")
    return tuple(real(value, f"Each of {what}") for value in values)


def cutoff_radius(value: object, what: str) -> float:
    """Return `value` as a cutoff in Å."""
    radius = positive(value, what)
    if radius > MAX_CUTOFF:
        raise ValueError(f"{what} is {radius:g} Å, above the limit of {MAX_CUTOFF:g} Å; use a shorter one.")
    return radius


def ion_type(name: object) -> str:
    """Return `name` if it is a chemical symbol, alone or with a suffix that does not start with a letter."""
    if isinstance(name, str) and element_of(name):
        return str(name)
    if isinstance(name, str) and name[:1] in ELEMENTS and name[1:].isalpha():
        advice = suggestion(name, ELEMENTS)
        raise ValueError(
            f"The species {shown(name)} is not a chemical symbol{advice} "
            f"A type of {name[0]} is written '{name[0]}_{name[1:20]}'."
        )
    return element(name)


def element(symbol: object) -> str:
    """Return `symbol` if it is a chemical symbol."""
    if not isinstance(symbol, str):
        raise TypeError(f"A species must be a chemical symbol such as 'O', not {shown(symbol)}.")
    if symbol not in ELEMENTS:
        raise ValueError(
            f"The species {shown(symbol)} is not a chemical symbol{suggestion(symbol, ELEMENTS)}"
        )
    return symbol


def suggestion(word: str, choices: Iterable[str]) -> str:
    """End a sentence about an unknown word: with the nearest choice, or else with a short list of all."""
    known = {choice.lower(): choice for choice in sorted(choices)}
    if close := get_close_matches(word[:100].lower(), known, n=1):
        return f"; did you mean {known[close[0]]!r}?"
    return f"; use one of {', '.join(known.values())}." if 0 < len(known) <= 20 else "."


def shown(value: object) -> str:
    """A repr that is short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
