"""A hop as a defect that an embedding can hold, and the positions from which its ions start."""

from itertools import compress

import numpy as np

from ...._base.crystals import distances, ions_near
from ...._defects.configuration import Configuration, removed_sites
from ...._defects.embeddings import EmbeddedDefect
from ...._defects.points import SAME_PLACE, Points
from ...._hosts.host import Host
from ....potentials._interface import Array
from ....structures._interface import Placement
from ..planning.planned_hop import PlannedHop

_LONGEST_BOND = 2.0  # In mean spacings between ions, with room to spare.


def hop_placement(host: Host, planned: PlannedHop, fixed: Placement | None) -> Placement:
    """The unrelaxed start of a hop, beside the `fixed` members if there are any.

    The moving ions are taken off their sites and added again, so that they are the last of the free ions.
    Both ends of the hop are centres of the region.
    """
    moving = planned.moving
    fixed = staying_members(host, planned, fixed)
    removed = []
    for position in moving.sites.positions:
        site = ions_near(host.atoms, position[None], SAME_PLACE)
        removed.append((int(site.index[0]), tuple(site.cells[0].tolist())))
    # An ion that is on a site starts exactly there, where it has the bonds that the host gives it.
    ions = moving.before.snapped(moving.sites, planned.start.configuration.site_radius)
    added = list(zip(ions.types.tolist(), ions.positions, strict=True))

    start = planned.start.image.position
    end = planned.end.image.position
    centres = np.array([start, end] if planned.distance > SAME_PLACE else [start])
    added_numbers = np.zeros(len(centres), dtype=np.int64)
    if fixed is None:
        return Placement("hop", tuple(removed), tuple(added), centres, added_numbers)
    return Placement(
        name="hop",
        removed=(*fixed.removed, *removed),
        added=(*fixed.added, *added),
        centres=np.vstack([centres, fixed.centres]),
        added_numbers=np.append(added_numbers, fixed.added_numbers),
    )


def staying_members(host: Host, planned: PlannedHop, fixed: Placement | None) -> Placement | None:
    """The `fixed` members, less a solute that this hop exchanges with the vacancy."""
    if fixed is None or planned.mechanism != "exchange":
        return fixed

    def stay(positions: Array) -> list[bool]:
        to_moving_sites = distances(positions, planned.moving.sites.positions).min(axis=1)
        return list(to_moving_sites > SAME_PLACE)

    return Placement(
        name=fixed.name,
        removed=tuple(compress(fixed.removed, stay(removed_sites(host.atoms, fixed)))),
        added=tuple(compress(fixed.added, stay(Points.added_by(fixed).positions))),
        centres=fixed.centres[stay(fixed.centres)],
        added_numbers=fixed.added_numbers[stay(fixed.centres)],
    )


def guessed_positions(
    embedded: EmbeddedDefect, placement: Placement, known: Configuration, moving: Points
) -> Array:
    """(n, 3) for all particles: the `moving` ions as given, and the others as in a `known` configuration."""
    unrelaxed = Points.of(embedded.atoms)
    sites = Points(unrelaxed.types, embedded.boundary.around(unrelaxed.positions, placement.centres[:1]))
    displacements = known.occupants(sites).positions - sites.positions
    n_staying = len(unrelaxed) - len(moving)
    displacements[n_staying:] = moving.positions - unrelaxed.positions[n_staying:]

    owner = embedded.system.owner  # The ion of each core and shell. Particles outside the region come after.
    positions = embedded.system.start.copy()
    positions[: len(owner)] += displacements[owner]
    return positions


def refusal_for_bonds(host: Host, planned: PlannedHop, placement: Placement) -> str | None:
    """Why a hop cannot be computed, if its two ends differ in a bond that the model fixes."""
    around = Points.near(host.atoms, placement.centres, planned.distance + _LONGEST_BOND * host.spacing)
    host_sites = around.without(removed_sites(host.atoms, placement))
    fixed_ions = Points.added_by(placement)[: len(placement.added) - len(planned.moving)]
    before = planned.moving.before + planned.start.configuration.occupants(host_sites) + fixed_ions
    after = planned.moving.after + planned.end.configuration.occupants(host_sites) + fixed_ions
    change = host.engine.bonds.changed(before.as_atoms(), after.as_atoms())
    if change is None:
        return None
    verb, first, second = change
    return (
        f"The hop would {verb} a bond between {before.types[first]} and {before.types[second]}, and the "
        f"bonds of {host.engine.name} are fixed. If there should be no such bond, take it out of the model's "
        "Molecules (in a GULP file, with 'nobond'); otherwise use pair potentials or an ASE calculator."
    )
