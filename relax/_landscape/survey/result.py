"""What a survey found, and its stored form."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from ..._base import Note
from ..._base.codec import NOT_STORED, check_not_negative
from ..._base.stored import Format, Stored
from ..._base.tables import Column, Table
from ..._defects.results.defect import DefectResult
from ..._defects.results.digits import AT_THIS_SIZE, counted, energy_text, error_text, with_error_text
from ..._defects.results.reactions import error_of, with_error
from ..._defects.results.text import Listing, itemised, joined, paragraphs
from ..._records import upgrades

INDEX = "survey.json"
_COLUMNS = (
    Column("Rank"),
    Column("Defect", align="left"),
    Column("Change", align="left"),
    Column("Charge", "e"),
    Column("Energy", "eV"),
    Column("Error", "eV"),
    Column("Formation", "eV"),
    Column("Above lowest", "eV"),
    Column("Moved", "Å"),
    Column("Binding", "eV"),
    Column("Error", "eV"),
)
_STATE_COLUMNS = (
    Column("Defect", align="left"),
    Column("Ended as", align="left"),
    Column("Position", "fractional", align="left"),
)
_CHANGED = "(changed)"
CHANGE_EXPLAINED = f"{_CHANGED}: An ion changed its site, or a complex its form, so this names the start."


@dataclass(frozen=True)
class SurveyEntry:
    """A distinct verified minimum. Energies are in eV.

    Attributes:
        name: That of the start.
        composition: The net change, such as "+Y -Zr". Only entries with the same one can be compared.
        rank: Among those, from 1 for the lowest.
        above_lowest: The energy above the lowest of those.
        charge: Relative to the perfect crystal, in e.
        defect_energy: As in `DefectResult`.
        relaxation_energy: As in `DefectResult`.
        error: The estimated distance of the defect energy from the dilute limit; None for a fixed size.
        largest_displacement: In Å. That of a bond length means that an ion changed its site.
        merged: The names of the other starts that reached the same structure.
        parts: The names of a complex's members.
        separation: That of a pair's, in Å, before they relaxed.
        binding_energy: That of a complex, negative if it is bound.
        binding_error: Its estimated distance from the dilute limit.
        file: That of the result, relative to the survey's folder.
        description: What has formed, as in `DefectResult`. A survey that an earlier release stored has none.
        positions: Where each vacancy, substitution or interstitial of that is, in fractions of the given
            cell. A dumbbell is at its site, and a split vacancy halfway between its two.
        changed_identity: As in `DefectResult`. Such a complex has no binding energy, unless it was searched.
        formation_energy: In a perfect crystal of one element, for a defect without foreign atoms.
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
    description: str = ""
    positions: tuple[tuple[float, float, float], ...] = ()
    changed_identity: bool = False
    formation_energy: float | None = None

    def __post_init__(self) -> None:
        check_not_negative("error", self.error)
        check_not_negative("binding_error", self.binding_error)


@dataclass(frozen=True)
class SurveyFailure:
    """A start that reached no verified minimum.

    Attributes:
        name: That of the start.
        reason: Why it failed, as a sentence.
        file: The result that holds its last structure, if it has one, relative to the survey's folder.
    """

    name: str
    reason: str
    file: str | None


