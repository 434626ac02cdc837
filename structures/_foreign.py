"""Structures from pymatgen and phonopy. Neither is imported: an object is known by its class's name."""

import warnings
from copy import deepcopy
from typing import Any, Protocol, TypeAlias

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

from .._base import crystals
from .._base.crystals import TYPES, Array, typed_atoms
from ._checks import LABELS, abridged, check_occupancy, is_element
from ._formats.elements import type_with_state


class PymatgenStructure(Protocol):
    """pymatgen's `Structure` or `IStructure`, to a type checker."""

    @property
    def lattice(self) -> Any: ...


class PhonopyCell(Protocol):
    """phonopy's `PhonopyAtoms`, to a type checker."""

    @property
    def scaled_positions(self) -> Any: ...


AnyStructure: TypeAlias = Atoms | PymatgenStructure | PhonopyCell

_HYDROGEN_ISOTOPES = ("D", "T")  # pymatgen's only elements whose name is not their symbol


def as_atoms(structure: AnyStructure) -> Atoms:
    """ASE's `Atoms` themselves, or new ones for pymatgen's or phonopy's crystal, as `crystal` describes."""
    if isinstance(structure, Atoms):
        return structure
    ancestors = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(structure).__mro__}
    if ("pymatgen", "IStructure") in ancestors:
        return _from_pymatgen(structure)
    if ("phonopy", "PhonopyAtoms") in ancestors:
        return _from_phonopy(structure)
    if ("pymatgen", "IMolecule") in ancestors:
        raise TypeError("A pymatgen Molecule has no lattice; give the crystal as a Structure.")
    raise TypeError(
        f"Expected ase.Atoms, a pymatgen Structure or PhonopyAtoms, not {type(structure).__name__}; "
        "crystal(name_or_path) gives one."
    )


def ion_types(atoms: AnyStructure) -> list[str]:
    """The type of each atom: its entry in `atoms.arrays["ion_types"]`, or else its element.

    Args:
        atoms: Any `Atoms`, or a crystal of pymatgen's or phonopy's, as `crystal` reads it.

    Returns:
        One name for each atom, such as "O" or "Ce_3+".

    Raises:
        ValueError: If an atom has the type of another element. If all types are oxidation states, which a
            CIF gives unasked, an atom whose element has been changed only loses its state, with a warning.
    """
    return crystals.ion_types(as_atoms(atoms))


def _from_pymatgen(structure: Any) -> Atoms:
    """pymatgen's own adaptor would lose the labels, and make every site property an array.

    A calculator may read any array, so one such as the forces would tell all the sites apart.
    """
    _check_ordered(structure)
    properties = structure.site_properties
    species = [site.specie for site in structure]
    types = [type_with_state(kind.symbol, getattr(kind, "oxi_state", None) or 0) for kind in species]
    lattice = structure.lattice
    atoms = typed_atoms(types, positions=structure.cart_coords, cell=lattice.matrix, pbc=lattice.pbc)
    atoms.info = deepcopy(structure.properties)

    # These are there if the structure was made from `Atoms`. A site that was added since has None.
    if TYPES in properties:
        given = [name or plain for name, plain in zip(properties[TYPES], types, strict=True)]
        atoms.arrays[TYPES] = np.array(given, dtype=object)
    if "tags" in properties:
        atoms.set_tags([tag or 0 for tag in properties["tags"]])
    if "charge" in properties:
        atoms.set_initial_charges([charge or 0.0 for charge in properties["charge"]])

    _set_labels(atoms, [_label(site) for site in structure])
    masses = [_mass(site, number) for site, number in zip(structure, atoms.numbers, strict=True)]
    if not np.array_equal(masses, atoms.get_masses()):
        atoms.set_masses(masses)
    moments = np.array([_moment(site) for site in structure]).reshape(-1, 3)
    if moments.any():
        is_collinear = not moments[:, :2].any()
        atoms.set_initial_magnetic_moments(moments[:, 2] if is_collinear else moments)

    flags = [flag for flag in properties.get("selective_dynamics", ()) if flag is not None]
    if not np.all(flags):
        warnings.warn(
            "The structure's selective dynamics hold some atoms fixed, but all atoms of a host relax, so "
            "those flags are left out. To keep them, relax a cell of your own with MINIM.",
            stacklevel=4,  # Past `as_atoms` and its caller
        )
    return atoms


def _check_ordered(structure: Any) -> None:
    """Refuse sites that are shared, partly empty, or held by a dummy species."""
    occupants = [(str(kind), share) for site in structure for kind, share in site.species.items()]
    check_occupancy(occupants)
    for index, site in enumerate(structure):
        if not site.is_ordered:
            raise ValueError(f"Site {index} is disordered ({site.species_string}); give the ordered host.")
        if not is_element(site.specie.symbol):
            raise ValueError(f"Site {index} holds {site.species_string}, which is no element; remove it.")


def _label(site: Any) -> str:
    """A site's label, unless that is only the name of its species, as it is by default."""
    label = str(site.properties.get(LABELS) or site.label)
    return "" if label in (site.species_string, site.specie.symbol) else "_".join(label.split())


def _mass(site: Any, atomic_number: int) -> float:
    """In u: that which the site was given, that of its isotope, or else ASE's for the element."""
    if site.properties.get("masses") is not None:
        return float(site.properties["masses"])
    if site.specie.name in _HYDROGEN_ISOTOPES:
        return float(site.specie.atomic_mass)
    return float(atomic_masses[atomic_number])


def _moment(site: Any) -> Array:
    """(3,) in Bohr magnetons: the site's `magmom`, or else its species' spin. A single number is along z."""
    moment = site.properties.get("magmom")
    if moment is None:
        moment = getattr(site.specie, "spin", None) or 0.0
    vector = np.array(getattr(moment, "global_moment", moment), dtype=float)  # A `Magmom` has its own axis.
    return vector if vector.ndim else np.array([0.0, 0.0, vector])


def _from_phonopy(cell: Any) -> Atoms:
    if getattr(cell, "is_site_mixture", False):  # Older releases have no mixtures.
        names = abridged(list(dict.fromkeys(cell.symbols)), 8)
        raise ValueError(
            f"Some sites of the PhonopyAtoms ({names}) are mixtures; give the ordered host, and add dopants "
            "as defects."
        )
    atoms = Atoms(
        numbers=cell.numbers,
        scaled_positions=cell.scaled_positions,
        cell=cell.cell,
        pbc=True,
        masses=cell.masses,
        magmoms=cell.magnetic_moments,
    )
    _set_labels(atoms, ["" if is_element(symbol) else symbol for symbol in cell.symbols])  # Such as Cl1
    return atoms


def _set_labels(atoms: Atoms, labels: list[str]) -> None:
    if any(labels):
        atoms.arrays[LABELS] = np.array(labels)
