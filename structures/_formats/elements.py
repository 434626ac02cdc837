"""Which element or ion type a name or a mass in a file stands for. In doubt, the file is refused."""

import re
from collections import defaultdict
from collections.abc import Mapping

from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from ..._base.crystals import element_of
from .._checks import is_element
from .cif_syntax import UNKNOWN
from .text import is_count, warn

_TERM = r"([A-Z][a-z]?)(\d+(?:\.\d+)?|\.\d+)?"
# Groups of atoms that would spell an element if case were ignored: NH4 is not nihonium, nor CO3 cobalt.
_GROUP = re.compile(r"(NH|NO|CN|PO|BH)(?![a-z])|CO3(?!\+)")
_LARGEST_AMOUNT = 1e9  # Of an element in a formula
# Masses are in u.
PLACEHOLDER_MASS = 1
_WHOLE_MASS_TOLERANCE = 0.5  # For a mass that was rounded to a whole number
_MASS_TOLERANCE = 0.051  # For one with a decimal or more
_ISOTOPE_RANGE = 4  # A named element's mass may differ by this from the table's.
# The elements that a mass may stand for: up to curium, without polonium, which would make bismuth ambiguous.
_WEIGHED_ELEMENTS = [
    number for number in range(1, atomic_numbers["Cm"] + 1) if number != atomic_numbers["Po"]
]
_HIGHEST_STATE = 9.999  # An ion type has room for one digit before the point.


def element_on_line(word: str, row: int) -> str:
    """The element whose symbol, in any case, or atomic number is a word of line `row` (from 0)."""
    symbol = word.capitalize()
    if is_count(word) and int(word) < len(chemical_symbols):
        symbol = chemical_symbols[int(word)]
    if not is_element(symbol) or _GROUP.match(word):
        raise ValueError(f"Line {row + 1} has {word!r:.40} where a chemical symbol belongs.")
    return symbol


def parse_formula(text: str) -> dict[str, float]:
    """The amount of each element in a formula such as 'Al2 Mg O4', or nothing if it cannot be read."""
    formula: dict[str, float] = {}
    for symbol, amount in re.findall(_TERM, text):
        symbol = "H" if symbol == "D" else symbol
        formula[symbol] = formula.get(symbol, 0) + float(amount or 1)
    readable = not re.sub(_TERM, "", text).strip() and all(map(is_element, formula))
    return formula if readable and all(0 < amount < _LARGEST_AMOUNT for amount in formula.values()) else {}


def element_of_site(label: str, kind: str, formula: dict[str, float]) -> str:
    """The element of a CIF's site from its type `kind` or else its label, if only one reading is possible."""
    typed = kind not in UNKNOWN
    name = kind if typed else label
    _check_one_atom(label, name, typed, formula)
    letters = re.split("[^A-Za-z]", name)[0]
    if letters == "D":
        warn("Deuterium is read as hydrogen, and has its mass.")
        return "H"
    if typed and is_element(letters.capitalize()):
        return letters.capitalize()
    readings = set(filter(is_element, (letters[:1].upper(), letters[:2].capitalize())))
    if formula:
        readings &= formula.keys()
    if letters in readings:
        return letters
    if not formula:
        if letters[:2] in readings and letters[2:].isupper():  # SiT, MgM1
            return letters[:2]
        # Wat is not tungsten, nor OH oxygen alone; but ZR can only be zirconium.
        readings = readings if readings == {letters.capitalize()} else set()
    if len(readings) != 1:
        raise ValueError(
            f"The element of the site {label} is not certain from {name!r:.40}; give its chemical symbol as "
            "_atom_site_type_symbol."
        )
    return readings.pop()


def type_of_site(element: str, name: str, listed_state: float) -> str:
    """The ion type, as Fe_3+, from a CIF's `name` such as Fe3+ or Fe+3, else from its list of atom types."""
    if size_first := re.fullmatch(r"[A-Za-z]{1,2}(?P<size>\d(\.\d+)?)?(?P<sign>[+-])", name):
        return type_with_state(element, float(size_first["sign"] + (size_first["size"] or "1")))
    if sign_first := re.fullmatch(r"[A-Za-z]{1,2}(?P<state>[+-]\d)", name):
        return type_with_state(element, float(sign_first["state"]))
    return type_with_state(element, listed_state)


