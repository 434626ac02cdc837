"""The ions of a script: one for each atom type, or for a core's type together with its shell's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...._base.crystals import element_of
from ..._model import Shell
from ..._model.validation import ion_type, real, shown
from ..assembly import AtomType
from ..text import FileError, Line
from .atom_types import Types, elements_of_mass
from .embedded_atoms import EmbeddedTypes
from .shells import CoreShell


@dataclass(frozen=True)
class Ion:
    """A `kind` of ion, and the `charges` of its atom types by their numbers: the core's, then any shell's."""

    kind: AtomType
    charges: dict[int, float]

    @property
    def core(self) -> int:
        return next(iter(self.charges))

    def parts(self, symbol: str) -> dict[int, str]:
        """How a model's pairs name each of its atom types, if the ion is called `symbol`."""
        names = [f"{symbol} core", symbol] if self.kind.shell else [symbol]
        return dict(zip(self.charges, names, strict=True))


def read_ions(
    types: Types,
    shells: Mapping[int, CoreShell],
    embedded: EmbeddedTypes,
    species: Sequence[str],
    charges: Mapping[str, float],
    style: Line,
    ionic: bool,
    notes: list[str],
) -> list[Ion]:
    """Each ion with its element and, if any style has a Coulomb term (`ionic`), its charges."""

    def charge_of(number: int, symbol: str) -> float:
        charge = types.charge(number) if ionic else 0.0
        if charge is None:
            raise style.error(
                f"type {number} ({symbol}) has no charge; add 'set type {number} charge …', or use "
                "load(path, charges={…})."
            )
        return charge

    ions = []
    unused = set(charges)
    shell_types = {bond.shell for bond in shells.values()}
    for number in range(1, types.count + 1):
        if number in shell_types:
            continue
        given = ion_type(species[number - 1]) if species else ""
        bond = shells.get(number)
        element = embedded.element(number)
        if element and not given:
            line = style
            by_mass = elements_of_mass(types.mass(number))
            if by_mass and element not in by_mass:
                notes.append(
                    style.say(f"type {number} has the mass of {by_mass[0]}, but the tables of {element}.")
                )
        else:
            element, line = types.element(
                number, element_of(given) or None, style, bond.shell if bond else None
            )
        symbol = given or element
        names = (given, types.own_name(number, element), f"{element}_type{number}", element)
        keys = [key for key in names if key in charges]
        unused -= set(keys)
        if keys and bond:
            raise FileError(
                f"{style.path} shares the charge of {symbol} between a core and a shell; set both there."
            )
        if ionic and keys:
            core = real(charges[keys[0]], f"The charge of {keys[0]}")
        else:
            core = charge_of(number, symbol)
        parts = {number: core}
        shell = None
        if bond:
            parts[bond.shell] = charge_of(bond.shell, f"the shell of {symbol}")
            with line.blamed():
                shell = Shell(parts[bond.shell], bond.spring, bond.quartic)
        # Rounded, so that the charges 0.8 and −2.8 make an ion of exactly −2.
        total = round(sum(parts.values()), 12) if bond else core
        ions.append(Ion(AtomType(f"type {number}", symbol, total, shell, line), parts))
    if unused:
        raise FileError(f"{style.path} has no atom type for {shown(unused.pop())}; check charges=.")
    return ions
