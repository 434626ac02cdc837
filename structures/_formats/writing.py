"""The structure files that we write. Each reads back with the same atoms, in order, labels and types."""

import io
import warnings

from ase import Atoms

from ..._base.crystals import ion_types, oxidation_state, set_ion_types
from .._checks import LABELS
from .cif import OUR_TAG
from .cif_sites import CELL_TAGS, TYPE_TAG


def structure_texts(atoms: Atoms) -> dict[str, str]:
    """The text of each file by its suffix: extended XYZ, and CIF too for a crystal."""
    from ase.calculators.singlepoint import SinglePointCalculator
    from ase.constraints import FixAtoms, FixCartesian
    from ase.io import write

    lost = {type(x).__name__ for x in atoms.constraints if not isinstance(x, FixAtoms | FixCartesian)}
    if lost:
        names = ", ".join(sorted(lost))
        warnings.warn(f"Extended XYZ and CIF cannot hold {names}; the trajectory does.", stacklevel=2)
    # What the input file said of its symmetry may not hold after relaxation.
    bare = atoms.copy()
    bare.info.clear()
    set_ion_types(bare, ion_types(atoms))
    bare.arrays.pop("spacegroup_kinds", None)
    results = getattr(atoms.calc, "results", {})
    if {"energy", "forces"} <= results.keys() and not atoms.calc.check_state(atoms):
        bare.calc = SinglePointCalculator(bare, energy=results["energy"], forces=results["forces"])
    stream = io.StringIO()
    write(stream, bare, format="extxyz", parallel=False)
    texts = {".extxyz": stream.getvalue()}
    if atoms.pbc.all():
        texts[".cif"] = _cif_text(atoms)
    return texts


def _cif_text(atoms: Atoms) -> str:
    """A crystal in P1, which `read_cif` gives back with the same atoms, order, labels and types.

    Labels must be unique in a CIF, so atom 5 is written O2.5 if its site is O2, and O_5 if it has no label.
    """
    from gemmi.cif import quote

    lines = [f"data_{atoms.get_chemical_formula('metal')}", f"{OUR_TAG} 1"]
    lines += [f"{tag} {value:.12f}" for tag, value in zip(CELL_TAGS, atoms.cell.cellpar(), strict=True)]
    lines += ["_space_group_name_H-M_alt 'P 1'", "_space_group_IT_number 1"]
    lines += ["loop_", "_space_group_symop_operation_xyz", "'x, y, z'", "loop_"]
    columns = "label", "type_symbol", "fract_x", "fract_y", "fract_z", "occupancy"
    lines += [f"_atom_site_{column}" for column in columns]
    types = ion_types(atoms)
    has_types = types != atoms.get_chemical_symbols()
    if has_types:
        lines.append(TYPE_TAG)
    labels = atoms.arrays.get(LABELS, [""] * len(atoms))
    rows = zip(labels, atoms.symbols, types, atoms.get_scaled_positions(wrap=False), strict=True)
    for index, (label, symbol, name, (x, y, z)) in enumerate(rows):
        unique = f"{label}.{index}" if label else f"{symbol}_{index}"
        kind = name.replace("_", "") if oxidation_state(name) is not None else symbol  # For other codes.
        row = f"{quote(unique):10} {kind:2} {x:z16.13f} {y:z16.13f} {z:z16.13f} 1"
        lines.append(f"{row} '{name}'" if has_types else row)  # Only a space after a quote would end it.
    return "\n".join(lines) + "\n"
