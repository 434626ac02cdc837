"""Make the model of a GULP file: choose its atom types, and match the potentials to them."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, permutations, product, starmap
from pathlib import Path

from ..._model import ForceField
from ..._model.bonded.molecules import Dispersion, MolecularPair
from ..._model.forms import InversePower, Polynomial
from ..._model.term_parameters import TermParameters
from ..._model.validation import shown
from ..._terms.coulomb import COULOMB
from ..assembly import MAX_TYPES, AtomType, PairTerms, assemble, split_elements
from ..text import FileError, Line
from .cutp import read_cutp
from .embedded_atoms import EmbeddedRows
from .groups import GROUP_FORMS, GroupRow, group_rows, read_group
from .molecules import BondRules, has_molecules
from .scan import unknown_word
from .species import ANY, Name, SpeciesRows
from .structure import Structure
from .syntax import Label, OptionBlock, Particle, Words, leading_labels, parse_label, without_count
from .terms import PAIR_FORMS, Potential, headed_rows, read_potential, within
from .vocabulary import EAM_OPTIONS, NUMBER_ROWS, SLAB_COORDINATES, UNSUPPORTED_TERMS

_ANIONS = frozenset(("O", "F", "Cl", "Br", "I", "S", "N"))
# Limits far above any real file's, which keep a damaged one from taking minutes.
_MAX_ROWS = 5000
_MAX_TERMS = 100  # Of one pair.
_MAX_GROUPS = 20_000
_LONGEST_SPRING = 1.0  # Å. A harmonic term between a core and a shell that ends here joins those of one ion.


class Parameters:
    """The parameters of a file, by the labels that its rows give."""

    def __init__(
        self,
        blocks: list[OptionBlock],
        keywords: Collection[str],
        structure: Structure,
        path: Path,
        notes: list[str],
    ) -> None:
        self._structure = structure
        self._path = path
        self._notes = notes
        self._species = SpeciesRows(structure.sites, notes)
        self._potentials: dict[frozenset[Name], list[Potential]] = defaultdict(list)
        self._groups: list[tuple[list[Name], GroupRow]] = []
        self._bonds = BondRules(blocks, keywords, structure) if has_molecules(keywords) else None
        self._keywords = keywords
        # Refusals that apply only if the job has all of these names.
        self._unreadable: list[tuple[set[Name], FileError]] = []
        self._names: dict[str, frozenset[Name]] = {}  # The potentials' names that match each atom type.
        self._labels: dict[str, list[str]] = defaultdict(list)  # All the labels that each stands for.
        of_structure = Words("VECTors FRACtional CARTesian") + SLAB_COORDINATES + NUMBER_ROWS
        if sum(len(block.rows) + 1 for block in blocks if block.option not in of_structure) > _MAX_ROWS:
            raise FileError(f"{path} has more than the limit of {_MAX_ROWS} rows of parameters.")
        self._cutp = read_cutp(blocks, notes)
        self._embedded = EmbeddedRows(self._cutp)
        for block in blocks:
            if block.option == "species":
                _, _, rows = block.split(Words(""))
                for row in without_count(rows):
                    with self._deferring_errors(block, [row], labels=1):
                        self._species.read_species(row, block.in_library)
            elif block.option == "spring":
                self._species.read_springs(block)
            elif block.option in PAIR_FORMS:
                self._read_potentials(block)
            elif block.option in GROUP_FORMS:
                self._read_groups(block)
            elif block.option in EAM_OPTIONS:
                with self._deferring_errors(block, block.rows):
                    for particle, line in self._embedded.read(block):
                        self._species.mentions.setdefault(particle.label, line)
            elif block.option in UNSUPPORTED_TERMS:
                with self._deferring_errors(block, block.rows):
                    raise unknown_word(replace(block.head, words=(block.option,)))

    def _read_potentials(self, block: OptionBlock) -> None:
        rows = []
        with self._deferring_errors(block, block.rows, labels=2):
            rows = headed_rows(block, bool(self._bonds))
        for header, line in rows:
            with self._deferring_errors(block, [line], labels=2):
                potential = read_potential(block.option, header, line, self._cutp, "c6" in self._keywords)
                if potential and not self._taken_as_spring(potential, block):
                    pair = frozenset(Name(one.label, block.in_library) for one in potential.particles)
                    self._potentials[pair].append(potential)
                    for particle in potential.particles:
                        self._species.mentions.setdefault(particle.label, line)

    def _taken_as_spring(self, potential: Potential, block: OptionBlock) -> bool:
        """Older inputs join a shell to its core by 'harmonic' with r0 = 0."""
        a, b = potential.particles
        joins_core_and_shell = a.label == b.label and a.shell != b.shell
        if block.option != "harmonic" or not joins_core_and_shell or len(potential.row.terms) != 1:
            return False
        term = potential.row.terms[0]
        if not isinstance(term, Polynomial):  # It is tapered.
            return False
        coefficient = defaultdict(float, enumerate(term.coefficients))  # By the power of r.
        rmin, rmax = potential.row.reach
        if term.r0 or coefficient[3] or rmin or rmax > _LONGEST_SPRING:
            return False
        name = Name(a.label, block.in_library)
        self._species.add_spring(name, 2 * coefficient[2], 24 * coefficient[4], potential.line)
        return True

    def _read_groups(self, block: OptionBlock) -> None:
        rows = []
        fitting = "fit" in self._keywords and "noflags" not in self._keywords and not block.in_library
        with self._deferring_errors(block, block.rows):
            rows = group_rows(block, bool(self._bonds), fitting)
        for header, line in rows:
            with self._deferring_errors(block, [line]):
                group = read_group(block.option, header, line)
                self._groups.append(([Name(one.label, block.in_library) for one in group.particles], group))
                for particle in group.particles:
                    self._species.mentions.setdefault(particle.label, line)

    @property
    def _names_beyond_pairs(self) -> frozenset[Name]:
        forbidden = self._bonds.forbidden if self._bonds else []
        return frozenset().union(*(names for names, _ in self._groups), *forbidden, self._embedded.names)

    @contextmanager
    def _deferring_errors(
        self, block: OptionBlock, rows: list[Line], labels: int | None = None
    ) -> Iterator[None]:
        """Keep a refusal for later, as the job may lack these rows' ions. `labels` is how many lead a row."""
        try:
            yield
        except FileError as error:
            rows = [row for row in rows if len(row.words) > 1]  # Not a polynomial's order.
            if not self._structure.sites or not rows:
                raise
            for row in rows:
                names = {Name(label, block.in_library) for label in leading_labels(row)[:labels]}
                self._unreadable.append((names, error))

    def model(self, chosen: Sequence[str]) -> ForceField | None:
        """The model, if the file has one. `chosen` are the labels to use where an element has several.

        It also covers the file's other elements, where it can, so that they may be added as defects.
        """
        if not self._species.mentions and not self._species.has_charges and not self._unreadable:
            return None
        used = self._used_labels(chosen)
        needed = {label.symbol for label in used}
        excluded = needed | self._elements_to_leave_out(used)
        defined = self._species.defined_labels()
        labels = used | {label: line for label, line in defined.items() if label.symbol not in excluded}
        types = self._named(self._types(labels, needed), needed)
        if not types:
            raise FileError(f"{self._path} names no element; add 'species'.")
        if self._cutp.line and self._cutp.changes_springs and any(kind.shell for kind in types):
            raise self._cutp.line.error(
                f"GULP's {self._cutp.taper} taper would also weaken the springs of the shells, which is not "
                "supported; give a taper over the last few Å."
            )
        return assemble(types, self._between, "truncate", self._path, self._further_terms(types))

    def _used_labels(self, chosen: Sequence[str]) -> dict[Label, Line]:
        used: dict[Label, Line] = {}
        for site in self._structure.sites:
            used.setdefault(site.particle.label, site.line)
        used |= {defect.added: defect.line for defect in self._structure.defects if defect.added}
        for word in chosen:
            label = parse_label(word)
            if label is None or label not in self._species.mentions:
                raise FileError(f"{self._path} has no label {shown(word)}; check species=.")
            used[label] = self._species.mentions[label]
        return used

    def _elements_to_leave_out(self, used: dict[Label, Line]) -> set[str]:
        """Refuse a row that the job needs. Name the elements that go with the rows that it drops."""
        present = {name for label in used for name in self._species.names(label)}
        elements: set[str] = set()
        for names, error in self._unreadable:
            if names <= present:
                raise error
            elements |= {name.label.symbol for name in names - present}
        if self._structure.sites:
            for group, _ in self._groups:
                elements |= {name.label.symbol for name in set(group) - present}
        elements -= {label.symbol for label in used}
        if elements:
            self._notes.append(
                f"{self._path}: left out {', '.join(sorted(elements))}, which the job lacks and whose terms "
                "are malformed, not supported, or among three or four ions."
            )
        return elements

    def _types(self, labels: dict[Label, Line], needed: set[str]) -> list[AtomType]:
        """One type for each distinct way in which the labels match the parameters."""
        symbols = {label.symbol for label in labels}
        ionic = self._species.has_charges or (len(symbols) > 1 and bool(symbols & _ANIONS))
        in_potentials = self._names_beyond_pairs.union(*self._potentials)
        types: dict[object, AtomType] = {}
        for label, line in labels.items():
            kind = self._species.atom_type(label, line, neutral_by_default=not ionic)
            if kind is None:
                if label.symbol in needed or not self._structure.sites:
                    raise line.error(
                        f"{label} has no charge; give its core one under 'species', 0 if neutral."
                    )
                self._notes.append(line.say(f"left out {label}, which has no charge and is not used."))
                continue
            names = in_potentials.intersection(self._species.names(label))
            self._names[kind.name] = names
            by_element = Name(Label(label.symbol), in_library=True)
            if by_element in in_potentials and by_element not in names:
                message = f"{label} has a library's name, so its terms for plain {label.symbol} are not used."
                self._notes.append(line.say(message))
            first = types.setdefault((kind.symbol, kind.charge, kind.shell, names), kind)
            self._labels[first.name].append(kind.name)
            if len(types) > MAX_TYPES:
                raise line.error(f"the model has more than the limit of {MAX_TYPES} atom types.")
        return list(types.values())

    def _named(self, types: list[AtomType], needed: set[str]) -> list[AtomType]:
        """Where the labels of an element differ in their parameters, make each an ion type."""
        split = self._elements_with_several_types(types)
        whole = [kind for kind in types if kind.symbol not in split]
        labels = {
            symbol: [name for kind in types if kind.symbol == symbol for name in self._labels[kind.name]]
            for symbol in split
        }
        if labels and needed.isdisjoint(labels) and self._can_leave_out(labels, whole):
            if not self._structure.sites:
                for symbol, names in labels.items():
                    advice = f"ask for one or more of {', '.join(names)} with load(path, species=[…])"
                    self._notes.append(f"{self._path}: left out {symbol}; {advice}.")
            return whole
        if len(whole) + sum(map(len, labels.values())) > MAX_TYPES:
            raise FileError(f"{self._path} has more than the limit of {MAX_TYPES} atom types.")
        return whole + [
            replace(kind, name=label, symbol=label)
            for kind in types
            if kind.symbol in split
            for label in self._labels[kind.name]
        ]

    def _elements_with_several_types(self, types: list[AtomType]) -> list[str]:
        """Those whose types differ in a charge, a shell or a pair, or in the other rows that match them."""
        beyond_pairs = self._names_beyond_pairs
        roles = defaultdict(set)
        for kind in types:
            roles[kind.symbol].add(self._names[kind.name] & beyond_pairs)
        with_several_roles = {symbol for symbol in roles if len(roles[symbol]) > 1}
        return sorted(with_several_roles.union(split_elements(types, self._between)))

    def _can_leave_out(self, labels: dict[str, list[str]], others: list[AtomType]) -> bool:
        """Whether elements with several `labels` may go, as the `others` are a pair model by themselves.

        A file without a structure may lose only labels that are oxidation states, such as Fe_2+ and Fe_3+.
        """
        are_oxidation_states = all("_" in "".join(names) for names in labels.values())
        if not (self._structure.sites or are_oxidation_states):
            return False
        if self._groups or self._bonds or self._embedded.names:
            return False
        return any(self._between(a, b) for a, b in permutations(others, 2))

    def _between(self, a: AtomType, b: AtomType) -> PairTerms:
        """The terms of all the rows that match two types."""
        keys = {frozenset(pair) for pair in product(self._names[a.name], self._names[b.name])}
        matches = [potential for key in keys for potential in self._potentials.get(key, ())]
        if len(matches) > _MAX_TERMS:
            raise matches[-1].line.error(f"{a.name}-{b.name} has more than the limit of {_MAX_TERMS} terms.")
        of_a, of_b = ({name.label for name in self._names[kind.name]} for kind in (a, b))
        found: PairTerms = []
        matches.sort(key=lambda potential: (potential.line.path, potential.line.number))
        for (on_a, on_b), row, scope, line in matches:
            if on_a.label not in of_a or on_b.label not in of_b:
                on_a, on_b = on_b, on_a
            either_way = on_a.label in of_b and on_b.label in of_a
            if on_a.shell != on_b.shell and (either_way or ANY in (on_a.label, on_b.label)):
                raise line.error(
                    "only a spring is supported between a core and a shell of one type, or of X."
                )
            pair = f"{a.symbol} {on_a.part or 'core'}", f"{b.symbol} {on_b.part or 'core'}"
            terms = list(row.terms)
            rmin, rmax = row.reach
            charges = self._particle_charge(a, on_a, line) * self._particle_charge(b, on_b, line)
            if subtraction := -row.coulomb_fraction * COULOMB * charges:
                with line.blamed():
                    terms.append(within(InversePower(subtraction, 1), rmin, rmax))
            species = _species_name(a, on_a), _species_name(b, on_b)
            found += [
                (pair, term if scope == "all" else MolecularPair(species, term, scope)) for term in terms
            ]
            if row.dispersion:
                found.append((pair, Dispersion(species, row.dispersion, rmin, scope)))
            if row.note:
                self._notes.append(line.say(row.note))
        return found

    def _matches(self, name: Name, kind: AtomType) -> bool:
        return name in self._names[kind.name]

    def _further_terms(self, types: list[AtomType]) -> list[TermParameters]:
        """The molecules, and a term for each distinct group of species that a longer row matches."""
        species = list({kind.symbol: kind for kind in types}.values())
        terms = self._embedded.terms(species, self._matches, self._notes)
        if self._bonds:
            symbols = {kind.symbol for kind in species}
            labels = (site.particle.label for site in self._structure.sites)
            of_label = {label: str(label) if str(label) in symbols else label.symbol for label in labels}
            terms.append(self._bonds.molecules(species, self._matches, of_label))
        for names, (particles, make, line) in self._groups:
            choices = []
            for name, particle in zip(names, particles, strict=True):
                kinds = [kind for kind in species if self._matches(name, kind)]
                if name.label == ANY and particle.shell:
                    kinds = [kind for kind in kinds if kind.shell]
                choices.append([(kind, particle) for kind in kinds])
            if len(terms) + math.prod(map(len, choices)) > _MAX_GROUPS:
                raise line.error(
                    f"the model has more than the limit of {_MAX_GROUPS:,} terms of three or four."
                )
            if not all(choices):
                continue
            for kind, particle in chain.from_iterable(choices):
                self._particle_charge(kind, particle, line)  # Refuses a shell that is not there.
            made = (make(tuple(starmap(_species_name, group))) for group in product(*choices))
            terms += {term.species: term for term in made}.values()
        return terms

    def _particle_charge(self, kind: AtomType, particle: Particle, line: Line) -> float:
        """The charge of the core or shell that a term acts on."""
        if kind.shell is None:
            if particle.shell:
                raise line.error(f"{kind.name} has no shell; give it one under 'species', or write 'core'.")
            return kind.charge
        if particle.part is None:
            self._notes.append(line.say(f"this term acts on the core of {kind.symbol}, not its shell."))
        return kind.shell.charge if particle.shell else kind.charge - kind.shell.charge


def _species_name(kind: AtomType, particle: Particle) -> str:
    """How a model's terms name the core or shell of a type."""
    return f"{kind.symbol} core" if kind.shell and not particle.shell else kind.symbol
