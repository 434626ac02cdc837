"""Whether a periodic structure is a perfect bulk crystal, or may hold a surface, a boundary or a void.

Any periodic cell is a crystal to its space group, so this is judged from the geometry. An element must have
one kind of site or the structure of a known allotrope. Compounds are too varied for a list, so they are
searched for the signs of a defect. The surest, which no relaxation hides, is the number of sites: a crystal
has few (Pauling's rule of parsimony), while a boundary makes one of every layer, for every type of ion.
"""

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.neighborlist import neighbor_list
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._base.crystals import (
    KINDS,
    Array,
    Indices,
    Symmetry,
    compact_cell,
    integer_triples,
    ions_near,
    symmetry,
    type_numbers,
)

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
# Likewise, the compounds that have many sites of every ion.
_COMPOUNDS = {
    (186, (2,) * 6): "6H-SiC",
    (160, (1,) * 10): "15R-SiC",
    (61, (8,) * 10): "the orthopyroxenes, such as enstatite",
    (12, (1,) + (2,) * 7): "the B-type sesquioxides, such as monoclinic Gd₂O₃",
}

_LONGEST_CONTACT = 1.5  # Times the usual distance to the nearest atom.
_LONGEST_BOND = 1.35  # Times either atom's shortest bond, or the sum of their covalent radii.
_VAN_DER_WAALS_GAP = 4.5  # Å. Layers and molecules touch within this; those of iodine are 4.3 Å apart.
# Only with one of these can a crystal be made of layers or molecules.
_NON_METALS = frozenset(
    ("H", "B", "C", "N", "O", "F", "Si", "P", "S", "Cl", "Ge", "As", "Se", "Br", "Te", "I")
)
_MOST_SITES = 12  # Of any ion type in a compound. Feldspars have 8 of oxygen.
_FEW_SITES = 2  # Nearly every compound has an ion type with no more, as Si₃N₄ and Ga₂O₃ have.
_LARGE_CELL = 40  # Atoms. A primitive cell of this size has room for two grains with two sites each.
_LONGEST_REPEAT = 7.0  # Å. The lattice vectors that are sought in a grain; spinel's shortest are 5.7 Å.
_LEAST_GRAIN = 3.8  # Å. The radius of the least piece that counts as a grain: two or three shells of ions.
_IN_STEP = 0.2  # Å. Inside a grain, its lattice vector takes every ion this near to a like one.
_OUT_OF_STEP = 1.0  # Å. At a defect it misses by more than this, which tilts and polar shifts do not.
_TYPE_SPACING = 100.0  # Å between ion types in a fourth coordinate, so that only like ions meet.

_GAP = "the host seems to have a gap of vacuum, as a slab or a wire has"
_INTERRUPTED = "the host may be a simpler crystal that is interrupted by a boundary, a fault or a void"


