"""As much of `pymatgen.core` as the tests use. The real one brings pandas, SymPy and Plotly with it.

The same tests run on the real classes wherever those are installed, which keeps these faithful.
"""

from types import SimpleNamespace

import numpy as np


class Lattice:
    def __init__(self, matrix, pbc=(True, True, True)):
        self.matrix, self.pbc = np.array(matrix), pbc


class Element:
    def __init__(self, name):
        self.name = name
        self.symbol = "H" if name == "D" else name
        self.atomic_mass = 2.0136 if name == "D" else None

    def __str__(self):
        return self.symbol


class Species(Element):
    def __init__(self, name, oxi_state, spin=None):
        super().__init__(name)
        self.oxi_state, self.spin = oxi_state, spin

    def __str__(self):
        state = f"{abs(self.oxi_state):g}{'-' if self.oxi_state < 0 else '+'}"
        return self.symbol + state + ("" if self.spin is None else f",spin={self.spin}")


def _site(occupants, label, properties):
    shares = occupants if isinstance(occupants, dict) else {occupants: 1}
    species = {Element(kind) if isinstance(kind, str) else kind: share for kind, share in shares.items()}
    site = SimpleNamespace(species=species, properties=properties, is_ordered=[*species.values()] == [1])
    site.species_string = ", ".join(map(str, species))
    site.label = label or site.species_string
    if site.is_ordered:
        (site.specie,) = species
    return site


class IStructure(list):
    __module__ = "pymatgen.core.structure"

    def __init__(self, lattice, species, coords, site_properties=None, labels=None):
        self.lattice, self.cart_coords = lattice, np.array(coords) @ lattice.matrix
        self.site_properties, self.properties = site_properties or {}, {}
        for index, occupants in enumerate(species):
            properties = {name: values[index] for name, values in self.site_properties.items()}
            self.append(_site(occupants, labels and labels[index], properties))


class Structure(IStructure):
    pass


class IMolecule:
    __module__ = "pymatgen.core.structure"

    def __init__(self, species, coords):
        pass


class Molecule(IMolecule):
    pass
