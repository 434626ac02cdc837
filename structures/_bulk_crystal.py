"""Whether a periodic structure is a perfect bulk crystal, or may hold a surface, a boundary or a void.

Any periodic cell is a crystal to its space group, so this is judged from the geometry. An element must have
one kind of site or the structure of a known allotrope. Compounds are too varied for a list, so they are
searched for the signs of a defect.
"""

import numpy as np
from ase import Atoms
from ase.neighborlist import neighbor_list
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ._geometry import Floats, Integers, compact_cell, integer_triples, ions_near
from ._ion_types import type_numbers
from ._symmetry import KINDS, Symmetry, symmetry

# The elements' structures that have several kinds of site: the number of the space group, and the atoms of
# the primitive cell on each site, in rising order.
_ALLOTROPES = {
    (194, (2, 2)): "dhcp and hexagonal graphite",
    (186, (2, 2)): "graphite, in the setting that lets it buckle",
    (166, (1, 2)): "α-Sm",
    (191, (1, 2)): "ω-Ti",
    (164, (1, 2)): "the trigonal ω phase",
    (223, (2, 6)): "A15, or β-W",
    (217, (1, 4, 12, 12)): "α-Mn, or the χ phase",
    (213, (8, 12)): "β-Mn",
    (212, (8, 12)): "β-Mn of the other hand",
    (136, (2, 4, 8, 8, 8)): "β-U, or the σ phase",
    (113, (2, 4, 4, 4, 8, 8)): "β-Ta",
    (227, (2, 4)): "the Laves phase C15",
    (194, (2, 4, 6)): "the Laves phase C14",
    (166, (6, 6)): "α-B",
    (166, (1, 2, 6, 6, 6, 6, 6, 6, 6, 6, 6, 12, 12, 12, 12)): "β-B",
    (58, (4, 4, 4, 8, 8)): "γ-B",
    (134, (2, 8, 8, 16, 16)): "tetragonal boron",
    (62, (4, 4)): "α-Np",
    (129, (2, 2)): "β-Np",
    (11, (2,) * 8): "α-Pu",
    (12, (1, 2, 2, 2, 2, 4, 4)): "β-Pu",
    (70, (8, 8, 8, 8)): "α-S",
    (14, (4,) * 8): "γ-S and monoclinic Se",
    (14, (4,) * 16): "red Se",
    (13, (4,) * 21): "violet P",
    (198, (4, 4)): "α-N₂",
    (194, (4, 4)): "4H diamond",
    (148, (2, 6)): "R8 silicon",
    (96, (4, 8)): "ST12 germanium",
    (223, (6, 16, 24)): "the clathrate Si₄₆",
    (227, (2, 8, 24)): "the clathrate Si₁₃₆",
}

_LONGEST_BOND = 1.5  # Times the usual distance to the nearest atom.
_VAN_DER_WAALS_GAP = 4.5  # Å. Layers and molecules touch within this; those of iodine are 4.3 Å apart.
# Only with one of these can a crystal be made of layers or molecules.
_NON_METALS = frozenset(
    ("H", "B", "C", "N", "O", "F", "Si", "P", "S", "Cl", "Ge", "As", "Se", "Br", "Te", "I")
)
_MOST_SITES = 30  # Of one ion type in a compound. The zeolite ZSM-5 has 26 of oxygen.
_LONGEST_REPEAT = 7.0  # Å. The lattice vectors that are sought in a grain; spinel's shortest are 5.7 Å.
_LEAST_GRAIN = 3.8  # Å. The radius of the least piece that counts as a grain: two or three shells of ions.
_IN_STEP = 0.2  # Å. Inside a grain, its lattice vector takes every ion this near to a like one.
_OUT_OF_STEP = 1.0  # Å. At a defect it misses by more than this, which tilts and polar shifts do not.
_TYPE_SPACING = 100.0  # Å between ion types in a fourth coordinate, so that only like ions meet.


