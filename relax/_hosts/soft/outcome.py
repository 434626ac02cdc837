"""From the crystal that the user gave to its stable phase, in a supercell of the user's cell."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ..._base import Note, NoteKind
from ..._base.crystals import (
    SYMMETRY_TOLERANCE,
    Indices,
    SiteFinder,
    compact_cell,
    find_operations,
    find_primitive_cell,
    site_kinds,
    symmetrised,
    symmetry,
)
from ..._records.conditions import Conditions
from ...structures._interface import doubt_about_bulk
from ..engines import Crystal, Engine
from ..engines.inherited import repeated
from ..engines.modes import LONGEST_PERIOD
from .cells import n_cells
from .distortion import Distortion, moved_to
from .search import MOST_ATOMS, MOST_CELLS, MOST_RELAXATIONS, PhaseSearch, for_engine, operations

_SYMMETRY_LOST = 3 * SYMMETRY_TOLERANCE  # Å. Two sites of the given crystal may each be off by the tolerance.
_LIMITS = (
    f"A mode is followed if it repeats within {LONGEST_PERIOD} cells, into a phase of at most {MOST_CELLS} "
    f"primitive cells and {MOST_ATOMS} atoms, for {MOST_RELAXATIONS} relaxations."
)

NO_STABLE_PHASE = f"Its soft modes lead to no stable phase, and may be incommensurate or very long. {_LIMITS}"
LOWER_PHASE = NoteKind(
    "lower phase out of reach",
    "The host's phase is stable, but not the lowest: an unstable one lies {gap:.3g} eV per atom below it, "
    f"and could not be followed to its end. {_LIMITS}",
)
REBUILT_HOST = NoteKind(
    "host rebuilds",
    "The new phase lies {gain:.2f} eV per atom below the given one, so it is another structure and the model "
    "may not suit this crystal. Lower structures may exist that no soft mode leads to.",
)
UNTRIED_PHASES = NoteKind(
    "phases left untried",
    "The search for the host's phase ran out of relaxations, and left {count} higher phases unexamined.",
)


@dataclass(frozen=True, eq=False)
class SoftOutcome:
    """The `crystal` that a host ends as.

    Attributes:
        repeats: (3, 3) its cell in the vectors of the given one, if soft modes have led to it. Its atom i
            repeats the given atom i mod N.
        is_stuck: Whether it is unstable, and its soft modes were followed in vain.
        doubts: Why a stable phase may not be the lowest.
    """

    crystal: Crystal
    repeats: Indices | None = None
    is_stuck: bool = False
    doubts: tuple[Note, ...] = ()


def follow_soft_modes(given: Atoms, relaxed: Crystal, engine: Engine, conditions: Conditions) -> SoftOutcome:
    """The stable phase of a `given` crystal, which has `relaxed` in its own cell.

    One that has kept its symmetry and is stable is left as it is. One that has lost symmetry fell off a
    saddle in a direction that its cell and round-off chose, so it starts again from that saddle.
    """
    at_rest = moved_to(given, relaxed.atoms)
    has_fallen = _has_lost_symmetry(given, at_rest)
    is_stable = not relaxed.soft_modes(with_strains=not conditions.fixed_cell)
    # The cell of a slab or a bicrystal is the user's model, and not one of many that describe a crystal.
    if is_stable and (not has_fallen or doubt_about_bulk(given)):
        return SoftOutcome(relaxed)

    as_relaxed = SoftOutcome(relaxed, is_stuck=not is_stable)
    try:
        saddle = _saddle(given, engine, conditions) if has_fallen else at_rest
    except ValueError:  # The symmetric crystal has no state of rest.
        return as_relaxed
    parent = _primitive(saddle)
    search = PhaseSearch(parent, engine, conditions, relaxed.noise)
    search.run()
    if search.best is None:
        return as_relaxed
    repeats, domain = _best_domain(search.best.distortion, parent, saddle)
    atoms = moved_to(repeated(relaxed.atoms, repeats), domain.atoms())
    return SoftOutcome(engine.crystal(atoms, conditions, relax=False), repeats, doubts=_doubts(search))


def _doubts(search: PhaseSearch) -> tuple[Note, ...]:
    assert search.best is not None
    notes = []
    gap = max((search.best.enthalpy - phase.enthalpy for phase in search.dead_ends), default=0.0)
    if gap > 0:
        notes.append(LOWER_PHASE(gap=gap))
    if search.has_rebuilt:
        notes.append(REBUILT_HOST(gain=search.gain))
    if search.n_untried:
        notes.append(UNTRIED_PHASES(count=search.n_untried))
    return tuple(notes)


def _has_lost_symmetry(before: Atoms, after: Atoms) -> bool:
    """Whether a crystal has lost any of its operations as it relaxed, whatever others it has gained."""
    old, new = symmetry(before), symmetry(after)
    old_cells = round(before.cell.volume / abs(np.linalg.det(old.lattice)))
    new_cells = round(after.cell.volume / abs(np.linalg.det(new.lattice)))
    if (old.number, old_cells) == (new.number, new_cells):
        return False
    distortion = Distortion.between(before, after)
    turns = zip(old.rotations, old.translations, strict=True)
    shifts = ((np.eye(3), vector) for vector in old.lattice)
    return not all(distortion.is_kept_by(*operation, _SYMMETRY_LOST) for operation in (*turns, *shifts))


def _primitive(atoms: Atoms) -> Atoms:
    """A compact and right-handed primitive cell, in the same orientation."""
    cell = compact_cell(atoms.cell.array)
    found = find_primitive_cell(cell, atoms.positions, site_kinds(atoms), SYMMETRY_TOLERANCE)
    primitive: Atoms = atoms[found.atoms]
    primitive.cell = found.cell * np.sign(np.linalg.det(found.cell))
    return primitive


def _saddle(given: Atoms, engine: Engine, conditions: Conditions) -> Atoms:
    """The `given` crystal at rest within its symmetry, in its own cell."""
    sites = _primitive(given)
    start = symmetrised(sites, find_operations(sites, site_kinds(sites), SYMMETRY_TOLERANCE))
    if conditions.fixed_cell:
        start.set_cell(sites.cell, scale_atoms=True)
    crystal = engine.stationary(for_engine(start), conditions)
    # The given atoms repeat the primitive cell only to within the tolerance, and must do so exactly.
    return Distortion.between(sites, crystal.atoms).on(_exact_repeats(given, sites)).atoms()


def _exact_repeats(atoms: Atoms, primitive: Atoms) -> Atoms:
    finder = SiteFinder(primitive)
    exact: Atoms = atoms.copy()
    exact.positions -= finder.offsets(atoms.positions, finder(atoms.positions))
    return exact


def _best_domain(phase: Distortion, parent: Atoms, given: Atoms) -> tuple[Indices, Distortion]:
    """The domain of a `phase` that needs the smallest supercell of the `given` cell, and that supercell.

    Round-off chose the domain that the search met. This choice rests on fractions of the given cell alone, so
    an atom's index means the same site on every machine, and however that cell is turned.
    """
    group = operations(parent)
    lattice_points = phase.sites.positions[:: len(parent)] - phase.sites.positions[0]
    turned = []
    for rotation, images in zip(group.rotations, group.images, strict=True):
        image = phase.image(rotation, parent.positions[images[0]] - rotation @ parent.positions[0])
        turned.append((image.supercell_of(given), image, lattice_points @ rotation.T))
    repeats = min((matrix for matrix, _, _ in turned), key=lambda matrix: (n_cells(matrix), matrix.tolist()))
    sites = repeated(given, repeats)
    domains = [
        image.image(np.eye(3), shift).on(sites)
        for matrix, image, shifts in turned
        if np.array_equal(matrix, repeats)
        for shift in shifts
    ]
    return repeats, max(domains, key=_arbitrary_score)


def _arbitrary_score(domain: Distortion) -> float:
    """A number that tells domains apart: their fractional moves and strains, with unrelated weights."""
    cell = domain.sites.cell.array
    numbers = (np.vstack([domain.moves, cell @ domain.stretch]) @ np.linalg.inv(cell)).ravel()
    return float(numbers @ np.cos(np.arange(len(numbers)) ** 2))
