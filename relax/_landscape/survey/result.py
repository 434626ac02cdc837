"""What a survey found, and its stored form."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from ..._base.stored_by_hand import Stored
from ..._base.tables import Column, Table
from ..._defects.results.defect import DefectResult
from ..._defects.results.digits import AT_THIS_SIZE, energy_text, error_text, with_error_text
from ..._defects.results.reactions import error_of, with_error
from ..._defects.results.text import itemised, joined

INDEX = "survey.json"
_COLUMNS = (
    Column("Rank"),
    Column("Defect", align="left"),
    Column("Change", align="left"),
    Column("Charge", "e"),
    Column("Energy", "eV"),
    Column("Error", "eV"),
    Column("Above lowest", "eV"),
    Column("Moved", "Å"),
    Column("Binding", "eV"),
    Column("Error", "eV"),
)


@dataclass(frozen=True)
class SurveyEntry:
    """A distinct verified minimum. Energies are in eV.

    Only entries with the same `composition`, the net change such as "+Y -Zr", can be compared: `rank` and
    `above_lowest` refer to those. A `largest_displacement` of a bond length (Å) means that an ion changed
    its site. `merged` names the other starts that reached the same structure. A pair
    has the names of its `parts`, their `separation` (Å) before relaxing, and a `binding_energy` that is
    negative if it is bound. `file` is its result, relative to the survey's folder. Unless the size
    was fixed, `error` and `binding_error` estimate how far the two energies are from the dilute limit.
    """

    name: str
    composition: str
    rank: int
    charge: float
    defect_energy: float
    above_lowest: float
    relaxation_energy: float
    largest_displacement: float
    merged: tuple[str, ...]
    parts: tuple[str, ...]
    separation: float | None
    binding_energy: float | None
    file: str | None
    error: float | None = None
    binding_error: float | None = None


@dataclass(frozen=True)
class SurveyFailure:
    """A start that reached no verified minimum, why, and the file of its last structure if it has one."""

    name: str
    reason: str
    file: str | None


@dataclass(frozen=True)
class SurveyResult(Stored):
    """The ranked `entries` of a survey, and its `failures`, which enter no ranking or reaction energy.

    `frenkel` (by ion type) and `schottky` (per formula unit) are the lowest for separated defects, in eV.
    `recombined` names the pairs that healed to the perfect crystal. `results` has the result of every start
    by name, and `files` are the reports that were written.
    """

    _FORMAT = "minim-relax-survey"
    _VERSION = 2

    inputs: dict[str, Any] = field(repr=False)
    entries: tuple[SurveyEntry, ...] = field(default=(), repr=False)
    failures: tuple[SurveyFailure, ...] = ()
    recombined: tuple[str, ...] = ()
    frenkel: dict[str, float] = field(default_factory=dict)
    schottky: float | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)
    complete: bool = True
    result_files: dict[str, str] = field(default_factory=dict, repr=False)
    results: dict[str, DefectResult] = field(default_factory=dict, repr=False, compare=False)
    files: tuple[Path, ...] = field(default=(), repr=False, compare=False)

    @property
    def converged(self) -> bool:
        """Whether the survey ran to its end and every start reached a verified minimum."""
        return self.complete and not self.failures

    @property
    def pairs(self) -> tuple[SurveyEntry, ...]:
        """The entries that have a binding energy."""
        return tuple(entry for entry in self.entries if entry.binding_energy is not None)

    def summary(self) -> str:
        """The ranked table, the Frenkel and Schottky energies and the failures, for a terminal."""
        merged = [f"{entry.name} = {'; '.join(entry.merged)}" for entry in self.entries if entry.merged]
        lost = "The energies above leave these out, and a lower one may be among them:"
        sections = [
            [] if self.complete else ["This survey has not run to its end; run it again to finish it."],
            [entry_table(self).text()] if self.entries else [],
            reaction_lines(self),
            [AT_THIS_SIZE] if any(entry.error is None for entry in self.entries) else [],
            itemised("Same structure:", merged),
            itemised("Recombined to the perfect crystal:", list(self.recombined)),
            itemised(f"Failed. {lost}", [f"{failure.name}: {failure.reason}" for failure in self.failures]),
            itemised("Notes:", list(self.notes)),
        ]
        return joined(*sections)

    def _content(self) -> dict[str, Any]:
        return {
            "complete": self.complete,
            "converged": self.converged,
            "inputs": self.inputs,
            "entries": [_with_lists(asdict(entry)) for entry in self.entries],
            "failures": [asdict(failure) for failure in self.failures],
            "recombined": list(self.recombined),
            "frenkel": self.frenkel,
            "schottky": self.schottky,
            "frenkel_errors": {symbol: error_of(energy) for symbol, energy in self.frenkel.items()},
            "schottky_error": error_of(self.schottky),
            "notes": list(self.notes),
            "result_files": self.result_files,
        }

    @classmethod
    def _from_content(cls, data: Mapping[str, Any]) -> Self:
        errors, schottky = data.get("frenkel_errors", {}), data["schottky"]
        return cls(
            inputs=dict(data["inputs"]),
            entries=tuple(
                SurveyEntry(**entry | {"merged": tuple(entry["merged"]), "parts": tuple(entry["parts"])})
                for entry in data["entries"]
            ),
            failures=tuple(SurveyFailure(**failure) for failure in data["failures"]),
            recombined=tuple(data["recombined"]),
            frenkel={key: with_error(value, errors.get(key)) for key, value in dict(data["frenkel"]).items()},
            schottky=None if schottky is None else with_error(schottky, data.get("schottky_error")),
            notes=tuple(data["notes"]),
            complete=data["complete"],
            result_files=dict(data["result_files"]),
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, results: bool = True) -> Self:
        """Read a survey's folder or its survey.json; with `results`, also the result files that are there."""
        file = Path(path) / INDEX if Path(path).is_dir() else Path(path)
        survey = super().load(file)
        energies = {entry.file: entry.defect_energy for entry in survey.entries}
        for name, stored in survey.result_files.items():
            if results and (file.parent / stored).is_file():
                survey.results[name] = DefectResult.load(file.parent / stored)
                if stored in energies and survey.results[name].defect_energy != energies[stored]:
                    raise ValueError(
                        f"{file.parent / stored} no longer holds the {name} of {file}; run the survey again."
                    )
        return survey


def entry_table(result: SurveyResult) -> Table:
    """One row per entry, without the columns that no entry fills."""
    rows = [
        [
            str(entry.rank),
            entry.name,
            entry.composition,
            f"{entry.charge:+.4g}" if entry.charge else "0",
            energy_text(entry.defect_energy, entry.error),
            error_text(entry.error),
            energy_text(entry.above_lowest, entry.error),
            f"{entry.largest_displacement:.3f}",
            energy_text(entry.binding_energy, entry.binding_error),
            error_text(entry.binding_error),
        ]
        for entry in result.entries
    ]
    return Table(_COLUMNS, rows).without_empty_columns()


def reaction_lines(result: SurveyResult) -> list[str]:
    """The Frenkel and Schottky energies as text."""

    def text(energy: float) -> str:
        return with_error_text(energy, error_of(energy))

    lines = [f"{symbol} Frenkel energy: {text(energy)}" for symbol, energy in result.frenkel.items()]
    if result.schottky is not None:
        lines.append(f"Schottky energy: {text(result.schottky)} per formula unit")
    return lines


def _with_lists(record: dict[str, Any]) -> dict[str, Any]:
    return {key: list(value) if isinstance(value, tuple) else value for key, value in record.items()}