def type_with_state(element: str, state: float) -> str:
    """The ion type of an oxidation state, as Fe_3+. Zero, or an impossible state, gives the element."""
    state = round(state, 3)
    if not 0 < abs(state) <= _HIGHEST_STATE:
        return element
    return f"{element}_{abs(state):g}{'+' if state > 0 else '-'}"


def _check_one_atom(label: str, name: str, typed: bool, formula: dict[str, float]) -> None:
    """Refuse a name that stands for a shared site (Mg/Fe) or for a group of atoms (NH4, OH, H2O)."""
    parts = [re.split("[^A-Za-z]", part.strip(" ()"))[0].capitalize() for part in re.split("[/,;|&]", name)]
    if len(set(parts)) > 1 and all(map(is_element, parts)):
        raise ValueError(
            f"The site {label} is shared ({name:.40}); give the ordered host, and add dopants as defects."
        )
    elements = parse_formula(re.sub(r"\([IV]+\)|[-+()\s]", "", name)).keys()  # Fe(III) has no iodine.
    spelt = name[:2].capitalize()
    if not typed:
        # The rest of a label is mostly a mere tag, as in O1W, and a formula exposes any missing atom.
        is_group = not formula and re.match(r"O-H|H2O$", name) is not None
    elif name[:2].isupper() and is_element(spelt) and not name[2:3].isalpha():
        # Two capitals that may be one element, as CO3 may be cobalt. Only the formula can confirm that.
        may_be_group = bool(_GROUP.match(name)) or (bool(formula) and len(elements) > 1)
        is_group = may_be_group and spelt not in formula
    else:
        # OW is oxygen if the formula has no tungsten. Formulas often leave out hydrogen.
        is_group = len(elements) > 1 and (not formula or elements <= {*formula, "H"})
    if is_group:
        raise ValueError(
            f"{name!r:.40} of the site {label} is not an element; list each atom on its own, with its "
            "chemical symbol as _atom_site_type_symbol."
        )


def element_of_type(kind: str, names: list[str], mass: float | None, advice: str) -> int:
    """The atomic number of a LAMMPS atom type from the `names` that it has, such as O2-, or from its mass."""
    stems = [re.split(r"[\d_+-]", name)[0] for name in names]
    number = next((atomic_numbers[stem] for stem in stems if is_element(stem)), 0)
    weighed: list[int] = []
    if mass is not None and mass != PLACEHOLDER_MASS:
        tolerance = _WHOLE_MASS_TOLERANCE if mass.is_integer() else _MASS_TOLERANCE
        weighed = [z for z in _WEIGHED_ELEMENTS if abs(atomic_masses[z] - mass) < tolerance]
        if (
            number
            and weighed
            and number not in weighed
            and abs(mass - atomic_masses[number]) > _ISOTOPE_RANGE
        ):
            raise ValueError(
                f"Atom type {kind} is named {chemical_symbols[number]} but has the mass of "
                f"{chemical_symbols[weighed[0]]}; correct one of them."
            )
    if not number and len(weighed) != 1:
        raise ValueError(f"The element of atom type {kind:.40} is not certain; {advice}.")
    return number or weighed[0]


def lammps_ion_types(kinds: Mapping[tuple[str, int], list[str]]) -> dict[tuple[str, int], str]:
    """The ion type of each LAMMPS atom type and atomic number, from the names that it has.

    It is the element, unless that has several types. Those keep their names if each has another, and are
    otherwise numbered, as O_type2. The reader of LAMMPS's scripts names a model's types likewise.
    """
    by_element: dict[str, dict[tuple[str, int], str]] = defaultdict(dict)
    for kind, names in kinds.items():
        element = chemical_symbols[kind[1]]
        by_element[element][kind] = next((name for name in names if element_of(name) == element), "")
    types = {}
    for element, own in by_element.items():
        are_distinct = len(set(own.values()) - {""}) == len(own)
        for kind, name in own.items():
            if len(own) == 1:
                types[kind] = element
            else:
                types[kind] = name if are_distinct else f"{element}_type{kind[0]}"
    return types