def doubt_about_bulk(atoms: Atoms) -> str | None:
    """A reason to doubt that a structure is a perfect bulk crystal, as a clause. None if there is none."""
    if not _fills_space(atoms):
        return "the host has a gap of vacuum, as a slab or a wire has"
    bare: Atoms = atoms.copy()
    bare.arrays.pop(KINDS, None)  # Magnetic order or tags do not make a crystal imperfect.
    group, types = symmetry(bare), type_numbers(atoms)
    sites, counts = np.unique(group.orbit, return_counts=True)
    most_sites = int(np.unique(types[sites], return_counts=True)[1].max())
    if most_sites == 1:
        return None
    if len(set(types)) == 1:
        primitive_cells = round(atoms.cell.volume / abs(np.linalg.det(group.lattice)))
        if (group.number, tuple(sorted((counts // primitive_cells).tolist()))) in _ALLOTROPES:
            return None
        return f"the host has {most_sites} kinds of site and is not a known crystal of an element"
    if most_sites > _MOST_SITES:
        return f"the host has {most_sites} kinds of site for one ion, as a disordered cell has"
    if _has_grain_and_defect(atoms, group, types):
        return "the host holds a simpler crystal that is interrupted, as by a boundary, a fault or a void"
    return None


class _NearestAtoms:
    """The distances from any points to the atoms of a periodic structure that have the same label."""

    def __init__(self, atoms: Atoms, labels: Integers) -> None:
        self._cell = compact_cell(atoms.cell.array)
        shifts = np.column_stack([integer_triples(1) @ self._cell, np.zeros(27)])
        images = self._in_cell(atoms.positions, labels) + shifts[:, None]
        self._tree = KDTree(images.reshape(-1, 4))

    def _in_cell(self, points: Floats, labels: Integers) -> Floats:
        wrapped = points @ np.linalg.inv(self._cell) % 1 @ self._cell
        return np.column_stack([wrapped, _TYPE_SPACING * labels])

    def distances(self, points: Floats, labels: Integers, rank: int = 1) -> Floats:
        """(n,) in Å from points (n, 3) to the nearest such atom, or with `rank` 2 to the next nearest."""
        return np.asarray(self._tree.query(self._in_cell(points, labels), k=[rank])[0][:, 0])


def _fills_space(atoms: Atoms) -> bool:
    """Whether atoms in contact join up in all three directions.

    They do if a cell that is doubled each way holds one connected body, and not two slabs or four wires.
    """
    alike = np.zeros(len(atoms), dtype=np.int64)
    nearest = np.median(_NearestAtoms(atoms, alike).distances(atoms.positions, alike, rank=2))
    contact = _LONGEST_BOND * float(nearest)
    if not _NON_METALS.isdisjoint(atoms.symbols):
        contact = max(contact, _VAN_DER_WAALS_GAP)
    first, second, shifts = neighbor_list("ijS", atoms, contact)
    # The eight copies of an atom are numbered by three bits, which a step into the next cell flips.
    copies = np.arange(8)[:, None]
    flipped_bits = (shifts % 2) @ [1, 2, 4]
    starts = (8 * first + copies).ravel()
    ends = (8 * second + (copies ^ flipped_bits)).ravel()
    contacts = coo_array((np.ones(len(starts)), (starts, ends)), shape=(8 * len(atoms),) * 2)
    return bool(connected_components(contacts, directed=False)[0] == 1)


def _has_grain_and_defect(atoms: Atoms, group: Symmetry, types: Integers) -> bool:
    """Whether some translation is a lattice vector around one ion, and far from being one elsewhere."""
    nearest = _NearestAtoms(atoms, types)
    for site in np.unique(group.orbit):
        centre = atoms.positions[site]
        around = ions_near(atoms, centre[None], _LONGEST_REPEAT)
        offsets, their_types = around.positions - centre, types[around.index]
        lengths = np.linalg.norm(offsets, axis=1)
        for translation in offsets[(their_types == types[site]) & (lengths > 0)]:
            # The piece reaches as far as the translation, so that it shows several repeats of it.
            piece = lengths <= max(_LEAST_GRAIN, np.linalg.norm(translation) + _IN_STEP)
            if nearest.distances(around.positions[piece] + translation, their_types[piece]).max() > _IN_STEP:
                continue
            if nearest.distances(atoms.positions + translation, types).max() > _OUT_OF_STEP:
                return True
    return False
