"""Which of a model's species an atom or a name stands for. See docs/reference/ion-types.md."""

import warnings
from collections.abc import Collection

from ase import Atoms

from ..._base.crystals import element_of, given_types, oxidation_state
from .force_field import ForceField
from .validation import ForceFieldWarning

_ANIONS = {"O": -2, "F": -1, "Cl": -1}


def species_named(model: ForceField, name: str) -> str:
    """The species with this name, or the only one with this element or this oxidation state."""
    if len(found := _candidates(model, name)) == 1:
        return found[0]
    element = element_of(name)
    if found:
        raise ValueError(
            f"{name} is ambiguous: the model {model.name} has the types {', '.join(found)}; name one in "
            "the defect, give each atom its own with set_ion_types(atoms, types), or choose among the types "
            "of the model's file with load(path, species=[…])."
        )
    if of_element := _of_element(model, element):
        offered = ", ".join(f"{species} (charge {model.charges[species]:+g})" for species in of_element)
        raise ValueError(f"The model {model.name} has no ion type {name}; for {element} it has {offered}.")
    raise ValueError(
        f"The model {model.name} has no parameters for {name}; "
        f"add them or use another model (it covers {', '.join(sorted(model.species))})."
    )


def species_of(model: ForceField, atoms: Atoms) -> list[str]:
    """The species of each atom, from its ion type or else from its element."""
    symbols = atoms.get_chemical_symbols()
    stored = given_types(atoms)
    names = [name or symbol for name, symbol in zip(stored, symbols, strict=True)]
    given = set(stored)
    species = {
        name: _stand_in(model, name, given) or species_named(model, name) for name in sorted(set(names))
    }
    return [species[name] for name in names]


def _of_element(model: ForceField, element: str) -> list[str]:
    return [species for species in model.species if element_of(species) == element]


def _candidates(model: ForceField, name: str) -> list[str]:
    if name in model.charges:
        return [name]
    of_element = _of_element(model, element_of(name))
    if (state := oxidation_state(name)) is None:
        return of_element if name == element_of(name) else []
    by_name = [species for species in of_element if oxidation_state(species) == state]
    stateless = [species for species in of_element if oxidation_state(species) is None]
    # Partial charges are mostly one fraction of the formal ones, which the anion shows.
    fractions = [model.charges[anion] / formal for anion, formal in _ANIONS.items() if anion in model.charges]
    charge = state * next(filter(None, fractions), 1.0)
    return by_name or [species for species in stateless if abs(model.charges[species] - charge) < 1e-3]


def _stand_in(model: ForceField, name: str, given: Collection[str]) -> str | None:
    """The plain element for a structure's type that the model lacks: a model need not follow a CIF's states.

    There is none if another of the structure's types, those `given`, is rightly that species.
    """
    element, state = element_of(name), oxidation_state(name)
    if element not in model.charges or _candidates(model, name):
        return None
    others = [other for other in given if other != name and element_of(other) == element]
    unknown_suffix = state is None and len(_of_element(model, element)) > 1
    if unknown_suffix or any(element in _candidates(model, other) for other in others):
        return None
    charge = model.charges[element]
    if state is None or others or (charge != 0 and charge.is_integer()):
        message = f"The model {model.name} has no {name}, so {element} with the charge {charge:+g} is used."
        warnings.warn(message, ForceFieldWarning, stacklevel=2)
    return element
