"""The shells in a LAMMPS data file. They belong to the model, so a structure leaves them out."""

from contextlib import suppress

import numpy as np

from ..._base.crystals import Array
from .elements import PLACEHOLDER_MASS, element_of_type

_LONGEST_SPRING = 0.6  # Å. The shortest chemical bond, of H₂, is 0.74.


def shell_types(
    kinds: list[str],
    ids: Array,
    positions: Array,
    cell: Array,
    bonds: list[tuple[int, list[str], str]],
    masses: dict[str, tuple[str, float]],
) -> dict[str, str]:
    """The atom type of the shell of each type that is a core.

    A shell's type is called so, or is the lighter of two whose bonds are too short to be chemical.
    One that is called so but has no bonds stands for its own core. `masses` has each type's names and mass.
    """
    named_shells = {kind for kind, (names, _) in masses.items() if "shel" in names.lower()}
    row_of = {f"{number:.0f}": row for row, number in enumerate(ids)}
    ends: dict[frozenset[str], list[list[int]]] = {}
    for _, words, _ in bonds:
        rows = [row_of[atom_id] for atom_id in words[2:4] if atom_id in row_of]
        if len(rows) == 2:
            ends.setdefault(frozenset(kinds[row] for row in rows), []).append(rows)
    shells = {}
    for pair, members in ends.items():
        vectors = np.diff(positions[members], axis=1)[:, 0]
        vectors -= np.rint(vectors @ np.linalg.pinv(cell)) @ cell
        if len(pair) == 2 and np.median(np.linalg.norm(vectors, axis=1)) < _LONGEST_SPRING:
            # The shell comes first: by its name, or else by its mass.
            ranks = {kind: (kind not in named_shells, masses.get(kind, ("", 1.0))[1]) for kind in pair}
            shell, core = sorted(pair, key=ranks.__getitem__)
            if ranks[shell] == ranks[core]:
                raise ValueError(
                    f"The atom types {min(pair)} and {max(pair)} are a core and a shell; give the shell the "
                    "smaller mass."
                )
            shells[core] = shell
    if named_shells.issuperset(kinds):
        raise ValueError("Every atom type is called a shell, which leaves no atoms.")
    return shells | {kind: kind for kind in named_shells - set(shells.values())}


def element_of_core(kind: str, names: list[str], mass: float, shell_mass: float, advice: str) -> int:
    """The atomic number of a core, whose shell's mass may be a part of the element's or come on top of it."""
    found = set()
    weights = [mass] if mass == PLACEHOLDER_MASS else [mass, mass + shell_mass]
    for weight in weights:
        with suppress(ValueError):
            found.add(element_of_type(kind, names, round(weight, 6), advice))
    return found.pop() if len(found) == 1 else element_of_type(kind, names, None, advice)