def doubt_about_bulk(atoms: Atoms, given: Atoms | None = None) -> str | None:
    """A reason to doubt that a structure is a perfect bulk crystal, as a clause. None if there is none.

    `given` is the structure before it was relaxed, in which a defect may be plainer to see.
    """
    if not _fills_space(atoms):
        return _GAP
    group = _bare_symmetry(atoms)
    types = type_numbers(atoms)
    sites, counts = np.unique(group.orbit, return_counts=True)
    sites_per_type = np.unique(types[sites], return_counts=True)[1]
    fewest_sites = int(sites_per_type.min())
    most_sites = int(sites_per_type.max())
    if most_sites == 1:
        return None
    primitive_cells = round(atoms.cell.volume / abs(np.linalg.det(group.lattice)))
    structure_type = group.number, tuple(sorted((counts // primitive_cells).tolist()))
    if len(sites_per_type) == 1:
        if structure_type in _ALLOTROPES:
            return None
        return f"the host has {most_sites} kinds of site, which may come from a boundary, a fault or a void"
    if most_sites > _MOST_SITES:
        return f"the host has {most_sites} kinds of site for one ion, which may come from defects or disorder"
    if _has_grain_and_defect(atoms):
        return _INTERRUPTED
    if fewest_sites == 1:  # Any defect that was given has healed.
        return None
    is_large = len(atoms) >= _LARGE_CELL * primitive_cells
    if (fewest_sites > _FEW_SITES or is_large) and structure_type not in _COMPOUNDS:
        return f"every ion of the host has {fewest_sites} or more kinds of site, so it may hold a boundary"
    # The sites of the given structure are not counted, as it may be a rough or rattled copy of a crystal.
    if given is not None and not _fills_space(given):
        return _GAP
    if given is not None and _has_grain_and_defect(given):
        return _INTERRUPTED
    return None


def _bare_symmetry(atoms: Atoms) -> Symmetry:
    """Magnetic order or tags do not make a crystal imperfect, so they are left out."""
    bare: Atoms = atoms.copy()
    bare.arrays.pop(KINDS, None)
    return symmetry(bare)


class _NearestAtoms:
    """The distances from any points to the atoms of a periodic structure that have the same label."""

    def __init__(self, atoms: Atoms, labels: Indices) -> None:
        self._cell = compact_cell(atoms.cell.array)
        shifts = np.column_stack([integer_triples(1) @ self._cell, np.zeros(27)])
        images = self._in_cell(atoms.positions, labels) + shifts[:, None]
        self._tree = KDTree(images.reshape(-1, 4))

    def _in_cell(self, points: Array, labels: Indices) -> Array:
        wrapped = (points @ np.linalg.inv(self._cell) % 1) @ self._cell
        return np.column_stack([wrapped, _TYPE_SPACING * labels])

    def distances(self, points: Array, labels: Indices, rank: int = 1) -> Array:
        """(n,) in Å from points (n, 3) to the nearest such atom, or with `rank` 2 to the next nearest."""
        return np.asarray(self._tree.query(self._in_cell(points, labels), k=[rank])[0][:, 0])


def _fills_space(atoms: Atoms) -> bool:
    """Whether the atoms join up in all three directions, by bonds or as layers and molecules touch.

    They do if a cell that is doubled each way holds one connected body, and not two slabs or four wires.
    """
    alike = np.zeros(len(atoms), dtype=np.int64)
    nearest = _NearestAtoms(atoms, alike).distances(atoms.positions, alike, rank=2)
    is_metal = np.array([symbol not in _NON_METALS for symbol in atoms.symbols])
    contact = _LONGEST_CONTACT * float(np.median(nearest))
    if not is_metal.all():
        contact = max(contact, _VAN_DER_WAALS_GAP)
    first, second, shifts, distances = neighbor_list("ijSd", atoms, contact)
    # The eight copies of an atom are numbered by three bits, which a step into the next cell flips.
    copies = np.arange(8)[:, None]
    flipped_bits = (shifts % 2) @ [1, 2, 4]
    starts = 8 * first + copies
    ends = 8 * second + (copies ^ flipped_bits)
    if _bodies(starts, ends, 8 * len(atoms)).any():
        return False

    # A metal may have one short bond to a non-metal and several long ones, as vanadium has in V₂O₅.
    radii = covalent_radii[atoms.numbers]
    polar_length = np.where(is_metal[first] != is_metal[second], radii[first] + radii[second], 0.0)
    is_bond = distances < _LONGEST_BOND * np.max([nearest[first], nearest[second], polar_length], axis=0)
    body = _bodies(starts[:, is_bond], ends[:, is_bond], 8 * len(atoms))
    crossings = np.flatnonzero(body[starts[0]] != body[ends[0]])
    if not crossings.size:
        return True
    # Layers and molecules face each other with non-metals. A bare metal ion is on a surface.
    closest = crossings[distances[crossings].argmin()]
    return not (is_metal[first[closest]] or is_metal[second[closest]])


def _bodies(starts: Indices, ends: Indices, count: int) -> Indices:
    """(count,) the connected body of each atom, numbered from 0, if links join `starts` to `ends`."""
    links = coo_array((np.ones(starts.size), (starts.ravel(), ends.ravel())), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def _has_grain_and_defect(atoms: Atoms) -> bool:
    """Whether some translation is a lattice vector around one ion, and far from being one elsewhere."""
    types = type_numbers(atoms)
    nearest = _NearestAtoms(atoms, types)
    for site in np.unique(_bare_symmetry(atoms).orbit):
        centre = atoms.positions[site]
        around = ions_near(atoms, centre[None], _LONGEST_REPEAT)
        offsets = around.positions - centre
        their_types = types[around.index]
        lengths = np.linalg.norm(offsets, axis=1)
        for translation in offsets[(their_types == types[site]) & (lengths > 0)]:
            # The piece reaches as far as the translation, so that it shows several repeats of it.
            piece = lengths <= max(_LEAST_GRAIN, np.linalg.norm(translation) + _IN_STEP)
            if nearest.distances(around.positions[piece] + translation, their_types[piece]).max() > _IN_STEP:
                continue
            if nearest.distances(atoms.positions + translation, types).max() > _OUT_OF_STEP:
                return True
    return False
