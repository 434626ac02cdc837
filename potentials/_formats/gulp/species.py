"""GULP's species: which of a file's charges and springs apply to a label."""

from collections import defaultdict
from itertools import count
from typing import NamedTuple

from ..._model import Shell
from ..assembly import AtomType
from ..text import Line, is_number
from .structure import GulpSite
from .syntax import Label, OptionBlock, parse_label, take_particle
from .terms import COMMON_SUBOPTIONS, energy_unit, without_two_flags

ANY = Label("X")
_ROUNDED_CHARGE = 1e-4  # e


class Name(NamedTuple):
    """A label as a row of parameters has it. A library's rows are matched differently from the job's."""

    label: Label
    in_library: bool


class _Charge(NamedTuple):
    order: int  # In which GULP reads the rows of 'species'; 0 beside coordinates.
    value: float
    line: Line


class SpeciesRows:
    """The charges and springs of a file. `mentions` has the first line that gives each label a parameter."""

    def __init__(self, sites: list[GulpSite], notes: list[str]) -> None:
        self.mentions: dict[Label, Line] = {}
        self._notes = notes
        # Charges are filed by label and by whether they are a shell's.
        self._charges: dict[tuple[Name, bool], list[_Charge]] = defaultdict(list)
        self._order = count(1)
        self._site_charges: dict[tuple[Label, bool], list[_Charge]] = defaultdict(list)
        self._springs: dict[Name, list[tuple[float, float, Line]]] = defaultdict(list)
        self._library_names: dict[Label, Label] = {}
        self._with_shell = {site.particle.label for site in sites if site.particle.shell}
        for site in sites:
            if site.charge is not None:
                key = site.particle.label, site.particle.shell
                self._site_charges[key].append(_Charge(0, site.charge, site.line))

    @property
    def has_charges(self) -> bool:
        return bool(self._charges or self._site_charges)

    def read_species(self, row: Line, in_library: bool) -> None:
        """label [core|shell] [charge [radius]] [its name in a library [core|shell]]"""
        particle, words = take_particle(row, row.words)
        if len(words) > 1 and parse_label(words[-2]) and not is_number(words[-1]):
            in_the_library, rest = take_particle(row, words[-2:])
            if rest or in_the_library.shell != particle.shell:
                raise row.error(f"expected '{particle.part or 'core'}' or nothing after the library's label.")
            words = words[:-1]
        if words and (name := parse_label(words[-1])):
            if name.symbol != particle.label.symbol:
                raise row.error(f"{particle.label} cannot take the parameters of another element, {name}.")
            self._library_names[particle.label] = name
            words = words[:-1]
        elif not words:
            raise row.error(f"the charge of {particle.label} is missing.")
        values = [row.real(word, "a charge") for word in words]
        if len(values) > 2:
            raise row.error(f"expected a charge and at most a radius, but found {len(values)} numbers.")
        if values:
            key = Name(particle.label, in_library), particle.shell
            self._charges[key].append(_Charge(next(self._order), values[0], row))
        self.mentions.setdefault(particle.label, row)

    def read_springs(self, block: OptionBlock) -> None:
        """Rows of: label k2 [k4] [fitting flags]."""
        suboptions, numbers, rows = block.split(COMMON_SUBOPTIONS)
        if numbers or not rows:
            raise block.head.error("'spring' needs rows of a label, k2 and optionally k4.")
        unit = energy_unit(suboptions, block.head)
        for row in rows:
            particle, words = take_particle(row, row.words, short=True)
            values = without_two_flags([row.real(word) for word in words])
            if len(values) not in (1, 2):
                raise row.error(f"expected k2 [k4] and fitting flags, but found {len(words)} numbers.")
            if len(values) == 2 and unit != 1:
                self._notes.append(row.say("k4 is read in eV/Å⁴, since GULP converts the unit of k2 only."))
            k4 = values[1] if len(values) == 2 else 0.0
            self.add_spring(Name(particle.label, block.in_library), values[0] * unit, k4, row)

    def add_spring(self, name: Name, k2: float, k4: float, row: Line) -> None:
        self._springs[name].append((k2, k4, row))
        self.mentions.setdefault(name.label, row)

    def defined_labels(self) -> dict[Label, Line]:
        """The labels that stand for a type of their own, and not only for every type of an element."""
        charged = {name.label for name, _ in self._charges}
        typed = {label.symbol for label in self.mentions if label.tag}
        return {
            label: line
            for label, line in self.mentions.items()
            if label.symbol != "X" and (label.tag or label in charged or label.symbol not in typed)
        }

    def names(self, label: Label) -> list[Name]:
        """The names whose rows apply to a label, the most specific first.

        A label that `species` gives a library's name takes from libraries only the rows with that name.
        """
        element = Label(label.symbol)
        given = self._library_names.get(label) or self._library_names.get(element)
        own = [label, given or self._only_oxidation_state(label) or label, element, ANY]
        names = [Name(alias, False) for alias in own]
        names += [Name(alias, True) for alias in ([given, ANY] if given else own)]
        return list(dict.fromkeys(names))

    def _only_oxidation_state(self, label: Label) -> Label | None:
        """Zr takes a file's Zr_4+, if that is its only zirconium with a charge."""
        offered = {name.label for name, _ in self._charges if name.label.symbol == label.symbol}
        only = offered.pop() if len(offered) == 1 else label
        return only if "_" not in label.tag and only.tag.startswith("_") else None

    def atom_type(self, label: Label, line: Line, neutral_by_default: bool) -> AtomType | None:
        """The charge and shell of a label, or None if it needs a charge and has none."""
        names = self.names(label)
        core = self._charge(names, shell=False)
        if core is None and not (neutral_by_default and any(name.label in self.mentions for name in names)):
            return None
        shell = self._shell(names, line)
        # Rounded, so that 0.86902 − 2.86902 is exactly −2.
        charge = round((core or 0.0) + (shell.charge if shell else 0.0), 12)
        return AtomType(str(label), label.symbol, charge, shell, line)

    def _shell(self, names: list[Name], line: Line) -> Shell | None:
        label = names[0].label
        charge = self._charge(names, shell=True)
        springs = [spring for name in names for spring in self._springs.get(name, ())]
        if charge is None and not springs and label not in self._with_shell:
            return None
        line = springs[0][2] if springs else line
        if charge is None:
            raise line.error(f"the shell of {label} has no charge; give it one under 'species'.")
        if not springs:
            raise line.error(f"the shell of {label} has no 'spring'; add one.")
        with line.blamed():
            return Shell(charge, sum(k2 for k2, _, _ in springs), sum(k4 for _, k4, _ in springs))

    def _charge(self, names: list[Name], shell: bool) -> float | None:
        """As in GULP, a library overrides `species`, which overrides the coordinates."""
        label = names[0].label
        beside_coordinates = (self._site_charges.get((name.label, shell)) for name in names)
        on_sites = next(filter(None, beside_coordinates), [])
        rows = {name: self._charges.get((name, shell), []) for name in names}
        in_job = _in_order_of_effect(label, {name.label: rows[name] for name in names if not name.in_library})
        in_libraries = sorted(charge for name in names if name.in_library for charge in rows[name])
        given = on_sites + in_job + in_libraries
        if not given:
            return None
        used = given[-1]
        overridden = [charge for charge in given if charge.value != used.value]
        if overridden and not (in_job or in_libraries):
            raise used.line.error(
                f"{label} has the charges {overridden[0].value:g} and {used.value:g}; keep one."
            )
        for other in overridden:
            # Coordinates often carry a zero in place of a charge, or the charge rounded.
            if other.value and abs(other.value - used.value) > _ROUNDED_CHARGE:
                message = (
                    f"{label} gets the charge {used.value:g}, as in GULP, and not the {other.value:g} of "
                    f"{other.line.path.name}, line {other.line.number}, which is unused for it."
                )
                self._notes.append(used.line.say(message))
                break
        return used.value


def _in_order_of_effect(label: Label, rows: dict[Label, list[_Charge]]) -> list[_Charge]:
    """The `rows` of a job's `species` that give a label its charge, with the one that holds at the end.

    GULP lists O and O1 in the order of their first rows, and a later row for the same name replaces the
    charge there. The first name in that list that covers the label wins, however general.
    """
    given = {name: charges for name, charges in rows.items() if charges}
    covering = [charges for name, charges in given.items() if name.covers(label)] or list(given.values())
    listed = sorted(covering, key=lambda charges: charges[0].order, reverse=True)
    return [charge for charges in listed for charge in charges]
