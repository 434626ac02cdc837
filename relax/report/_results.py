"""What the figures of a defect result have in common."""

import os
from typing import TYPE_CHECKING, TypeAlias

from .._base.stored import result_file

if TYPE_CHECKING:
    from .._defects.results.defect import DefectResult

ResultSource: TypeAlias = "DefectResult | str | os.PathLike[str]"


def as_result(source: ResultSource) -> "DefectResult":
    """The result itself, or the one saved at a path."""
    from .._defects.results.defect import DefectResult

    if isinstance(source, str | os.PathLike):
        return DefectResult.load(result_file(source))
    if not isinstance(source, DefectResult):
        raise TypeError(f"Expected a result of relax_defect or its saved file, not {type(source).__name__}.")
    return source


def types_of(result: "DefectResult") -> list[str]:
    """The ion type of each of the result's atoms."""
    from ..structures import ion_types

    return ion_types(result.atoms)


def species_of(result: "DefectResult") -> list[str]:
    """The ion types, the host's first, so that they keep their colours from one defect to the next."""
    symbols = types_of(result)
    return list(dict.fromkeys([*sorted(symbols[: len(symbols) - len(result.added)]), *result.added]))


def changed_title(result: "DefectResult", title: str | None) -> str | None:
    """The title, with what the defect has become if it has changed its identity."""
    return f"{title or result.name}, now {result.description}" if result.changed_identity else title


def warning_title(result: "DefectResult", title: str | None) -> str | None:
    """The title, marked if the structure shown is not a verified minimum, or not the defect that was made."""
    from .._defects.results.defect import why_no_minimum

    title = changed_title(result, title)
    warning = why_no_minimum(result) or ("not verified" if result.converged else "not converged")
    return title if result.verified else f"{title or ''} ({warning})".strip()