@dataclass(frozen=True, repr=False)
class SurveyResult(Stored):
    """What a survey found.

    Attributes:
        entries: The distinct minima, ranked within each change of composition.
        failures: The starts that reached no verified minimum. They enter no ranking or reaction energy.
        recombined: The names of the pairs that healed to the perfect crystal.
        frenkel: The lowest Frenkel energy in eV of each ion type, for separated defects.
        schottky: The lowest Schottky energy in eV for each formula unit, if every vacancy was relaxed.
        notes: Sentences on what a reader of the survey should know.
        complete: Whether the survey ran to its end.
        results: The `DefectResult` of every start, by name.
        result_files: The file of each, relative to the survey's folder.
        files: The reports that were written.
        inputs: What tells this survey's folder from another's.
    """

    _FORMAT = Format("minim-relax-survey", [upgrades.survey_1_to_2, upgrades.survey_2_to_3])
    _DERIVED = ("converged",)

    inputs: dict[str, Any]
    entries: tuple[SurveyEntry, ...] = ()
    failures: tuple[SurveyFailure, ...] = ()
    recombined: tuple[str, ...] = ()
    frenkel: dict[str, float] = field(default_factory=dict)
    schottky: float | None = None
    notes: tuple[Note, ...] = ()
    complete: bool = True
    result_files: dict[str, str] = field(default_factory=dict)
    results: dict[str, DefectResult] = field(default_factory=dict, compare=False, metadata=NOT_STORED)
    files: tuple[Path, ...] = field(default=(), compare=False, metadata=NOT_STORED)
    _frenkel_errors: dict[str, float | None] = field(default_factory=dict)
    _schottky_error: float | None = None

    def __post_init__(self) -> None:
        """The reaction energies carry their errors, as those of `frenkel_energy` do."""
        errors = self._frenkel_errors
        frenkel = {name: with_error(energy, errors.get(name)) for name, energy in self.frenkel.items()}
        object.__setattr__(self, "frenkel", frenkel)
        if self.schottky is not None:
            object.__setattr__(self, "schottky", with_error(self.schottky, self._schottky_error))

    @property
    def converged(self) -> bool:
        """Whether the survey ran to its end and every start reached a verified minimum."""
        return self.complete and not self.failures

    @property
    def pairs(self) -> tuple[SurveyEntry, ...]:
        """The entries of two parts that have a separation and a binding energy."""
        bound = (entry for entry in self.entries if entry.binding_energy is not None)
        return tuple(entry for entry in bound if len(entry.parts) == 2 and entry.separation is not None)

    def summary(self) -> str:
        """The ranked table, what has formed, the reaction energies and the failures, for a terminal."""
        tables = [[table.text()] for table in (entry_table(self), state_table(self)) if table.rows]
        unfinished = [] if self.complete else [_unfinished(self)]
        return joined(unfinished, *tables, *_sections_below(self, itemised))

    def __repr__(self) -> str:
        parts = [counted(len(self.entries), "distinct defect"), counted(len(self.failures), "failure")]
        if n_changed := sum(entry.changed_identity for entry in self.entries):
            parts.append(f"{n_changed} changed identity")
        if not self.complete:
            parts.append("NOT FINISHED")
        return f"<SurveyResult {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        notes = [line for section in _sections_below(self, paragraphs) for line in section]
        ranked = replace(entry_table(self), title=_unfinished(self))
        states = state_table(self)
        if not states.rows:
            return replace(ranked, notes=notes).html()
        return ranked.html() + "\n" + replace(states, notes=notes).html()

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
            _marked_name(entry),
            entry.composition,
            f"{entry.charge:+.4g}" if entry.charge else "0",
            energy_text(entry.defect_energy, entry.error),
            error_text(entry.error),
            energy_text(entry.formation_energy, entry.error),
            energy_text(entry.above_lowest, entry.error),
            f"{entry.largest_displacement:.3f}",
            energy_text(entry.binding_energy, entry.binding_error),
            error_text(entry.binding_error),
        ]
        for entry in result.entries
    ]
    return Table(_COLUMNS, rows).without_empty_columns()


def state_table(result: SurveyResult) -> Table:
    """What each entry has become, and where. Beside the energies, it would not fit on a line."""
    rows = [
        [_marked_name(entry), entry.description, positions_text(entry, decimals=3)]
        for entry in result.entries
        if entry.description
    ]
    return Table(_STATE_COLUMNS, rows)


def positions_text(entry: SurveyEntry, decimals: int) -> str:
    """Such as "(0, 0, 0) (0.25, 0.25, 0.25)"."""
    rounded = ([f"{round(x, decimals):zg}" for x in position] for position in entry.positions)
    return " ".join(f"({', '.join(fractions)})" for fractions in rounded)


def _marked_name(entry: SurveyEntry) -> str:
    return f"{entry.name} {_CHANGED}" if entry.changed_identity else entry.name


def reaction_lines(result: SurveyResult) -> list[str]:
    """The Frenkel and Schottky energies as text."""

    def text(energy: float) -> str:
        return with_error_text(energy, error_of(energy))

    lines = [f"{symbol} Frenkel energy: {text(energy)}" for symbol, energy in result.frenkel.items()]
    if result.schottky is not None:
        lines.append(f"Schottky energy: {text(result.schottky)} per formula unit")
    return lines


def has_changes(result: SurveyResult) -> bool:
    return any(entry.changed_identity for entry in result.entries)


def _unfinished(result: SurveyResult) -> str:
    return "" if result.complete else "This survey has not run to its end; run it again to finish it."


def _sections_below(result: SurveyResult, listing: Listing) -> list[list[str]]:
    """What follows the table, with each heading and its items set by `listing`."""
    merged = [f"{entry.name} = {'; '.join(entry.merged)}" for entry in result.entries if entry.merged]
    failed = [f"{failure.name}: {failure.reason}" for failure in result.failures]
    return [
        reaction_lines(result),
        [CHANGE_EXPLAINED] if has_changes(result) else [],
        [AT_THIS_SIZE] if any(entry.error is None for entry in result.entries) else [],
        listing("Same structure:", merged),
        listing("Recombined to the perfect crystal:", result.recombined),
        listing("Failed. The energies above leave these out, and a lower one may be among them:", failed),
        listing("Notes:", result.notes),
    ]
