"""All that the workflows in `relax` take from this package, beyond its public names."""

from ._bulk_crystal import doubt_about_bulk
from ._candidates import CLOSEST_INTERSTITIALS, distinct_pairs, equivalent_defects
from ._checks import LABELS, check_count, check_length, check_size, check_structure
from ._defects import (
    Defect,
    Placement,
    defect_from_data,
    defect_to_data,
    members,
    other_than,
    place,
    position_of,
    removed_by,
)
from ._foreign import AnyStructure, as_atoms
from ._formats.reading import is_gulp_input, split_entry
from ._formats.writing import structure_texts
from ._hosts import bundled_hosts, elemental_hosts
from ._molecules import MOLECULES, formula_of, molecule_numbers, offsets_to_centres, with_molecules
from ._regions import select_region, supercell, supercell_matrix
from ._sites import find_site, labelled
from ._voids import interstitial_sites, voids
