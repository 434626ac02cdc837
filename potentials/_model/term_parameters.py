"""The base of every entry in a model's list of terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from .forms import given_arguments

TERM_FORMS: dict[str, type["TermParameters"]] = {}  # By the name that a file gives as "form".


@dataclass(frozen=True)
class TermParameters:
    """The parameters of one term of a model: a charge, a shell, a pair potential, an angle, and so on.

    A subclass is a frozen dataclass, whose fields are the term's parameters by name. They may hold numbers,
    text, booleans, pair potentials, other `TermParameters`, and tuples or dictionaries of these.
    `__post_init__` checks the fields and brings them to one spelling, so that equal physics has equal fields.

    One for `ForceField(terms=[...])` names its form, as in `class Angle(TermParameters, form="angle")`.
    Its fields are then its keys in a file, which gives tuples back for its lists.
    """

    form: ClassVar[str]

    def __init_subclass__(cls, form: str | None = None) -> None:
        if form:
            cls.form = form
            TERM_FORMS[form] = cls

    def named_species(self) -> tuple[str, ...]:
        """The species that the term acts on, each written as in a pair: "O", "O core" or "O shell"."""
        return ()

    def check_among(self, terms: Sequence["TermParameters"]) -> None:
        """Raise a ValueError if the term does not fit with a model's `terms`, of which it is one."""

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments that differ from their defaults."""
        return given_arguments(self)


def ion_types_of(term: TermParameters) -> set[str]:
    """The species that a term acts on, without the words "core" and "shell"."""
    return {name.split()[0] for name in term.named_species()}
