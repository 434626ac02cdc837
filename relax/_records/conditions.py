"""The conditions of the host crystal.

A new condition is a new field of `Conditions`. From there it becomes a keyword of every workflow, an option
of the command, a part of every stored result and folder key, and a thing that combined results must share.
Files that lack it take its default.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_MAX_PRESSURE = 1e4  # GPa. A larger number is one in another unit.


def _condition(default: float | bool, option_help: str, phrase: str) -> Any:
    """A field with the help of its command-line option, and the words for its value in a summary."""
    return field(default=default, metadata={"help": option_help, "phrase": phrase})


@dataclass(frozen=True)
class Conditions:
    """The cell relaxes under a hydrostatic `pressure` in GPa, or stays as it is given."""

    pressure: float = _condition(0.0, "relax the cell under so many GPa (default: 0)", "at {:g} GPa")
    fixed_cell: bool = _condition(False, "keep the cell as given, and relax the ions", "in its given cell")

    def __post_init__(self) -> None:
        if math.isnan(self.pressure) or abs(self.pressure) > _MAX_PRESSURE:
            raise ValueError(
                f"pressure is in GPa and must be within ±{_MAX_PRESSURE:g}, not {self.pressure:g}."
            )
        if self.pressure and self.fixed_cell:
            raise ValueError(
                "A pressure does not act on a fixed cell; give pressure or fixed_cell, not both."
            )

    def changed(self) -> dict[str, Any]:
        """The conditions that differ from their defaults, as keywords."""
        defaults = vars(Conditions())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}

    def __str__(self) -> str:
        shown = self.changed() or {"pressure": 0.0}
        phrases = {item.name: item.metadata["phrase"] for item in fields(self)}
        return " and ".join(phrases[name].format(value) for name, value in shown.items())


def asked_conditions(keywords: Mapping[str, Any]) -> Conditions | None:
    """Those of a user's keywords, in which None stands for one that was left out. None if all were."""
    defaults = vars(Conditions())
    given: dict[str, Any] = {}
    for name, value in keywords.items():
        if name not in defaults:
            raise TypeError(f"There is an unexpected keyword argument {name!r}.")
        if value is not None:
            given[name] = _of_same_type(name, value, defaults[name])
    return Conditions(**given) if given else None


def _of_same_type(name: str, value: Any, default: float | bool) -> float | bool:
    is_boolean = type(value).__name__ in ("bool", "bool_")  # The command's --help does not load NumPy.
    if isinstance(default, bool):
        if not is_boolean:
            raise TypeError(f"{name} must be True or False, not {value!r}.")
        return bool(value)
    if is_boolean or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    return float(value)


def shows_conditions(*, of_prepared_host: bool) -> Callable[[Function], Function]:
    """Make `help` and notebooks list each condition in place of a function's `**conditions`.

    A function that may take the conditions `of_prepared_host` shows None for their defaults.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, remaining = signature.parameters.values()
        for item in fields(Conditions):
            default = None if of_prepared_host else item.default
            named.append(inspect.Parameter(item.name, inspect.Parameter.KEYWORD_ONLY, default=default))
        if remaining.name != "conditions":  # It takes other keywords too.
            named.append(remaining)
        function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
        return function

    return decorate
