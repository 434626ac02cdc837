"""From the tables of LAMMPS's embedded-atom styles to a model's terms."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import combinations_with_replacement, product
from pathlib import Path

from ...._base.crystals import element_of
from ..._model import ForceField
from ..._model.embedded_atom.parameters import Density, EmbeddedPair, EmbeddingEnergy
from ..._model.term_parameters import TermParameters
from ..._model.validation import ion_type, shown, suggestion
from ..text import FileError, Line
from .eam_files import EamTables, Funcfl, mix_funcfl, read_funcfl, read_setfl
from .table_files import TableFile

EAM_STYLES = ("eam", "eam/alloy", "eam/fs")


def read_eam_file(text: str, path: Path, species: Sequence[str]) -> tuple[ForceField, tuple[str, ...]]:
    """The model of a potential file on its own, and notes. `species` renames its elements, in their order."""
    file = TableFile(text, path)
    notes: list[str] = []
    style = _style_of(file)
    if style == "eam":
        tables = mix_funcfl([read_funcfl(file, 1.0, notes)])
    else:
        tables = read_setfl(file, style, 1.0, notes)
    listed = ", ".join(element.name or "one" for element in tables.elements)
    names = [ion_type(name) for name in species] or [element.species for element in tables.elements]
    if not all(names) or len(set(names)) != len(names) or len(names) != len(tables.elements):
        raise FileError(
            f"{file.path} needs a species of its own for each of its elements ({listed}); "
            "give them in that order, with load(path, species=[…])."
        )
    terms = embedded_terms({name: (tables, index) for index, name in enumerate(names)}, None)
    name = path.stem.removesuffix(".eam")
    return ForceField(terms=terms, cutoff_mode="truncate", name=name, source=path.name), tuple(notes)


def _style_of(file: TableFile) -> str:
    """The fourth line lists elements in all files but those for eam. "setfl" is eam/alloy or eam/fs."""
    fourth = "".join(file.rows[3:4]).split()
    suffix = file.path.suffix.lower()
    if style := {".alloy": "eam/alloy", ".fs": "eam/fs"}.get(suffix):
        return style
    lists_elements = len(fourth) > 1 and fourth[1][0].isalpha()
    return "setfl" if suffix == ".setfl" or lists_elements else "eam"


class EamStyle:
    """One embedded-atom style of a script, and the element that its commands give each atom type."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._funcfl: dict[Path, Funcfl] = {}
        self._chosen: dict[int, Path | int] = {}  # A file of the style eam, or an element of the others' one.
        self._setfl: EamTables | None = None

    def assign(
        self,
        line: Line,
        file: TableFile,
        names: Sequence[str],
        types: Sequence[int],
        unit: float,
        notes: list[str],
    ) -> list[tuple[int, int]]:
        """Follow a pair_coeff command for some `types`, and return the pairs of types that it sets."""
        if self._name == "eam":
            if names or not types:
                raise line.error("eam takes one file for like types, as in 'pair_coeff 1 1 Cu_u3.eam'.")
            self._funcfl[file.path] = read_funcfl(file, unit, notes)
            self._chosen |= dict.fromkeys(types, file.path)
            return [(number, number) for number in types]
        if line.words[1:3] != ("*", "*") or len(names) != len(types):
            raise line.error(
                f"{self._name} takes '* *', a file, and an element for each of the {len(types)} types."
            )
        self._setfl = read_setfl(file, self._name, unit, notes)
        known = [element.name for element in self._setfl.elements]
        if unknown := [name for name in names if name not in (*known, "NULL")]:
            raise line.error(
                f"{file.path.name} has no element {shown(unknown[0])}{suggestion(unknown[0], known)}"
            )
        self._chosen = {i: known.index(name) for i, name in zip(types, names, strict=True) if name != "NULL"}
        return list(combinations_with_replacement(self._chosen, 2))

    def elements(self) -> dict[int, tuple[EamTables, int]]:
        """The tables and the index in them of each type that the style covers."""
        if not self._chosen:
            return {}
        used = list(dict.fromkeys(choice for choice in self._chosen.values() if isinstance(choice, Path)))
        overridden = [file for path, file in self._funcfl.items() if path not in used]
        tables = self._setfl or mix_funcfl([self._funcfl[path] for path in used], overridden)
        return {
            number: (tables, used.index(choice) if isinstance(choice, Path) else choice)
            for number, choice in self._chosen.items()
        }


class EmbeddedTypes:
    """The atom types that a script's embedded-atom styles cover, and the pairs of them that interact."""

    def __init__(self) -> None:
        self._elements: dict[int, tuple[EamTables, int]] = {}
        self._pairs: set[frozenset[int]] = set()

    def add(self, style: EamStyle, pairs: Sequence[tuple[int, int]], line: Line) -> None:
        """Take in a style that acts between some `pairs` of types."""
        numbers = {number for pair in pairs for number in pair}
        if twice := numbers & self._elements.keys():
            raise line.error(f"type {min(twice)} is in two embedded-atom styles, which is not supported.")
        self._elements |= {number: choice for number, choice in style.elements().items() if number in numbers}
        self._pairs |= set(map(frozenset, pairs))

    def element(self, number: int) -> str:
        """A type's chemical element according to its tables; empty if they do not tell."""
        if number not in self._elements:
            return ""
        tables, index = self._elements[number]
        return element_of(tables.elements[index].species)

    def signature(self, number: int) -> Hashable:
        """What two types share if their embedded-atom terms are the same."""
        partners = frozenset(other for other in self._elements if frozenset((number, other)) in self._pairs)
        return self._elements.get(number), partners

    def terms(self, names: Mapping[int, str]) -> list[TermParameters]:
        """The terms, with the given name for each type."""
        species = {names[number]: choice for number, choice in sorted(self._elements.items())}
        return embedded_terms(species, {frozenset(names[number] for number in pair) for pair in self._pairs})


def embedded_terms(
    species: Mapping[str, tuple[EamTables, int]], pairs: Collection[frozenset[str]] | None
) -> list[TermParameters]:
    """The terms of some `species`, each an element of some tables. Only the `pairs` interact, if given."""
    terms: list[TermParameters] = [EmbeddingEnergy(name, t.embedding[i]) for name, (t, i) in species.items()]
    acting = [(a, b) for a, b in product(species, repeat=2) if pairs is None or frozenset((a, b)) in pairs]
    for source, (tables, i) in species.items():
        at_hosts = {b: tables.densities[i][species[b][1]] for a, b in acting if a == source}
        if len(at_hosts) == len(species) and len(set(at_hosts.values())) == 1:
            terms.append(Density(source, at_hosts[source]))  # Stored once.
        else:
            terms += [Density(source, table, host) for host, table in at_hosts.items()]
    for a, b in acting:
        (tables, i), (_, j) = species[a], species[b]
        if a <= b:
            terms.append(EmbeddedPair((a, b), tables.pairs[min(i, j), max(i, j)]))
    return terms
