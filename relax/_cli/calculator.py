"""From `--calculator module:name key=value ...` to a model. Nothing else ever imports what a user names."""

import ast
import os
import sys
from collections.abc import Callable
from functools import partial, reduce
from importlib import import_module
from typing import Any

from .._hosts.engines import Model, is_calculator

_EXAMPLE = "as in --calculator ase.calculators.lj:LennardJones sigma=3.4 epsilon=0.0104"
_WORDS = {"true": True, "false": False, "none": None}


def named_calculator(words: list[str]) -> Model:
    """The calculator that the first word names, or a function that makes one with the other words."""
    target, *settings = words
    module, _, name = target.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f"--calculator needs module:name, {_EXAMPLE}, not {target!r}.")
    keywords = dict(map(_keyword, settings))
    if os.getcwd() not in sys.path:  # Last, so that no file here can hide an installed module.
        sys.path.append(os.getcwd())
    try:
        found: Any = reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError) as error:
        raise ValueError(f"--calculator {target}: {error}.") from error
    if is_calculator(found) and keywords:
        raise ValueError(f"{target} is a calculator already, so it takes no arguments.")
    model: Model = found if is_calculator(found) else partial(_make, target, found, keywords)
    return model


def _keyword(word: str) -> tuple[str, Any]:
    """A value is a Python literal, such as 3.4 or [4,4,4], or else text."""
    key, equals, text = word.partition("=")
    if not (equals and key.isidentifier()):
        raise ValueError(f"A calculator's arguments are KEY=VALUE, {_EXAMPLE}, not {word!r}.")
    try:
        return key, ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError):
        return key, _WORDS.get(text, text)


def _make(target: str, function: Callable[..., Any], keywords: dict[str, Any]) -> Any:
    try:
        calculator = function(**keywords)
    except Exception as error:  # It is the user's code, so its failure is bad input and not our fault.
        raise ValueError(f"--calculator {target} cannot be made: {type(error).__name__}: {error}") from error
    if not is_calculator(calculator):
        raise ValueError(f"--calculator {target} gives a {type(calculator).__name__}, not an ASE calculator.")
    return calculator
